/* Longest-prefix lookups in the mirror, as the kernel would make them. */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

#define MAX_PACKET 65535

static const struct lookup_result nothing = { NHT_NO_ROUTE, .mtu = MAX_PACKET };

/*
 * With an argument, or with compressed SIDs behind it, a SID of ours is for the kernel to
 * process.
 */
static bool is_bare_sid(const struct lookup *l)
{
	struct prefix matched = prefix_make(&l->key->addr, l->found.match_len);

	return addr_equal(&matched.addr, &l->key->addr) && !l->key->host_bits;
}

/* NHT_OK if packets leave by this hop. */
static enum nht_status status_by(const struct lookup *l, const struct nl_hop *hop,
				 const struct nl_link *link)
{
	bool is_label = l->key->addr.family == AF_MPLS;

	if (hop->ifindex == l->underlay->own_link)
		return NHT_LOOP;
	if (l->key->is_sid && hop->behavior == NL_END_X && is_bare_sid(l))
		return NHT_ADJACENCY;
	if (l->key->is_sid && hop->behavior == NL_END && is_bare_sid(l))
		return NHT_LOCAL;
	if (link->loopback)
		return is_label && hop->n_labels && hop->labels[0] > MPLS_IPV6_NULL ? NHT_OPAQUE :
										      NHT_LOCAL;
	if (hop->opaque ? !l->key->is_sid || hop->behavior == NL_END_OF_PATH :
			  is_label && !hop->gateway.family)
		return NHT_OPAQUE;
	if (hop->n_labels > SRPM_MAX_HOP_LABELS || l->found.count == SRPM_MAX_HOPS)
		return NHT_TOO_LARGE;
	return NHT_OK;
}

static void keep_hop(struct lookup *l, const struct nl_hop *from, const struct nl_link *link,
		     uint32_t weight)
{
	struct nl_hop *hop = &l->hops[l->found.count++];
	uint32_t mtu = MIN(link->mtu, l->found.route_mtu ?: MAX_PACKET);

	*hop = *from;
	hop->weight = MIN(weight, UINT16_MAX);
	/* A multipoint tunnel or a VRF needs the kernel's own route to go with the packet. */
	hop->opaque |= l->key->is_sid && (link->vrf_table || !(link->ethernet || link->bare));
	/* So does a block of addresses that are each a neighbor of their own. */
	hop->opaque |= l->key->host_bits && !hop->gateway.family && !link->bare;
	if (!hop->gateway.family)
		hop->gateway = l->key->addr;
	if (l->key->addr.family == AF_INET6 && link->ipv6_mtu)
		mtu = MIN(mtu, link->ipv6_mtu);
	l->found.mtu = MIN(l->found.mtu, mtu - MIN(mtu, 4U * hop->n_labels));
}

static void add_hop(struct lookup *l, const struct nl_hop *from, uint32_t weight)
{
	struct link *link = tree_find(&l->underlay->links, &from->ifindex);
	enum nht_status status;

	observe(l->observer, &underlay_watch_link(l->underlay, from->ifindex)->changed);
	if (!link || !link_is_live(&link->info)) {
		l->diverges |= link && link->info.up;
		return;
	}
	link->tracked = true;
	if (l->has_dead_hops && link->ipv4_dead)
		return;
	if (!(status = status_by(l, from, &link->info))) {
		keep_hop(l, from, &link->info, weight);
		return;
	}
	l->found.status = status;
	if (status != NHT_ADJACENCY)
		return;
	l->found.adjacency = (struct scoped_addr){ from->gateway };
	if (addr_is_link_local(&from->gateway))
		memcpy(l->found.adjacency.dev, link->info.name, IFNAMSIZ);
}

static void add_nexthop(struct lookup *l, struct foreign_nexthop *nexthop, uint32_t weight)
{
	const struct nl_nexthop *spec = nexthop ? nexthop->spec : NULL;

	observe(l->observer, nexthop ? &nexthop->changed : &l->underlay->nexthop_added);
	if (!spec || spec->kind == NL_NH_GROUP)
		return;
	if (spec->kind == NL_NH_HOP)
		add_hop(l, &spec->hop, weight);
	else if (spec->kind == NL_NH_BLACKHOLE)
		l->found.status = NHT_DISCARDED;
	else
		add_hop(l, &(struct nl_hop){ spec->ifindex, .opaque = true }, weight);
}

