/* For each group of routes: a kernel nexthop group, an id of the tc program, or a blackhole. */
#include "dataplane/private.h"

#define TARGETS_PER_RUN 1024
#define MIN_IPV4_MTU 68
#define MIN_IPV6_MTU 1280

static bool is_label_bsid(const struct target *t)
{
	return t->group->key.family == AF_MPLS;
}

static void target_mark(struct observer *observer)
{
	struct target *t = container_of(observer, struct target, observer);

	t->ready = false;
	queue_add(&t->dp->dirty_targets, &t->work);
}

void target_fail(struct target *t, const char *error)
{
	if (!t->error || strcmp(t->error, error) != 0)
		complain(t->dp, "%s: %s",
			 t->policy ?
				 policy_name(&t->policy->key).s :
				 message("routes to %s", addr_text(&t->group->key.next_hop).s).s,
			 error);
	free(t->error);
	t->error = xstrdup(error);
	t->failing = true;
	if (!t->work.queue)
		queue_add(&t->dp->failed_targets, &t->work);
}

static void set_policy(struct target *t, struct policy *policy)
{
	if (t->policy)
		LIST_REMOVE(t, of_policy);
	t->policy = policy;
	if (!policy)
		return;
	LIST_INSERT_HEAD(&policy->targets, t, of_policy);
	observe(&t->observer, &policy->evaluated);
}

static struct srpm_target describe_target(const struct target *t)
{
	const struct group_key *key = &t->group->key;
	struct srpm_target record = { .dropped_classes = t->group->dropped_classes };

	if (key->kind == OFFER_BSID ? key->reduced : t->dp->config->reduced)
		record.flags |= SRPM_TARGET_REDUCED;
	if (t->group->steering == STEER_DROP ||
	    (key->kind == OFFER_BSID && t->group->steering == STEER_NOWHERE))
		record.flags |= SRPM_TARGET_DROP;
	if (key->kind == OFFER_BSID) {
		record.flags |= is_label_bsid(t) ? SRPM_TARGET_LABEL_BSID : SRPM_TARGET_SRV6_BSID;
	} else if (key->service.family == AF_MPLS) {
		record.flags |= SRPM_TARGET_SERVICE_LABEL;
		record.service_label = addr_to_u32(&key->service);
	} else if (key->service.family) {
		record.flags |= SRPM_TARGET_SERVICE_SID;
		memcpy(record.service_sid, key->service.bytes, sizeof(record.service_sid));
	}
	return record;
}

/* All or nothing: the id is pointed at the new record only once everything behind it exists. */
static int write_id(struct target *t, struct tc_id *id)
{
	const struct group *group = t->group;
	struct srpm_target record = describe_target(t);
	struct tc_policy *policy = NULL, *guard = NULL;
	struct tc_reach *igp = NULL;
	int err = 0;

	if (id->inherited && t->dp->adopting)
		return 0;
	if (group->steering == STEER_POLICY)
		err = tc_policy_status(policy = tc_policy_get(t->dp, group->policy), &t->observer);
	if (!err && group->guard && !(guard = tc_policy_get(t->dp, group->guard)))
		err = -ENOSPC;
	if (!err && group->igp && group->igp->hops &&
	    !(igp = tc_reach_get(t->dp, &(struct tc_reach_key){ group->igp->key }, 0)))
		err = -ENOSPC;
	if (err) {
		t->awaited = policy;
		tc_policy_put(guard);
	} else {
		err = tc_id_write(t->dp, id, &record, policy, guard, igp);
	}
	if (err == -ENOSPC)
		target_fail(t, t->dp->program.error.s);
	return err;
}

static void own_id(struct target *t, struct tc_id *id)
{
	t->id = id;
	if (id)
		id->target = t;
}

static struct nexthop *nexthop_to_id(struct target *t)
{
	struct nl_neighbor neighbor = tc_id_neighbor(t->dp, t->id->index);
	struct nl_nexthop spec = { NL_NH_HOP,
				   .hop = { neighbor.ifindex, .gateway = neighbor.addr } };
	struct plan plan = { .leaves = { &(struct leaf){ &spec, 1 }, 1 } };
	struct nexthop *group = NULL;

	if (t->id->has_neighbor || !tc_id_set_neighbor(t->dp, t->id))
		group = plan_install(t->dp, &plan, is_label_bsid(t));
	if (!group)
		target_fail(t, message("the kernel refused a nexthop on " SRPM_DEVICE ": %s",
				       nl_error(t->dp->nl))
				       .s);
	return group;
}

static struct nexthop *through_tc(struct target *t)
{
	struct nexthop *nexthop = NULL;
	struct tc_id *id;

	if (t->id && t->nexthop && !t->nexthop->lost && !t->in_kernel && t->id->has_neighbor) {
		nexthop_hold(t->nexthop);
		return t->nexthop;
	}
	if (t->id)
		return nexthop_to_id(t);
	if (!(id = tc_id_new(t->dp, &t->group->key))) {
		target_fail(t, t->dp->program.error.s);
		return NULL;
	}
	own_id(t, id);
	if (!write_id(t, id))
		nexthop = nexthop_to_id(t);
	tc_id_put(t->dp, id);
	return nexthop;
}

static uint16_t route_mtu(const struct target *t, const struct plan *plan, bool in_kernel)
{
	/* The kernel takes the seg6 headers off a route's MTU itself, and knows it for MPLS. */
	uint32_t mtu = !in_kernel ? plan->room : plan->has_seg6 ? plan->link_mtu : 0;

	if (!mtu || mtu >= ROUTE_UNKNOWN || is_label_bsid(t))
		return 0;
	return MAX(mtu, t->group->key.family == AF_INET ? MIN_IPV4_MTU : MIN_IPV6_MTU);
}

