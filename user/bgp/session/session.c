/*
 * One connection: framing, the state machine from OpenSent on, and its timers (RFC
 * 4271 section 8).
 */
#include <event2/buffer.h>
#include <unistd.h>

#include "bgp/session/private.h"

#define INPUT_SIZE (BGP_MAX_EXTENDED_SIZE + 1)
#define OUTPUT_LOW_WATER 65536
#define OPEN_WAIT_MS 30000
#define LINGER_MS 1000
#define MAX_CLOSING 64

static void lose(struct session *s, const char *why)
{
	if (s->peer)
		peer_end_session(s->peer, s, NULL, why, END_LOST);
	else
		session_free(s);
}

static void end_with(struct session *s, const struct notification *n, enum ending how)
{
	peer_end_session(s->peer, s, n,
			 message("sent NOTIFICATION %s (%u/%u): %s", bgp_error_name(n->error),
				 n->error >> 8, n->error & 0xff, n->detail.s)
				 .s,
			 how);
}

static void await_writable(struct session *s)
{
	if (event_add(s->writer, NULL))
		must_have(NULL);
}

struct writer session_writer(struct session *s)
{
	return writer_of(s->speaker->message,
			 s->open.extended_message ? BGP_MAX_EXTENDED_SIZE : BGP_MAX_SIZE);
}

static void debug_message(const struct session *s, const char *verb, struct reader whole)
{
	static const char *const names[] = { NULL,	     "OPEN",	  "UPDATE",
					     "NOTIFICATION", "KEEPALIVE", "ROUTE-REFRESH" };

	if (s->peer)
		peer_debug(s->peer, "%s %s of %zu octets on the %s connection", verb,
			   names[whole.at[BGP_HEADER_SIZE - 1]], whole.left,
			   s->outgoing ? "outgoing" : "incoming");
}

void session_send(struct session *s, const struct writer *message)
{
	debug_message(s, "sending", reader_of(message->data, message->len));
	if (evbuffer_add(s->output, message->data, message->len))
		must_have(NULL);
	if (s->peer && s->peer->config->send_hold_time)
		timer_ensure(&s->send_hold, 1000ULL * s->peer->config->send_hold_time);
	await_writable(s);
}

bool session_has_room(const struct session *s)
{
	return evbuffer_get_length(s->output) < OUTPUT_LOW_WATER;
}

static void send_keepalive(void *arg)
{
	struct session *s = arg;
	struct writer w = session_writer(s);

	message_begin(&w, BGP_KEEPALIVE);
	message_end(&w);
	if (session_has_room(s))
		session_send(s, &w);
	if (s->hold_time)
		timer_start(&s->keepalive, 1000ULL * s->hold_time / 3);
}

/* Any segment tells the neighbor which key we ask for. */
void session_use_keys(struct session *s, const struct ao_keys *wanted)
{
	struct ao_socket sock = ao_socket_of(s->fd, &s->peer->address.addr, false);
	int err = ao_can_roll(&s->ao_keys, wanted) ? ao_roll(&sock, &s->ao_keys, wanted) : -EEXIST;
	struct notification n;

	s->ao_keys = *wanted;
	if (!err) {
		send_keepalive(s);
		return;
	}
	notification_set(&n, ERR_RECONFIGURED, "its TCP-AO keys cannot be changed: %s",
			 strerror(-err));
	end_with(s, &n, END_NOTIFIED);
}

static void send_open(struct session *s)
{
	struct sockaddr_storage local = { 0 };
	struct writer w = session_writer(s);
	socklen_t len = sizeof(local);

	if (!getsockname(s->fd, (struct sockaddr *)&local, &len))
		s->local_address = addr_from_socket(&local);
	peer_describe_open(s->peer, &s->offer);
	open_encode(&w, &s->offer);
	session_send(s, &w);
	s->state = STATE_OPEN_SENT;
	timer_start(&s->hold, OPEN_WAIT_MS);
	timer_resume_reader(&s->reader);
}

