/* Finding a group's policy (RFC 9256 sections 8.4 and 8.8). */
#include "steer/private.h"

enum {
	ONLY_EXACT,
	ONLY_NULL,
	ONLY_ANY
};

struct search {
	struct group *group;
	struct policies *policies;
	struct policy *found, *guard;
	uint8_t dropped_classes;
	bool waiting;
};

/* True if the search ends here. It also ends at a policy that drops, which keeps its steering. */
static bool consider(struct search *s, struct policy *policy, bool addressed)
{
	s->waiting = policy_is_dirty(policy);
	if (s->waiting)
		return true;
	if (policy->state != POLICY_DOWN) {
		observe(&s->group->observer, &policy->evaluated);
		s->found = policy;
	} else if (policy->guard && addressed) {
		s->guard = s->guard ?: policy;
		s->dropped_classes |= path_dropped_classes(policy->guard->path);
	}
	return s->found;
}

static bool try_endpoint(struct search *s, uint32_t color, struct addr endpoint)
{
	struct policy_key key = { .color = color, .endpoint = endpoint };

	return consider(s, policy_observe(s->policies, &s->group->observer, &key), true);
}

/* The lowest endpoint wins. A guard found this way was never meant for this route. */
static bool try_family(struct search *s, uint32_t color, uint8_t family)
{
	struct policy_key key = { .color = color, .endpoint.family = family };
	struct policy *policy = tree_from(&s->policies->tree, &key);

	policies_observe_color(s->policies, &s->group->observer, color);
	for (; policy && policy->key.color == color && policy->key.endpoint.family == family;
	     policy = tree_next(policy))
		if (consider(s, policy, false))
			return true;
	return false;
}

/* Section 8.8.1. */
static bool try_color(struct search *s, struct color color)
{
	const struct addr *next_hop = &s->group->key.next_hop;
	uint8_t own = next_hop->family, other = own == AF_INET ? AF_INET6 : AF_INET;

	if (try_endpoint(s, color.value, *next_hop))
		return true;
	if (color.only >= ONLY_NULL &&
	    (try_endpoint(s, color.value, (struct addr){ .family = own }) ||
	     try_endpoint(s, color.value, (struct addr){ .family = other })))
		return true;
	return color.only == ONLY_ANY &&
	       (try_family(s, color.value, own) || try_family(s, color.value, other));
}

static const struct reach *reach_of(struct group *group, const struct addr *addr)
{
	if (addr_is_null(addr))
		return NULL;
	return underlay_reach_addr(group->steer->policies->underlay, &group->observer, addr);
}

/*
 * Unsteered packets go towards the route's next hop, which is the endpoint unless
 * Color-Only steering chose another. Those that leave with only a service SID
 * follow the route to that SID (RFC 9252 section 5), except from a policy's IGP
 * entry, which goes the endpoint's way while there is one.
 */
static const struct reach *unsteered_reach(struct group *group, bool steered)
{
	const struct reach *next_hop = reach_of(group, &group->key.next_hop), *sid;

	if (group->key.kind == OFFER_BSID || group->key.service.family != AF_INET6 ||
	    (steered && next_hop && next_hop->hops))
		return next_hop;
	sid = reach_of(group, &group->key.service);
	return sid && sid->hops && (sid->match_len || !next_hop || !next_hop->hops) ? sid :
										      next_hop;
}

/*
 * Section 8.3: a packet to the Binding SID of an invalid policy is dropped. That
 * needs a route only where another route would otherwise carry it off.
 */
static enum steering without_policy(struct group *group)
{
	const struct reach *cover;

	if (group->key.kind != OFFER_BSID)
		return group->guard || (group->igp && group->igp->hops) ? STEER_PLAIN :
									  STEER_NOWHERE;
	group->guard = NULL;
	group->dropped_classes = 0;
	if (group->key.family == AF_INET6 &&
	    steer_covers(group->steer, &group->observer, &group->key.service, 0, 127))
		return STEER_DROP;
	cover = reach_of(group, &group->key.service);
	return cover && cover->status != REACH_NO_ROUTE && cover->status != REACH_DISCARDED ?
		       STEER_DROP :
		       STEER_NOWHERE;
}

bool group_resolve(struct group *group)
{
	struct search s = { .group = group, .policies = group->steer->policies };

	for (size_t i = 0; i < group->key.n_colors; i++)
		if (try_color(&s, group->key.colors[i]))
			break;
	/* Nothing is committed, so the old result's objects stay observed and alive. */
	if (s.waiting)
		return false;
	group->policy = s.found;
	group->guard = s.guard;
	group->dropped_classes = s.dropped_classes;
	group->igp = unsteered_reach(group, s.found);
	if (s.found)
		group->steering = s.found->state == POLICY_UP ? STEER_POLICY : STEER_DROP;
	else
		group->steering = without_policy(group);
	observer_commit(&group->observer);
	return true;
}