static void set_routes(struct target *t, bool wanted, struct nexthop *nexthop, uint16_t mtu,
		       bool in_kernel)
{
	bool changed = wanted != t->wants_routes || nexthop != t->nexthop || mtu != t->mtu;
	bool reads_tc = is_label_bsid(t) && wanted && !in_kernel && t->per_flow;

	if (reads_tc != t->reads_tc) {
		t->dp->n_label_bsids += reads_tc ? 1 : -1;
		t->dp->ports_suspect |= t->dp->n_label_bsids == reads_tc;
	}
	if (t->id && !in_kernel)
		((struct srpm_id *)table_at(&t->dp->program, TABLE_IDS, t->id->index))->mtu = mtu;
	nexthop_put(t->dp, t->nexthop);
	t->wants_routes = wanted;
	t->nexthop = nexthop;
	t->mtu = mtu;
	t->in_kernel = in_kernel;
	t->reads_tc = reads_tc;
	t->ready = true;
	if (changed || t->routes_failed)
		group_touch_routes(t->group);
	else if (t->group->n_unwritten)
		queue_add(&t->dp->steer->unwritten, &t->group->route_work);
	t->routes_failed = false;
}

static void warn_once(struct target *t, uint8_t warnings)
{
	int family = t->group->key.family;
	uint8_t *warned = &t->dp->warned[family == AF_INET6];

	t->warnings = warnings;
	for (enum warning w = WARN_MTU; w <= WARN_HASH; w <<= 1)
		if (warnings & w & ~*warned)
			log_warning("%s: %s",
				    t->policy ? policy_name(&t->policy->key).s : "a service route",
				    warning_text(w, family, t->room).s);
	*warned |= warnings;
}

static void follow_plan(struct target *t, struct plan *plan)
{
	struct nexthop *nexthop = NULL;

	if (t->group->steering == STEER_DROP)
		plan->why_tc = "the kernel has no label route that drops";
	else if (t->group->guard)
		plan->why_tc = "a per-flow policy that is down still drops some classes";
	if (!plan->why_tc && !(nexthop = plan_install(t->dp, plan, is_label_bsid(t)))) {
		complain(t->dp, "the kernel refused a nexthop, so the tc program is used: %s",
			 nl_error(t->dp->nl));
		plan->why_tc = "the kernel refused its nexthop";
	}
	if (plan->why_tc && !(nexthop = through_tc(t)))
		return;
	t->why = plan->why_tc;
	t->room = plan->room;
	t->per_flow = plan->per_flow;
	set_routes(t, true, nexthop, route_mtu(t, plan, !plan->why_tc), !plan->why_tc);
	warn_once(t, plan_warnings(t->dp, plan, t->group->key.family));
}

/*
 * An id that routes may still be using is always brought up to date first, even
 * if they are about to leave it. They then all change at once, however many.
 */
static void target_sync(struct target *t)
{
	struct group *group = t->group;
	bool needs_hops = group->steering != STEER_NOWHERE &&
			  (group->steering != STEER_DROP || is_label_bsid(t));
	struct policy *policy = group->steering == STEER_POLICY ? group->policy : NULL;
	struct tc_policy *awaited = t->awaited;
	struct plan plan = { 0 };

	t->awaited = NULL;
	t->failing = t->ready = false;
	set_policy(t, group->policy);
	if ((!needs_hops ||
	     plan_make(t->dp, &t->observer, &group->key, policy, group->igp, &plan)) &&
	    (!t->id || !write_id(t, t->id))) {
		if (needs_hops)
			follow_plan(t, &plan);
		else
			set_routes(t, group->steering == STEER_DROP, NULL, 0, true);
	}
	plan_free(&plan);
	tc_policy_put(awaited);
	if (t->nexthop)
		observe(&t->observer, &t->nexthop->changed);
	observer_commit(&t->observer);
}

static struct target *target_new(struct dataplane *dp, struct group *group)
{
	struct target *t = xzalloc(sizeof(*t));

	t->dp = dp;
	t->group = group;
	t->observer.mark = target_mark;
	own_id(t, tc_id_claim(dp, &group->key));
	bsid_remember(dp, &group->key, true);
	return group->target = t;
}

void target_free(struct target *t)
{
	set_routes(t, false, NULL, 0, true);
	tc_policy_put(t->awaited);
	bsid_remember(t->dp, &t->group->key, false);
	set_policy(t, NULL);
	observer_clear(&t->observer);
	queue_cancel(&t->work);
	if (t->id)
		t->id->target = NULL;
	t->group->target = NULL;
	free(t->error);
	free(t);
}

void targets_run(struct dataplane *dp)
{
	struct group *group;
	struct target *t;

	while ((group = queue_pop(&dp->steer->resolved, struct group, work))) {
		if (group->n_offers && dp->enabled) {
			target_mark(&(group->target ?: target_new(dp, group))->observer);
		} else if (!group->n_offers) {
			if (group->target)
				target_free(group->target);
			group_free(group);
		}
	}
	if (dp->program.growth.running)
		program_growing(&dp->program);
	if (!dp->program.growth.running)
		queue_move_all(&dp->dirty_targets, &dp->postponed_targets);
	for (size_t n = 0;
	     n < TARGETS_PER_RUN && (t = queue_pop(&dp->dirty_targets, struct target, work)); n++) {
		/* What is left of a map that is growing is kept for those that carry traffic. */
		if (!t->wants_routes && !t->id && program_growing(&dp->program))
			queue_add(&dp->postponed_targets, &t->work);
		else if (!group_is_dirty(t->group))
			target_sync(t);
	}
}
