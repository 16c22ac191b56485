/*
 * Keeping a restarting neighbour's routes (RFC 4724 section 4.2, RFC 9494 section 4.2).
 *
 * The lost session's source is kept, and staleness is a property of that source,
 * so marking a million routes is one store. Whatever the new session has not
 * replaced by End-of-RIB still belongs to the old source, and is swept.
 */
#include "bgp/private.h"

static void kill_source(struct peer *peer, struct rib_source *source, unsigned int set)
{
	source->dead |= set;
	source->stale &= ~set;
	if (source->refs > 1)
		rib_walk(&peer->speaker->rib, 0);
	if (source->stale)
		return;
	source->config = NULL;
	rib_source_put(source);
}

void restart_flush(struct peer *peer, unsigned int set)
{
	struct restart *restart = &peer->restart;
	struct rib_source *source = restart->source;

	if (!source || !(source->stale & set))
		return;
	if (!(source->stale & ~set)) {
		restart->source = NULL;
		timer_stop(&restart->timer);
	}
	kill_source(peer, source, set & ALL_FAMILIES);
}

static uint64_t deadline_of(const struct restart *restart, enum family family)
{
	return restart->source->long_lived & BIT(family) ? restart->long_lived_until[family] :
							   restart->stale_until;
}

static void schedule(struct restart *restart)
{
	uint64_t next = UINT64_MAX, now = now_ms();

	if (!restart->source)
		return;
	for_each_family(f, restart->source->stale)
		next = MIN(next, deadline_of(restart, f));
	timer_start(&restart->timer, next - MIN(next, now));
}

static void become_long_lived(struct peer *peer, enum family family)
{
	struct restart *restart = &peer->restart;

	restart->source->long_lived |= BIT(family);
	restart->long_lived_until[family] = now_ms() + 1000ULL * restart->long_lived_time[family];
	rib_walk(&peer->speaker->rib, 0);
}

static void expire(void *arg)
{
	struct peer *peer = arg;
	struct restart *restart = &peer->restart;
	unsigned int ended = 0;

	for_each_family(f, restart->source->stale) {
		if (deadline_of(restart, f) > now_ms())
			continue;
		if (restart->source->long_lived & BIT(f) || !restart->long_lived_time[f] ||
		    peer->session)
			ended |= BIT(f);
		else
			become_long_lived(peer, f);
	}
	if (ended && log_allowed(&peer->stats.log))
		log_info("neighbor %s: stale routes have run out of time",
			 addr_text(&peer->address).s);
	restart_flush(peer, ended);
	schedule(restart);
	peer->speaker->hooks.wake(peer->speaker->hooks.arg);
}

void restart_init(struct peer *peer)
{
	timer_init(&peer->restart.timer, peer->speaker->base, expire, peer);
}

void restart_begin(struct peer *peer, const struct bgp_open *open)
{
	uint32_t longest = peer->speaker->config->long_lived_time;
	struct restart *restart = &peer->restart;
	struct rib_source *source = peer->source;
	unsigned int kept = 0;

	if (open)
		kept = (open->restart_families | (longest ? open->llgr_families : 0)) &
		       peer->session->families & ~source->dead;
	peer->source = NULL;
	/* After two restarts in a row, what was stale already goes. */
	restart_flush(peer, ALL_FAMILIES);
	source->stale = ALL_FAMILIES;
	if (!kept) {
		kill_source(peer, source, ALL_FAMILIES);
		return;
	}
	restart->source = source;
	restart->stale_until = now_ms() + 1000ULL * open->restart_time;
	kill_source(peer, source, ALL_FAMILIES & ~kept);
	for_each_family(f, kept) {
		restart->long_lived_time[f] =
			open->llgr_families & BIT(f) ? MIN(open->llgr_time[f], longest) : 0;
		if (!(open->restart_families & BIT(f)))
			become_long_lived(peer, f);
	}
	schedule(restart);
}

/* From here on our own restart time bounds the wait for End-of-RIB. */
void restart_resume(struct peer *peer, const struct bgp_open *open)
{
	struct restart *restart = &peer->restart;
	unsigned int long_lived;

	if (!restart->source)
		return;
	long_lived = restart->source->long_lived;
	restart->stale_until = now_ms() + 1000ULL * MAX(peer->speaker->config->restart_time, 1);
	restart_flush(peer, ~((open->forwarding_kept & ~long_lived) |
			      (open->llgr_forwarding_kept & long_lived)));
	schedule(restart);
}
