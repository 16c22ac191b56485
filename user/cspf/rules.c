/* Which links a goal allows, what they cost, and the lowest metrics over them. */
#include "cspf/private.h"

#define ROUTERS_PER_STEP 256

static void avoid_node(struct rules *rules, struct cohort *cohort, size_t i)
{
	const struct snapshot *net = rules->net;
	routers owners = snapshot_owners(net, rules->topology, &rules->goal->nodes[i]);
	uint32_t former = owners.count ? NOWHERE : snapshot_find(net, &cohort->excluded[i]);

	if (former != NOWHERE)
		*vec_add(&owners) = place_at(net, former)->router;
	vec_foreach(router, &owners) {
		rules->avoided[*router] = true;
		cohort->excluded[i] = place_at(net, *router)->id;
	}
	cohort->unknown_nodes |= (uint32_t)!owners.count << i;
	vec_free(&owners);
}

void rules_init(struct rules *rules, struct cohort *cohort, const struct goal *goal)
{
	struct cspf *cspf = cohort->cspf;
	const struct snapshot *net = cspf->planes[goal->plane].net;

	*rules = (struct rules){
		net,
		cspf->topology,
		goal,
		BIT(UNMEASURED) | BIT(OVERLOADED) | (goal->n_srlgs ? BIT(AVOIDED_SRLG) : 0) |
			(goal->n_nodes ? BIT(AVOIDED_NODE) : 0),
		MIN(goal->sid_depth  ?:
			    net->msd ?:
				       SRPM_MAX_SEGMENTS,
		    SRPM_MAX_SEGMENTS),
		goal->max_metric ?: NO_WAY / 2,
		xzalloc(net->places.count + 1),
		&cspf->effort,
	};
	for (enum affinity_rule rule = 0; rule < AFFINITY_RULES; rule++)
		rules->heeded |= goal_affinity_words(goal, rule) ? BIT(rule) : 0;
	cohort->unknown_nodes = 0;
	for (size_t i = 0; i < goal->n_nodes; i++)
		avoid_node(rules, cohort, i);
}

void rules_free(struct rules *rules)
{
	free(rules->avoided);
}

static uint8_t affinity_obstacles(const struct rules *rules, const struct place_link *link)
{
	const uint32_t(*masks)[AFFINITY_WORDS] = rules->goal->affinity;
	uint32_t excluded = 0, included = 0, lacking = 0;

	for (size_t i = 0; i < AFFINITY_WORDS; i++) {
		uint32_t word =
			i < link->n_affinity ? rules->net->numbers.items[link->numbers + i] : 0;

		excluded |= word & masks[EXCLUDE_ANY][i];
		included |= word & masks[INCLUDE_ANY][i];
		lacking |= ~word & masks[INCLUDE_ALL][i];
	}
	return (excluded ? BIT(EXCLUDE_ANY) : 0) | (included ? 0 : BIT(INCLUDE_ANY)) |
	       (lacking ? BIT(INCLUDE_ALL) : 0);
}

static bool shares_risk(const struct rules *rules, const struct place_link *link)
{
	for (size_t i = 0; i < link->n_srlgs; i++)
		if (bsearch(&rules->net->numbers.items[link->numbers + link->n_affinity + i],
			    rules->goal->srlgs, rules->goal->n_srlgs, sizeof(uint32_t),
			    tree_cmp_u32))
			return true;
	return false;
}

static bool is_avoided(const struct rules *rules, uint32_t place)
{
	return rules->heeded & BIT(AVOIDED_NODE) &&
	       rules->avoided[place_at(rules->net, place)->router];
}

/* The way out of a LAN has no attributes: those of the way in stand for both. */
uint8_t link_obstacles(const struct rules *rules, const struct place_link *link)
{
	const struct place *from = place_at(rules->net, link->from);
	uint8_t found = is_avoided(rules, link->to) ? BIT(AVOIDED_NODE) : 0;

	if (from->is_lan)
		return found;
	if (link->metrics[rules->goal->metric] == NO_METRIC)
		found |= BIT(UNMEASURED);
	if (from->overloaded && from->router != rules->net->here)
		found |= BIT(OVERLOADED);
	if (rules->heeded & (BIT(AFFINITY_RULES) - 1))
		found |= affinity_obstacles(rules, link);
	if (rules->heeded & BIT(AVOIDED_SRLG) && shares_risk(rules, link))
		found |= BIT(AVOIDED_SRLG);
	return found & rules->heeded;
}

int64_t link_metric(const struct rules *rules, const struct place_link *link)
{
	if (link_obstacles(rules, link))
		return NO_WAY;
	return place_at(rules->net, link->from)->is_lan ? 0 : link->metrics[rules->goal->metric];
}

int64_t adjacency_metric(const struct rules *rules, const struct place_adjacency *adjacency)
{
	return is_avoided(rules, adjacency->to) ?
		       NO_WAY :
		       link_metric(rules, &rules->net->links.items[adjacency->link]);
}

int64_t *metrics_new(const struct snapshot *net)
{
	int64_t *metrics = xzalloc((net->places.count + 1) * sizeof(*metrics));

	for (size_t i = 0; i < net->places.count; i++)
		metrics[i] = NO_WAY;
	return metrics;
}

static void cross(struct spread *s, int64_t so_far, const struct place_link *link, uint32_t end)
{
	uint32_t router = place_at(s->rules->net, end)->router;
	int64_t metric = s->metrics[router] > so_far ? link_metric(s->rules, link) : NO_WAY;

	++*s->rules->effort;
	if (metric == NO_WAY || so_far + metric >= s->metrics[router])
		return;
	s->metrics[router] = so_far + metric;
	heap_push(&s->heap, so_far + metric, router);
}

static void leave(struct spread *s, int64_t so_far, const struct place *place)
{
	const struct snapshot *net = s->rules->net;

	if (s->backwards)
		for (uint32_t i = place->first_in; i != NOWHERE; i = net->links.items[i].next_in)
			cross(s, so_far, &net->links.items[i], net->links.items[i].from);
	else
		for_each_in_run(link, &net->links, place->links) cross(s, so_far, link, link->to);
}

void spread_begin(struct spread *s, const struct rules *rules, int64_t *metrics, bool backwards)
{
	*s = (struct spread){ rules, metrics, backwards };
	for (uint32_t i = 0; i < rules->net->places.count; i++)
		if (metrics[i] != NO_WAY)
			heap_push(&s->heap, metrics[i], i);
	*rules->effort += rules->net->places.count;
}

void spread_free(struct spread *s)
{
	free(s->heap.entries);
	*s = (struct spread){ 0 };
}

bool spread_step(struct spread *s)
{
	for (int i = 0; i < ROUTERS_PER_STEP && s->heap.count; i++) {
		struct heap_entry first = heap_pop(&s->heap);

		if (first.key == s->metrics[first.place])
			for_each_twin(twin, s->rules->net, first.place)
				leave(s, first.key, place_at(s->rules->net, twin));
	}
	return s->heap.count;
}

int64_t *metrics_from_here(const struct rules *rules)
{
	int64_t *metrics = metrics_new(rules->net);
	struct spread s;

	metrics[rules->net->here] = 0;
	spread_begin(&s, rules, metrics, false);
	while (spread_step(&s))
		continue;
	spread_free(&s);
	return metrics;
}
