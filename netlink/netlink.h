/*
 * Routing netlink as plain structures: requests, dumps and events.
 * Functions give 0 or a negative errno; nl_error() then has the kernel's own words.
 */
#ifndef SRPM_NETLINK_H
#define SRPM_NETLINK_H

#include <net/if.h>
#include <stddef.h>

#include "addr.h"
#include "bounds.h"

#define NL_MAX_GROUP 256
#define NL_MAX_LABELS 30 /* the kernel's limit */
#define NL_MAX_SIDS (SRPM_MAX_SEGMENTS + 1)
#define NL_MAC_SIZE 6
/* For the next hops of one route. A dump's first buffer is a page, less the kernel's own needs. */
#define NL_MAX_DUMP_SIZE 3584

struct nl;

/* What a route does with packets to an SRv6 SID of this router. */
enum nl_behavior {
	NL_NOT_LOCAL,
	NL_END,
	NL_END_X, /* the gateway is its adjacency */
	NL_END_OF_PATH,
};

/* Has no padding, and unused labels are zero, so memcmp() compares it. */
struct nl_hop {
	uint32_t ifindex;
	uint16_t weight;
	struct addr gateway; /* family 0 if the destination is on the link */
	bool onlink;
	bool opaque; /* it has an encapsulation or a gateway that we cannot reproduce */
	uint8_t n_labels;
	uint8_t behavior; /* it is then opaque too */
	uint8_t unused;
	uint32_t labels[NL_MAX_LABELS];
};

enum nl_nexthop_kind {
	NL_NH_HOP,
	NL_NH_SEG6,
	NL_NH_SEG6_REDUCED,
	NL_NH_B6_ENCAPS,
	NL_NH_BLACKHOLE,
	NL_NH_GROUP,
};

struct nl_member {
	uint32_t id, weight;
};

/* What a nexthop object does. Its first nl_nexthop_size() bytes compare with memcmp(). */
struct nl_nexthop {
	uint32_t kind;
	uint32_t count; /* of SIDs or members */
	union {
		struct nl_hop hop;
		struct {
			uint32_t ifindex;
			uint8_t sids[NL_MAX_SIDS][16]; /* last first */
		};
		struct nl_member members[NL_MAX_GROUP];
	};
};

static inline bool nl_nexthop_has_sids(const struct nl_nexthop *nh)
{
	return nh->kind >= NL_NH_SEG6 && nh->kind <= NL_NH_B6_ENCAPS && nh->count;
}

static inline struct addr nl_nexthop_first_sid(const struct nl_nexthop *nh)
{
	return addr_make(AF_INET6, nh->sids[nh->count - 1]);
}

struct nl_route {
	struct prefix dst;  /* or a label */
	struct prefix from; /* the sources that it is for, if the length is not 0 */
	struct addr source; /* preferred */
	uint32_t table, metric, nexthop_id, mtu;
	uint8_t protocol, type;
	int8_t preference;	 /* RFC 4191: -1 to 1 */
	bool replaced, appended; /* how an event says it came to be */
	bool too_many_hops;
	const struct nl_nexthop *srv6; /* its own SRH; written in place of a nexthop id or hops */
	uint64_t dead_hops;	       /* a bit for each of several that the kernel passes over */
	size_t n_hops;
	/* Often left uninitialised. */
	struct nl_hop hops[SRPM_MAX_HOPS];
	struct nl_nexthop srv6_storage;
};

/* Has no padding, so memcmp() compares it. */
struct nl_link {
	uint32_t ifindex, mtu;
	uint32_t ipv6_mtu;  /* 0 if it has no IPv6 */
	uint32_t vrf_table; /* non-zero for a VRF device */
	uint32_t peer;	    /* of a veth, or the link beneath a VLAN, if in this namespace */
	uint32_t master;    /* a bond, a bridge or a VRF */
	uint32_t far_peer;  /* the same as `peer`, in the namespace `far_netns` */
	uint32_t far_netns;
	uint32_t xdp_prog; /* the id of one that is attached, in any mode */
	char name[IFNAMSIZ];
	uint8_t mac[NL_MAC_SIZE];
	bool xdp_in_driver, vlan, tap;
	bool up, carrier, running, ethernet, loopback, veth, no_arp;
	bool bare;    /* it takes packets as they are, with no header and no neighbor */
	bool is_port; /* its master takes its packets before they are routed */
	uint8_t unused[2];
};

/* An IPv6 routing rule, as it bears on a tunnel packet from this router. */
struct nl_rule {
	uint32_t priority, table, target;
	int32_t suppress_len; /* -1 for none */
	struct prefix from, to;
	uint8_t action;
	bool inverted;
	bool matches;	 /* its other selectors, given no mark, traffic class or flow label */
	bool varies;	 /* they may say otherwise for some packets */
	bool by_ingress; /* it names an incoming interface */
};

