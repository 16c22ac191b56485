/* Following a list that was made from an earlier snapshot, to see whether it still meets its goal.
 */
#include "cspf/private.h"

struct known_leg {
	struct tree_node node;
	uint32_t ends[2];
	struct reach reach;
};

void checker_init(struct checker *checker, const struct rules *rules, const struct solver *solver)
{
	*checker = (struct checker){ .solver = solver, TREE_BY_BYTES(struct known_leg, ends) };
	walk_init(&checker->walk, rules);
}

void checker_free(struct checker *checker)
{
	walk_free(&checker->walk);
	tree_free_all(&checker->legs);
}

static bool is_leg(const struct leg *leg, struct leg other)
{
	return !memcmp(leg, &other, sizeof(other));
}

static void note_flanks(struct checker *checker, struct flanks flanks)
{
	checker->turns_back |= flanks.first == checker->came_from;
	checker->came_from = flanks.last;
}

static int64_t follow_adjacency(struct checker *checker, const struct leg *leg, uint32_t from)
{
	const struct rules *rules = checker->walk.rules;
	const struct snapshot *net = rules->net;

	for_each_in_run(each, &net->adjacencies, place_at(net, from)->adjacencies)
	{
		if (!is_leg(leg, leg_of_adjacency(net, each)))
			continue;
		if (checker->itinerary)
			*vec_add(&checker->itinerary->routers) = place_at(net, each->to);
		note_flanks(checker, (struct flanks){ place_at(net, each->to)->router,
						      place_at(net, from)->router });
		return adjacency_metric(rules, each);
	}
	return NO_WAY;
}

static void note_branch(struct itinerary *itinerary, const struct walk *walk, uint32_t to)
{
	const struct snapshot *net = walk->rules->net;
	size_t first = itinerary->routers.count;
	const struct place **routers_passed;

	itinerary->branches = branches_times(itinerary->branches, walk->reaches[to].branches);
	for (uint32_t at = to; walk->reaches[at].previous != NOWHERE;
	     at = walk->reaches[at].previous)
		if (!place_at(net, at)->is_lan)
			*vec_add(&itinerary->routers) = place_at(net, at);
	routers_passed = itinerary->routers.items;
	for (size_t end = itinerary->routers.count; first + 1 < end; first++) {
		const struct place *last = routers_passed[--end];

		routers_passed[end] = routers_passed[first];
		routers_passed[first] = last;
	}
}

static void remember(struct checker *checker, uint32_t from, uint32_t to, struct reach reach)
{
	struct known_leg *leg =
		xmemdup(&(struct known_leg){ .ends = { from, to }, reach }, sizeof(*leg));

	if (tree_insert(&checker->legs, leg))
		free(leg);
}

/* Nearly every list begins with the same walk. */
static void walk_from_here(struct checker *checker)
{
	const struct snapshot *net = checker->walk.rules->net;

	checker->has_left_here = true;
	for_each_twin(from, net, net->here)
	{
		walk_from(&checker->walk, from, NOWHERE, 0, NULL);
		vec_foreach(to, &checker->walk.useful)
			remember(checker, from, *to, checker->walk.reaches[*to]);
	}
}

/* Lists share most of their legs, with each other and with those that have just been found. */
static struct reach reach_of(struct checker *checker, uint32_t from, uint32_t to)
{
	const struct known_leg *known;
	struct reach reach = { 0 };
	const struct reach *walked;

	if (checker->solver && solver_has_leg(checker->solver, from, to, &reach))
		return reach;
	if (checker->solver && !checker->has_left_here)
		walk_from_here(checker);
	if (!checker->itinerary && (known = tree_find(&checker->legs, (uint32_t[]){ from, to })))
		return known->reach;
	walk_from(&checker->walk, from, to, 0, NULL);
	if ((walked = walk_reach(&checker->walk, to)))
		reach = *walked;
	if (walked && checker->itinerary)
		note_branch(checker->itinerary, &checker->walk, to);
	remember(checker, from, to, reach);
	return reach;
}

static int64_t follow_node_sid(struct checker *checker, const struct leg *leg, uint32_t from,
			       uint32_t to)
{
	const struct snapshot *net = checker->walk.rules->net;
	struct reach reach = reach_of(checker, from, to);

	if (!reach.is_useful || (from != to && !place_at(net, to)->is_routed))
		return NO_WAY;
	if (from != to)
		note_flanks(checker, reach.flanks);
	vec_foreach(sid, &place_at(net, to)->sids)
		if (sid->index < reach.srgb_size && is_leg(leg, leg_to_node(net, from, to, sid)))
			return reach.metric;
	return NO_WAY;
}

static bool is_owner(const struct rules *rules, uint32_t router, const struct addr *endpoint)
{
	routers owners = snapshot_owners(rules->net, rules->topology, endpoint);
	bool found = false;

	vec_foreach(owner, &owners)
		found |= *owner == router;
	vec_free(&owners);
	return found;
}

int64_t checker_follow(struct checker *checker, const struct solution *solution,
		       const struct addr *endpoint)
{
	const struct rules *rules = checker->walk.rules;
	uint32_t at = rules->net->here;
	int64_t metric = 0;

	checker->came_from = NOWHERE;
	checker->turns_back = false;
	if (!solution->legs.count || solution_length(solution) > rules->sid_depth)
		return NO_WAY;
	vec_foreach(leg, &solution->legs) {
		uint32_t from = snapshot_find(rules->net, &leg->from),
			 to = snapshot_find(rules->net, &leg->to);

		if (from == NOWHERE || to == NOWHERE || place_at(rules->net, from)->router != at)
			return NO_WAY;
		metric += leg->is_adjacency ? follow_adjacency(checker, leg, from) :
					      follow_node_sid(checker, leg, from, to);
		if (metric > rules->max_metric)
			return NO_WAY;
		at = place_at(rules->net, to)->router;
	}
	return is_owner(rules, at, endpoint) ? metric : NO_WAY;
}

int64_t computation_follow(const struct computation *c, const struct solution *solution,
			   struct itinerary *itinerary)
{
	const struct goal *goal = &c->cohort->goal;
	const struct snapshot *net = c->cohort->cspf->planes[goal->plane].net;
	struct checker checker;
	struct rules rules;
	int64_t metric;

	if (!solution->legs.count || !net || net->here == NOWHERE)
		return NO_WAY;
	rules_init(&rules, c->cohort, goal);
	checker_init(&checker, &rules, NULL);
	if ((checker.itinerary = itinerary))
		*vec_add(&itinerary->routers) = place_at(net, net->here);
	metric = checker_follow(&checker, solution, &c->endpoint);
	checker_free(&checker);
	rules_free(&rules);
	return metric;
}

struct itinerary computation_itinerary(const struct computation *c)
{
	struct itinerary itinerary = { .branches = 1 };

	if (computation_follow(c, &c->taken, &itinerary) == NO_WAY)
		vec_free(&itinerary.routers);
	return itinerary;
}
