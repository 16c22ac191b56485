/* Taking in a configuration. Only what differs from the one before is marked. */
#include "policy/drains.h"
#include "policy/on_demand.h"
#include "policy/private.h"

#define SAME(field) (a->field == b->field)

/* The settings on which every path depends. */
static bool rules_equal(const struct config *a, const struct config *b)
{
	return SAME(compression) && SAME(keep_installed) && SAME(max_depth) && SAME(bgp_origin) &&
	       SAME(config_origin) && SAME(explicit_null) && SAME(reduced) &&
	       SAME(label_range.first) && SAME(label_range.last) &&
	       vec_equal(&a->locators, &b->locators) && vec_equal(&a->monitors, &b->monitors) &&
	       config_has_topology(a) == config_has_topology(b) &&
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
	shortlist_foreach(c, policy) {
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

void policies_configure(struct policies *all, const struct config *config, const struct config *old)
{
	all->config = config;
	all->intake =
		(struct intake){ INTAKE_BLOCKS, .rules_differ = old && !rules_equal(config, old),
				 .adds_templates = old && config_adds_templates(config, old) };
	underlay_set_resolution(all->underlay, &config->resolution);
	if (old && !neighbors_equal(config, old))
		subject_changed(&all->neighbors_changed);
	topology_configure(&all->topology, config_has_topology(config), &config->router_id);
	siddb_begin(&all->siddb);
	vec_foreach(sid, &config->sids)
		siddb_put(&all->siddb, &sid->entry);
	siddb_end(&all->siddb);
	drains_configure(all, config, old);
	if (all->intake.rules_differ)
		bindings_forget_exhaustion(all);
}

static bool take_next_block(struct policies *all)
{
	const struct config_delta *delta = &all->config->delta;
	const struct policy_config *block;
	struct policy_key key;

	if (all->intake.next_block == delta->policies.count)
		return false;
	block = delta->policies.items[all->intake.next_block++];
	key = (struct policy_key){ block->color, block->endpoint };
	policy_configure(policy_get(all, &key),
			 config_policy(all->config, key.color, &key.endpoint));
	return true;
}

static bool review_next_paths(struct policies *all)
{
	struct policy *policy = tree_walk_next(&all->tree);
	struct candidate *c;

	if (policy && all->intake.adds_templates)
		shortlist_foreach(c, policy)
			candidate_demand(c);
	if (policy && all->intake.rules_differ)
		policy_mark_paths(policy);
	return policy;
}

bool policies_configure_step(struct policies *all)
{
	struct intake *intake = &all->intake;

	if (intake->phase == INTAKE_BLOCKS && !take_next_block(all)) {
		tree_walk_begin(&all->demands.tree);
		intake->phase = INTAKE_DEMANDS;
	} else if (intake->phase == INTAKE_DEMANDS && !demands_serve_next(all)) {
		if (intake->rules_differ || intake->adds_templates)
			tree_walk_begin(&all->tree);
		intake->phase = INTAKE_PATHS;
	} else if (intake->phase == INTAKE_PATHS && !review_next_paths(all)) {
		intake->phase = INTAKE_LATER_STAGES;
	}
	return intake->phase != INTAKE_LATER_STAGES && intake->phase != INTAKE_DONE;
}

void policies_end_configuring(struct policies *all)
{
	all->intake.phase = INTAKE_DONE;
}
