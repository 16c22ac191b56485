/* Turns the policies as written into candidate paths, once every segment list is known. */
#include "config/grammar.h"

static int list_by_name(const void *name, const void *list)
{
	return strcmp(name, ((const struct list_config *)list)->name);
}

static void add_list(struct parser *p, const struct list_use *use, bool advertised,
		     struct path_draft *draft)
{
	const struct list_config *list = NULL;

	if (p->config->lists.count)
		list = bsearch(use->name, p->config->lists.items, p->config->lists.count,
			       sizeof(*list), list_by_name);
	if (!list) {
		fail_at(p, use->line, "undefined segment-list %s", use->name);
		return;
	}
	if (list->segments.count > SRPM_MAX_SEGMENTS && !advertised)
		fail_at(p, use->line, "segment-list %s has %zu segments, over the limit of %u",
			use->name, list->segments.count, SRPM_MAX_SEGMENTS);
	path_draft_add_list(draft, use->weight);
	vec_foreach(entry, &list->segments)
		path_draft_add_segment(draft, &entry->segment);
}

/* A local policy applies its settings as it runs; a remote headend must find them in each path. */
static void inherit(struct path_draft *draft, const struct path_config *path,
		    const struct path_config *settings)
{
	const struct path_info *common = &settings->draft.info;

	draft->info.specified_bsid_only |= common->specified_bsid_only;
	draft->info.drop_upon_invalid |= common->drop_upon_invalid;
	draft->info.enlp = common->enlp ?: draft->info.enlp;
	if (settings->has_priority)
		draft->info.priority = common->priority;
	if (!path->draft.bsids.count)
		vec_foreach(bsid, &settings->draft.bsids)
			*vec_add(&draft->bsids) = *bsid;
}

static void check_encodable(struct parser *p, const struct path_draft *draft, unsigned int line)
{
	size_t labels = 0;

	vec_foreach(bsid, &draft->bsids)
		labels += bsid->value.family == AF_MPLS;
	if (labels > 1)
		fail_at(p, line, "an advertised path can carry only one label as its binding-sid");
	if (draft->info.is_dynamic)
		fail_at(p, line,
			"an advertised path cannot be dynamic; BGP carries only segment lists");
	if (draft->info.dropped_classes)
		fail_at(p, line,
			"an advertised path cannot carry \"action drop\"; BGP has only \"fallback drop\"");
}

static void assemble(struct parser *p, const struct policy_config *policy, struct path_config *path)
{
	struct path_draft draft = { .info = path->draft.info, .dynamic = path->dynamic };

	if (path->default_drop)
		draft.info.dropped_classes |= ~path->classes_named;
	if (path->name && path != &policy->settings) {
		draft.info.has_name = true;
		draft.name = path->name;
		draft.name_len = strlen(path->name);
	}
	if (policy->settings.name) {
		draft.info.has_policy_name = true;
		draft.policy_name = policy->settings.name;
		draft.policy_name_len = strlen(policy->settings.name);
	}
	vec_foreach(bsid, &path->draft.bsids)
		*vec_add(&draft.bsids) = *bsid;
	vec_foreach(constituent, &path->draft.constituents)
		*vec_add(&draft.constituents) = *constituent;
	vec_foreach(use, &path->lists)
		add_list(p, use, policy->advertised, &draft);
	if (path->dynamic && policy->endpoint.family && addr_is_null(&policy->endpoint))
		fail_at(p, path->line, "a dynamic path needs an endpoint that is not null");
	if (path->dynamic)
		path_draft_add_list(&draft, 1);
	if (policy->advertised && path != &policy->settings) {
		inherit(&draft, path, &policy->settings);
		check_encodable(p, &draft, path->line);
		/* Not the position in the file, so that editing one path renames no other. */
		if (!path->has_discriminator)
			path->discriminator = draft.info.preference;
	}
	path->path = path_from_draft(&draft);
}

static int path_identity(const struct path_config *a, const struct path_config *b)
{
	return ORDER(b->draft.info.preference, a->draft.info.preference) ?:
		       ORDER(b->discriminator, a->discriminator);
}

static int by_path_identity(const void *left, const void *right)
{
	const struct path_config *a = left, *b = right;

	return path_identity(a, b) ?: ORDER(a->line, b->line);
}

static void finish_policy(struct parser *p, struct policy_config *policy)
{
	assemble(p, policy, &policy->settings);
	vec_foreach(path, &policy->paths)
		assemble(p, policy, path);
	vec_sort(&policy->paths, by_path_identity);
	vec_foreach(path, &policy->paths)
		if (path > policy->paths.items && !path_identity(path, path - 1))
			fail_at(p, path->line,
				"duplicate candidate-path: %s has the same preference; give one a \"discriminator\"",
				config_line_text(p->config, path[-1].line, path->line).s);
	if (policy->only_neighbor.family && !config_neighbor_at(p->config, &policy->only_neighbor))
		fail_at(p, policy->settings.line, "policy is advertised to undefined neighbor %s",
			addr_text(&policy->only_neighbor).s);
}

static int policy_identity(const void *left, const void *right)
{
	const struct policy_config *a = left, *b = right;
	int order = ORDER(a->color, b->color) ?: addr_cmp(&a->endpoint, &b->endpoint);

	return order ?: ORDER(a->advertised, b->advertised);
}

static int by_policy_identity(const void *left, const void *right)
{
	const struct policy_config *a = left, *b = right;

	return policy_identity(a, b) ?: ORDER(a->settings.line, b->settings.line);
}

/* Advertised policies may repeat, one for each headend; their NLRI are compared when built. */
void finish_policies(struct parser *p)
{
	vec_sort(&p->config->policies, by_policy_identity);
	vec_foreach(policy, &p->config->policies) {
		finish_policy(p, policy);
		if (policy > p->config->policies.items && !policy->advertised &&
		    !policy_identity(policy, policy - 1))
			fail_at(p, policy->settings.line,
				"duplicate policy color %u endpoint %s; the first is on %s",
				policy->color, addr_text(&policy->endpoint).s,
				config_line_text(p->config, policy[-1].settings.line,
						 policy->settings.line)
					.s);
	}
	vec_sort(&p->config->templates, by_policy_identity);
	vec_foreach(template, &p->config->templates) {
		finish_policy(p, template);
		if (template > p->config->templates.items && template->color == template[-1].color)
			fail_at(p, template->settings.line,
				"duplicate on-demand color %u; the first is on %s", template->color,
				config_line_text(p->config, template[-1].settings.line,
						 template->settings.line)
					.s);
	}
}

const struct policy_config *config_policy(const struct config *config, uint32_t color,
					  const struct addr *endpoint)
{
	const struct policy_config key = { .color = color, *endpoint };

	return vec_search(&config->policies, &key, policy_identity);
}
