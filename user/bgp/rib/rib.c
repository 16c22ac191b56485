/* The table of routes. Those of one NLRI stand next to each other, ordered by neighbor. */
#include "bgp/rib/decide.h"

/* What a route takes in all stages together, for the memory limit. Its FEC is charged apart. */
#define ROUTE_COST 240
#define SERVICE_COST 80
#define PATH_COST 448
#define MEMBER_COST 224
#define LINK_STATE_COST 900
#define COST_OF_LINK_STATE_OCTET 6 /* of its attribute, which is decoded for each route */

_Static_assert(sizeof(struct rib_route) <= 80, "there may be millions");

struct waiting {
	struct tree_node node;
	struct waiting_key {
		uint8_t tally;
		struct rib_key route;
	} key;
	struct rib_route *route;
};

void rib_init(struct rib *rib, void (*changed)(const struct rib_change *, void *), void *arg)
{
	*rib = (struct rib){ TREE_BY_BYTES(struct rib_route, key), changed, arg };
}

struct rib_source *rib_source_new(uint16_t slot, const struct scoped_addr *address)
{
	struct rib_source *source = xzalloc(sizeof(*source));

	source->refs = 1;
	source->slot = slot;
	source->memory = xmemdup(&(struct memory_account){ 1 }, sizeof(*source->memory));
	source->address = *address;
	source->shared = TREE_BY(struct attrs, node, attrs_cmp);
	source->waiting = TREE_BY_BYTES(struct waiting, key);
	return source;
}

void memory_account_put(struct memory_account *account)
{
	if (account && !--account->refs)
		free(account);
}

void rib_source_put(struct rib_source *source)
{
	if (!source || --source->refs)
		return;
	memory_account_put(source->memory);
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
		family_is_service(attrs->family) ? tree_insert(&source->shared, attrs) : NULL;

	if (old) {
		attrs_free(attrs);
		old->refs++;
		return old;
	}
	if (attrs->waiting)
		attrs->waiting->refs++;
	attrs->shared = family_is_service(attrs->family);
	attrs->source = source;
	source->refs++;
	source->memory->bytes += attrs_size(attrs);
	return attrs;
}

void rib_attrs_put(struct attrs *attrs)
{
	if (!attrs || --attrs->refs)
		return;
	if (attrs->shared)
		tree_remove(&attrs->source->shared, attrs);
	attrs->source->memory->bytes -= attrs_size(attrs);
	rib_attrs_put(attrs->waiting);
	rib_source_put(attrs->source);
	attrs_free(attrs);
}

bool attrs_tallied(const struct attrs *attrs, enum tally tally)
{
	if (cause_rejects(attrs->cause))
		return tally == TALLY_REJECTED;
	if (!family_is_srpolicy(attrs->family))
		return tally == (attrs->family == LINK_STATE ? TALLY_LINK_STATE : TALLY_SERVICES);
	return tally == TALLY_PATHS ||
	       (tally == TALLY_COMPOSITE && attrs->path && attrs->path->n_constituents);
}

static void note_waiting(struct rib_route *route, bool waits)
{
	struct tree *all = &route->attrs->source->waiting;
	struct waiting entry = { .key = { route->attrs->limit, route->key }, route }, *old;

	if (waits) {
		tree_insert(all, xmemdup(&entry, sizeof(entry)));
	} else if ((old = tree_find(all, &entry.key))) {
		tree_remove(all, old);
		free(old);
	}
}

struct rib_route *rib_first_waiting(const struct rib_source *source, enum tally tally)
{
	const struct waiting *first = tree_from(&source->waiting, &(struct waiting_key){ tally });

	return first && first->key.tally == tally ? first->route : NULL;
}

static uint8_t refreshes_missed(const struct rib_route *route)
{
	return route->attrs->source->refresh_begun[route->attrs->family] - route->refresh;
}

bool rib_is_gone(const struct rib_route *route)
{
	const struct rib_source *source = route->attrs->source;
	enum family f = route->attrs->family;

	return source->dead & BIT(f) ||
	       refreshes_missed(route) >
		       (uint8_t)(source->refresh_begun[f] - source->refresh_ended[f]);
}

bool rib_is_stale(const struct rib_route *route)
{
	const struct attrs *attrs = route->attrs;

	return attrs->source->stale & BIT(attrs->family) || attrs->llgr_stale ||
	       refreshes_missed(route);
}

