/* What an operator does to a neighbor by hand, and the messages that go with that (RFC 9003). */
#include "bgp/session/private.h"

/* Neither end keeps the other's routes. */
static void cease(struct peer *peer, enum bgp_error error, const char *why, const char *text)
{
	uint8_t data[1 + MAX_SHUTDOWN_MESSAGE];
	struct writer w = writer_of(data, sizeof(data));
	char *safe = text_escape(text, strlen(text));
	struct notification n;

	notification_set(&n, error, "%s%s%s", why, *text ? ": " : "", safe);
	free(safe);
	write_u8(&w, strlen(text));
	write_bytes(&w, text, strlen(text));
	n.quoted = reader_of(data, *text ? w.len : 0);
	peer_reset(peer, &n, END_HARD);
}

void peer_set_shutdown(struct peer *peer, const struct shutdown *shutdown)
{
	bool changes = shutdown->on != peer->shutdown.on, was_up = peer->session;

	peer->shutdown = *shutdown;
	peer->overridden = memcmp(shutdown, &peer->config->shutdown, sizeof(*shutdown)) != 0;
	if (!changes)
		return;
	log_info("neighbor %s: %s", scoped_text(&peer->address).s,
		 shutdown->on ? "shut down" : "enabled");
	peer->attempt_error = (struct message){ "" };
	if (shutdown->on) {
		/* A restart does not wait for it. */
		peer->has_spoken = true;
		peer->awaited = 0;
		cease(peer, ERR_SHUTDOWN, "we shut it down", shutdown->message);
	} else {
		peer_start(peer);
	}
	if (!was_up)
		peer->changed_at = now_ms();
}

void peer_clear(struct peer *peer, const char *text)
{
	cease(peer, ERR_RESET, "we cleared it", text);
	peer_start(peer);
}

void peer_refresh(struct peer *peer)
{
	struct session *session = peer->session;

	if (session->open.route_refresh)
		refresh_send(session, session->families & ~peer->source->dead, REFRESH_REQUEST);
	session->owes_refresh = session->families;
}

unsigned int peer_purge_stale(struct peer *peer)
{
	unsigned int set = refresh_abort(peer);

	vec_foreach(lost, &peer->lost)
		set |= lost->source->stale & lost->source->families;
	restart_flush(peer, ALL_FAMILIES);
	return set;
}

bool peer_note_message(struct peer *peer, struct reader body)
{
	struct reader words = notification_words(body);
	char *safe;

	if (!words.left)
		return false;
	safe = text_escape(words.at, words.left);
	if (log_allowed(&peer->stats.log))
		log_warning("neighbor %s: it says%s: %s", scoped_text(&peer->address).s,
			    text_is_utf8(words.at, words.left) ? "" : ", in invalid UTF-8", safe);
	free(safe);
	peer->their_message.len = words.left;
	read_bytes(&words, peer->their_message.octets, words.left);
	return true;
}
