/*
 * Keeping a restarting neighbour's routes (RFC 4724 section 4.2, RFC 9494 section 4.2).
 *
 * The lost session's source is kept, and staleness is a property of that source,
 * so marking a million routes is one store. Whatever the new session has not
 * replaced by End-of-RIB still belongs to the old source, and is swept.
 */
#include "bgp/session/private.h"

/* Sessions lost in a row whose long-lived routes are kept; the oldest goes first. */
#define MAX_LOST 4

/* Traffic must not wait for the walk. With a session, some routes may have been replaced. */
static void sweep(struct peer *peer, unsigned int set)
{
	const struct speaker_hooks *hooks = &peer->speaker->hooks;

	rib_walk(&peer->speaker->rib, 0);
	if (!peer->source)
		hooks->peer_fading(peer->slot, set, hooks->arg);
}

static void flush(struct peer *peer, struct rib_source *source, unsigned int set)
{
	if (source->stale & set && source->refs > 1)
		sweep(peer, source->stale & set);
	source->dead |= set & ALL_FAMILIES;
	source->stale &= ~set;
}

static uint64_t deadline_of(const struct lost_session *lost, enum family family)
{
	return lost->stale_until + (lost->source->long_lived & BIT(family) ?
					    1000ULL * lost->long_lived_time[family] :
					    0);
}

/* Forgets the sessions of which nothing is left, and sets the timer for the others. */
static void tidy(struct peer *peer)
{
	uint64_t next = UINT64_MAX, now = now_ms();
	size_t kept = 0;

	vec_foreach(lost, &peer->lost) {
		for_each_family(f, lost->source->stale)
			next = MIN(next, deadline_of(lost, f));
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
	tidy(peer);
}

static void expire_family(struct peer *peer, struct lost_session *lost, enum family family)
{
	if (lost->source->long_lived & BIT(family) || !lost->long_lived_time[family]) {
		flush(peer, lost->source, BIT(family));
	} else {
		lost->source->long_lived |= BIT(family);
		sweep(peer, BIT(family));
	}
}

static void expire(void *arg)
{
	struct peer *peer = arg;

	vec_foreach(lost, &peer->lost)
		for_each_family(f, lost->source->stale)
			if (deadline_of(lost, f) <= now_ms())
				expire_family(peer, lost, f);
	tidy(peer);
	if (!peer->lost.count && log_allowed(&peer->stats.log))
		log_info("neighbor %s: stale routes have run out of time",
			 scoped_text(&peer->address).s);
	peer->speaker->hooks.wake(peer->speaker->hooks.arg);
}

void restart_init(struct peer *peer)
{
	timer_init(&peer->stale_timer, peer->speaker->base, expire, peer);
}

/* After two restarts in a row, RFC 4724 drops what was stale already, and RFC 9494 keeps it. */
static void flush_earlier(struct peer *peer, unsigned int kept)
{
	vec_foreach(lost, &peer->lost)
		for_each_family(f, lost->source->stale)
			if (!(kept & BIT(f)) || !lost->long_lived_time[f] ||
			    lost->source->refs == 1)
				flush(peer, lost->source, BIT(f));
	tidy(peer);
	if (peer->lost.count == MAX_LOST)
		flush(peer, peer->lost.items->source, ALL_FAMILIES);
}

void restart_begin(struct peer *peer, const struct bgp_open *open)
{
	uint32_t longest = peer->speaker->config->long_lived_time;
	struct lost_session lost = { peer->source, now_ms() };
	unsigned int kept = 0;

	if (open) {
		kept = (open->restart_families | (longest ? open->llgr_families : 0)) &
		       peer->session->families & ~lost.source->dead;
		lost.stale_until +=
			kept & open->restart_families ? 1000ULL * open->restart_time : 0;
		for_each_family(f, kept & open->llgr_families)
			lost.long_lived_time[f] = MIN(open->llgr_time[f], longest);
	}
	flush_earlier(peer, kept);
	peer->source = NULL;
	lost.source->stale = ALL_FAMILIES;
	flush(peer, lost.source, ~kept);
	for_each_family(f, kept)
		if (!(open->restart_families & BIT(f)))
			expire_family(peer, &lost, f);
	*vec_add(&peer->lost) = lost;
	tidy(peer);
}

/* From here on our own restart time bounds the wait for End-of-RIB. */
void restart_resume(struct peer *peer, const struct bgp_open *open)
{
	vec_foreach(lost, &peer->lost) {
		unsigned int long_lived = lost->source->long_lived;

		if (!long_lived && lost == &peer->lost.items[peer->lost.count - 1])
			lost->stale_until =
				now_ms() + 1000ULL * MAX(peer->speaker->config->restart_time, 1);
		flush(peer, lost->source,
		      ~((open->forwarding_kept & ~long_lived) |
			(open->llgr_forwarding_kept & long_lived)));
	}
	tidy(peer);
}
