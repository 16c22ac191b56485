/* Routes are struck out step by step, so the order of their arrival cannot matter. */
#include "bgp/rib/decide.h"

bool route_is_eligible(const struct rib_route *route)
{
	return !cause_rejects(route->attrs->cause) && !rib_is_gone(route);
}

/* What the daemon on this router passes on without having reflected it, it has from EBGP. */
static bool is_external(const struct attrs *attrs)
{
	return attrs->source->external ||
	       (!attrs->originator_id && neighbor_is_local_daemon(attrs->source->config));
}

struct contender contender_of(const struct rib_route *route)
{
	const struct attrs *attrs = route->attrs;

	return (struct contender){
		route,
		.rank.at = {
			[BEST_OWN] = !rib_is_local(attrs),
			[BEST_FRESH] = rib_is_long_lived(attrs),
			[BEST_LOCAL_PREF] = UINT32_MAX - attrs->local_pref,
			[BEST_AS_PATH] = attrs->as_path_len,
			[BEST_ORIGIN] = attrs->origin,
			[BEST_MED] = attrs->med,
			[BEST_EXTERNAL] = !is_external(attrs),
			[BEST_IDENTIFIER] = attrs->originator_id ?: attrs->source->id,
			[BEST_CLUSTER_LIST] = attrs->cluster_len,
		},
		.rank.neighbor_as = attrs->first_as,
	};
}

static int compare_steps(const struct contender *a, const struct contender *b, enum best_step first,
			 enum best_step last)
{
	int order = 0;

	for (enum best_step step = first; !order && step <= last; step++)
		order = ORDER(a->rank.at[step], b->rank.at[step]);
	return order;
}

static int compare_before_med(const struct contender *a, const struct contender *b)
{
	return compare_steps(a, b, BEST_LOCAL_PREF, BEST_ORIGIN);
}

/* Last come the neighbor's address, the RD and the path identifier. */
static int compare_all(const void *left, const void *right)
{
	const struct contender *a = left, *b = right;
	int order =
		compare_before_med(a, b) ?: compare_steps(a, b, BEST_EXTERNAL, BEST_CLUSTER_LIST);

	if (!order)
		order = memcmp(&a->route->attrs->source->address, &b->route->attrs->source->address,
			       sizeof(struct scoped_addr));
	return order ?: memcmp(&a->route->key, &b->route->key, sizeof(a->route->key));
}

void contenders_sort(struct contender *all, size_t count)
{
	if (count > 1)
		qsort(all, count, sizeof(*all), compare_all);
}

static bool competes_on_med(const struct contender *a, const struct contender *b)
{
	return !compare_before_med(a, b) && a->rank.neighbor_as == b->rank.neighbor_as;
}

static int compare_med(const void *left, const void *right)
{
	const struct contender *a = *(struct contender *const *)left,
			       *b = *(struct contender *const *)right;
	int order = compare_before_med(a, b) ?: ORDER(a->rank.neighbor_as, b->rank.neighbor_as);

	return order ?: ORDER(a->rank.at[BEST_MED], b->rank.at[BEST_MED]);
}

/* Calls `visit` for each set of those still in whose MEDs compare, with the lowest MED first. */
static void for_each_med_set(struct contender *all, size_t count,
			     void (*visit)(struct contender **set, size_t count,
					   const struct contender *all))
{
	VEC(struct contender *) in = { 0 };

	for (struct contender *c = all; c < all + count; c++)
		if (c->lost_on == BEST_STEPS)
			*vec_add(&in) = c;
	vec_sort(&in, compare_med);
	for (size_t first = 0, end = 0; first < in.count; first = end) {
		while (end < in.count && competes_on_med(in.items[first], in.items[end]))
			end++;
		visit(in.items + first, end - first, all);
	}
	vec_free(&in);
}

/* The set is named after its first contender, or not at all if MED decides nothing in it. */
static void reduce_med(struct contender **set, size_t count, const struct contender *all)
{
	uint32_t med = set[0]->rank.at[BEST_MED], reduced = 0, name = UINT32_MAX;

	for (size_t i = 0; i < count; i++) {
		reduced += set[i]->rank.at[BEST_MED] != med;
		med = set[i]->rank.at[BEST_MED];
		set[i]->rank.at[BEST_MED] = reduced;
		name = MIN(name, (uint32_t)(set[i] - all) + 1);
	}
	for (size_t i = 0; i < count; i++)
		set[i]->rank.neighbor_as = reduced ? name : 0;
}

void contenders_reduce(struct contender *all, size_t count)
{
	struct contender before = *all;
	uint32_t tier = 0;

	for (struct contender *c = all; c < all + count; c++) {
		uint32_t *at = c->rank.at;

		tier += compare_before_med(c, &before) != 0;
		before = *c;
		at[BEST_LOCAL_PREF] = tier;
		at[BEST_AS_PATH] = at[BEST_ORIGIN] = at[BEST_IDENTIFIER] = at[BEST_CLUSTER_LIST] =
			0;
		c->lost_on = BEST_STEPS;
	}
	for_each_med_set(all, count, reduce_med);
}

static void strike_out_on_med(struct contender **set, size_t count, const struct contender *all)
{
	for (size_t i = 0; i < count; i++)
		if (set[i]->rank.at[BEST_MED] != set[0]->rank.at[BEST_MED])
			set[i]->lost_on = BEST_MED;
}

static void strike_out(struct contender *all, size_t count, enum best_step step)
{
	uint32_t lowest = UINT32_MAX;

	for (const struct contender *c = all; c < all + count; c++)
		if (c->lost_on == BEST_STEPS)
			lowest = MIN(lowest, c->rank.at[step]);
	for (struct contender *c = all; c < all + count; c++)
		if (c->lost_on == BEST_STEPS && c->rank.at[step] != lowest)
			c->lost_on = step;
}

struct contender *contenders_decide(struct contender *all, size_t count)
{
	struct contender *best = NULL;

	for (size_t i = 0; i < count; i++)
		all[i].lost_on = all[i].barred ? BEST_OWN : BEST_STEPS;
	for (enum best_step step = 0; count > 1 && step < BEST_FIRST_LISTED; step++) {
		if (step == BEST_MED)
			for_each_med_set(all, count, strike_out_on_med);
		else
			strike_out(all, count, step);
	}
	for (size_t i = 0; i < count; i++) {
		if (all[i].lost_on == BEST_STEPS && best)
			all[i].lost_on = BEST_FIRST_LISTED;
		else if (all[i].lost_on == BEST_STEPS)
			best = &all[i];
	}
	return best;
}

const char *best_step_name(enum best_step step)
{
	static const char *const names[BEST_STEPS] = {
		"own-route", "resolution", "staleness", "local-pref",	"as-path",   "origin",
		"med",	     "external",   "router-id", "cluster-list", "tie-break",
	};

	return names[step];
}
