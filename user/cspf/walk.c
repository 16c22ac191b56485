/*
 * Where node SIDs lead from one place: Dijkstra's algorithm by the IGP's metric, noting what the
 * worst of the equal paths to each place costs by the goal's. Whatever lies behind a useless place
 * is useless too, so it ends once only those are left.
 */
#include "cspf/private.h"

void walk_init(struct walk *walk, const struct rules *rules)
{
	*walk = (struct walk){ rules,
			       xzalloc((rules->net->places.count + 1) * sizeof(struct reach)) };
}

void walk_free(struct walk *walk)
{
	free(walk->reaches);
	free(walk->heap.entries);
	vec_free(&walk->useful);
}

static void judge(struct walk *walk, struct reach *reach, const struct place *place)
{
	walk->n_open -= reach->is_useful;
	reach->is_useful =
		reach->metric < NO_WAY && reach->srgb_size &&
		(!walk->need || walk->spent + reach->metric + walk->need[place->router] <= 0);
	walk->n_open += reach->is_useful;
}

static struct flanks flanks_after(const struct snapshot *net, struct flanks flanks,
				  const struct place_link *link)
{
	if (flanks.first == NOWHERE && !place_at(net, link->to)->is_lan)
		flanks.first = place_at(net, link->to)->router;
	if (!place_at(net, link->from)->is_lan)
		flanks.last = place_at(net, link->from)->router;
	return flanks;
}

static void arrive(struct walk *walk, const struct place_link *link, int64_t cost)
{
	const struct place *place = place_at(walk->rules->net, link->to);
	struct reach *reach = &walk->reaches[link->to], *from = &walk->reaches[link->from];
	int64_t metric = from->is_useful ? from->metric + link_metric(walk->rules, link) : NO_WAY;
	bool is_known = reach->walk == walk->number;

	if (!is_known || cost < reach->cost) {
		*reach = (struct reach){ cost, -1, place->srgb_size, .walk = walk->number,
					 .is_useful = is_known && reach->is_useful };
		/* A LAN comes before the routers that are as far as it is. */
		heap_push(&walk->heap, 2 * cost + !place->is_lan, link->to);
	}
	if (metric > reach->metric) {
		reach->metric = metric;
		reach->previous = link->from;
		reach->flanks = flanks_after(walk->rules->net, from->flanks, link);
	}
	reach->srgb_size = MIN(reach->srgb_size, from->srgb_size);
	reach->branches = MIN((uint64_t)reach->branches + from->branches, UINT32_MAX);
	judge(walk, reach, place);
}

static void settle(struct walk *walk, uint32_t at, bool is_start)
{
	const struct snapshot *net = walk->rules->net;
	const struct place *place = place_at(net, at);
	struct reach *reach = &walk->reaches[at];

	reach->is_settled = true;
	walk->n_open -= reach->is_useful;
	if (reach->is_useful && !is_start)
		*vec_add(&walk->useful) = at;
	if (place->overloaded && !is_start)
		return;
	for_each_in_run(link, &net->links, place->links)
	{
		const struct reach *next = &walk->reaches[link->to];
		int64_t cost = reach->cost + link->cost;

		if (link->cost != NO_METRIC && (next->walk != walk->number || cost <= next->cost))
			arrive(walk, link, cost);
	}
	*walk->rules->effort += 1 + place->links.count;
}

void walk_from(struct walk *walk, uint32_t from, uint32_t to, int64_t spent, const int64_t *need)
{
	const struct place *start = place_at(walk->rules->net, from);
	bool reads_no_label = start->router == walk->rules->net->here && !start->srgb_size;

	walk->spent = spent;
	walk->need = need;
	walk->heap.count = 0;
	walk->n_open = 1;
	vec_free(&walk->useful);
	walk->reaches[from] =
		(struct reach){ .srgb_size = reads_no_label ? UINT32_MAX : start->srgb_size,
				1,
				NOWHERE,
				++walk->number,
				.is_useful = true,
				{ NOWHERE, NOWHERE } };
	settle(walk, from, true);
	for (uint32_t at = from; walk->n_open && at != to;)
		if (!walk->reaches[at = heap_pop(&walk->heap).place].is_settled)
			settle(walk, at, false);
}

const struct reach *walk_reach(const struct walk *walk, uint32_t place)
{
	const struct reach *reach = &walk->reaches[place];

	return reach->walk == walk->number && reach->is_settled && reach->is_useful ? reach : NULL;
}
