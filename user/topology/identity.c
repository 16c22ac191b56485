/* Which nodes are this router: one for each area, level and instance that it is in. */
#include "topology/private.h"

#define MAX_OURS 256
#define MAX_ADDRESSES 4096

static void identity_mark(struct observer *observer)
{
	container_of(observer, struct topology, identity)->identity_is_due = true;
}

void identity_init(struct topology *t)
{
	t->identity.mark = identity_mark;
}

static void add(vertex_list *list, struct vertex *v)
{
	if (list->count < MAX_OURS && !vertex_is_among(list, v))
		*vec_add(list) = v;
}

/* An address that several routers have, as for anycast, says nothing. */
static void try_address(struct topology *t, const struct addr *address, vertex_list *by_id,
			vertex_list *by_address)
{
	const struct igp_node *first = NULL;
	vertex_list owners = { 0 };
	bool is_shared = false;

	for_each_name(name, t, &t->identity, address) {
		struct vertex *v = name->fact->vertex;

		if (!fact_claims(name->fact, address))
			continue;
		add(name->fact->item.key.kind == LS_NODE ? by_id : &owners, v);
		first = first ?: &v->id;
		is_shared |= memcmp(first->id, v->id.id, sizeof(first->id)) != 0;
	}
	vec_foreach(v, &owners)
		if (!is_shared)
			add(by_address, *v);
	vec_free(&owners);
}

static void set_ours(struct vertex *v, bool ours)
{
	const struct arc *arc;

	v->ours = ours;
	v->topology->revision++;
	paths_touch(v);
	LIST_FOREACH(arc, &v->out, of_from)
		paths_touch(arc->to);
	subject_changed(&v->topology->ours_changed);
}

static void replace_ours(struct topology *t, vertex_list *found)
{
	vec_foreach(v, found) {
		(*v)->refs++;
		if (!(*v)->ours)
			set_ours(*v, true);
	}
	vec_foreach(v, &t->ours) {
		if (!vertex_is_among(found, *v))
			set_ours(*v, false);
		vertex_put(*v);
	}
	vec_free(&t->ours);
	t->ours = *found;
}

/* A bridge of ours may have an address that is in use elsewhere, so router IDs come first. */
void identity_find(struct topology *t)
{
	const struct own_address *own = t->enabled ? tree_first(&t->underlay->own_addresses) : NULL;
	vertex_list by_id = { 0 }, by_address = { 0 };

	t->identity_is_due = false;
	if (t->enabled)
		observe(&t->identity, &t->underlay->own_addresses_changed);
	if (t->enabled && t->router_id.family)
		try_address(t, &t->router_id, &by_id, &by_address);
	for (size_t i = 0; own && i < MAX_ADDRESSES; i++, own = tree_next(own))
		try_address(t, &own->address, &by_id, &by_address);
	observer_commit(&t->identity);
	if (by_id.count) {
		replace_ours(t, &by_id);
		vec_free(&by_address);
	} else {
		replace_ours(t, &by_address);
	}
}

void identity_forget(struct topology *t)
{
	t->enabled = false;
	identity_find(t);
}
