/* From a segment to its SID (RFC 9256 section 4), and from a SID to where it leads. */
#include "topology/private.h"

#define MAX_SIDS 16

struct search {
	struct topology *topology;
	struct observer *observer;
	const struct sid_key *key;
	uint8_t algorithm;
	vertex_list readers; /* none if the position is unknown */
	bool is_here, is_shared;
	struct finding *found;
};

struct cursor {
	const struct name *name;
	const struct fact *fact;
	int count;
};

/* Gives `each.fact`. Stops at the limit, and hears of each node that it gives a fact of. */
#define for_each_namesake(s, value)                                                                \
	for (struct cursor each = { names_first((s)->topology, (s)->observer, value) };            \
	     each.name && each.count++ < MAX_NAMESAKES &&                                          \
	     watch(s, (each.fact = each.name->fact)->vertex);                                      \
	     each.name = names_next(each.name))

static struct vertex *watch(const struct search *s, struct vertex *v)
{
	if (s->observer)
		observe(s->observer, &v->changed);
	return v;
}

static void note(const struct search *s, enum lookup_status status)
{
	s->found->answer.status = MAX(s->found->answer.status, status);
}

static void add_sid(const struct search *s, struct sid sid)
{
	struct sid_answer *answer = &s->found->answer;

	note(s, TOPOLOGY_FOUND);
	vec_foreach(known, &answer->sids)
		if (addr_equal(&known->value, &sid.value))
			return;
	if (answer->sids.count < MAX_SIDS)
		*vec_add(&answer->sids) = sid;
}

static void add_label(const struct search *s, long label)
{
	if (label < 0)
		note(s, TOPOLOGY_OUTSIDE_SRGB);
	else
		add_sid(s, (struct sid){ .value = addr_from_u32(AF_MPLS, label) });
}

static void end_at(const struct search *s, const struct vertex *v)
{
	s->found->answer.end = v->ours ? HERE : (struct position){ v->id };
}

static void add_twins(const struct search *s, const struct arc *into_junction, vertex_list *all)
{
	const struct arc *twin;

	LIST_FOREACH(twin, &watch(s, into_junction->to)->out, of_from) {
		if (all->count >= MAX_NAMESAKES)
			break;
		if (twin->to != into_junction->from)
			*vec_add(all) = watch(s, twin->to);
	}
}

vertex_list readers_at(struct topology *t, struct observer *observer, const struct position *at)
{
	const struct search s = { t, observer };
	struct vertex *v = at->node.len ? vertex_find(t, &at->node) : NULL;
	vertex_list all = { 0 };

	for (size_t i = 0; at->is_here && i < t->ours.count; i++)
		*vec_add(&all) = watch(&s, t->ours.items[i]);
	if (!v)
		return all;
	*vec_add(&all) = watch(&s, v);
	for_each_fact(node, t, LS_NODE, &v->id, NULL)
		vec_foreach(junction, &node->arcs)
			if ((*junction)->from == v)
				add_twins(&s, *junction, &all);
	return all;
}

static bool share_instance(const struct vertex *a, const struct vertex *b)
{
	return !memcmp(&a->id, &b->id, offsetof(struct igp_node, area)) &&
	       igp_is_isis(a->id.protocol) == igp_is_isis(b->id.protocol);
}

/* The reader's own node in the IGP instance of `v`; one with an SRGB if it has such. */
static const struct vertex *reader_beside(const struct search *s, const struct vertex *v)
{
	const struct vertex *found = NULL;

	vec_foreach(reader, &s->readers)
		if (share_instance(*reader, v) && (!found || !router_of(found)->srgb.count))
			found = *reader;
	return found;
}

/* Where nobody knows who reads it, an SRGB that we share with its owner is taken to be everyone's.
 */
static const label_block *common_srgb(const struct search *s, const struct vertex *owner)
{
	vec_foreach(own, &s->topology->ours)
		if (label_blocks_equal(&router_of(watch(s, *own))->srgb, &router_of(owner)->srgb))
			return &router_of(owner)->srgb;
	return NULL;
}

