/*
 * A policy whose dynamic path has yet to be computed stays marked, and so keeps the forwarding that
 * it had. Evaluated, it would be down for a moment.
 */
#include "policy/private.h"

#define REVIEW_MS 50

bool policy_is_awaiting(const struct policy *policy)
{
	return policy->work.queue == &policy->policies->awaiting;
}

/* One that is up looks so to its parents meanwhile, and they need not wait. */
static bool awaits_constituent(const struct policy *parent, uint32_t color, unsigned int level)
{
	struct policy_key key = { color, parent->key.endpoint };
	struct policy *child = policy_find(parent->policies, &key);

	if (!child || !policy_exists(child) || child->state == POLICY_UP)
		return false;
	if (!policy_is_awaiting(child) && level < MAX_WAITING)
		policy_settle_at(child, level + 1);
	return policy_is_awaiting(child);
}

static bool is_awaited(const struct candidate *c, unsigned int level)
{
	for (size_t i = 0; c->path->n_constituents && i < c->n_members; i++)
		if (awaits_constituent(c->policy, path_constituents(c->path)[i].color, level))
			return true;
	return c->computation && computation_is_awaited(c->computation);
}

static bool must_wait(const struct policy *policy, unsigned int level)
{
	const struct candidate *c;

	if (policy->state == POLICY_UP && policy->active)
		return is_awaited(policy->active, level);
	shortlist_foreach(c, policy)
		if (is_awaited(c, level))
			return true;
	return false;
}

bool policy_begin_awaiting(struct policy *policy, unsigned int level)
{
	bool waits;

	if (!policy->policies->cspf.n_new)
		return false;
	policy->evaluating = true;
	waits = must_wait(policy, level);
	policy->evaluating = false;
	if (waits)
		queue_add(&policy->policies->awaiting, &policy->work);
	return waits;
}

void policies_review_awaiting(struct policies *all)
{
	if (all->cspf.n_new && all->now < all->awaiting_seen_at + REVIEW_MS)
		return;
	all->awaiting_seen_at = all->now;
	while (all->awaiting.count)
		policy_mark(container_of(TAILQ_FIRST(&all->awaiting.items), struct policy, work));
}
