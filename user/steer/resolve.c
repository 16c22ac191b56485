/* Finding a service path's policy (RFC 9256 sections 8.4 and 8.8). */
#include "defaults.h"
#include "policy/on_demand.h"
#include "steer/private.h"

enum {
	ONLY_EXACT,
	ONLY_NULL,
	ONLY_ANY
};

struct search {
	struct service_path *path;
	struct policies *policies;
	struct finding {
		struct policy *policy, *fail_closed;
		uint8_t dropped_classes;
	} found, unproven; /* the second is the first that was passed over for lack of proof */
	struct policy *dropping; /* the first at any endpoint */
	bool waiting;
};

/* One that has the traffic keeps it, if it would leak otherwise or serves some classes well. */
static bool lacks_proof(const struct service_path *path, const struct policy *policy)
{
	return policy->proof != PROOF_ALL &&
	       !(path->policy == policy &&
		 (policy->proof == PROOF_SOME || policy_must_not_leak(policy)));
}

static void pass_over(struct search *s, struct policy *policy)
{
	if (policy->state == POLICY_UP && !s->unproven.policy) {
		s->unproven = s->found;
		s->unproven.policy = policy;
	}
	if (policy->drop_classes)
		s->found.fail_closed = s->found.fail_closed ?: policy;
	s->found.dropped_classes |= policy->drop_classes;
}

/* True if the search ends here. It also ends at a policy that drops, which keeps its steering. */
static bool consider(struct search *s, struct policy *policy)
{
	s->waiting = !policy_follow(policy, &s->path->observer);
	if (s->waiting)
		return true;
	if (policy->state == POLICY_DOWN || lacks_proof(s->path, policy))
		pass_over(s, policy);
	else
		s->found.policy = policy;
	return s->found.policy;
}

static bool try_endpoint(struct search *s, uint32_t color, struct addr endpoint)
{
	struct policy_key key = { .color = color, .endpoint = endpoint };

	return consider(s, policy_get(s->policies, &key));
}

/* The lowest endpoint with a valid policy wins. */
static bool try_family(struct search *s, uint32_t color, uint8_t family)
{
	const policy_list *listed =
		policies_of_color(s->policies, &s->path->observer, color, family);

	vec_foreach(policy, listed) {
		if (policy_follow(*policy, &s->path->observer) && (*policy)->state == POLICY_DROP)
			s->dropping = s->dropping ?: *policy;
		else if (consider(s, *policy))
			return true;
	}
	return false;
}

/* Section 8.8.1. */
static bool try_color(struct search *s, struct color color)
{
	const struct addr *next_hop = &s->path->key.next_hop;
	uint8_t own = next_hop->family, other = own == AF_INET ? AF_INET6 : AF_INET;

	if (try_endpoint(s, color.value, *next_hop))
		return true;
	if (color.only >= ONLY_NULL &&
	    (try_endpoint(s, color.value, (struct addr){ .family = own }) ||
	     try_endpoint(s, color.value, (struct addr){ .family = other })))
		return true;
	return color.only == ONLY_ANY &&
	       (try_family(s, color.value, own) || try_family(s, color.value, other) ||
		(s->dropping && consider(s, s->dropping)));
}

struct service_reach service_track(struct underlay *underlay, struct observer *observer,
				   const struct service_key *key)
{
	struct nht_key next_hop = { key->next_hop };
	struct service_reach reach = { STANDING_UNRESOLVED };

	if (key->kind == ROUTE_BGP && key->next_hop.family == AF_INET &&
	    addr_to_u32(&key->next_hop) == SRPM_GATEWAYS)
		return (struct service_reach){ STANDING_IGNORED };
	memcpy(next_hop.dev, key->dev, sizeof(next_hop.dev));
	if (!addr_is_null(&key->next_hop))
		reach.next_hop = underlay_track(underlay, observer, &next_hop);
	if (service_key_has(key, AF_INET6))
		reach.sid = underlay_track(underlay, observer,
					   &(struct nht_key){ key->service, .is_sid = true,
							      .host_bits = key->host_bits });
	if (!reach.next_hop)
		return reach;
	if (key->kind == ROUTE_BGP && reach.next_hop->status == NHT_LOCAL)
		reach.standing = STANDING_IGNORED;
	else if (nht_resolves(reach.next_hop) && (!reach.sid || nht_resolves(reach.sid)))
		reach.standing = STANDING_RESOLVED;
	return reach;
}

