/* Other programs' nexthop objects. A route holds its object, so replacing that reroutes it. */
#include "underlay/private.h"

struct foreign_nexthop *foreign_nexthop_get(struct underlay *u, uint32_t id)
{
	struct foreign_nexthop *nexthop = tree_find(&u->nexthops, &id);

	if (!nexthop) {
		nexthop = xzalloc(sizeof(*nexthop));
		nexthop->id = id;
		nexthop->listed = true;
		tree_insert(&u->nexthops, nexthop);
	}
	nexthop->refs++;
	return nexthop;
}

void foreign_nexthop_put(struct underlay *u, struct foreign_nexthop *nexthop)
{
	if (!nexthop || --nexthop->refs || nexthop->spec)
		return;
	if (nexthop->listed)
		tree_remove(&u->nexthops, nexthop);
	free(nexthop);
}

/* Its routes died with it, in silence if they were IPv4, and must not revive with its id. */
static void nexthop_delete(struct underlay *u, struct foreign_nexthop *nexthop)
{
	u->wants_dump |= nexthop->refs > 0;
	tree_remove(&u->nexthops, nexthop);
	free(nexthop->spec);
	nexthop->spec = NULL;
	nexthop->listed = false;
	if (!nexthop->refs)
		free(nexthop);
}

/* The kernel reports a route to such a nexthop as a blackhole, whatever its own type. */
static bool is_blackhole(const struct underlay *u, const struct nl_nexthop *spec)
{
	const struct foreign_nexthop *member;

	if (spec->kind == NL_NH_GROUP && spec->count == 1 &&
	    (member = tree_find(&u->nexthops, &spec->members->id)) && member->spec)
		spec = member->spec;
	return spec->kind == NL_NH_BLACKHOLE;
}

void nexthops_event(struct underlay *u, const struct nl_event *event)
{
	struct foreign_nexthop *nexthop = foreign_nexthop_get(u, event->nexthop_id);
	const struct nl_nexthop *spec = &event->nexthop;
	size_t size = spec->kind == NL_NH_HOP ?
			      offsetof(struct nl_nexthop, hop) + sizeof(spec->hop) :
			      nl_nexthop_size(spec);
	bool known = --nexthop->refs || nexthop->spec;

	nexthop->generation = u->generation;
	if (event->deleted) {
		nexthop_delete(u, nexthop);
	} else if (nexthop->spec && nl_nexthop_size(nexthop->spec) == nl_nexthop_size(spec) &&
		   !memcmp(nexthop->spec, spec, size)) {
		return;
	} else {
		u->wants_dump |=
			nexthop->spec && is_blackhole(u, nexthop->spec) != is_blackhole(u, spec);
		free(nexthop->spec);
		nexthop->spec = xmemdup(spec, size);
	}
	if (known)
		nhts_mark_indirect(u);
}

void nexthops_link_down(struct underlay *u, uint32_t ifindex)
{
	struct foreign_nexthop *nexthop, *next;

	tree_foreach_safe(nexthop, &u->nexthops, next) {
		const struct nl_nexthop *spec = nexthop->spec;

		/* Both forms of a single nexthop begin with the interface. */
		if (spec && spec->kind < NL_NH_BLACKHOLE && spec->ifindex == ifindex) {
			nexthop_delete(u, nexthop);
			u->wants_dump = true;
		}
	}
}

void nexthops_sweep(struct underlay *u)
{
	struct foreign_nexthop *nexthop, *next;
	size_t before = u->nexthops.count;

	tree_foreach_safe(nexthop, &u->nexthops, next)
		if (nexthop->generation != u->generation)
			nexthop_delete(u, nexthop);
	if (u->nexthops.count != before)
		nhts_mark_indirect(u);
}
