/*
 * The shortest segment lists to many routers at once, breadth first: all that one SID reaches, then
 * all that two do. A step is a node SID, which costs what its worst branch does, or an adjacency
 * that no node SID equals. A step is kept only if some destination could still gain by it, which a
 * search backwards from the destinations tells before each round.
 *
 * A step's rank is twice its list's length. In SRv6 it is one less after a node SID, since an End.X
 * SID is routed to its node, and so takes that SID's place. An SRv6 list ends with an End SID.
 */
#include "cspf/private.h"

struct step {
	int64_t metric;
	uint32_t from, to;  /* places */
	uint32_t adjacency; /* NOWHERE for a node SID */
	uint32_t branches;  /* 0 where there is no step */
	uint32_t srgb_size;
	uint8_t rank_before, n_adjacencies;
	struct flanks flanks; /* of a node SID */
};

/* A whole list, by its last step. */
struct arrival {
	const struct step *step;
	unsigned int length;
};

static bool is_srv6(const struct solver *s)
{
	return s->rules->net->plane == PLANE_SRV6;
}

static unsigned int length_at(unsigned int rank)
{
	return (rank + 1) / 2;
}

/* The optimum is sought beyond the limit too, so that the reason can say what it would take. */
static unsigned int longest(const struct solver *s)
{
	return s->lane == LANE_OPTIMAL ? SRPM_MAX_SEGMENTS : s->rules->sid_depth;
}

static struct step *step_at(struct solver *s, unsigned int rank, uint32_t router)
{
	if (!s->steps[rank])
		s->steps[rank] = xzalloc((s->rules->net->places.count + 1) * sizeof(struct step));
	return &s->steps[rank][router];
}

void solver_init(struct solver *s, const struct rules *rules, enum lane lane)
{
	*s = (struct solver){ rules, lane, .left_with = metrics_new(rules->net) };
	walk_init(&s->walk, rules);
	if (rules->net->here != NOWHERE)
		step_at(s, 0, rules->net->here)->branches = 1;
}

void solver_free(struct solver *s)
{
	for (size_t i = 0; i < RANKS; i++)
		free(s->steps[i]);
	free(s->need);
	free(s->left_with);
	spread_free(&s->needs);
	vec_free(&s->destinations);
	walk_free(&s->walk);
}

static int arrival_cmp(struct arrival a, struct arrival b)
{
	return ORDER(a.step->metric, b.step->metric)			   ?:
		       ORDER(a.length, b.length)			   ?:
		       ORDER(a.step->n_adjacencies, b.step->n_adjacencies) ?:
		       ORDER(b.step->branches, a.step->branches);
}

static struct arrival best_arrival(const struct solver *s, uint32_t router)
{
	struct arrival best = { 0 };

	for (unsigned int rank = 1; rank < RANKS; rank++) {
		struct arrival each = { s->steps[rank] ? &s->steps[rank][router] : NULL,
					length_at(rank) + (is_srv6(s) && rank % 2 == 0) };

		if (each.step && each.step->branches && each.length <= longest(s) &&
		    (!best.step || arrival_cmp(each, best) < 0))
			best = each;
	}
	return best;
}

/* The highest metric with which a list that is yet to be found would be better. */
static int64_t metric_to_beat(const struct solver *s, const struct destination *destination)
{
	struct arrival best = best_arrival(s, destination->router);

	if (best.step)
		return best.step->metric - (best.length <= length_at(s->rank));
	return s->lane == LANE_OPTIMAL ? destination->lowest : s->rules->max_metric;
}

/* False if no destination can gain any more. */
static bool find_needs(struct solver *s)
{
	bool any = false;

	free(s->need);
	s->need = metrics_new(s->rules->net);
	vec_foreach(destination, &s->destinations) {
		int64_t most = destination->router == NOWHERE ? -1 : metric_to_beat(s, destination);

		if (most < destination->lowest)
			continue;
		s->need[destination->router] = -most;
		any = true;
	}
	spread_begin(&s->needs, s->rules, s->need, true);
	return any;
}

static void offer(struct solver *s, unsigned int rank, struct step new)
{
	struct step *old = step_at(s, rank, place_at(s->rules->net, new.to)->router);

	new.rank_before = s->rank;
	if (!old->branches || arrival_cmp((struct arrival){ &new }, (struct arrival){ old }) < 0)
		*old = new;
}

/* NULL unless the walk has found a node SID that leads there. */
static const struct reach *reach_by_sid(const struct solver *s, uint32_t to)
{
	const struct place *place = place_at(s->rules->net, to);
	const struct reach *reach = walk_reach(&s->walk, to);

	return reach && place->is_routed && place->sids.count &&
			       place->sids.items->index < reach->srgb_size ?
		       reach :
		       NULL;
}

static void offer_node_sids(struct solver *s, const struct step *so_far, uint32_t from)
{
	vec_foreach(to, &s->walk.useful) {
		const struct reach *reach = reach_by_sid(s, *to);

		if (reach)
			offer(s, 2 * length_at(s->rank) + 2 - is_srv6(s),
			      (struct step){ so_far->metric + reach->metric, from, *to, NOWHERE,
					     branches_times(so_far->branches, reach->branches),
					     reach->srgb_size,
					     .n_adjacencies = so_far->n_adjacencies,
					     reach->flanks });
	}
}

