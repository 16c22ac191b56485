/* The table of routes. Those of one NLRI stand next to each other, ordered by neighbour. */
#include "bgp/rib/rib.h"

#define WALK_STEP 2048
/* Roughly what a route takes in all stages together, for the memory limit. */
#define ROUTE_COST 224
#define PATH_COST 448
#define MEMBER_COST 224

_Static_assert(sizeof(struct rib_route) <= 72, "there may be millions");

void rib_init(struct rib *rib, void (*changed)(const struct rib_change *, void *), void *arg)
{
	*rib = (struct rib){ TREE_BY_BYTES(struct rib_route, key), changed, arg };
}

struct rib_source *rib_source_new(uint16_t slot, const struct addr *address)
{
	struct rib_source *source = xzalloc(sizeof(*source));

	source->refs = 1;
	source->slot = slot;
	source->address = *address;
	source->shared = TREE_BY(struct attrs, node, attrs_cmp);
	return source;
}

void rib_source_put(struct rib_source *source)
{
	if (source && !--source->refs)
		free(source);
}

static size_t attrs_size(const struct attrs *attrs)
{
	return sizeof(*attrs) + attrs->raw_len + (attrs->path ? attrs->path->size : 0);
}

/* SR Policy routes hardly ever have equal attributes, so they are not looked for. */
struct attrs *rib_attrs_adopt(struct rib_source *source, struct attrs *attrs)
{
	struct attrs *old =
		family_is_srpolicy(attrs->family) ? NULL : tree_insert(&source->shared, attrs);

	if (old) {
		attrs_free(attrs);
		old->refs++;
		return old;
	}
	attrs->shared = !family_is_srpolicy(attrs->family);
	attrs->source = source;
	source->refs++;
	source->bytes += attrs_size(attrs);
	return attrs;
}

void rib_attrs_put(struct attrs *attrs)
{
	if (!attrs || --attrs->refs)
		return;
	if (attrs->shared)
		tree_remove(&attrs->source->shared, attrs);
	attrs->source->bytes -= attrs_size(attrs);
	rib_source_put(attrs->source);
	attrs_free(attrs);
}

bool attrs_tallied(const struct attrs *attrs, enum tally tally)
{
	if (cause_rejects(attrs->cause))
		return tally == TALLY_REJECTED;
	if (!family_is_srpolicy(attrs->family))
		return tally == TALLY_SERVICES;
	return tally == TALLY_PATHS ||
	       (tally == TALLY_COMPOSITE && attrs->path && attrs->path->n_constituents);
}

static void count_route(const struct attrs *attrs, int change)
{
	size_t members = attrs->path ? MIN(path_members(attrs->path), SRPM_MAX_MEMBERS) : 0;

	attrs->source->bytes +=
		change * (attrs->path ? PATH_COST + members * MEMBER_COST : ROUTE_COST);
	for (enum tally t = 0; t < TALLY_COUNT; t++)
		if (attrs_tallied(attrs, t))
			attrs->source->tally[t] += change;
}

static struct rib_key key_of(const struct nlri *nlri, uint16_t slot)
{
	return (struct rib_key){ *nlri, { slot >> 8, slot } };
}

static struct rib_route *if_of(struct rib_route *route, const struct nlri *nlri)
{
	return route && !memcmp(&route->key.nlri, nlri, sizeof(*nlri)) ? route : NULL;
}

struct rib_route *rib_sibling(const struct rib_route *route)
{
	return if_of(tree_next(route), &route->key.nlri);
}

static struct rib_route *first_sibling(struct rib_route *route)
{
	for (struct rib_route *before; (before = if_of(tree_prev(route), &route->key.nlri));)
		route = before;
	return route;
}

static struct rib_route *marked_best(struct rib_route *route)
{
	while (route && !route->best)
		route = rib_sibling(route);
	return route;
}

struct rib_route *rib_find(const struct rib *rib, const struct nlri *nlri, uint16_t slot)
{
	struct rib_key key = key_of(nlri, slot);

	return tree_find(&rib->routes, &key);
}

