/*
 * S-BFD: probing monitored segment lists, and reflecting others' probes. Packets
 * are sent and answered by a thread of their own, because the main loop can wait
 * on the kernel's routing lock for longer than a 10 ms probe can.
 */
#ifndef SRPM_SBFD_SBFD_H
#define SRPM_SBFD_SBFD_H

#include "dataplane/ebpf/ebpf.h"
#include "policy/monitor.h"
#include "steer/steer.h"

#define SBFD_MAX_SESSIONS 4096

struct sbfd;

/* Needs CAP_NET_RAW, for the last time. Without it, S-BFD reports why it cannot run. */
struct sbfd *sbfd_open(struct steer *steer, struct host *host, struct ebpf *ebpf);
void sbfd_close(struct sbfd *sbfd);
void sbfd_configure(struct sbfd *sbfd, const struct config *config);
/* Readable when sbfd_collect() has verdicts to pass to the policy stage. */
int sbfd_fd(const struct sbfd *sbfd);
void sbfd_collect(struct sbfd *sbfd);
/* Starts and stops probing as monitors come and go. */
void sbfd_run(struct sbfd *sbfd);
size_t sbfd_pending(const struct sbfd *sbfd);
void sbfd_tick(struct sbfd *sbfd);
/* The number of probed lists in each enum liveness. */
void sbfd_count(const struct sbfd *sbfd, size_t counts[3]);

struct sbfd_counts {
	uint64_t sent, received, failures;
};

struct sbfd_session {
	struct addr source;
	uint32_t discriminator; /* ours */
	uint32_t interval;	/* as the reflector lets us send */
	uint64_t since;		/* of its state; 0 before the first probe */
	struct sbfd_counts counts;
};

/* False if the list is not being probed. */
bool sbfd_describe(struct sbfd *sbfd, const struct monitor *monitor, struct sbfd_session *session);
/* Visits those whose probes the reflector has answered of late. */
void sbfd_visit_initiators(struct sbfd *sbfd,
			   void (*visit)(const struct addr *address, uint64_t heard_at, void *arg),
			   void *arg);
void sbfd_clear_counts(struct sbfd *sbfd);

#endif
