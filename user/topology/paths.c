/*
 * Shortest paths from this router, kept current as in Ramalingam and Reps: a node whose distance
 * may be wrong gets a ticket, and the nearest is looked at first. One that has become nearer
 * tells those behind it. One that has lost its way is first made unreachable, so that nothing
 * behind it can offer it another. The work is that of the nodes whose way changes.
 */
#include "topology/private.h"

#define TICKETS_PER_STEP 512
#define ISIS_MAX_METRIC 0xffffff

struct offer {
	uint64_t distance;
	first_hops hops;
	bool our_lan;
};

int ticket_cmp(const void *left, const void *right)
{
	const struct ticket_key *a = left, *b = right;

	return ORDER(a->rank, b->rank) ?: ORDER((uintptr_t)a->vertex, (uintptr_t)b->vertex);
}

/* A LAN or junction comes before the routers that are as far as it is. */
static uint64_t rank_of(const struct vertex *v, uint64_t distance)
{
	return 2 * distance + vertex_is_router(v);
}

static void schedule(struct vertex *v, uint64_t rank)
{
	struct tree *tickets = &v->topology->tickets;

	if (v->queued && v->ticket.key.rank <= rank)
		return;
	if (v->queued)
		tree_remove(tickets, &v->ticket);
	v->refs += !v->queued;
	v->queued = true;
	v->ticket.key = (struct ticket_key){ rank, v };
	tree_insert(tickets, &v->ticket);
}

void paths_touch(struct vertex *v)
{
	schedule(v, 0);
}

static bool counts(const struct vertex *v)
{
	return v->description || !vertex_is_router(v);
}

bool arc_is_usable(const struct arc *arc)
{
	return arc->n_reverse && counts(arc->from) && counts(arc->to);
}

static uint64_t distance_by(const struct arc *arc, uint64_t from)
{
	return from > UINT64_MAX / 4 ? UNREACHED : from + arc->cost;
}

/* RFC 5305 section 3. */
bool arc_is_kept_out_of_spf(const struct arc *arc)
{
	return arc->cost % OTHER_TOPOLOGY_COST == ISIS_MAX_METRIC && arc->link &&
	       arc->link->item.has_metric && igp_is_isis(arc->from->id.protocol);
}

static uint64_t offer_of(const struct arc *arc)
{
	if (!arc_is_usable(arc) || arc_is_kept_out_of_spf(arc) ||
	    (router_of(arc->from)->overloaded && !arc->from->ours))
		return UNREACHED;
	return distance_by(arc, arc->from->distance);
}

/* If the link does not say, the way back does: of parallel links, the one on the same subnet. */
struct addr arc_far_address(const struct arc *arc, bool ipv6)
{
	const struct ls_key *key = &arc->link->item.key;
	const struct addr *near = &key->local[ipv6];
	struct addr far = { 0 };
	size_t count = 0;

	if (vertex_is_router(arc->from) && key->neighbor[ipv6].family)
		return key->neighbor[ipv6];
	for_each_fact(back, arc->to->topology, LS_LINK, &key->remote, &key->node) {
		const struct addr *offered = &back->item.key.local[ipv6];

		if (count++ == MAX_PARALLEL_LINKS)
			break;
		if (offered->family && links_are_opposite(key, &back->item.key) &&
		    (!far.family || addr_common_bits(offered, near) > addr_common_bits(&far, near)))
			far = *offered;
	}
	return far.family ? far : key->neighbor[ipv6];
}

struct addr arc_gateway(const struct arc *arc)
{
	const struct ls_key *key = &arc->link->item.key;
	bool ipv6 = !key->neighbor[0].family && !key->local[0].family && key->neighbor[1].family;
	struct addr gateway = arc_far_address(arc, ipv6);

	return gateway.family ? gateway : arc_far_address(arc, !ipv6);
}

/* Sorted, and each once. */
static void add_hop(first_hops *hops, const struct first_hop *hop)
{
	size_t at = 0;
	int order = 1;

	while (at < hops->count && (order = memcmp(&hops->items[at], hop, sizeof(*hop))) < 0)
		at++;
	if (!order || at == SRPM_MAX_HOPS)
		return;
	if (hops->count < SRPM_MAX_HOPS)
		vec_add(hops);
	memmove(&hops->items[at + 1], &hops->items[at], (hops->count - at - 1) * sizeof(*hop));
	hops->items[at] = *hop;
}

static void take_hops(struct offer *offer, const struct arc *arc)
{
	vec_foreach(hop, &arc->from->hops)
		add_hop(&offer->hops, hop);
	if (!arc->link || !(arc->from->ours || arc->from->our_lan))
		return;
	if (vertex_is_router(arc->to))
		add_hop(&offer->hops, &(struct first_hop){ arc->to->id, arc_gateway(arc) });
	else
		offer->our_lan |= arc->from->ours;
}

static uint64_t best_offer(const struct vertex *v)
{
	uint64_t best = UNREACHED;
	const struct arc *arc;

	if (v->ours && v->description)
		return 0;
	LIST_FOREACH(arc, &v->in, of_to)
		best = MIN(best, offer_of(arc));
	return best;
}

static bool is_as_before(const struct vertex *v, const struct offer *offer)
{
	return v->distance == offer->distance && v->our_lan == offer->our_lan &&
	       vec_equal(&v->hops, &offer->hops);
}

static void settle(struct vertex *v, struct offer *offer)
{
	uint64_t before = v->distance;
	const struct arc *arc;

	if (vertex_is_router(v))
		v->topology->n_reached += (offer->distance != UNREACHED) - (before != UNREACHED);
	vec_free(&v->hops);
	v->distance = offer->distance;
	v->hops = offer->hops;
	v->our_lan = offer->our_lan;
	subject_changed(&v->changed);
	LIST_FOREACH(arc, &v->out, of_from) {
		uint64_t now = offer_of(arc), theirs = arc->to->distance;

		if (now != UNREACHED && now <= theirs)
			schedule(arc->to, rank_of(arc->to, now));
		else if (theirs != UNREACHED && distance_by(arc, before) <= theirs)
			schedule(arc->to, rank_of(arc->to, theirs));
	}
}

static void reconsider(struct vertex *v, uint64_t rank)
{
	struct offer offer = { best_offer(v) };
	const struct arc *arc;

	if (offer.distance > v->distance)
		settle(v, &(struct offer){ UNREACHED });
	if (offer.distance == UNREACHED)
		return;
	if (rank_of(v, offer.distance) > rank) {
		schedule(v, rank_of(v, offer.distance));
		return;
	}
	LIST_FOREACH(arc, &v->in, of_to)
		if (offer.distance && offer_of(arc) == offer.distance)
			take_hops(&offer, arc);
	if (is_as_before(v, &offer))
		vec_free(&offer.hops);
	else
		settle(v, &offer);
}

bool paths_step(struct topology *t)
{
	struct ticket *first;

	for (int i = 0; i < TICKETS_PER_STEP && (first = tree_first(&t->tickets)); i++) {
		struct vertex *v = first->key.vertex;

		tree_remove(&t->tickets, first);
		v->queued = false;
		reconsider(v, first->key.rank);
		vertex_put(v);
	}
	return t->tickets.count;
}

int64_t vertex_metric(const struct vertex *v)
{
	return v->distance < OTHER_TOPOLOGY_COST ? (int64_t)v->distance : -1;
}
