/* What other programs have for a prefix. */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

static const struct foreign_route *if_alike(const struct foreign_route *route,
					    const struct route_key *key)
{
	return route && !memcmp(&route->key, key, offsetof(struct route_key, metric)) ? route :
											NULL;
}

const struct foreign_route *routes_first(const struct underlay *u, uint32_t table,
					 const struct prefix *prefix, bool by_source)
{
	struct route_key key = route_first_key(table, prefix, 0, by_source);

	if (!u->routes_of_length[route_family(prefix->addr.family)][prefix->len])
		return NULL;
	return if_alike(tree_from(&u->routes, &key), &key);
}

const struct foreign_route *routes_next(const struct foreign_route *route)
{
	return if_alike(tree_next(route), &route->key);
}

/* Network managers install the subnets of a router advertisement or a lease themselves. */
static bool is_connected(const struct foreign_route *route)
{
	if (route->protocol != RTPROT_KERNEL && route->protocol != RTPROT_RA &&
	    route->protocol != RTPROT_DHCP)
		return false;
	return route->key.prefix.len && route->hops->count && !route->hops->hops[0].gateway.family;
}

bool route_lingers(const struct foreign_route *route)
{
	return route->type == RTN_UNICAST && route->hops->count &&
	       (route->protocol <= RTPROT_STATIC || is_connected(route));
}

enum foreign_kind route_kind(const struct foreign_route *route)
{
	const struct nl_nexthop *nexthop = route->nexthop ? route->nexthop->spec : NULL;

	if (route->type == RTN_LOCAL || is_connected(route))
		return FOREIGN_CONNECTED;
	if (route->type == RTN_BLACKHOLE || route->type == RTN_UNREACHABLE ||
	    route->type == RTN_PROHIBIT || (nexthop && nexthop->kind == NL_NH_BLACKHOLE))
		return FOREIGN_BLACKHOLE;
	return protocol_is_static(route->protocol) ? FOREIGN_STATIC :
	       protocol_is_igp(route->protocol)	   ? FOREIGN_IGP :
						     FOREIGN_OTHER;
}

static bool is_dead(const struct underlay *u, const struct foreign_route *route)
{
	for (size_t i = 0; i < route->hops->count; i++)
		if (link_is_live(underlay_link(u, route->hops->hops[i].ifindex)))
			return false;
	return route_lingers(route);
}

/* A VRF ends in an unreachable route of this metric, which only keeps lookups inside it. */
#define CATCH_ALL_METRIC 0xff000000

struct foreign_summary underlay_route_for(const struct underlay *u, uint32_t table,
					  const struct prefix *prefix)
{
	const struct foreign_route *route = NULL;
	struct foreign_summary found = { FOREIGN_NONE };

	if (table == RT_TABLE_MAIN)
		route = routes_first(u, RT_TABLE_LOCAL, prefix, false);
	for (route = route ?: routes_first(u, table, prefix, false); route;
	     route = routes_next(route)) {
		enum foreign_kind kind = route_kind(route);

		if ((kind == FOREIGN_BLACKHOLE && route->key.metric >= CATCH_ALL_METRIC) ||
		    is_dead(u, route))
			continue;
		if (!found.kind || (kind == FOREIGN_CONNECTED && found.kind != kind))
			found = (struct foreign_summary){ kind, route->protocol, prefix->len,
							  route->key.metric };
	}
	return found;
}

struct foreign_summary underlay_route_covering(const struct underlay *u, uint32_t table,
					       const struct addr *addr, int longest)
{
	struct foreign_summary found = { FOREIGN_NONE };

	for (int len = MIN(longest, 8 * (int)addr_size(addr->family)); !found.kind && len >= 0;
	     len--) {
		struct prefix prefix = prefix_make(addr, len);

		found = underlay_route_for(u, table, &prefix);
	}
	return found;
}

static bool is_in_any_table(const struct underlay *u, const struct prefix *prefix)
{
	const struct foreign_route *route =
		tree_from(&u->routes, &(struct route_key){ *prefix, .position = INT32_MIN });

	return route && !memcmp(&route->key.prefix, prefix, sizeof(*prefix));
}

unsigned int underlay_block(const struct underlay *u, const struct addr *addr)
{
	const struct selector *rule = selectors_longest(&u->outer.rules_by_to, addr, 128),
			      *ipsec = selectors_longest(&u->outer.ipsec_by_to, addr, 128);
	unsigned int shortest = MAX(rule ? rule->prefix.len : 0, ipsec ? ipsec->prefix.len : 0),
		     len;

	for (len = 128; len > shortest; len--) {
		struct prefix prefix;

		if (!u->routes_of_length[ROUTES_IPV6][len])
			continue;
		prefix = prefix_make(addr, len);
		if (is_in_any_table(u, &prefix))
			break;
	}
	return len;
}