static void add_hops(struct lookup *l, const struct foreign_route *route)
{
	const struct nl_nexthop *group = route->nexthop ? route->nexthop->spec : NULL;

	l->found.route_mtu = route->hops->mtu;
	l->found.source = route->hops->source;
	for (size_t i = 0; i < route->hops->count; i++)
		add_hop(l, &route->hops->hops[i], route->hops->hops[i].weight);
	if (route->nexthop)
		add_nexthop(l, route->nexthop, 1);
	for (size_t i = 0; group && group->kind == NL_NH_GROUP && i < group->count; i++)
		add_nexthop(l, tree_find(&l->underlay->nexthops, &group->members[i].id),
			    group->members[i].weight);
}

/* Packets follow the longest match, so a route that is refused is not passed over for another. */
static enum nht_refusal judge(const struct resolution *rules, const struct foreign_route *route)
{
	const struct prefix *prefix = &route->key.prefix;

	if (prefix->addr.family == AF_MPLS || route_kind(route) == FOREIGN_CONNECTED)
		return NHT_ACCEPTED;
	if (!prefix->len && !rules->via_default)
		return NHT_ONLY_DEFAULT;
	if (prefix->len && prefix->len < rules->min_length[prefix->addr.family == AF_INET6])
		return NHT_TOO_SHORT;
	return rules->some_protocols && !rules->protocols[route->protocol] ? NHT_WRONG_PROTOCOL :
									     NHT_ACCEPTED;
}

/* False if every link of the route is down, so that the next best route decides. */
static bool try_route(struct lookup *l, const struct foreign_route *route)
{
	struct lookup_result *found = &l->found;

	l->taken |= route->key.prefix.len == 8 * addr_size(l->key->addr.family);
	l->thrown = route->type == RTN_THROW;
	l->has_dead_hops = route->has_dead_hops;
	found->match_len = route->key.prefix.len;
	found->refusal = judge(&l->underlay->resolution, route);
	found->status = NHT_OK;
	if (route->type != RTN_UNICAST)
		found->status = route->type == RTN_LOCAL ? NHT_LOCAL : NHT_DISCARDED;
	else if (route->too_many_hops)
		found->status = NHT_TOO_LARGE;
	else
		add_hops(l, route);
	if (found->status == NHT_OK && !found->count)
		found->status = NHT_LINK_DOWN;
	return found->status != NHT_LINK_DOWN;
}

/*
 * As __find_rr_leaf(): by metric, then a blackhole nexthop, then by preference. A router
 * advertisement changes a preference without an event, so among such routes the kernel chooses.
 */
static bool try_routes(struct lookup *l, const struct foreign_route *first)
{
	for (const struct foreign_route *end = first, *r; first; first = end) {
		while (end && end->key.metric == first->key.metric)
			end = routes_next(end);
		for (r = first; r != end && routes_next(first) != end; r = routes_next(r))
			l->by_stack |= r->protocol == RTPROT_RA;
		for (r = first; r != end; r = routes_next(r))
			if (r->nexthop && r->type == RTN_BLACKHOLE &&
			    r->key.prefix.addr.family == AF_INET6)
				return try_route(l, r);
		for (int preference = 1; preference >= -1; preference--)
			for (r = first; r != end; r = routes_next(r))
				if (r->preference == preference && try_route(l, r))
					return true;
	}
	return false;
}

/*
 * Kernels differ in what they do when no source matches, so this only says whether there
 * is a way.
 */
static bool try_routes_by_source(struct lookup *l, const struct foreign_route *route)
{
	const struct addr *source = &l->underlay->outer.source;
	const struct foreign_route *best = NULL;

	l->by_stack |= route != NULL;
	for (; route; route = routes_next(route))
		if ((!source->family || prefix_contains(route->from, source)) &&
		    (!best || route->from->len > best->from->len))
			best = route;
	return best && try_route(l, best);
}