static void offer_adjacencies(struct solver *s, const struct step *so_far, uint32_t from)
{
	const struct snapshot *net = s->rules->net;
	/* Where SIDs are short, an End.X SID is needed if only it saves one. */
	bool saves_sid = s->rank % 2 && longest(s) < SRPM_MAX_SEGMENTS;

	for_each_in_run(each, &net->adjacencies, place_at(net, from)->adjacencies)
	{
		const struct reach *reach = reach_by_sid(s, each->to);
		int64_t metric = adjacency_metric(s->rules, each);

		if (metric == NO_WAY || (reach && reach->metric <= metric && !saves_sid) ||
		    so_far->metric + metric + s->need[place_at(net, each->to)->router] > 0)
			continue;
		offer(s, s->rank + 2 - s->rank % 2,
		      (struct step){ so_far->metric + metric, from, each->to,
				     each - net->adjacencies.items, so_far->branches,
				     .n_adjacencies = so_far->n_adjacencies + 1 });
	}
}

/* False if a shorter list has been there as cheaply, or nothing is to be gained from there. */
static bool leave(struct solver *s, uint32_t router)
{
	const struct step *so_far = &s->steps[s->rank][router];

	if (!so_far->branches || so_far->metric >= s->left_with[router] ||
	    so_far->metric + s->need[router] > 0)
		return false;
	s->left_with[router] = so_far->metric;
	for_each_twin(from, s->rules->net, router)
	{
		walk_from(&s->walk, from, NOWHERE, so_far->metric, s->need);
		offer_node_sids(s, so_far, from);
		offer_adjacencies(s, so_far, from);
	}
	return true;
}

bool solver_step(struct solver *s)
{
	if (length_at(s->rank) >= longest(s))
		return false;
	if (s->steps[s->rank] && !s->needs.rules && !find_needs(s))
		return false;
	if (spread_step(&s->needs))
		return true;
	while (s->steps[s->rank] && s->router < s->rules->net->places.count)
		if (leave(s, s->router++))
			return true;
	spread_free(&s->needs);
	s->rank++;
	s->router = 0;
	return true;
}

static const struct step *step_before(const struct solver *s, const struct step *step)
{
	return &s->steps[step->rank_before][place_at(s->rules->net, step->from)->router];
}

bool solver_has_leg(const struct solver *s, uint32_t from, uint32_t to, struct reach *reach)
{
	uint32_t router = place_at(s->rules->net, to)->router;

	for (unsigned int rank = 1; rank < RANKS; rank++) {
		const struct step *step = s->steps[rank] ? &s->steps[rank][router] : NULL;

		if (step && step->branches && step->adjacency == NOWHERE && step->from == from &&
		    step->to == to) {
			*reach = (struct reach){ .metric = step->metric -
							   step_before(s, step)->metric,
						 step->srgb_size,
						 .is_useful = true,
						 step->flanks };
			return true;
		}
	}
	return false;
}

/* The endpoint's own SID, where it has one among several. */
static const struct node_sid *choose_sid(const struct place *place, const struct addr *endpoint,
					 uint32_t srgb_size)
{
	vec_foreach(sid, &place->sids)
		if (addr_equal(&sid->prefix, endpoint) && sid->index < srgb_size)
			return sid;
	return place->sids.items;
}

static void add_legs(const struct solver *s, const struct step *step, const struct addr *endpoint,
		     struct solution *solution)
{
	const struct snapshot *net = s->rules->net;

	if (step->rank_before)
		add_legs(s, step_before(s, step), endpoint, solution);
	*vec_add(&solution->legs) =
		step->adjacency == NOWHERE ?
			leg_to_node(
				net, step->from, step->to,
				choose_sid(place_at(net, step->to), endpoint, step->srgb_size)) :
			leg_of_adjacency(net, &net->adjacencies.items[step->adjacency]);
}

static void add_end_sid(const struct snapshot *net, const struct destination *destination,
			struct solution *solution)
{
	uint32_t at = destination->router;

	while (!place_at(net, at)->sids.count)
		at = place_at(net, at)->next_twin;
	*vec_add(&solution->legs) = leg_to_node(
		net, at, at, choose_sid(place_at(net, at), &destination->endpoint, UINT32_MAX));
}

struct solution solver_solution(const struct solver *s, const struct destination *destination)
{
	struct solution solution = { destination->outcome, .metric = destination->lowest,
				     destination->obstacles, s->rules->sid_depth };
	struct arrival best;

	if (destination->router == NOWHERE)
		return solution;
	best = best_arrival(s, destination->router);
	if (!best.step || best.length > solution.sid_depth) {
		solution.outcome = best.step ? OVER_SID_DEPTH : SIDS_LACKING;
		solution.sids_needed = best.length;
		return solution;
	}
	solution.outcome = SOLVED;
	solution.metric = best.step->metric;
	add_legs(s, best.step, &destination->endpoint, &solution);
	if (is_srv6(s) && best.step->adjacency != NOWHERE)
		add_end_sid(s->rules->net, destination, &solution);
	return solution;
}
