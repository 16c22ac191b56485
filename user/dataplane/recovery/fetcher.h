/*
 * Reads a dump of routes in a thread, a datagram at a time. After each change of its IPv6 table,
 * the kernel walks that from the start to find its place, which the loop must not wait for.
 */
#ifndef SRPM_DATAPLANE_RECOVERY_FETCHER_H
#define SRPM_DATAPLANE_RECOVERY_FETCHER_H

#include <semaphore.h>

#include "netlink.h"
#include "util/thread.h"

struct fetcher {
	struct nl *nl; /* NULL while it is closed; the thread's while `fetching` */
	pthread_t thread;
	sem_t go;
	int wake_fd;
	bool fetching, fetched, closing;
};

/* The eventfd is written whenever a datagram has been fetched. */
int fetcher_open(struct fetcher *fetcher, struct nl_route_filter filter, int wake_fd);
void fetcher_close(struct fetcher *fetcher);
void fetcher_request(struct fetcher *fetcher);
/* True once for each request, when its datagram can go to nl_deliver(). */
bool fetcher_collect(struct fetcher *fetcher);

#endif
