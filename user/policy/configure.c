/* Taking in a configuration. Only what differs from the one before is marked. */
#include "policy/private.h"

#define SAME(field) (a->field == b->field)
/* NOLINTBEGIN(bugprone-macro-parentheses): the argument names a member */
#define SAME_ITEMS(v)                                                                              \
	(SAME(v.count) &&                                                                          \
	 (!a->v.count || !memcmp(a->v.items, b->v.items, a->v.count * sizeof(*a->v.items))))
/* NOLINTEND(bugprone-macro-parentheses) */

/* The settings on which every path depends. */
static bool rules_equal(const struct config *a, const struct config *b)
{
	return SAME(compression) && SAME(keep_installed) && SAME(max_depth) && SAME(bgp_origin) &&
	       SAME(config_origin) && SAME(explicit_null) && SAME(reduced) &&
	       SAME(label_range.first) && SAME(label_range.last) && SAME_ITEMS(locators) &&
	       SAME_ITEMS(monitors) &&
	       (!a->monitors.count || (addr_equal(&a->router_id, &b->router_id) &&
				       addr_equal(&a->source_address, &b->source_address)));
}

static bool neighbors_equal(const struct config *a, const struct config *b)
{
	bool same = SAME(neighbors.count);

	for (size_t i = 0; same && i < a->neighbors.count; i++)
		same = addr_equal(&a->neighbors.items[i].address.addr,
				  &b->neighbors.items[i].address.addr);
	return same;
}

static void mark_all_paths(struct policy *policy)
{
	struct candidate *c;

	LIST_FOREACH(c, &policy->candidates, link)
		c->dirty = true;
	policy->reshaped = true;
	policy_mark(policy);
}

static void set_settings(struct policy *policy, const struct path_config *settings)
{
	struct path *old = policy->settings;
	bool fixed = settings && settings->has_priority;

	if (old && settings && path_equal(old, settings->path) && fixed == policy->fixed_priority)
		return;
	policy->settings = settings ? path_get(settings->path) : NULL;
	policy->fixed_priority = fixed;
	if (fixed)
		policy->priority = settings->path->info.priority;
	path_put(old);
	mark_all_paths(policy);
}

/* The discriminator defaults to 0, so a configured path is also known by its preference. */
static bool describes(const struct path_config *path, const struct candidate *c)
{
	return c->id.origin == ORIGIN_CONFIG && c->id.discriminator == path->discriminator &&
	       c->path->info.preference == path->path->info.preference;
}

static bool is_described(const struct policy_config *config, const struct candidate *c)
{
	vec_foreach(path, &config->paths)
		if (describes(path, c))
			return true;
	return false;
}

static void configure_policy(struct policy *policy, const struct policy_config *config)
{
	struct candidate *c, *next;

	set_settings(policy, config ? &config->settings : NULL);
	LIST_FOREACH_SAFE(c, &policy->candidates, link, next)
		if (c->id.origin == ORIGIN_CONFIG && !(config && is_described(config, c)))
			candidate_remove(c);
	if (!config)
		return;
	vec_foreach(path, &config->paths) {
		struct candidate_id id = { ORIGIN_CONFIG, .discriminator = path->discriminator };

		LIST_FOREACH(c, &policy->candidates, link)
			if (describes(path, c))
				break;
		candidate_set(policy->policies, c, &policy->key, &id, path->path);
	}
}

static struct policy *policy_of(struct policies *all, const struct policy_config *config)
{
	return policy_get(
		all, &(struct policy_key){ .color = config->color, .endpoint = config->endpoint });
}

static void configure_policies(struct policies *all, const struct config *config,
			       const struct config *old)
{
	uint32_t visit = ++all->visit;

	vec_foreach(entry, &config->policies) {
		struct policy *policy = entry->advertised ? NULL : policy_of(all, entry);

		if (policy) {
			policy->visit = visit;
			configure_policy(policy, entry);
		}
	}
	if (!old)
		return;
	vec_foreach(entry, &old->policies)
		if (!entry->advertised && policy_of(all, entry)->visit != visit)
			configure_policy(policy_of(all, entry), NULL);
}

void policies_configure(struct policies *all, const struct config *config, const struct config *old)
{
	struct policy *policy;

	all->config = config;
	underlay_set_resolution(all->underlay, &config->resolution);
	if (old && !neighbors_equal(config, old))
		subject_changed(&all->neighbors_changed);
	siddb_begin(&all->siddb);
	vec_foreach(sid, &config->sids)
		siddb_put(&all->siddb, &sid->entry);
	siddb_end(&all->siddb);
	configure_policies(all, config, old);
	if (!old || rules_equal(config, old))
		return;
	all->exhausted[0] = all->exhausted[1] = false;
	tree_foreach(policy, &all->tree)
		mark_all_paths(policy);
}
