/*
 * When an earlier agent's route gives way. Until the neighbors have spoken, it is better
 * informed than we are, and stays while its path works. When that fails, it takes the best
 * that we know, unless we know too little to keep its drops from leaking.
 */
#include "dataplane/private.h"
#include "policy/monitor.h"

static const struct policy *policy_of_color(struct dataplane *dp, const struct service_path *path,
					    size_t i)
{
	struct policy_key key = { path->key.colors[i].value, path->key.next_hop };
	const struct policy *policy = policy_find(dp->steer->policies, &key);

	return policy && policy_exists(policy) ? policy : NULL;
}

static bool enters_color(const struct service_path *path, uint32_t color)
{
	return (path->policy && path->policy->key.color == color) ||
	       (path->fail_closed && path->fail_closed->key.color == color);
}

static bool knows_enough(struct dataplane *dp, const struct health *health, const struct fec *fec)
{
	vec_foreach(item, &fec->paths) {
		const struct service_path *path = *item;
		uint32_t highest = path->key.n_colors ? path->key.colors[0].value : 0;

		if (health->unheard_drop ||
		    (health->unheard_classes && path->steering != STEER_POLICY))
			return false;
		if (health->caution &&
		    !enters_color(path,
				  health->caution == CAUTION_COLOR ? health->color : highest) &&
		    !(health->caution == CAUTION_KNOWN && highest && policy_of_color(dp, path, 0)))
			return false;
	}
	return fec->paths.count || !health->caution;
}

static bool is_proven(const struct fec *fec)
{
	vec_foreach(path, &fec->paths)
		if ((*path)->policy && (*path)->policy->proof != PROOF_ALL)
			return false;
	return true;
}

/* No verdict of S-BFD is awaited that could change its way. */
static bool is_final(const struct fec *fec)
{
	return is_proven(fec) && !fec->stands_in;
}

/* Of a plain kernel route, failure and the loss of its egress router are only guesses. */
static bool needs_stand_in(const struct health *health)
{
	return health->id ? health->failed || health->egress_lost :
			    health->failed && !health->egress_lost;
}

static bool has_policy(const struct fec *fec)
{
	vec_foreach(path, &fec->paths)
		if (service_has_policy(*path))
			return true;
	return false;
}

static bool must_drop(const struct fec *fec)
{
	vec_foreach(path, &fec->paths)
		if ((*path)->fail_closed)
			return true;
	return fec_must_not_leak(fec);
}

static bool stood_for(const struct health *health, const struct fec *fec)
{
	uint64_t digest[2];

	fec_digest(fec, digest);
	return tc_id_stood_for(health->id, digest);
}

/* The same BGP routes now have a policy, or one of a higher color. */
static bool is_outgrown(const struct health *health, const struct fec *fec)
{
	const struct service_path *path = fec->paths.items[0];

	return health->id && path->steering == STEER_POLICY &&
	       path->policy->key.color > health->entered &&
	       (fec->key.count == 1 || !health->entered) && stood_for(health, fec);
}

static bool is_steered_anew(const struct health *health, const struct fec *fec)
{
	return health->id && fec_common(fec)->kind == ROUTE_CONFIG && has_policy(fec) &&
	       !stood_for(health, fec);
}

bool inheritance_gives_way(struct dataplane *dp, const struct health *health, const struct fec *fec)
{
	if (!fec->installs)
		return health->useless && knows_enough(dp, health, fec);
	if (is_steered_anew(health, fec))
		return is_proven(fec);
	if (!health->failed && !is_outgrown(health, fec) &&
	    !(health->egress_lost && fec->paths.items[0]->reach.standing == STANDING_RESOLVED))
		return false;
	return (needs_stand_in(health) ? is_proven(fec) : is_final(fec)) &&
	       knows_enough(dp, health, fec);
}

static void stack_of(const struct nl_nexthop *spec, size_t count, struct stack *stack)
{
	memset(stack, 0, sizeof(*stack));
	stack->srv6 = true;
	stack->count = count;
	stack->first = (struct nht_key){ nl_nexthop_first_sid(spec), .is_sid = true };
	for (size_t i = 0; i < count; i++)
		memcpy(stack->sids[i], spec->sids[spec->count - 1 - i], sizeof(stack->sids[i]));
}

