/* The BGP speaker: listeners, neighbors and their sessions, around one RIB. */
#ifndef SRPM_BGP_SPEAKER_H
#define SRPM_BGP_SPEAKER_H

#include "bgp/rib/export.h"
#include "bgp/rib/import.h"
#include "bgp/session/tcp_ao.h"
#include "util/timer.h"

enum session_state {
	STATE_ACTIVE,
	STATE_CONNECT,
	STATE_OPEN_SENT,
	STATE_OPEN_CONFIRM,
	STATE_ESTABLISHED,
	STATE_CLOSING,
};

/* One TCP connection. */
struct session {
	struct speaker *speaker;
	struct peer *peer; /* NULL while closing */
	LIST_ENTRY(session) closing;
	int fd;
	bool outgoing;
	bool had_words; /* the neighbor has ended it with a message */
	bool contender; /* it would have won the collision with the established session */
	enum session_state state;
	struct timer reader, hold, keepalive, send_hold, key_watch;
	struct event *writer;
	struct evbuffer *output;
	struct addr local_address;
	struct ao_keys ao_keys; /* those that its socket has */
	uint64_t key_aside_until;
	bool keys_are_due;	     /* to be brought in line with the configuration */
	struct bgp_open open, offer; /* the neighbor's, and ours */
	unsigned int families;
	uint16_t hold_time;
	struct export export;
	unsigned int owes_end_of_rib, owes_refresh, refreshing; /* families */
	struct work unread;		 /* while `input` may hold whole messages */
	struct import_progress progress; /* of the first of them */
	uint64_t read_until_us;
	size_t input_len;
	uint8_t *input;
};

/* Routes kept from a session that was lost (RFC 4724, RFC 9494). */
struct lost_session {
	struct rib_source *source;
	uint64_t restart_until;			/* for the neighbor to be back */
	uint64_t stale_until;			/* for its End-of-RIB; 0 until it has been back */
	uint32_t long_lived_time[FAMILY_COUNT]; /* seconds */
};

struct peer {
	struct tree_node node;
	struct scoped_addr address;
	struct speaker *speaker;
	const struct neighbor_config *config;
	uint16_t slot;
	struct session *session;    /* the established one */
	struct session *opening[2]; /* incoming, outgoing */
	struct rib_source *source;
	VEC(struct lost_session) lost;
	uint64_t long_lived_until[FAMILY_COUNT]; /* 0 unless that timer has been started */
	uint64_t refresh_until[FAMILY_COUNT];	 /* for the end of a refresh under way */
	struct timer retry, stale_timer, refresh_timer;
	uint64_t asked_again_at;
	uint32_t retry_ms;
	unsigned int end_of_rib; /* families, in this session */
	unsigned int awaited;	 /* families for which our restart defers to it */
	bool has_heard_all;	 /* we have sent it every End-of-RIB since we started */
	bool has_spoken;	 /* it has completed its first feed since we started */
	bool unprotected;	 /* the listeners could not be given its keys */
	bool overridden;	 /* a command, not the file, has had the last word on `shutdown` */
	struct shutdown shutdown;
	unsigned int failed_attempts; /* each begins with another TCP-AO key */
	uint64_t changed_at, fell_at;
	struct message last_error;
	struct message fall_reason;   /* why the last established session ended */
	struct message attempt_error; /* why the last connection since then came to nothing */
	struct {
		uint8_t len, octets[MAX_SHUTDOWN_MESSAGE];
	} their_message; /* RFC 9003 */
	struct import_stats stats;
	struct log_limit dumps; /* of malformed messages */
	uint64_t n_established, updates_in, updates_out;
	uint64_t cleared_in, cleared_out; /* those two, when the counters were last cleared */
};

struct listener {
	struct speaker *speaker;
	int fd;
	struct timer reader, pause;
};

struct speaker_hooks {
	void (*route_changed)(const struct rib_change *change, void *arg);
	void (*peer_changed)(const struct peer *peer, void *arg);
	/* All its routes of these families have gone or are demoted, as a walk will report. */
	void (*peer_fading)(uint16_t slot, unsigned int families, void *arg);
	/* There may be work for speaker_step() or for the later stages. */
	void (*wake)(void *arg);
	void *arg;
};

struct speaker {
	struct event_base *base;
	struct speaker_hooks hooks;
	const struct config *config;
	struct identity self;
	struct rib rib;
	own_routes own;
	struct origin_change own_change;
	struct tree peers;
	VEC(struct listener *) listeners;
	LIST_HEAD(, session) closing;
	size_t n_closing;
	struct queue unread; /* of sessions */
	struct timer reading;
	uint64_t read_us;		 /* in this turn */
	struct scoped_addr next_to_send; /* the neighbor at which the last step ran out of time */
	discarded_exports discarded;
	uint16_t last_slot;
	bool restarting; /* we have not yet heard from every neighbor, nor given up waiting */
	bool reports_are_behind; /* the RIB lacks the state of some of our policies */
	struct log_limit strangers;
	uint8_t message[BGP_MAX_EXTENDED_SIZE]; /* for the one being written */
};

void speaker_init(struct speaker *speaker, struct event_base *base,
		  const struct speaker_hooks *hooks);
/* With graceful restart configured, neighbors get no NOTIFICATION and so keep our routes. */
void speaker_hang_up(struct speaker *speaker);
void speaker_free(struct speaker *speaker);
/* The only part of a configuration that can fail. If it does, the old listeners remain. */
int speaker_listen(struct speaker *speaker, const struct config *config, struct message *error);
/* Takes over `own`. Resets only the sessions whose settings need it. */
void speaker_configure(struct speaker *speaker, const struct config *config, own_routes *own);
/* Brings one of our routes into the RIB. Nothing may be sent until this gives false. */
bool speaker_configure_step(struct speaker *speaker);
/* What speaker_configure() would do to a neighbor. */
struct session_effect {
	enum {
		SESSION_KEPT,
		SESSION_REFRESHED,
		SESSION_REKEYED,
		SESSION_RESET,
		SESSION_CLOSED,
		SESSION_STARTED
	} action;
	const char *reason;
};

/* Either the peer or its new configuration may be NULL. */
struct session_effect speaker_foresee(const struct peer *peer, const struct config *config,
				      const struct neighbor_config *new);
/* One bounded step of sweeping and sending. False if there is nothing to do. */
bool speaker_step(struct speaker *speaker);
/* What it has received or lost, and not yet passed on. */
size_t speaker_pending(const struct speaker *speaker);
/* True once every neighbor has sent End-of-RIB for all its families. */
bool speaker_has_heard_all(const struct speaker *speaker);

/* True if the neighbor's routes would outlast the connection. */
bool session_keeps_routes(const struct session *session);

/* RFC 8538: both have offered to keep routes through a NOTIFICATION. */
static inline bool session_has_graceful_notification(const struct session *session)
{
	return session->open.graceful_notification && session->offer.graceful_notification;
}

/* Maintenance. A message may be empty. */
void peer_set_shutdown(struct peer *peer, const struct shutdown *shutdown);
void peer_clear(struct peer *peer, const char *message);
/* Of an established session: sends our routes again, and asks for theirs if it can. */
void peer_refresh(struct peer *peer);
/* Gives the families that had stale routes. */
unsigned int peer_purge_stale(struct peer *peer);

/* On the session, or else on the listeners. */
struct ao_key_state peer_key_state(const struct peer *peer, const struct ao_key *key);
const char *peer_state_name(const struct peer *peer);
/* Its routes, stale ones included. */
size_t peer_tally(const struct peer *peer, enum tally tally);

#endif
