/*
 * Keeping FRR's zebra from preferring our routes to its own.
 *
 * zebra takes another program's route for a kernel route, whose distance is the
 * top octet of its metric. Ours would have distance 0, so zebra would take its own
 * route out of the kernel, install no static route for the prefix, and offer ours
 * for redistribution. But it files a kernel route under the other three octets
 * alone. A marker, which is a copy of the route with 255 on top, therefore replaces
 * zebra's record of the route, and removing the marker removes that record.
 *
 * The marker stays only while no other program has the prefix. zebra then sees our
 * route as it is, but of last resort; otherwise it sees just the other one. No packet
 * takes a marker, since the route itself has the lower metric.
 *
 * Nor does it stay once bgpd has redistributed it, which would keep bgpd's own route
 * out for good, or once zebra has resolved a SID through one.
 */
#include "dataplane/fib/private.h"

static bool needs_marking(const struct fib *fib, const struct route *route)
{
	return fib->uses_markers && route->id.prefix.addr.family != AF_MPLS;
}

bool marker_is_wanted(const struct fib *fib, const struct route *route)
{
	return needs_marking(fib, route) && !route_competitor(route).kind && !route->echoed &&
	       !fib->hides_routes;
}

/* A refusal changes nothing for packets, and the next audit corrects our record. */
static void send_marker(struct fib *fib, enum nl_route_op op, struct route *route,
			struct nl_route *form)
{
	form->dst = route->id.prefix;
	form->table = route_id_table(&route->id);
	form->metric = SRPM_MARKER_METRIC;
	form->protocol = SRPM_MARKER_PROTOCOL;
	nl_batch_route(fib->host->nl, op, form, NULL);
	route->has_marker = op != NL_ROUTE_DELETE;
	route->marker_seen = audit_of(fib, &route->id)->generation;
	audit_of(fib, &route->id)->deleted |= !route->has_marker;
}

void marker_remove(struct fib *fib, struct route *route)
{
	struct nl_route form;

	if (!route->has_marker)
		return;
	memset(&form, 0, offsetof(struct nl_route, hops));
	send_marker(fib, NL_ROUTE_DELETE, route, &form);
}

/*
 * It is made anew, since the kernel does not announce an IPv4 route that is replaced by
 * the same.
 */
void marker_renew(struct fib *fib, struct route *route, struct nl_route *written)
{
	marker_remove(fib, route);
	route->marked = fib->uses_markers;
	if (!needs_marking(fib, route))
		return;
	send_marker(fib, NL_ROUTE_CREATE, route, written);
	if (!marker_is_wanted(fib, route))
		marker_remove(fib, route);
}
