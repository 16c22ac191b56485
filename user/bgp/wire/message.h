/* BGP framing, and the messages other than UPDATE. */
#ifndef SRPM_BGP_MESSAGE_H
#define SRPM_BGP_MESSAGE_H

#include "bgp/wire/nlri.h"

#define BGP_MARKER_SIZE 16
#define BGP_HEADER_SIZE 19
#define BGP_MAX_SIZE 4096
#define BGP_MAX_EXTENDED_SIZE 65535 /* RFC 8654 */
#define AS_TRANS 23456

enum message_type {
	BGP_OPEN = 1,
	BGP_UPDATE,
	BGP_NOTIFICATION,
	BGP_KEEPALIVE,
	BGP_ROUTE_REFRESH
};

/* The error code in the high octet and the subcode in the low one. */
enum bgp_error {
	ERR_NOT_SYNCHRONIZED = 0x0101,
	ERR_BAD_LENGTH = 0x0102,
	ERR_BAD_TYPE = 0x0103,
	ERR_OPEN = 0x0200,
	ERR_BAD_VERSION = 0x0201,
	ERR_BAD_PEER_AS = 0x0202,
	ERR_BAD_IDENTIFIER = 0x0203,
	ERR_BAD_PARAMETER = 0x0204,
	ERR_BAD_HOLD_TIME = 0x0206,
	ERR_ATTRIBUTE_LIST = 0x0301,
	ERR_UNKNOWN_WELL_KNOWN = 0x0302,
	ERR_OPTIONAL_ATTRIBUTE = 0x0309,
	ERR_NETWORK_FIELD = 0x030a,
	ERR_HOLD_TIMER = 0x0400,
	ERR_FSM = 0x0500,
	ERR_SHUTDOWN = 0x0602,
	ERR_DECONFIGURED = 0x0603,
	ERR_RESET = 0x0604,
	ERR_RECONFIGURED = 0x0606,
	ERR_COLLISION = 0x0607,
	ERR_HARD_RESET = 0x0609,      /* RFC 8538 */
	ERR_REFRESH_LENGTH = 0x0701,  /* RFC 7313 */
	ERR_SEND_HOLD_TIMER = 0x0800, /* RFC 9687 */
};

/* A reason to end a session. */
struct notification {
	uint16_t error; /* 0 if there is none */
	bool hard;	/* to be sent within a Hard Reset */
	uint8_t data_len;
	uint8_t data[6];
	struct reader quoted; /* more data, from the message at fault */
	struct message detail;
};

struct bgp_open {
	uint32_t as, id;
	uint16_t hold_time;
	bool as4, route_refresh, enhanced_refresh, extended_message;
	unsigned int families;
	unsigned int ipv6_next_hop;	       /* families, RFC 8950 */
	unsigned int sends_paths, takes_paths; /* families, RFC 7911 */
	/* RFC 4724 and RFC 9494; the sets are of families. */
	bool graceful_restart, restarting, long_lived;
	bool graceful_notification; /* RFC 8538 */
	uint16_t restart_time;
	unsigned int restart_families, forwarding_kept;
	unsigned int llgr_families, llgr_forwarding_kept;
	uint32_t llgr_time[FAMILY_COUNT];
};

/* Always returns -EPROTO. */
int notification_set(struct notification *n, uint16_t error, const char *format, ...)
	PRINTF_LIKE(3);
const char *bgp_error_name(uint16_t error);

/* Checks a header, and returns the length of the whole message or -EPROTO. */
int message_check_header(struct reader header, uint8_t *type, struct notification *n);
static inline struct reader message_body(struct reader whole)
{
	read_skip(&whole, BGP_HEADER_SIZE);
	return whole;
}

/* The message must begin at the start of the writer. */
void message_begin(struct writer *w, enum message_type type);
void message_end(struct writer *w);

int open_decode(struct reader body, struct bgp_open *open, struct notification *n);
void open_encode(struct writer *w, const struct bgp_open *open);
void notification_encode(struct writer *w, const struct notification *n);
/* The peer's own words in a shutdown or reset (RFC 9003), as they came; empty if it sent none. */
struct reader notification_words(struct reader body);
/* The error's name, with the peer's own words if it sent any (RFC 9003), escaped. */
struct message notification_describe(struct reader body);

/* RFC 7313 section 3.2. */
enum refresh_subtype {
	REFRESH_REQUEST,
	REFRESH_BEGIN,
	REFRESH_END
};

struct refresh {
	int family; /* -1 for one that we do not speak */
	uint8_t subtype;
};

void refresh_encode(struct writer *w, enum family family, enum refresh_subtype subtype);
/* Takes the whole message. `enhanced` says whether the sender has offered RFC 7313. */
int refresh_decode(struct reader message, bool enhanced, struct refresh *refresh,
		   struct notification *n);

#endif
