/*
 * Auditing the routes of one family, beside all other work.
 *
 * Each change of the IPv6 table costs a dump a walk of all that it has read, and a removal makes it
 * skip a route. With a large table that another program keeps changing, a dump takes minutes and
 * is never whole. It then goes on at leisure, and the kernel is asked about each address that
 * matters.
 */
#include "dataplane/recovery/private.h"

#define LAGGING_MS 300
#define SLOW_MS 2
#define SLOW_IN_A_ROW 8
#define REST_FACTOR 4
/* While routes are being written, each datagram has to make the walk. */
#define YIELD_MS 100
#define RETRY_TICKS 10

static void dumped_route(const struct nl_event *event, void *arg)
{
	struct audit *audit = arg;

	if (event->route.protocol == RTPROT_BIRD)
		host_note_bird(audit->host);
	if (!route_is_ours(&event->route))
		underlay_dumped_route(audit->underlay, &event->route);
	fib_route_dumped(audit->fib, &event->route);
}

static void matched_route(const struct nl_event *event, void *arg)
{
	if (event->object == NL_ROUTE && !route_is_ours(&event->route))
		underlay_confirm_route(arg, &event->route);
}

/* A failure says that there is no route, or one that discards, which is left to the dump. */
static void consult(const struct addr *addr, void *arg)
{
	struct audit *audit = arg;

	nl_route_match(audit->dumps, addr, matched_route, audit->underlay);
}

/* Asked for a family that it lacks, the kernel would dump all the others. */
void check_begin(struct audit *audit, struct route_check *check)
{
	int err;

	audit->underlay->wants_dump &= ~BIT(check->family);
	if (check->family == ROUTES_MPLS && sysctl_get("mpls/platform_labels") < 0)
		return;
	*check = (struct route_check){ check->family, CHECK_DUMPING, .began = now_ms() };
	underlay_begin_routes(audit->underlay, check->family);
	fib_begin_routes(audit->fib, check->family);
	err = fetcher_open(&check->fetcher,
			   (struct nl_route_filter){ address_family(check->family) },
			   audit->fetched_fd);
	if (err)
		check_end(audit, check, err);
}

/* What a dump that was cut short has read is of use, and reading it again would get no further. */
void check_end(struct audit *audit, struct route_check *check, int err)
{
	if (err == -EMSGSIZE)
		complain(
			audit->host,
			"another program has a route that is too large for a netlink dump, so the routes after it cannot be read");
	else if (err && err != -EINTR)
		complain(audit->host, "cannot read the kernel's routes: %s", strerror(-err));
	if (err == -EINTR) {
		audit->underlay->wants_dump |= BIT(check->family);
		audit->interrupted = true;
	} else if (err) {
		audit->retry |= BIT(check->family);
		audit->retry_in = RETRY_TICKS;
	}
	fetcher_close(&check->fetcher);
	underlay_end_routes(audit->underlay, check->family);
	*check = (struct route_check){ check->family };
}

static bool is_disturbed(struct audit *audit, const struct route_check *check)
{
	return audit->underlay->dumps[check->family].disturbed |=
	       fib_has_deleted(audit->fib, check->family);
}

/* The walks hold the table's lock, so they are given only a share of the time. */
static void pace(struct audit *audit, struct route_check *check)
{
	uint64_t now = now_ms(), took = now - check->requested;

	check->slow_in_a_row = took >= SLOW_MS ? check->slow_in_a_row + 1 : 0;
	if (check->family != ROUTES_IPV6 || !is_disturbed(audit, check) ||
	    now - check->began < LAGGING_MS)
		return;
	check->lagging = true;
	underlay_set_consult(audit->underlay, consult, audit);
	if (check->slow_in_a_row >= SLOW_IN_A_ROW)
		check->rests_until = now + REST_FACTOR * took;
}

static void deliver(struct audit *audit, struct route_check *check)
{
	int result = nl_deliver(check->fetcher.nl, dumped_route, audit);

	if (result < 0) {
		check_end(audit, check, result);
	} else if (result) {
		pace(audit, check);
	} else {
		fetcher_close(&check->fetcher);
		check->phase = CHECK_SWEEPING_MIRROR;
		check->rests_until = 0;
		if (is_disturbed(audit, check) && check->family == ROUTES_IPV6)
			underlay_set_consult(audit->underlay, consult, audit);
		else if (check->family == ROUTES_IPV6)
			underlay_set_consult(audit->underlay, NULL, NULL);
	}
}

static bool dump_step(struct audit *audit, struct route_check *check, bool yielding)
{
	uint64_t now = now_ms();

	if (fetcher_collect(&check->fetcher)) {
		deliver(audit, check);
		return true;
	}
	if (check->fetcher.fetching || now < check->rests_until ||
	    (yielding && check->family == ROUTES_IPV6 && now - check->requested < YIELD_MS))
		return false;
	check->requested = now;
	fetcher_request(&check->fetcher);
	return false;
}

bool check_step(struct audit *audit, struct route_check *check, bool yielding)
{
	switch (check->phase) {
	case CHECK_IDLE:
		return false;
	case CHECK_DUMPING:
		return dump_step(audit, check, yielding);
	case CHECK_SWEEPING_MIRROR:
		if (!underlay_sweep_routes(audit->underlay, check->family))
			check->phase = CHECK_SWEEPING_OURS;
		return true;
	default:
		if (!fib_sweep_routes(audit->fib, check->family))
			check_end(audit, check, 0);
		return true;
	}
}

int check_essentials(struct audit *audit)
{
	static const struct nl_route_filter filters[] = {
		{ AF_INET6, .protocol = SRPM_PROTOCOL },
		{ AF_INET6, .protocol = SRPM_MARKER_PROTOCOL },
		{ AF_INET6, .table = RT_TABLE_LOCAL },
	};
	int err = 0;

	for (size_t i = 0; !err && i < ARRAY_SIZE(filters); i++)
		err = nl_dump_routes(audit->dumps, filters[i], dumped_route, audit);
	return err;
}
