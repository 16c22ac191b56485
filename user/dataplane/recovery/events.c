/* Hearing of changes in the kernel, and looking for those that it is slow to announce. */
#include <sys/eventfd.h>

#include "dataplane/recovery/private.h"

#define EVENTS_PER_TURN 1024
#define POLL_FROM_ROUTES 20000
#define POLL_MS 5
#define RULES_PER_MS 16 /* of rest after reading them */
#define MTUS_PER_TICK 512
#define LINKS_POLLED_PER_MS 10
#define LINKS_PASSED_PER_MS 200

static void link_event(struct audit *audit, const struct nl_event *event)
{
	const struct nl_link *before = underlay_link(audit->underlay, event->link.ifindex);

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
	if (before && before->running && !before->carrier && event->link.carrier &&
	    container_of(before, struct link, info)->had_nexthops)
		audit->host->wants_audit = true;
	underlay_event(audit->underlay, event);
}

static void lose_carrier(struct audit *audit, const struct link *link)
{
	struct nl_event event = { NL_LINK, .link = link->info };

	event.link.carrier = false;
	link_event(audit, &event);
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
	size_t polled = 0;

	if (!audit->host->enabled ||
	    fib_counts(audit->fib).routes + u->routes.count < POLL_FROM_ROUTES)
		return 0;
	tree_foreach(link, &u->links) {
		if (!link->tracked || !link->info.carrier || !link->info.running)
			continue;
		polled++;
		if (!nl_link_running(audit->host->nl, link->info.name))
			lose_carrier(audit, link);
	}
	return POLL_MS + polled / LINKS_POLLED_PER_MS + u->links.count / LINKS_PASSED_PER_MS;
}

void links_poll_mtus(struct audit *audit)
{
	const struct link *link = tree_from(&audit->underlay->links, &audit->next_mtu);

	for (size_t polled = 0; link && polled < MTUS_PER_TICK; link = tree_next(link)) {
		struct nl_event event = { NL_LINK, .link = link->info };
		long mtu = link->tracked ? sysctl_get("ipv6/conf/%s/mtu", link->info.name) : -1;

		polled += link->tracked;
		event.link.ipv6_mtu = mtu;
		if (mtu > 0)
			underlay_event(audit->underlay, &event);
	}
	audit->next_mtu = link ? link->info.ifindex : 0;
}

typedef VEC(struct nl_rule) rule_list;

static void note_rule(const struct nl_event *event, void *arg)
{
	memcpy(vec_add((rule_list *)arg), &event->rule, sizeof(event->rule));
}

/* Their order matters, which events do not give, so they are all read again. */
int rules_read(struct audit *audit)
{
	rule_list rules = { 0 };
	int err = nl_dump(audit->host->nl, NL_RULE, note_rule, &rules);

	if (!err)
		underlay_set_rules(audit->underlay, rules.items, rules.count);
	vec_free(&rules);
	audit->rules_changed = false;
	audit->rules_rest_until = now_ms() + audit->underlay->outer.rules.count / RULES_PER_MS;
	return err == -EOPNOTSUPP ? 0 : err;
}

void rules_follow(struct audit *audit)
{
	if (audit->rules_changed && now_ms() >= audit->rules_rest_until && rules_read(audit))
		audit->host->wants_audit = true;
}

void events_handle(const struct nl_event *event, void *arg)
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
	case NL_ADDRESS:
		underlay_event(audit->underlay, event);
		fib_address_event(audit->fib, event);
		break;
	case NL_RULE:
		audit->rules_changed = true;
		break;
	default:
		underlay_event(audit->underlay, event);
	}
}

static void announced(const struct nl_event *event, void *arg)
{
	objects_note_event(arg, event);
	events_handle(event, arg);
}

bool events_read(struct audit *audit, size_t limit)
{
	int err = 0;

	while (limit-- && err != -EAGAIN) {
		err = nl_read_events(audit->events, announced, audit);
		if (!err || err == -EAGAIN)
			continue;
		complain(audit->host, "netlink events were lost (%s); resynchronising",
			 nl_error(audit->events));
		audit->host->wants_audit = true;
	}
	rules_follow(audit);
	return err != -EAGAIN;
}

void audit_read_events(struct audit *audit)
{
	eventfd_t ignored;

	eventfd_read(audit->fetched_fd, &ignored);
	events_read(audit, EVENTS_PER_TURN);
}
