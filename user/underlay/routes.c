/* The mirror of other programs' routes, with the kernel's rules for routes of equal metric. */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

int route_key_cmp(const void *left, const void *right)
{
	const struct route_key *a = left, *b = right;
	int order = memcmp(&a->prefix, &b->prefix, sizeof(a->prefix)) ?: ORDER(a->scope, b->scope);

	order = order ?: ORDER(a->table, b->table);
	return order ?: ORDER(a->metric, b->metric) ?: ORDER(a->position, b->position);
}

static bool is_mirrored(const struct nl_route *route)
{
	if (route->table == RT_TABLE_LOCAL || route->type == RTN_LOCAL)
		return route->type == RTN_LOCAL;
	return route->type != RTN_BROADCAST && route->type != RTN_ANYCAST &&
	       route->type != RTN_MULTICAST && !addr_is_link_local(&route->dst.addr);
}

static struct route_key first_key(uint32_t table, const struct prefix *prefix, uint32_t metric)
{
	enum scope scope = table == RT_TABLE_LOCAL ? SCOPE_LOCAL :
			   table == RT_TABLE_MAIN  ? SCOPE_MAIN :
						     SCOPE_OTHER_TABLE;

	return (struct route_key){ *prefix, scope, table, metric, INT32_MIN };
}

static struct route_key key_of(const struct nl_route *route)
{
	return first_key(route->table, &route->dst, route->metric);
}

static void announce(struct underlay *u, const struct route_key *key)
{
	if (key->scope != SCOPE_OTHER_TABLE)
		nhts_mark_prefix(u, &key->prefix);
	if (u->prefix_changed)
		u->prefix_changed(key->scope == SCOPE_LOCAL ? RT_TABLE_MAIN : key->table,
				  &key->prefix, u->prefix_changed_arg);
}

/* The route if it has this prefix and metric, whatever its position. */
static struct foreign_route *if_peer(struct foreign_route *route, const struct route_key *key)
{
	return route && !memcmp(&route->key, key, offsetof(struct route_key, position)) ? route :
											  NULL;
}

#define for_each_peer(route, u, key)                                                               \
	for ((route) = if_peer(tree_from(&(u)->routes, key), key); (route);                        \
	     (route) = if_peer(tree_next(route), key))

static struct foreign_route *route_new(struct underlay *u, const struct nl_route *from)
{
	struct foreign_route *route = xzalloc(sizeof(*route));
	struct nl_hop hops[SRPM_MAX_HOPS];

	memcpy(hops, from->hops, from->n_hops * sizeof(hops[0]));
	route->key = key_of(from);
	route->type = from->type;
	route->protocol = from->protocol;
	route->too_many_hops = from->too_many_hops;
	route->generation = u->generation;
	route->hops = hopset_get(u, hops, from->n_hops, from->mtu, &from->source);
	route->nexthop = from->nexthop_id ? foreign_nexthop_get(u, from->nexthop_id) : NULL;
	return route;
}

static void route_free(struct underlay *u, struct foreign_route *route)
{
	hopset_put(u, route->hops);
	foreign_nexthop_put(u, route->nexthop);
	free(route);
}

static void route_insert(struct underlay *u, struct foreign_route *route, bool first)
{
	struct foreign_route *peer;
	int32_t position = 0;

	for_each_peer(peer, u, &route->key)
		position = first ? MIN(position, peer->key.position - 1) : peer->key.position + 1;
	route->key.position = position;
	tree_insert(&u->routes, route);
	u->routes_of_length[family_slot(route->key.prefix.addr.family)][route->key.prefix.len]++;
	announce(u, &route->key);
}

static void route_delete(struct underlay *u, struct foreign_route *route)
{
	tree_remove(&u->routes, route);
	u->routes_of_length[family_slot(route->key.prefix.addr.family)][route->key.prefix.len]--;
	announce(u, &route->key);
	route_free(u, route);
}

static uint32_t nexthop_id(const struct foreign_route *route)
{
	return route->nexthop ? route->nexthop->id : 0;
}

static struct foreign_route *find_same(struct underlay *u, const struct foreign_route *route)
{
	struct foreign_route *peer;

	for_each_peer(peer, u, &route->key)
		if (peer->type == route->type && peer->hops == route->hops &&
		    nexthop_id(peer) == nexthop_id(route))
			break;
	return peer;
}

/* IPv6 routes with gateways and one metric are siblings, which form a single multipath route. */
static bool can_be_sibling(const struct foreign_route *route)
{
	return route->key.prefix.addr.family == AF_INET6 && route->hops->count &&
	       route->hops->hops[0].gateway.family;
}

static struct foreign_route *find_replaced(struct underlay *u, const struct foreign_route *route,
					   bool replacing)
{
	struct foreign_route *peer;

	for_each_peer(peer, u, &route->key)
		if (can_be_sibling(peer) == can_be_sibling(route) &&
		    (replacing || can_be_sibling(route)))
			return peer;
	return replacing ? if_peer(tree_from(&u->routes, &route->key), &route->key) : NULL;
}

static bool has_hop(const struct hopset *set, const struct nl_hop *hop)
{
	for (size_t i = 0; i < set->count; i++)
		if (set->hops[i].ifindex == hop->ifindex &&
		    addr_equal(&set->hops[i].gateway, &hop->gateway))
			return true;
	return false;
}

