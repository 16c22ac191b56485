/* The words of a goal. */
#include "types/goal.h"

const char *const plane_names[] = { "srv6", "mpls", NULL };
const char *const metric_names[] = { "igp", "te", "delay", NULL };
const char *const affinity_rule_names[] = { "exclude-any", "include-any", "include-all", NULL };

size_t goal_affinity_words(const struct goal *goal, enum affinity_rule rule)
{
	size_t count = AFFINITY_WORDS;

	while (count && !goal->affinity[rule][count - 1])
		count--;
	return count;
}
