/* For each FEC: a kernel nexthop group, an id of the tc program, or a blackhole. */
#include "dataplane/private.h"
#include "util/clock.h"

/* A FEC may take several netlink requests, or none. */
#define RUN_US 2000
#define MARKED_PER_RUN 4096

static bool is_label_bsid(const struct forwarding *f)
{
	return fec_common(f->fec)->family == AF_MPLS;
}

static void forwarding_mark(struct observer *observer)
{
	struct forwarding *f = container_of(observer, struct forwarding, observer);

	f->entry.ready = false;
	queue_add(&f->dp->dirty, &f->work);
}

/* All observe the settings. A FEC then looks again at the routes that it has kept as they were. */
void forwarding_review_inherited(struct dataplane *dp)
{
	fec_touch_routes(dp->steer->orphans);
	observer_clear(&dp->review.place);
	announcement_begin(&dp->review, &dp->host.settings_changed);
}

static void forwarding_fail(struct forwarding *f, const char *error)
{
	if (!f->error || strcmp(f->error, error) != 0)
		complain(&f->dp->host, "%s: %s",
			 f->policy ?
				 policy_name(&f->policy->key).s :
				 message("routes to %s", addr_text(&fec_common(f->fec)->next_hop).s)
					 .s,
			 error);
	free(f->error);
	f->error = xstrdup(error);
	f->failing = true;
	if (!f->work.queue)
		queue_add(&f->dp->failed, &f->work);
}

void forwarding_refused(struct fib_entry *entry, const char *error)
{
	forwarding_fail(container_of(entry, struct forwarding, entry), error);
}

static void forget_policies(struct forwarding *f)
{
	while (f->n_uses) {
		f->n_uses--;
		LIST_REMOVE(&f->uses[f->n_uses], link);
	}
	free(f->uses);
	f->uses = NULL;
	f->policy = NULL;
}

static void note_policies(struct forwarding *f)
{
	const struct fec *fec = f->fec;

	forget_policies(f);
	for (size_t i = 0; fec->installs && i < fec->paths.count; i++) {
		struct policy *policy = fec->paths.items[i]->policy;

		if (!policy ||
		    (!LIST_EMPTY(&policy->uses) && LIST_FIRST(&policy->uses)->forwarding == f))
			continue;
		f->uses = f->uses ?: xzalloc(fec->paths.count * sizeof(*f->uses));
		f->uses[f->n_uses].forwarding = f;
		LIST_INSERT_HEAD(&policy->uses, &f->uses[f->n_uses], link);
		f->n_uses++;
		f->policy = f->policy ?: policy;
		observe(&f->observer, &policy->way);
	}
}

static int write_id(struct forwarding *f, struct tc_id *id)
{
	int err = forwarding_write_id(f, id);

	if (err == -ENOSPC)
		forwarding_fail(f, ebpf_program(f->dp->ebpf)->error.s);
	return err;
}

/* Label routes cannot use nexthop objects, and zebra cannot follow another program's. */
static bool is_inline(const struct forwarding *f)
{
	return is_label_bsid(f) || host_has_zebra(&f->dp->host);
}

/* zebra does not see the IPv6 gateway of an IPv4 route. */
static int gateway_family(const struct forwarding *f)
{
	return is_inline(f) && fec_common(f->fec)->family == AF_INET ? AF_INET : AF_INET6;
}

static struct nexthop *nexthop_to_id(struct forwarding *f)
{
	struct nl_nexthop spec = { NL_NH_HOP };
	struct nexthop *nexthop = NULL;

	if (!tc_id_hop(f->dp->ebpf, f->id, gateway_family(f), &spec.hop))
		nexthop = nexthop_single_get(f->dp->fib, &spec, is_inline(f));
	if (!nexthop)
		forwarding_fail(f, message("the kernel refused a nexthop on " SRPM_DEVICE ": %s",
					   nl_error(f->dp->host.nl))
					   .s);
	return nexthop;
}

static struct nexthop *through_tc(struct forwarding *f)
{
	struct nexthop *nexthop = NULL;
	struct tc_id *id;
	uint64_t owner[2];

	if (f->id && f->entry.nexthop && !nexthop_is_lost(f->entry.nexthop) && !f->in_kernel &&
	    tc_id_has_neighbor(f->id, gateway_family(f)) &&
	    nexthop_is_inline(f->entry.nexthop) == is_inline(f)) {
		nexthop_hold(f->entry.nexthop);
		return f->entry.nexthop;
	}
	if (f->id)
		return nexthop_to_id(f);
	fec_digest(f->fec, owner);
	if (!(id = tc_id_new(f->dp->ebpf, owner))) {
		forwarding_fail(f, ebpf_program(f->dp->ebpf)->error.s);
		return NULL;
	}
	tc_id_watch(id, &f->id);
	if (!write_id(f, id))
		nexthop = nexthop_to_id(f);
	tc_id_put(f->dp->ebpf, id);
	return nexthop;
}

