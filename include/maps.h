/*
 * The layout of the BPF maps, shared by the agent and the programs.
 *
 *   srpm_ids -> srpm_fecs -> srpm_policies -> srpm_paths -> srpm_lists
 *                 | |              ^--------------'            |
 *                 | `--------> srpm_nhts <---------------------'
 *   srpm_services <'               `-> srpm_hopsets
 *
 * Ids, policies and NHT entries are slots: their first word is the index of a
 * record, and storing it is the only change that packets ever see. Records are
 * written before any slot names them, never change, and are reused only after
 * a grace period. Index 0 is nothing in every map.
 *
 * Any change here needs a new SRPM_LAYOUT, unless it gives unused octets a meaning
 * in which 0 says nothing. Three things hold in every layout,
 * so that agents of two versions can hand over: srpm_meta keeps its first
 * two fields, srpm_bsids keeps its form, and a program passes an id that it
 * does not know to the next filter while `beside` is set.
 */
#ifndef SRPM_MAPS_H
#define SRPM_MAPS_H

#include <linux/types.h>

#include "bounds.h"

#define SRPM_LAYOUT 3

/* A frame on srpm0 is addressed to 02:73 followed by the id. */
#define SRPM_MAC_0 0x02
#define SRPM_MAC_1 0x73
/*
 * An ingress classifier leaves the class in the low bits of skb->tc_index. One
 * taken from a label's TC counts only behind a Binding SID.
 */
#define SRPM_CLASS_TAG 0x7300
#define SRPM_LABEL_TAG 0x7308
/* On a packet that we have encapsulated and left to the stack. */
#define SRPM_STACK_TAG 0x7310
#define SRPM_NO_CLASS 0xff
#define SRPM_HOP_LIMIT 64
#define SRPM_PATH_MEMBERS 8
#define SRPM_LIST_SIDS 4

/* An allocated slot with nothing behind it names this record, which stays zero. */
#define SRPM_EMPTY 1
#define SRPM_FIRST_INDEX 2

#define SRPM_DROP_REASONS(X)                                                                       \
	X(unknown_id)                                                                              \
	X(malformed)                                                                               \
	X(class_drop)                                                                              \
	X(policy_invalid)                                                                          \
	X(no_route) X(no_neighbor) X(no_source) X(too_big) X(bad_srh) X(unsupported) X(encap_failed)

#define SRPM_DROP_FIELD(name) __u64 name;

struct srpm_drops {
	SRPM_DROP_REASONS(SRPM_DROP_FIELD)
};

struct srpm_counter {
	__u64 packets;
	__u64 bytes;
};

struct srpm_class_counters {
	struct srpm_counter classes[SRPM_CLASSES];
};

struct srpm_mark {
	__u32 value, mask, fc;
};

struct srpm_classifier {
	__u8 dscp[SRPM_DSCPS];
	__u32 n_marks;
	struct srpm_mark marks[SRPM_MAX_MARKS];
};

/* A set of numbers, which may also seem to hold others. */
#define SRPM_SET_BITS 1024
#define srpm_set_bit(number) ((__u32)((number)*0x9e3779b1U) >> 22)

struct srpm_set {
	__u8 bits[SRPM_SET_BITS / 8];
};

struct srpm_xdp_link {
	__u32 ifindex; /* 0 ends the list */
	__u8 mac[6];
	__u8 is_virtual; /* a sender on this machine may have left checksums to it */
	__u8 unused;
};

/* What the fast path and XDP must leave to the stack. */
struct srpm_shortcut {
	struct srpm_set closed[2];     /* interfaces, for IPv4 and for IPv6 */
	struct srpm_set own_addresses; /* IPv4, which no arriving packet may have as its source */
	struct srpm_xdp_link xdp[SRPM_MAX_XDP_LINKS]; /* XDP is idle on any other */
};

struct srpm_meta {
	__u32 layout;
	__u8 tunnel_source[16]; /* what the agent set as the kernel's seg6 source, if it did */
	__u32 beside;		/* a program of another layout serves the ids that we do not know */
	__u32 seed;		/* of the flow hash, so that routers in a row do not choose alike */
	__u32 ifindex, peer_ifindex;
	__u32 classifier; /* which of the two is in force */
	__u8 peer_mac[6];
	__u8 kernel_upon_invalid; /* for the next agent: do all kernel routes fall back? */
	__u8 unused;
	struct srpm_classifier classifiers[2];
	/* Layout 1 ends here. */
	__u32 has_ports; /* some interface has a classifier of its own */
	struct srpm_shortcut shortcut;
};