static int flush(struct session *s)
{
	size_t before = evbuffer_get_length(s->output);

	if (before && evbuffer_write(s->output, s->fd) < 0 && errno != EAGAIN && errno != EINTR)
		return -errno;
	if (evbuffer_get_length(s->output) < before)
		timer_stop(&s->send_hold);
	if (!evbuffer_get_length(s->output)) {
		if (s->state == STATE_CLOSING)
			shutdown(s->fd, SHUT_WR);
		return 0;
	}
	if (s->peer && s->peer->config->send_hold_time)
		timer_ensure(&s->send_hold, 1000ULL * s->peer->config->send_hold_time);
	await_writable(s);
	return 0;
}

static void writable(evutil_socket_t fd, short what, void *arg)
{
	struct session *s = arg;
	socklen_t len = sizeof(int);
	int err = 0;

	if (s->state != STATE_CONNECT)
		err = -flush(s);
	else if (getsockopt(fd, SOL_SOCKET, SO_ERROR, &err, &len))
		err = errno;
	if (err)
		lose(s, strerror(err));
	else if (s->state == STATE_CONNECT)
		send_open(s);
	else if (s->state == STATE_ESTABLISHED)
		s->speaker->hooks.wake(s->speaker->hooks.arg);
}

static int receive_open(struct session *s, struct reader body, struct notification *n)
{
	if (open_decode(body, &s->open, n) || peer_received_open(s->peer, s, n))
		return -EPROTO;
	s->hold_time = MIN(s->open.hold_time, s->peer->config->hold_time);
	s->state = STATE_OPEN_CONFIRM;
	send_keepalive(s);
	return 0;
}

static int receive(struct session *s, uint8_t type, struct reader whole, struct notification *n)
{
	if (s->state == STATE_OPEN_SENT && type == BGP_OPEN)
		return receive_open(s, message_body(whole), n);
	if (s->state == STATE_OPEN_CONFIRM && type == BGP_KEEPALIVE) {
		s->state = STATE_ESTABLISHED;
		peer_established(s->peer, s);
		return 0;
	}
	/* The subcodes of RFC 6608 follow the order of the states. */
	if (s->state != STATE_ESTABLISHED || type == BGP_OPEN)
		return notification_set(n, ERR_FSM + 1 + s->state - STATE_OPEN_SENT,
					"unexpected message of type %u", type);
	if (type == BGP_UPDATE)
		return peer_received_update(s->peer, whole, n);
	return type == BGP_ROUTE_REFRESH ? refresh_receive(s->peer, whole, n) : 0;
}

static void restart_hold(struct session *s)
{
	if (s->hold_time)
		timer_start(&s->hold, 1000ULL * s->hold_time);
	else if (s->state == STATE_ESTABLISHED)
		timer_stop(&s->hold);
}

static void receive_notification(struct session *s, struct reader body)
{
	struct message why = message("received NOTIFICATION %s", notification_describe(body).s);
	uint16_t error;

	s->had_words = peer_note_message(s->peer, body);
	error = read_u16(&body);
	peer_end_session(s->peer, s, NULL, why.s,
			 error == ERR_COLLISION	 ? END_COLLISION :
			 error == ERR_HARD_RESET ? END_HARD :
						   END_NOTIFIED);
}

static bool is_out_of_time(const struct import_progress *progress)
{
	return now_us() >= container_of(progress, struct session, progress)->read_until_us;
}

bool session_receive(struct session *s, uint64_t until_us)
{
	struct reader r = reader_of(s->input, s->input_len);
	struct notification n;
	bool in_time = true;

	s->read_until_us = until_us;
	for (; in_time && r.left >= BGP_HEADER_SIZE; in_time = now_us() < until_us) {
		uint8_t type;
		int len = message_check_header(r, &type, &n), err;
		struct reader whole = reader_of(r.at, MAX(len, 0));

		if (whole.left > r.left)
			break;
		if (len > 0 && !s->progress.taken)
			debug_message(s, "received", whole);
		if (len > 0 && type == BGP_NOTIFICATION) {
			receive_notification(s, message_body(whole));
			return false;
		}
		err = len < 0 ? -EPROTO : receive(s, type, whole, &n);
		if (err && err != -EINPROGRESS) {
			end_with(s, &n, END_NOTIFIED);
			return false;
		}
		if (!err)
			read_view(&r, len);
	}
	/* Only a whole message shows that the neighbor is alive. */
	if (r.left != s->input_len)
		restart_hold(s);
	memmove(s->input, s->input + s->input_len - r.left, r.left);
	s->input_len = r.left;
	return !in_time;
}

