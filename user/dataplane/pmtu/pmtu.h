/*
 * Path MTU discovery for segment lists (RFC 2473 sections 7 and 8, RFC 8754 section
 * 5.4): what routers in the core report, what we remember of it, and what we tell
 * the packet's sender.
 */
#ifndef SRPM_DATAPLANE_PMTU_PMTU_H
#define SRPM_DATAPLANE_PMTU_PMTU_H

#include "addr.h"
#include "bounds.h"
#include "util/observe.h"
#include "util/tree.h"
#include "util/wire.h"

#define MIN_IPV4_MTU 68
#define MIN_IPV6_MTU 1280

/* The SIDs of a packet, first first. Unused ones are zero, so memcmp() compares it. */
struct sid_list {
	uint8_t count;
	uint8_t sids[SRPM_MAX_SEGMENTS + 1][16];
};

/* An SRv6 packet, as a Packet Too Big quotes it. */
struct quote {
	uint32_t mtu;	/* what the router allows */
	uint32_t outer; /* the octets that came before the payload there */
	struct addr source, destination;
	struct reader srh;	      /* its segments, last first; empty if it had none */
	uint8_t segments_left;	      /* likewise */
	long label;		      /* the first beneath the SRH, or -1 */
	struct reader inner;	      /* as much of the IP packet inside as there is */
	struct addr sender, receiver; /* of that packet; family 0 if there is none */
	uint32_t inner_size;
	bool may_fragment, is_error;
};

/* False unless the ICMPv6 message is a plausible Packet Too Big for a tunnel packet. */
bool quote_read(struct reader message, struct quote *quote);
/* The same for the tunnel packet within, as under a repair path. */
bool quote_descend(struct quote *quote);
/* For an IPv6 packet that was never encapsulated. */
struct quote quote_bare(struct reader packet, uint32_t mtu);
/* True if a packet that left with these SIDs may have looked so further on. */
bool quote_matches(const struct quote *quote, const struct sid_list *list);

struct learned_mtu {
	struct tree_node node;
	struct sid_list key;
	uint16_t mtu;	    /* of the outer packet */
	bool must_fragment; /* an IPv4 packet without DF was too large */
	uint64_t until;
	struct subject expired;
};

struct pmtu {
	struct tree learned;
	int icmpv6, icmpv4, oversize; /* -1 if they could not be opened */
	uint8_t message[MIN_IPV6_MTU];
};

/* Needs CAP_NET_RAW. Even if it fails, the rest may be called. */
int pmtu_open(struct pmtu *pmtu, bool enabled);
void pmtu_close(struct pmtu *pmtu);
/* The next ICMPv6 message, valid until the one after. False if none waits. */
bool pmtu_receive(struct pmtu *pmtu, struct reader *message);
/* The next frame of SRPM_OVERSIZE_TYPE, likewise, and the link that it is from. */
bool pmtu_receive_oversize(struct pmtu *pmtu, struct reader *frame, uint32_t *ifindex);
/* Sends Packet Too Big or Fragmentation Needed, where the packet allows and needs that. */
void pmtu_tell_sender(const struct pmtu *pmtu, const struct quote *quote, uint32_t vrf);

struct learned_mtu *pmtu_find(const struct pmtu *pmtu, const struct sid_list *list);
/* True if that is news. */
bool pmtu_learn(struct pmtu *pmtu, const struct sid_list *list, uint16_t mtu, bool must_fragment);
void pmtu_expire(struct pmtu *pmtu);

#endif
