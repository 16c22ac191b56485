/* A solution's legs: making them, and turning them into segments. */
#include "cspf/private.h"

/* RFC 8660 section 2.4: an index is a label in the SRGB of the node that reads it. */
struct leg leg_to_node(const struct snapshot *net, uint32_t from, uint32_t to,
		       const struct node_sid *sid)
{
	const struct place *reader = place_at(net, from);
	struct leg leg = { reader->id, place_at(net, to)->id, sid->sid, sid->prefix,
			   sid->algorithm };

	if (net->plane == PLANE_MPLS && reader->srgb_size)
		leg.sid.value = addr_from_u32(AF_MPLS, label_of_index(&reader->srgb, sid->index));
	return leg;
}

struct leg leg_of_adjacency(const struct snapshot *net, const struct place_adjacency *adjacency)
{
	return (struct leg){ place_at(net, net->links.items[adjacency->link].from)->id,
			     place_at(net, adjacency->to)->id, adjacency->sid,
			     .is_adjacency = true };
}

/* An End.X SID is routed to its node, so that node's own SID need not come before it. */
static bool is_implied(const struct solution *solution, const struct leg *leg)
{
	return leg->sid.value.family == AF_INET6 && !leg->is_adjacency &&
	       leg + 1 < solution->legs.items + solution->legs.count && leg[1].is_adjacency;
}

size_t solution_length(const struct solution *solution)
{
	size_t count = 0;

	vec_foreach(leg, &solution->legs)
		count += !is_implied(solution, leg);
	return count;
}

/* Where this router has no SRGB, the first node has no label here, and is given by name. */
static struct segment segment_of(const struct leg *leg)
{
	if (leg->sid.value.family)
		return (struct segment){ leg->sid.value.family == AF_INET6 ? 'B' : 'A',
					 .sid = leg->sid };
	return (struct segment){ leg->prefix.family == AF_INET ? 'C' : 'D', .has_algorithm = true,
				 leg->algorithm, .descriptor.local = leg->prefix };
}

size_t solution_segments(const struct solution *solution,
			 struct segment segments[SRPM_MAX_SEGMENTS])
{
	size_t count = 0;

	vec_foreach(leg, &solution->legs)
		if (!is_implied(solution, leg))
			segments[count++] = segment_of(leg);
	return count;
}

bool solutions_have_same_legs(const struct solution *a, const struct solution *b)
{
	return vec_equal(&a->legs, &b->legs);
}
