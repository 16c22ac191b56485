/* The `on-demand` block: a policy for whichever endpoints routes name (RFC 9256 section 8.5). */
#include "config/grammar.h"

#define MAX_TEMPLATES 4096

void parse_on_demand(struct parser *p, void *object)
{
	struct policy_config new = { .settings.line = p->line.number };

	path_draft_init(&new.settings.draft);
	take_keyword(p, "color");
	new.color = take_color(p);
	if (p->config->templates.count == MAX_TEMPLATES)
		fail_line(p, "on-demand: over the limit of %u", MAX_TEMPLATES);
	if (p->failed)
		return;
	p->opened = p->policy = vec_add(&p->config->templates);
	*p->policy = new;
}

void print_on_demand(struct printer *p, const void *object)
{
	vec_foreach(template, &p->config->templates) {
		put_keyword(p);
		put(p, "color %u", template->color);
		put_children(p, template);
	}
}

void refuse_on_demand(struct parser *p, const char *why)
{
	if (!p->policy->endpoint.family)
		fail_line(p, "\"%s\" cannot stand in on-demand: %s", p->keyword->name, why);
}

static int by_color(const void *color, const void *template)
{
	return ORDER(*(const uint32_t *)color, ((const struct policy_config *)template)->color);
}

const struct policy_config *config_template(const struct config *config, uint32_t color)
{
	return vec_search(&config->templates, &color, by_color);
}

/* Its own level included. One more than the limit stands for any that is too deep, or a cycle. */
static uint8_t count_levels(const struct config *config, const struct policy_config *template,
			    const uint8_t *levels)
{
	uint8_t most = 0;

	vec_foreach(path, &template->paths) {
		vec_foreach(constituent, &path->draft.constituents) {
			const struct policy_config *child =
				config_template(config, constituent->color);

			most = MAX(most, 1 + (child ? levels[child - config->templates.items] : 0));
		}
	}
	return most;
}

/* The policies of a cycle would ask for each other for ever. */
void finish_templates(struct parser *p)
{
	const struct config *config = p->config;
	uint8_t *levels = xzalloc(config->templates.count + 1);

	for (int round = 0; round <= SRPM_MAX_DEPTH; round++)
		for (size_t i = 0; i < config->templates.count; i++)
			levels[i] = MIN(count_levels(config, &config->templates.items[i], levels),
					SRPM_MAX_DEPTH + 1);
	for (size_t i = 0; i < config->templates.count; i++)
		if (levels[i] > SRPM_MAX_DEPTH)
			fail_at(p, config->templates.items[i].settings.line,
				"on-demand color %u: its constituents form a cycle, or nest deeper than %u",
				config->templates.items[i].color, SRPM_MAX_DEPTH);
	free(levels);
}

bool config_adds_templates(const struct config *config, const struct config *old)
{
	vec_foreach(template, &config->templates)
		if (!config_template(old, template->color))
			return true;
	return false;
}
