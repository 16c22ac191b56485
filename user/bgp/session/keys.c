/*
 * The TCP-AO keys of an established session. A kernel changes to the key that the other end asks
 * for, whether or not their secrets agree. So a new key that only ever fails is taken off the
 * connection for a while, which brings both ends back to the old one.
 */
#include "bgp/session/private.h"

#define WATCH_MS 500
#define SET_ASIDE_MS 60000

struct ao_key_state peer_key_state(const struct peer *peer, const struct ao_key *key)
{
	struct ao_key_state state = { 0 };
	struct ao_socket s;

	if (peer->session) {
		s = ao_socket_of(peer->session->fd, &peer->address.addr, false);
		state.set_aside = !ao_read(&s, key, &state) && !peer->session->keys_are_due;
		return state;
	}
	vec_foreach(listener, &peer->speaker->listeners) {
		s = ao_socket_of((*listener)->fd, &peer->address.addr, true);
		ao_read(&s, key, &state);
	}
	return state;
}

void keys_roll(struct session *s)
{
	s->keys_are_due = false;
	timer_start(&s->key_watch, WATCH_MS);
	session_use_keys(s, &s->peer->config->ao_keys);
}

static void set_aside(struct session *s, const struct ao_key *failing)
{
	struct ao_keys rest = { 0 };

	for (const struct ao_key *key = s->ao_keys.items; key < s->ao_keys.items + s->ao_keys.count;
	     key++)
		if (key != failing)
			rest.items[rest.count++] = *key;
	if (log_allowed(&s->peer->stats.log))
		log_warning(
			"neighbor %s: TCP-AO key %u/%u is set aside for a minute, since every segment with it has a wrong MAC; compare its secret, algorithm and options at both ends",
			scoped_text(&s->peer->address).s, failing->send_id, failing->receive_id);
	s->key_aside_until = now_ms() + SET_ASIDE_MS;
	session_use_keys(s, &rest);
	explicit_bzero(&rest, sizeof(rest));
}

void keys_watch(void *arg)
{
	struct session *s = arg;
	const struct ao_key *failing = NULL;
	bool one_works = false;

	if (s->peer->config->ao_keys.count < 2)
		return;
	timer_start(&s->key_watch, WATCH_MS);
	for (const struct ao_key *key = s->ao_keys.items; key < s->ao_keys.items + s->ao_keys.count;
	     key++) {
		struct ao_key_state state = peer_key_state(s->peer, key);

		one_works |= state.good > 0;
		failing = state.bad && !state.good ? key : failing;
	}
	if (failing && one_works)
		set_aside(s, failing);
	else if (!ao_keys_equal(&s->ao_keys, &s->peer->config->ao_keys) &&
		 now_ms() >= s->key_aside_until)
		keys_roll(s);
}
