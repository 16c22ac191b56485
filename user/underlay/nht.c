/* Next-hop tracking: longest-prefix lookups whose answers follow the kernel. */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

#define MAX_PACKET 65535

struct lookup {
	struct underlay *underlay;
	const struct addr *addr;
	enum nht_status status;
	enum nht_refusal refusal;
	uint8_t match_len;
	bool taken, diverges, indirect;
	uint32_t route_mtu, mtu;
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
		l->status = link->loopback ? NHT_LOCAL : NHT_OPAQUE;
	} else if (link->loopback) {
		l->status = NHT_LOCAL;
	} else if (from->n_labels > SRPM_MAX_HOP_LABELS || l->count == SRPM_MAX_HOPS) {
		l->status = NHT_TOO_LARGE;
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
		l->status = spec->kind == NL_NH_BLACKHOLE ? NHT_DISCARDED : NHT_OPAQUE;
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
	l->match_len = route->key.prefix.len;
	l->refusal = judge(&l->underlay->resolution, route);
	l->status = NHT_OK;
	if (route->type != RTN_UNICAST)
		l->status = route->type == RTN_LOCAL ? NHT_LOCAL : NHT_DISCARDED;
	else if (route->too_many_hops)
		l->status = NHT_TOO_LARGE;
	else
		add_hops(l, route);
	if (l->status == NHT_OK && !l->count)
		l->status = NHT_LINK_DOWN;
	return l->status != NHT_LINK_DOWN;
}

/* A link-local address without its interface is nowhere, not behind the default route. */
static void search(struct lookup *l)
{
	const uint32_t *in_use = l->underlay->routes_of_length[family_slot(l->addr->family)];
	int longest = 8 * (int)addr_size(l->addr->family);
	bool link_local = addr_is_link_local(l->addr);

	for (int len = longest; len >= (link_local ? longest : 0); len--) {
		const struct foreign_route *route;
		struct prefix prefix;

		if (!in_use[len])
			continue;
		prefix = prefix_make(l->addr, len);
		for (route = routes_first(l->underlay, &prefix);
		     route && route->key.scope != SCOPE_OTHER_TABLE; route = routes_next(route)) {
			l->taken |= len == longest;
			if (try_route(l, route))
				return;
		}
	}
}

static bool is_ours_on(const struct lookup *l, uint32_t ifindex)
{
	struct prefix host = prefix_host(l->addr);

	for (const struct foreign_route *r = routes_first(l->underlay, &host); r;
	     r = routes_next(r))
		if (r->type == RTN_LOCAL && hopset_uses_link(r->hops, ifindex))
			return true;
	return false;
}

static void search_link(struct lookup *l, const char *name)
{
	const struct nl_link *link = underlay_link_named(l->underlay, name);
	struct nl_hop hop = { .ifindex = link ? link->ifindex : 0 };

	hop.onlink = !addr_is_link_local(l->addr);
	l->match_len = 8 * addr_size(l->addr->family);
	l->status = is_ours_on(l, hop.ifindex) ? NHT_LOCAL : NHT_OK;
	add_hop(l, &hop, 1);
	if (l->status == NHT_OK && !l->count)
		l->status = NHT_LINK_DOWN;
}

static void resolve(struct nht *nht)
{
	struct hopset *old = nht->hops;
	struct lookup l;
	bool changed;

	memset(&l, 0, offsetof(struct lookup, hops));
	l.underlay = nht->underlay;
	l.addr = &nht->key.addr;
	l.status = NHT_NO_ROUTE;
	l.mtu = MAX_PACKET;
	if (*nht->key.dev)
		search_link(&l, nht->key.dev);
	else
		search(&l);
	nht->hops = l.status ? NULL : hopset_get(l.underlay, l.hops, l.count, l.mtu, &l.source);
	changed = nht->hops != old || nht->status != l.status || nht->taken != l.taken ||
		  nht->match_len != l.match_len || nht->diverges != l.diverges ||
		  nht->refusal != l.refusal;
	hopset_put(l.underlay, old);
	nht->status = l.status;
	nht->match_len = l.match_len;
	nht->refusal = l.refusal;
	nht->taken = l.taken;
	nht->diverges = l.diverges;
	nht->indirect = l.indirect;
	if (changed)
		subject_changed(&nht->changed);
}

