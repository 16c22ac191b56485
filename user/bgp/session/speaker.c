/* The set of neighbours, and what a new configuration means for each. */
#include "bgp/session/private.h"

static void route_changed(const struct rib_change *change, void *arg)
{
	struct speaker *speaker = arg;
	struct peer *peer;

	speaker->hooks.route_changed(change, speaker->hooks.arg);
	if (!family_is_srpolicy(change->nlri->family) &&
	    !(change->old && rib_is_local(change->old_attrs)) &&
	    !(change->new &&rib_is_local(change->new->attrs)))
		return;
	tree_foreach(peer, &speaker->peers)
		if (peer->session)
			export_note(&peer->session->export, change);
}

void speaker_init(struct speaker *speaker, struct event_base *base,
		  const struct speaker_hooks *hooks)
{
	memset(speaker, 0, sizeof(*speaker));
	speaker->base = base;
	speaker->hooks = *hooks;
	speaker->peers = TREE_BY_BYTES(struct peer, address);
	speaker->restarting = true;
	rib_init(&speaker->rib, route_changed, speaker);
}

void speaker_hang_up(struct speaker *speaker)
{
	struct notification n;

	notification_set(&n, ERR_SHUTDOWN, "stopping");
	listeners_close(speaker);
	for (struct peer *peer; (peer = tree_first(&speaker->peers));)
		peer_free(peer, speaker->config->graceful_restart ? NULL : &n);
	while (!LIST_EMPTY(&speaker->closing))
		session_free(LIST_FIRST(&speaker->closing));
}

void speaker_free(struct speaker *speaker)
{
	speaker_hang_up(speaker);
	rib_free(&speaker->rib);
	origin_free(&speaker->own);
}

#define DIFFERS(field) (a->field != b->field)

static bool password_differs(const struct neighbor_config *a, const struct neighbor_config *b)
{
	return strcmp(a->password ?: "", b->password ?: "") != 0;
}

/* What was said in the OPEN, or set on the socket. */
static bool session_differs(const struct neighbor_config *a, const struct neighbor_config *b)
{
	return DIFFERS(port) || DIFFERS(families) || DIFFERS(hold_time) || DIFFERS(ttl_hops) ||
	       password_differs(a, b) || !addr_equal(&a->local_address, &b->local_address);
}

static bool identity_differs(const struct config *a, const struct config *b)
{
	return DIFFERS(local_as) || !addr_equal(&a->router_id, &b->router_id);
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
	       (DIFFERS(max_service_routes) || DIFFERS(accept_prefix_sid) ? SERVICE_FAMILIES : 0);
}

static bool colors_differ(const struct neighbor_config *a, const struct neighbor_config *b)
{
	return DIFFERS(steer_colors.count) ||
	       (a->steer_colors.count && memcmp(a->steer_colors.items, b->steer_colors.items,
						a->steer_colors.count * sizeof(struct range)) != 0);
}

static void reconfigure(struct peer *peer, const struct neighbor_config *new,
			const struct config *old_config)
{
	const struct neighbor_config *old = peer->config;
	struct speaker *speaker = peer->speaker;
	struct session *session = peer->session;
	unsigned int rejudged =
		(decoding_differs(speaker->config, old_config) | import_differs(new, old)) &
		(session ? session->families : 0);
	/* The routes that either end holds of the other were judged for somebody else. */
	bool stranger =
		new->remote_as != old->remote_as || identity_differs(speaker->config, old_config);
	struct notification n;

	peer->config = new;
	if (peer->source)
		peer->source->config = new;
	vec_foreach(lost, &peer->lost)
		lost->source->config = new;
	if (password_differs(new, old))
		listeners_set_password(speaker, &peer->address, new->password);
	if (colors_differ(new, old))
		rib_revisit(&speaker->rib, SERVICE_FAMILIES);
	restart_configure(peer);
	if (stranger || session_differs(new, old) || (rejudged && !session->open.route_refresh)) {
		notification_set(&n, ERR_RECONFIGURED, "its configuration has changed");
		peer_reset(peer, &n, stranger ? END_HARD : END_NOTIFIED);
		peer_start(peer);
	} else if (session) {
		refresh_send(session, rejudged, REFRESH_REQUEST);
		export_scan(&session->export, 0);
		if (!addr_equal(&speaker->config->cluster_id, &old_config->cluster_id))
			session->owes_refresh = session->families;
	} else if (old->passive) {
		peer_start(peer);
	}
}

static const struct neighbor_config *find_neighbor(const struct config *config,
						   const struct scoped_addr *address)
{
	vec_foreach(neighbor, &config->neighbors)
		if (!memcmp(&neighbor->address, address, sizeof(*address)))
			return neighbor;
	return NULL;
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
	struct peer *peer, *next;
	struct notification n;

	speaker->config = config;
	speaker->self = identity_from_config(config);
	notification_set(&n, ERR_DECONFIGURED, "it is no longer configured");
	tree_foreach_safe(peer, &speaker->peers, next) {
		const struct neighbor_config *neighbor = find_neighbor(config, &peer->address);

		if (neighbor) {
			reconfigure(peer, neighbor, old);
			continue;
		}
		if (peer->config->password && !config_neighbor_at(config, &peer->address.addr))
			listeners_set_password(speaker, &peer->address, NULL);
		peer_free(peer, &n);
	}
	vec_foreach(neighbor, &config->neighbors) {
		if (tree_find(&speaker->peers, &neighbor->address))
			continue;
		peer_new(speaker, neighbor, free_slot(speaker));
		if (neighbor->password || *neighbor->address.dev)
			listeners_set_password(speaker, &neighbor->address, neighbor->password);
	}
	origin_apply(&speaker->rib, own, &speaker->own);
	origin_free(&speaker->own);
	speaker->own = *own;
	*own = (own_routes){ 0 };
}

bool speaker_step(struct speaker *speaker)
{
	bool worked = rib_is_walking(&speaker->rib);
	struct peer *peer;

	if (worked)
		rib_walk_step(&speaker->rib);
	tree_foreach(peer, &speaker->peers) {
		if (!peer->session)
			continue;
		refresh_readmit(peer);
		worked |= send_step(peer->session);
	}
	return worked;
}

bool speaker_has_heard_all(const struct speaker *speaker)
{
	const struct peer *peer;

	tree_foreach(peer, &speaker->peers)
		if (!peer->has_spoken)
			return false;
	return true;
}
