/* What the files of the speaker share. */
#ifndef SRPM_BGP_PRIVATE_H
#define SRPM_BGP_PRIVATE_H

#include <errno.h>

#include "bgp/session/speaker.h"

#define STEP_US 2000

/* socket.c */
/* The SYN is signed with the TCP-AO key at `first_key`, if there are any. */
int socket_connect(const struct neighbor_config *neighbor, size_t first_key);
/* For an accepted connection. -EPERM if it fails TTL security, and -ENOKEY without its keys. */
int socket_admit(int fd, const struct neighbor_config *neighbor);
/* Moves them from one neighbor's password and TCP-AO keys to another's. Either may be NULL. */
void listeners_set_keys(struct speaker *speaker, const struct neighbor_config *old,
			const struct neighbor_config *new);
struct ao_socket ao_socket_of(int fd, const struct addr *neighbor, bool listens);
void listeners_close(struct speaker *speaker);

/* session.c */
struct session *session_new(struct peer *peer, int fd, bool outgoing);
/* Gives it the configured TCP-AO keys, or ends it. */
void session_use_keys(struct session *session, const struct ao_keys *wanted);
/* Sends the notification, if there is one, and lets go of the session. */
void session_close(struct session *session, const struct notification *n);
/* Takes in whole messages until then. True if it goes on, and may have more. */
bool session_receive(struct session *session, uint64_t until_us);
void session_free(struct session *session);
/* A writer for a message of the largest size that the neighbor takes. */
struct writer session_writer(struct session *session);
void session_send(struct session *session, const struct writer *message);
bool session_has_room(const struct session *session);

/* keys.c */
/* Brings a session's keys in line with the configuration. That may end it. */
void keys_roll(struct session *session);
void keys_watch(void *session);

/* peer.c */
struct peer *peer_new(struct speaker *speaker, const struct neighbor_config *config, uint16_t slot);
void peer_free(struct peer *peer, const struct notification *n);
void peer_accept(struct peer *peer, int fd);
void peer_describe_open(const struct peer *peer, struct bgp_open *open);
/* Each of these gives -EPROTO, with *n set, if the session must end. */
int peer_received_open(struct peer *peer, struct session *session, struct notification *n);
/* Or -EINPROGRESS if its time has run out, and it needs the same message again. */
int peer_received_update(struct peer *peer, struct reader whole, struct notification *n);
void peer_established(struct peer *peer, struct session *session);

/* How a session ends, which decides whether its routes may stay as stale. */
enum ending {
	END_HARD,
	END_NOTIFIED,  /* only under RFC 8538 */
	END_SILENT,    /* likewise, but candidate paths in any case */
	END_LOST,      /* the connection failed */
	END_COLLISION, /* another connection was preferred, which is no restart */
};

/* Ends one session. `n` is sent if given. */
void peer_end_session(struct peer *peer, struct session *session, const struct notification *n,
		      const char *why, enum ending how);
void peer_reset(struct peer *peer, const struct notification *n, enum ending how);
void peer_start(struct peer *peer);

#define peer_debug(peer, format, ...)                                                              \
	(log_follows(&(peer)->address.addr, 0) ?                                                   \
		 log_debug("neighbor %s: " format, scoped_text(&(peer)->address).s,                \
			   ##__VA_ARGS__) :                                                        \
		 (void)0)

static inline bool peer_is_external(const struct peer *peer)
{
	return peer->config->remote_as != peer->speaker->self.as;
}

/* restart.c */
void restart_init(struct peer *peer);
/* Takes over the source of the peer's session, and keeps those of its routes that may stay. */
void restart_begin(struct peer *peer, enum ending how);
void restart_configure(struct peer *peer);
void restart_resume(struct peer *peer, const struct bgp_open *open);
void restart_flush(struct peer *peer, unsigned int set);

/* refresh.c */
void refresh_init(struct peer *peer);
void refresh_send(struct session *session, unsigned int set, enum refresh_subtype subtype);
int refresh_receive(struct peer *peer, struct reader whole, struct notification *n);
/* Ends the refreshes under way, and gives their families. */
unsigned int refresh_abort(struct peer *peer);
/* Gets back the routes that were over a limit, once there is room. */
void refresh_readmit(struct peer *peer);

/* maintenance.c */
/* Keeps and logs the words of a NOTIFICATION. False if it has none. */
bool peer_note_message(struct peer *peer, struct reader body);

/* malformed.c */
void malformed_log(struct peer *peer, struct reader whole, const struct update *update,
		   const char *reason);

/* send.c */
void send_begin(struct session *session);
/* One bounded step. False if there is nothing to do. */
bool send_step(struct session *session);

/* unread.c */
void unread_init(struct speaker *speaker);
/* For a session that has new input. It may have ended when this returns. */
void unread_add(struct session *session);

#endif
