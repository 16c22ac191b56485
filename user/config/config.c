/* Loading and freeing a configuration. */
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "config/grammar.h"
#include "util/tree.h"

#define MAX_ERRORS 100
#define READ_SIZE 65536

void config_error_add(config_errors *errors, const char *file, unsigned int line, const char *cause)
{
	char *text;

	if (errors->count > MAX_ERRORS)
		return;
	if (errors->count == MAX_ERRORS) {
		cause = "too many errors; the others are not shown";
		line = 0;
	}
	if ((line ? asprintf(&text, "%s:%u: %s", file, line, cause) :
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

struct config *config_parse(const char *file, const void *data, size_t len, config_errors *errors)
{
	struct config *config = xzalloc(sizeof(*config));
	struct parser p = { .config = config, .errors = errors };
	struct lexer lexer;
	const char *problem = lexer_init(&lexer, data, len);

	config->file = xstrdup(file);
	keywords_init(top_keywords, config);
	if (problem) {
		fail_at(&p, 1, "%s", problem);
	} else {
		parse_lines(&p, &lexer);
		finish_neighbors(&p);
		finish_segments(&p);
		finish_policies(&p);
		finish_routes(&p);
	}
	lexer_free(&lexer);
	if (!errors->count)
		return config;
	vec_sort(errors, tree_cmp_u32);
	config_free(config);
	return NULL;
}

static int read_all(int fd, char **data, size_t *len)
{
	for (;;) {
		ssize_t got;

		*data = must_have(realloc(*data, *len + READ_SIZE));
		got = read(fd, *data + *len, READ_SIZE);
		if (got <= 0)
			return got ? -errno : 0;
		*len += got;
		if (*len > CONFIG_MAX_SIZE)
			return -EFBIG;
	}
}

struct config *config_load(const char *file, config_errors *errors)
{
	int fd = open(file, O_RDONLY | O_CLOEXEC);
	struct config *config = NULL;
	char *data = NULL;
	size_t len = 0;
	int err = fd < 0 ? -errno : read_all(fd, &data, &len);

	if (err == -EFBIG)
		config_error_add(errors, file, 0, "the file is over the limit of 64 MiB");
	else if (err)
		config_error_add(errors, file, 0, strerror(-err));
	else
		config = config_parse(file, data, len, errors);
	if (fd >= 0)
		close(fd);
	free(data);
	return config;
}

static void free_path(struct path_config *path)
{
	path_put(path->path);
	path_draft_free(&path->draft);
	vec_foreach(use, &path->lists)
		free(use->name);
	vec_free(&path->lists);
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

#define free_each(v, free_item)                                                                    \
	do {                                                                                       \
		vec_foreach(item, v)                                                               \
			free_item(item);                                                           \
		vec_free(v);                                                                       \
	} while (0)

void config_free(struct config *config)
{
	if (!config)
		return;
	free_each(&config->policies, free_policy);
	free_each(&config->neighbors, free_neighbor);
	free_each(&config->classifiers, free_classifier);
	free_each(&config->lists, free_list);
	free_each(&config->imports, free_import);
	free_each(&config->steers, free_route);
	free_each(&config->announcements, free_route);
	free_each(&config->fast_path, free_name);
	free_each(&config->xdp, free_name);
	vec_free(&config->listens);
	vec_free(&config->locators);
	vec_free(&config->reflector_discriminators);
	vec_free(&config->reflector_sources);
	vec_free(&config->monitors);
	vec_free(&config->sids);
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
