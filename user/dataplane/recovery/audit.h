/*
 * Hears of every kernel object, by event or by dump. Another program's goes to the
 * underlay's mirror; ours is compared with our record of it. An audit dumps
 * everything, and start-up, lost events and silent removals all rest on that.
 */
#ifndef SRPM_DATAPLANE_RECOVERY_AUDIT_H
#define SRPM_DATAPLANE_RECOVERY_AUDIT_H

#include "dataplane/fib/fib.h"

struct audit;

/* Logs the cause and gives NULL if it fails. `ebpf` is NULL under `datapath none`. */
struct audit *audit_open(struct host *host, struct underlay *underlay, struct fib *fib,
			 struct ebpf *ebpf);
void audit_close(struct audit *audit);
/* A whole audit at once, but for a dump that lags. Logs the cause if it fails. */
int audit_now(struct audit *audit);
/* Waits for that dump too. */
void audit_finish(struct audit *audit);

#define AUDIT_FDS 2

void audit_event_fds(const struct audit *audit, int fds[AUDIT_FDS]);
void audit_read_events(struct audit *audit);
/* Looks for lost carriers. Gives the milliseconds until it should again, or 0 for no need. */
unsigned int audit_poll_links(struct audit *audit);

/*
 * Begins or continues an audit; false if it has nothing to do now. One waits a while for `idle`,
 * and goes slowly while `yielding` to routes that are to be written.
 */
bool audit_step(struct audit *audit, bool idle, bool yielding);
/* True for the moment in which the kernel reads IPv6 routes for it, and would block a write. */
bool audit_holds_writes(const struct audit *audit);
/* True while it reads nexthops and neighbors, of which none may be made or removed meanwhile. */
bool audit_holds_nexthops(const struct audit *audit);
/* To be called about once a second. */
void audit_tick(struct audit *audit);
/* A dump that lags does not count as pending. */
bool audit_is_pending(const struct audit *audit);
bool audit_is_waiting(const struct audit *audit);

#endif
