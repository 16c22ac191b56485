/*
 * Keeping a restarting neighbor's routes (RFC 4724 section 4.2, RFC 8538, RFC 9494 section 4.2).
 *
 * The lost session's source is kept, and staleness is a property of that source,
 * so marking a million routes is one store. Whatever the new session has not
 * replaced by End-of-RIB still belongs to the old source, and is swept.
 */
#include "bgp/session/private.h"

/* Sessions lost in a row whose routes are kept. */
#define MAX_LOST 64

static bool has_routes(const struct rib_source *source)
{
	return source->refs > 1;
}

/* Traffic must not wait for the walk, unless some routes of the family stay as they are. */
static void sweep(struct peer *peer, const struct rib_source *source, unsigned int set)
{
	const struct speaker_hooks *hooks = &peer->speaker->hooks;

	rib_sweep(&peer->speaker->rib, source->families);
	vec_foreach(lost, &peer->lost)
		if (has_routes(lost->source))
			set &= ~lost->source->stale | lost->source->long_lived;
	if (!peer->source)
		hooks->peer_fading(peer->slot, set, hooks->arg);
}

static void flush(struct peer *peer, struct rib_source *source, unsigned int set)
{
	unsigned int going = source->stale & set;

	source->dead |= set & ALL_FAMILIES;
	source->stale &= ~set;
	if (going && has_routes(source))
		sweep(peer, source, going);
}

static uint64_t deadline_of(const struct peer *peer, const struct lost_session *lost,
			    enum family family)
{
	uint64_t deadline = peer->long_lived_until[family] ?: UINT64_MAX;

	if (lost->source->long_lived & BIT(family))
		return deadline;
	return MIN(MIN(deadline, lost->stale_until ?: UINT64_MAX),
		   peer->source ? UINT64_MAX : lost->restart_until);
}

/* Forgets the sessions of which nothing is left, and sets the timer for the others. */
static void tidy(struct peer *peer)
{
	uint64_t next = UINT64_MAX, now = now_ms();
	size_t kept = 0;

	vec_foreach(lost, &peer->lost) {
		for_each_family(f, lost->source->stale)
			next = MIN(next, deadline_of(peer, lost, f));
		if (lost->source->stale) {
			peer->lost.items[kept++] = *lost;
			continue;
		}
		lost->source->config = NULL;
		rib_source_put(lost->source);
	}
	peer->lost.count = kept;
	if (kept) {
		timer_start(&peer->stale_timer, next - MIN(next, now));
	} else {
		timer_stop(&peer->stale_timer);
		vec_free(&peer->lost);
	}
}

void restart_flush(struct peer *peer, unsigned int set)
{
	vec_foreach(lost, &peer->lost)
		flush(peer, lost->source, set);
	for_each_family(f, set)
		peer->long_lived_until[f] = 0;
	tidy(peer);
}

/* A family has one long-lived timer, which only a session that completes its feed starts afresh. */
static void expire_family(struct peer *peer, struct lost_session *lost, enum family family)
{
	uint64_t *until = &peer->long_lived_until[family], now = now_ms();

	if (peer->source || !lost->long_lived_time[family] || (*until && *until <= now)) {
		flush(peer, lost->source, BIT(family));
		return;
	}
	*until = *until ?: now + 1000ULL * lost->long_lived_time[family];
	lost->source->long_lived |= BIT(family);
	sweep(peer, lost->source, BIT(family));
}

static unsigned int long_lived_run_out(const struct peer *peer)
{
	unsigned int set = 0;

	for_each_family(f, ALL_FAMILIES)
		if (peer->long_lived_until[f] && peer->long_lived_until[f] <= now_ms())
			set |= BIT(f);
	return set;
}

static void expire(void *arg)
{
	struct peer *peer = arg;

	vec_foreach(lost, &peer->lost)
		for_each_family(f, lost->source->stale)
			if (deadline_of(peer, lost, f) <= now_ms())
				expire_family(peer, lost, f);
	restart_flush(peer, peer->source ? 0 : long_lived_run_out(peer));
	if (!peer->lost.count && log_allowed(&peer->stats.log))
		log_info("neighbor %s: stale routes have run out of time",
			 scoped_text(&peer->address).s);
	peer->speaker->hooks.wake(peer->speaker->hooks.arg);
}

void restart_init(struct peer *peer)
{
	timer_init(&peer->stale_timer, peer->speaker->base, expire, peer);
}

static unsigned int long_lived_families(const struct session *session)
{
	bool wanted = session->offer.long_lived && session->speaker->config->long_lived_time;

	return wanted ? session->open.llgr_families : 0;
}