static size_t cost_of(const struct rib_route *route)
{
	const struct attrs *attrs = route->attrs;
	size_t members = attrs->path ? MIN(path_members(attrs->path), SRPM_MAX_MEMBERS) : 0;
	size_t n_services = attrs->service.sid.family || family_is_vpn(attrs->family);

	if (attrs->family == LINK_STATE)
		return LINK_STATE_COST + rib_item(route).octets.left +
		       (size_t)COST_OF_LINK_STATE_OCTET * attrs->raw_len;
	return attrs->path ? PATH_COST + members * MEMBER_COST :
			     ROUTE_COST + n_services * SERVICE_COST;
}

static void count_route(struct rib_route *route, int change)
{
	const struct attrs *attrs = route->attrs;

	attrs->source->families |= BIT(attrs->family);
	attrs->source->memory->bytes += change * cost_of(route);
	for (enum tally t = 0; t < TALLY_COUNT; t++)
		if (attrs_tallied(attrs, t))
			attrs->source->tally[t] += change;
	if (attrs->waiting)
		note_waiting(route, change > 0);
}

static struct rib_key key_of(const struct nlri *nlri, uint16_t slot, uint32_t id)
{
	return (struct rib_key){ *nlri, { slot >> 8, slot }, { id >> 24, id >> 16, id >> 8, id } };
}

uint32_t rib_path_id(const struct rib_route *route)
{
	struct reader r = reader_of(route->key.path_id, sizeof(route->key.path_id));

	return read_u32(&r);
}

struct nlri_item rib_item(const struct rib_route *route)
{
	struct nlri_item item = { route->key.nlri, rib_path_id(route), route->label };
	const uint8_t *octets = (const uint8_t *)(route->use + 1);

	if (item.nlri.family == LINK_STATE)
		item.octets = reader_of(octets, 4 + (octets[2] << 8 | octets[3]));
	return item;
}

static struct rib_route *if_of(struct rib_route *route, const struct nlri *nlri)
{
	return route && !memcmp(&route->key.nlri, nlri, sizeof(*nlri)) ? route : NULL;
}

struct rib_route *rib_sibling(const struct rib_route *route)
{
	return if_of(tree_next(route), &route->key.nlri);
}

struct rib_route *rib_first_sibling(const struct rib_route *route)
{
	for (struct rib_route *before; (before = if_of(tree_prev(route), &route->key.nlri));)
		route = before;
	return (struct rib_route *)route;
}

static struct rib_route *marked_best(struct rib_route *route)
{
	while (route && !route->best)
		route = rib_sibling(route);
	return route;
}

struct rib_route *rib_find(const struct rib *rib, const struct nlri_item *item, uint16_t slot)
{
	struct rib_key key = key_of(&item->nlri, slot, item->path_id);

	return tree_find(&rib->routes, &key);
}

struct rib_route *rib_first(const struct rib *rib, const struct nlri *nlri, uint16_t slot)
{
	struct rib_key key = key_of(nlri, slot, 0);

	return if_of(tree_from(&rib->routes, &key), nlri);
}

struct rib_route *rib_best(const struct rib *rib, const struct nlri *nlri)
{
	return marked_best(rib_first(rib, nlri, 0));
}

static struct rib_route *select_best(const struct rib_route *route)
{
	VEC(struct contender) all = { 0 };
	const struct contender *best;

	for (; route; route = rib_sibling(route))
		if (route_is_eligible(route))
			*vec_add(&all) = contender_of(route);
	contenders_sort(all.items, all.count);
	best = contenders_decide(all.items, all.count);
	route = best ? best->route : NULL;
	vec_free(&all);
	return (struct rib_route *)route;
}

