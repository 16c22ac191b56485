/* Taking in a configuration. Only what differs from the one before is marked. */
#include "policy/drains.h"
#include "policy/on_demand.h"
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
	       SAME_ITEMS(monitors) && config_has_topology(a) == config_has_topology(b) &&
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
	policy_mark_paths(policy);
}

/* The discriminator defaults to 0, so a configured path is also known by its preference. */
struct configured {
	struct tree_node node;
	uint32_t key[2];
	struct candidate *candidate;
};

void policy_configure(struct policy *policy, const struct policy_config *config)
{
	struct tree before = TREE_BY_BYTES(struct configured, key);
	struct configured *old;
	struct candidate *c;

	set_settings(policy, config ? &config->settings : NULL);
	LIST_FOREACH(c, &policy->candidates, link) {
		struct configured entry = {
			.key = { c->id.discriminator, c->path->info.preference }, c
		};

		if (c->id.origin == ORIGIN_CONFIG)
			tree_insert(&before, xmemdup(&entry, sizeof(entry)));
	}
	for (size_t i = 0; config && i < config->paths.count; i++) {
		const struct path_config *path = &config->paths.items[i];
		struct candidate_id id = { ORIGIN_CONFIG, .discriminator = path->discriminator };

		old = tree_find(&before,
				(uint32_t[]){ id.discriminator, path->path->info.preference });
		candidate_set(policy->policies, old ? old->candidate : NULL, &policy->key, &id,
			      path->path);
		if (old)
			tree_remove(&before, old);
		free(old);
	}
	for (; (old = tree_pop(&before)); free(old))
		candidate_remove(old->candidate);
}

static void configure_policies(struct policies *all, const struct config *config)
{
	vec_foreach(entry, &config->delta.policies) {
		struct policy_key key = { .color = (*entry)->color,
					  .endpoint = (*entry)->endpoint };

		policy_configure(policy_get(all, &key),
				 config_policy(config, key.color, &key.endpoint));
	}
}

void policies_configure(struct policies *all, const struct config *config, const struct config *old)
{
	struct policy *policy;

	all->config = config;
	underlay_set_resolution(all->underlay, &config->resolution);
	if (old && !neighbors_equal(config, old))
		subject_changed(&all->neighbors_changed);
	topology_configure(&all->topology, config_has_topology(config), &config->router_id);
	siddb_begin(&all->siddb);
	vec_foreach(sid, &config->sids)
		siddb_put(&all->siddb, &sid->entry);
	siddb_end(&all->siddb);
	configure_policies(all, config);
	demands_configure(all, old);
	drains_configure(all, config, old);
	if (!old || rules_equal(config, old))
		return;
	bindings_forget_exhaustion(all);
	tree_foreach(policy, &all->tree)
		policy_mark_paths(policy);
}