/* An interface with its own classifier, or one that MPLS packets arrive on. */
struct srpm_port {
	__u8 dscp[SRPM_DSCPS];
	__u8 dot1p[8];
};

/*
 * The kernel would send a Packet Too Big for a VRF's route by the main table. So such a
 * route has no MTU, and the program passes an oversize packet to the agent instead: on the
 * peer, with this type, and with this header in place of the MAC addresses.
 */
#define SRPM_MTU_IS_OURS 0x10000 /* in an id's `mtu` */
#define SRPM_OVERSIZE_TYPE 0x88b5

struct srpm_oversize {
	__u32 zero;
	__u32 ifindex; /* that it came from, or that its socket is bound to */
	__u32 mtu;
};

struct srpm_id {
	__u32 fec;
	__u32 mtu;	/* of its routes, which bpf_fib_lookup() overlooks for IPv4; 0 for none */
	__u64 owner[2]; /* a digest of what the id stands for, by which the next agent knows it */
};

enum srpm_fec_flag {
	SRPM_FEC_REDUCED = 1,
	SRPM_FEC_SERVICE_SID = 2,
	SRPM_FEC_SERVICE_LABEL = 4,
	SRPM_FEC_SRV6_BSID = 8,
	SRPM_FEC_LABEL_BSID = 16,
	SRPM_FEC_BSID = SRPM_FEC_SRV6_BSID | SRPM_FEC_LABEL_BSID,
	SRPM_FEC_DROP = 32,
	SRPM_FEC_OWN_SERVICES = 64, /* each prefix has its SID or label in srpm_services */
};

struct srpm_service_key {
	__u32 bits; /* 64, and the length of the prefix */
	__u32 id, member;
	__u32 prefix[4];
};

struct srpm_service {
	__u32 value[4];	     /* a SID, or a label in host order */
	__u32 table, family; /* of the route; for the next agent */
};

/* What is done with the packets of one forwarding equivalence class. */
struct srpm_fec {
	__u16 flags;
	__u8 dropped_classes; /* those that `fail_closed` drops */
	__u8 others; /* with BGP multipath, the records after this one that share the flows */
	__u32 policy;
	__u32 fail_closed; /* a per-flow policy that is down, but whose drop classes still hold */
	union {
		__u32 list; /* instead of a policy, for liveness probes */
		__u32 next; /* if there are `others` */
	};
	__u32 igp; /* the NHT slot for packets that no list takes */
	union {
		__u32 service_label;
		/* In octets, if the SID may be packed into a list's container. */
		struct {
			__u8 block, end, unused[2];
		} service_shape;
	};
	union {
		__u32 service_sid[4];
		struct {
			__u32 id, member, unused[2];
		} services; /* its entries in srpm_services */
	};
};

struct srpm_policy {
	__u32 path;
	__u32 color;
	__u8 endpoint[16];
};

enum srpm_path_type {
	SRPM_PATH_NONE,
	SRPM_PATH_EXPLICIT,
	SRPM_PATH_COMPOSITE,
	SRPM_PATH_PER_FLOW,
	SRPM_PATH_DROP,
};

enum srpm_upon_invalid {
	SRPM_INVALID_UNKNOWN,
	SRPM_INVALID_FALLS_BACK,
	SRPM_INVALID_DROPS,
};

/* A list or a constituent's policy slot. In a per-flow path, member N serves class N. */
struct srpm_member {
	__u32 bound; /* it takes the hashes up to this that the member before did not */
	__u32 index;
};

