/* Asking a neighbor for its routes again, and what it says of that (RFC 2918, RFC 7313). */
#include "bgp/session/private.h"

#define ASK_AGAIN_MS 30000 /* each time costs the neighbor its whole table */

void refresh_send(struct session *session, unsigned int set, enum refresh_subtype subtype)
{
	for_each_family(f, set) {
		struct writer w = session_writer(session);

		refresh_encode(&w, f, subtype);
		session_send(session, &w);
	}
}

static unsigned int under_way(const struct rib_source *source)
{
	unsigned int set = 0;

	for_each_family(f, ALL_FAMILIES)
		set |= source->refresh_begun[f] != source->refresh_ended[f] ? BIT(f) : 0;
	return set;
}

static void await_next_end(struct peer *peer)
{
	uint64_t next = UINT64_MAX;

	for_each_family(f, under_way(peer->source))
		next = MIN(next, peer->refresh_until[f]);
	if (next == UINT64_MAX)
		timer_stop(&peer->refresh_timer);
	else
		timer_start(&peer->refresh_timer, next - MIN(next, now_ms()));
}

static void purge(struct peer *peer, enum family family)
{
	struct rib_source *source = peer->source;

	if (under_way(source) & BIT(family))
		rib_sweep(&peer->speaker->rib, BIT(family));
	source->refresh_ended[family] = source->refresh_begun[family];
	await_next_end(peer);
}

unsigned int refresh_abort(struct peer *peer)
{
	unsigned int set = peer->source ? under_way(peer->source) : 0;

	for_each_family(f, set)
		purge(peer, f);
	return set;
}

static void expire(void *arg)
{
	struct peer *peer = arg;

	for_each_family(f, under_way(peer->source)) {
		if (peer->refresh_until[f] > now_ms())
			continue;
		if (log_allowed(&peer->stats.log))
			log_warning(
				"neighbor %s: its route refresh has not ended within the stale-time",
				scoped_text(&peer->address).s);
		purge(peer, f);
	}
	await_next_end(peer);
	peer->speaker->hooks.wake(peer->speaker->hooks.arg);
}

void refresh_init(struct peer *peer)
{
	timer_init(&peer->refresh_timer, peer->speaker->base, expire, peer);
}

static void ignore(struct peer *peer, const char *why)
{
	if (log_allowed(&peer->stats.log))
		log_error("neighbor %s: ignored a ROUTE-REFRESH %s", scoped_text(&peer->address).s,
			  why);
}

static void begin(struct peer *peer, enum family family)
{
	if (peer->session->open.graceful_restart && !(peer->end_of_rib & BIT(family))) {
		ignore(peer, "that begins before End-of-RIB");
		return;
	}
	/* The count must not come round to where it would say that none is under way. */
	if (++peer->source->refresh_begun[family] == peer->source->refresh_ended[family])
		peer->source->refresh_begun[family]--;
	peer->refresh_until[family] = now_ms() + config_stale_ms(peer->speaker->config);
	await_next_end(peer);
}

int refresh_receive(struct peer *peer, struct reader whole, struct notification *n)
{
	struct session *session = peer->session;
	struct refresh refresh;

	if (refresh_decode(whole, session->open.enhanced_refresh, &refresh, n))
		return -EPROTO;
	if (refresh.family < 0 || !(session->families & BIT(refresh.family)))
		return 0;
	if (refresh.subtype == REFRESH_REQUEST)
		session->owes_refresh |= BIT(refresh.family);
	else if (!session->open.enhanced_refresh || refresh.subtype > REFRESH_END)
		ignore(peer, message("of subtype %u", refresh.subtype).s);
	else if (refresh.subtype == REFRESH_BEGIN)
		begin(peer, refresh.family);
	else
		purge(peer, refresh.family);
	return 0;
}

static void readmit_some(struct peer *peer)
{
	uint64_t until = now_us() + STEP_US;

	while (import_readmit(&peer->speaker->rib, peer->source, &peer->stats) && now_us() < until)
		continue;
}

void refresh_readmit(struct peer *peer)
{
	unsigned int missing;

	if (peer->source->waiting.count)
		readmit_some(peer);
	if (!peer->source->turned_away || !peer->session->open.route_refresh ||
	    !(missing = import_missing(peer->source)) ||
	    (peer->asked_again_at && now_ms() - peer->asked_again_at < ASK_AGAIN_MS))
		return;
	peer->asked_again_at = now_ms();
	peer->source->turned_away &= ~missing;
	refresh_send(peer->session, missing, REFRESH_REQUEST);
}
