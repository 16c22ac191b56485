/* Sending a session's UPDATEs as its socket has room, and then its End-of-RIB. */
#include "bgp/session/private.h"

#define SEND_STEP 256

/*
 * RFC 4724 section 4.1: End-of-RIB would make the neighbour sweep what we have
 * not yet learned again, so it waits for those whose routes we pass on. One that
 * is restarting too is not waited for, or each would wait for the other.
 */
static bool may_end(const struct session *s)
{
	const struct neighbor_config *to = s->peer->config;
	const struct peer *from;

	if (!s->speaker->restarting || !s->speaker->config->graceful_restart ||
	    !s->open.graceful_restart)
		return true;
	tree_foreach(from, &s->speaker->peers) {
		bool passes = peer_is_external(s->peer) ?
				      to->propagate :
				      to->reflector_client || from->config->reflector_client ||
					      peer_is_external(from);
		bool awaited = !from->session || !from->session->open.restarting;

		if (from != s->peer && passes && awaited && !from->has_spoken)
			return false;
	}
	return true;
}

static void send_end_of_rib(struct session *s)
{
	for_each_family(f, s->owes_end_of_rib) {
		struct writer w = session_writer(s);

		withdraw_encode(&w, f, NULL);
		session_send(s, &w);
	}
	s->owes_end_of_rib = 0;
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
	const struct export_terms terms = { s->peer->source, s->families, s->open.llgr_families,
					    s->open.ipv6_next_hop, &s->peer->stats.log };

	export_init(&s->export, &s->speaker->rib, &s->speaker->own, &terms);
	export_scan(&s->export, 0);
	s->owes_end_of_rib = s->families;
}

bool send_step(struct session *s)
{
	int sent = 0;

	if (export_scan_step(&s->export))
		return true;
	for (; sent < SEND_STEP && session_has_room(s) && export_pending(&s->export); sent++)
		send_next(s);
	if (!sent && !export_pending(&s->export) && s->owes_end_of_rib && may_end(s))
		send_end_of_rib(s);
	return sent;
}
