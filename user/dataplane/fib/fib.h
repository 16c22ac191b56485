/* Our routes and nexthop objects in the kernel, and our record of them. */
#ifndef SRPM_DATAPLANE_FIB_FIB_H
#define SRPM_DATAPLANE_FIB_FIB_H

#include "dataplane/ebpf/ebpf.h"
#include "steer/steer.h"

/* A route's MTU field when the kernel's route is not known to be one that we would write. */
#define ROUTE_UNKNOWN UINT16_MAX

struct fib;
/* A kernel nexthop object, shared by everything that wants the same. */
struct nexthop;

/* What the routes of a FEC are to be. */
struct fib_entry {
	bool ready; /* until then, its routes are left as they are */
	bool wanted;
	bool kept, differs; /* one of them is still an earlier agent's; and unlike this */
	uint16_t mtu;
	struct nexthop *nexthop;      /* NULL for a blackhole */
	VEC(struct route_id) refused; /* by the kernel; they are tried again when it is next set */
};

/* A member of a nexthop group, and its part of the traffic. */
struct leaf {
	const struct nl_nexthop *spec;
	double share;
};

/* A leaf's packets count for this policy, as far as `share` of all the traffic explains them. */
struct credit {
	struct policy_key policy;
	uint32_t leaf;
	double share;
	uint64_t part;
};

struct fib_hooks {
	void (*refused)(struct fib_entry *entry, const char *error);
	/*
	 * During adoption: whether an inherited route is to stay as it is, or a missing
	 * one absent. `is_right` if writing would change nothing.
	 */
	bool (*keeps)(struct route *route, bool is_right, void *arg);
	void *arg;
};

struct fib_counts {
	size_t routes, bsids;
};

/* A nexthop on srpm0 keeps its id in `ebpf` alive. That is NULL under `datapath none`. */
struct fib *fib_new(struct host *host, struct steer *steer, struct ebpf *ebpf,
		    const struct fib_hooks *hooks);
/* The kernel keeps everything. */
void fib_free(struct fib *fib);

/* Takes over the reference to the nexthop. */
void fib_set(struct fib *fib, struct fec *fec, const struct fib_entry *new);
/* Writes one batch of routes. False if none is waiting. */
bool fib_write(struct fib *fib);
/* Deletes one nexthop that nothing uses. False if there is none. */
bool fib_delete_unused(struct fib *fib);
/* Deletes some service SIDs and labels that routes have left. False if none is due. */
bool fib_delete_stale_services(struct fib *fib);
/* True if some will be in a moment. */
bool fib_waiting(const struct fib *fib);
/* Follows the coming of zebra. */
void fib_run(struct fib *fib);
void fib_tick(struct fib *fib);
size_t fib_pending(const struct fib *fib);
struct fib_counts fib_counts(const struct fib *fib);
/* The nexthop object that the kernel's route names, or 0. */
uint32_t fib_nexthop_id(struct fib *fib, const struct route *route);

/*
 * NULL if the kernel refuses it. With `inline_only` no object is made, and routes
 * carry its hops themselves: at most SRPM_MAX_HOPS, or one with an SRH.
 */
struct nexthop *nexthop_group_get(struct fib *fib, const struct leaf *leaves, size_t count,
				  bool inline_only);
/*
 * Likewise for a group whose statistics go into the ledger. It is shared only with those who
 * give the same credits, which must be sorted. If the FEC's routes have inherited a
 * group like it, that is the one.
 */
struct nexthop *nexthop_counted_get(struct fib *fib, const struct fec *fec,
				    const struct leaf *leaves, size_t count,
				    const struct credit *credits, size_t n_credits);
/* Likewise for one hop. It is no group, unless an earlier agent's routes have one for it. */
struct nexthop *nexthop_single_get(struct fib *fib, const struct nl_nexthop *spec,
				   bool inline_only);
void nexthop_hold(struct nexthop *nexthop);
bool nexthop_is_inline(const struct nexthop *nexthop);
/* True once it is no longer as we made it. Its observers are then marked. */
bool nexthop_is_lost(const struct nexthop *nexthop);
void nexthop_observe(struct nexthop *nexthop, struct observer *observer);

/* Each compares what the kernel reports, whoever's it is, with our record. */
void fib_route_event(struct fib *fib, const struct nl_event *event);
void fib_route_dumped(struct fib *fib, const struct nl_route *route);
void fib_address_event(struct fib *fib, const struct nl_event *event);
void fib_nexthop_event(struct fib *fib, const struct nl_event *event);
/* What is not reported between a beginning and its sweep has gone. */
void fib_begin_nexthops(struct fib *fib);
/* One step. It begins at 0, and gives where the next does, or 0 at the end. */
uint32_t fib_sweep_nexthops(struct fib *fib, uint32_t from);
void fib_begin_routes(struct fib *fib, enum route_family family);
/* One bounded step. False when it is done. */
bool fib_sweep_routes(struct fib *fib, enum route_family family);
/* Since that beginning. A dump then skips routes. */
bool fib_has_deleted(const struct fib *fib, enum route_family family);
/* Cuts down any inherited group whose routes would not fit in a dump. In such steps. */
uint32_t fib_trim_groups(struct fib *fib, uint32_t from);

/* While this is on, the routes that were installed when it was turned on are inherited. */
void fib_keep_inherited(struct fib *fib, bool keep);
/* Finds the service SIDs and labels that inherited routes have, and deletes the rest. */
void fib_adopt_services(struct fib *fib);
/* The members of the group that the kernel's route leads to. 0 for a blackhole, or if unknown. */
size_t fib_route_leaves(struct fib *fib, const struct route *route,
			struct leaf leaves[NL_MAX_GROUP]);
/* The id of the tc program that it leads to, or NULL. */
struct tc_id *fib_route_id(struct fib *fib, const struct route *route);
/* Visits every nexthop that is no group. */
void fib_visit_leaves(struct fib *fib, void (*visit)(const struct nl_nexthop *spec, void *arg),
		      void *arg);

#endif