static void readable(void *arg)
{
	struct session *s = arg;
	ssize_t len;

	if (s->unread.queue)
		return;
	len = recv(s->fd, s->input + s->input_len, INPUT_SIZE - s->input_len, 0);
	if (len < 0 && (errno == EAGAIN || errno == EINTR))
		return;
	if (len <= 0) {
		lose(s, len ? strerror(errno) : "the neighbor closed the connection");
	} else if (s->peer) {
		s->input_len += len;
		unread_add(s);
	}
}

static void hold_expired(void *arg)
{
	struct session *s = arg;
	struct notification n;

	if (s->state == STATE_CONNECT || s->state == STATE_CLOSING) {
		lose(s,
		     s->ao_keys.count ?
			     "the connection timed out, as it also does if the neighbor has no TCP-AO key like ours" :
			     "the connection timed out");
		return;
	}
	/* It may have spoken, and we have not yet listened. */
	if (s->unread.queue) {
		timer_start(&s->hold, 0);
		return;
	}
	notification_set(&n, ERR_HOLD_TIMER, "nothing received in time");
	end_with(s, &n, END_SILENT);
}

static void send_hold_expired(void *arg)
{
	struct session *s = arg;
	struct notification n;

	notification_set(&n, ERR_SEND_HOLD_TIMER, "the neighbor has stopped reading");
	end_with(s, &n, END_SILENT);
}

struct session *session_new(struct peer *peer, int fd, bool outgoing)
{
	struct event_base *base = peer->speaker->base;
	struct session *s = xzalloc(sizeof(*s));

	s->speaker = peer->speaker;
	s->peer = peer;
	s->fd = fd;
	s->outgoing = outgoing;
	s->ao_keys = peer->config->ao_keys;
	s->keys_are_due = s->ao_keys.count > 1;
	s->progress.must_pause = is_out_of_time;
	s->input = must_have(malloc(INPUT_SIZE));
	s->output = must_have(evbuffer_new());
	s->writer = must_have(event_new(base, fd, EV_WRITE, writable, s));
	timer_init_reader(&s->reader, base, fd, readable, s);
	timer_init(&s->hold, base, hold_expired, s);
	timer_init(&s->keepalive, base, send_keepalive, s);
	timer_init(&s->send_hold, base, send_hold_expired, s);
	timer_init(&s->key_watch, base, keys_watch, s);
	if (!outgoing) {
		send_open(s);
		return s;
	}
	s->state = STATE_CONNECT;
	timer_stop(&s->reader);
	timer_start(&s->hold, 1000ULL * MAX(peer->config->connect_retry, 3));
	await_writable(s);
	return s;
}

void session_free(struct session *s)
{
	if (s->state == STATE_CLOSING) {
		LIST_REMOVE(s, closing);
		s->speaker->n_closing--;
	}
	queue_cancel(&s->unread);
	timer_free(&s->reader);
	timer_free(&s->hold);
	timer_free(&s->keepalive);
	timer_free(&s->send_hold);
	timer_free(&s->key_watch);
	event_free(s->writer);
	evbuffer_free(s->output);
	export_end(&s->export, &s->speaker->discarded);
	close(s->fd);
	free(s->input);
	explicit_bzero(&s->ao_keys, sizeof(s->ao_keys));
	free(s);
}

/* Closing with unread input sends a reset, which could overtake the notification. So we linger. */
void session_close(struct session *s, const struct notification *n)
{
	struct writer w = session_writer(s);

	s->peer = NULL;
	if (!n || s->state == STATE_CONNECT) {
		session_free(s);
		return;
	}
	notification_encode(&w, n);
	session_send(s, &w);
	s->state = STATE_CLOSING;
	s->input_len = 0;
	queue_cancel(&s->unread);
	LIST_INSERT_HEAD(&s->speaker->closing, s, closing);
	s->speaker->n_closing++;
	timer_stop(&s->keepalive);
	timer_stop(&s->send_hold);
	timer_stop(&s->key_watch);
	timer_start(&s->hold, LINGER_MS);
	if (flush(s) || s->speaker->n_closing > MAX_CLOSING)
		session_free(s);
}
