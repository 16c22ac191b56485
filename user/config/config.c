/* Loading and freeing a configuration. */
#include "config/grammar.h"
#include "util/tree.h"

#define MAX_ERRORS 100

/* Gives the file, and turns *line into the number within it. */
static const char *locate(const struct config *config, unsigned int *line)
{
	for (size_t i = config->spans.count; *line && i--;) {
		const struct span *span = &config->spans.items[i];

		if (*line >= span->first) {
			*line = *line - span->first + span->first_in_file;
			return span->file;
		}
	}
	return config->file;
}

struct message config_line_text(const struct config *config, unsigned int line, unsigned int from)
{
	const char *file = locate(config, &line);

	return strcmp(file, locate(config, &from)) ? message("line %u of %s", line, file) :
						     message("line %u", line);
}

void config_error_add(config_errors *errors, const struct config *config, unsigned int line,
		      const char *cause)
{
	unsigned int in_file;
	const char *file;
	char *text;

	if (errors->count > MAX_ERRORS)
		return;
	if (errors->count == MAX_ERRORS) {
		cause = "too many errors; the others are not shown";
		line = 0;
	}
	in_file = line;
	file = locate(config, &in_file);
	if ((line ? asprintf(&text, "%s:%u: %s", file, in_file, cause) :
		    asprintf(&text, "%s: %s", file, cause)) < 0)
		must_have(NULL);
	/* A quoted name can hold any octet. */
	for (char *c = text; *c; c++)
		if ((uint8_t)*c < ' ' || (c >= text + strlen(file) && (uint8_t)*c > '~'))
			*c = '?';
	*vec_add(errors) = (struct config_error){ line ?: UINT32_MAX, text };
}

void config_errors_free(config_errors *errors)
{
	vec_foreach(error, errors)
		free(error->text);
	vec_free(errors);
}

static struct block begin(struct parser *p, const char *file, config_errors *errors)
{
	*p = (struct parser){ .config = xzalloc(sizeof(*p->config)), .errors = errors };
	p->config->file = xstrdup(file);
	keywords_init(top_keywords, p->config);
	return (struct block){ .table = top_keywords, .object = p->config };
}

static struct config *finish(struct parser *p)
{
	finish_neighbors(p);
	finish_segments(p);
	finish_policies(p);
	finish_templates(p);
	finish_routes(p);
	finish_monitors(p);
	finish_drains(p);
	explicit_bzero(&p->line, sizeof(p->line));
	if (!p->errors->count)
		return p->config;
	vec_sort(p->errors, tree_cmp_u32);
	config_free(p->config);
	return NULL;
}

struct config *config_parse(const char *file, const void *data, size_t len, config_errors *errors)
{
	struct parser p;
	struct block top = begin(&p, file, errors);

	parse_text(&p, &top, file, data, len);
	return finish(&p);
}

struct config *config_load(const char *file, config_errors *errors)
{
	struct parser p;
	struct block top = begin(&p, file, errors);

	parse_main_file(&p, &top);
	return finish(&p);
}

static void free_path(struct path_config *path)
{
	path_put(path->path);
	path_draft_free(&path->draft);
	vec_foreach(use, &path->lists)
		free(use->name);
	vec_free(&path->lists);
	free(path->dynamic);
	free(path->name);
}

static void free_policy(struct policy_config *policy)
{
	free_path(&policy->settings);
	vec_foreach(path, &policy->paths)
		free_path(path);
	vec_free(&policy->paths);
	vec_free(&policy->route_targets);
}

static void free_neighbor(struct neighbor_config *neighbor)
{
	if (neighbor->password)
		explicit_bzero(neighbor->password, strlen(neighbor->password));
	explicit_bzero(&neighbor->ao_keys, sizeof(neighbor->ao_keys));
	free(neighbor->password);
	free(neighbor->description);
	vec_free(&neighbor->steer_colors);
}

static void free_classifier(struct classifier_config *classifier)
{
	free(classifier->interface);
	vec_free(&classifier->marks);
}

static void free_list(struct list_config *list)
{
	free(list->name);
	vec_free(&list->segments);
}

static void free_import(struct import_config *import)
{
	free(import->vrf);
	vec_free(&import->route_targets);
}

static void free_route(struct route_config *route)
{
	free(route->vrf);
	vec_free(&route->colors);
}

static void free_name(char **name)
{
	free(*name);
}

static void free_span(struct span *span)
{
	free(span->file);
}

#define FREED_PER_STEP 4096

#define free_each(v, free_item)                                                                    \
	do {                                                                                       \
		vec_foreach(item, v)                                                               \
			free_item(item);                                                           \
		vec_free(v);                                                                       \
	} while (0)

#define free_some(v, free_item)                                                                    \
	({                                                                                         \
		for (int i_ = 0; (v)->count && i_ < FREED_PER_STEP; i_++)                          \
			free_item(&vec_pop(v));                                                    \
		(v)->count != 0;                                                                   \
	})

bool config_free_step(struct config *config)
{
	return free_some(&config->policies, free_policy) || free_some(&config->lists, free_list) ||
	       free_some(&config->steers, free_route) ||
	       free_some(&config->announcements, free_route);
}

void config_free(struct config *config)
{
	if (!config)
		return;
	free_each(&config->policies, free_policy);
	free_each(&config->templates, free_policy);
	free_each(&config->neighbors, free_neighbor);
	free_each(&config->classifiers, free_classifier);
	free_each(&config->lists, free_list);
	free_each(&config->imports, free_import);
	free_each(&config->steers, free_route);
	free_each(&config->announcements, free_route);
	free_each(&config->fast_path, free_name);
	free_each(&config->xdp, free_name);
	free_each(&config->spans, free_span);
	vec_free(&config->drains);
	vec_free(&config->listens);
	vec_free(&config->locators);
	vec_free(&config->reflector_discriminators);
	vec_free(&config->reflector_sources);
	vec_free(&config->monitors);
	vec_free(&config->sorted_monitors);
	vec_free(&config->sids);
	vec_free(&config->steer_tables);
	vec_free(&config->delta.policies);
	vec_free(&config->delta.steers);
	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++)
		free(config->frr[daemon].socket);
	free(config->normal_form);
	free(config->user);
	free(config->file);
	free(config);
}

bool interface_is_among(const interface_names *names, const char *name)
{
	vec_foreach(each, names)
		if (!strcmp(*each, name))
			return true;
	return false;
}