/* The last SID may be the route's own, and no part of the list. */
static bool sids_work(struct dataplane *dp, const struct nl_nexthop *spec)
{
	struct stack stack;

	for (size_t count = spec->count - 1; count <= MIN(spec->count, SRPM_MAX_SEGMENTS);
	     count++) {
		stack_of(spec, count, &stack);
		if (monitor_found_dead(dp->steer->policies, &stack))
			return false;
	}
	return underlay_resolves(dp->steer->policies->underlay, &stack.first);
}

/* With a fault, only for that one. */
static bool has_lost_its_best_path(const struct policy *policy, enum fault only)
{
	const struct candidate *c;

	if (!policy || policy_is_dirty(policy))
		return false;
	shortlist_foreach(c, policy)
		if (c->fault && (!only || c->fault == only) &&
		    (!policy->active || candidate_cmp(c, policy->active, NULL) < 0))
			return true;
	return false;
}

/* Labels do not tell which list they came from, so we go by the route's policies. */
static bool may_have_failed(struct dataplane *dp, const struct fec *fec, enum fault only)
{
	vec_foreach(path, &fec->paths)
		for (size_t i = 0; i < (*path)->key.n_colors; i++)
			if (has_lost_its_best_path(policy_of_color(dp, *path, i), only))
				return true;
	return false;
}

static struct health kernel_health(struct dataplane *dp, const struct route *route)
{
	struct health health = { .caution = dp->inherited_drops ? CAUTION_KNOWN : CAUTION_NONE };
	struct leaf leaves[NL_MAX_GROUP];
	size_t count = fib_route_leaves(dp->fib, route, leaves), failed = 0;

	if (!route->nexthop && route->mtu != ROUTE_UNKNOWN)
		return (struct health){ .known = true, .failed = true, .caution = CAUTION_POLICY };
	health.known = health.egress_lost = count;
	for (size_t i = 0; i < count; i++) {
		/* A plain route does not name its egress router, which may have gone. */
		health.egress_lost &=
			leaves[i].spec->kind == NL_NH_HOP && !leaves[i].spec->hop.n_labels;
		health.known &= nl_nexthop_has_sids(leaves[i].spec);
		failed += nl_nexthop_has_sids(leaves[i].spec) && !sids_work(dp, leaves[i].spec);
	}
	if (health.known && may_have_failed(dp, route->fec, FAULT_DRAINED))
		failed = count;
	health.failed = failed || (!health.known && may_have_failed(dp, route->fec, FAULT_NONE));
	health.useless = health.known ? failed == count && leaves->spec->kind != NL_NH_B6_ENCAPS :
					health.failed;
	return health;
}

static struct health health_of(struct dataplane *dp, const struct route *route)
{
	const struct tc_id *id = fib_route_id(dp->fib, route);
	struct health health = id ? inherited_health(dp->ebpf, id) : kernel_health(dp, route);

	if (id && !health.known)
		return (struct health){ .failed = may_have_failed(dp, route->fec, FAULT_NONE),
					.caution = CAUTION_POLICY };
	return health;
}

/* The earlier agent may have left it to another program because its lists were dead. */
static bool is_left_alone(const struct route *route)
{
	bool has_competitor = route_competitor(route).kind != FOREIGN_NONE;

	return !(has_competitor ? is_final : is_proven)(route->fec) && !must_drop(route->fec);
}

/* Once we would have written the same ourselves, and for the same reason, it is ours. */
bool inheritance_keeps(struct route *route, bool is_right, void *arg)
{
	const struct fec *fec = route->fec;
	struct dataplane *dp = arg;
	struct health health;

	if (!route->installed)
		return is_left_alone(route);
	if (!route_is(route, ROUTE_CONFIG) && !route_is(route, ROUTE_BSID) &&
	    route_must_yield(route))
		return false;
	route->was_plain |= is_right && !has_policy(fec) && !fib_route_id(dp->fib, route);
	/* It follows the IGP, but must not try a list that was dead before the restart. */
	if (route->was_plain)
		return is_right || !is_final(fec);
	health = health_of(dp, route);
	/* A routing daemon knows better where the IGP path of the prefix is now. */
	health.useless |= health.only_igp && route_competitor(route).kind != FOREIGN_NONE;
	if (is_right)
		return !has_policy(fec) || !is_proven(fec) || health.unheard_classes ||
		       !knows_enough(dp, &health, fec);
	return !inheritance_gives_way(dp, &health, fec);
}