struct nl_neighbor {
	uint32_t ifindex;
	struct addr addr;
	uint8_t mac[NL_MAC_SIZE];
	bool has_mac;
	bool fixed; /* permanent, or another program's to keep fresh */
	bool stale, resolving;
};

struct nl_filter {
	uint32_t ifindex, handle, priority, prog_id;
	bool egress;
	char name[32];
};

enum nl_object {
	NL_LINK,
	NL_ADDRESS,
	NL_NEXTHOP,
	NL_NEIGHBOR,
	NL_ROUTE,
	NL_FILTER,
	NL_QDISC,
	NL_RULE,
	NL_NETCONF /* a link's forwarding or rp_filter, with no details */
};

struct nl_event {
	enum nl_object object;
	bool deleted;
	union {
		struct nl_link link;
		struct nl_route route;
		struct nl_neighbor neighbor;
		struct nl_filter filter;
		struct nl_rule rule;
		struct {
			uint32_t ifindex; /* of an address or a qdisc */
			struct addr address;
		};
		struct {
			uint32_t nexthop_id;
			uint8_t nexthop_protocol;
			struct nl_nexthop nexthop;
		};
	};
};

typedef void (*nl_handler)(const struct nl_event *event, void *arg);
typedef void (*nl_failure_handler)(void *cookie, int err, const char *text, void *arg);

int nl_open(struct nl **nl);
/* A socket for events, deaf to the routes and nexthops that `requests` itself changes. */
int nl_open_events(struct nl **nl, const struct nl *requests);
void nl_close(struct nl *nl);
int nl_fd(const struct nl *nl);
const char *nl_error(const struct nl *nl);

/* Handles one datagram. Gives -EAGAIN if none waits, and -ENOBUFS if events were lost. */
int nl_read_events(struct nl *nl, nl_handler handler, void *arg);

/*
 * Anything but tc objects. Gives -EINTR for a dump that was disturbed. With -EMSGSIZE, an
 * object was too large, and what follows it is missing.
 */
int nl_dump(struct nl *nl, enum nl_object object, nl_handler handler, void *arg);

/* The routes of one family, which the kernel must have. 0 is any protocol, or any table. */
struct nl_route_filter {
	uint8_t family, protocol, table;
};

int nl_dump_routes(struct nl *nl, struct nl_route_filter filter, nl_handler handler, void *arg);
/* Either in steps. Fetching a datagram may take long, and may be done by another thread. */
void nl_prepare_dump(struct nl *nl, enum nl_object object);
void nl_prepare_route_dump(struct nl *nl, struct nl_route_filter filter);
void nl_fetch(struct nl *nl);
/* Handles that datagram. Gives 1 while more follow. */
int nl_deliver(struct nl *nl, nl_handler handler, void *arg);
/* The route that the kernel would use for an address. Fails for one that discards. */
int nl_route_match(struct nl *nl, const struct addr *dst, nl_handler handler, void *arg);

enum nl_route_op {
	NL_ROUTE_CREATE,
	NL_ROUTE_REPLACE,
	NL_ROUTE_DELETE
};

/* Queues a route. The cookie goes to the failure handler if the kernel refuses it. */
void nl_batch_route(struct nl *nl, enum nl_route_op op, const struct nl_route *route, void *cookie);
/* True if there may be no room for this many more. */
bool nl_batch_full(const struct nl *nl, size_t wanted);
void nl_batch_flush(struct nl *nl, nl_failure_handler failed, void *arg);

/* The source address that the kernel would choose for a destination behind this interface. */
int nl_route_source(struct nl *nl, const struct addr *dst, uint32_t ifindex, struct addr *source);
/* The table in which the routing rules would find the way for such a packet from this router. */
int nl_route_table(struct nl *nl, const struct addr *dst, uint8_t dscp, uint32_t mark,
		   uint32_t *table);

/* Whether the kernel knows an LWTUNNEL_ENCAP_* type; this loads its module if need be. */
int nl_encap_probe(struct nl *nl, uint16_t type);

size_t nl_nexthop_size(const struct nl_nexthop *nexthop);
/* Never replaces: gives -EEXIST if the id is taken. */
int nl_nexthop_create(struct nl *nl, uint32_t id, uint8_t protocol, const struct nl_nexthop *nh);
int nl_nexthop_replace(struct nl *nl, uint32_t id, uint8_t protocol, const struct nl_nexthop *nh);
/* What it adds to each route that has it among its next hops, in a dump. */
size_t nl_nexthop_dump_size(const struct nl_nexthop *nexthop);
int nl_nexthop_delete(struct nl *nl, uint32_t id);
/* How often each member of a group was chosen. Before Linux 6.9 it fails with -EINVAL. */
int nl_group_statistics(struct nl *nl, uint32_t id,
			void (*visit)(uint32_t member, uint64_t packets, void *arg), void *arg);