static uint16_t route_mtu(const struct forwarding *f, const struct plan *plan, bool in_kernel)
{
	/* The kernel takes the seg6 headers off a route's MTU itself, and knows it for MPLS. */
	uint32_t mtu = !in_kernel ? plan->room : plan->has_seg6 ? plan->link_mtu : 0;

	if (!mtu || mtu >= ROUTE_UNKNOWN || is_label_bsid(f))
		return 0;
	return MAX(mtu, fec_common(f->fec)->family == AF_INET ? MIN_IPV4_MTU : MIN_IPV6_MTU);
}

static bool checks_own_mtu(const struct forwarding *f)
{
	const struct service_key *key = fec_common(f->fec);

	return key->family == AF_INET6 && !key->main_table && f->dp->host.saw_vrf &&
	       f->dp->pmtu.oversize >= 0;
}

bool fec_must_not_leak(const struct fec *fec)
{
	vec_foreach(path, &fec->paths)
		if ((*path)->policy && policy_must_not_leak((*path)->policy))
			return true;
	return false;
}

static void set_routes(struct forwarding *f, bool wanted, struct nexthop *nexthop, uint16_t mtu,
		       bool in_kernel)
{
	bool reads_tc = is_label_bsid(f) && wanted && !in_kernel && f->per_flow;
	bool kernel_drops = nexthop && in_kernel && fec_must_not_leak(f->fec);

	f->dp->n_kernel_drops += kernel_drops - f->kernel_drops;
	f->kernel_drops = kernel_drops;
	if (reads_tc != f->reads_tc)
		ebpf_count_tc_readers(f->dp->ebpf, reads_tc ? 1 : -1);
	if (f->id && !in_kernel && mtu && checks_own_mtu(f)) {
		tc_id_set_mtu(f->dp->ebpf, f->id, mtu | SRPM_MTU_IS_OURS);
		mtu = 0;
	} else if (f->id && !in_kernel) {
		tc_id_set_mtu(f->dp->ebpf, f->id, mtu);
	}
	if (!nexthop || !in_kernel)
		counting_note_gaps(f, NULL, false);
	f->in_kernel = in_kernel;
	f->reads_tc = reads_tc;
	fib_set(f->dp->fib, f->fec,
		&(struct fib_entry){ .wanted = wanted, .mtu = mtu, .nexthop = nexthop });
}

static void warn_once(struct forwarding *f, uint8_t warnings)
{
	int family = fec_common(f->fec)->family;
	uint8_t *warned = &f->dp->warned[family == AF_INET6];

	f->warnings = warnings;
	for (enum warning w = WARN_MTU; w <= WARN_HASH; w <<= 1)
		if (warnings & w & ~*warned)
			log_warning("%s: %s",
				    f->policy ? policy_name(&f->policy->key).s : "a service route",
				    warning_text(f->dp, w, family, f->room).s);
	*warned |= warnings;
}

static void follow_plan(struct forwarding *f, struct plan *plan)
{
	bool inline_only = is_inline(f) || plan_needs_inline(f->dp, plan);
	struct nexthop *nexthop = NULL;

	if (!plan->why_tc && !(nexthop = counting_group_get(f, plan, inline_only))) {
		complain(&f->dp->host,
			 "the kernel refused a nexthop, so the tc program is used: %s",
			 nl_error(f->dp->host.nl));
		plan->why_tc = "the kernel refused its nexthop";
	}
	if (plan->why_tc && !(nexthop = through_tc(f)))
		return;
	f->why = plan->why_tc;
	f->room = plan->room;
	f->per_flow = plan->per_flow;
	set_routes(f, true, nexthop, route_mtu(f, plan, !plan->why_tc), !plan->why_tc);
	if (!plan->why_tc)
		counting_note_gaps(f, plan, inline_only);
	if (f->policy && log_follows(NULL, f->policy->key.color))
		log_debug("%s: %zu routes take %s%s", policy_name(&f->policy->key).s,
			  f->fec->n_routes, f->why ? "the tc program, since " : "a kernel nexthop",
			  f->why ?: "");
	warn_once(f, plan_warnings(f->dp, plan, fec_common(f->fec)->family));
}

static bool is_blackhole(const struct forwarding *f)
{
	vec_foreach(path, &f->fec->paths)
		if ((*path)->steering != STEER_DROP)
			return false;
	return !drop_obstacle(f->dp, fec_common(f->fec));
}

static bool make_plan(struct forwarding *f, struct plan *plan)
{
	vec_foreach(path, &f->fec->paths)
		if (!plan_add(f->dp, &f->observer, *path, 1.0 / (double)f->fec->paths.count, plan))
			return false;
	plan_finish(f->dp, fec_common(f->fec)->family, plan);
	return true;
}

