/*
 * S-BFD packets (RFC 5880, RFC 7880, RFC 7881), and the initiator's view of a
 * path. No sockets, no clock.
 */
#ifndef SRPM_SBFD_PACKET_H
#define SRPM_SBFD_PACKET_H

#include "policy/monitor.h"
#include "util/wire.h"

#define SBFD_PORT 7784
#define BFD_SIZE 24
#define NETWORK_CONTROL 0xc0
#define SBFD_MIN_INTERVAL_US 10000

enum bfd_state {
	BFD_ADMIN_DOWN,
	BFD_DOWN,
	BFD_INIT,
	BFD_UP
};

struct bfd {
	uint8_t state, multiplier;
	bool poll, final, demand;
	uint32_t mine, yours;
	uint32_t tx_us, rx_us;
};

struct udp_ends {
	struct addr source, destination;
	uint16_t source_port, destination_port;
};

/* False for a packet that RFC 5880 section 6.8.6 discards. */
bool bfd_decode(struct reader r, struct bfd *bfd);
void bfd_encode(struct writer *w, const struct bfd *bfd);
/* The reflector's answer; false if the probe deserves none. */
bool bfd_reflect(const struct bfd *probe, const uint32_t *discriminators, size_t count,
		 struct bfd *reply);

/* A whole IP packet with the BFD packet in UDP, and back. */
void datagram_encode(struct writer *w, const struct udp_ends *ends, uint8_t ttl,
		     const struct bfd *bfd);
bool datagram_decode(struct reader r, struct udp_ends *ends, struct reader *payload);

/* Times are in milliseconds. */
struct detector {
	uint32_t interval, multiplier, hold_down;
	uint32_t slowest; /* the interval that the reflector asks for */
	enum liveness liveness;
	uint32_t unanswered;
	bool owes_final; /* the reflector has set Poll (section 7.5) */
	unsigned int flaps;
	uint64_t since;		  /* of the present liveness */
	uint64_t answering_since; /* 0 while there are no replies */
};

/* Called before each probe. Gives the time until the next. */
uint32_t detector_sending(struct detector *d, uint64_t now);
void detector_reply(struct detector *d, const struct bfd *reply, uint64_t now);

#endif