/* RFC 8660 section 2.4: an index is a label in the SRGB of the node that reads it. */
static void add_index(const struct search *s, const struct vertex *owner, uint32_t index)
{
	const struct vertex *reader = reader_beside(s, owner);
	const label_block *srgb = reader	   ? &router_of(reader)->srgb :
				  s->readers.count ? NULL :
						     common_srgb(s, owner);

	if (!srgb)
		note(s, s->readers.count ? TOPOLOGY_OTHER_INSTANCE : TOPOLOGY_UNKNOWN_READER);
	else if (s->is_here && !srgb->count && index <= MPLS_LAST_LABEL)
		add_label(s, LABEL_FOR_INDEX(index));
	else
		add_label(s, label_of_index(srgb, index));
}

static void add_ls_sid(const struct search *s, const struct vertex *owner, const struct ls_sid *sid)
{
	if (sid->sid.value.family)
		add_sid(s, sid->sid);
	else
		add_index(s, owner, sid->index);
}

/* Negative if `a` is the better origin: one that the reader knows, the prefix's own, the nearest.
 */
static int origin_cmp(const struct search *s, const struct fact *a, const struct fact *b)
{
	return ORDER(!reader_beside(s, a->vertex), !reader_beside(s, b->vertex)) ?:
		       ORDER(a->item.leaked, b->item.leaked)			 ?:
		       ORDER(a->vertex->distance + a->item.metric,
			     b->vertex->distance + b->item.metric);
}

/* Whether a label that only `v` knows can come next. */
static bool is_reader(const struct search *s, const struct vertex *v)
{
	return !s->is_shared && (!s->readers.count || vertex_is_among(&s->readers, v));
}

static void add_origin(const struct search *s, const struct fact *prefix, const struct ls_sid *sid)
{
	struct finding *found = s->found;
	int order = found->prefix ? origin_cmp(s, prefix, found->prefix) : -1;

	if (order < 0) {
		vec_free(&found->origins);
		found->prefix = prefix;
		found->sid = sid;
	}
	if (order <= 0 && !vertex_is_among(&found->origins, prefix->vertex))
		*vec_add(&found->origins) = prefix->vertex;
	if (!prefix->item.leaked && !vertex_is_among(&found->owners, prefix->vertex))
		*vec_add(&found->owners) = prefix->vertex;
}

/*
 * The next label has a reader if all who may get the packet agree on the SRGB. From here those are
 * the nearest owners of the prefix, and from elsewhere any of them.
 */
static void end_at_origins(const struct search *s)
{
	struct finding *found = s->found;
	const struct vertex *first = found->prefix->vertex;
	vertex_list same = readers_at(s->topology, s->observer, &(struct position){ first->id });
	const vertex_list *all = s->is_here ? &found->origins : &found->owners;
	bool agree = !found->prefix->item.leaked, is_shared = false;

	vec_foreach(v, all) {
		if (vertex_is_among(&same, *v) || !share_instance(*v, first))
			continue;
		agree &= label_blocks_equal(&router_of(*v)->srgb, &router_of(first)->srgb);
		is_shared = true;
	}
	vec_free(&same);
	if (!agree)
		return;
	end_at(s, first);
	found->answer.end.is_shared = is_shared;
}

static bool is_reached(const struct search *s, const struct fact *fact)
{
	note(s, vertex_is_reached(fact->vertex) ? TOPOLOGY_NO_SID : TOPOLOGY_UNREACHED);
	return vertex_is_reached(fact->vertex);
}

