/* What the dataplane tells the operator. */
#include "dataplane/private.h"

void dataplane_stats(const struct dataplane *dp, struct dataplane_stats *stats)
{
	*stats = (struct dataplane_stats){
		.routes = dp->n_routes,
		.bsids = dp->n_bsids,
		.failed = dp->failed_targets.count + dp->failed_policies.count +
			  dp->failed_hopsets.count,
		.seg6 = dp->features.seg6,
		.mpls = dp->features.mpls,
	};
	if (dp->enabled)
		program_drops(&dp->program, &stats->drops);
}

static void report_datapath(struct forwarding_report *r, const char *why_tc, const char *how)
{
	r->datapath = why_tc ? "bpf" : "kernel";
	r->why = why_tc ?: how;
}

static void report_warnings(struct forwarding_report *r, uint8_t warnings, int family,
			    uint32_t room)
{
	for (size_t i = 0; i < ARRAY_SIZE(r->warnings); i++)
		if (warnings & BIT(i))
			r->warnings[i] = warning_text(BIT(i), family, room);
}

static void report_target(const struct target *t, struct forwarding_report *r)
{
	if (t->failing)
		r->error = message("%s", t->error);
	if (!t->wants_routes)
		return;
	if (t->nexthop) {
		report_datapath(r, t->why, "the kernel can express it as a nexthop group");
		report_warnings(r, t->warnings, t->group->key.family, t->room);
		r->mtu = t->room < ROUTE_UNKNOWN ? t->room : 0;
	} else {
		report_datapath(r, NULL, "a blackhole route drops");
	}
}

/* What a route of the endpoint's family would get. */
static void report_unused(struct dataplane *dp, struct policy *policy, struct forwarding_report *r)
{
	struct group_key key = { .kind = OFFER_CONFIG,
				 .family = policy->key.endpoint.family,
				 .main_table = true };
	struct observer passing = { 0 };
	struct plan plan;

	if (policy->state == POLICY_DROP) {
		report_datapath(r, NULL, "a blackhole route drops");
		return;
	}
	plan_make(dp, &passing, &key, policy, NULL, &plan);
	report_datapath(r, plan.why_tc, "the kernel can express it as a nexthop group");
	report_warnings(r, plan_warnings(dp, &plan, key.family), key.family, plan.room);
	plan_free(&plan);
	observer_clear(&passing);
}

/* Service routes say more about a policy than its Binding SIDs, and of those the kernel's most. */
static int relevance(const struct target *t)
{
	return 1 + 2 * (t->group->key.kind != OFFER_BSID) + t->in_kernel;
}

void dataplane_report_policy(struct dataplane *dp, struct policy *policy,
			     struct forwarding_report *r)
{
	const struct target *t, *shown = NULL;

	*r = (struct forwarding_report){ 0 };
	if (!dp->enabled)
		return;
	if (tc_policy_error(policy->installed))
		r->error = message("%s", tc_policy_error(policy->installed));
	if (policy->state == POLICY_DOWN)
		return;
	LIST_FOREACH(t, &policy->targets, of_policy) {
		r->routes += t->group->key.kind == OFFER_BSID ? 0 : t->group->n_routes;
		if (t->failing)
			r->error = message("%s", t->error);
		if (t->wants_routes && (!shown || relevance(t) > relevance(shown)))
			shown = t;
	}
	if (shown)
		report_target(shown, r);
	else if (policy->installed && policy->state == POLICY_UP && policy->depth == 0)
		report_datapath(r, "it is a constituent of a policy in the tc program", NULL);
	else
		report_unused(dp, policy, r);
}

void dataplane_report_route(struct dataplane *dp, const struct route *route,
			    struct forwarding_report *r)
{
	const struct target *t = route_group(dp->steer, route)->target;

	*r = (struct forwarding_report){ 0 };
	if (t)
		report_target(t, r);
	if (route->error)
		r->error = message("the kernel refused it: %s",
				   route->error == EEXIST ?
					   "another program has a route with our metric" :
					   strerror(route->error));
	else if (t && t->routes_failed)
		r->error = message("%s", "");
}

void dataplane_class_counters(const struct dataplane *dp, const struct policy *policy,
			      struct srpm_counter counters[SRPM_CLASSES])
{
	memset(counters, 0, SRPM_CLASSES * sizeof(*counters));
	if (policy->installed)
		program_counters(&dp->program, TABLE_POLICIES, tc_policy_slot(policy->installed),
				 counters);
}

struct srpm_counter dataplane_list_counter(const struct dataplane *dp, const struct candidate *c,
					   size_t list)
{
	const struct tc_policy *tc = c->policy->installed;
	uint32_t index = tc ? tc_policy_list(tc, c->serial, list) : 0;
	struct srpm_counter counter = { 0 };

	if (index)
		program_counters(&dp->program, TABLE_LISTS, index, &counter);
	return counter;
}
