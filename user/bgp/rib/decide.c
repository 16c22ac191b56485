/* Best-path selection: RFC 4271 section 9.1.2, RFC 4456 section 9, RFC 9494 section 4.4. */
#include "bgp/rib/rib.h"

static bool is_eligible(const struct rib_route *route)
{
	const struct attrs *attrs = route->attrs;

	return !cause_rejects(attrs->cause) && !(attrs->source->dead & BIT(attrs->family));
}

static int compare_before_med(const struct attrs *a, const struct attrs *b)
{
	int order;

	if ((order = ORDER(rib_is_local(b), rib_is_local(a)))) /* 1. our own */
		return order;
	if ((order = ORDER(rib_is_long_lived(a),
			   rib_is_long_lived(b)))) /* 2. not long-lived stale */
		return order;
	if ((order = ORDER(b->local_pref, a->local_pref))) /* 3. higher LOCAL_PREF */
		return order;
	if ((order = ORDER(a->as_path_len, b->as_path_len))) /* 4. shorter AS_PATH */
		return order;
	return ORDER(a->origin, b->origin); /* 5. lower ORIGIN */
}

static int compare_after_med(const struct attrs *a, const struct attrs *b)
{
	int order;

	if ((order = ORDER(b->source->external, a->source->external))) /* 7. external */
		return order;
	if ((order = ORDER(a->originator_id ?: a->source->id, /* 8. lower identifier */
			   b->originator_id ?: b->source->id)))
		return order;
	if ((order = ORDER(a->cluster_len, b->cluster_len))) /* 9. shorter CLUSTER_LIST */
		return order;
	return addr_cmp(&a->source->address, &b->source->address); /* 10. lower address */
}

/*
 * 6. Lower MED, but only among routes from one neighbouring AS. That is no total
 * order, so losers are struck out first; the order of arrival then cannot matter.
 */
static bool loses_on_med(const struct rib_route *route, const struct rib_route *first)
{
	const struct attrs *a = route->attrs;

	for (const struct rib_route *other = first; other; other = rib_sibling(other))
		if (other->attrs->med < a->med && other->attrs->first_as == a->first_as &&
		    is_eligible(other) && !compare_before_med(other->attrs, a))
			return true;
	return false;
}

int rib_route_cmp(const void *left, const void *right)
{
	const struct rib_route *a = left, *b = right;

	return compare_before_med(a->attrs, b->attrs)	     ?:
		       compare_after_med(a->attrs, b->attrs) ?:
		       memcmp(&a->key, &b->key, sizeof(a->key));
}

struct rib_route *rib_decide(struct rib_route *first)
{
	struct rib_route *best = NULL;

	for (struct rib_route *route = first; route; route = rib_sibling(route))
		if (is_eligible(route) && (!route->attrs->med || !loses_on_med(route, first)) &&
		    (!best || rib_route_cmp(route, best) < 0))
			best = route;
	return best;
}
