/*
 * The reconciler. Every kernel object that we hear of, by event or by dump, is
 * either another program's and goes to the underlay's mirror, or is ours and is
 * compared with our record of it. An audit dumps everything; start-up, lost
 * events and silent removals are all dealt with by that one mechanism.
 */
#include <linux/rtnetlink.h>

#include "dataplane/private.h"

#define EVENTS_PER_TURN 1024
#define EVENTS_BEFORE_DUMP 100000
/* An audit holds back route writes, so it lets a failover finish first, but not for ever. */
#define AUDIT_DELAY_MS 20
#define AUDIT_PATIENCE_MS 5000
#define POLL_FROM_ROUTES 20000
#define POLL_MS 5
#define LINKS_POLLED_PER_MS 10

void audit_request(struct dataplane *dp)
{
	if (dp->wants_audit)
		return;
	dp->wants_audit = true;
	dp->audit_after = now_ms() + AUDIT_DELAY_MS;
	dp->audit_by = now_ms() + AUDIT_PATIENCE_MS;
}

bool audit_is_due(const struct dataplane *dp, bool idle)
{
	return dp->wants_audit && !dp->auditing &&
	       now_ms() >= (idle ? dp->audit_after : dp->audit_by);
}

static bool in_our_place(const struct dataplane *dp, const struct nl_route *route)
{
	return dp->enabled && (route->metric == SRPM_METRIC || route->dst.addr.family == AF_MPLS);
}

static void route_vanished(struct dataplane *dp, struct route *route)
{
	if (!route || !route->installed)
		return;
	route_note(dp, route, false, NULL, 0);
	route_touch(dp->steer, route);
}

/* A label route's hops are not compared, so one that a stranger rewrote is rewritten. */
static void own_route_found(struct dataplane *dp, const struct nl_route *found, bool by_event)
{
	struct route_id id = route_id_make(found->table, &found->dst);
	struct route *route = route_get(dp->steer, &id);
	struct nexthop *nexthop = nexthop_by_id(dp, found->nexthop_id);
	bool plausible = nexthop || (found->type == RTN_BLACKHOLE && !found->nexthop_id);
	uint16_t mtu = plausible ? MIN(found->mtu, ROUTE_UNKNOWN) : ROUTE_UNKNOWN;

	route->seen = true;
	if (route->installed && (found->dst.addr.family == AF_MPLS ?
					 !by_event :
					 route->nexthop == found->nexthop_id && route->mtu == mtu))
		return;
	route_note(dp, route, true, nexthop, mtu);
	route->inherited = false;
	route_touch(dp->steer, route);
}

static void route_event(struct dataplane *dp, const struct nl_event *event)
{
	const struct nl_route *route = &event->route;
	struct route_id id = route_id_make(route->table, &route->dst);
	bool ours = route->protocol == SRPM_PROTOCOL;
	struct route *known;

	if (!ours)
		underlay_event(dp->underlay, event);
	if (!in_our_place(dp, route))
		return;
	known = tree_find(&dp->steer->routes, &id);
	/*
	 * Word of a deletion can arrive after the route has been written again,
	 * with a new nexthop.
	 */
	if (ours && event->deleted && known && route->nexthop_id &&
	    route->nexthop_id != known->nexthop)
		return;
	if (ours && !event->deleted)
		own_route_found(dp, route, true);
	else if (ours || (route->replaced && !event->deleted))
		route_vanished(dp, known);
}

static void dumped_route(const struct nl_event *event, void *arg)
{
	struct dataplane *dp = arg;

	if (event->route.protocol != SRPM_PROTOCOL)
		underlay_dumped_route(dp->underlay, &event->route);
	else if (in_our_place(dp, &event->route))
		own_route_found(dp, &event->route, false);
}

static void nexthop_event(struct dataplane *dp, const struct nl_event *event)
{
	struct nexthop *ours = nexthop_by_id(dp, event->nexthop_id);

	if (event->nexthop_protocol != SRPM_PROTOCOL)
		underlay_event(dp->underlay, event);
	if (ours && (event->deleted || event->nexthop_protocol != SRPM_PROTOCOL))
		nexthop_lose(dp, ours, true);
	else if (dp->enabled && !event->deleted && event->nexthop_protocol == SRPM_PROTOCOL)
		nexthop_found(dp, event->nexthop_id, &event->nexthop);
}

static void own_neighbor_event(struct dataplane *dp, const struct nl_neighbor *found, bool deleted)
{
	uint32_t index = tc_id_of_gateway(&found->addr);
	struct tc_id *id = tree_find(&dp->ids, &index);
	struct nl_neighbor right = tc_id_neighbor(dp, index);

	if (!id) {
		/* A failure leaves it for the next audit. */
		if (index && !deleted && found->fixed)
			nl_neighbor_delete(dp->nl, found);
		return;
	}
	id->generation = dp->generation;
	id->has_neighbor = !deleted && found->fixed && !memcmp(found->mac, right.mac, NL_MAC_SIZE);
	dp->device_suspect |= !id->has_neighbor;
}

static bool is_device(const struct dataplane *dp, uint32_t ifindex)
{
	return dp->enabled && (ifindex == dp->ifindex || ifindex == dp->peer_ifindex);
}

static void link_event(struct dataplane *dp, const struct nl_event *event)
{
	const struct nl_link *before = underlay_link(dp->underlay, event->link.ifindex);

	if (link_is_live(before) && (event->deleted || !link_is_live(&event->link)))
		nexthops_lose_link(dp, event->link.ifindex);
	/* The kernel never confirmed a loss that polling saw, so it may have kept the nexthops. */
	if (before && before->running && !before->carrier && event->link.carrier)
		audit_request(dp);
	dp->device_suspect |= is_device(dp, event->link.ifindex);
	underlay_event(dp->underlay, event);
}

