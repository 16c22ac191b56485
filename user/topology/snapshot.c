/* Copying the graph: first a place for each node, and then the links and SIDs of each. */
#include "topology/snapshot.h"

#include "topology/private.h"

#define COPIED_PER_STEP 2048
#define MAX_NODE_SIDS 16
#define MT_IPV6 2 /* RFC 5120 section 7.5 */

/* SRv6 belongs to the IPv6 topology where there is one, and labels to the standard one. */
static uint16_t choose_topology(const struct topology *t, enum plane plane)
{
	bool has_standard = false, has_ipv6 = false;
	const struct arc *arc;

	vec_foreach(own, &t->ours) {
		LIST_FOREACH(arc, &(*own)->out, of_from) {
			has_standard |= arc->link && !arc->link->item.key.topology;
			has_ipv6 |= arc->link && arc->link->item.key.topology == MT_IPV6;
		}
	}
	return has_ipv6 && (plane == PLANE_SRV6 || !has_standard) ? MT_IPV6 : 0;
}

struct snapshot *snapshot_begin(const struct topology *t, enum plane plane)
{
	struct snapshot net = { 1, t->revision, plane, choose_topology(t, plane), NOWHERE };

	return xmemdup(&net, sizeof(net));
}

struct snapshot *snapshot_get(struct snapshot *net)
{
	net->refs++;
	return net;
}

void snapshot_put(struct snapshot *net)
{
	if (!net || --net->refs)
		return;
	vec_foreach(place, &net->places) {
		vec_free(&place->sids);
		vec_free(&place->srgb);
	}
	vec_free(&net->places);
	vec_free(&net->links);
	vec_free(&net->adjacencies);
	vec_free(&net->numbers);
	free(net);
}

static int place_cmp(const void *id, const void *place)
{
	return memcmp(id, &((const struct place *)place)->id, sizeof(struct igp_node));
}

uint32_t snapshot_find(const struct snapshot *net, const struct igp_node *id)
{
	const struct place *place = vec_search(&net->places, id, place_cmp);

	return place ? place - net->places.items : NOWHERE;
}

static void add_place(struct snapshot *net, const struct vertex *v)
{
	struct place *place = vec_add(&net->places);
	uint64_t size = 0;

	*place = (struct place){ net->places.count - 1,
				 NOWHERE,
				 .is_lan = !vertex_is_router(v),
				 router_of(v)->overloaded,
				 .first_in = NOWHERE,
				 .id = v->id };
	if (v->description)
		place->router_id = router_id_of(&v->description->item, false);
	if (v->description && !place->router_id.family)
		place->router_id = router_id_of(&v->description->item, true);
	vec_foreach(range, &router_of(v)->srgb) {
		*vec_add(&place->srgb) = *range;
		size += range->size;
	}
	place->srgb_size =
		place->is_lan || net->plane == PLANE_SRV6 ? UINT32_MAX : MIN(size, MPLS_LAST_LABEL);
}

static void add_places(struct snapshot *net, const struct topology *t)
{
	const struct vertex *v =
		net->places.count ?
			tree_after(&t->vertices, &net->places.items[net->places.count - 1].id) :
			tree_first(&t->vertices);

	for (size_t count = 0; v && count < COPIED_PER_STEP; v = tree_next(v))
		if ((v->description || igp_node_is_lan(&v->id)) && ++count)
			add_place(net, v);
	net->has_all_places = !v;
}

/* One place, while it is being filled. */
struct copy {
	struct snapshot *net;
	struct topology *topology;
	const struct vertex *vertex;
	struct place *place;
	uint32_t index;
	vertex_list twins; /* itself too */
};

/* A router prefers a level 1 route, so which way one of level 2 takes depends on who is passed. */
static void join_twins(const struct copy *c)
{
	struct place *places = c->net->places.items, *first;

	c->place->is_routed = true;
	vec_foreach(twin, &c->twins) {
		uint32_t other = snapshot_find(c->net, &(*twin)->id);

		if (other < c->index)
			c->place->router = MIN(c->place->router, places[other].router);
		if (c->place->id.protocol == IGP_ISIS_L2 && (*twin)->id.protocol == IGP_ISIS_L1)
			for_each_fact(link, c->topology, LS_LINK, &(*twin)->id, NULL)
				c->place->is_routed &= !fact_is_two_way(link);
	}
	if ((first = &places[c->place->router]) != c->place) {
		c->place->next_twin = first->next_twin;
		first->next_twin = c->index;
	}
}

