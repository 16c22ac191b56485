/* The mirror of other programs' routes, with the kernel's rules for routes of equal metric. */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

#define SWEPT_PER_STEP 4096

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

static void announce(struct underlay *u, const struct route_key *key, bool within)
{
	nhts_mark_route(u, key);
	if (u->prefix_changed && key->scope != SCOPE_BY_SOURCE)
		u->prefix_changed(key->scope == SCOPE_LOCAL ? RT_TABLE_MAIN : key->table,
				  &key->prefix, within, u->prefix_changed_arg);
}

void route_announce(struct underlay *u, const struct foreign_route *route)
{
	announce(u, &route->key, bears_on_longer(u, route));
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

static struct route_dump *dump_of(struct underlay *u, const struct route_key *key)
{
	return &u->dumps[route_family(key->prefix.addr.family)];
}

static void suspect(struct underlay *u, const struct route_key *key)
{
	u->wants_dump |= BIT(route_family(key->prefix.addr.family));
}

static size_t route_size(bool by_source)
{
	return sizeof(struct foreign_route) + by_source * sizeof(struct prefix);
}

static struct foreign_route *route_new(struct underlay *u, const struct nl_route *from)
{
	struct foreign_route *route = xzalloc(route_size(from->from.len));
	struct nl_hop hops[SRPM_MAX_HOPS];

	memcpy(hops, from->hops, from->n_hops * sizeof(hops[0]));
	route->key = key_of(from);
	route->type = from->type;
	route->protocol = from->protocol;
	route->preference = from->preference;
	if (from->from.len)
		*route->from = from->from;
	route->too_many_hops = from->too_many_hops;
	route->has_dead_hops = silent_note_dead_hops(u, from);
	route->generation = dump_of(u, &route->key)->generation;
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

static void route_count(struct underlay *u, struct foreign_route *route, int change)
{
	const struct prefix *prefix = &route->key.prefix;

	lingering_note(u, route, change > 0);
	u->routes_of_length[route_family(prefix->addr.family)][prefix->len] += change;
	u->n_local_prefixes += is_local_prefix(route) ? change : 0;
	labels_count_route(u, route, change);
	silent_count_route(u, route, change);
	sources_count_route(u, route, change);
}

static void route_insert(struct underlay *u, struct foreign_route *route, int32_t position)
{
	route->key.position = position;
	tree_insert(&u->routes, route);
	route_count(u, route, 1);
	if (route->type == RTN_LOCAL)
		sources_found(u, &route->key.prefix);
	if (u->block_split && route->key.prefix.addr.family == AF_INET6)
		u->block_split(&route->key.prefix, u->prefix_changed_arg);
	route_announce(u, route);
}

void route_delete(struct underlay *u, struct foreign_route *route)
{
	tree_remove(&u->routes, route);
	route_count(u, route, -1);
	route_announce(u, route);
	route_free(u, route);
}

/* A new gateway, as most changes are, is nothing to the longer prefixes. */
static void route_replace(struct underlay *u, struct foreign_route *old, struct foreign_route *new)
{
	bool within = route_kind(old) == FOREIGN_CONNECTED ||
		      route_kind(new) == FOREIGN_CONNECTED ||
		      !addr_equal(&old->hops->source, &new->hops->source);

	new->key.position = old->key.position;
	tree_remove(&u->routes, old);
	tree_insert(&u->routes, new);
	route_count(u, new, 1);
	route_count(u, old, -1);
	route_free(u, old);
	announce(u, &new->key, within);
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
	struct foreign_route *rest;
	size_t count = 0;

	for (size_t i = 0; i < old->count; i++)
		if (!has_hop(gone, &old->hops[i]))
			left[count++] = old->hops[i];
	if (route->too_many_hops)
		suspect(u, &route->key);
	if (!count) {
		route_delete(u, route);
		return;
	}
	rest = xmemdup(route, route_size(route->key.scope == SCOPE_BY_SOURCE));
	rest->hops = hopset_get(u, left, count, old->mtu, &old->source);
	route->nexthop = NULL; /* its reference has passed on */
	route_replace(u, route, rest);
}

static void note_touched(struct underlay *u, const struct route_key *key)
{
	struct foreign_route *mark = xzalloc(sizeof(*mark));

	mark->key = *key;
	if (tree_insert(&dump_of(u, key)->touched, mark))
		free(mark);
	dump_of(u, key)->disturbed = true;
}

static bool was_touched(struct underlay *u, struct route_key key)
{
	key.position = INT32_MIN;
	return tree_find(&dump_of(u, &key)->touched, &key);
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

	if (!is_mirrored(event))
		return;
	route = route_new(u, event);
	if (dump_of(u, &route->key)->running)
		note_touched(u, &route->key);
	/* The event does not say which of them was replaced. */
	if (replacing && has_several(u, &route->key))
		suspect(u, &route->key);
	old = find_same(u, route);
	if (!old)
		old = replacing ? find_replaced(u, route) : find_sibling(u, route);
	if (deleted && old && can_be_sibling(old))
		remove_siblings(u, old, route->hops);
	else if (deleted && old)
		route_delete(u, old);
	if (deleted)
		route_free(u, route);
	else if (old)
		route_replace(u, old, route);
	else
		route_insert(u, route,
			     outer_position(u, route,
					    event->dst.addr.family == AF_INET && !event->appended));
}

/* A dump gives the routes of one metric in the kernel's order. */
static bool is_in_order(struct underlay *u, const struct foreign_route *route)
{
	for (const struct foreign_route *r = route; (r = if_peer(tree_next(r), &route->key));)
		if (r->generation == dump_of(u, &r->key)->generation)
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
	    old->preference == route->preference && old->has_dead_hops == route->has_dead_hops &&
	    is_in_order(u, old)) {
		old->generation = route->generation;
		old->missed = false;
		route_free(u, route);
		return;
	}
	if (old)
		route_delete(u, old);
	route_insert(u, route, outer_position(u, route, false));
}

/* It says nothing of the order among routes of one metric, so that is left alone. */
void underlay_confirm_route(struct underlay *u, const struct nl_route *found)
{
	struct foreign_route *route, *old;

	if (!is_mirrored(found) || was_touched(u, key_of(found)))
		return;
	route = route_new(u, found);
	if (!if_peer(tree_from(&u->routes, &route->key), &route->key)) {
		route_insert(u, route, 0);
		return;
	}
	if ((old = find_same(u, route))) {
		old->generation = route->generation;
		old->missed = false;
	}
	route_free(u, route);
}

void underlay_set_consult(struct underlay *u, consultant consult, void *arg)
{
	if (consult && !u->consult)
		nhts_mark_all(u);
	u->consult = consult;
	u->consult_arg = arg;
}

void underlay_consult(struct underlay *u, const struct addr *addr)
{
	if (u->consult && addr->family == AF_INET6)
		u->consult(addr, u->consult_arg);
}

void underlay_begin_routes(struct underlay *u, enum route_family family)
{
	struct route_dump *dump = &u->dumps[family];

	dump->generation++;
	dump->running = true;
	dump->disturbed = false;
	dump->swept_to = (struct prefix){ .addr.family = address_family(family) };
}

/*
 * A dump can skip routes while the table changes. Then a route must be missed twice,
 * unless the kernel can be asked about it.
 */
static void sweep_route(struct underlay *u, struct foreign_route *route)
{
	const struct route_dump *dump = dump_of(u, &route->key);

	if (route->generation == dump->generation || was_touched(u, route->key))
		return;
	if (dump->disturbed)
		underlay_consult(u, &route->key.prefix.addr);
	if (route->generation == dump->generation)
		return;
	if (!dump->disturbed || route->missed) {
		route_delete(u, route);
		return;
	}
	route->missed = true;
	suspect(u, &route->key);
}

bool underlay_sweep_routes(struct underlay *u, enum route_family family)
{
	struct prefix *at = &u->dumps[family].swept_to;
	struct foreign_route *route, *next;
	size_t count = 0;

	route = tree_from(&u->routes, &(struct route_key){ *at, .position = INT32_MIN });
	for (; route && route->key.prefix.addr.family == at->addr.family; route = next) {
		bool same_prefix = !memcmp(at, &route->key.prefix, sizeof(*at));

		*at = route->key.prefix;
		if (++count > SWEPT_PER_STEP && !same_prefix)
			return true;
		next = tree_next(route);
		sweep_route(u, route);
	}
	return false;
}

void underlay_end_routes(struct underlay *u, enum route_family family)
{
	u->dumps[family].running = false;
	tree_free_all(&u->dumps[family].touched);
}

void routes_free(struct underlay *u)
{
	for (struct foreign_route *route; (route = tree_pop(&u->routes));) {
		silent_count_route(u, route, -1);
		route_free(u, route);
	}
	tree_free_all(&u->lingering);
	vec_free(&u->relinked);
	for (enum route_family f = 0; f < ROUTE_FAMILIES; f++)
		underlay_end_routes(u, f);
}

bool underlay_has_route(const struct underlay *u, uint32_t table, const struct prefix *prefix,
			uint32_t metric)
{
	struct route_key key = route_first_key(table, prefix, metric, false);

	return if_peer(tree_from(&u->routes, &key), &key);
}