/* With more members than fit, it goes on in the records that follow it. So does a list. */
struct srpm_path {
	__u8 type;
	__u8 up;	      /* may serve as a constituent */
	__u8 dropped_classes; /* with no live constituent; any bit, in a composite path */
	__u8 count;
	__u8 nested_drops; /* classes to drop if no constituent takes them */
	/* For the next agent; 0 says nothing. */
	__u8 drops_when_down; /* the drop classes of all the policy's paths */
	__u16 upon_invalid : 2;
	__u16 tag : 14;	    /* a digest of the candidate path's identity */
	__u32 standby : 30; /* the path that takes over when this one has no first hop left */
	__u32 lingers : 1;  /* it has gone down, but still serves a parent that lingers too */
	__u32 is_last : 1;  /* if both are explicit and have none, the policy is down */
	__u32 counters;	    /* of a path with constituents, in srpm_class_stat */
	struct srpm_member members[SRPM_PATH_MEMBERS];
};

enum srpm_list_flag {
	SRPM_LIST_SRV6 = 1,
	SRPM_LIST_POP_ONLY = 2, /* it holds nothing but implicit null */
	SRPM_LIST_NULL_IPV4 = 4,
	SRPM_LIST_NULL_IPV6 = 8,
};

struct srpm_list {
	__u8 flags;
	__u8 count;
	__u8 container_block, container_used; /* in octets, if the last SID has room for more */
	__u32 nht;
	/* Label entries are in host order. A TC or TTL of 0 is taken from the packet. */
	__u32 hop_entry; /* TC and TTL for the next hop's labels */
	__u32 counter;	 /* in srpm_list_stat */
	union {
		__u32 sids[SRPM_LIST_SIDS][4];	  /* last first, as in the SRH */
		__u32 entries[SRPM_MAX_SEGMENTS]; /* top first */
	};
};

/* In `hopset`: the address has lost its route, and these are the last next hops that it had. */
#define SRPM_NHT_LOST 0x80000000U

/* Next-hop tracking: the way to one address or label. */
struct srpm_nht {
	__u32 hopset;
	__u8 family;
	__u8 address[16]; /* or label */
	char dev[16];
	__u8 strict; /* it follows only routes that resolve its address */
	__u8 is_sid;
	__u8 host_bits; /* the address stands for a block of this size */
};

enum srpm_hop_flag {
	SRPM_HOP_RESOLVED = 1, /* `macs` is filled in */
	SRPM_HOP_IPV6 = 2,     /* the gateway's family */
	SRPM_HOP_BARE = 4,     /* the link has no Ethernet header */
	SRPM_HOP_STACK = 8,    /* the stack is to route the encapsulated packet */
	SRPM_HOP_SOURCE = 16,  /* `source` is filled in */
	SRPM_HOP_XDP = 32,     /* the link can send a frame for XDP */
};

/* A set of next hops is a run of these. */
struct srpm_hop {
	__u32 bound;
	__u32 ifindex;
	__u16 mtu;
	__u8 flags;
	__u8 n_labels;
	__u32 macs[3]; /* destination, then source */
	__u32 source[4];
	__u32 count; /* of the set */
	__u32 unused;
	__u32 gateway[4];
	__u32 labels[SRPM_MAX_HOP_LABELS];
};

/* Who holds which Binding SID. Only the next agent reads this. */
struct srpm_bsid {
	__u8 family;
	__u8 value[16];
};

struct srpm_bsid_holder {
	__u32 color;
	__u8 family;
	__u8 endpoint[16];
	__u8 dynamic;
	__u8 unused[2];
};

_Static_assert(sizeof(struct srpm_meta) == 1724, "srpm_meta");
_Static_assert(sizeof(struct srpm_port) == 72, "srpm_port");
_Static_assert(sizeof(struct srpm_id) == 24, "srpm_id");
_Static_assert(sizeof(struct srpm_fec) == 40, "srpm_fec");
_Static_assert(sizeof(struct srpm_policy) == 24, "srpm_policy");
_Static_assert(sizeof(struct srpm_path) == 80, "srpm_path");
_Static_assert(sizeof(struct srpm_list) == 80, "srpm_list");
_Static_assert(sizeof(struct srpm_nht) == 40, "srpm_nht");
_Static_assert(sizeof(struct srpm_hop) == 96, "srpm_hop");
_Static_assert(sizeof(struct srpm_service_key) == 28, "srpm_service_key");
_Static_assert(sizeof(struct srpm_service) == 24, "srpm_service");
_Static_assert(sizeof(struct srpm_bsid) == 17, "srpm_bsid");
_Static_assert(sizeof(struct srpm_bsid_holder) == 24, "srpm_bsid_holder");

#endif
