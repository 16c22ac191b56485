/* A neighbor: making and accepting connections, collisions, and what its session brings. */
#include <unistd.h>

#include "bgp/session/private.h"

#define FIRST_RETRY_MS 250
#define COLLISION_MS 5000 /* a session older than this has collided with nothing */
#define STABLE_MS 10000	  /* a session that lasted this long starts the back-off afresh */

static void notify(struct peer *peer)
{
	const struct speaker_hooks *hooks = &peer->speaker->hooks;

	peer->changed_at = now_ms();
	hooks->peer_changed(peer, hooks->arg);
	hooks->wake(hooks->arg);
}

static void note_error(struct peer *peer, const char *what, const char *why)
{
	peer->last_error = message("%s", why);
	if (log_allowed(&peer->stats.log))
		log_warning("neighbor %s: %s: %s", scoped_text(&peer->address).s, what, why);
}

/* That the neighbor is not there to be reached says less than why its session fell. */
static void note_attempt(struct peer *peer, const char *what, const char *why, bool is_unreachable)
{
	if (strcmp(peer->attempt_error.s, why) != 0 && log_allowed(&peer->stats.log))
		log_warning("neighbor %s: %s: %s", scoped_text(&peer->address).s, what, why);
	peer_debug(peer, "%s: %s", what, why);
	peer->attempt_error = message("%s", why);
	if (!is_unreachable || !peer->fell_at)
		peer->last_error = peer->attempt_error;
}

static bool should_connect(const struct peer *peer)
{
	return !peer->config->passive && !peer->shutdown.on && !peer->session &&
	       !peer->opening[true];
}

/* With the jitter of RFC 4271 section 10, so that two speakers do not collide for ever. */
static void retry_later(struct peer *peer)
{
	if (!should_connect(peer) || timer_running(&peer->retry))
		return;
	peer->retry_ms =
		MIN(MAX(2 * peer->retry_ms, FIRST_RETRY_MS), 1000 * peer->config->connect_retry);
	timer_start(&peer->retry, peer->retry_ms - arc4random_uniform(peer->retry_ms / 4));
}

static void connect_now(void *arg)
{
	struct peer *peer = arg;
	size_t n_keys = peer->config->ao_keys.count ?: 1;
	int fd;

	if (!should_connect(peer))
		return;
	peer_debug(peer, "connecting to port %u", peer->config->port);
	fd = socket_connect(peer->config, n_keys - 1 - peer->failed_attempts % n_keys);
	if (fd >= 0) {
		peer->opening[true] = session_new(peer, fd, true);
		return;
	}
	note_attempt(peer, "cannot connect", strerror(-fd), true);
	retry_later(peer);
}

void peer_start(struct peer *peer)
{
	peer->retry_ms = 0;
	timer_start(&peer->retry, 0);
}

struct peer *peer_new(struct speaker *speaker, const struct neighbor_config *config, uint16_t slot)
{
	struct peer *peer = xzalloc(sizeof(*peer));

	peer->address = config->address;
	peer->speaker = speaker;
	peer->config = config;
	peer->slot = slot;
	peer->changed_at = now_ms();
	timer_init(&peer->retry, speaker->base, connect_now, peer);
	peer->awaited = config->families;
	restart_init(peer);
	refresh_init(peer);
	tree_insert(&speaker->peers, peer);
	peer_set_shutdown(peer, &config->shutdown);
	peer_start(peer);
	return peer;
}

static void drop_opening(struct peer *peer, bool outgoing, const struct notification *n)
{
	if (peer->opening[outgoing])
		session_close(peer->opening[outgoing], n);
	peer->opening[outgoing] = NULL;
}

/* Both ends may have dialled, and the connection that lost got as far as being established. */
static enum ending true_ending(const struct peer *peer, enum ending how)
{
	const struct session *other = peer->opening[!peer->session->outgoing];

	if (now_ms() - peer->changed_at >= COLLISION_MS)
		return how == END_COLLISION ? END_NOTIFIED : how;
	return how == END_LOST && other && other->state >= STATE_OPEN_SENT ? END_COLLISION : how;
}

void peer_end_session(struct peer *peer, struct session *session, const struct notification *n,
		      const char *why, enum ending how)
{
	if (session == peer->session) {
		note_error(peer, "session down", why);
		peer->fall_reason = peer->last_error;
		peer->fell_at = now_ms();
		peer->their_message.len *= session->had_words;
		if (now_ms() - peer->changed_at >= STABLE_MS)
			peer->retry_ms = 0;
		restart_begin(peer, true_ending(peer, how));
		timer_stop(&peer->refresh_timer);
		peer->session = NULL;
		peer->end_of_rib = 0;
		session_close(session, n);
		notify(peer);
	} else {
		if (!peer->session && !peer->opening[!session->outgoing])
			note_attempt(peer, "no session", why, how >= END_LOST);
		peer->failed_attempts += session->state == STATE_CONNECT;
		drop_opening(peer, session->outgoing, n);
		if (how == END_HARD && !peer->session)
			restart_flush(peer, ALL_FAMILIES);
	}
	retry_later(peer);
}

