/*
 * The kernel removes some routes without an event when their link is shut or an address goes.
 * A dump finds out which, but costs the whole table. So we count what could be lost that way.
 */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

#define GONE_WITH_OUR_LINK (BIT(ROUTES_IPV4) | BIT(ROUTES_MPLS) | UNANNOUNCED_IPV6)

bool route_comes_with_address(const struct foreign_route *route)
{
	return route->key.prefix.addr.family == AF_INET && route->protocol == RTPROT_KERNEL &&
	       route->hops->source.family && route->hops->count == 1 && !route->nexthop &&
	       route_kind(route) == FOREIGN_CONNECTED;
}

static void note_subnet(struct link_watch *watch, struct foreign_route *route, bool present)
{
	size_t i = watch->subnets.count;

	if (present) {
		*vec_add(&watch->subnets) = route;
		return;
	}
	while (watch->subnets.items[--i] != route)
		;
	watch->subnets.items[i] = vec_pop(&watch->subnets);
}

void silent_count_route(struct underlay *u, struct foreign_route *route, int change)
{
	for (size_t i = 0; i < route->hops->count; i++) {
		struct link_watch *watch = underlay_watch_link(u, route->hops->hops[i].ifindex);

		if (!route_comes_with_address(route))
			watch->n_routes[route_family(route->key.prefix.addr.family)] += change;
		else if (route->type == RTN_UNICAST)
			note_subnet(watch, route, change > 0);
		link_watch_release(watch);
	}
}

/* Our own routes may lie on any link that is observed. */
static void suspect_link(struct underlay *u, uint32_t ifindex)
{
	const struct link_watch *watch = tree_find(&u->link_watches, &ifindex);

	if (ifindex == u->own_link ||
	    (watch && (subject_observed(&watch->changed) || subject_observed(&watch->lost))))
		u->wants_dump |= GONE_WITH_OUR_LINK;
	for (enum route_family family = 0; watch && family < ROUTE_FAMILIES; family++)
		if (watch->n_routes[family])
			u->wants_dump |= family == ROUTES_IPV6 ? UNANNOUNCED_IPV6 : BIT(family);
}

/* A dump that is under way may yet bring a route that has gone since. */
static void suspect_dumps(struct underlay *u)
{
	u->wants_dump |= u->dumps[ROUTES_IPV4].running * BIT(ROUTES_IPV4) |
			 u->dumps[ROUTES_IPV6].running * UNANNOUNCED_IPV6 |
			 u->dumps[ROUTES_MPLS].running * BIT(ROUTES_MPLS);
}

void silent_link_shut(struct underlay *u, uint32_t ifindex)
{
	const struct link_watch *watch;

	suspect_link(u, ifindex);
	suspect_dumps(u);
	while ((watch = tree_find(&u->link_watches, &ifindex)) && watch->subnets.count)
		route_delete(u, watch->subnets.items[watch->subnets.count - 1]);
}

void silent_address_lost(struct underlay *u, uint32_t ifindex, const struct addr *address)
{
	struct link *link = tree_find(&u->links, &ifindex);

	if (address->family == AF_INET) {
		if (link)
			link->ipv4_revived = false;
		suspect_link(u, ifindex);
		suspect_dumps(u);
	}
	sources_address_lost(u, address);
}

static void set_dead(struct underlay *u, struct link *link, bool dead)
{
	struct link_watch *watch = tree_find(&u->link_watches, &link->info.ifindex);

	if (watch && link->ipv4_dead != dead)
		subject_changed(&watch->changed);
	link->ipv4_dead = dead;
}

/* A multipath route keeps its next hop on a link that has lost its last IPv4 address. */
bool silent_note_dead_hops(struct underlay *u, const struct nl_route *route)
{
	if (route->dst.addr.family != AF_INET || !route->dead_hops)
		return false;
	for (size_t i = 0; i < route->n_hops; i++) {
		struct link *link = tree_find(&u->links, &route->hops[i].ifindex);

		if (link && route->dead_hops >> i & 1 && !link->ipv4_revived)
			set_dead(u, link, true);
	}
	return true;
}

void silent_link_revived(struct underlay *u, uint32_t ifindex)
{
	struct link *link = tree_find(&u->links, &ifindex);

	if (!link)
		return;
	link->ipv4_revived = true;
	set_dead(u, link, false);
}

/* With ignore_routes_with_linkdown, next hops are also called dead for want of carrier. */
void silent_carrier_found(struct underlay *u, uint32_t ifindex)
{
	struct link *link = tree_find(&u->links, &ifindex);

	if (!link || link->ipv4_revived || !(link->ipv4_dead || u->dumps[ROUTES_IPV4].running))
		return;
	set_dead(u, link, false);
	u->wants_dump |= BIT(ROUTES_IPV4);
}

static bool is_in_vrf(const struct nl_link *link)
{
	return link->master && !link->is_port;
}

/* Even its local routes go then. */
void silent_link_moved(struct underlay *u, const struct nl_link *was, const struct nl_link *is)
{
	if (is_in_vrf(was) || is_in_vrf(is))
		u->wants_dump |= BIT(ROUTES_IPV4);
}