void underlay_run(struct underlay *u)
{
	for (struct nht *nht; (nht = queue_pop(&u->dirty, struct nht, work));)
		resolve(nht);
}

static void nht_free(struct subject *subject)
{
	struct nht *nht = container_of(subject, struct nht, changed);

	queue_cancel(&nht->work);
	tree_remove(&nht->underlay->nhts, nht);
	hopset_put(nht->underlay, nht->hops);
	free(nht);
}

const struct nht *underlay_track(struct underlay *u, struct observer *observer,
				 const struct scoped_addr *key)
{
	struct nht *nht = tree_find(&u->nhts, key);

	if (!nht) {
		nht = xzalloc(sizeof(*nht));
		nht->key = *key;
		nht->underlay = u;
		nht->changed.unobserved = nht_free;
		tree_insert(&u->nhts, nht);
		resolve(nht);
	}
	observe(observer, &nht->changed);
	return nht;
}

const struct nht *underlay_track_addr(struct underlay *u, struct observer *observer,
				      const struct addr *addr)
{
	return underlay_track(u, observer, &(struct scoped_addr){ .addr = *addr });
}

const char *nht_status_text(const struct nht *nht)
{
	static const char *const texts[] = {
		[NHT_OK] = "is reachable",
		[NHT_NO_ROUTE] = "has no route",
		[NHT_LINK_DOWN] = "has no route over a link that is up",
		[NHT_DISCARDED] = "has a blackhole or unreachable route",
		[NHT_LOCAL] = "belongs to this router",
		[NHT_OPAQUE] = "has a route whose encapsulation or gateway cannot be followed",
		[NHT_TOO_LARGE] = "has a route over the limit of 64 next hops or 8 labels",
	};
	static const char *const refusals[] = {
		[NHT_ONLY_DEFAULT] =
			"matches only the default route, and resolve-via-default is off",
		[NHT_TOO_SHORT] = "has a route that is shorter than resolve-via allows",
		[NHT_WRONG_PROTOCOL] = "has a route of a protocol that resolve-via does not allow",
	};

	return !nht->status && nht->refusal ? refusals[nht->refusal] : texts[nht->status];
}

void nhts_mark_prefix(struct underlay *u, const struct prefix *prefix)
{
	struct nht *nht = tree_from(&u->nhts, &(struct scoped_addr){ .addr = prefix->addr });

	for (; nht && prefix_contains(prefix, &nht->key.addr); nht = tree_next(nht))
		queue_add(&u->dirty, &nht->work);
}

/* A lookup that passed over a dead route cannot tell which link that had, so it looks again. */
void nhts_mark_link(struct underlay *u, uint32_t ifindex)
{
	bool live = link_is_live(underlay_link(u, ifindex));
	struct nht *nht;

	tree_foreach(nht, &u->nhts)
		if (live || nht->diverges || !nht->hops || hopset_uses_link(nht->hops, ifindex))
			queue_add(&u->dirty, &nht->work);
}

void nhts_mark_indirect(struct underlay *u)
{
	struct nht *nht;

	tree_foreach(nht, &u->nhts)
		if (nht->indirect)
			queue_add(&u->dirty, &nht->work);
}

void underlay_set_resolution(struct underlay *u, const struct resolution *resolution)
{
	struct nht *nht;

	if (!memcmp(&u->resolution, resolution, sizeof(*resolution)))
		return;
	u->resolution = *resolution;
	tree_foreach(nht, &u->nhts)
		queue_add(&u->dirty, &nht->work);
}
