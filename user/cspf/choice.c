/* When a computation changes its list: at once if that is broken, and else after a hold. */
#include "cspf/private.h"

#define LEARNING_MS 5000
#define BROKEN_MS 500

int hold_key_cmp(const void *left, const void *right)
{
	const struct hold_key *a = left, *b = right;

	return ORDER(a->until, b->until) ?: ORDER(a->serial, b->serial);
}

static void end_hold(struct computation *c)
{
	if (c->hold.until)
		tree_remove(&c->cohort->cspf->holds, c);
	c->hold.until = 0;
}

void choice_drop_better(struct computation *c)
{
	vec_free(&c->better.legs);
	c->is_ripe = c->is_broken = false;
	end_hold(c);
}

void choice_clear(struct computation *c)
{
	choice_drop_better(c);
	vec_free(&c->taken.legs);
}

void computation_take_better(struct computation *c)
{
	struct solution better = c->better;

	c->better = c->taken;
	c->taken = better;
	choice_drop_better(c);
}

/* A first list was made from as much as had arrived by then. More facts than ever are the rest. */
static bool is_learning(struct computation *c)
{
	const struct cspf *cspf = c->cohort->cspf;
	size_t facts = cspf->topology->facts.count;

	if (c->taken.legs.count && (cspf->now >= c->learning_until || facts <= c->facts_seen))
		return false;
	c->learning_until = cspf->now + LEARNING_MS;
	c->facts_seen = facts;
	return true;
}

static void replace(struct computation *c, const struct solution *best)
{
	const struct solution *old = &c->taken;

	if (old->outcome != best->outcome || old->metric != best->metric ||
	    old->obstacles != best->obstacles || !solutions_have_same_legs(old, best) ||
	    c->better.legs.count)
		subject_changed(&c->changed);
	choice_clear(c);
	c->taken = *best;
}

static size_t count_adjacencies(const struct solution *solution)
{
	size_t count = 0;

	vec_foreach(leg, &solution->legs)
		count += leg->is_adjacency;
	return count;
}

static bool is_worth_a_change(const struct computation *c)
{
	int64_t gain = c->taken.metric - c->better.metric;

	if (!gain)
		return solution_length(&c->better) < solution_length(&c->taken) ||
		       count_adjacencies(&c->better) < count_adjacencies(&c->taken);
	return gain > 0 && 100 * gain >= c->margin * c->taken.metric;
}

static void begin_hold(struct computation *c, uint64_t ms)
{
	c->hold.until = c->cohort->cspf->now + ms;
	tree_insert(&c->cohort->cspf->holds, c);
}

static void hold(struct computation *c, bool is_in_a_hurry)
{
	if (!is_in_a_hurry && !is_worth_a_change(c)) {
		c->is_ripe = false;
		end_hold(c);
	} else if (is_in_a_hurry || !c->hold_time) {
		c->is_ripe = true;
		end_hold(c);
	} else if (!c->hold.until && !c->is_ripe) {
		begin_hold(c, 1000ULL * c->hold_time);
	}
}

/* The other lane's answer is moments away, and the policy should not be down in between. */
static void keep_broken(struct computation *c)
{
	if (c->is_broken)
		return;
	choice_drop_better(c);
	c->is_broken = true;
	begin_hold(c, BROKEN_MS);
}

void choice_make(struct computation *c, struct solution *best, int64_t metric, bool turns_back)
{
	bool learning = best->legs.count && is_learning(c), was_ripe = c->is_ripe;

	if (metric == NO_WAY && c->taken.legs.count && best->outcome == NOT_COMPUTED) {
		keep_broken(c);
		return;
	}
	if (c->is_broken)
		choice_drop_better(c);
	if (metric == NO_WAY || solutions_have_same_legs(best, &c->taken)) {
		replace(c, best);
		return;
	}
	if (metric != c->taken.metric || !solutions_have_same_legs(best, &c->better))
		subject_changed(&c->changed);
	c->taken.metric = metric;
	vec_free(&c->better.legs);
	c->better = *best;
	/* Without legs the other lane has still to answer, and a hold goes on meanwhile. */
	if (best->legs.count)
		hold(c, learning || c->is_new || c->cohort->cspf->is_provisional ||
				(turns_back && is_worth_a_change(c)));
	if (c->is_ripe != was_ripe)
		subject_changed(&c->changed);
}

void choices_ripen(struct cspf *cspf)
{
	struct computation *c;

	while ((c = tree_first(&cspf->holds)) && c->hold.until <= cspf->now) {
		end_hold(c);
		if (c->is_broken)
			replace(c, &(struct solution){ NOT_COMPUTED });
		else
			c->is_ripe = true;
		subject_changed(&c->changed);
	}
}
