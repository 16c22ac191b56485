/* Other programs' nexthop objects. A route holds its object, so replacing that reroutes it. */
#include "underlay/private.h"

#define GONE_WITH_A_NEXTHOP (BIT(ROUTES_IPV4) | UNANNOUNCED_IPV6)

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

static void nexthop_free(struct foreign_nexthop *nexthop)
{
	subject_vanish(&nexthop->changed);
	free(nexthop);
}

void foreign_nexthop_put(struct underlay *u, struct foreign_nexthop *nexthop)
{
	if (!nexthop || --nexthop->refs || nexthop->spec)
		return;
	if (nexthop->listed)
		tree_remove(&u->nexthops, nexthop);
	nexthop_free(nexthop);
}

static void set_spec(struct underlay *u, struct foreign_nexthop *nexthop, struct nl_nexthop *spec)
{
	if (nexthop->by_link.ifindex)
		tree_remove(&u->nexthops_by_link, &nexthop->by_link);
	free(nexthop->spec);
	nexthop->spec = spec;
	/* Both forms of a single nexthop begin with the interface. */
	nexthop->by_link.ifindex = spec && spec->kind < NL_NH_BLACKHOLE ? spec->ifindex : 0;
	nexthop->by_link.id = nexthop->id;
	if (nexthop->by_link.ifindex)
		tree_insert(&u->nexthops_by_link, &nexthop->by_link);
	subject_changed(&nexthop->changed);
}

/* Its routes died with it, in silence if they were IPv4, and must not revive with its id. */
static void nexthop_delete(struct underlay *u, struct foreign_nexthop *nexthop)
{
	u->wants_dump |= nexthop->refs ? GONE_WITH_A_NEXTHOP : 0;
	tree_remove(&u->nexthops, nexthop);
	set_spec(u, nexthop, NULL);
	nexthop->listed = false;
	if (!nexthop->refs)
		nexthop_free(nexthop);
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

	nexthop->refs--;
	nexthop->generation = u->generation;
	if (event->deleted) {
		nexthop_delete(u, nexthop);
		return;
	}
	if (!nexthop->spec)
		subject_changed(&u->nexthop_added);
	else if (nl_nexthop_size(nexthop->spec) == nl_nexthop_size(spec) &&
		 !memcmp(nexthop->spec, spec, size))
		return;
	else if (is_blackhole(u, nexthop->spec) != is_blackhole(u, spec))
		u->wants_dump |= BIT(ROUTES_IPV4) | BIT(ROUTES_IPV6);
	set_spec(u, nexthop, xmemdup(spec, size));
}

bool nexthops_link_down(struct underlay *u, uint32_t ifindex)
{
	const uint32_t first[] = { ifindex, 0 };
	struct nexthop_link *found;
	bool any = false;

	while ((found = tree_from(&u->nexthops_by_link, first)) && found->ifindex == ifindex) {
		nexthop_delete(u, container_of(found, struct foreign_nexthop, by_link));
		any = true;
	}
	u->wants_dump |= any ? GONE_WITH_A_NEXTHOP : 0;
	return any;
}

void nexthops_sweep(struct underlay *u)
{
	struct foreign_nexthop *nexthop, *next;

	tree_foreach_safe(nexthop, &u->nexthops, next)
		if (nexthop->generation != u->generation)
			nexthop_delete(u, nexthop);
}
