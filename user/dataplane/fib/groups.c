/* From shares of traffic to a nexthop group with weights. */
#include "dataplane/fib/private.h"

#define MAX_WEIGHT 256

static uint32_t scaled(double share, double largest, uint32_t top)
{
	return MAX((uint32_t)(share / largest * top + 0.5), 1);
}

/* The weight for the largest share: the least that makes all of them whole, or else the limit. */
static uint32_t choose_top(const struct leaf *leaves, size_t count, double largest)
{
	const double tolerance = 1e-9;
	uint32_t top = 1;

	for (size_t i = 0; top < MAX_WEIGHT && i < count;) {
		double share = leaves[i].share;
		double error = share / largest * top - scaled(share, largest, top);

		i = error > tolerance || error < -tolerance ? 0 : i + 1;
		top += !i;
	}
	return top;
}

/* Holds each member that it puts in. False if the kernel has refused one. */
static bool gather(struct fib *fib, const struct leaf *leaves, size_t count, bool inline_only,
		   struct nl_nexthop *spec)
{
	struct nexthop *member;
	double largest = 0;
	uint32_t top;

	for (const struct leaf *leaf = leaves; leaf < leaves + count; leaf++)
		largest = MAX(largest, leaf->share);
	top = choose_top(leaves, count, largest);
	spec->kind = NL_NH_GROUP;
	spec->count = 0;
	for (const struct leaf *leaf = leaves; leaf < leaves + count; leaf++) {
		if (!(member = nexthop_get(fib, leaf->spec, inline_only)))
			return false;
		spec->members[spec->count++] =
			(struct nl_member){ member->number.id, scaled(leaf->share, largest, top) };
	}
	return true;
}

static void put_members(struct fib *fib, const struct nl_nexthop *spec)
{
	for (size_t i = 0; i < spec->count; i++)
		nexthop_put(fib, nexthop_by_id(fib, spec->members[i].id));
}

struct nexthop *nexthop_group_get(struct fib *fib, const struct leaf *leaves, size_t count,
				  bool inline_only)
{
	struct nexthop *group = NULL;
	struct nl_nexthop spec;

	if (gather(fib, leaves, count, inline_only, &spec))
		group = nexthop_get(fib, &spec, inline_only);
	put_members(fib, &spec);
	return group;
}

struct nexthop *nexthop_counted_get(struct fib *fib, const struct fec *fec,
				    const struct leaf *leaves, size_t count,
				    const struct credit *credits, size_t n_credits)
{
	const struct route *route = fec_any_route(fec);
	struct nexthop *group = NULL;
	struct nl_nexthop spec;

	if (gather(fib, leaves, count, false, &spec))
		group = nexthop_owned_get(fib, &spec, credits_digest(credits, n_credits),
					  route ? nexthop_by_id(fib, route->nexthop) : NULL);
	if (group)
		group_meter_attach(group, &spec, leaves, credits, n_credits);
	put_members(fib, &spec);
	return group;
}

/* The kernel hashes each IPv6 packet for a group, even of one. */
struct nexthop *nexthop_single_get(struct fib *fib, const struct nl_nexthop *spec, bool inline_only)
{
	struct nexthop *single, *group;

	if (inline_only)
		return nexthop_group_get(fib, &(struct leaf){ spec, 1 }, 1, true);
	if (!(single = nexthop_get(fib, spec, false)) ||
	    !(group = nexthop_group_around(fib, single)))
		return single;
	nexthop_hold(group);
	nexthop_put(fib, single);
	return group;
}
