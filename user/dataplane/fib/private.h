/* What the files of this folder share. */
#ifndef SRPM_DATAPLANE_FIB_PRIVATE_H
#define SRPM_DATAPLANE_FIB_PRIVATE_H

#include "dataplane/fib/fib.h"

struct nexthop {
	struct tree_node node; /* by `key`, unless lost */
	struct nexthop_number {
		struct tree_node node;
		uint32_t id;
	} number;
	uint32_t refs; /* by FECs, groups and routes */
	uint32_t generation;
	bool duplicate; /* of another with the same content, and so not filed under it */
	bool trimmed;	/* the kernel has only its first members */
	bool lost;	/* no longer as we made it */
	bool gone;	/* and not ours to delete either */
	struct tc_id *tc_id;
	struct subject changed;
	struct work work; /* in `unused_nexthops` */
	struct nexthop_key {
		uint32_t inline_only;
		struct nl_nexthop spec; /* last: cut short */
	} key;
};

struct fib {
	struct host *host;
	struct steer *steer;
	struct ebpf *ebpf;
	struct fib_hooks hooks;
	struct tree nexthops, nexthop_numbers;
	struct queue unused_nexthops;
	struct nexthop *last_nexthop;
	uint32_t next_nexthop;
	uint32_t generation; /* of the audit */
	struct fib_counts counts;
	VEC(struct addr) sources; /* preferred ones; a route has its number, from 1 */
	bool nexthops_lost, orphans_failed, keep_inherited, uses_markers, hides_routes;
};

/* nexthops.c */
void nexthops_init(struct fib *fib);
void nexthops_free(struct fib *fib);
struct nexthop *nexthop_get(struct fib *fib, const struct nl_nexthop *spec, bool inline_only);
struct nexthop *nexthop_by_id(struct fib *fib, uint32_t id);
void nexthop_put(struct fib *fib, struct nexthop *nexthop);
/* Fills in the way of a route that leads to this group. */
void nexthop_describe(struct fib *fib, const struct nexthop *group, struct nl_route *route);
void nexthops_spread_loss(struct fib *fib);

/* routes.c: records what the kernel has for a route. */
void route_note(struct fib *fib, struct route *route, bool installed, struct nexthop *nexthop,
		uint16_t mtu);
/* 0 for none, and for any beyond the 255th. */
uint8_t source_number(struct fib *fib, const struct addr *source);

/* markers.c */
#define MARKER_WRITES 3 /* at most, for one route */

bool marker_is_wanted(const struct fib *fib, const struct route *route);
void marker_remove(struct fib *fib, struct route *route);
/* To follow each writing of a route, whose form `written` has. */
void marker_renew(struct fib *fib, struct route *route, struct nl_route *written);

#endif
