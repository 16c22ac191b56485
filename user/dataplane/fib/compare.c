/* Comparing the routes that the kernel reports with our record, and marking those that differ. */
#include <linux/rtnetlink.h>

#include "dataplane/fib/private.h"

#define SWEPT_PER_STEP 8192

static bool in_our_place(const struct fib *fib, const struct nl_route *route)
{
	return fib->host->enabled && !route->from.len &&
	       (route->metric == SRPM_METRIC || route->dst.addr.family == AF_MPLS);
}

static void route_vanished(struct fib *fib, struct route *route)
{
	if (!route || !route->installed)
		return;
	route_note(fib, route, false, NULL, 0);
	route_touch(route);
}

/* A route with one plain hop or SRH of its own is known by that. The caller puts the result. */
static struct nexthop *nexthop_of(struct fib *fib, const struct nl_route *found)
{
	struct nexthop *nexthop = nexthop_by_id(fib, found->nexthop_id);
	struct nl_nexthop spec = { NL_NH_HOP };

	nexthop_hold(nexthop);
	if (found->srv6)
		return nexthop_group_get(fib, &(struct leaf){ found->srv6, 1 }, 1, true);
	if (found->type != RTN_UNICAST || found->dst.addr.family == AF_MPLS || found->n_hops != 1 ||
	    found->hops->opaque)
		return nexthop;
	spec.hop = *found->hops;
	spec.hop.weight = 0;
	return nexthop_group_get(fib, &(struct leaf){ &spec, 1 }, 1, true);
}

static bool is_as_recorded(struct fib *fib, const struct route *route, const struct nl_route *found)
{
	const struct nexthop *recorded = nexthop_by_id(fib, route->nexthop);
	struct nl_route ours;

	if (!recorded || !nexthop_is_inline(recorded) || found->nexthop_id)
		return found->dst.addr.family == AF_MPLS && route->installed;
	memset(&ours, 0, offsetof(struct nl_route, hops));
	nexthop_describe(fib, recorded, &ours);
	return found->mtu == route->mtu && !ours.srv6 && found->n_hops == ours.n_hops;
}

/* Of other routes with hops of their own, a dump checks only the outline; any event is a change. */
static void own_route_found(struct fib *fib, struct route *route, const struct nl_route *found,
			    bool by_event)
{
	struct nexthop *nexthop = nexthop_of(fib, found);
	const struct route_audit *audit = audit_of(fib, &route->id);
	bool plausible = nexthop || (found->type == RTN_BLACKHOLE && !found->nexthop_id);
	uint16_t mtu = plausible ? MIN(found->mtu, ROUTE_UNKNOWN) : ROUTE_UNKNOWN;
	uint8_t source = source_number(fib, &found->source);
	bool same = plausible ? route->installed &&
					route->nexthop == (nexthop ? nexthop->number.id : 0) &&
					route->mtu == mtu :
				!by_event && is_as_recorded(fib, route, found);

	same &= route->source == source;
	/* We may have removed it since the kernel read it. */
	if (!same && !by_event && audit->deleted)
		mtu = ROUTE_UNKNOWN;
	route->source = source;
	route->seen = audit->generation;
	route->marked &= !by_event;
	if (!same) {
		route_note(fib, route, true, nexthop, mtu);
		route->inherited = false;
	}
	if (!same || by_event)
		route_touch(route);
	nexthop_put(fib, nexthop);
}

static void marker_found(struct fib *fib, const struct nl_route *found, bool deleted)
{
	struct route_id id = route_id_make(found->table, &found->dst);
	struct route *route = route_get(fib->steer, &id);

	host_note_zebra(fib->host);
	route->has_marker = !deleted;
	route->marker_seen = audit_of(fib, &id)->generation;
	route_touch(route);
}

void fib_route_event(struct fib *fib, const struct nl_event *event)
{
	const struct nl_route *route = &event->route;
	struct route_id id = route_id_make(route->table, &route->dst);
	bool ours = route->protocol == SRPM_PROTOCOL;
	struct route *known;

	if (fib->host->enabled && route_is_marker(route))
		marker_found(fib, route, event->deleted);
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
		own_route_found(fib, known ?: route_get(fib->steer, &id), route, true);
	else if (ours || (route->replaced && !event->deleted))
		route_vanished(fib, known);
}

/* The kernel changes our routes in silence, even if the one that they copied has gone before. */
void fib_address_event(struct fib *fib, const struct nl_event *event)
{
	vec_foreach(source, &fib->sources)
		if (event->deleted && addr_equal(source, &event->address))
			fib->steer->policies->underlay->wants_dump |=
				BIT(route_family(source->family));
}

/* What we have written, or an event has said, since the dump began is newer. */
void fib_route_dumped(struct fib *fib, const struct nl_route *found)
{
	struct route_id id = route_id_make(found->table, &found->dst);
	uint8_t generation = audit_of(fib, &id)->generation;
	struct route *route;

	if (!route_is_ours(found))
		return;
	route = tree_find(&fib->steer->routes, &id);
	if (found->protocol == SRPM_PROTOCOL) {
		if (in_our_place(fib, found) && (!route || route->seen != generation))
			own_route_found(fib, route ?: route_get(fib->steer, &id), found, false);
	} else if (fib->host->enabled && (!route || route->marker_seen != generation)) {
		marker_found(fib, found, false);
	}
}

void fib_begin_routes(struct fib *fib, enum route_family family)
{
	struct route_audit *audit = &fib->audits[family];

	*audit = (struct route_audit){ audit->generation % UINT8_MAX + 1 };
}

bool fib_has_deleted(const struct fib *fib, enum route_family family)
{
	return fib->audits[family].deleted;
}

/*
 * A route of ours that the dump skipped is still there, and creating it would be
 * refused. So an unseen route is replaced, which also creates it, unless the
 * mirror shows that its place has been taken.
 */
static void sweep_route(struct fib *fib, struct route *route, uint8_t generation)
{
	route->has_marker &= route->marker_seen == generation;
	if (route->installed && marker_is_wanted(fib, route) && !route->has_marker)
		route_touch(route);
	if (!route->installed || route->seen == generation)
		return;
	route->inherited = false;
	if (underlay_has_route(fib->steer->policies->underlay, route_id_table(&route->id),
			       &route->id.prefix,
			       route->id.prefix.addr.family == AF_MPLS ? 0 : SRPM_METRIC))
		route_note(fib, route, false, NULL, 0);
	else
		route->mtu = ROUTE_UNKNOWN;
	route_touch(route);
}

/* The first of the next family, in this table or the one after. */
static struct route *skip_family(const struct fib *fib, const struct route *route)
{
	struct route_id beyond = route->id;

	beyond.prefix = (struct prefix){ .addr.family = route->id.prefix.addr.family + 1 };
	return tree_from(&fib->steer->routes, &beyond);
}

bool fib_sweep_routes(struct fib *fib, enum route_family family)
{
	struct route_audit *audit = &fib->audits[family];
	struct route *route = tree_from(&fib->steer->routes, &audit->next);

	for (size_t n = 0; route && n < SWEPT_PER_STEP; n++) {
		if (route_family(route->id.prefix.addr.family) != family) {
			route = skip_family(fib, route);
			continue;
		}
		sweep_route(fib, route, audit->generation);
		route = tree_next(route);
	}
	if (route)
		audit->next = route->id;
	return route;
}
