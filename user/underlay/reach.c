/* Longest-prefix lookups whose answers follow the kernel. */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

#define MAX_PACKET 65535

struct lookup {
	struct underlay *underlay;
	const struct addr *addr;
	enum reach_status status;
	uint8_t match_len;
	bool taken, diverges, indirect;
	uint32_t metric, route_mtu, mtu;
	struct addr source;
	size_t count;
	struct nl_hop hops[SRPM_MAX_HOPS]; /* last: not initialised */
};

static void add_hop(struct lookup *l, const struct nl_hop *from, uint16_t weight)
{
	const struct nl_link *link = underlay_link(l->underlay, from->ifindex);
	uint32_t mtu;

	if (!link_is_live(link)) {
		l->diverges |= link && link->up;
	} else if (from->opaque || (l->addr->family == AF_MPLS && !from->gateway.family)) {
		l->status = link->loopback ? REACH_LOCAL : REACH_OPAQUE;
	} else if (link->loopback) {
		l->status = REACH_LOCAL;
	} else if (from->n_labels > SRPM_MAX_HOP_LABELS || l->count == SRPM_MAX_HOPS) {
		l->status = REACH_TOO_LARGE;
	} else {
		struct nl_hop *hop = &l->hops[l->count++];

		*hop = *from;
		hop->weight = weight;
		if (!hop->gateway.family)
			hop->gateway = *l->addr;
		mtu = MIN(link->mtu, l->route_mtu ?: MAX_PACKET);
		l->mtu = MIN(l->mtu, mtu - MIN(mtu, 4U * hop->n_labels));
	}
}

static void add_nexthop(struct lookup *l, const struct foreign_nexthop *nexthop, uint16_t weight)
{
	const struct nl_nexthop *spec = nexthop ? nexthop->spec : NULL;

	if (!spec || spec->kind == NL_NH_GROUP)
		return;
	if (spec->kind == NL_NH_HOP)
		add_hop(l, &spec->hop, weight);
	else
		l->status = spec->kind == NL_NH_BLACKHOLE ? REACH_DISCARDED : REACH_OPAQUE;
}

static void add_hops(struct lookup *l, const struct foreign_route *route)
{
	const struct nl_nexthop *group = route->nexthop ? route->nexthop->spec : NULL;

	l->indirect |= route->nexthop != NULL;
	l->route_mtu = route->hops->mtu;
	l->source = route->hops->source;
	for (size_t i = 0; i < route->hops->count; i++)
		add_hop(l, &route->hops->hops[i], route->hops->hops[i].weight);
	add_nexthop(l, route->nexthop, 1);
	for (size_t i = 0; group && group->kind == NL_NH_GROUP && i < group->count; i++)
		add_nexthop(l, tree_find(&l->underlay->nexthops, &group->members[i].id),
			    group->members[i].weight);
}

/* False if every link of the route is down, so that the next best route decides. */
static bool try_route(struct lookup *l, const struct foreign_route *route)
{
	l->match_len = route->key.prefix.len;
	l->metric = route->key.metric;
	l->status = REACH_OK;
	if (route->type != RTN_UNICAST)
		l->status = route->type == RTN_LOCAL ? REACH_LOCAL : REACH_DISCARDED;
	else if (route->too_many_hops)
		l->status = REACH_TOO_LARGE;
	else
		add_hops(l, route);
	if (l->status == REACH_OK && !l->count)
		l->status = REACH_LINK_DOWN;
	return l->status != REACH_LINK_DOWN;
}

static void search(struct lookup *l)
{
	const uint32_t *in_use = l->underlay->routes_of_length[family_slot(l->addr->family)];
	int longest = 8 * (int)addr_size(l->addr->family);

	for (int len = longest; len >= 0; len--) {
		const struct foreign_route *route;
		struct route_key key;

		if (!in_use[len])
			continue;
		key = (struct route_key){ prefix_make(l->addr, len), .position = INT32_MIN };
		for (route = tree_from(&l->underlay->routes, &key);
		     route && !memcmp(&route->key.prefix, &key.prefix, sizeof(key.prefix));
		     route = tree_next(route)) {
			l->taken |= len == longest;
			if (try_route(l, route))
				return;
		}
	}
}

