/* The facts, and the graph that they make. */
#include "topology/private.h"

#define UNKNOWN_METRIC 0xffffff
#define BURST 32 /* facts in one turn */

static int fact_cmp(const void *a, const void *b)
{
	const uint64_t *left = a, *right = b;

	return memcmp(left + 1, right + 1, sizeof(struct ls_key)) ?: ORDER(*left, *right);
}

_Static_assert(offsetof(struct fact, item.key) == offsetof(struct fact, serial) + sizeof(uint64_t),
	       "they are one key");

void topology_init(struct topology *t, struct underlay *underlay)
{
	*t = (struct topology){
		.vertices = TREE_BY_BYTES(struct vertex, id),
		.facts = TREE_BY(struct fact, serial, fact_cmp),
		.tickets = TREE_BY(struct ticket, key, ticket_cmp),
		.underlay = underlay,
	};
	names_init(t);
	identity_init(t);
	answers_init(t);
}

void topology_free(struct topology *t)
{
	identity_forget(t);
	while (paths_step(t))
		continue;
	answers_free(t);
}

void topology_configure(struct topology *t, bool enabled, const struct addr *router_id)
{
	if (enabled != t->enabled)
		underlay_labels_changed(t->underlay);
	t->identity_is_due |=
		enabled != t->enabled || (enabled && !addr_equal(router_id, &t->router_id));
	t->enabled = enabled;
	t->router_id = *router_id;
}

bool topology_begin_turn(struct topology *t)
{
	t->filling = t->serial - t->serial_at_turn >= BURST &&
		     2 * (t->serial - t->serial_at_paths) < t->facts.count;
	t->serial_at_turn = t->serial;
	if (!t->filling)
		t->serial_at_paths = t->serial;
	return t->filling;
}

void topology_run(struct topology *t)
{
	if (t->holds || t->filling)
		return;
	if (t->identity_is_due)
		identity_find(t);
	if (!paths_step(t))
		answers_run(t);
}

bool topology_is_steady(const struct topology *t)
{
	return !t->holds && !t->filling && !t->identity_is_due;
}

size_t topology_pending(const struct topology *t)
{
	return t->holds + t->identity_is_due + t->tickets.count + t->outdated.count;
}

static void vertex_release(struct subject *subject)
{
	struct vertex *v = container_of(subject, struct vertex, changed);

	if (v->refs || subject_observed(subject))
		return;
	tree_remove(&v->topology->vertices, v);
	vec_free(&v->hops);
	free(v);
}

struct vertex *vertex_find(const struct topology *t, const struct igp_node *id)
{
	return tree_find(&t->vertices, id);
}

static struct vertex *vertex_get(struct topology *t, const struct igp_node *id)
{
	struct vertex *v = vertex_find(t, id);

	if (!v) {
		v = xzalloc(sizeof(*v));
		*v = (struct vertex){ .id = *id,
				      .distance = UNREACHED,
				      .changed.unobserved = vertex_release,
				      .topology = t };
		tree_insert(&t->vertices, v);
	}
	v->refs++;
	return v;
}

void vertex_put(struct vertex *v)
{
	v->refs--;
	vertex_release(&v->changed);
}

static const struct fact *if_alike(const struct fact *fact, const struct ls_key *key,
				   bool same_remote)
{
	size_t size =
		same_remote ? offsetof(struct ls_key, local_id) : offsetof(struct ls_key, remote);

	return fact && !memcmp(&fact->item.key, key, size) ? fact : NULL;
}

const struct fact *facts_first(const struct topology *t, enum ls_kind kind,
			       const struct igp_node *node, const struct igp_node *remote)
{
	struct {
		uint64_t serial;
		struct ls_key key;
	} first = { 0, { kind, *node } };

	if (remote)
		first.key.remote = *remote;
	return if_alike(tree_from(&t->facts, &first), &first.key, remote);
}

const struct fact *facts_next(const struct fact *fact, bool same_remote)
{
	return if_alike(tree_next(fact), &fact->item.key, same_remote);
}

static void touch_ends(const struct arc *arc)
{
	paths_touch(arc->from);
	paths_touch(arc->to);
	subject_changed(&arc->from->changed);
	subject_changed(&arc->to->changed);
}

/* Only the way out of a LAN or junction is free, so that no cycle is. */
static struct arc *add_arc(struct fact *fact, struct vertex *from, struct vertex *to, uint64_t cost)
{
	struct arc *arc = xzalloc(sizeof(*arc));

	*arc = (struct arc){ .from = from,
			     to,
			     .cost = vertex_is_router(from) || !vertex_is_router(to) ?
					     MAX(cost, 1) :
					     0 };
	LIST_INSERT_HEAD(&from->out, arc, of_from);
	LIST_INSERT_HEAD(&to->in, arc, of_to);
	from->refs++;
	to->refs++;
	*vec_add(&fact->arcs) = arc;
	touch_ends(arc);
	return arc;
}

static void remove_arc(struct arc *arc)
{
	touch_ends(arc);
	LIST_REMOVE(arc, of_from);
	LIST_REMOVE(arc, of_to);
	vertex_put(arc->from);
	vertex_put(arc->to);
	free(arc);
}

static bool may_be_same(const struct addr *a, const struct addr *b)
{
	return !a->family || !b->family || addr_equal(a, b);
}