static bool is_anycast(const struct copy *c, const struct addr *name)
{
	size_t count = 0;

	for_each_name(other, c->topology, NULL, name)
		if (++count > MAX_NAMESAKES ||
		    (other->fact->item.key.kind != LS_LINK && !other->fact->item.leaked &&
		     !vertex_is_among(&c->twins, other->fact->vertex)))
			return true;
	return false;
}

/* A list's last SID must decapsulate, where the route has no service SID. */
static int flavor_rank(const struct sid *sid)
{
	return 2 * has_usd_flavor(sid->structure.behavior) +
	       has_next_csid_flavor(sid->structure.behavior);
}

static void add_node_sid(const struct copy *c, const struct fact *fact, const struct ls_sid *sid)
{
	struct node_sid new = { sid->sid, fact->item.key.prefix.addr, sid->algorithm, sid->index };
	struct place *place = c->place;

	if (sid->algorithm > ALGORITHM_STRICT_SPF || place->sids.count == MAX_NODE_SIDS ||
	    is_anycast(c, &new.prefix))
		return;
	*vec_add(&place->sids) = new;
	if (flavor_rank(&new.sid) <= flavor_rank(&place->sids.items->sid))
		return;
	place->sids.items[place->sids.count - 1] = *place->sids.items;
	*place->sids.items = new;
}

static void add_node_sids(const struct copy *c)
{
	bool srv6 = c->net->plane == PLANE_SRV6;

	for_each_fact(fact, c->topology, srv6 ? LS_SRV6_SID : LS_PREFIX, &c->place->id, NULL) {
		const struct ls_item *item = &fact->item;

		vec_foreach(sid, &item->sids)
			if (srv6 ? behavior_is_end(sid->sid.structure.behavior) :
				   !sid->sid.value.family && sid->index < c->place->srgb_size &&
					    item->key.topology == c->net->topology &&
					    fact_claims(fact, &item->key.prefix.addr))
				add_node_sid(c, fact, sid);
	}
}

/* The router at which a packet comes out. OSPF has a plain SID for a LAN's designated router. */
static uint32_t far_end(const struct copy *c, const struct fact *link, const struct ls_sid *sid)
{
	const struct igp_node *lan = &link->item.key.remote;
	struct igp_node id = *lan;

	if (!igp_node_is_lan(lan))
		return c->net->links.items[c->net->links.count - 1].to;
	id.len = sid->neighbor_len ?: igp_is_ospf(id.protocol) ? 4 : 0;
	memset(id.id, 0, sizeof(id.id));
	memcpy(id.id, sid->neighbor_len ? sid->neighbor : lan->id, id.len);
	for_each_fact(onward, c->topology, LS_LINK, lan, &id)
		if (fact_is_two_way(onward))
			return snapshot_find(c->net, &id);
	return NOWHERE;
}

static void add_adjacency(const struct copy *c, const struct fact *link, const struct ls_sid *sid)
{
	struct place_adjacency new = { c->net->links.count - 1, far_end(c, link, sid), sid->sid };
	long label = sid->sid.value.family ? 0 : label_of_index(&c->place->srgb, sid->index);

	if (label > 0)
		new.sid.value = addr_from_u32(AF_MPLS, label);
	if (new.to != NOWHERE &&new.sid.value.family)
		*vec_add(&c->net->adjacencies) = new;
}

/* Those with no repair path come first, since a repair heeds no constraint. */
static void add_adjacencies(const struct copy *c, const struct fact *link)
{
	bool srv6 = c->net->plane == PLANE_SRV6;

	for (int rank = 0; rank < 4; rank++)
		vec_foreach(sid, &link->item.sids)
			if (rank == 2 * sid->backup +
					    (srv6 ? flavor_rank(&sid->sid) < 2 : sid->for_ipv6) &&
			    (sid->sid.value.family == AF_INET6) == srv6 &&
			    sid->algorithm <= ALGORITHM_STRICT_SPF &&
			    !ls_sid_is_of_set(&link->item, sid))
				add_adjacency(c, link, sid);
}

static uint32_t te_value_or(const struct te_attributes *te, enum te_value which, uint32_t other)
{
	return te->present & BIT(which) ? MIN(te->values[which], NO_METRIC - 1) : other;
}

