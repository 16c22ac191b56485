/* What a new configuration means for each neighbor. */
#include "bgp/session/private.h"

#define DIFFERS(field) (a->field != b->field)

static bool password_differs(const struct neighbor_config *a, const struct neighbor_config *b)
{
	return strcmp(a->password ?: "", b->password ?: "") != 0;
}

/* The routes that either end holds of the other were judged for somebody else. */
static const char *identity_change(const struct peer *peer, const struct config *config,
				   const struct neighbor_config *new)
{
	const struct identity *self = &peer->speaker->self;

	if (new->remote_as != peer->config->remote_as)
		return "remote-as has changed";
	if (config->local_as != self->as)
		return "local-as has changed";
	return addr_to_u32(&config->router_id) != self->router_id ? "router-id has changed" : NULL;
}

/* What was said in the OPEN, or set on the socket. */
static const char *session_change(const struct neighbor_config *a, const struct neighbor_config *b)
{
	const struct {
		bool differs;
		const char *reason;
	} settings[] = {
		{ DIFFERS(port), "port has changed" },
		{ DIFFERS(families), "family has changed" },
		{ DIFFERS(hold_time), "hold-time has changed" },
		{ DIFFERS(ttl_hops), "ttl-security has changed" },
		{ !addr_equal(&a->local_address, &b->local_address), "local-address has changed" },
		{ !a->ao_keys.count != !b->ao_keys.count, "tcp-ao is turned on or off" },
		{ password_differs(a, b), "password has changed" },
		{ !ao_can_roll(&a->ao_keys, &b->ao_keys),
		  "every tcp-ao key has changed under an ID in use" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(settings); i++)
		if (settings[i].differs)
			return settings[i].reason;
	return NULL;
}

/* The families whose routes would now be judged differently. */
static unsigned int decoding_differs(const struct config *a, const struct config *b)
{
	if (!addr_equal(&a->cluster_id, &b->cluster_id))
		return ALL_FAMILIES;
	return DIFFERS(constituent_type) || DIFFERS(fc_type) || DIFFERS(ignore_unknown) ?
		       SRPOLICY_FAMILIES :
		       0;
}

static unsigned int import_differs(const struct neighbor_config *a, const struct neighbor_config *b)
{
	if (DIFFERS(max_memory))
		return ALL_FAMILIES;
	return (DIFFERS(max_paths) || DIFFERS(max_composite_paths) || DIFFERS(max_constituents) ?
			SRPOLICY_FAMILIES :
			0) |
	       (DIFFERS(max_service_routes) || DIFFERS(accept_prefix_sid) ? SERVICE_FAMILIES : 0) |
	       (DIFFERS(max_link_state) ? BIT(LINK_STATE) : 0);
}

static bool colors_differ(const struct neighbor_config *a, const struct neighbor_config *b)
{
	return !vec_equal(&a->steer_colors, &b->steer_colors);
}

static unsigned int rejudged(const struct peer *peer, const struct config *config,
			     const struct neighbor_config *new)
{
	return (decoding_differs(config, peer->speaker->config) |
		import_differs(new, peer->config)) &
	       (peer->session ? peer->session->families : 0);
}

/* A command's word holds until the file's own line changes. */
static const struct shutdown *next_shutdown(const struct peer *peer,
					    const struct neighbor_config *new)
{
	return memcmp(&new->shutdown, &peer->config->shutdown, sizeof(new->shutdown)) ?
		       &new->shutdown :
		       &peer->shutdown;
}

static const char *key_change(const struct peer *peer, const struct ao_keys *new)
{
	const struct ao_keys *old = &peer->config->ao_keys;

	for (const struct ao_key *key = old->items; peer->session && key < old->items + old->count;
	     key++)
		if (peer_key_state(peer, key).sending && !ao_key_is_among(key, new))
			return "the key that signs is removed, so the session falls unless the neighbor has another of the new ones";
	return "its tcp-ao keys have changed, which needs no reset";
}

struct session_effect speaker_foresee(const struct peer *peer, const struct config *config,
				      const struct neighbor_config *new)
{
	const char *reason;

	if (!peer)
		return (struct session_effect){ new->shutdown.on ? SESSION_KEPT : SESSION_STARTED,
						"it is new" };
	if (!new)
		return (struct session_effect){ SESSION_CLOSED, "it is no longer configured" };
	if (next_shutdown(peer, new)->on != peer->shutdown.on)
		return peer->shutdown.on ?
			       (struct session_effect){ SESSION_STARTED, "shutdown is removed" } :
			       (struct session_effect){ SESSION_CLOSED, "shutdown is added" };
	if (peer->shutdown.on)
		return (struct session_effect){ SESSION_KEPT };
	if ((reason = identity_change(peer, config, new) ?: session_change(peer->config, new)))
		return (struct session_effect){ SESSION_RESET, reason };
	if (rejudged(peer, config, new) && !peer->session->open.route_refresh)
		return (struct session_effect){
			SESSION_RESET, "its routes must be read again, and it has no route refresh"
		};
	if (rejudged(peer, config, new))
		return (struct session_effect){ SESSION_REFRESHED,
						"its routes must be read again" };
	if (!ao_keys_equal(&peer->config->ao_keys, &new->ao_keys))
		return (struct session_effect){ SESSION_REKEYED, key_change(peer, &new->ao_keys) };
	return (struct session_effect){ SESSION_KEPT };
}

/* All that depends on both the old configuration and the new. */
struct transition {
	struct peer *peer;
	const struct neighbor_config *new; /* NULL if it goes */
	struct session_effect effect;
	unsigned int rejudged;
	bool is_stranger;
};

static void follow_keys(struct peer *peer, const struct neighbor_config *old)
{
	struct session *all[] = { peer->session, peer->opening[0], peer->opening[1] };
	bool rolls = !ao_keys_equal(&old->ao_keys, &peer->config->ao_keys);

	if (rolls || password_differs(peer->config, old))
		listeners_set_keys(peer->speaker, old, peer->config);
	for (size_t i = 0; i < ARRAY_SIZE(all); i++)
		if (all[i] && !ao_keys_equal(&all[i]->ao_keys, &peer->config->ao_keys))
			all[i]->keys_are_due = true;
}

static void reconfigure(const struct transition *t, const struct config *old_config)
{
	struct peer *peer = t->peer;
	const struct neighbor_config *old = peer->config;
	struct shutdown shutdown = *next_shutdown(peer, t->new);
	struct speaker *speaker = peer->speaker;
	struct notification n;

	peer->config = t->new;
	if (peer->source)
		peer->source->config = t->new;
	vec_foreach(lost, &peer->lost)
		lost->source->config = t->new;
	follow_keys(peer, old);
	if (colors_differ(t->new, old))
		rib_revisit(&speaker->rib, SERVICE_FAMILIES);
	restart_configure(peer);
	peer_set_shutdown(peer, &shutdown);
	if (t->effect.action == SESSION_RESET) {
		notification_set(&n, ERR_RECONFIGURED, "its configuration has changed: %s",
				 t->effect.reason);
		peer_reset(peer, &n, t->is_stranger ? END_HARD : END_NOTIFIED);
		peer_start(peer);
	} else if (peer->session) {
		refresh_send(peer->session, t->rejudged, REFRESH_REQUEST);
		export_scan(&peer->session->export, 0);
		if (!addr_equal(&speaker->config->cluster_id, &old_config->cluster_id))
			peer->session->owes_refresh = peer->session->families;
	} else if (old->passive) {
		peer_start(peer);
	}
}

static void deconfigure(const struct transition *t)
{
	struct speaker *speaker = t->peer->speaker;
	struct notification n;

	/* Another with this address, on another interface, takes over its keys. */
	listeners_set_keys(speaker, t->peer->config,
			   config_neighbor_at(speaker->config, &t->peer->address.addr));
	notification_set(&n, ERR_DECONFIGURED, "%s", t->effect.reason);
	peer_free(t->peer, &n);
}

static struct transition transition_of(struct peer *peer, const struct config *config)
{
	const struct neighbor_config *new = config_neighbor(config, &peer->address);

	return (struct transition){ peer, new, speaker_foresee(peer, config, new),
				    new ? rejudged(peer, config, new) : 0,
				    new &&identity_change(peer, config, new) };
}

static uint16_t free_slot(struct speaker *speaker)
{
	const struct peer *peer;

	do {
		speaker->last_slot = speaker->last_slot % UINT16_MAX + 1;
		tree_foreach(peer, &speaker->peers)
			if (peer->slot == speaker->last_slot)
				break;
	} while (peer);
	return speaker->last_slot;
}

void speaker_configure(struct speaker *speaker, const struct config *config, own_routes *own)
{
	const struct config *old = speaker->config;
	VEC(struct transition) transitions = { 0 };
	struct peer *peer;

	tree_foreach(peer, &speaker->peers)
		*vec_add(&transitions) = transition_of(peer, config);
	speaker->config = config;
	speaker->self = identity_from_config(config);
	vec_foreach(t, &transitions) {
		if (t->new)
			reconfigure(t, old);
		else
			deconfigure(t);
	}
	vec_free(&transitions);
	vec_foreach(neighbor, &config->neighbors) {
		if (tree_find(&speaker->peers, &neighbor->address))
			continue;
		peer_new(speaker, neighbor, free_slot(speaker));
		listeners_set_keys(speaker, NULL, neighbor);
	}
	speaker->own_change = (struct origin_change){ speaker->own };
	speaker->own = *own;
	*own = (own_routes){ 0 };
}

bool speaker_configure_step(struct speaker *speaker)
{
	return origin_apply_step(&speaker->rib, &speaker->own, &speaker->own_change);
}