/* Types C and D. */
static void find_prefix_sid(const struct search *s)
{
	for_each_namesake(s, &s->key->local) {
		const struct ls_item *item = &each.fact->item;

		if (!is_reached(s, each.fact) || item->key.kind != LS_PREFIX)
			continue;
		vec_foreach(sid, &item->sids) {
			if (sid->algorithm != s->algorithm || sid->sid.value.family == AF_INET6)
				continue;
			/* RFC 8667 section 2.1.1.1: a label in place of an index is local. */
			if (sid->sid.value.family && !is_reader(s, each.fact->vertex))
				note(s, TOPOLOGY_ELSEWHERE);
			else
				add_origin(s, each.fact, sid);
			break;
		}
	}
	if (!s->found->prefix)
		return;
	add_ls_sid(s, s->found->prefix->vertex, s->found->sid);
	end_at_origins(s);
}

/* Type I. */
static void find_end_sid(const struct search *s)
{
	for_each_namesake(s, &s->key->local) {
		struct vertex *v = each.fact->vertex;

		if (!fact_claims(each.fact, &s->key->local) || !is_reached(s, each.fact))
			continue;
		for_each_fact(end, s->topology, LS_SRV6_SID, &v->id, NULL) {
			const struct ls_sid *sid = end->item.sids.items;

			if (!sid || sid->algorithm != s->algorithm ||
			    !behavior_is_end(sid->sid.structure.behavior))
				continue;
			if (!s->found->answer.sids.count)
				end_at(s, v);
			add_sid(s, sid->sid);
		}
	}
}

static bool has_address(const struct search *s, const struct vertex *v, const struct addr *address)
{
	for_each_namesake(s, address)
		if (each.fact->vertex == v && fact_claims(each.fact, address))
			return true;
	return false;
}

static bool names_addresses(const struct sid_key *key)
{
	return key->type == 'F' || key->type == 'H' || key->type == 'K';
}

static bool leads_to_remote(const struct search *s, const struct arc *arc)
{
	const struct addr *remote = &s->key->remote;
	struct addr far = arc_far_address(arc, remote->family == AF_INET6);

	if (remote->family && far.family && names_addresses(s->key))
		return addr_equal(&far, remote);
	return !remote->family || has_address(s, arc->to, remote);
}

/* The way on from a LAN to the router that has the remote address. */
static const struct arc *across_lan(const struct search *s, const struct vertex *lan)
{
	const struct arc *found = NULL;

	for_each_namesake(s, &s->key->remote) {
		if (!fact_claims(each.fact, &s->key->remote))
			continue;
		for_each_fact(link, s->topology, LS_LINK, &lan->id, &each.fact->vertex->id)
			if (link->arcs.count && (!found || !arc_is_usable(found)))
				found = link->arcs.items[0];
	}
	return found;
}

/* OSPF has a plain adjacency SID for the designated router. */
static bool sid_leads_to(const struct ls_sid *sid, const struct arc *first, const struct vertex *to)
{
	if (sid->neighbor_len)
		return sid->neighbor_len == to->id.len &&
		       !memcmp(sid->neighbor, to->id.id, to->id.len);
	return first->to == to ||
	       (igp_is_ospf(to->id.protocol) && !memcmp(first->to->id.id, to->id.id, 4));
}

/* The link's own come before a set's, then those of the segment's family, then those with no repair
 * path. */
static void add_adjacency_sids(const struct search *s, const struct arc *first,
			       const struct vertex *to)
{
	bool srv6 = s->key->type >= 'J', ipv6 = s->key->local.family == AF_INET6;

	for (int rank = 0; rank < 8; rank++) {
		vec_foreach(sid, &first->link->item.sids) {
			if (4 * ls_sid_is_of_set(&first->link->item, sid) +
					    2 * (sid->for_ipv6 != ipv6) + sid->backup !=
				    rank ||
			    (sid->sid.value.family == AF_INET6) != srv6 ||
			    sid->algorithm != s->algorithm || !sid_leads_to(sid, first, to))
				continue;
			if (srv6 || is_reader(s, first->from))
				add_ls_sid(s, first->from, sid);
			else
				note(s, TOPOLOGY_ELSEWHERE);
		}
	}
}

