/* The `classifier` blocks: DSCP, 802.1p priority and firewall mark to forwarding class. */
#include <net/if.h>

#include "config/grammar.h"

#define MAX_CLASSIFIERS 1024
#define DSCP_CLASS_SHIFT 3

int dscp_parse(const char *text)
{
	static const struct {
		const char *name;
		int value;
	} names[] = { { "be", 0 }, { "df", 0 },	 { "default", 0 },
		      { "le", 1 }, { "va", 44 }, { "ef", 46 } };
	uint32_t n;

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (!strcasecmp(text, names[i].name))
			return names[i].value;
	if (!strncasecmp(text, "cs", 2) && !text_to_u32(text + 2, 0, 7, &n))
		return (int)n * 8;
	if (!strncasecmp(text, "af", 2) && !text_to_u32(text + 2, 11, 43, &n) && n % 10 >= 1 &&
	    n % 10 <= 3)
		return (int)(n / 10 * 8 + n % 10 * 2);
	return text_to_u32(text, 0, SRPM_DSCPS - 1, &n) ? -1 : (int)n;
}

const struct classifier_config *config_classifier(const struct config *config,
						  const char *interface)
{
	vec_foreach(classifier, &config->classifiers)
		if (!strcmp(classifier->interface ?: "", interface ?: ""))
			return classifier;
	return NULL;
}

static void overlay(uint8_t map[SRPM_DSCPS], const struct classifier_config *classifier)
{
	for (int dscp = 0; classifier && dscp < SRPM_DSCPS; dscp++) {
		if (classifier->dscp[dscp] != NO_CLASS)
			map[dscp] = classifier->dscp[dscp];
		else if (classifier->fallback != NO_CLASS)
			map[dscp] = classifier->fallback;
	}
}

void config_dscp_map(const struct config *config, const char *interface, uint8_t map[SRPM_DSCPS])
{
	for (int dscp = 0; dscp < SRPM_DSCPS; dscp++)
		map[dscp] = dscp >> DSCP_CLASS_SHIFT;
	overlay(map, config_classifier(config, NULL));
	if (interface)
		overlay(map, config_classifier(config, interface));
}

void parse_classifier(struct parser *p, void *object)
{
	char *interface =
		take_if(p, "interface") ? take_name(p, "an interface", IFNAMSIZ - 1) : NULL;
	struct classifier_config *classifier;

	if (words_left(p))
		fail_expected(p, "\"interface\" or the end of the line");
	if (config_classifier(p->config, interface))
		fail_line(p, "duplicate classifier%s%s", interface ? " for " : "", interface ?: "");
	if (p->config->classifiers.count == MAX_CLASSIFIERS)
		fail_line(p, "classifier: over the limit of %u classifiers", MAX_CLASSIFIERS);
	if (p->failed) {
		free(interface);
		return;
	}
	p->opened = classifier = vec_add(&p->config->classifiers);
	classifier->interface = interface;
	classifier->fallback = NO_CLASS;
	memset(classifier->dscp, NO_CLASS, sizeof(classifier->dscp));
	memset(classifier->dot1p, NO_CLASS, sizeof(classifier->dot1p));
}

void print_classifier(struct printer *p, const void *object)
{
	vec_foreach(classifier, &p->config->classifiers) {
		put_keyword(p);
		if (classifier->interface) {
			put(p, "interface");
			put_name(p, classifier->interface);
		}
		put_children(p, classifier);
	}
}

static struct range take_dscps(struct parser *p)
{
	int dscp = words_left(p) ? dscp_parse(p->line.words[p->next]) : -1;

	if (dscp < 0)
		return take_range(p, "a DSCP name such as ef, a number", 0, SRPM_DSCPS - 1);
	p->next++;
	return (struct range){ dscp, dscp };
}

static struct range take_priorities(struct parser *p)
{
	return take_range(p, "a priority", 0, 7);
}

/* VALUES... forwarding-class N. A later line overrides an earlier one. */
static void parse_map(struct parser *p, uint8_t *map, struct range (*take)(struct parser *))
{
	uint64_t values = 0;
	uint8_t fc;

	do {
		struct range range = take(p);

		for (uint32_t i = range.first; i <= range.last; i++)
			values |= 1ULL << i;
	} while (!p->failed && !take_if(p, "forwarding-class"));
	fc = take_class(p);
	for (; values; values >>= 1, map++)
		if (values & 1)
			*map = fc;
}

static void print_map(struct printer *p, const uint8_t *map, size_t size)
{
	for (size_t first = 0, last; first < size; first = last + 1) {
		for (last = first; last + 1 < size && map[last + 1] == map[first];)
			last++;
		if (map[first] == NO_CLASS)
			continue;
		put_keyword(p);
		put(p, first == last ? "%zu" : "%zu-%zu", first, last);
		put(p, "forwarding-class %u", map[first]);
	}
}

static void parse_dscp(struct parser *p, void *object)
{
	parse_map(p, ((struct classifier_config *)object)->dscp, take_dscps);
}

static void print_dscp(struct printer *p, const void *object)
{
	print_map(p, ((const struct classifier_config *)object)->dscp, SRPM_DSCPS);
}

static void parse_dot1p(struct parser *p, void *object)
{
	struct classifier_config *classifier = object;

	if (!classifier->interface)
		fail_line(
			p,
			"dot1p: expected it under \"classifier interface NAME\", since a VLAN tag is seen only on arrival");
	parse_map(p, classifier->dot1p, take_priorities);
}

static void print_dot1p(struct printer *p, const void *object)
{
	print_map(p, ((const struct classifier_config *)object)->dot1p, 8);
}

static void parse_mark(struct parser *p, void *object)
{
	struct classifier_config *classifier = object;
	struct mark_rule rule = { take_number(p, "a mark", 0, UINT32_MAX), UINT32_MAX, 0 };

	if (take_if(p, "mask"))
		rule.mask = take_number(p, "a mask", 1, UINT32_MAX);
	take_keyword(p, "forwarding-class");
	rule.fc = take_class(p);
	if (rule.value & ~rule.mask)
		fail_line(p, "mark: %#x has bits outside the mask %#x", rule.value, rule.mask);
	if (classifier->interface)
		fail_line(p, "mark: expected it under the classifier that names no interface");
	if (classifier->marks.count == SRPM_MAX_MARKS)
		fail_line(p, "mark: over the limit of %u marks", SRPM_MAX_MARKS);
	if (!p->failed)
		*vec_add(&classifier->marks) = rule;
}

static void print_mark(struct printer *p, const void *object)
{
	vec_foreach(rule, &((const struct classifier_config *)object)->marks) {
		put_keyword(p);
		put(p, "%#x", rule->value);
		if (rule->mask != UINT32_MAX)
			put(p, "mask %#x", rule->mask);
		put(p, "forwarding-class %u", rule->fc);
	}
}

static void parse_default(struct parser *p, void *object)
{
	take_keyword(p, "forwarding-class");
	((struct classifier_config *)object)->fallback = take_class(p);
}

static void print_default(struct printer *p, const void *object)
{
	const struct classifier_config *classifier = object;

	if (classifier->fallback == NO_CLASS)
		return;
	put_keyword(p);
	put(p, "forwarding-class %u", classifier->fallback);
}

const struct keyword classifier_keywords[] = {
	KEYWORD("mark", mark, .repeats = true),
	KEYWORD("dot1p", dot1p, .repeats = true),
	KEYWORD("dscp", dscp, .repeats = true),
	KEYWORD("default", default),
	{},
};