/* A FEC that has an earlier agent's id has that agent's path, until it fails. */
static bool follow_inherited(struct forwarding *f)
{
	struct nexthop *nexthop = NULL;
	struct health health;

	if (!f->id || !tc_id_is_inherited(f->id) || !adoption_is_keeping(f->dp->adoption))
		return false;
	health = inherited_health(f->dp->ebpf, f->id);
	if (f->fec->installs && inheritance_gives_way(f->dp, &health, f->fec)) {
		tc_id_watch(f->id, NULL);
		f->id = NULL;
		return false;
	}
	f->why = "it is an earlier agent's";
	f->room = tc_id_mtu(f->dp->ebpf, f->id) ?: ROUTE_UNKNOWN;
	f->per_flow = health.per_flow;
	if (!f->fec->installs)
		set_routes(f, false, NULL, 0, true);
	else if ((nexthop = through_tc(f)))
		set_routes(f, true, nexthop, tc_id_mtu(f->dp->ebpf, f->id), false);
	return true;
}

/*
 * An id that routes may still be using is always brought up to date first, even
 * if they are about to leave it. They then all change at once, however many.
 */
static void forwarding_sync(struct forwarding *f)
{
	bool needs_hops = f->fec->installs && !is_blackhole(f);
	size_t awaited = f->held.count;
	struct plan plan;

	f->failing = f->entry.ready = false;
	observe(&f->observer, &f->dp->host.settings_changed);
	note_policies(f);
	bound_lists_note(f);
	plan_init(&plan);
	if (!follow_inherited(f) && (!needs_hops || make_plan(f, &plan)) &&
	    (!f->id || !write_id(f, f->id))) {
		if (needs_hops)
			follow_plan(f, &plan);
		else
			set_routes(f, f->fec->installs, NULL, 0, true);
	}
	plan_free(&plan);
	forwarding_release_held(f, awaited);
	if (f->entry.nexthop)
		nexthop_observe(f->entry.nexthop, &f->observer);
	observer_commit(&f->observer);
}

static struct forwarding *forwarding_new(struct dataplane *dp, struct fec *fec)
{
	struct forwarding *f = xzalloc(sizeof(*f));
	const struct service_key *key = fec_common(fec);
	uint64_t owner[2];

	f->dp = dp;
	f->fec = fec;
	f->observer.mark = forwarding_mark;
	fec->fib_entry = &f->entry;
	if (!adoption_is_over(dp->adoption)) {
		fec_digest(fec, owner);
		tc_id_watch(tc_id_claim(dp->ebpf, owner), &f->id);
	}
	if (key->kind == ROUTE_BSID)
		ebpf_remember_bsid(dp->ebpf, &key->service,
				   &(struct policy_key){ key->colors[0].value, key->next_hop },
				   key->dynamic);
	return f;
}

void forwarding_free(struct forwarding *f)
{
	set_routes(f, false, NULL, 0, true);
	forwarding_release_held(f, f->held.count);
	if (fec_common(f->fec)->kind == ROUTE_BSID)
		ebpf_forget_bsid(f->dp->ebpf, &fec_common(f->fec)->service);
	bound_lists_forget(f);
	forget_policies(f);
	observer_clear(&f->observer);
	queue_cancel(&f->work);
	tc_id_watch(f->id, NULL);
	f->fec->fib_entry = NULL;
	free(f->error);
	free(f);
}

static void take_resolved(struct dataplane *dp)
{
	for (struct fec *fec; (fec = queue_pop(&dp->steer->resolved, struct fec, work));) {
		struct forwarding *f = forwarding_of(fec);

		if (fec->refs && dp->ebpf) {
			forwarding_mark(&(f ?: forwarding_new(dp, fec))->observer);
		} else if (!fec->refs) {
			if (f)
				forwarding_free(f);
			fec_free(fec);
		}
	}
}

void forwarding_run(struct dataplane *dp)
{
	struct program *program = dp->ebpf ? ebpf_program(dp->ebpf) : NULL;
	struct forwarding *f;

	take_resolved(dp);
	announcement_step(&dp->review, MARKED_PER_RUN);
	if (!program)
		return;
	if (!program->growth.running || !program_growing(program))
		queue_move_all(&dp->dirty, &dp->postponed);
	for (uint64_t began = now_us();
	     now_us() - began < RUN_US && (f = queue_pop(&dp->dirty, struct forwarding, work));) {
		/* What is left of a map that is growing is kept for those that carry traffic. */
		if (!f->entry.wanted && !f->id && program_growing(program))
			queue_add(&dp->postponed, &f->work);
		else if (!fec_is_dirty(f->fec))
			forwarding_sync(f);
	}
}