void inheritance_begin(struct dataplane *dp)
{
	dp->steer->policies->every_path_matters = adoption_is_keeping(dp->adoption);
	dp->inherited_drops =
		adoption_is_keeping(dp->adoption) &&
		ebpf_program(dp->ebpf)->meta->kernel_upon_invalid != SRPM_INVALID_FALLS_BACK;
}

/* Nothing tells which routes an inherited policy has. All are looked at, one pass at a time. */
void inheritance_run(struct dataplane *dp)
{
	if (!adoption_is_keeping(dp->adoption) || dp->dirty.count ||
	    announcement_is_running(&dp->review))
		return;
	if (inherited_changed(dp->ebpf))
		forwarding_review_inherited(dp);
}

void inheritance_bequeath(struct dataplane *dp)
{
	bool drops = dp->n_kernel_drops || (dp->inherited_drops && !adoption_is_over(dp->adoption));

	ebpf_program(dp->ebpf)->meta->kernel_upon_invalid =
		drops ? SRPM_INVALID_DROPS : SRPM_INVALID_FALLS_BACK;
}

bool dataplane_is_inherited(struct dataplane *dp, const struct route *route)
{
	const struct tc_id *id = fib_route_id(dp->fib, route);

	return adoption_is_keeping(dp->adoption) &&
	       (route->inherited || (id && tc_id_is_inherited(id)));
}

bool dataplane_holds_back(const struct dataplane *dp, const struct route *route)
{
	return adoption_is_keeping(dp->adoption) && !route->installed && !route_is_orphan(route) &&
	       !fec_is_dirty(route->fec) && route->fec->installs && is_left_alone(route);
}

static void describe_sids(struct dataplane *dp, const struct nl_nexthop *spec, struct way *way)
{
	struct observer passing = { 0 };
	const struct hopset *hops;

	stack_of(spec, MIN(spec->count, SRPM_MAX_SEGMENTS), &way->stack);
	if (spec->count > way->stack.count)
		way->service = addr_make(AF_INET6, spec->sids[0]);
	way->reduced = spec->kind == NL_NH_SEG6_REDUCED;
	hops = underlay_track(dp->steer->policies->underlay, &passing, &way->stack.first)->hops;
	way->action = hops ? WAY_LIST : WAY_DROP;
	for (; hops && way->n_hops < hops->count; way->n_hops++)
		way->hops[way->n_hops] = hops->hops[way->n_hops];
	observer_clear(&passing);
}

void dataplane_kernel_ways(struct dataplane *dp, const struct route *route, uint8_t fc,
			   way_visitor visit, void *arg)
{
	const struct tc_id *id = fib_route_id(dp->fib, route);
	struct leaf leaves[NL_MAX_GROUP];
	size_t count = id ? 0 : fib_route_leaves(dp->fib, route, leaves);

	if (id)
		tc_id_ways(dp->ebpf, id, &route->id.prefix, fc, visit, arg);
	else if (!route->nexthop && route->mtu != ROUTE_UNKNOWN)
		visit(&(struct way){ WAY_DROP, 1 }, arg);
	for (const struct leaf *leaf = leaves; leaf < leaves + count; leaf++) {
		struct way way = { WAY_DROP, leaf->share };

		if (nl_nexthop_has_sids(leaf->spec)) {
			describe_sids(dp, leaf->spec, &way);
		} else if (leaf->spec->kind == NL_NH_HOP) {
			memcpy(&way.hops[way.n_hops++], &leaf->spec->hop,
			       nl_nexthop_size(leaf->spec) - offsetof(struct nl_nexthop, hop));
			way.hops->weight = 1;
			way.action = way.hops->n_labels ? WAY_LIST : WAY_PLAIN;
		}
		if (!visit(&way, arg))
			return;
	}
}