/* `touched` is reported even if it is still the best. */
static void reselect(struct rib *rib, struct rib_change *change, const struct rib_route *first,
		     const struct rib_route *touched)
{
	change->new = select_best(first);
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

static bool is_selected_here(const struct rib_route *route)
{
	return !family_is_service(route->key.nlri.family);
}

static struct rib_change begin_change(struct rib_route *route)
{
	struct rib_route *old = is_selected_here(route) ? marked_best(rib_first_sibling(route)) :
				route->attrs		? route :
							  NULL;

	return (struct rib_change){ &route->key.nlri, old, .old_attrs = old ? old->attrs : NULL };
}

static void end_change(struct rib *rib, struct rib_change *change, struct rib_route *route)
{
	if (is_selected_here(route)) {
		reselect(rib, change, rib_first_sibling(route), route);
		return;
	}
	route->best = rib_is_local(route->attrs);
	change->new = route;
	rib->changed(change, rib->arg);
}

void rib_update(struct rib *rib, const struct nlri_item *item, struct attrs *attrs)
{
	struct rib_route *route, *old;
	struct rib_change change;
	struct attrs *before;

	route = xzalloc(sizeof(*route) +
			!family_is_service(item->nlri.family) * sizeof(route->use[0]) +
			item->octets.left);
	if (item->octets.left)
		memcpy(route->use + 1, item->octets.at, item->octets.left);
	route->key = key_of(&item->nlri, attrs->source->slot, item->path_id);
	if ((old = tree_insert(&rib->routes, route))) {
		free(route);
		route = old;
	}
	change = begin_change(route);
	before = route->attrs;
	if (before) {
		count_route(route, -1);
		change.same =
			!attrs_cmp(before, attrs) && before->source->id == attrs->source->id &&
			rib_is_long_lived(before) == rib_is_long_lived(attrs) &&
			addr_equal(&before->source->address.addr, &attrs->source->address.addr);
	}
	attrs->refs++;
	route->attrs = attrs;
	count_route(route, 1);
	route->refresh = attrs->source->refresh_begun[attrs->family];
	route->label = item->label;
	route->demoted = false;
	end_change(rib, &change, route);
	rib_attrs_put(before);
}

static void remove_route(struct rib *rib, struct rib_route *route)
{
	struct rib_route *first = is_selected_here(route) ? rib_first_sibling(route) : NULL;
	struct rib_change change = begin_change(route);

	if (first == route)
		first = rib_sibling(route);
	tree_remove(&rib->routes, route);
	if (is_selected_here(route))
		reselect(rib, &change, first, NULL);
	else
		rib->changed(&change, rib->arg);
	count_route(route, -1);
	rib_attrs_put(route->attrs);
	free(route);
}

void rib_withdraw(struct rib *rib, const struct nlri_item *item, uint16_t slot)
{
	struct rib_route *route = rib_find(rib, item, slot);

	if (route)
		remove_route(rib, route);
}

void rib_free(struct rib *rib)
{
	for (struct rib_route *route; (route = tree_first(&rib->routes));)
		remove_route(rib, route);
}

void rib_sweep(struct rib *rib, unsigned int set)
{
	rib->next_scope.families |= set;
	rib->walk_again = true;
}

void rib_revisit(struct rib *rib, unsigned int set)
{
	rib_sweep(rib, set);
	rib->next_scope.revisit |= set;
}

void rib_reimport(struct rib *rib)
{
	rib_sweep(rib, VPN_FAMILIES);
	rib->next_scope.reimport = true;
}

static void visit(struct rib *rib, struct rib_route *route)
{
	const struct attrs *attrs = route->attrs;
	unsigned int family = BIT(attrs->family);
	bool long_lived = attrs->source->long_lived & family,
	     demoting = long_lived && !route->demoted;

	if (rib_is_gone(route) || (long_lived && attrs->no_llgr)) {
		remove_route(rib, route);
	} else if (demoting ||
		   ((route->best || !is_selected_here(route)) && rib->scope.revisit & family)) {
		struct rib_change change = begin_change(route);

		change.same = !demoting;
		route->demoted = long_lived;
		end_change(rib, &change, route);
	} else if (rib->scope.reimport && family & VPN_FAMILIES) {
		struct rib_change change = begin_change(route);

		change.same = change.only_imports = true;
		end_change(rib, &change, route);
	}
}

void rib_walk_step(struct rib *rib)
{
	struct rib_route *route;

	if (!rib->walking) {
		tree_walk_begin(&rib->routes);
		rib->scope = rib->next_scope;
		rib->next_scope = (struct rib_scope){ 0 };
		rib->walk_again = false;
	}
	route = tree_walk_next(&rib->routes);
	rib->walking = route;
	if (route && rib->scope.families & BIT(route->key.nlri.family))
		visit(rib, route);
	else if (route)
		tree_walk_from(&rib->routes,
			       &(struct rib_key){ .nlri.family = route->key.nlri.family + 1 });
}
