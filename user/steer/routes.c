/* The table of routes, their entries, and which of them are still to be written. */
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

static void count_unwritten(struct fec *fec, size_t count)
{
	fec->steer->n_unwritten += count - fec->n_unwritten;
	fec->n_unwritten = count;
	if (count)
		queue_add(&fec->steer->unwritten, &fec->route_work);
	else
		queue_cancel(&fec->route_work);
}

/*
 * A written route has its FEC's epoch. Epoch 0 marks an unwritten one; so does
 * any older epoch, which is how a whole FEC is touched in one step.
 */
static void leave(struct fec *fec, struct route *route)
{
	ring_remove(&route->ring);
	fec->n_routes--;
	if (fec->unwritten.next == &fec->unwritten)
		count_unwritten(fec, 0);
	else if (!route->epoch || route->epoch != fec->epoch)
		count_unwritten(fec, MAX(fec->n_unwritten, 2) - 1);
}

static void join(struct fec *fec, struct route *route)
{
	ring_append(&fec->unwritten, &route->ring, &route->ring);
	route->epoch = 0;
	fec->n_routes++;
	count_unwritten(fec, fec->n_unwritten + 1);
}

void route_touch(struct steer *steer, struct route *route)
{
	leave(route_fec(steer, route), route);
	join(route_fec(steer, route), route);
}

void fec_touch_routes(struct fec *fec)
{
	if (fec->written.next != &fec->written)
		ring_append(&fec->unwritten, fec->written.next, fec->written.prev);
	ring_init(&fec->written);
	fec->epoch = fec->epoch % UINT16_MAX + 1;
	count_unwritten(fec, fec->n_routes);
}

struct route *fec_next_route(struct fec *fec)
{
	struct route *route;

	if (!fec->n_unwritten)
		return NULL;
	route = container_of(fec->unwritten.next, struct route, ring);
	route->epoch = 0;
	leave(fec, route);
	ring_append(&fec->written, &route->ring, &route->ring);
	fec->epoch = fec->epoch ?: 1;
	route->epoch = fec->epoch;
	fec->n_routes++;
	return route;
}

static void cover_watch_free(struct subject *subject)
{
	struct cover_watch *watch = container_of(subject, struct cover_watch, changed);

	tree_remove(&watch->steer->cover_watches, watch);
	free(watch);
}

static void count_route(struct steer *steer, const struct route *route, int change)
{
	const struct prefix *prefix = &route->id.prefix;
	struct cover_watch *watch;

	if (prefix->addr.family != AF_INET6 || route_table(route) != RT_TABLE_MAIN)
		return;
	steer->main_routes_of_length[prefix->len] += change;
	for (watch = tree_from(&steer->cover_watches, &prefix->addr);
	     watch && prefix_contains(prefix, &watch->addr); watch = tree_next(watch))
		subject_changed(&watch->changed);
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
	struct cover_watch *watch = tree_find(&steer->cover_watches, addr);

	if (!watch) {
		watch = xzalloc(sizeof(*watch));
		watch->addr = *addr;
		watch->steer = steer;
		watch->changed.unobserved = cover_watch_free;
		tree_insert(&steer->cover_watches, watch);
	}
	observe(observer, &watch->changed);
	for (unsigned int len = shortest; len <= longest; len++)
		if (steer->main_routes_of_length[len] &&
		    find_covering(steer, RT_TABLE_MAIN, &watch->addr, len))
			return true;
	return false;
}

const struct route *steer_lookup(const struct steer *steer, uint32_t table, const struct addr *addr)
{
	for (int len = 8 * (int)addr_size(addr->family); len >= 0; len--) {
		const struct route *route = find_covering(steer, table, addr, len);

		if (route && route->entries && route->entries->fec->steering != STEER_NOWHERE)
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

static struct route_entry *unlink_entry(struct route *route, const void *source)
{
	struct route_entry **link = &route->entries, *entry;

	while (*link && (*link)->source != source)
		link = &(*link)->next;
	entry = *link;
	if (entry)
		*link = entry->next;
	return entry;
}

static void link_entry(struct steer *steer, struct route *route, struct route_entry *entry)
{
	enum route_kind kind = entry->fec->key.kind;
	struct route_entry **link = &route->entries;

	while (*link && ((*link)->fec->key.kind < kind ||
			 ((*link)->fec->key.kind == ROUTE_BGP && kind == ROUTE_BGP &&
			  steer->bgp_cmp((*link)->source, entry->source) < 0)))
		link = &(*link)->next;
	entry->next = *link;
	*link = entry;
}

static void follow_best_entry(struct steer *steer, struct route *route, struct fec *before)
{
	if (route_fec(steer, route) == before)
		return;
	leave(before, route);
	join(route_fec(steer, route), route);
}

void steer_add(struct steer *steer, const struct route_id *id, const void *source,
	       struct fec_key *key)
{
	struct route *route = route_get(steer, id);
	struct fec *before = route_fec(steer, route), *replaced;
	struct route_entry *entry = unlink_entry(route, source) ?: xzalloc(sizeof(*entry));

	key->family = id->prefix.addr.family;
	key->main_table = route_table(route) == RT_TABLE_MAIN;
	replaced = entry->fec;
	entry->source = source;
	entry->fec = fec_get(steer, key);
	link_entry(steer, route, entry);
	follow_best_entry(steer, route, before);
	if (replaced)
		fec_put(replaced);
}

void steer_remove(struct steer *steer, const struct route_id *id, const void *source)
{
	struct route *route = tree_find(&steer->routes, id);
	struct fec *before = route ? route_fec(steer, route) : NULL;
	struct route_entry *entry = route ? unlink_entry(route, source) : NULL;

	if (!entry)
		return;
	follow_best_entry(steer, route, before);
	fec_put(entry->fec);
	free(entry);
}
