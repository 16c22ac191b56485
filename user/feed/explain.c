/* The decision process again, with the routes' own attributes, so as to name the step. */
#include "feed/private.h"

static struct message track(const struct feed *feed, const struct rib_route *route,
			    enum standing *standing)
{
	struct observer passing = { 0 };
	struct service_reach reach;
	struct service_key key;
	struct message problem;

	feed_describe(route, &key);
	reach = service_track(feed->steer->policies->underlay, &passing, &key);
	*standing = rib_is_local(route->attrs) ? STANDING_RESOLVED : reach.standing;
	problem = service_reach_text(&reach);
	observer_clear(&passing);
	return problem;
}

static void decide(const struct feed *feed, contenders *all)
{
	enum standing standing;
	size_t kept = 0;

	vec_foreach(c, all) {
		if (!route_is_eligible(c->route))
			continue;
		track(feed, c->route, &standing);
		c->barred = standing == STANDING_IGNORED;
		c->rank.at[BEST_RESOLVED] = standing != STANDING_RESOLVED;
		all->items[kept++] = *c;
	}
	all->count = kept;
	contenders_sort(all->items, all->count);
	contenders_decide(all->items, all->count);
}

contenders feed_explain(const struct feed *feed, const struct route_id *id)
{
	contenders all = prefix_gather(feed, id, NULL, MAX_RANKED);

	decide(feed, &all);
	return all;
}

/* Frees the contenders. */
static enum best_step step_lost(contenders *all, const struct rib_route *route)
{
	enum best_step step = BEST_STEPS;

	vec_foreach(c, all)
		if (c->route == route)
			step = c->lost_on;
	vec_free(all);
	return step;
}

static enum best_step lost_within_nlri(const struct feed *feed, const struct rib_route *route)
{
	contenders all = { 0 };

	for (const struct rib_route *r = rib_first_sibling(route); r; r = rib_sibling(r))
		*vec_add(&all) = contender_of(r);
	decide(feed, &all);
	return step_lost(&all, route);
}

static bool shares_prefix(const struct feed *feed, const struct route_id *id,
			  const struct rib_route *route)
{
	const struct route *ours = tree_find(&feed->steer->routes, id);
	struct service_key key, used;

	if (!ours || ours->fec->paths.count < 2)
		return false;
	feed_describe(route, &key);
	vec_foreach(path, &ours->fec->paths) {
		route_service_key(ours, *path, &used);
		if (service_key_is_alike(&used, &key))
			return true;
	}
	return false;
}

/* Listing a crowded prefix would otherwise take time by the square of its routes. */
#define MAX_EXPLAINED 256

static struct message why_unused(const struct feed *feed, const struct rib_route *route,
				 uint32_t table, enum best_step lost_on)
{
	struct route_id id = route_id_make(table, &route->key.nlri.prefix);
	contenders all = prefix_gather(feed, &id, NULL, MAX_EXPLAINED + 1);
	struct service_key key;
	size_t colors = feed_describe(route, &key);
	enum best_step in_table = lost_on;

	if (all.count <= MAX_EXPLAINED) {
		decide(feed, &all);
		in_table = step_lost(&all, route);
	}
	vec_free(&all);
	if (in_table >= BEST_IDENTIFIER && shares_prefix(feed, &id, route))
		return (struct message){ "" };
	if (in_table != BEST_STEPS)
		return message("another route for this %s is the best path, by %s",
			       lost_on == BEST_STEPS ? "prefix" : "NLRI", best_step_name(in_table));
	if (key.n_colors || imported_uncolored(feed, &id, route))
		return (struct message){ "" };
	return message("%s", colors ? "steer-colors allows the neighbor none of its colors" :
				      "it has no color, and is left to the routing daemon");
}

struct message feed_judge(const struct feed *feed, const struct rib_route *route, bool *best)
{
	uint32_t table =
		family_is_vpn(route->key.nlri.family) ? imports_table(feed, route) : RT_TABLE_MAIN;
	enum best_step lost_on = lost_within_nlri(feed, route);
	enum standing standing;
	struct message problem = track(feed, route, &standing);

	*best = lost_on == BEST_STEPS;
	if (standing == STANDING_IGNORED)
		return message("it is ignored: %s", problem.s);
	if (!table)
		return message("no route target matches a table or an existing VRF");
	return why_unused(feed, route, table, lost_on);
}
