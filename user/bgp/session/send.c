/* Sending a session's UPDATEs as its socket has room, and the markers around them. */
#include "bgp/session/private.h"

#define SEND_STEP 256

/*
 * RFC 4724 section 4.1: after our restart, we pass on no routes of a family before we have
 * heard it from all whose routes we would pass on. A backup would otherwise replace a
 * primary that the neighbor has kept, and End-of-RIB would sweep what is left.
 */
static unsigned int still_deferred(const struct session *s, unsigned int deferred)
{
	const struct neighbor_config *to = s->peer->config;
	unsigned int awaited = 0;
	const struct peer *from;

	if (!s->speaker->restarting || !s->speaker->config->graceful_restart)
		return 0;
	tree_foreach(from, &s->speaker->peers) {
		bool passes = peer_is_external(s->peer) ?
				      to->propagate :
				      to->reflector_client || from->config->reflector_client ||
					      peer_is_external(from);

		if (from != s->peer && passes && (awaited |= from->awaited & deferred) == deferred)
			break;
	}
	return awaited;
}

/* An End-of-RIB would sweep the reports that the neighbor has kept of paths yet to be heard. */
static bool has_more_to_report(const struct session *s)
{
	const struct peer *from;

	if (!s->peer->config->report_policies)
		return false;
	if (s->speaker->restarting && s->speaker->config->graceful_restart)
		tree_foreach(from, &s->speaker->peers)
			if (from->awaited & SRPOLICY_FAMILIES)
				return true;
	return s->speaker->reports_are_behind;
}

static void review_deferral(struct session *s)
{
	unsigned int before = s->export.terms.deferred;

	if (before && (s->export.terms.deferred = still_deferred(s, before)) != before)
		export_scan(&s->export, 0);
}

static void send_end_of_rib(struct session *s, unsigned int set)
{
	for_each_family(f, set) {
		struct writer w = session_writer(s);

		withdraw_encode(&w, f, NULL);
		session_send(s, &w);
	}
	s->owes_end_of_rib &= ~set;
	s->peer->has_heard_all |= !s->owes_end_of_rib;
}

/* With nothing left to send. A refresh waits for its family's End-of-RIB (RFC 7313 section 4). */
static void send_markers(struct session *s)
{
	unsigned int marked = s->open.enhanced_refresh ? ALL_FAMILIES : 0;
	unsigned int due = s->owes_end_of_rib & ~s->export.terms.deferred;

	if (due & BIT(LINK_STATE) && has_more_to_report(s))
		due &= ~BIT(LINK_STATE);
	refresh_send(s, s->refreshing & marked, REFRESH_END);
	send_end_of_rib(s, due);
	s->refreshing = s->owes_refresh & ~s->owes_end_of_rib;
	s->owes_refresh &= ~s->refreshing;
	refresh_send(s, s->refreshing & marked, REFRESH_BEGIN);
	if (s->refreshing)
		export_scan(&s->export, s->refreshing);
}

static void send_next(struct session *s)
{
	const struct recipient to = { s->speaker->self, s->local_address, peer_is_external(s->peer),
				      s->open.as4 };
	struct writer w = session_writer(s);

	if (!export_next(&s->export, &to, &w))
		return;
	session_send(s, &w);
	s->peer->updates_out++;
}

void send_begin(struct session *s)
{
	const struct export_terms terms = {
		.neighbor = s->peer->source,
		.families = s->families,
		.ipv6_next_hop = s->open.ipv6_next_hop,
		.deferred = still_deferred(s, s->families & SRPOLICY_FAMILIES),
		.long_lived = s->open.long_lived,
		.log = &s->peer->stats.log,
	};

	export_init(&s->export, &s->speaker->rib, &s->speaker->own, &terms);
	export_scan(&s->export, 0);
	s->owes_end_of_rib = s->families;
}

bool send_step(struct session *s)
{
	int sent = 0;

	review_deferral(s);
	if (export_scan_step(&s->export))
		return true;
	for (; sent < SEND_STEP && session_has_room(s) && export_pending(&s->export); sent++)
		send_next(s);
	if (sent || !export_is_idle(&s->export) || !session_has_room(s))
		return sent;
	send_markers(s);
	return s->refreshing;
}
