/* The preferred sources of other programs' routes, which our routes copy. */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

struct preferred_source {
	struct tree_node node;
	struct preferred_source_key {
		struct addr address;
		uint8_t unused[3];
		uint32_t table;
	} key;
	size_t n_routes;
	size_t n_lasting; /* those that may outlast the address */
	struct work work; /* in `lost_sources` */
};

void sources_init(struct underlay *u)
{
	u->sources = TREE_BY_BYTES(struct preferred_source, key);
	queue_init(&u->lost_sources);
}

#define for_each_within(s, u, prefix)                                                              \
	for ((s) = tree_from(&(u)->sources, &(struct preferred_source_key){ (prefix)->addr });     \
	     (s) && prefix_contains(prefix, &(s)->key.address); (s) = tree_next(s))

/* One that is lost stays until its review: if it is back by then, our own routes have still gone.
 */
static void release(struct underlay *u, struct preferred_source *source)
{
	if (source->n_routes || source->work.queue)
		return;
	tree_remove(&u->sources, source);
	free(source);
}

void sources_count_route(struct underlay *u, const struct foreign_route *route, int change)
{
	struct preferred_source_key key = { route->hops->source, .table = route->key.table };
	struct preferred_source *source;

	if (!key.address.family)
		return;
	if (!(source = tree_find(&u->sources, &key))) {
		source = xzalloc(sizeof(*source));
		source->key = key;
		tree_insert(&u->sources, source);
	}
	u->n_with_source[route_family(key.address.family)] += change;
	source->n_routes += change;
	source->n_lasting += route_comes_with_address(route) ? 0 : change;
	release(u, source);
}

void sources_found(struct underlay *u, const struct prefix *local)
{
	const struct prefix all = { .addr.family = local->addr.family };
	const struct preferred_source *s;

	for_each_within(s, u, local)
	{
		if (s->n_lasting && u->prefix_changed)
			u->prefix_changed(s->key.table, &all, true, u->prefix_changed_arg);
	}
}

/* The kernel takes a preferred source from its routes, or the routes themselves, in silence. */
void sources_address_lost(struct underlay *u, const struct addr *address)
{
	struct prefix host = prefix_host(address);
	struct preferred_source *s;

	for_each_within(s, u, &host)
	{
		queue_add(&u->lost_sources, &s->work);
		u->wants_dump |= LOST_SOURCES;
	}
}

void underlay_review_sources(struct underlay *u)
{
	struct preferred_source *source;

	while ((source = queue_pop(&u->lost_sources, struct preferred_source, work))) {
		if (source->n_routes)
			u->wants_dump |= BIT(route_family(source->key.address.family));
		release(u, source);
	}
	u->wants_dump &= ~LOST_SOURCES;
}

static const struct foreign_route *covering(const struct underlay *u, uint32_t table,
					    struct prefix prefix)
{
	const struct foreign_route *route = NULL;

	for (int len = prefix.len; !route && len >= 0; len--) {
		if (!u->routes_of_length[route_family(prefix.addr.family)][len])
			continue;
		prefix = prefix_make(&prefix.addr, len);
		route = routes_first(u, table, &prefix, false);
	}
	return route;
}

static bool is_local_in(const struct underlay *u, uint32_t table, const struct addr *address)
{
	const struct foreign_route *route = covering(u, table, prefix_host(address));

	return route && route->type == RTN_LOCAL &&
	       (address->family == AF_INET || route->key.prefix.len == 128);
}

/*
 * A route can keep a source that the kernel would refuse on a new one. For IPv6 it also refuses an
 * address of a VRF, since our next hops are in none.
 */
static bool is_usable(const struct underlay *u, uint32_t table, const struct addr *source)
{
	return is_local_in(u, RT_TABLE_LOCAL, source) ||
	       (source->family == AF_INET && is_local_in(u, table, source));
}

struct addr underlay_preferred_source(const struct underlay *u, uint32_t table,
				      const struct prefix *prefix)
{
	const struct foreign_route *route = u->n_with_source[route_family(prefix->addr.family)] ?
						    covering(u, table, *prefix) :
						    NULL;
	const struct addr *source = route ? &route->hops->source : NULL;

	return source && source->family && is_usable(u, table, source) ? *source :
									 (struct addr){ 0 };
}