void peer_reset(struct peer *peer, const struct notification *n, enum ending how)
{
	struct notification sent = n ? *n : (struct notification){ .detail = { "stopping" } };

	drop_opening(peer, false, n);
	drop_opening(peer, true, n);
	if (peer->session) {
		sent.hard = how == END_HARD && session_has_graceful_notification(peer->session);
		peer_end_session(peer, peer->session, n ? &sent : NULL, sent.detail.s, how);
	}
	if (how == END_HARD)
		restart_flush(peer, ALL_FAMILIES);
}

void peer_free(struct peer *peer, const struct notification *n)
{
	peer_reset(peer, n, END_HARD);
	timer_free(&peer->refresh_timer);
	timer_free(&peer->stale_timer);
	timer_free(&peer->retry);
	tree_remove(&peer->speaker->peers, peer);
	free(peer);
}

void peer_accept(struct peer *peer, int fd)
{
	int err = peer->unprotected ? -ENOKEY : socket_admit(fd, peer->config);

	if (!err && !peer->shutdown.on) {
		drop_opening(peer, false, NULL);
		peer->opening[false] = session_new(peer, fd, false);
		return;
	}
	if (peer->shutdown.on)
		peer_debug(peer, "connection refused, since it is shut down");
	else if (!peer->session)
		note_attempt(peer, "connection refused",
			     err == -EPERM  ? "its TTL is too low for ttl-security" :
			     err == -ENOKEY ? "it was not made with the configured keys" :
					      strerror(-err),
			     false);
	close(fd);
}

/*
 * Nothing of ours is lost in a restart, so forwarding state always counts as kept. With no
 * family, the capability still gets us End-of-RIB (RFC 4724 section 4).
 */
void peer_describe_open(const struct peer *peer, struct bgp_open *open)
{
	const struct config *config = peer->speaker->config;
	unsigned int offered = peer->config->families;

	*open = (struct bgp_open){
		.as = peer->speaker->self.as,
		.id = peer->speaker->self.router_id,
		.hold_time = peer->config->hold_time,
		.families = offered,
		.ipv6_next_hop = offered & (BIT(IPV4_UNICAST) | BIT(IPV4_VPN)),
		.takes_paths = offered & SERVICE_FAMILIES,
		.graceful_restart = true,
		.graceful_notification = config->graceful_restart,
		.restarting = peer->speaker->restarting && !peer->has_heard_all,
		.long_lived = config->long_lived_time,
		.restart_time = config->restart_time,
		.restart_families = config->graceful_restart ? offered : 0,
		.forwarding_kept = offered,
		.llgr_families = config->long_lived_time ? offered : 0,
		.llgr_forwarding_kept = offered,
	};
	for_each_family(f, offered)
		open->llgr_time[f] = config->long_lived_time;
}

/* RFC 4271 section 6.8 and RFC 6286 section 2.3. */
static bool prefers_outgoing(const struct peer *peer, const struct bgp_open *open)
{
	const struct identity *self = &peer->speaker->self;

	return (ORDER(self->router_id, open->id) ?: ORDER(self->as, open->as)) > 0;
}

/* Under graceful restart, a new OPEN means that the old session is dead (RFC 4724 section 5). */
static int resolve_collision(struct peer *peer, struct session *session, struct notification *n)
{
	const struct session *other = peer->opening[!session->outgoing];
	bool keep_outgoing = prefers_outgoing(peer, &session->open);

	if (peer->session && (session->contender || peer->session->open.restart_families ||
			      session_keeps_routes(peer->session)))
		peer_end_session(peer, peer->session, NULL, "the neighbor opened another",
				 END_LOST);
	notification_set(n, ERR_COLLISION, "the other connection is kept");
	if (peer->session)
		return -EPROTO;
	if (!other || other->state != STATE_OPEN_CONFIRM)
		return 0;
	if (session->outgoing != keep_outgoing)
		return -EPROTO;
	drop_opening(peer, !keep_outgoing, n);
	return 0;
}

int peer_received_open(struct peer *peer, struct session *session, struct notification *n)
{
	const struct bgp_open *open = &session->open;

	if (open->as != peer->config->remote_as)
		return notification_set(n, ERR_BAD_PEER_AS, "its AS is %u, but remote-as is %u",
					open->as, peer->config->remote_as);
	if (!peer_is_external(peer) && open->id == peer->speaker->self.router_id)
		return notification_set(n, ERR_BAD_IDENTIFIER, "it has our router ID");
	session->families = open->families & peer->config->families;
	return resolve_collision(peer, session, n);
}