struct rib_route *rib_best(const struct rib *rib, const struct nlri *nlri)
{
	struct rib_key key = key_of(nlri, 0);

	return marked_best(if_of(tree_from(&rib->routes, &key), nlri));
}

/* `change` comes with the old best route; `touched` is reported even if it is still the best. */
static void reselect(struct rib *rib, struct rib_change *change, struct rib_route *first,
		     const struct rib_route *touched)
{
	change->new = rib_decide(first);
	if (change->new == change->old && change->new != touched)
		return;
	if (change->old)
		change->old->best = false;
	if (change->new)
		change->new->best = true;
	change->same &= change->old == change->new;
	if (change->old || change->new)
		rib->changed(change, rib->arg);
}

static struct rib_change begin_change(struct rib_route *first)
{
	struct rib_route *best = marked_best(first);

	return (struct rib_change){ &first->key.nlri, best,
				    .old_attrs = best ? best->attrs : NULL };
}

void rib_update(struct rib *rib, const struct nlri *nlri, struct attrs *attrs, uint32_t label)
{
	struct rib_route *route, *old, *first;
	struct rib_change change;
	struct attrs *before;

	route = xzalloc(sizeof(*route) + family_is_srpolicy(nlri->family) * sizeof(route->use[0]));
	route->key = key_of(nlri, attrs->source->slot);
	if ((old = tree_insert(&rib->routes, route))) {
		free(route);
		route = old;
	}
	first = first_sibling(route);
	change = begin_change(first);
	before = route->attrs;
	if (before) {
		count_route(before, -1);
		change.same = !attrs_cmp(before, attrs) &&
			      before->source->id == attrs->source->id &&
			      rib_is_long_lived(before) == rib_is_long_lived(attrs) &&
			      addr_equal(&before->source->address, &attrs->source->address);
	}
	attrs->refs++;
	count_route(attrs, 1);
	route->attrs = attrs;
	route->label = label;
	route->demoted = false;
	reselect(rib, &change, first, route);
	rib_attrs_put(before);
}

static void remove_route(struct rib *rib, struct rib_route *route)
{
	struct rib_route *first = first_sibling(route);
	struct rib_change change = begin_change(first);

	if (first == route)
		first = rib_sibling(route);
	tree_remove(&rib->routes, route);
	reselect(rib, &change, first, NULL);
	count_route(route->attrs, -1);
	rib_attrs_put(route->attrs);
	free(route);
}

void rib_withdraw(struct rib *rib, const struct nlri *nlri, uint16_t slot)
{
	struct rib_route *route = rib_find(rib, nlri, slot);

	if (route)
		remove_route(rib, route);
}

void rib_free(struct rib *rib)
{
	for (struct rib_route *route; (route = tree_first(&rib->routes));)
		remove_route(rib, route);
}

void rib_walk(struct rib *rib, unsigned int revisit)
{
	rib->revisit_next |= revisit;
	rib->walk_again = true;
}

static void visit(struct rib *rib, struct rib_route *route)
{
	const struct attrs *attrs = route->attrs;
	unsigned int family = BIT(attrs->family);
	bool long_lived = attrs->source->long_lived & family,
	     demoting = long_lived && !route->demoted;

	if (attrs->source->dead & family || (long_lived && attrs->no_llgr)) {
		remove_route(rib, route);
	} else if (demoting || (route->best && rib->revisit & family)) {
		struct rib_route *first = first_sibling(route);
		struct rib_change change = begin_change(first);

		change.same = !demoting;
		route->demoted = long_lived;
		reselect(rib, &change, first, route);
	}
}

void rib_walk_step(struct rib *rib)
{
	struct rib_route *route, *next;

	if (!rib->walking) {
		rib->cursor = (struct rib_key){ 0 };
		rib->revisit = rib->revisit_next;
		rib->revisit_next = 0;
		rib->walk_again = false;
	}
	route = tree_from(&rib->routes, &rib->cursor);
	for (int i = 0; route && i < WALK_STEP; i++, route = next) {
		next = tree_next(route);
		visit(rib, route);
	}
	rib->walking = route;
	if (route)
		rib->cursor = route->key;
}
