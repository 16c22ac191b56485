/* Which kind of route has a prefix, and what other programs have for it. */
#include "steer/private.h"

/* A route that waits behind one of a kind that comes first. */
struct overruled {
	struct tree_node node;
	struct overruled_key {
		struct route_id id;
		uint8_t precedence;
	} key;
	struct fec *fec;
};

/* RFC 9256 section 8.7. The lower comes first. */
static uint8_t precedence(enum route_kind kind)
{
	static const uint8_t order[] = {
		[ROUTE_BSID] = 0, [ROUTE_CONFIG] = 1, [ROUTE_SESSION] = 2, [ROUTE_BGP] = 3
	};

	return order[kind];
}

static uint8_t precedence_of(const struct fec *fec)
{
	return precedence(fec_common(fec)->kind);
}

struct foreign_summary route_competitor(const struct route *route)
{
	return underlay_route_for(route->fec->steer->policies->underlay, route_id_table(&route->id),
				  &route->id.prefix);
}

static struct fec *fec_for(const struct route *route, struct fec_member *members, size_t count)
{
	struct fec_key key = { count, COMPETITION_NONE, members };

	if (members->path->key.kind == ROUTE_BGP)
		key.competition = competition_of(route_competitor(route));
	return fec_get(route->fec->steer, &key);
}

/* Takes over the reference to `fec`, and gives the caller the one that the route had. */
static struct fec *give(struct route *route, struct fec *fec)
{
	struct fec *before = route->fec;

	if (fec != before) {
		route_move(route, fec);
		covers_note(fec->steer, route, 0);
	}
	return before;
}

static void set_aside(struct steer *steer, const struct route_id *id, struct fec *fec)
{
	struct overruled *new = xzalloc(sizeof(*new)), *old;

	*new = (struct overruled){ .key = { *id, precedence_of(fec) }, .fec = fec };
	if (!(old = tree_insert(&steer->overruled, new)))
		return;
	fec_put(old->fec);
	old->fec = fec;
	free(new);
}

static void overrule(const struct route *route, struct fec *fec)
{
	set_aside(fec->steer, &route->id, fec);
	covers_note(fec->steer, route, 0);
}

static void forget(struct steer *steer, struct overruled *waiting)
{
	if (!waiting)
		return;
	fec_put(waiting->fec);
	tree_remove(&steer->overruled, waiting);
	free(waiting);
}

struct fec *steer_overruled(const struct steer *steer, const struct route_id *id,
			    enum route_kind kind)
{
	const struct overruled *waiting =
		tree_find(&steer->overruled, &(struct overruled_key){ *id, precedence(kind) });

	return waiting ? waiting->fec : NULL;
}

void steer_set(struct steer *steer, const struct route_id *id, struct fec_member *members,
	       size_t count)
{
	struct route *route = route_get(steer, id);
	struct fec *fec = fec_for(route, members, count);

	if (route_is_orphan(route) || precedence_of(fec) == precedence_of(route->fec))
		fec_put(give(route, fec));
	else if (precedence_of(fec) < precedence_of(route->fec))
		set_aside(steer, id, give(route, fec));
	else if (fec != steer_overruled(steer, id, members->path->key.kind))
		overrule(route, fec);
	else
		fec_put(fec);
}

void steer_set_one(struct steer *steer, const struct route_id *id, struct service_key *key)
{
	steer_set(steer, id, &(struct fec_member){ service_get(steer, id, key) }, 1);
}

void steer_remove(struct steer *steer, const struct route_id *id, enum route_kind kind)
{
	struct route *route = tree_find(&steer->routes, id);
	struct overruled_key key = { *id, precedence(kind) };
	struct overruled *next;

	if (!route)
		return;
	if (!route_is(route, kind)) {
		if ((next = tree_find(&steer->overruled, &key)))
			covers_note(steer, route, 0);
		forget(steer, next);
		return;
	}
	next = tree_from(&steer->overruled, &key);
	if (next && memcmp(&next->key.id, id, sizeof(*id)) != 0)
		next = NULL;
	fec_put(give(route, next ? fec_for(route, next->fec->members, next->fec->key.count) :
				   steer->orphans));
	forget(steer, next);
}

static void prefix_changed(uint32_t table, const struct prefix *prefix, void *arg)
{
	struct route_id id = route_id_make(table, prefix);
	struct steer *steer = arg;
	struct route *route = tree_find(&steer->routes, &id);

	if (!route || route->contested)
		return;
	route->contested = true;
	*vec_add(&steer->contested) = id;
}

void owners_init(struct steer *steer)
{
	steer->overruled = TREE_BY_BYTES(struct overruled, key);
	steer->policies->underlay->prefix_changed = prefix_changed;
	steer->policies->underlay->prefix_changed_arg = steer;
}

/* Even with its FEC unchanged, the dataplane may have something to write. */
void owners_run(struct steer *steer, size_t limit)
{
	while (limit-- && steer->contested.count) {
		struct route *route = tree_find(&steer->routes,
						&steer->contested.items[--steer->contested.count]);

		if (!route)
			continue;
		route->contested = false;
		if (route_is(route, ROUTE_BGP))
			fec_put(give(route,
				     fec_for(route, route->fec->members, route->fec->key.count)));
		route_touch(route);
	}
	if (!steer->contested.count)
		vec_free(&steer->contested);
}
