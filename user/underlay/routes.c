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

struct route_key route_first_key(uint32_t table, const struct prefix *prefix, uint32_t metric,
				 bool by_source)
{
	enum scope scope = table == RT_TABLE_LOCAL ? SCOPE_LOCAL :
			   table == RT_TABLE_MAIN  ? SCOPE_MAIN :
						     SCOPE_OTHER_TABLE;

	return (struct route_key){ *prefix, by_source ? SCOPE_BY_SOURCE : scope, table, metric,
				   INT32_MIN };
}

static struct route_key key_of(const struct nl_route *route)
{
	return route_first_key(route->table, &route->dst, route->metric, route->from.len);
}

/* It is a subnet, has a preferred source, or hides that of a shorter prefix. */
static bool bears_on_longer(const struct underlay *u, const struct foreign_route *route)
{
	const struct route_key *key = &route->key;
	struct prefix shorter = prefix_make(&key->prefix.addr, MAX(key->prefix.len, 1) - 1);

	return route_kind(route) == FOREIGN_CONNECTED || route->hops->source.family ||
	       underlay_preferred_source(u, key->table, &shorter).family;
}

static void announce(struct underlay *u, const struct foreign_route *route)
{
	const struct route_key *key = &route->key;

	nhts_mark_prefix(u, &key->prefix);
	if (u->prefix_changed && key->scope != SCOPE_BY_SOURCE)
		u->prefix_changed(key->scope == SCOPE_LOCAL ? RT_TABLE_MAIN : key->table,
				  &key->prefix, bears_on_longer(u, route), u->prefix_changed_arg);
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
	struct foreign_route *route =
		xzalloc(sizeof(*route) + (from->from.len ? sizeof(*route->from) : 0));
	struct nl_hop hops[SRPM_MAX_HOPS];

	memcpy(hops, from->hops, from->n_hops * sizeof(hops[0]));
	route->key = key_of(from);
	route->type = from->type;
	route->protocol = from->protocol;
	route->preference = from->preference;
	if (from->from.len)
		*route->from = from->from;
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

/* Before or after the routes of its metric. */
static int32_t outer_position(struct underlay *u, const struct foreign_route *route, bool first)
{
	struct foreign_route *peer;
	int32_t position = 0;

	for_each_peer(peer, u, &route->key)
		position = first ? MIN(position, peer->key.position - 1) : peer->key.position + 1;
	return position;
}

static bool is_local_prefix(const struct foreign_route *route)
{
	const struct prefix *prefix = &route->key.prefix;

	return route->type == RTN_LOCAL && prefix->addr.family == AF_INET && prefix->len < 32 &&
	       prefix->addr.bytes[0] != IN_LOOPBACKNET;
}

static void route_insert(struct underlay *u, struct foreign_route *route, int32_t position)
{
	route->key.position = position;
	tree_insert(&u->routes, route);
	if (route_lingers(route))
		tree_insert(&u->lingering,
			    xmemdup(&(struct lingering){ .key = (uintptr_t)route, route },
				    sizeof(struct lingering)));
	u->routes_of_length[family_slot(route->key.prefix.addr.family)][route->key.prefix.len]++;
	u->n_local_prefixes += is_local_prefix(route);
	u->n_with_source[family_slot(route->key.prefix.addr.family)] +=
		!!route->hops->source.family;
	announce(u, route);
}

static void route_delete(struct underlay *u, struct foreign_route *route)
{
	struct lingering *entry = tree_find(&u->lingering, &(uintptr_t){ (uintptr_t)route });

	if (entry)
		tree_remove(&u->lingering, entry);
	free(entry);
	tree_remove(&u->routes, route);
	u->routes_of_length[family_slot(route->key.prefix.addr.family)][route->key.prefix.len]--;
	u->n_local_prefixes -= is_local_prefix(route);
	u->n_with_source[family_slot(route->key.prefix.addr.family)] -=
		!!route->hops->source.family;
	announce(u, route);
	route_free(u, route);
}

void routes_link_changed(struct underlay *u, uint32_t ifindex)
{
	const struct lingering *entry;

	tree_foreach(entry, &u->lingering)
		if (hopset_uses_link(entry->route->hops, ifindex))
			announce(u, entry->route);
}

static uint32_t nexthop_id(const struct foreign_route *route)
{
	return route->nexthop ? route->nexthop->id : 0;
}

static bool has_same_sources(const struct foreign_route *a, const struct foreign_route *b)
{
	return a->key.scope != SCOPE_BY_SOURCE || !memcmp(a->from, b->from, sizeof(*a->from));
}

static struct foreign_route *find_same(struct underlay *u, const struct foreign_route *route)
{
	struct foreign_route *peer;

	for_each_peer(peer, u, &route->key)
		if (peer->type == route->type && peer->hops == route->hops &&
		    nexthop_id(peer) == nexthop_id(route) && has_same_sources(peer, route))
			break;
	return peer;
}

/*
 * IPv6 routes with gateways and one metric are siblings, which form a single multipath
 * route, unless the kernel made them from router advertisements. It does not say so,
 * but an event for one sibling names them all.
 */
static bool can_be_sibling(const struct foreign_route *route)
{
	return route->key.prefix.addr.family == AF_INET6 && route->hops->count &&
	       route->hops->hops[0].gateway.family;
}

static bool has_hop(const struct hopset *set, const struct nl_hop *hop)
{
	for (size_t i = 0; i < set->count; i++)
		if (set->hops[i].ifindex == hop->ifindex &&
		    addr_equal(&set->hops[i].gateway, &hop->gateway))
			return true;
	return false;
}

static struct foreign_route *find_sibling(struct underlay *u, const struct foreign_route *route)
{
	struct foreign_route *peer;

	for_each_peer(peer, u, &route->key)
		for (size_t i = 0; can_be_sibling(route) && i < route->hops->count; i++)
			if (has_hop(peer->hops, &route->hops->hops[i]) &&
			    has_same_sources(peer, route))
				return peer;
	return NULL;
}

static bool could_have_siblings(const struct foreign_route *route)
{
	return can_be_sibling(route) && (route->protocol != RTPROT_RA || route->hops->count > 1);
}

/* As fib6_add_rt2node(): the first of the same sort, or else the first. */
static struct foreign_route *find_replaced(struct underlay *u, const struct foreign_route *route)
{
	struct foreign_route *peer, *first = NULL;

	for_each_peer(peer, u, &route->key) {
		if (!has_same_sources(peer, route))
			continue;
		if (could_have_siblings(peer) == can_be_sibling(route))
			return peer;
		first = first ?: peer;
	}
	return first;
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
	announce(u, route);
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

static bool has_several(struct underlay *u, const struct route_key *key)
{
	struct foreign_route *first = if_peer(tree_from(&u->routes, key), key);

	return first && if_peer(tree_next(first), key);
}

void routes_event(struct underlay *u, const struct nl_route *event, bool deleted)
{
	bool replacing = !deleted && event->replaced;
	struct foreign_route *route, *old;
	int32_t position;

	if (!is_mirrored(event))
		return;
	route = route_new(u, event);
	if (u->dumping)
		note_touched(u, &route->key);
	/* The event does not say which of them was replaced. */
	u->wants_dump |= replacing && has_several(u, &route->key);
	old = find_same(u, route);
	if (!old)
		old = replacing ? find_replaced(u, route) : find_sibling(u, route);
	position = old ? old->key.position :
			 outer_position(u, route,
					event->dst.addr.family == AF_INET && !event->appended);
	if (deleted && old && can_be_sibling(old))
		remove_siblings(u, old, route->hops);
	else if (old)
		route_delete(u, old);
	if (deleted)
		route_free(u, route);
	else
		route_insert(u, route, position);
}

/* A dump gives the routes of one metric in the kernel's order. */
static bool is_in_order(const struct underlay *u, const struct foreign_route *route)
{
	for (const struct foreign_route *r = route; (r = if_peer(tree_next(r), &route->key));)
		if (r->generation == u->generation)
			return false;
	return true;
}

/* What an event said during the dump is newer than what the dump says. */
void underlay_dumped_route(struct underlay *u, const struct nl_route *dumped)
{
	struct foreign_route *route, *old;

	if (!is_mirrored(dumped) || was_touched(u, key_of(dumped)))
		return;
	route = route_new(u, dumped);
	old = find_same(u, route);
	if (old && old->nexthop == route->nexthop && old->protocol == route->protocol &&
	    old->preference == route->preference && is_in_order(u, old)) {
		old->generation = u->generation;
		old->missed = false;
		route_free(u, route);
		return;
	}
	if (old)
		route_delete(u, old);
	route_insert(u, route, outer_position(u, route, false));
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
	tree_free_all(&u->lingering);
	tree_free_all(&u->touched);
}

bool underlay_has_route(const struct underlay *u, uint32_t table, const struct prefix *prefix,
			uint32_t metric)
{
	struct route_key key = route_first_key(table, prefix, metric, false);

	return if_peer(tree_from(&u->routes, &key), &key);
}
