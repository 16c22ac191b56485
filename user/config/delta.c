/* The policies and `steer` lines in which a configuration differs from the one before. */
#include "config/grammar.h"

static bool paths_equal(const struct path_config *a, const struct path_config *b)
{
	return a->discriminator == b->discriminator && a->has_priority == b->has_priority &&
	       path_equal(a->path, b->path);
}

static bool policies_equal(const struct policy_config *a, const struct policy_config *b)
{
	bool same = a->paths.count == b->paths.count && paths_equal(&a->settings, &b->settings);

	for (size_t i = 0; same && i < a->paths.count; i++)
		same = paths_equal(&a->paths.items[i], &b->paths.items[i]);
	return same;
}

/* Those of `config` that `other` lacks, and with `or_differs` those that it has otherwise. */
static void note_policies(struct config_delta *delta, const struct config *config,
			  const struct config *other, bool or_differs)
{
	vec_foreach(policy, &config->policies) {
		const struct policy_config *same =
			other ? config_policy(other, policy->color, &policy->endpoint) : NULL;

		if (!policy->advertised && (!same || (or_differs && !policies_equal(policy, same))))
			*vec_add(&delta->policies) = policy;
	}
}

static bool lines_equal(const struct route_config *a, const struct route_config *b)
{
	bool same = a->colors.count == b->colors.count && addr_equal(&a->next_hop, &b->next_hop) &&
		    addr_equal(&a->service, &b->service);

	for (size_t i = 0; same && i < a->colors.count; i++)
		same = a->colors.items[i].value == b->colors.items[i].value &&
		       a->colors.items[i].only == b->colors.items[i].only;
	return same;
}

static void note_lines(struct config_delta *delta, const struct config *config,
		       const struct config *other, bool or_differs)
{
	vec_foreach(line, &config->steers) {
		const struct route_config *same =
			other ? vec_search(&other->steers, line, route_identity) : NULL;

		if (!same || (or_differs && !lines_equal(line, same)))
			*vec_add(&delta->steers) = line;
	}
}

void config_find_delta(struct config *config, const struct config *old)
{
	note_policies(&config->delta, config, old, true);
	note_lines(&config->delta, config, old, true);
	if (!old)
		return;
	note_policies(&config->delta, old, config, false);
	note_lines(&config->delta, old, config, false);
}
