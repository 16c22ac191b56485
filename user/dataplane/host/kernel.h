/* What the running kernel can do and how it is tuned. Shared with `srpmctl doctor`. */
#ifndef SRPM_DATAPLANE_KERNEL_H
#define SRPM_DATAPLANE_KERNEL_H

#include "defaults.h"
#include "netlink.h"
#include "util/text.h"

/* How the agent's kernel objects are known. */
#define SRPM_PROTOCOL 73
#define SRPM_FIRST_NEXTHOP 1000000000 /* far above the ids that zebra and the kernel choose */
#define SRPM_MARKER_PROTOCOL 74	      /* see fib/markers.c */
#define SRPM_MARKER_METRIC (0xff000000 | SRPM_METRIC)
#define SRPM_FAST_PRIORITY 65073
#define SRPM_DEVICE "srpm0"
#define SRPM_PEER "srpm0-peer"

#define NO_SEG6 "the kernel has no seg6 (CONFIG_IPV6_SEG6_LWTUNNEL)"
#define NO_MPLS                                                                                    \
	"the kernel has no MPLS (CONFIG_MPLS_ROUTING, CONFIG_MPLS_IPTUNNEL; modules mpls_router, mpls_iptunnel)"

static inline bool route_is_marker(const struct nl_route *route)
{
	return route->protocol == SRPM_MARKER_PROTOCOL && route->metric == SRPM_MARKER_METRIC;
}

static inline bool route_is_ours(const struct nl_route *route)
{
	return route->protocol == SRPM_PROTOCOL || route_is_marker(route);
}

static inline bool filter_is_ours(const struct nl_filter *filter)
{
	return !strncmp(filter->name, "srpm_", strlen("srpm_"));
}

typedef VEC(struct nl_link) nl_links;

struct kernel_features {
	bool seg6, mpls, group_statistics;
};

/* Needs CAP_NET_ADMIN. */
int kernel_probe(struct nl *nl, struct kernel_features *features);

/* The name is a path under /proc/sys/net. Gives -1 if there is no such setting. */
long sysctl_get(const char *format, ...) PRINTF_LIKE(1);
int sysctl_set(long value, const char *format, ...) PRINTF_LIKE(2);

/* What rp_filter is in force on a link. */
long link_rp_filter(const struct nl_link *link);
/* Which other program may accept a packet, and so end its way through the filters; or NULL. */
const char *link_other_filter(struct nl *nl, uint32_t ifindex, bool egress);
/* Why the fast path and XDP must leave that family to the stack on this link, or NULL. */
const char *link_needs_stack(const struct nl_link *link, int family);

bool kernel_hash_has_ports(int family);
const char *kernel_hash_sysctl(int family);

#endif
