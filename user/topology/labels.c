/* The next hops of a first label, for a router whose kernel has no labels from the IGP. */
#include "topology/private.h"

struct builder {
	struct topology *topology;
	struct observer *observer;
	label_hops *hops;
};

/* The gateway must be on one of our links. A negative label is none. */
static void add_hop(const struct builder *b, const struct addr *gateway, long label)
{
	const struct nht *nht =
		gateway->family ? underlay_track_addr(b->topology->underlay, b->observer, gateway) :
				  NULL;
	const struct nl_hop *direct = nht && nht->hops ? nht->hops->hops : NULL;
	struct nl_hop hop = { 0, 1, *gateway, .n_labels = label >= 0, .labels = { MAX(label, 0) } };

	if (!direct || !addr_equal(&direct->gateway, gateway) || direct->opaque ||
	    b->hops->count == SRPM_MAX_HOPS)
		return;
	hop.ifindex = direct->ifindex;
	hop.onlink = direct->onlink;
	vec_foreach(known, b->hops)
		if (addr_equal(&known->gateway, gateway))
			return;
	*vec_add(b->hops) = hop;
}

static bool is_origin(const struct builder *b, const struct finding *found,
		      const struct vertex *neighbor)
{
	vertex_list same = readers_at(b->topology, b->observer, &(struct position){ neighbor->id });
	bool is = false;

	vec_foreach(v, &same)
		vec_foreach(origin, &found->origins)
			is |= *v == *origin;
	vec_free(&same);
	return is && !found->prefix->item.leaked;
}

/* RFC 8660 section 2.10.1. */
static void add_neighbor(const struct builder *b, const struct finding *found,
			 const struct first_hop *hop)
{
	const struct vertex *neighbor = vertex_find(b->topology, &hop->neighbor);
	const struct ls_sid *sid = found->sid;
	bool is_last = neighbor && is_origin(b, found, neighbor);
	long label;

	if (!neighbor)
		return;
	label = sid->sid.value.family ? addr_to_u32(&sid->sid.value) :
					label_of_index(&router_of(neighbor)->srgb, sid->index);
	if (is_last && sid->explicit_null)
		add_hop(b, &hop->gateway,
			found->prefix->item.key.prefix.addr.family == AF_INET ? MPLS_IPV4_NULL :
										MPLS_IPV6_NULL);
	else if (is_last && !sid->no_php)
		add_hop(b, &hop->gateway, -1);
	else if (label >= 0)
		add_hop(b, &hop->gateway, label);
}

void hops_of_label(struct topology *t, struct observer *observer, const struct finding *found,
		   label_hops *hops)
{
	const struct builder b = { t, observer, hops };

	if (found->arcs[1] && found->arcs[0]->from->ours) {
		struct addr gateway = arc_far_address(found->arcs[1], true);

		if (!gateway.family || found->answer.sids.items->value.family != AF_INET6)
			gateway = arc_gateway(found->arcs[1]);
		add_hop(&b, &gateway, -1);
	}
	if (!found->prefix || found->sid->algorithm > ALGORITHM_STRICT_SPF)
		return;
	vec_foreach(origin, &found->origins)
		vec_foreach(hop, &(*origin)->hops)
			add_neighbor(&b, found, hop);
}
