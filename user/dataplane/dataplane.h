/*
 * The last stage: makes the kernel's routes, nexthops and BPF maps say what
 * steering decided, and keeps them so. This folder chooses the datapath of each
 * FEC; ebpf/ and fib/ write it, and recovery/ compares it with what the kernel has.
 */
#ifndef SRPM_DATAPLANE_DATAPLANE_H
#define SRPM_DATAPLANE_DATAPLANE_H

#include "dataplane/ebpf/ways.h"
#include "steer/steer.h"

struct dataplane;

/* How a policy or a route is forwarded. Strings are NULL or empty where there is nothing to say. */
struct forwarding_report {
	const char *datapath; /* "kernel" or "bpf" */
	const char *why;
	struct message error; /* why the kernel does not yet have it */
	struct message warnings[3];
	size_t routes;
	uint32_t mtu;
	bool inherited; /* the kernel has an earlier agent's path in its place */
};

struct dataplane_stats {
	size_t routes, bsids, failed;
	bool seg6, mpls;
	struct srpm_drops drops;
};

/* Adopts what an earlier agent left. Logs the cause and gives NULL if it cannot start. */
struct dataplane *dataplane_open(struct steer *steer, const struct config *config);
/* With `remove`, nothing of ours is left in the kernel; otherwise it all goes on forwarding. */
int dataplane_close(struct dataplane *dp, bool remove);
void dataplane_configure(struct dataplane *dp, const struct config *config);
bool dataplane_supports(const struct dataplane *dp, enum datapath_mode mode);

#define DATAPLANE_FDS 5
#define TOO_BIG_FDS 2

/* When one of these is readable, there are events. Unused ones are -1. */
void dataplane_event_fds(const struct dataplane *dp, int fds[DATAPLANE_FDS]);
void dataplane_read_events(struct dataplane *dp);
/* Likewise for reports of oversize packets. Reading gives the milliseconds to leave them alone. */
void dataplane_too_big_fds(const struct dataplane *dp, int fds[TOO_BIG_FDS]);
unsigned int dataplane_read_too_big(struct dataplane *dp);
/*
 * Looks for lost carriers. Gives the milliseconds until it should again, or 0 if there is
 * no need.
 */
unsigned int dataplane_poll_links(struct dataplane *dp);
/* Writes the next hops of the programs, ahead of all else. True if there are more. */
bool dataplane_follow_underlay(struct dataplane *dp);
/* Follows the earlier stages into the maps and nexthops. */
void dataplane_run(struct dataplane *dp);
/* True if dataplane_run() has more to do. */
bool dataplane_busy(const struct dataplane *dp);
/* One bounded step of the slower work: routes, audits and removals. False if there is none. */
bool dataplane_step(struct dataplane *dp);
/* To be called about once a second. */
void dataplane_tick(struct dataplane *dp);
size_t dataplane_pending(const struct dataplane *dp);
/* True if it will have work in a moment, with no event to say so. */
bool dataplane_waiting(const struct dataplane *dp);

/* True while inherited state is kept, until dataplane_end_adoption(). */
bool dataplane_adopting(const struct dataplane *dp);
/* False if that has given the earlier stages work, after which it must be called again. */
bool dataplane_end_adoption(struct dataplane *dp);

/* True if the kernel's route need not be what we would write, because it is an earlier agent's. */
bool dataplane_is_inherited(struct dataplane *dp, const struct route *route);
/* True if an adoption keeps it out of the kernel until S-BFD has spoken. */
bool dataplane_holds_back(const struct dataplane *dp, const struct route *route);
/* Where the kernel's route sends a class. It visits nothing for a route that cannot be read. */
void dataplane_kernel_ways(struct dataplane *dp, const struct route *route, uint8_t fc,
			   way_visitor visit, void *arg);

void dataplane_stats(const struct dataplane *dp, struct dataplane_stats *stats);
void dataplane_report_policy(struct dataplane *dp, struct policy *policy,
			     struct forwarding_report *r);
void dataplane_report_route(struct dataplane *dp, const struct route *route,
			    struct forwarding_report *r);
/* For an interface that `xdp` names: why it is not used there; empty if it is. */
struct message dataplane_xdp_obstacle(const struct dataplane *dp, const char *name);
/* For outer packets with these SIDs, from a Packet Too Big; 0 for none. */
uint32_t dataplane_learned_mtu(const struct dataplane *dp, const struct stack *stack);
/* The nexthop object that the kernel's route names, or 0. */
uint32_t dataplane_nexthop_id(struct dataplane *dp, const struct route *route);

/* For probes. NULL under `datapath none`. */
struct ebpf *dataplane_ebpf(struct dataplane *dp);
struct host *dataplane_host(struct dataplane *dp);

#endif