static unsigned int agreed_families(const struct session *session)
{
	if (!session->speaker->config->graceful_restart)
		return 0;
	return session->open.restart_families | long_lived_families(session);
}

bool session_keeps_routes(const struct session *session)
{
	return agreed_families(session);
}

static unsigned int families_to_keep(const struct peer *peer, enum ending how)
{
	const struct session *session = peer->session;
	unsigned int kept = agreed_families(session) & session->families & peer->config->families &
			    ~peer->source->dead;

	if (now_ms() - peer->changed_at < config_stale_ms(peer->speaker->config))
		kept &= ~long_lived_run_out(peer);
	if (how >= END_LOST || (how != END_HARD && session_has_graceful_notification(session)))
		return kept;
	/* Service routes have other egress routers; a silent controller may be the only one. */
	return how == END_SILENT ? kept & ~SERVICE_FAMILIES : 0;
}

/*
 * RFC 4724 drops what is stale already at a second restart. RFC 8538 and RFC 9494 keep it,
 * on the latest terms.
 */
static void review_earlier(struct peer *peer, bool is_spared, const struct lost_session *latest)
{
	vec_foreach(lost, &peer->lost) {
		lost->restart_until = latest->restart_until;
		for_each_family(f, lost->source->stale) {
			lost->long_lived_time[f] = latest->long_lived_time[f];
			if ((!is_spared && !lost->long_lived_time[f]) || !has_routes(lost->source))
				flush(peer, lost->source, BIT(f));
		}
	}
}

static void make_room(struct peer *peer)
{
	struct rib_source *smallest = NULL;
	size_t bytes = 0;

	vec_foreach(lost, &peer->lost) {
		bytes += lost->source->memory->bytes;
		if (!smallest || lost->source->memory->bytes < smallest->memory->bytes)
			smallest = lost->source;
	}
	if (bytes >> 20 >= peer->config->max_memory)
		restart_flush(peer, ALL_FAMILIES);
	else if (smallest && peer->lost.count == MAX_LOST)
		flush(peer, smallest, ALL_FAMILIES);
}

void restart_begin(struct peer *peer, enum ending how)
{
	const struct session *session = peer->session;
	const struct bgp_open *open = &session->open;
	struct lost_session lost = { peer->source, now_ms() + 1000ULL * open->restart_time };
	unsigned int kept = families_to_keep(peer, how);

	for_each_family(f, kept & long_lived_families(session))
		lost.long_lived_time[f] =
			MIN(open->llgr_time[f], peer->speaker->config->long_lived_time);
	if (!has_routes(lost.source))
		peer->source = NULL;
	review_earlier(peer, how == END_COLLISION || session_has_graceful_notification(session),
		       &lost);
	restart_flush(peer, ~kept | long_lived_run_out(peer));
	if (kept && has_routes(lost.source))
		make_room(peer);
	peer->source = NULL;
	lost.source->stale = ALL_FAMILIES;
	flush(peer, lost.source, has_routes(lost.source) ? ~kept : ALL_FAMILIES);
	for_each_family(f, lost.source->stale & ~open->restart_families)
		expire_family(peer, &lost, f);
	*vec_add(&peer->lost) = lost;
	tidy(peer);
}

void restart_resume(struct peer *peer, const struct bgp_open *open)
{
	unsigned int left = 0;

	vec_foreach(lost, &peer->lost) {
		unsigned int long_lived = lost->source->long_lived;

		lost->stale_until =
			lost->stale_until ?: now_ms() + config_stale_ms(peer->speaker->config);
		flush(peer, lost->source,
		      ~((open->forwarding_kept & ~long_lived) |
			(open->llgr_forwarding_kept & long_lived)));
		left |= lost->source->stale;
	}
	restart_flush(peer, ~left);
}

void restart_configure(struct peer *peer)
{
	const struct config *config = peer->speaker->config;
	uint64_t latest = now_ms() + 1000ULL * config->long_lived_time;

	for_each_family(f, ALL_FAMILIES) {
		peer->long_lived_until[f] = MIN(peer->long_lived_until[f], latest);
		vec_foreach(lost, &peer->lost)
			lost->long_lived_time[f] =
				MIN(lost->long_lived_time[f], config->long_lived_time);
	}
	vec_foreach(lost, &peer->lost)
		lost->stale_until = MIN(lost->stale_until, now_ms() + config_stale_ms(config));
	restart_flush(peer, config->graceful_restart ? ~peer->config->families : ALL_FAMILIES);
}