/*
 * The kernel walks its whole routing table before it announces a loss of
 * carrier, which takes half a second with a million routes. The link's flags
 * change before that.
 */
unsigned int dataplane_poll_links(struct dataplane *dp)
{
	const struct underlay *u = dp->underlay;
	const struct link *link;

	if (!dp->enabled || dp->n_routes + u->routes.count < POLL_FROM_ROUTES)
		return 0;
	tree_foreach(link, &u->links)
		if (link->info.carrier && link->info.running &&
		    !nl_link_running(dp->nl, link->info.name)) {
			struct nl_event event = { NL_LINK, .link = link->info };

			event.link.carrier = false;
			link_event(dp, &event);
		}
	return POLL_MS + u->links.count / LINKS_POLLED_PER_MS;
}

static void handle(const struct nl_event *event, void *arg)
{
	struct dataplane *dp = arg;
	uint32_t ifindex;

	switch (event->object) {
	case NL_ROUTE:
		route_event(dp, event);
		break;
	case NL_NEXTHOP:
		nexthop_event(dp, event);
		break;
	case NL_LINK:
		link_event(dp, event);
		break;
	case NL_FILTER:
	case NL_QDISC:
		ifindex = event->object == NL_FILTER ? event->filter.ifindex : event->ifindex;
		dp->device_suspect |= is_device(dp, ifindex);
		dp->ports_suspect |= tree_find(&dp->ports, &ifindex) != NULL;
		break;
	default:
		if (event->object == NL_NEIGHBOR && dp->enabled &&
		    event->neighbor.ifindex == dp->ifindex)
			own_neighbor_event(dp, &event->neighbor, event->deleted);
		else
			underlay_event(dp->underlay, event);
	}
}

static void read_events(struct dataplane *dp, size_t limit)
{
	for (int err = 0; limit-- && err != -EAGAIN;) {
		err = nl_read_events(dp->events, handle, dp);
		if (!err || err == -EAGAIN)
			continue;
		complain(dp, "netlink events were lost (%s); resynchronising",
			 nl_error(dp->events));
		audit_request(dp);
	}
	if (dp->underlay->wants_dump)
		audit_request(dp);
}

void dataplane_read_events(struct dataplane *dp)
{
	read_events(dp, EVENTS_PER_TURN);
}

static void ids_sweep_unseen(struct dataplane *dp)
{
	struct tc_id *id;

	tree_foreach(id, &dp->ids)
		id->has_neighbor &= id->generation == dp->generation;
}

static int dump_small_tables(struct dataplane *dp)
{
	static const enum nl_object objects[] = { NL_LINK, NL_NEIGHBOR, NL_NEXTHOP };

	for (size_t i = 0; i < ARRAY_SIZE(objects); i++) {
		int err = nl_dump(dp->dumps, objects[i], handle, dp);

		if (err)
			return err;
		underlay_sweep(dp->underlay, objects[i]);
	}
	nexthops_sweep_unseen(dp);
	ids_sweep_unseen(dp);
	return 0;
}

static int audit_end(struct dataplane *dp, int err)
{
	dp->auditing = dp->underlay->dumping = false;
	if (err && err != -EINTR)
		complain(dp, "cannot read the kernel's tables: %s", nl_error(dp->dumps));
	if (err || dp->underlay->wants_dump)
		audit_request(dp);
	return err;
}

/* Waiting events are older than the dump, so they are dealt with before it. */
int audit_begin(struct dataplane *dp)
{
	struct route *route;
	int err;

	read_events(dp, EVENTS_BEFORE_DUMP);
	dp->wants_audit = false;
	dp->device_suspect = dp->ports_suspect = dp->enabled;
	dp->generation++;
	underlay_dump_begin(dp->underlay);
	tree_foreach(route, &dp->steer->routes)
		route->seen = false;
	err = dump_small_tables(dp) ?: nl_dump_start(dp->dumps, NL_ROUTE, AF_UNSPEC, 0);
	dp->auditing = true;
	return err ? audit_end(dp, err) : 0;
}

/*
 * A route of ours that the dump skipped is still there, and creating it would be
 * refused. So an unseen route is replaced, which also creates it, unless the
 * mirror shows that its place has been taken.
 */
static void routes_sweep_unseen(struct dataplane *dp)
{
	struct route *route;

	tree_foreach(route, &dp->steer->routes) {
		if (!route->installed || route->seen)
			continue;
		route->inherited = false;
		if (route_table(route) != RT_TABLE_MAIN ||
		    underlay_has_route(dp->underlay, &route->id.prefix,
				       route->id.prefix.addr.family == AF_MPLS ? 0 : SRPM_METRIC))
			route_note(dp, route, false, NULL, 0);
		else
			route->mtu = ROUTE_UNKNOWN;
		route_touch(dp->steer, route);
	}
}

int audit_step(struct dataplane *dp)
{
	int result = nl_dump_step(dp->dumps, dumped_route, dp);

	if (result > 0)
		return 0;
	/* The flag only says that the tables changed meanwhile, which the sweeps allow for. */
	if (result && result != -EINTR)
		return audit_end(dp, result);
	underlay_sweep(dp->underlay, NL_ROUTE);
	routes_sweep_unseen(dp);
	return audit_end(dp, 0);
}
