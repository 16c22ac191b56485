/* The table of routes, and which of them are still to be written. */
#include "steer/private.h"
#include "util/wire.h"

struct route_id route_id_make(uint32_t table, const struct prefix *prefix)
{
	struct route_id id = { .prefix = *prefix };
	struct writer w = writer_of(id.table, sizeof(id.table));

	write_u32(&w, table);
	return id;
}

uint32_t route_id_table(const struct route_id *id)
{
	struct reader r = reader_of(id->table, sizeof(id->table));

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
	route->fec = fec;
	route->epoch = 0;
	fec->n_routes++;
	count_unwritten(fec, fec->n_unwritten + 1);
}

void route_move(struct route *route, struct fec *to)
{
	leave(route->fec, route);
	join(to, route);
}

void route_touch(struct route *route)
{
	route_move(route, route->fec);
}

void fec_touch_routes(struct fec *fec)
{
	if (fec->written.next != &fec->written)
		ring_append(&fec->unwritten, fec->written.next, fec->written.prev);
	ring_init(&fec->written);
	fec->epoch = fec->epoch % UINT8_MAX + 1;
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

const struct route *fec_any_route(const struct fec *fec)
{
	const struct ring *ring =
		fec->written.next != &fec->written ? &fec->written : &fec->unwritten;

	return fec->n_routes ? container_of(ring->next, struct route, ring) : NULL;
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
	join(steer->orphans, route);
	covers_note(steer, route, 1);
	return route;
}

void route_free(struct steer *steer, struct route *route)
{
	leave(steer->orphans, route);
	covers_note(steer, route, -1);
	tree_remove(&steer->routes, route);
	free(route);
}

struct route *steer_lookup(const struct steer *steer, uint32_t table, const struct addr *addr,
			   int longest)
{
	const uint32_t *of_length =
		steer->routes_of_length[table == RT_TABLE_MAIN][addr->family == AF_INET6];
	struct route *route = NULL;

	for (int len = MIN(longest, 8 * (int)addr_size(addr->family)); !route && len >= 0; len--) {
		struct prefix prefix;
		struct route_id id;

		if (!of_length[len])
			continue;
		prefix = prefix_make(addr, len);
		id = route_id_make(table, &prefix);
		route = tree_find(&steer->routes, &id);
	}
	return route;
}
