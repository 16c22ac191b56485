/* Events, dumps, and when to make one. */
#include "dataplane/recovery/audit.h"

#include "util/clock.h"

#define EVENTS_PER_TURN 1024
#define EVENTS_BEFORE_DUMP 100000
/* An audit holds back route writes, so it lets a failover finish first, but not for ever. */
#define AUDIT_DELAY_MS 20
#define AUDIT_MAX_DELAY_MS 5000
#define MAX_START_AUDITS 10
#define POLL_FROM_ROUTES 20000
#define POLL_MS 5
#define LINKS_POLLED_PER_MS 10

struct audit {
	struct host *host;
	struct underlay *underlay;
	struct fib *fib;
	struct ebpf *ebpf;
	struct nl *events, *dumps;
	bool running;
	uint64_t wanted_since; /* 0 while none is waiting */
};

struct audit *audit_open(struct host *host, struct underlay *underlay, struct fib *fib,
			 struct ebpf *ebpf)
{
	struct audit *audit = xzalloc(sizeof(*audit));
	int err;

	*audit = (struct audit){ host, underlay, fib, ebpf };
	if (!(err = nl_open(&audit->dumps) ?: nl_open_events(&audit->events, host->nl)))
		return audit;
	log_error("cannot open a netlink socket: %s", strerror(-err));
	audit_close(audit);
	return NULL;
}

void audit_close(struct audit *audit)
{
	if (!audit)
		return;
	nl_close(audit->events);
	nl_close(audit->dumps);
	free(audit);
}

int audit_event_fd(const struct audit *audit)
{
	return nl_fd(audit->events);
}

static void link_event(struct audit *audit, const struct nl_event *event)
{
	const struct nl_link *before = underlay_link(audit->underlay, event->link.ifindex);

	if (link_is_live(before) && (event->deleted || !link_is_live(&event->link)))
		fib_link_lost(audit->fib, event->link.ifindex);
	/* The kernel never confirmed a loss that polling saw, so it may have kept the nexthops. */
	if (before && before->running && !before->carrier && event->link.carrier)
		audit->host->wants_audit = true;
	underlay_event(audit->underlay, event);
}

/*
 * The kernel walks its whole routing table before it announces a loss of
 * carrier, which takes half a second with a million routes. The link's flags
 * change before that.
 */
unsigned int audit_poll_links(struct audit *audit)
{
	const struct underlay *u = audit->underlay;
	const struct link *link;

	if (!audit->host->enabled ||
	    fib_counts(audit->fib).routes + u->routes.count < POLL_FROM_ROUTES)
		return 0;
	tree_foreach(link, &u->links)
		if (link->info.carrier && link->info.running &&
		    !nl_link_running(audit->host->nl, link->info.name)) {
			struct nl_event event = { NL_LINK, .link = link->info };

			event.link.carrier = false;
			link_event(audit, &event);
		}
	return POLL_MS + u->links.count / LINKS_POLLED_PER_MS;
}

static void handle(const struct nl_event *event, void *arg)
{
	struct audit *audit = arg;

	if (audit->ebpf && ebpf_event(audit->ebpf, event))
		return;
	switch (event->object) {
	case NL_ROUTE:
		if (!route_is_ours(&event->route))
			underlay_event(audit->underlay, event);
		fib_route_event(audit->fib, event);
		break;
	case NL_NEXTHOP:
		if (event->nexthop_protocol == RTPROT_ZEBRA)
			host_note_zebra(audit->host);
		if (event->nexthop_protocol != SRPM_PROTOCOL)
			underlay_event(audit->underlay, event);
		fib_nexthop_event(audit->fib, event);
		break;
	case NL_LINK:
		link_event(audit, event);
		break;
	default:
		underlay_event(audit->underlay, event);
	}
}

static void dumped_route(const struct nl_event *event, void *arg)
{
	struct audit *audit = arg;

	if (!route_is_ours(&event->route))
		underlay_dumped_route(audit->underlay, &event->route);
	fib_route_dumped(audit->fib, &event->route);
}

static void read_events(struct audit *audit, size_t limit)
{
	for (int err = 0; limit-- && err != -EAGAIN;) {
		err = nl_read_events(audit->events, handle, audit);
		if (!err || err == -EAGAIN)
			continue;
		complain(audit->host, "netlink events were lost (%s); resynchronising",
			 nl_error(audit->events));
		audit->host->wants_audit = true;
	}
	if (audit->underlay->wants_dump)
		audit->host->wants_audit = true;
}

void audit_read_events(struct audit *audit)
{
	read_events(audit, EVENTS_PER_TURN);
}

static int dump_small_tables(struct audit *audit)
{
	static const enum nl_object objects[] = { NL_LINK, NL_NEIGHBOR, NL_NEXTHOP };

	for (size_t i = 0; i < ARRAY_SIZE(objects); i++) {
		int err = nl_dump(audit->dumps, objects[i], handle, audit);

		if (err)
			return err;
		underlay_sweep(audit->underlay, objects[i]);
	}
	fib_sweep_nexthops(audit->fib);
	if (audit->ebpf)
		ebpf_audit_end(audit->ebpf);
	return 0;
}

static int audit_end(struct audit *audit, int err)
{
	audit->running = audit->underlay->dumping = false;
	if (err && err != -EINTR)
		complain(audit->host, "cannot read the kernel's tables: %s",
			 nl_error(audit->dumps));
	if (err || audit->underlay->wants_dump)
		audit->host->wants_audit = true;
	return err;
}

/* Waiting events are older than the dump, so they are dealt with before it. */
static int audit_begin(struct audit *audit)
{
	int err;

	read_events(audit, EVENTS_BEFORE_DUMP);
	audit->host->wants_audit = false;
	audit->wanted_since = 0;
	if (audit->ebpf)
		ebpf_audit_begin(audit->ebpf);
	underlay_dump_begin(audit->underlay);
	fib_audit_begin(audit->fib);
	err = dump_small_tables(audit) ?: nl_dump_start(audit->dumps, NL_ROUTE, AF_UNSPEC, 0);
	audit->running = true;
	return err ? audit_end(audit, err) : 0;
}

static int dump_routes(struct audit *audit)
{
	int result = nl_dump_step(audit->dumps, dumped_route, audit);

	if (result > 0)
		return 0;
	/* The flag only says that the tables changed meanwhile, which the sweeps allow for. */
	if (result && result != -EINTR)
		return audit_end(audit, result);
	underlay_sweep(audit->underlay, NL_ROUTE);
	fib_sweep_routes(audit->fib);
	return audit_end(audit, 0);
}

int audit_now(struct audit *audit)
{
	int err = -EINTR;

	for (int tries = 0; err == -EINTR && tries < MAX_START_AUDITS; tries++)
		for (err = audit_begin(audit); audit->running;)
			err = dump_routes(audit);
	if (err)
		log_error("cannot read the kernel's tables: %s", nl_error(audit->dumps));
	return err;
}

bool audit_step(struct audit *audit, bool idle)
{
	if (audit->running) {
		dump_routes(audit);
		return true;
	}
	if (!audit->host->wants_audit)
		return false;
	audit->wanted_since = audit->wanted_since ?: now_ms();
	if (now_ms() - audit->wanted_since < (idle ? AUDIT_DELAY_MS : AUDIT_MAX_DELAY_MS))
		return false;
	audit_begin(audit);
	return true;
}

bool audit_is_running(const struct audit *audit)
{
	return audit->running;
}
