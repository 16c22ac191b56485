/* Comparing the routes that the kernel reports with our record, and marking those that differ. */
#include <linux/rtnetlink.h>

#include "dataplane/fib/private.h"

static bool in_our_place(const struct fib *fib, const struct nl_route *route)
{
	return fib->host->enabled &&
	       (route->metric == SRPM_METRIC || route->dst.addr.family == AF_MPLS);
}

static void route_vanished(struct fib *fib, struct route *route)
{
	if (!route || !route->installed)
		return;
	route_note(fib, route, false, NULL, 0);
	route_touch(fib->steer, route);
}

/* A label route's hops are not compared, so one that a stranger rewrote is rewritten. */
static void own_route_found(struct fib *fib, const struct nl_route *found, bool by_event)
{
	struct route_id id = route_id_make(found->table, &found->dst);
	struct route *route = route_get(fib->steer, &id);
	struct nexthop *nexthop = nexthop_by_id(fib, found->nexthop_id);
	bool plausible = nexthop || (found->type == RTN_BLACKHOLE && !found->nexthop_id);
	uint16_t mtu = plausible ? MIN(found->mtu, ROUTE_UNKNOWN) : ROUTE_UNKNOWN;

	route->seen = true;
	if (route->installed && (found->dst.addr.family == AF_MPLS ?
					 !by_event :
					 route->nexthop == found->nexthop_id && route->mtu == mtu))
		return;
	route_note(fib, route, true, nexthop, mtu);
	route->inherited = false;
	route_touch(fib->steer, route);
}

void fib_route_event(struct fib *fib, const struct nl_event *event)
{
	const struct nl_route *route = &event->route;
	struct route_id id = route_id_make(route->table, &route->dst);
	bool ours = route->protocol == SRPM_PROTOCOL;
	struct route *known;

	if (!in_our_place(fib, route))
		return;
	known = tree_find(&fib->steer->routes, &id);
	/*
	 * Word of a deletion can arrive after the route has been written again,
	 * with a new nexthop.
	 */
	if (ours && event->deleted && known && route->nexthop_id &&
	    route->nexthop_id != known->nexthop)
		return;
	if (ours && !event->deleted)
		own_route_found(fib, route, true);
	else if (ours || (route->replaced && !event->deleted))
		route_vanished(fib, known);
}

void fib_route_dumped(struct fib *fib, const struct nl_route *route)
{
	if (route->protocol == SRPM_PROTOCOL && in_our_place(fib, route))
		own_route_found(fib, route, false);
}

void fib_audit_begin(struct fib *fib)
{
	struct route *route;

	fib->generation++;
	tree_foreach(route, &fib->steer->routes)
		route->seen = false;
}

/*
 * A route of ours that the dump skipped is still there, and creating it would be
 * refused. So an unseen route is replaced, which also creates it, unless the
 * mirror shows that its place has been taken.
 */
void fib_sweep_routes(struct fib *fib)
{
	struct route *route;

	tree_foreach(route, &fib->steer->routes) {
		if (!route->installed || route->seen)
			continue;
		route->inherited = false;
		if (route_table(route) != RT_TABLE_MAIN ||
		    underlay_has_route(fib->steer->policies->underlay, &route->id.prefix,
				       route->id.prefix.addr.family == AF_MPLS ? 0 : SRPM_METRIC))
			route_note(fib, route, false, NULL, 0);
		else
			route->mtu = ROUTE_UNKNOWN;
		route_touch(fib->steer, route);
	}
}
