/* The links that a segment list takes, for showing it: each segment's shortest paths in turn. */
#include "topology/private.h"

struct visit {
	struct tree_node node;
	const struct vertex *vertex;
	uint64_t distance;
	bool on_way;
};

struct walk {
	struct tree visits, tickets;
	serials *links;
};

static void offer(struct walk *w, struct vertex *v, uint64_t distance)
{
	struct ticket *ticket = xzalloc(sizeof(*ticket));

	ticket->key = (struct ticket_key){ 2 * distance + vertex_is_router(v), v };
	if (tree_find(&w->visits, &v) || tree_insert(&w->tickets, ticket))
		free(ticket);
}

static bool is_routed_over(const struct arc *arc)
{
	return arc_is_usable(arc) && !arc_is_kept_out_of_spf(arc);
}

/* Dijkstra's, as far as the goal. */
static struct visit *explore(struct walk *w, const struct vertex *goal)
{
	const struct arc *arc;

	for (struct ticket *first; (first = tree_first(&w->tickets));) {
		struct visit entry = { .vertex = first->key.vertex, first->key.rank / 2 }, *visit;

		tree_remove(&w->tickets, first);
		free(first);
		if (tree_find(&w->visits, &entry.vertex))
			continue;
		tree_insert(&w->visits, visit = xmemdup(&entry, sizeof(entry)));
		if (entry.vertex == goal)
			return visit;
		LIST_FOREACH(arc, &entry.vertex->out, of_from)
			if (is_routed_over(arc) &&
			    (!entry.distance || !router_of(entry.vertex)->overloaded))
				offer(w, arc->to, entry.distance + arc->cost);
	}
	return NULL;
}

static void mark_back(struct walk *w, struct visit *goal)
{
	VEC(struct visit *) pending = { 0 };
	const struct arc *arc;

	for (*vec_add(&pending) = goal; pending.count;) {
		const struct visit *at = vec_pop(&pending);

		LIST_FOREACH(arc, &at->vertex->in, of_to) {
			struct visit *before = tree_find(&w->visits, &arc->from);

			if (!before || !is_routed_over(arc) ||
			    before->distance + arc->cost != at->distance)
				continue;
			if (arc->link)
				*vec_add(w->links) = arc->link->serial;
			if (!before->on_way)
				*vec_add(&pending) = before;
			before->on_way = true;
		}
	}
	vec_free(&pending);
}

static void mark_way(struct topology *t, const struct position *from, const struct vertex *to,
		     serials *links)
{
	struct walk w = { TREE_BY_BYTES(struct visit, vertex),
			  TREE_BY(struct ticket, key, ticket_cmp), links };
	vertex_list starts = readers_at(t, NULL, from);
	struct visit *goal;

	vec_foreach(v, &starts)
		offer(&w, *v, 0);
	if ((goal = explore(&w, to)))
		mark_back(&w, goal);
	vec_free(&starts);
	tree_free_all(&w.visits);
	tree_free_all(&w.tickets);
}

void topology_follow(struct topology *t, const struct segment *segments, size_t count,
		     serials *links)
{
	struct position at = HERE;

	for (const struct segment *s = segments; s < segments + count; s++) {
		struct question question = question_of(s, &at);
		const struct vertex *goal;
		struct finding found;

		search(t, NULL, &question, &found);
		goal = found.arcs[0] ? found.arcs[0]->from :
		       found.prefix  ? found.prefix->vertex :
				       vertex_find(t, &found.answer.end.node);
		if (goal)
			mark_way(t, &at, goal, links);
		for (size_t i = 0; i < ARRAY_SIZE(found.arcs) && found.arcs[i]; i++)
			*vec_add(links) = found.arcs[i]->link->serial;
		at = found.answer.end;
		finding_clear(&found);
	}
}