/* A link-local address without its interface is nowhere, not behind the default route. */
static bool search(struct lookup *l, uint32_t table)
{
	const struct addr *addr = &l->key->addr;
	const struct underlay *u = l->underlay;
	int longest = 8 * (int)addr_size(addr->family) - l->key->host_bits;
	int shortest = addr_is_link_local(addr) ? longest : 0;

	for (int len = longest; len >= shortest; len--) {
		struct prefix prefix;

		if (!u->routes_of_length[route_family(addr->family)][len])
			continue;
		prefix = prefix_make(addr, len);
		if ((l->key->is_sid &&
		     try_routes_by_source(l, routes_first(u, table, &prefix, true))) ||
		    try_routes(l, routes_first(u, table, &prefix, false)))
			return true;
	}
	return false;
}

bool lookup_in_table(struct lookup *l, uint32_t table, int suppress_len)
{
	bool matched = search(l, table);

	if (table == RT_TABLE_MAIN)
		l->searched_to = matched ? l->found.match_len : 0;
	if (!matched)
		return false;
	if (!l->thrown && l->found.match_len > suppress_len)
		return true;
	l->found = nothing;
	return false;
}

static bool is_ours_on(const struct lookup *l, uint32_t ifindex)
{
	struct prefix host = prefix_host(&l->key->addr);

	for (const struct foreign_route *r =
		     routes_first(l->underlay, RT_TABLE_LOCAL, &host, false);
	     r; r = routes_next(r))
		if (hopset_uses_link(r->hops, ifindex))
			return true;
	return false;
}

static void search_link(struct lookup *l)
{
	const struct nl_link *link = underlay_link_named(l->underlay, l->key->dev);
	struct nl_hop hop = { .ifindex = link ? link->ifindex : 0 };

	observe(l->observer, &l->underlay->names_changed);
	hop.onlink = !addr_is_link_local(&l->key->addr);
	l->found.match_len = 8 * addr_size(l->key->addr.family);
	l->found.status = is_ours_on(l, hop.ifindex) ? NHT_LOCAL : NHT_OK;
	add_hop(l, &hop, 1);
	if (l->found.status == NHT_OK && !l->found.count)
		l->found.status = NHT_LINK_DOWN;
}

static void search_labels(struct lookup *l)
{
	struct label_way way = labels_find(l->underlay, l->observer, &l->key->addr);

	if (way.count || way.is_local)
		l->found.status = way.is_local ? NHT_LOCAL : NHT_OK;
	for (size_t i = 0; !way.is_local && i < way.count; i++)
		add_hop(l, &way.hops[i], 1);
	if (l->found.status == NHT_OK && !l->found.count)
		l->found.status = NHT_LINK_DOWN;
}

static void begin(struct lookup *l, struct nht *nht)
{
	memset(l, 0, offsetof(struct lookup, hops));
	l->underlay = nht->underlay;
	l->key = &nht->key;
	l->observer = &nht->observer;
	l->found = nothing;
	l->searched_to = UINT8_MAX;
}

static bool stack_agrees(struct lookup *l, struct nht *nht)
{
	struct lookup other;

	begin(&other, nht);
	other.forwarded = true;
	lookup_by_rules(&other);
	l->searched_to = MIN(l->searched_to, other.searched_to);
	return other.found.status == l->found.status && other.found.count == l->found.count &&
	       other.found.mtu == l->found.mtu &&
	       !memcmp(other.hops, l->hops, l->found.count * sizeof(*l->hops));
}

void lookup_run(struct lookup *l, struct nht *nht)
{
	const struct nht_key *key = &nht->key;
	struct underlay *u = nht->underlay;

	begin(l, nht);
	if (*key->dev)
		search_link(l);
	else if (key->is_sid && u->outer.rules.count)
		lookup_by_rules(l);
	else if (!lookup_in_table(l, RT_TABLE_LOCAL, -1))
		lookup_in_table(l, RT_TABLE_MAIN, -1);
	if (key->addr.family == AF_MPLS && l->found.status == NHT_NO_ROUTE)
		search_labels(l);
	if (!key->is_sid)
		return;
	if (l->by_stack && l->by_rule)
		l->by_stack = stack_agrees(l, nht);
	u->looped |= l->found.status == NHT_LOOP;
	l->by_stack |=
		selectors_longest(&u->outer.ipsec_by_to, &key->addr, 128 - key->host_bits) != NULL;
	for (size_t i = 0; i < l->found.count; i++)
		l->hops[i].opaque |= l->by_stack;
}
