/* Finding a FEC's policy (RFC 9256 sections 8.4 and 8.8). */
#include "steer/private.h"

enum {
	ONLY_EXACT,
	ONLY_NULL,
	ONLY_ANY
};

struct search {
	struct fec *fec;
	struct policies *policies;
	struct policy *found, *fail_closed;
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
		observe(&s->fec->observer, &policy->evaluated);
		s->found = policy;
	} else if (policy->fail_closed && addressed) {
		s->fail_closed = s->fail_closed ?: policy;
		s->dropped_classes |= path_dropped_classes(policy->fail_closed->path);
	}
	return s->found;
}

static bool try_endpoint(struct search *s, uint32_t color, struct addr endpoint)
{
	struct policy_key key = { .color = color, .endpoint = endpoint };

	return consider(s, policy_observe(s->policies, &s->fec->observer, &key), true);
}

/* The lowest endpoint wins. Drop classes found this way were never meant for this route. */
static bool try_family(struct search *s, uint32_t color, uint8_t family)
{
	struct policy_key key = { .color = color, .endpoint.family = family };
	struct policy *policy = tree_from(&s->policies->tree, &key);

	policies_observe_color(s->policies, &s->fec->observer, color);
	for (; policy && policy->key.color == color && policy->key.endpoint.family == family;
	     policy = tree_next(policy))
		if (consider(s, policy, false))
			return true;
	return false;
}

/* Section 8.8.1. */
static bool try_color(struct search *s, struct color color)
{
	const struct addr *next_hop = &s->fec->key.next_hop;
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

static const struct nht *nht_of(struct fec *fec, const struct addr *addr)
{
	if (addr_is_null(addr))
		return NULL;
	return underlay_track_addr(fec->steer->policies->underlay, &fec->observer, addr);
}

/*
 * Unsteered packets go towards the route's next hop, which is the endpoint unless
 * Color-Only steering chose another. Those that leave with only a service SID
 * follow the route to that SID (RFC 9252 section 5), except from a policy's IGP
 * entry, which goes the endpoint's way while there is one.
 */
static const struct nht *unsteered_nht(struct fec *fec, bool steered)
{
	const struct nht *next_hop = nht_of(fec, &fec->key.next_hop), *sid;

	if (fec->key.kind == ROUTE_BSID || fec->key.service.family != AF_INET6 ||
	    (steered && next_hop && next_hop->hops))
		return next_hop;
	sid = nht_of(fec, &fec->key.service);
	return sid && sid->hops && (sid->match_len || !next_hop || !next_hop->hops) ? sid :
										      next_hop;
}

/*
 * Section 8.3: a packet to the Binding SID of an invalid policy is dropped. That
 * needs a route only where another route would otherwise carry it off.
 */
static enum steering without_policy(struct fec *fec)
{
	const struct nht *cover;

	if (fec->key.kind != ROUTE_BSID)
		return fec->fail_closed || (fec->igp && fec->igp->hops) ? STEER_PLAIN :
									  STEER_NOWHERE;
	fec->fail_closed = NULL;
	fec->dropped_classes = 0;
	if (fec->key.family == AF_INET6 &&
	    steer_covers(fec->steer, &fec->observer, &fec->key.service, 0, 127))
		return STEER_DROP;
	cover = nht_of(fec, &fec->key.service);
	return cover && cover->status != NHT_NO_ROUTE && cover->status != NHT_DISCARDED ?
		       STEER_DROP :
		       STEER_NOWHERE;
}

bool fec_resolve(struct fec *fec)
{
	struct search s = { .fec = fec, .policies = fec->steer->policies };

	for (size_t i = 0; i < fec->key.n_colors; i++)
		if (try_color(&s, fec->key.colors[i]))
			break;
	/* Nothing is committed, so the old result's objects stay observed and alive. */
	if (s.waiting)
		return false;
	fec->policy = s.found;
	fec->fail_closed = s.fail_closed;
	fec->dropped_classes = s.dropped_classes;
	fec->igp = unsteered_nht(fec, s.found);
	if (s.found)
		fec->steering = s.found->state == POLICY_UP ? STEER_POLICY : STEER_DROP;
	else
		fec->steering = without_policy(fec);
	observer_commit(&fec->observer);
	return true;
}