static void search_link(struct lookup *l, const char *name)
{
	const struct nl_link *link = underlay_link_named(l->underlay, name);
	struct nl_hop hop = { .ifindex = link ? link->ifindex : 0 };

	hop.onlink = !addr_is_link_local(l->addr);
	l->match_len = 8 * addr_size(l->addr->family);
	l->status = REACH_OK;
	add_hop(l, &hop, 1);
	if (l->status == REACH_OK && !l->count)
		l->status = REACH_LINK_DOWN;
}

static void resolve(struct reach *reach)
{
	struct hopset *old = reach->hops;
	struct lookup l;
	bool changed;

	memset(&l, 0, offsetof(struct lookup, hops));
	l.underlay = reach->underlay;
	l.addr = &reach->key.addr;
	l.status = REACH_NO_ROUTE;
	l.mtu = MAX_PACKET;
	if (*reach->key.dev)
		search_link(&l, reach->key.dev);
	else
		search(&l);
	reach->hops = l.status ? NULL : hopset_get(l.underlay, l.hops, l.count, l.mtu, &l.source);
	changed = reach->hops != old || reach->status != l.status || reach->taken != l.taken ||
		  reach->match_len != l.match_len || reach->diverges != l.diverges;
	hopset_put(l.underlay, old);
	reach->status = l.status;
	reach->match_len = l.match_len;
	reach->metric = l.metric;
	reach->taken = l.taken;
	reach->diverges = l.diverges;
	reach->indirect = l.indirect;
	if (changed)
		subject_changed(&reach->changed);
}

void underlay_run(struct underlay *u)
{
	for (struct reach *reach; (reach = queue_pop(&u->dirty, struct reach, work));)
		resolve(reach);
}

static void reach_free(struct subject *subject)
{
	struct reach *reach = container_of(subject, struct reach, changed);

	queue_cancel(&reach->work);
	tree_remove(&reach->underlay->reaches, reach);
	hopset_put(reach->underlay, reach->hops);
	free(reach);
}

const struct reach *underlay_reach(struct underlay *u, struct observer *observer,
				   const struct reach_key *key)
{
	struct reach *reach = tree_find(&u->reaches, key);

	if (!reach) {
		reach = xzalloc(sizeof(*reach));
		reach->key = *key;
		reach->underlay = u;
		reach->changed.unobserved = reach_free;
		tree_insert(&u->reaches, reach);
		resolve(reach);
	}
	observe(observer, &reach->changed);
	return reach;
}

const struct reach *underlay_reach_addr(struct underlay *u, struct observer *observer,
					const struct addr *addr)
{
	return underlay_reach(u, observer, &(struct reach_key){ .addr = *addr });
}

const char *reach_status_text(const struct reach *reach)
{
	static const char *const texts[] = {
		[REACH_OK] = "is reachable",
		[REACH_NO_ROUTE] = "has no route",
		[REACH_LINK_DOWN] = "has no route over a link that is up",
		[REACH_DISCARDED] = "has a blackhole or unreachable route",
		[REACH_LOCAL] = "belongs to this router",
		[REACH_OPAQUE] = "has a route whose encapsulation or gateway cannot be followed",
		[REACH_TOO_LARGE] = "has a route over the limit of 64 next hops or 8 labels",
	};

	return texts[reach->status];
}

void reaches_mark_prefix(struct underlay *u, const struct prefix *prefix)
{
	struct reach *reach = tree_from(&u->reaches, &(struct reach_key){ .addr = prefix->addr });

	for (; reach && prefix_contains(prefix, &reach->key.addr); reach = tree_next(reach))
		queue_add(&u->dirty, &reach->work);
}

/* A reach that passed over a dead route cannot tell which link that had, so it looks again. */
void reaches_mark_link(struct underlay *u, uint32_t ifindex)
{
	bool live = link_is_live(underlay_link(u, ifindex));
	struct reach *reach;

	tree_foreach(reach, &u->reaches)
		if (live || reach->diverges || !reach->hops ||
		    hopset_uses_link(reach->hops, ifindex))
			queue_add(&u->dirty, &reach->work);
}

void reaches_mark_indirect(struct underlay *u)
{
	struct reach *reach;

	tree_foreach(reach, &u->reaches)
		if (reach->indirect)
			queue_add(&u->dirty, &reach->work);
}