struct message service_reach_text(const struct service_reach *reach)
{
	if (!reach->next_hop)
		return message(
			"%s",
			reach->standing == STANDING_IGNORED ?
				"it is our own route, which the routing daemon has redistributed" :
				"its next hop is null");
	if (!nht_resolves(reach->next_hop))
		return message("next hop %s %s", nht_key_text(&reach->next_hop->key).s,
			       nht_status_text(reach->next_hop));
	if (reach->sid && !nht_resolves(reach->sid))
		return message("service SID %s%s %s", reach->sid->key.host_bits ? "block " : "",
			       nht_key_text(&reach->sid->key).s, nht_status_text(reach->sid));
	return (struct message){ "" };
}

/*
 * Packets that no list takes follow the route to their service SID (RFC 9252
 * section 5), or else to the next hop. A route that resolves neither, such as the
 * default, still carries an IP packet on, but would take a service label to a
 * router that gives it another meaning.
 */
static const struct nht *igp_path(const struct service_path *path)
{
	const struct nht *choices[] = { path->reach.sid, path->reach.next_hop };

	for (size_t i = 0; i < ARRAY_SIZE(choices); i++)
		if (choices[i] && nht_resolves(choices[i]))
			return choices[i];
	for (size_t i = 0; i < ARRAY_SIZE(choices); i++)
		if (choices[i] && choices[i]->hops && !service_key_has(&path->key, AF_MPLS))
			return choices[i];
	return NULL;
}

/*
 * Section 8.3: a packet to the Binding SID of an invalid policy is dropped. That
 * needs a route only where another route would otherwise carry it off.
 */
static enum steering bsid_without_policy(struct service_path *path)
{
	const struct addr *sid = &path->key.service;
	const struct nht *cover;

	path->fail_closed = NULL;
	path->dropped_classes = 0;
	if (path->key.family == AF_INET6 && steer_covers(path->steer, &path->observer, sid, 0, 127))
		return STEER_DROP;
	cover = underlay_track_addr(path->steer->policies->underlay, &path->observer, sid);
	return cover->status != NHT_NO_ROUTE && cover->status != NHT_DISCARDED ? STEER_DROP :
										 STEER_NOWHERE;
}

static enum steering without_policy(struct service_path *path)
{
	if (path->key.kind == ROUTE_BSID)
		return bsid_without_policy(path);
	if (path->key.kind == ROUTE_BGP && path->reach.standing != STANDING_RESOLVED)
		return path->fail_closed ? STEER_PLAIN : STEER_NOWHERE;
	return path->fail_closed || path->igp ? STEER_PLAIN : STEER_NOWHERE;
}

static struct csid_shape shape_of(struct service_path *path)
{
	struct policies *policies = path->steer->policies;
	struct sid_structure s;

	if (!policies->config->compression || !service_key_has(&path->key, AF_INET6))
		return (struct csid_shape){ 0 };
	if (path->key.shape.block || path->key.block_table)
		return path->key.shape;
	s = policies_structure_of(policies, &path->observer, &path->key.service);
	return csid_shape_of(s.block, s.block + s.node + s.function + s.argument);
}

/* Section 8.5.1: each color asks for its policy, whichever then takes the traffic. */
void service_demand(struct service_path *path)
{
	struct policies *policies = path->steer->policies;
	const struct service_key *key = &path->key;

	if (!policies->config->templates.count || key->kind == ROUTE_BSID ||
	    service_track(policies->underlay, &path->observer, key).standing == STANDING_IGNORED)
		return;
	for (size_t i = 0; i < key->n_colors; i++)
		policy_demand(policies, &path->observer,
			      &(struct policy_key){ key->colors[i].value, key->next_hop });
}

bool service_resolve(struct service_path *path)
{
	struct search s = { .path = path, .policies = path->steer->policies };

	service_demand(path);
	for (size_t i = 0; i < path->key.n_colors; i++)
		if (try_color(&s, path->key.colors[i]))
			break;
	/* Nothing is committed, so the old result's objects stay observed and alive. */
	if (s.waiting)
		return false;
	if (s.unproven.policy && (!s.found.policy || s.found.policy->state != POLICY_UP))
		s.found = s.unproven;
	path->policy = s.found.policy;
	path->fail_closed = s.found.fail_closed;
	path->dropped_classes = s.found.dropped_classes;
	path->unproven = path->policy && path->policy->proof == PROOF_NONE &&
			 !policy_must_not_leak(path->policy);
	path->reach = service_track(s.policies->underlay, &path->observer, &path->key);
	path->igp = igp_path(path);
	path->shape = shape_of(path);
	if (path->policy)
		path->steering = path->policy->state == POLICY_UP ? STEER_POLICY : STEER_DROP;
	else
		path->steering = without_policy(path);
	observer_commit(&path->observer);
	return true;
}
