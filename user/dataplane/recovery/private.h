/* What the files of the audit share. */
#ifndef SRPM_DATAPLANE_RECOVERY_PRIVATE_H
#define SRPM_DATAPLANE_RECOVERY_PRIVATE_H

#include "dataplane/recovery/audit.h"
#include "dataplane/recovery/fetcher.h"
#include "util/clock.h"

/* The audit of the routes of one family. Times are in milliseconds. */
struct route_check {
	enum route_family family;
	enum {
		CHECK_IDLE,
		CHECK_DUMPING,
		CHECK_SWEEPING_MIRROR,
		CHECK_SWEEPING_OURS
	} phase;
	struct fetcher fetcher;
	uint64_t began, requested, rests_until;
	unsigned int slow_in_a_row;
	bool lagging; /* other programs' changes hold it up, so nothing waits for it */
};

enum objects_phase {
	READING_NEIGHBORS,
	SWEEPING_NEIGHBORS,
	READING_NEXTHOPS,
	SWEEPING_NEXTHOPS,
	TRIMMING_GROUPS
};

struct audit {
	struct host *host;
	struct underlay *underlay;
	struct fib *fib;
	struct ebpf *ebpf;
	struct nl *events, *dumps;
	struct {
		struct nl *nl;
		bool running;
		enum objects_phase phase;
		uint32_t next; /* where a sweep goes on */
		struct tree touched;
	} objects;
	int fetched_fd;
	struct route_check checks[ROUTE_FAMILIES];
	uint32_t next_mtu; /* the link at which polling goes on */
	bool rules_changed;
	uint64_t rules_rest_until;
	bool interrupted;	      /* a dump of routes has been, and is wanted again */
	unsigned int retry, retry_in; /* families whose dump was cut short; ticks until the next */
	uint64_t wanted_since;	      /* 0 while none is waiting */
};

/* events.c */
void events_handle(const struct nl_event *event, void *audit);
/* True if more are waiting. */
bool events_read(struct audit *audit, size_t limit);
int rules_read(struct audit *audit);
/* Reads them if they have changed, but many of them not at each change. */
void rules_follow(struct audit *audit);
/* A link's IPv6 MTU changes without an event. */
void links_poll_mtus(struct audit *audit);

/* objects.c. Each gives an error that has ended the audit, which is then wanted again. */
int objects_begin(struct audit *audit);
int objects_step(struct audit *audit);
int objects_end(struct audit *audit, int err);
void objects_note_event(struct audit *audit, const struct nl_event *event);

/* routes.c */
void check_begin(struct audit *audit, struct route_check *check);
/* False if it has to wait. With `yielding`, routes are waiting to be written. */
bool check_step(struct audit *audit, struct route_check *check, bool yielding);
void check_end(struct audit *audit, struct route_check *check, int err);
/* While the IPv6 dump lags: reads the few routes that cannot wait for it. */
int check_essentials(struct audit *audit);

#endif