/* RFC 9552 section 5.2.2. Addresses tell parallel links apart, and where there are none, IDs do. */
bool links_are_opposite(const struct ls_key *a, const struct ls_key *b)
{
	if (a->topology != b->topology)
		return false;
	if (igp_node_is_lan(&a->node) || igp_node_is_lan(&b->node))
		return true;
	for (size_t i = 0; i < ARRAY_SIZE(a->local); i++)
		if ((a->local[i].family && b->neighbor[i].family) ||
		    (b->local[i].family && a->neighbor[i].family))
			return may_be_same(&a->local[i], &b->neighbor[i]) &&
			       may_be_same(&b->local[i], &a->neighbor[i]);
	return (!a->local_id || !b->remote_id || a->local_id == b->remote_id) &&
	       (!b->local_id || !a->remote_id || b->local_id == a->remote_id);
}

static void count_reverse(struct topology *t, const struct fact *link, int change)
{
	const struct ls_key *key = &link->item.key;
	const struct fact *back = facts_first(t, LS_LINK, &key->remote, &key->node);

	for (; back; back = facts_next(back, true)) {
		if (!back->arcs.count || !links_are_opposite(key, &back->item.key))
			continue;
		back->arcs.items[0]->n_reverse += change;
		link->arcs.items[0]->n_reverse += change;
	}
}

bool fact_is_two_way(const struct fact *link)
{
	return link->arcs.count && link->arcs.items[0]->n_reverse;
}

static bool is_crowded(const struct fact *link)
{
	const struct fact *other;
	size_t count = 0;

	for (other = link; other && count <= MAX_PARALLEL_LINKS; other = facts_next(other, true))
		count++;
	for (other = link; count <= MAX_PARALLEL_LINKS &&
			   (other = if_alike(tree_prev(other), &link->item.key, true));)
		count++;
	return count > MAX_PARALLEL_LINKS;
}

static void add_link(struct topology *t, struct fact *link)
{
	const struct ls_item *item = &link->item;
	uint64_t cost = item->has_metric ? item->metric : UNKNOWN_METRIC;
	struct vertex *to;

	if (!memcmp(&item->key.node, &item->key.remote, sizeof(item->key.node)) || is_crowded(link))
		return;
	to = vertex_get(t, &item->key.remote);
	add_arc(link, link->vertex, to, cost + (item->key.topology ? OTHER_TOPOLOGY_COST : 0))
		->link = link;
	vertex_put(to);
	count_reverse(t, link, 1);
}

static void join(struct topology *t, struct fact *node, const struct igp_node *id)
{
	struct vertex *junction = vertex_get(t, id);

	add_arc(node, node->vertex, junction, JUNCTION_COST)->n_reverse = 1;
	add_arc(node, junction, node->vertex, 0)->n_reverse = 1;
	vertex_put(junction);
}

/* RFC 9552 section 5.2.1: a router ID ties together a router's areas, levels and instances. */
static void add_junctions(struct topology *t, struct fact *node)
{
	struct igp_node id = node->item.key.node;

	for (int ipv6 = 0; ipv6 < 2; ipv6++) {
		struct addr router_id = router_id_of(&node->item, ipv6);
		struct igp_node named = { .len = addr_size(router_id.family) };

		memcpy(named.id, router_id.bytes, sizeof(named.id));
		if (router_id.family)
			join(t, node, &named);
	}
	if (igp_is_isis(id.protocol) || id.protocol == IGP_OSPF3) {
		id.protocol = JUNCTION;
		id.area = UINT32_MAX;
		join(t, node, &id);
	}
}

/* One whose attribute was discarded says less than another. */
static void describe(struct vertex *v)
{
	const struct fact *node = facts_first(v->topology, LS_NODE, &v->id, NULL);
	const struct arc *arc;

	v->description = node;
	for (int i = 0; node && i < MAX_PARALLEL_LINKS; i++, node = facts_next(node, false))
		if (node->item.router && !v->description->item.router)
			v->description = node;
	paths_touch(v);
	LIST_FOREACH(arc, &v->out, of_from)
		paths_touch(arc->to);
}

static bool bears_on_paths(const struct fact *fact)
{
	if (fact->item.key.kind == LS_LINK)
		return fact_is_two_way(fact);
	return fact->item.key.kind != LS_PREFIX || fact_is_named(fact);
}

struct fact *topology_add(struct topology *t, struct ls_item *item)
{
	struct fact *fact = xzalloc(sizeof(*fact));

	*fact = (struct fact){ .serial = ++t->serial, *item, vertex_get(t, &item->key.node) };
	tree_insert(&t->facts, fact);
	t->counts[item->key.kind]++;
	names_file(t, fact, true);
	if (item->key.kind == LS_LINK)
		add_link(t, fact);
	if (item->key.kind == LS_NODE && vertex_is_router(fact->vertex))
		add_junctions(t, fact);
	if (item->key.kind == LS_NODE)
		describe(fact->vertex);
	subject_changed(&fact->vertex->changed);
	t->revision += bears_on_paths(fact);
	*item = (struct ls_item){ 0 };
	return fact;
}

void topology_remove(struct topology *t, struct fact *fact)
{
	enum ls_kind kind = fact->item.key.kind;

	tree_remove(&t->facts, fact);
	t->counts[kind]--;
	t->revision += bears_on_paths(fact);
	names_file(t, fact, false);
	if (kind == LS_LINK && fact->arcs.count)
		count_reverse(t, fact, -1);
	vec_foreach(arc, &fact->arcs)
		remove_arc(*arc);
	if (kind == LS_NODE)
		describe(fact->vertex);
	subject_changed(&fact->vertex->changed);
	vertex_put(fact->vertex);
	vec_free(&fact->arcs);
	ls_item_clear(&fact->item);
	free(fact);
}
