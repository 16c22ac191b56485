/* A solution's legs: making them, turning them into segments, and following them again. */
#include "cspf/private.h"

/* RFC 8660 section 2.4: an index is a label in the SRGB of the node that reads it. */
struct leg leg_to_node(const struct snapshot *net, uint32_t from, uint32_t to,
		       const struct node_sid *sid)
{
	const struct place *reader = place_at(net, from);
	struct leg leg = { reader->id, place_at(net, to)->id, sid->sid, sid->prefix,
			   sid->algorithm };

	if (net->plane == PLANE_MPLS && reader->srgb_size)
		leg.sid.value = addr_from_u32(AF_MPLS, label_of_index(&reader->srgb, sid->index));
	return leg;
}

struct leg leg_of_adjacency(const struct snapshot *net, const struct place_adjacency *adjacency)
{
	return (struct leg){ place_at(net, net->links.items[adjacency->link].from)->id,
			     place_at(net, adjacency->to)->id, adjacency->sid,
			     .is_adjacency = true };
}

/* An End.X SID is routed to its node, so that node's own SID need not come before it. */
static bool is_implied(const struct solution *solution, const struct leg *leg)
{
	return leg->sid.value.family == AF_INET6 && !leg->is_adjacency &&
	       leg + 1 < solution->legs.items + solution->legs.count && leg[1].is_adjacency;
}

size_t solution_length(const struct solution *solution)
{
	size_t count = 0;

	vec_foreach(leg, &solution->legs)
		count += !is_implied(solution, leg);
	return count;
}

/* Where this router has no SRGB, the first node has no label here, and is given by name. */
static struct segment segment_of(const struct leg *leg)
{
	if (leg->sid.value.family)
		return (struct segment){ leg->sid.value.family == AF_INET6 ? 'B' : 'A',
					 .sid = leg->sid };
	return (struct segment){ leg->prefix.family == AF_INET ? 'C' : 'D', .has_algorithm = true,
				 leg->algorithm, .descriptor.local = leg->prefix };
}

size_t solution_segments(const struct solution *solution,
			 struct segment segments[SRPM_MAX_SEGMENTS])
{
	size_t count = 0;

	vec_foreach(leg, &solution->legs)
		if (!is_implied(solution, leg))
			segments[count++] = segment_of(leg);
	return count;
}

bool solutions_have_same_legs(const struct solution *a, const struct solution *b)
{
	return a->legs.count == b->legs.count &&
	       (!a->legs.count ||
		!memcmp(a->legs.items, b->legs.items, a->legs.count * sizeof(struct leg)));
}

void checker_init(struct checker *checker, const struct rules *rules)
{
	*checker = (struct checker){ .start = NOWHERE };
	walk_init(&checker->from_here, rules);
	walk_init(&checker->onward, rules);
}

void checker_free(struct checker *checker)
{
	walk_free(&checker->from_here);
	walk_free(&checker->onward);
}

static bool is_leg(const struct leg *leg, struct leg other)
{
	return !memcmp(leg, &other, sizeof(other));
}

static int64_t follow_adjacency(const struct checker *checker, const struct leg *leg, uint32_t from)
{
	const struct rules *rules = checker->onward.rules;
	const struct snapshot *net = rules->net;

	for_each_in_run(each, &net->adjacencies, place_at(net, from)->adjacencies)
	{
		if (!is_leg(leg, leg_of_adjacency(net, each)))
			continue;
		if (checker->itinerary)
			*vec_add(&checker->itinerary->routers) = place_at(net, each->to);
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

/* Nearly every list begins with the same walk. */
static const struct walk *walk_leg(struct checker *checker, uint32_t from, uint32_t to)
{
	const struct snapshot *net = checker->onward.rules->net;

	if (checker->start == NOWHERE && !checker->is_for_one &&
	    place_at(net, from)->router == net->here)
		walk_from(&checker->from_here, checker->start = from, NOWHERE, 0, NULL);
	if (from == checker->start)
		return &checker->from_here;
	walk_from(&checker->onward, from, to, 0, NULL);
	return &checker->onward;
}

static int64_t follow_node_sid(struct checker *checker, const struct leg *leg, uint32_t from,
			       uint32_t to)
{
	const struct walk *walk = walk_leg(checker, from, to);
	const struct place *place = place_at(walk->rules->net, to);
	const struct reach *reach = walk_reach(walk, to);

	if (!reach || (from != to && !place->is_routed))
		return NO_WAY;
	if (checker->itinerary)
		note_branch(checker->itinerary, walk, to);
	vec_foreach(sid, &place->sids)
		if (sid->index < reach->srgb_size &&
		    is_leg(leg, leg_to_node(walk->rules->net, from, to, sid)))
			return reach->metric;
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
	const struct rules *rules = checker->onward.rules;
	uint32_t at = rules->net->here;
	int64_t metric = 0;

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

	if (!solution->legs.count || net->here == NOWHERE)
		return NO_WAY;
	rules_init(&rules, c->cohort->cspf, net, goal);
	checker_init(&checker, &rules);
	checker.is_for_one = true;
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