int nl_link_get(struct nl *nl, const char *name, struct nl_link *link);
/* The other end of a veth, wherever that is. */
int nl_link_get_peer(struct nl *nl, const struct nl_link *link, struct nl_link *peer);
struct nl_link_counts {
	uint64_t tx_dropped;
	uint32_t carrier_changes;
};

int nl_link_counts(struct nl *nl, uint32_t ifindex, struct nl_link_counts *counts);
/* 1 if it is operationally up. Unlike any netlink request, this never waits for the RTNL lock. */
int nl_link_running(const struct nl *nl, const char *name);
int nl_link_create_veth(struct nl *nl, const struct nl_link *link, const struct nl_link *peer);
/*
 * Brings a link up with the MTU and MAC address of `wanted`, with no master, and
 * without the link-local address that would make it talk.
 */
int nl_link_raise(struct nl *nl, const struct nl_link *link, const struct nl_link *wanted);
int nl_link_delete(struct nl *nl, uint32_t ifindex);

/* By ethtool's name for it; or a negative errno. */
int nl_feature_number(struct nl *nl, const char *name);
int nl_link_has_feature(struct nl *nl, const char *link, int number);
/* Turns all of them off, but for the one with this number unless that is negative. */
int nl_link_set_features(struct nl *nl, const char *link, int only);

#define NL_DRIVER_NAME 32

int nl_link_driver(struct nl *nl, const char *link, char name[NL_DRIVER_NAME]);
/* The XDP frames that a veth has sent. */
int nl_veth_frames_sent(struct nl *nl, const char *link, uint64_t *frames);

enum nl_xdp_feature {
	NL_XDP_BASIC = 1,
	NL_XDP_REDIRECT = 2,
	NL_XDP_TRANSMIT = 4,
};

/* Gives -ENOENT before Linux 6.3, which cannot be asked. A watcher is for nl_drain(). */
int nl_open_xdp(struct nl **nl, bool watcher);
/* What a link's driver can do with XDP; or a negative errno. */
int nl_xdp_features(struct nl *nl, uint32_t ifindex);
/* In the driver. Either descriptor may be -1; it fails unless `old_fd` is what is attached. */
int nl_xdp_replace(struct nl *nl, uint32_t ifindex, int old_fd, int new_fd);

int nl_neighbor_set(struct nl *nl, const struct nl_neighbor *neighbor);
int nl_neighbor_delete(struct nl *nl, const struct nl_neighbor *neighbor);
/* Makes the kernel resolve or confirm a neighbor, as a packet to it would. */
int nl_neighbor_use(struct nl *nl, uint32_t ifindex, const struct addr *addr);

/* Every filter in one direction of a clsact qdisc; others than BPF have no program id. */
int nl_filter_dump(struct nl *nl, uint32_t ifindex, bool egress, nl_handler handler, void *arg);

#define NL_CHAIN_NAME 96

/* The first nftables chain of each sort, as "FAMILY TABLE CHAIN"; empty if there is none. */
struct nl_firewall {
	char transit[NL_CHAIN_NAME];	  /* at the forward or postrouting hook, or for NAT */
	char closed_input[NL_CHAIN_NAME]; /* drops IPv6 by policy or last rule; so does the next */
	char closed_forward[NL_CHAIN_NAME];
	char conntrack[NL_CHAIN_NAME];	  /* these two come from the rules */
	char reverse_path[NL_CHAIN_NAME]; /* checks that replies would leave where a packet came in
					   */
	/* The input and forward chains that accept by policy, for the rules to be held against. */
	struct nl_open_chain {
		char name[NL_CHAIN_NAME];
		bool forward;
	} open[16];
	size_t n_open;
};

struct nl_ipsec_policy {
	struct prefix from, to;
	bool outbound; /* or else for forwarded packets */
};

/* Each gives -EPROTONOSUPPORT if the kernel has no such thing. A watcher is for nl_drain(). */
int nl_open_netfilter(struct nl **nl, bool watcher);
int nl_open_ipsec(struct nl **nl, bool watcher);
/* True if there were any events, or some were lost. */
bool nl_drain(struct nl *nl);
int nl_firewall_chains(struct nl *nl, struct nl_firewall *firewall);
int nl_firewall_rules(struct nl *nl, struct nl_firewall *firewall);
/* Those that can apply to routed packets. A default of "block" counts as one for everything. */
int nl_ipsec_policies(struct nl *nl, void (*handler)(const struct nl_ipsec_policy *, void *),
		      void *arg);

/* The namespace's outer source address for seg6; -ENOENT if the kernel has no seg6. */
int nl_seg6_source_get(struct addr *source);
int nl_seg6_source_set(const struct addr *source);

#endif
