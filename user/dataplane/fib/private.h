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
	bool unclaimed; /* found in the kernel, and not asked for since */
	struct group_meter *meter;
	struct tc_id *tc_id;
	struct fib *fib;
	struct observer observer; /* of the loss of its link, or of a member */
	struct subject changed;
	struct work work; /* in `unused_nexthops` */
	struct nexthop_key {
		uint32_t inline_only;
		uint32_t owner[2];	/* a digest of its credits, if it has any */
		struct nl_nexthop spec; /* last: cut short */
	} key;
};

/* Entries of srpm_services that a route has left. They hold their id. */
struct stale_services {
	struct route_id route;
	uint8_t count;
	uint32_t id;
	uint64_t since;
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
	uint32_t generation; /* of the audit of nexthops */
	struct route_audit {
		uint8_t generation; /* never 0, once one has begun */
		bool deleted;	    /* we have removed a route since it began */
		struct route_id next;
	} audits[ROUTE_FAMILIES];
	VEC(struct stale_services) stale_services;
	size_t n_deleted_services; /* the first of those */
	struct fib_counts counts;
	VEC(struct addr) sources; /* preferred ones; a route has its number, from 1 */
	bool orphans_failed, keep_inherited, uses_markers, hides_routes;
};

/* nexthops.c */
void nexthops_init(struct fib *fib);
void nexthops_free(struct fib *fib);
struct nexthop *nexthop_get(struct fib *fib, const struct nl_nexthop *spec, bool inline_only);
/* For a group of these members that is to have this owner. `inherited` may be NULL. */
struct nexthop *nexthop_owned_get(struct fib *fib, const struct nl_nexthop *spec, uint64_t owner,
				  struct nexthop *inherited);
/* A group of it alone, if there is one. */
struct nexthop *nexthop_group_around(struct fib *fib, const struct nexthop *member);
struct nexthop *nexthop_by_id(struct fib *fib, uint32_t id);
void nexthop_put(struct fib *fib, struct nexthop *nexthop);
/* Fills in the way of a route that leads to this group. */
void nexthop_describe(struct fib *fib, const struct nexthop *group, struct nl_route *route);
struct tc_id *nexthop_tc_id(struct fib *fib, const struct nexthop *nexthop);

/* meters.c */
uint64_t credits_digest(const struct credit *credits, size_t count);
void group_meter_attach(struct nexthop *group, const struct nl_nexthop *spec,
			const struct leaf *leaves, const struct credit *credits, size_t n_credits);
/* Reads it for the last time. */
void group_meter_detach(struct nexthop *group);

/* routes.c: records what the kernel has for a route. */
void route_note(struct fib *fib, struct route *route, bool installed, struct nexthop *nexthop,
		uint16_t mtu);
/* 0 for none, and for any beyond the 255th. */
uint8_t source_number(struct fib *fib, const struct addr *source);

static inline struct route_audit *audit_of(struct fib *fib, const struct route_id *id)
{
	return &fib->audits[route_family(id->prefix.addr.family)];
}

/* services.c */
/* Before a route with SIDs or labels of its own is led to the nexthop. Gives their id, or 0. */
int services_write(struct fib *fib, struct route *route, const struct nexthop *nexthop,
		   uint32_t *id);
/* Afterwards, with that id, and whether the kernel has taken the route. */
void services_conclude(struct fib *fib, struct route *route, uint32_t id, bool written);
void services_free(struct fib *fib);

/* markers.c */
#define MARKER_WRITES 3 /* at most, for one route */

bool marker_is_wanted(const struct fib *fib, const struct route *route);
void marker_remove(struct fib *fib, struct route *route);
/* To follow each writing of a route, whose form `written` has. */
void marker_renew(struct fib *fib, struct route *route, struct nl_route *written);

#endif
