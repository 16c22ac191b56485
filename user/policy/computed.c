/*
 * A dynamic candidate path takes its list from its computation. From then on it is an explicit one.
 * A better list is validated, and probed, beside the one that carries the traffic.
 */
#include "policy/private.h"

enum standing {
	LIST_INVALID,
	LIST_UNPROVEN,
	LIST_PROVEN
};

static struct path *with_solution(const struct candidate *c, const struct solution *solution)
{
	struct segment segments[SRPM_MAX_SEGMENTS];

	return path_with_list(c->path, segments, solution_segments(solution, segments));
}

/* The candidate goes on observing whatever that rests on. */
static enum standing standing_of(struct candidate *c, const struct solution *solution)
{
	struct path *own = c->path;
	struct member member;

	c->path = with_solution(c, solution);
	member = list_validate(c, 0);
	path_put(c->path);
	c->path = own;
	return member.fault ? LIST_INVALID : member.unproven ? LIST_UNPROVEN : LIST_PROVEN;
}

static bool should_change(struct candidate *c)
{
	const struct computation *computation = c->computation;
	enum standing now;

	if (!computation->better.legs.count)
		return false;
	now = standing_of(c, &computation->taken);
	return (computation->is_ripe || now == LIST_INVALID) &&
	       standing_of(c, &computation->better) >= MAX(now, LIST_UNPROVEN);
}

void computed_follow(struct candidate *c)
{
	struct path *old = c->path;

	if (should_change(c)) {
		computation_take_better(c->computation);
		/* So that what only the old list rests on, such as its probes, ends with it. */
		observer_commit(&c->observer);
	}
	observe(&c->observer, &c->computation->changed);
	observe(&c->observer, &c->policy->policies->provisional_changed);
	c->path = with_solution(c, &c->computation->taken);
	c->policy->rerouted |= c == c->policy->active && !path_equal(old, c->path);
	path_put(old);
}

bool computed_is_from(const struct candidate *c, const struct path *source)
{
	struct path *bare = path_with_list(c->path, NULL, 0);
	bool same = path_equal(bare, source);

	path_put(bare);
	return same;
}

void policies_set_topology_incomplete(struct policies *all, bool is_incomplete)
{
	if (all->cspf.is_provisional != is_incomplete)
		subject_changed(&all->provisional_changed);
	all->cspf.is_provisional = is_incomplete;
}
