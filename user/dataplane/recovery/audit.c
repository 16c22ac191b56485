/* Events, dumps, and when to make one. */
#include "dataplane/recovery/audit.h"

#include "util/clock.h"

#define EVENTS_PER_TURN 1024
#define EVENTS_BEFORE_DUMP 100000
/* An audit holds back route writes, so it lets a failover finish first, but not for ever. */
#define AUDIT_DELAY_MS 20
#define AUDIT_MAX_DELAY_MS 5000
#define MAX_START_AUDITS 10
#define RETRY_TICKS 10
#define POLL_FROM_ROUTES 20000
#define POLL_MS 5
#define LINKS_POLLED_PER_MS 10

struct audit {
	struct host *host;
	struct underlay *underlay;
	struct fib *fib;
	struct ebpf *ebpf;
	struct nl *events, *dumps;
	bool running, rules_changed;
	unsigned int retry_in; /* ticks, after a dump that was cut short */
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
	if (event->link.vrf_table && !audit->host->saw_vrf)
		subject_changed(&audit->host->settings_changed);
	audit->host->saw_vrf |= event->link.vrf_table != 0;
	/*
	 * Asking about a link that has just failed would wait for the kernel's walk of its
	 * routes.
	 */
	if (audit->host->enabled &&
	    (event->deleted || link_is_live(&event->link) || !link_is_live(before)))
		audit->host->hazards_stale |= hazards_note_link(
			&audit->host->hazards, audit->host->nl, &event->link, event->deleted);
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

/* A link's IPv6 MTU changes without an event. */
static void poll_ipv6_mtus(struct audit *audit)
{
	const struct link *link;

	tree_foreach(link, &audit->underlay->links) {
		struct nl_event event = { NL_LINK, .link = link->info };
		long mtu = link->tracked ? sysctl_get("ipv6/conf/%s/mtu", link->info.name) : -1;

		event.link.ipv6_mtu = mtu;
		if (mtu > 0)
			underlay_event(audit->underlay, &event);
	}
}

void audit_tick(struct audit *audit)
{
	poll_ipv6_mtus(audit);
	if (audit->retry_in && !--audit->retry_in)
		audit->host->wants_audit = true;
}

typedef VEC(struct nl_rule) rule_list;

static void note_rule(const struct nl_event *event, void *arg)
{
	memcpy(vec_add((rule_list *)arg), &event->rule, sizeof(event->rule));
}

/* There are few, and their order matters, so they are all read again. */
static int read_rules(struct audit *audit)
{
	rule_list rules = { 0 };
	int err = nl_dump(audit->host->nl, NL_RULE, note_rule, &rules);

	if (!err)
		underlay_set_rules(audit->underlay, rules.items, rules.count);
	vec_free(&rules);
	audit->rules_changed = false;
	return err == -EOPNOTSUPP ? 0 : err;
}

static void handle(const struct nl_event *event, void *arg)
{
	struct audit *audit = arg;

	if (audit->ebpf && ebpf_event(audit->ebpf, event))
		return;
	switch (event->object) {
	case NL_ROUTE:
		if (event->route.protocol == RTPROT_BIRD)
			host_note_bird(audit->host);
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
	case NL_RULE:
		audit->rules_changed = true;
		break;
	default:
		underlay_event(audit->underlay, event);
	}
}

static void dumped_route(const struct nl_event *event, void *arg)
{
	struct audit *audit = arg;

	if (event->route.protocol == RTPROT_BIRD)
		host_note_bird(audit->host);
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
	if ((audit->rules_changed && read_rules(audit)) || audit->underlay->wants_dump)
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
	fib_trim_groups(audit->fib);
	if (audit->ebpf)
		ebpf_audit_end(audit->ebpf);
	return read_rules(audit);
}

static int audit_end(struct audit *audit, int err)
{
	audit->running = audit->underlay->dumping = false;
	/* What was read is of use, and reading it again at once would get no further. */
	if (err == -EMSGSIZE) {
		complain(
			audit->host,
			"another program has a route that is too large for a netlink dump, so the routes after it cannot be read");
		audit->retry_in = RETRY_TICKS;
		return 0;
	}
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
	err = dump_small_tables(audit) ?: nl_dump_start(audit->dumps, NL_ROUTE);
	audit->running = true;
	return err ? audit_end(audit, err) : 0;
}

static int dump_routes(struct audit *audit)
{
	int result = nl_dump_step(audit->dumps, dumped_route, audit);

	if (result > 0)
		return 0;
	if (result)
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
