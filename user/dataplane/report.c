/* What the dataplane tells the operator. */
#include "dataplane/private.h"

void dataplane_stats(const struct dataplane *dp, struct dataplane_stats *stats)
{
	*stats = (struct dataplane_stats){
		.routes = fib_counts(dp->fib).routes,
		.bsids = fib_counts(dp->fib).bsids,
		.failed = dp->failed.count + (dp->ebpf ? ebpf_failed(dp->ebpf) : 0),
		.seg6 = dp->host.features.seg6,
		.mpls = dp->host.features.mpls,
	};
	if (dp->host.enabled)
		program_drops(ebpf_program(dp->ebpf), &stats->drops);
#define SINCE_START(name) stats->drops.name -= MIN(stats->drops.name, dp->earlier_drops.name);
	SRPM_DROP_REASONS(SINCE_START)
}

static void report_datapath(struct forwarding_report *r, const char *why_tc, const char *how)
{
	r->datapath = why_tc ? "bpf" : "kernel";
	r->why = why_tc ?: how;
}

static void report_warnings(const struct dataplane *dp, struct forwarding_report *r,
			    uint8_t warnings, int family, uint32_t room)
{
	for (size_t i = 0; i < ARRAY_SIZE(r->warnings); i++)
		if (warnings & BIT(i))
			r->warnings[i] = warning_text(dp, BIT(i), family, room);
}

static void report_forwarding(const struct forwarding *f, struct forwarding_report *r)
{
	if (f->failing)
		r->error = message("%s", f->error);
	if (!f->entry.wanted)
		return;
	if (f->entry.nexthop) {
		report_datapath(r, f->why,
				!nexthop_is_inline(f->entry.nexthop) ?
					"the kernel can express it as a nexthop group" :
					"the kernel can express it in the route");
		report_warnings(f->dp, r, f->warnings, fec_common(f->fec)->family, f->room);
		r->mtu = f->room < ROUTE_UNKNOWN ? f->room : 0;
	} else {
		report_datapath(r, NULL, "a blackhole route drops");
	}
}

/* What a route of the endpoint's family would get. */
static void report_unused(struct dataplane *dp, struct policy *policy, struct forwarding_report *r)
{
	const struct service_path path = {
		.steering = STEER_POLICY,
		.policy = policy,
		.key = { .kind = ROUTE_CONFIG,
			 .family = policy->key.endpoint.family,
			 .main_table = true },
	};
	struct observer passing = { 0 };
	struct plan plan;

	if (policy->state == POLICY_DROP) {
		report_datapath(r, NULL, "a blackhole route drops");
		return;
	}
	plan_init(&plan);
	plan_add(dp, &passing, &path, 1, &plan);
	plan_finish(dp, path.key.family, &plan);
	report_datapath(r, plan.why_tc, "the kernel can express it as a nexthop group");
	report_warnings(dp, r, plan_warnings(dp, &plan, path.key.family), path.key.family,
			plan.room);
	plan_free(&plan);
	observer_clear(&passing);
}

/* Service routes say more about a policy than its Binding SIDs, and of those the kernel's most. */
static int relevance(const struct forwarding *f)
{
	return 1 + 2 * (fec_common(f->fec)->kind != ROUTE_BSID) + f->in_kernel;
}

static bool says_more(const struct forwarding *f, const struct forwarding *other)
{
	return (ORDER(relevance(f), relevance(other)) ?: ORDER(other->room, f->room)) > 0;
}

void dataplane_report_policy(struct dataplane *dp, struct policy *policy,
			     struct forwarding_report *r)
{
	const struct forwarding *shown = NULL;
	const struct policy_use *use;

	*r = (struct forwarding_report){ 0 };
	if (!dp->host.enabled)
		return;
	if (tc_policy_error(policy->installed))
		r->error = message("%s", tc_policy_error(policy->installed));
	r->inherited = policy->shadowed && adoption_is_keeping(dp->adoption);
	if (policy->state == POLICY_DOWN)
		return;
	LIST_FOREACH(use, &policy->uses, link) {
		const struct forwarding *f = use->forwarding;

		r->routes += fec_common(f->fec)->kind == ROUTE_BSID ? 0 : f->fec->n_routes;
		r->inherited |= f->entry.differs && adoption_is_keeping(dp->adoption);
		if (f->failing)
			r->error = message("%s", f->error);
		if (f->entry.wanted && (!shown || says_more(f, shown)))
			shown = f;
	}
	if (shown)
		report_forwarding(shown, r);
	else if (policy->installed && policy->state == POLICY_UP && policy->depth == 0)
		report_datapath(
			r, "it is a constituent of a policy in the tc program, or a standby there",
			NULL);
	else
		report_unused(dp, policy, r);
}

void dataplane_report_route(struct dataplane *dp, const struct route *route,
			    struct forwarding_report *r)
{
	const struct forwarding *f = forwarding_of(route->fec);

	*r = (struct forwarding_report){ 0 };
	if (f)
		report_forwarding(f, r);
	if (dataplane_is_inherited(dp, route)) {
		r->datapath = fib_route_id(dp->fib, route) ? "bpf" : "kernel";
		r->why = "it is an earlier agent's";
		r->mtu = route->mtu < ROUTE_UNKNOWN ? route->mtu : 0;
	}
	if (route->error)
		r->error = message("the kernel refused it: %s",
				   route->error == EEXIST ?
					   "another program has a route with our metric" :
					   strerror(route->error));
	else if (f && f->entry.refused.count)
		r->error = message("%s", "");
}

uint32_t dataplane_nexthop_id(struct dataplane *dp, const struct route *route)
{
	return fib_nexthop_id(dp->fib, route);
}

uint32_t dataplane_learned_mtu(const struct dataplane *dp, const struct stack *stack)
{
	const struct learned_mtu *learned = learned_for(dp, stack, NULL);

	return learned ? learned->mtu : 0;
}

struct message dataplane_xdp_obstacle(const struct dataplane *dp, const char *name)
{
	return dp->ebpf ? ebpf_xdp_obstacle(dp->ebpf, name) :
			  message("datapath none is configured");
}
