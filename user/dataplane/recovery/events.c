/* Hearing of changes in the kernel, and looking for those that it is slow to announce. */
#include <sys/eventfd.h>

#include "dataplane/recovery/private.h"

#define EVENTS_PER_TURN 1024
#define POLL_FROM_ROUTES 20000
#define POLL_MS 5
#define LINKS_POLLED_PER_MS 10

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

void links_poll_mtus(struct audit *audit)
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

typedef VEC(struct nl_rule) rule_list;

static void note_rule(const struct nl_event *event, void *arg)
{
	memcpy(vec_add((rule_list *)arg), &event->rule, sizeof(event->rule));
}

/* There are few, and their order matters, so they are all read again. */
int rules_read(struct audit *audit)
{
	rule_list rules = { 0 };
	int err = nl_dump(audit->host->nl, NL_RULE, note_rule, &rules);

	if (!err)
		underlay_set_rules(audit->underlay, rules.items, rules.count);
	vec_free(&rules);
	audit->rules_changed = false;
	return err == -EOPNOTSUPP ? 0 : err;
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
	if (audit->rules_changed && rules_read(audit))
		audit->host->wants_audit = true;
	return err != -EAGAIN;
}

void audit_read_events(struct audit *audit)
{
	eventfd_t ignored;

	eventfd_read(audit->fetched_fd, &ignored);
	events_read(audit, EVENTS_PER_TURN);
}