static void try_adjacency(const struct search *s, const struct arc *first)
{
	const struct arc *last =
		vertex_is_router(watch(s, first->to)) ? first : across_lan(s, first->to);
	size_t before = s->found->answer.sids.count;

	if (!last || (last == first && !leads_to_remote(s, first)))
		return;
	watch(s, last->to);
	if (!arc_is_usable(first) || !arc_is_usable(last)) {
		note(s, TOPOLOGY_ONE_WAY);
		return;
	}
	if (!is_reached(s, first->link))
		return;
	add_adjacency_sids(s, first, last->to);
	if (before || !s->found->answer.sids.count)
		return;
	s->found->arcs[0] = first;
	s->found->arcs[1] = last;
	end_at(s, last->to);
}

/* Types E to H, J and K. */
static void find_adjacency_sid(const struct search *s)
{
	const struct arc *arc;

	note(s, names_addresses(s->key) ? TOPOLOGY_NO_LINK : TOPOLOGY_NO_NODE);
	for_each_namesake(s, &s->key->local) {
		if (!fact_claims(each.fact, &s->key->local))
			continue;
		note(s, TOPOLOGY_NO_LINK);
		LIST_FOREACH(arc, &each.fact->vertex->out, of_from)
			if (arc->link && (names_addresses(s->key) ?
						  arc->link == each.fact :
						  arc->link->item.key.local_id == s->key->local_id))
				try_adjacency(s, arc);
	}
}

static const struct arc *way_of_sid(const struct search *s, const struct arc *first,
				    const struct ls_sid *sid)
{
	const struct arc *arc;

	if (vertex_is_router(watch(s, first->to)))
		return first;
	LIST_FOREACH(arc, &first->to->out, of_from)
		if (sid_leads_to(sid, first, arc->to) && watch(s, arc->to) && arc_is_usable(arc))
			return arc;
	return NULL;
}

static void try_link(const struct search *s, const struct arc *first)
{
	const struct arc *last;

	vec_foreach(sid, &first->link->item.sids) {
		if (s->found->arcs[0] || !addr_equal(&sid->sid.value, &s->key->local))
			continue;
		note(s, TOPOLOGY_ONE_WAY);
		if (!(last = way_of_sid(s, first, sid)) || !arc_is_usable(first))
			continue;
		s->found->arcs[0] = first;
		s->found->arcs[1] = last;
		add_sid(s, sid->sid);
		end_at(s, watch(s, last->to));
	}
}

/* Type B. */
static void find_srv6_sid(const struct search *s)
{
	for_each_namesake(s, &s->key->local) {
		const struct fact *fact = each.fact;

		if (s->found->answer.sids.count || !fact->item.sids.count || !is_reached(s, fact))
			continue;
		if (fact->item.key.kind == LS_LINK && fact->arcs.count) {
			try_link(s, fact->arcs.items[0]);
		} else if (fact->item.key.kind == LS_SRV6_SID) {
			add_sid(s, fact->item.sids.items->sid);
			end_at(s, fact->vertex);
		}
	}
}

static void find_prefix_of(const struct search *s, const struct vertex *reader, uint32_t label)
{
	long index = index_of_label(&router_of(reader)->srgb, label);
	struct addr name = addr_from_u32(AF_MPLS, index < 0 ? label : LABEL_FOR_INDEX(index));

	for_each_namesake(s, &name) {
		if (!share_instance(reader, each.fact->vertex) || !is_reached(s, each.fact))
			continue;
		vec_foreach(sid, &each.fact->item.sids) {
			struct addr its_name = ls_sid_name(sid);

			if (!addr_equal(&its_name, &name))
				continue;
			if (!sid->sid.value.family || is_reader(s, each.fact->vertex))
				add_origin(s, each.fact, sid);
			break;
		}
	}
}

