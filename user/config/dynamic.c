/* The lines of a dynamic candidate path: its objective, its constraints, and when it moves. */
#include "config/grammar.h"
#include "util/tree.h"

/* Of these metrics only delay is measured, and so only that jitters. */
static uint32_t default_margin(const struct goal *goal)
{
	return goal->metric == METRIC_DELAY ? 10 : 0;
}

struct dynamic_path *dynamic_path_new(void)
{
	struct dynamic_path path = { { PLANE_OF_ENDPOINT }, .hold_time = DEFAULT_HOLD_TIME };

	return xmemdup(&path, sizeof(path));
}

/* NULL, with an error, in a path of another type. */
static struct dynamic_path *dynamic_of(struct parser *p, const struct path_config *path)
{
	if (!path->dynamic)
		fail_line(p,
			  "\"%s\" belongs in a candidate-path of type dynamic, but this one is %s",
			  p->keyword->name, path_type_name(&path->draft.info));
	return path->dynamic;
}

void parse_dynamic_setting(struct parser *p, void *object)
{
	struct dynamic_path *dynamic = dynamic_of(p, object);

	if (dynamic)
		(p->keyword->choices ? parse_choice : parse_number)(p, dynamic);
}

void print_dynamic_setting(struct printer *p, const void *object)
{
	const struct dynamic_path *dynamic = ((const struct path_config *)object)->dynamic;

	if (dynamic)
		(p->keyword->choices ? print_choice : print_number)(p, dynamic);
}

void parse_metric(struct parser *p, void *object)
{
	struct path_config *path = object;

	if (!dynamic_of(p, path))
		return;
	path->dynamic->goal.metric = take_choice(p, metric_names);
	if (!path->has_margin)
		path->dynamic->margin = default_margin(&path->dynamic->goal);
}

void print_metric(struct printer *p, const void *object)
{
	const struct dynamic_path *dynamic = ((const struct path_config *)object)->dynamic;

	if (!dynamic)
		return;
	put_keyword(p);
	put(p, "%s", metric_names[dynamic->goal.metric]);
}

void parse_margin(struct parser *p, void *object)
{
	struct path_config *path = object;

	if (dynamic_of(p, path))
		path->dynamic->margin = take_number(p, "a percentage", 0, 100);
	path->has_margin = true;
}

void print_margin(struct printer *p, const void *object)
{
	const struct dynamic_path *dynamic = ((const struct path_config *)object)->dynamic;

	if (!dynamic || dynamic->margin == default_margin(&dynamic->goal))
		return;
	put_keyword(p);
	put(p, "%u", dynamic->margin);
}

void parse_affinity(struct parser *p, void *object)
{
	struct dynamic_path *dynamic = dynamic_of(p, object);
	enum affinity_rule rule = take_choice(p, affinity_rule_names);

	if (!dynamic)
		return;
	do {
		uint32_t(*masks)[AFFINITY_WORDS] = dynamic->goal.affinity;
		uint32_t bit;

		if (!strncasecmp(peek(p), "0x", 2))
			fail_line(p,
				  "affinity takes the numbers of bits, not a mask: 0x8 is bit 3");
		bit = take_number(p, "the number of a bit", 0, 32 * AFFINITY_WORDS - 1);
		masks[rule][bit / 32] |= p->failed ? 0 : BIT(bit % 32);
		if (masks[EXCLUDE_ANY][bit / 32] & masks[INCLUDE_ALL][bit / 32] & BIT(bit % 32))
			fail_line(p, "affinity: bit %u is in both exclude-any and include-all",
				  bit);
	} while (words_left(p));
}

/* Eight to a line. */
static void put_value(struct printer *p, size_t index, const char *kind, const char *value)
{
	if (index % 8 == 0) {
		put_keyword(p);
		put(p, "%s", kind);
	}
	put(p, "%s", value);
}

void print_affinity(struct printer *p, const void *object)
{
	const struct dynamic_path *dynamic = ((const struct path_config *)object)->dynamic;

	for (enum affinity_rule rule = 0; dynamic && rule < AFFINITY_RULES; rule++)
		for (uint32_t bit = 0, count = 0; bit < 32 * AFFINITY_WORDS; bit++)
			if (dynamic->goal.affinity[rule][bit / 32] & BIT(bit % 32))
				put_value(p, count++, affinity_rule_names[rule],
					  message("%u", bit).s);
}

static int by_address(const void *a, const void *b)
{
	return addr_cmp(a, b);
}

/* False if it is full. */
static bool add_to_set(void *set, uint32_t *count, size_t room, const void *item, size_t size,
		       int (*cmp)(const void *, const void *))
{
	if (bsearch(item, set, *count, size, cmp))
		return true;
	if (*count == room)
		return false;
	memcpy((char *)set + size * (*count)++, item, size);
	qsort(set, *count, size, cmp);
	return true;
}

static void take_avoided_node(struct parser *p, struct goal *goal)
{
	struct addr node = take_address(p, 0);

	if (!add_to_set(goal->nodes, &goal->n_nodes, MAX_AVOIDED_NODES, &node, sizeof(node),
			by_address))
		fail_line(p, "exclude node: over the limit of %u in a path", MAX_AVOIDED_NODES);
}

static void take_avoided_srlg(struct parser *p, struct goal *goal)
{
	uint32_t srlg = take_number(p, "an SRLG", 0, UINT32_MAX);

	if (!add_to_set(goal->srlgs, &goal->n_srlgs, MAX_AVOIDED_SRLGS, &srlg, sizeof(srlg),
			tree_cmp_u32))
		fail_line(p, "exclude srlg: over the limit of %u in a path", MAX_AVOIDED_SRLGS);
}

void parse_exclude(struct parser *p, void *object)
{
	static const char *const kinds[] = { "node", "srlg", NULL };
	struct dynamic_path *dynamic = dynamic_of(p, object);
	bool is_srlg = take_choice(p, kinds);

	if (!dynamic)
		return;
	do
		(is_srlg ? take_avoided_srlg : take_avoided_node)(p, &dynamic->goal);
	while (words_left(p));
}

void print_exclude(struct printer *p, const void *object)
{
	const struct dynamic_path *dynamic = ((const struct path_config *)object)->dynamic;

	for (size_t i = 0; dynamic && i < dynamic->goal.n_nodes; i++)
		put_value(p, i, "node", addr_text(&dynamic->goal.nodes[i]).s);
	for (size_t i = 0; dynamic && i < dynamic->goal.n_srlgs; i++)
		put_value(p, i, "srlg", message("%u", dynamic->goal.srlgs[i]).s);
}