static void add_link(const struct copy *c, const struct arc *arc, uint32_t to)
{
	const struct te_attributes *te = &arc->link->item.te;
	uint32_t igp = MIN(arc->cost % OTHER_TOPOLOGY_COST, NO_METRIC - 1);
	struct snapshot *net = c->net;

	*vec_add(&net->links) = (struct place_link){
		c->index,
		to,
		arc_is_kept_out_of_spf(arc) ? NO_METRIC : igp,
		{ igp, te_value_or(te, TE_METRIC, igp),
		  te_value_or(te, TE_MIN_DELAY, te_value_or(te, TE_DELAY, NO_METRIC)) },
		net->numbers.count,
		te->affinity.count,
		te->srlgs.count,
		net->places.items[to].first_in,
	};
	net->places.items[to].first_in = net->links.count - 1;
	vec_foreach(word, &te->affinity)
		*vec_add(&net->numbers) = *word;
	vec_foreach(srlg, &te->srlgs)
		*vec_add(&net->numbers) = *srlg;
}

/* Of ours, and of our links', the least counts. */
static void note_msd(struct snapshot *net, const struct ls_item *item)
{
	vec_foreach(msd, &item->msds)
		if (msd->type == (net->plane == PLANE_SRV6 ? MSD_SRV6_ENCAPS : MSD_LABELS) &&
		    msd->value)
			net->msd = MIN(net->msd ?: UINT8_MAX, msd->value);
}

static void add_links(const struct copy *c)
{
	struct snapshot *net = c->net;
	struct place *place = c->place;

	place->links.first = net->links.count;
	place->adjacencies.first = net->adjacencies.count;
	for_each_fact(link, c->topology, LS_LINK, &place->id, NULL) {
		uint32_t to = snapshot_find(net, &link->item.key.remote);

		if (to == NOWHERE || !fact_is_two_way(link) ||
		    link->item.key.topology != net->topology)
			continue;
		add_link(c, link->arcs.items[0], to);
		if (!place->is_lan)
			add_adjacencies(c, link);
		if (c->vertex->ours)
			note_msd(net, &link->item);
	}
	place->links.count = net->links.count - place->links.first;
	place->adjacencies.count = net->adjacencies.count - place->adjacencies.first;
}

static void fill_place(struct snapshot *net, struct topology *t, uint32_t index)
{
	struct place *place = &net->places.items[index];
	struct copy c = { net, t, vertex_find(t, &place->id), place, index };

	if (!c.vertex)
		return;
	c.twins = readers_at(t, NULL, &(struct position){ place->id, c.vertex->ours });
	join_twins(&c);
	add_node_sids(&c);
	add_links(&c);
	vec_free(&c.twins);
	if (!c.vertex->ours || !c.vertex->description)
		return;
	net->here = place->router;
	note_msd(net, &c.vertex->description->item);
}

bool snapshot_fill(struct snapshot *net, struct topology *t)
{
	size_t limit = net->n_filled + net->links.count + COPIED_PER_STEP;

	if (!net->has_all_places)
		add_places(net, t);
	while (net->has_all_places && net->n_filled < net->places.count &&
	       net->n_filled + net->links.count < limit)
		fill_place(net, t, net->n_filled++);
	return net->has_all_places && net->n_filled == net->places.count;
}

static void add_owners(const struct snapshot *net, struct topology *t, const struct addr *name,
		       const struct addr *address, routers *found)
{
	for_each_name(each, t, NULL, name) {
		const struct ls_key *key = &each->fact->item.key;
		uint32_t place = snapshot_find(net, &key->node);

		if (found->count == MAX_NAMESAKES)
			break;
		if (place != NOWHERE && fact_claims(each->fact, name) &&
		    (key->kind == LS_PREFIX ? prefix_contains(&key->prefix, address) :
					      addr_equal(name, address)) &&
		    (key->kind != LS_LINK || fact_is_two_way(each->fact)))
			*vec_add(found) = net->places.items[place].router;
	}
}

routers snapshot_owners(const struct snapshot *net, struct topology *t, const struct addr *address)
{
	struct addr name = *address;
	routers found = { 0 };

	add_owners(net, t, address, address, &found);
	for (unsigned int len = 127; address->family == AF_INET6 && len && !found.count; len--) {
		struct addr shorter = prefix_make(address, len).addr;

		if (!addr_equal(&shorter, &name))
			add_owners(net, t, &shorter, address, &found);
		name = shorter;
	}
	return found;
}
