/*
 * An evaluation looks at the whole shortlist, which has every composite path. So a policy with
 * thousands there rests before the next, and the changes of that time are taken in at once. It
 * stays marked, and keeps its forwarding.
 */
#include "policy/private.h"

/* A millisecond's rest for so many is about ten times what they take to evaluate. */
#define PATHS_PER_MS 2048
#define MAX_REST_MS 1000

void policy_note_effort(struct policy *policy, size_t n_paths)
{
	policy->policies->effort += n_paths;
	policy->rests_until = policy->policies->now + MIN(n_paths / PATHS_PER_MS, MAX_REST_MS);
	policy->is_crowded = n_paths >= PATHS_PER_MS;
}

static bool needs_rest(const struct policy *policy)
{
	uint32_t left = policy->rests_until - (uint32_t)policy->policies->now;

	return policy->is_crowded && left && left <= MAX_REST_MS && policy_exists(policy);
}

bool policy_begin_resting(struct policy *policy)
{
	if (!needs_rest(policy))
		return false;
	queue_add(&policy->policies->resting, &policy->work);
	return true;
}

void policies_wake_rested(struct policies *all)
{
	struct work *work, *next;

	TAILQ_FOREACH_SAFE(work, &all->resting.items, link, next) {
		struct policy *policy = container_of(work, struct policy, work);

		if (!needs_rest(policy))
			policy_mark(policy);
	}
}

size_t policies_waiting(const struct policies *all)
{
	return all->resting.count;
}
