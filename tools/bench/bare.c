/*
 * The baseline for installing routes: a loop that does nothing but write them
 * in batches. It shares the routes evenly among GROUPS nexthop ids from FIRST,
 * and prints the seconds that it took.
 */
#include <err.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

#include "netlink.h"

static void refused(void *cookie, int error, const char *text, void *arg)
{
	errx(EXIT_FAILURE, "the kernel refused a route: %s %s", strerror(-error), text);
}

/* The same prefixes as service_prefix() in rig.py. */
static void write_routes(struct nl *nl, enum nl_route_op op, uint32_t count, uint32_t first,
			 uint32_t groups)
{
	struct nl_route route = {
		.dst = { .addr = { AF_INET6, .bytes = { 0x20, 0x01, 0x0d, 0xb8, 0x80 } },
			 .len = 64 },
		.table = RT_TABLE_MAIN,
		.protocol = RTPROT_STATIC,
		.type = RTN_UNICAST,
	};

	for (uint32_t i = 0; i < count; i++) {
		route.dst.addr.bytes[5] = i >> 16;
		route.dst.addr.bytes[6] = i >> 8;
		route.dst.addr.bytes[7] = i;
		route.nexthop_id = first + i / (count / groups);
		nl_batch_route(nl, op, &route, NULL);
		if (nl_batch_full(nl, 1))
			nl_batch_flush(nl, refused, NULL);
	}
	nl_batch_flush(nl, refused, NULL);
}

int main(int argc, char **argv)
{
	uint32_t count = argc == 5 ? strtoul(argv[2], NULL, 10) : 0;
	uint32_t groups = argc == 5 ? strtoul(argv[4], NULL, 10) : 0;
	struct timespec start, end;
	struct nl *nl;

	if (!groups || count < groups)
		errx(2, "usage: bare add|replace COUNT FIRST GROUPS");
	if (nl_open(&nl))
		errx(EXIT_FAILURE, "cannot open a netlink socket");
	clock_gettime(CLOCK_MONOTONIC, &start);
	write_routes(nl, strcmp(argv[1], "add") ? NL_ROUTE_REPLACE : NL_ROUTE_CREATE, count,
		     strtoul(argv[3], NULL, 10), groups);
	clock_gettime(CLOCK_MONOTONIC, &end);
	printf("%f\n",
	       (double)(end.tv_sec - start.tv_sec) + (double)(end.tv_nsec - start.tv_nsec) / 1e9);
	nl_close(nl);
	return EXIT_SUCCESS;
}
