/*
 * The last stage: makes the kernel's routes, nexthops and BPF maps say what
 * steering decided, and keeps them so. It also owns the netlink sockets, and
 * feeds the underlay's mirror with everything that is not the agent's own.
 */
#ifndef SRPM_DATAPLANE_DATAPLANE_H
#define SRPM_DATAPLANE_DATAPLANE_H

#include "maps.h"
#include "steer/steer.h"

struct dataplane;
struct probe_path;

/* How a policy or a route is forwarded. Strings are NULL or empty where there is nothing to say. */
struct forwarding_report {
	const char *datapath; /* "kernel" or "bpf" */
	const char *why;
	struct message error; /* why the kernel does not yet have it */
	struct message warnings[2];
	size_t routes;
	uint32_t mtu;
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
/* Removes what any agent left in this namespace. */
int dataplane_cleanup(void);
void dataplane_configure(struct dataplane *dp, const struct config *config);
bool dataplane_supports(const struct dataplane *dp, enum datapath_mode mode);

int dataplane_event_fd(const struct dataplane *dp);
void dataplane_read_events(struct dataplane *dp);
/* Looks for lost carriers. Gives the milliseconds until it should again, or 0 if there is no need.
 */
unsigned int dataplane_poll_links(struct dataplane *dp);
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

/* True while inherited state is left as it is, until dataplane_end_adoption(). */
bool dataplane_adopting(const struct dataplane *dp);
void dataplane_end_adoption(struct dataplane *dp);

void dataplane_stats(const struct dataplane *dp, struct dataplane_stats *stats);
void dataplane_report_policy(struct dataplane *dp, struct policy *policy,
			     struct forwarding_report *r);
void dataplane_report_route(struct dataplane *dp, const struct route *route,
			    struct forwarding_report *r);
void dataplane_class_counters(const struct dataplane *dp, const struct policy *policy,
			      struct srpm_counter counters[SRPM_CLASSES]);
struct srpm_counter dataplane_list_counter(const struct dataplane *dp, const struct candidate *c,
					   size_t list);

/* An id for sending frames on srpm0 straight into one list. NULL if the maps are full. */
struct probe_path *probe_path_open(struct dataplane *dp, const struct stack *stack,
				   const struct addr *last_sid);
void probe_path_close(struct dataplane *dp, struct probe_path *path);
void probe_path_mac(const struct probe_path *path, uint8_t mac[NL_MAC_SIZE]);
uint32_t dataplane_ifindex(const struct dataplane *dp);
/* An address of this router that `destination` can answer to; family 0 if there is none. */
struct addr dataplane_source(struct dataplane *dp, const struct addr *destination,
			     uint32_t ifindex);

#endif
