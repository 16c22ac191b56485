/* Telling those who care when one of our routes comes to cover an address. */
#include "steer/private.h"

struct cover_watch {
	struct tree_node node;
	struct addr addr;
	struct subject changed;
	struct steer *steer;
};

void covers_init(struct steer *steer)
{
	steer->cover_watches = TREE_BY_BYTES(struct cover_watch, addr);
}

static void cover_watch_free(struct subject *subject)
{
	struct cover_watch *watch = container_of(subject, struct cover_watch, changed);

	tree_remove(&watch->steer->cover_watches, watch);
	free(watch);
}

void covers_note(struct steer *steer, const struct route *route, int change)
{
	bool in_main = route_id_table(&route->id) == RT_TABLE_MAIN;
	const struct prefix *prefix = &route->id.prefix;
	struct cover_watch *watch;

	if (prefix->addr.family == AF_MPLS)
		return;
	steer->routes_of_length[in_main][prefix->addr.family == AF_INET6][prefix->len] += change;
	if (!in_main)
		return;
	for (watch = tree_from(&steer->cover_watches, &prefix->addr);
	     watch && prefix_contains(prefix, &watch->addr); watch = tree_next(watch))
		subject_changed(&watch->changed);
}

void covers_observe(struct steer *steer, struct observer *observer, const struct addr *addr)
{
	struct cover_watch *watch = tree_find(&steer->cover_watches, addr);

	if (!watch) {
		watch = xzalloc(sizeof(*watch));
		*watch = (struct cover_watch){ .addr = *addr,
					       .changed.unobserved = cover_watch_free,
					       .steer = steer };
		tree_insert(&steer->cover_watches, watch);
	}
	observe(observer, &watch->changed);
}

/* A route that is yielded to another program stays so until it has another FEC. */
bool steer_covers(struct steer *steer, struct observer *observer, const struct addr *addr,
		  unsigned int shortest, unsigned int longest)
{
	const struct route *route = steer_lookup(steer, RT_TABLE_MAIN, addr, (int)longest);

	covers_observe(steer, observer, addr);
	while (route && route->fec->key.competition == COMPETITION_STRONGER)
		route = steer_lookup(steer, RT_TABLE_MAIN, addr, route->id.prefix.len - 1);
	return route && route->id.prefix.len >= shortest;
}
