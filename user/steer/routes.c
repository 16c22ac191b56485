/* The table of routes, their offers, and which of them are still to be written. */
#include <linux/rtnetlink.h>

#include "steer/private.h"
#include "util/wire.h"

struct route_id route_id_make(uint32_t table, const struct prefix *prefix)
{
	struct route_id id = { .prefix = *prefix };
	struct writer w = writer_of(id.table, sizeof(id.table));

	write_u32(&w, table);
	return id;
}

uint32_t route_table(const struct route *route)
{
	struct reader r = reader_of(route->id.table, sizeof(route->id.table));

	return read_u32(&r);
}

static void ring_remove(struct ring *item)
{
	item->prev->next = item->next;
	item->next->prev = item->prev;
}

/* Appends the items from `first` to `last`. */
static void ring_append(struct ring *ring, struct ring *first, struct ring *last)
{
	first->prev = ring->prev;
	last->next = ring;
	ring->prev->next = first;
	ring->prev = last;
}

static void count_unwritten(struct group *group, size_t count)
{
	group->steer->n_unwritten += count - group->n_unwritten;
	group->n_unwritten = count;
	if (count)
		queue_add(&group->steer->unwritten, &group->route_work);
	else
		queue_cancel(&group->route_work);
}

/*
 * A written route has its group's epoch. Epoch 0 marks an unwritten one; so does
 * any older epoch, which is how a whole group is touched in one step.
 */
static void leave(struct group *group, struct route *route)
{
	ring_remove(&route->ring);
	group->n_routes--;
	if (group->unwritten.next == &group->unwritten)
		count_unwritten(group, 0);
	else if (!route->epoch || route->epoch != group->epoch)
		count_unwritten(group, MAX(group->n_unwritten, 2) - 1);
}

static void join(struct group *group, struct route *route)
{
	ring_append(&group->unwritten, &route->ring, &route->ring);
	route->epoch = 0;
	group->n_routes++;
	count_unwritten(group, group->n_unwritten + 1);
}

void route_touch(struct steer *steer, struct route *route)
{
	leave(route_group(steer, route), route);
	join(route_group(steer, route), route);
}

void group_touch_routes(struct group *group)
{
	if (group->written.next != &group->written)
		ring_append(&group->unwritten, group->written.next, group->written.prev);
	ring_init(&group->written);
	group->epoch = group->epoch % UINT16_MAX + 1;
	count_unwritten(group, group->n_routes);
}

struct route *group_next_route(struct group *group)
{
	struct route *route;

	if (!group->n_unwritten)
		return NULL;
	route = container_of(group->unwritten.next, struct route, ring);
	route->epoch = 0;
	leave(group, route);
	ring_append(&group->written, &route->ring, &route->ring);
	group->epoch = group->epoch ?: 1;
	route->epoch = group->epoch;
	group->n_routes++;
	return route;
}

static void shadow_free(struct subject *subject)
{
	struct shadow *shadow = container_of(subject, struct shadow, changed);

	tree_remove(&shadow->steer->shadows, shadow);
	free(shadow);
}

static void count_route(struct steer *steer, const struct route *route, int change)
{
	const struct prefix *prefix = &route->id.prefix;
	struct shadow *shadow;

	if (prefix->addr.family != AF_INET6 || route_table(route) != RT_TABLE_MAIN)
		return;
	steer->main_routes_of_length[prefix->len] += change;
	for (shadow = tree_from(&steer->shadows, &prefix->addr);
	     shadow && prefix_contains(prefix, &shadow->addr); shadow = tree_next(shadow))
		subject_changed(&shadow->changed);
}

static const struct route *find_covering(const struct steer *steer, uint32_t table,
					 const struct addr *addr, unsigned int len)
{
	struct prefix prefix = prefix_make(addr, len);
	struct route_id id = route_id_make(table, &prefix);

	return tree_find(&steer->routes, &id);
}

bool steer_covers(struct steer *steer, struct observer *observer, const struct addr *addr,
		  unsigned int shortest, unsigned int longest)
{
	struct shadow *shadow = tree_find(&steer->shadows, addr);

	if (!shadow) {
		shadow = xzalloc(sizeof(*shadow));
		shadow->addr = *addr;
		shadow->steer = steer;
		shadow->changed.unobserved = shadow_free;
		tree_insert(&steer->shadows, shadow);
	}
	observe(observer, &shadow->changed);
	for (unsigned int len = shortest; len <= longest; len++)
		if (steer->main_routes_of_length[len] &&
		    find_covering(steer, RT_TABLE_MAIN, &shadow->addr, len))
			return true;
	return false;
}

const struct route *steer_lookup(const struct steer *steer, uint32_t table, const struct addr *addr)
{
	for (int len = 8 * (int)addr_size(addr->family); len >= 0; len--) {
		const struct route *route = find_covering(steer, table, addr, len);

		if (route && route->offers && route->offers->group->steering != STEER_NOWHERE)
			return route;
	}
	return NULL;
}

struct route *route_get(struct steer *steer, const struct route_id *id)
{
	struct route *route = xzalloc(sizeof(*route)), *old;

	route->id = *id;
	old = tree_insert(&steer->routes, route);
	if (old) {
		free(route);
		return old;
	}
	join(&steer->orphans, route);
	count_route(steer, route, 1);
	return route;
}

void route_free(struct steer *steer, struct route *route)
{
	leave(&steer->orphans, route);
	count_route(steer, route, -1);
	tree_remove(&steer->routes, route);
	free(route);
}

static struct offer *unlink_offer(struct route *route, const void *source)
{
	struct offer **link = &route->offers, *offer;

	while (*link && (*link)->source != source)
		link = &(*link)->next;
	offer = *link;
	if (offer)
		*link = offer->next;
	return offer;
}

static void link_offer(struct steer *steer, struct route *route, struct offer *offer)
{
	enum offer_kind kind = offer->group->key.kind;
	struct offer **link = &route->offers;

	while (*link && ((*link)->group->key.kind < kind ||
			 ((*link)->group->key.kind == OFFER_BGP && kind == OFFER_BGP &&
			  steer->bgp_cmp((*link)->source, offer->source) < 0)))
		link = &(*link)->next;
	offer->next = *link;
	*link = offer;
}

static void follow_best_offer(struct steer *steer, struct route *route, struct group *before)
{
	if (route_group(steer, route) == before)
		return;
	leave(before, route);
	join(route_group(steer, route), route);
}

void steer_offer(struct steer *steer, const struct route_id *id, const void *source,
		 struct group_key *key)
{
	struct route *route = route_get(steer, id);
	struct group *before = route_group(steer, route), *offered;
	struct offer *offer = unlink_offer(route, source) ?: xzalloc(sizeof(*offer));

	key->family = id->prefix.addr.family;
	key->main_table = route_table(route) == RT_TABLE_MAIN;
	offered = offer->group;
	offer->source = source;
	offer->group = group_get(steer, key);
	link_offer(steer, route, offer);
	follow_best_offer(steer, route, before);
	if (offered)
		group_put(offered);
}

void steer_retract(struct steer *steer, const struct route_id *id, const void *source)
{
	struct route *route = tree_find(&steer->routes, id);
	struct group *before = route ? route_group(steer, route) : NULL;
	struct offer *offer = route ? unlink_offer(route, source) : NULL;

	if (!offer)
		return;
	follow_best_offer(steer, route, before);
	group_put(offer->group);
	free(offer);
}
