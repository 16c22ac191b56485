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
/* A whole audit at once. Logs the cause if it fails. */
int audit_now(struct audit *audit);

int audit_event_fd(const struct audit *audit);
void audit_read_events(struct audit *audit);
/* Looks for lost carriers. Gives the milliseconds until it should again, or 0 for no need. */
unsigned int audit_poll_links(struct audit *audit);

/* Begins or continues an audit; false if none is due. One waits a while for `idle`. */
bool audit_step(struct audit *audit, bool idle);
/* To be called about once a second. */
void audit_tick(struct audit *audit);
bool audit_is_running(const struct audit *audit);

#endif