static void remove_siblings(struct underlay *u, struct foreign_route *route,
			    const struct hopset *gone)
{
	struct hopset *old = route->hops;
	struct nl_hop left[SRPM_MAX_HOPS];
	size_t count = 0;

	for (size_t i = 0; i < old->count; i++)
		if (!has_hop(gone, &old->hops[i]))
			left[count++] = old->hops[i];
	u->wants_dump |= route->too_many_hops;
	if (!count) {
		route_delete(u, route);
		return;
	}
	route->hops = hopset_get(u, left, count, old->mtu, &old->source);
	hopset_put(u, old);
	announce(u, &route->key);
}

static void note_touched(struct underlay *u, const struct route_key *key)
{
	struct foreign_route *mark = xzalloc(sizeof(*mark));

	mark->key = *key;
	if (tree_insert(&u->touched, mark))
		free(mark);
}

static bool was_touched(const struct underlay *u, struct route_key key)
{
	key.position = INT32_MIN;
	return tree_find(&u->touched, &key);
}

void routes_event(struct underlay *u, const struct nl_route *event, bool deleted)
{
	struct foreign_route *route, *old;

	if (!is_mirrored(event))
		return;
	route = route_new(u, event);
	if (u->dumping)
		note_touched(u, &route->key);
	old = find_same(u, route) ?: find_replaced(u, route, !deleted && event->replaced);
	if (deleted && old && can_be_sibling(old))
		remove_siblings(u, old, route->hops);
	else if (old)
		route_delete(u, old);
	if (deleted)
		route_free(u, route);
	else
		route_insert(u, route, event->dst.addr.family == AF_INET && !event->appended);
}

/* What an event said during the dump is newer than what the dump says. */
void underlay_dumped_route(struct underlay *u, const struct nl_route *dumped)
{
	struct foreign_route *route, *old;

	if (!is_mirrored(dumped) || was_touched(u, key_of(dumped)))
		return;
	route = route_new(u, dumped);
	old = find_same(u, route);
	if (old && old->nexthop == route->nexthop && old->protocol == route->protocol) {
		old->generation = u->generation;
		old->missed = false;
		route_free(u, route);
	} else {
		route_insert(u, route, false);
	}
}

/* A dump can skip routes while the table changes, so then a route must be missed twice. */
void routes_sweep(struct underlay *u)
{
	struct foreign_route *route, *next;

	tree_foreach_safe(route, &u->routes, next) {
		if (route->generation == u->generation || was_touched(u, route->key))
			continue;
		if (u->touched.count && !route->missed)
			route->missed = u->wants_dump = true;
		else
			route_delete(u, route);
	}
	tree_free_all(&u->touched);
}

void routes_free(struct underlay *u)
{
	for (struct foreign_route *route; (route = tree_pop(&u->routes));)
		route_free(u, route);
	tree_free_all(&u->touched);
}

bool underlay_has_route(const struct underlay *u, uint32_t table, const struct prefix *prefix,
			uint32_t metric)
{
	struct route_key key = first_key(table, prefix, metric);

	return if_peer(tree_from(&u->routes, &key), &key);
}

static const struct foreign_route *if_for(const struct foreign_route *route,
					  const struct prefix *prefix)
{
	return route && !memcmp(&route->key.prefix, prefix, sizeof(*prefix)) ? route : NULL;
}

static const struct foreign_route *first_in(const struct underlay *u, uint32_t table,
					    const struct prefix *prefix)
{
	struct route_key key = first_key(table, prefix, 0);

	if (!u->routes_of_length[family_slot(prefix->addr.family)][prefix->len])
		return NULL;
	return if_for(tree_from(&u->routes, &key), prefix);
}

const struct foreign_route *routes_first(const struct underlay *u, const struct prefix *prefix)
{
	return first_in(u, RT_TABLE_LOCAL, prefix);
}

const struct foreign_route *routes_next(const struct foreign_route *route)
{
	return if_for(tree_next(route), &route->key.prefix);
}

/* Network managers install the subnets of a router advertisement or a lease themselves. */
static bool is_connected(const struct foreign_route *route)
{
	if (route->protocol != RTPROT_KERNEL && route->protocol != RTPROT_RA &&
	    route->protocol != RTPROT_DHCP)
		return false;
	return route->key.prefix.len && route->hops->count && !route->hops->hops[0].gateway.family;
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

/* A VRF ends in an unreachable route of this metric, which only keeps lookups inside it. */
#define CATCH_ALL_METRIC 0xff000000

struct foreign_summary underlay_route_for(const struct underlay *u, uint32_t table,
					  const struct prefix *prefix)
{
	const struct foreign_route *route =
		first_in(u, table == RT_TABLE_MAIN ? RT_TABLE_LOCAL : table, prefix);
	struct foreign_summary found = { FOREIGN_NONE };

	for (; route && (route->key.table == table || route->key.scope == SCOPE_LOCAL);
	     route = routes_next(route)) {
		enum foreign_kind kind = route_kind(route);

		if (kind == FOREIGN_BLACKHOLE && route->key.metric >= CATCH_ALL_METRIC)
			continue;
		if (!found.kind || (kind == FOREIGN_CONNECTED && found.kind != kind))
			found = (struct foreign_summary){ kind, route->protocol, prefix->len,
							  route->key.metric };
	}
	return found;
}

struct foreign_summary underlay_route_covering(const struct underlay *u, uint32_t table,
					       const struct addr *addr)
{
	struct foreign_summary found = { FOREIGN_NONE };

	for (int len = 8 * (int)addr_size(addr->family); !found.kind && len >= 0; len--) {
		struct prefix prefix = prefix_make(addr, len);

		found = underlay_route_for(u, table, &prefix);
	}
	return found;
}