void peer_established(struct peer *peer, struct session *session)
{
	struct session *other = peer->opening[!session->outgoing];
	struct notification n;

	peer->opening[session->outgoing] = NULL;
	notification_set(&n, ERR_COLLISION, "the other connection is kept");
	/*
	 * If the neighbor sees the collision, it keeps the other connection, and
	 * then so must we.
	 */
	if (other && other->state == STATE_OPEN_SENT &&
	    other->outgoing == prefers_outgoing(peer, &session->open))
		other->contender = true;
	else
		drop_opening(peer, !session->outgoing, &n);
	timer_stop(&peer->retry);
	peer->session = session;
	peer->n_established++;
	peer->attempt_error = (struct message){ "" };
	peer->has_spoken |= !session->families;
	/* One that is restarting too is not waited for, or each would wait for the other. */
	peer->awaited &=
		session->open.graceful_restart && !session->open.restarting ? session->families : 0;
	peer->source = rib_source_new(peer->slot, &peer->address);
	peer->source->id = session->open.id;
	peer->source->external = peer_is_external(peer);
	peer->source->config = peer->config;
	peer->source->add_path = session->open.sends_paths & session->families & SERVICE_FAMILIES;
	restart_resume(peer, &session->open);
	restart_flush(peer, ~session->families);
	send_begin(session);
	if (log_allowed(&peer->stats.log))
		log_info("neighbor %s: established%s", scoped_text(&peer->address).s,
			 session->families ? "" : ", but with no family in common");
	notify(peer);
}

/*
 * RFC 4760 section 7: the family's routes go, and later ones are ignored while the
 * session lasts.
 */
static void disable_families(struct peer *peer, const struct update *update)
{
	note_error(peer, "family disabled until the session is reset", update->error.detail.s);
	peer->source->dead |= update->broken_families;
	restart_flush(peer, update->broken_families);
	rib_sweep(&peer->speaker->rib, update->broken_families);
}

static void log_faults(struct peer *peer, struct reader whole, const struct update *update,
		       const struct verdict *worst)
{
	if (update->foreign_family && log_allowed(&peer->stats.log))
		log_warning(
			"neighbor %s: ignored routes of a family that is not in use on this session",
			scoped_text(&peer->address).s);
	if (update->discarded_prefix_sid && log_allowed(&peer->stats.log))
		log_warning(
			"neighbor %s: discarded a Prefix-SID attribute from outside the SR domain; \"accept-prefix-sid\" would keep it",
			scoped_text(&peer->address).s);
	if (update->broken_families)
		malformed_log(peer, whole, update, update->error.detail.s);
	else if (cause_is_malformed(worst->cause))
		malformed_log(peer, whole, update, worst->reason.s);
	else if (update->discarded.cause)
		malformed_log(peer, whole, update,
			      message("%s, and is discarded", update->discarded.reason.s).s);
}

int peer_received_update(struct peer *peer, struct reader whole, struct notification *n)
{
	struct session *session = peer->session;
	const struct update_context context = {
		.families = session->families & ~peer->source->dead,
		.as4 = session->open.as4,
		.external = peer->source->external,
		.outside_domain = peer->source->external && !neighbor_is_in_domain(peer->config),
		.add_path = peer->source->add_path,
	};
	struct update update;

	if (!session->progress.taken)
		session->progress.worst.cause = CAUSE_NONE;
	if (update_decode(message_body(whole), &context, &update)) {
		peer->updates_in++;
		malformed_log(peer, whole, &update, update.error.detail.s);
		*n = update.error;
		return -EPROTO;
	}
	if (update.broken_families)
		disable_families(peer, &update);
	if (!import_update(&peer->speaker->rib, peer->source, &update, session->open.as4,
			   &peer->speaker->self, &peer->stats, &session->progress))
		return -EINPROGRESS;
	peer->updates_in++;
	refresh_readmit(peer);
	log_faults(peer, whole, &update, &session->progress.worst);
	if (update.end_of_rib >= 0) {
		peer->end_of_rib |= BIT(update.end_of_rib) & session->families;
		restart_flush(peer, BIT(update.end_of_rib));
	}
	peer->has_spoken |= (peer->end_of_rib | peer->source->dead) == session->families;
	peer->awaited &= ~(peer->end_of_rib | peer->source->dead);
	return 0;
}

const char *peer_state_name(const struct peer *peer)
{
	static const char *const names[] = { "active", "connect", "opensent", "openconfirm",
					     "established" };
	enum session_state state = peer->session ? STATE_ESTABLISHED : STATE_ACTIVE;

	for (size_t i = 0; i < ARRAY_SIZE(peer->opening); i++)
		if (peer->opening[i])
			state = MAX(state, peer->opening[i]->state);
	return peer->shutdown.on ? "shutdown" : names[state];
}

size_t peer_tally(const struct peer *peer, enum tally tally)
{
	size_t count = peer->source ? peer->source->tally[tally] : 0;

	vec_foreach(lost, &peer->lost)
		count += lost->source->tally[tally];
	return count;
}