/* Type A. With no reader, a label of our SRGB counts as known, but where it leads does not. */
static void find_label(const struct search *s)
{
	const vertex_list *readers = s->readers.count ? &s->readers : &s->topology->ours;
	const struct arc *arc;

	vec_foreach(reader, readers)
		find_prefix_of(s, watch(s, *reader), addr_to_u32(&s->key->local));
	if (s->found->prefix) {
		add_sid(s, (struct sid){ .value = s->key->local });
		if (s->readers.count || common_srgb(s, s->found->prefix->vertex))
			end_at_origins(s);
		return;
	}
	vec_foreach(reader, &s->readers)
		LIST_FOREACH(arc, &(*reader)->out, of_from)
			if (arc->link && !s->is_shared)
				try_link(s, arc);
}

static void find(const struct search *s)
{
	char type = s->key->type;

	if (!type)
		(s->key->local.family == AF_MPLS ? find_label : find_srv6_sid)(s);
	else if (type == 'C' || type == 'D')
		find_prefix_sid(s);
	else
		(type == 'I' ? find_end_sid : find_adjacency_sid)(s);
}

/* An SRv6 SID means the same everywhere. */
struct question question_of(const struct segment *segment, const struct position *at)
{
	struct question question = { sid_key_of(segment) };

	question.any_algorithm = segment_takes_algorithm(segment) && !segment->has_algorithm;
	if (!segment_takes_algorithm(segment))
		question.key.algorithm = ALGORITHM_SPF;
	if (!segment_is_srv6(segment))
		question.at = *at;
	return question;
}

static bool are_we_there(const struct search *s)
{
	bool described = false;

	if (s->observer)
		observe(s->observer, &s->topology->ours_changed);
	vec_foreach(own, &s->topology->ours)
		described |= (*own)->description != NULL;
	for (size_t i = 0; !described && i < s->topology->ours.count; i++)
		watch(s, s->topology->ours.items[i]);
	return described;
}

/* RFC 9256 section 4: with no algorithm given, Strict SPF is used if there is one. */
void search(struct topology *t, struct observer *observer, const struct question *question,
	    struct finding *found)
{
	struct search s = { t,
			    observer,
			    &question->key,
			    .is_here = question->at.is_here,
			    question->at.is_shared,
			    found };

	*found = (struct finding){ 0 };
	if (!are_we_there(&s))
		return;
	note(&s, TOPOLOGY_NO_NODE);
	s.readers = readers_at(t, observer, &question->at);
	s.algorithm = question->any_algorithm ? ALGORITHM_STRICT_SPF : question->key.algorithm;
	find(&s);
	if (question->any_algorithm && found->answer.status <= TOPOLOGY_NO_SID) {
		s.algorithm = ALGORITHM_SPF;
		find(&s);
	}
	vec_free(&s.readers);
}

void finding_clear(struct finding *found)
{
	vec_free(&found->answer.sids);
	vec_free(&found->origins);
	vec_free(&found->owners);
}

const char *lookup_status_text(enum lookup_status status)
{
	static const char *const texts[] = {
		[TOPOLOGY_ABSENT] = "does not resolve: this router is not in the topology",
		[TOPOLOGY_NO_NODE] = "is not in the topology",
		[TOPOLOGY_NO_LINK] = "names a link that is not in the topology",
		[TOPOLOGY_UNREACHED] = "is at a node that cannot be reached over two-way links",
		[TOPOLOGY_ONE_WAY] = "names a link that only one of its ends has",
		[TOPOLOGY_NO_SID] = "has no such SID in the topology",
		[TOPOLOGY_UNKNOWN_READER] =
			"has an index, but SRGBs differ and the node that would read it is not known",
		[TOPOLOGY_OTHER_INSTANCE] =
			"is in another IGP instance than the node that would read it",
		[TOPOLOGY_OUTSIDE_SRGB] =
			"has an index outside the SRGB of the node that would read it",
		[TOPOLOGY_ELSEWHERE] =
			"has a label of its own node, which is not where the packet would be",
		[TOPOLOGY_FOUND] = "is in the topology",
	};

	return texts[status];
}
