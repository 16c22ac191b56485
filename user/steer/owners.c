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

/*
 * A host on one of our links may be a gateway, and its route would capture all that is
 * behind it.
 */
struct foreign_summary route_competitor(const struct route *route)
{
	const struct underlay *underlay = route->fec->steer->policies->underlay;
	const struct prefix *prefix = &route->id.prefix;
	uint32_t table = route_id_table(&route->id);
	struct foreign_summary exact = underlay_route_for(underlay, table, prefix), subnet;

	if (table != RT_TABLE_MAIN || prefix->addr.family == AF_MPLS ||
	    prefix->len < 8 * addr_size(prefix->addr.family) || exact.kind == FOREIGN_CONNECTED)
		return exact;
	subnet = underlay_route_covering(underlay, table, &prefix->addr, prefix->len - 1);
	return subnet.kind == FOREIGN_CONNECTED ? subnet : exact;
}

bool route_must_yield(const struct route *route)
{
	return competition_of(route_competitor(route)) == COMPETITION_STRONGER;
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

/* Its service SIDs or labels may now belong in other blocks, or in none. */
static void reassign(struct route *route, bool may_join)
{
	struct service_key keys[MAX_OWN_SERVICES];
	struct fec_member members[MAX_OWN_SERVICES];
	size_t count = route->fec->key.count;
	struct fec *fec;

	for (size_t i = 0; i < count; i++) {
		members[i] = route->fec->members[i];
		route_service_key(route, members[i].path, &keys[i]);
	}
	blocks_assign(route, members, keys, count, may_join);
	fec = fec_for(route, members, count);
	fec_charge(fec, route->fec->payer);
	fec_put(give(route, fec));
}

/* A route that has to wait behind another kind is kept as its FEC alone, so it is in no block. */
void steer_set(struct steer *steer, const struct route_id *id, struct fec_member *members,
	       struct service_key *keys, size_t count, struct memory_account *account)
{
	struct route *route = route_get(steer, id);
	bool is_bgp = keys->kind == ROUTE_BGP;
	struct fec *fec;

	if (route_is_orphan(route) && !route->installed)
		underlay_consult(steer->policies->underlay, &id->prefix.addr);
	if (route->services && !is_bgp)
		reassign(route, false);
	for (size_t i = 0; i < count; i++)
		service_key_place(&keys[i], id);
	blocks_assign(route, members, keys, count,
		      is_bgp && (route_is_orphan(route) || route_is(route, ROUTE_BGP)));
	fec = fec_for(route, members, count);
	fec_charge(fec, account);
	if (route_is_orphan(route) || precedence_of(fec) == precedence_of(route->fec))
		fec_put(give(route, fec));
	else if (precedence_of(fec) < precedence_of(route->fec))
		set_aside(steer, id, give(route, fec));
	else if (fec != steer_overruled(steer, id, keys->kind))
		overrule(route, fec);
	else
		fec_put(fec);
}

void steer_set_one(struct steer *steer, const struct route_id *id, struct service_key *key)
{
	steer_set(steer, id, &(struct fec_member){ 0 }, key, 1, NULL);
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
	blocks_leave(route);
	next = tree_from(&steer->overruled, &key);
	if (next && memcmp(&next->key.id, id, sizeof(*id)) != 0)
		next = NULL;
	fec_put(give(route, next ? fec_for(route, next->fec->members, next->fec->key.count) :
				   steer->orphans));
	forget(steer, next);
}

/* Our first route within a prefix that comes after the other prefix. */
static struct route *next_within(const struct steer *steer, uint32_t table,
				 const struct prefix *within, const struct prefix *after)
{
	struct route_id id = route_id_make(table, after);
	struct route *route = tree_after(&steer->routes, &id);

	if (!route || route_id_table(&route->id) != table)
		return NULL;
	return prefix_contains(within, &route->id.prefix.addr) ? route : NULL;
}

void route_contest(struct route *route)
{
	if (!route->contested)
		*vec_add(&route->fec->steer->contested) = route->id;
	route->contested = true;
}

static void prefix_changed(uint32_t table, const struct prefix *prefix, bool within, void *arg)
{
	struct route_id id = route_id_make(table, prefix);
	struct steer *steer = arg;
	struct route *route = tree_find(&steer->routes, &id);

	if (within && next_within(steer, table, prefix, prefix))
		ranges_add(&steer->ranges, table, prefix);
	if (route)
		route_contest(route);
}

void owners_init(struct steer *steer)
{
	steer->overruled = TREE_BY_BYTES(struct overruled, key);
	ranges_init(&steer->ranges);
	steer->policies->underlay->prefix_changed = prefix_changed;
	steer->policies->underlay->prefix_changed_arg = steer;
}

/* Even with its FEC unchanged, the dataplane may have something to write. */
static void review(struct route *route)
{
	if (route->services) {
		reassign(route, true);
	} else if (route_is(route, ROUTE_BGP)) {
		struct fec *fec = fec_for(route, route->fec->members, route->fec->key.count);

		fec_charge(fec, route->fec->payer);
		fec_put(give(route, fec));
	}
	route_touch(route);
}

static void review_ranges(struct steer *steer, size_t limit)
{
	struct prefix_range *range;

	while (limit-- && (range = ranges_next(&steer->ranges))) {
		struct route *route =
			next_within(steer, range->key.kind, &range->key.within, &range->next);

		if (!route) {
			ranges_end(&steer->ranges, range);
			continue;
		}
		range->next = route->id.prefix;
		review(route);
	}
}

void owners_run(struct steer *steer, size_t limit)
{
	review_ranges(steer, limit);
	while (limit-- && steer->contested.count) {
		struct route *route = tree_find(&steer->routes, &vec_pop(&steer->contested));

		if (!route)
			continue;
		route->contested = false;
		review(route);
	}
	if (!steer->contested.count)
		vec_free(&steer->contested);
}
