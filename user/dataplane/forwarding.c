/* For each FEC: a kernel nexthop group, an id of the tc program, or a blackhole. */
#include "dataplane/private.h"

#define FECS_PER_RUN 1024
#define MIN_IPV4_MTU 68
#define MIN_IPV6_MTU 1280

static bool is_label_bsid(const struct forwarding *f)
{
	return f->fec->key.family == AF_MPLS;
}

static void forwarding_mark(struct observer *observer)
{
	struct forwarding *f = container_of(observer, struct forwarding, observer);

	f->entry.ready = false;
	queue_add(&f->dp->dirty, &f->work);
}

static void forwarding_fail(struct forwarding *f, const char *error)
{
	if (!f->error || strcmp(f->error, error) != 0)
		complain(&f->dp->host, "%s: %s",
			 f->policy ? policy_name(&f->policy->key).s :
				     message("routes to %s", addr_text(&f->fec->key.next_hop).s).s,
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

/* 128-bit FNV-1a. The key's form is part of the map layout. */
static void digest(const struct fec_key *key, uint64_t out[2])
{
	const unsigned __int128 prime = (unsigned __int128)1 << 88 | 0x13b;
	unsigned __int128 hash = (unsigned __int128)0x6c62272e07bb0142 << 64 | 0x62b821756295c58d;

	for (size_t i = 0; i < fec_key_size(key); i++)
		hash = (hash ^ ((const uint8_t *)key)[i]) * prime;
	out[0] = hash >> 64;
	out[1] = hash;
}

static void set_policy(struct forwarding *f, struct policy *policy)
{
	if (f->policy)
		LIST_REMOVE(f, of_policy);
	f->policy = policy;
	if (!policy)
		return;
	LIST_INSERT_HEAD(&policy->forwardings, f, of_policy);
	observe(&f->observer, &policy->evaluated);
}

static struct srpm_fec describe_fec(const struct forwarding *f)
{
	const struct fec_key *key = &f->fec->key;
	struct srpm_fec record = { .dropped_classes = f->fec->dropped_classes };

	if (key->kind == ROUTE_BSID ? key->reduced : f->dp->host.config->reduced)
		record.flags |= SRPM_FEC_REDUCED;
	if (f->fec->steering == STEER_DROP ||
	    (key->kind == ROUTE_BSID && f->fec->steering == STEER_NOWHERE))
		record.flags |= SRPM_FEC_DROP;
	if (key->kind == ROUTE_BSID) {
		record.flags |= is_label_bsid(f) ? SRPM_FEC_LABEL_BSID : SRPM_FEC_SRV6_BSID;
	} else if (key->service.family == AF_MPLS) {
		record.flags |= SRPM_FEC_SERVICE_LABEL;
		record.service_label = addr_to_u32(&key->service);
	} else if (key->service.family) {
		record.flags |= SRPM_FEC_SERVICE_SID;
		memcpy(record.service_sid, key->service.bytes, sizeof(record.service_sid));
	}
	return record;
}

/* All or nothing: the id is pointed at the new record only once everything behind it exists. */
static int write_id(struct forwarding *f, struct tc_id *id)
{
	struct tc_fec tc = { describe_fec(f) };
	const struct fec *fec = f->fec;
	struct ebpf *ebpf = f->dp->ebpf;
	int err = 0;

	if (tc_id_is_inherited(id) && adoption_is_keeping(f->dp->adoption))
		return 0;
	if (fec->steering == STEER_POLICY)
		err = tc_policy_status(tc.policy = tc_policy_get(ebpf, fec->policy), &f->observer);
	if (!err && fec->fail_closed && !(tc.fail_closed = tc_policy_get(ebpf, fec->fail_closed)))
		err = -ENOSPC;
	if (!err && fec->igp && fec->igp->hops && !(tc.igp = tc_nht_igp(ebpf, &fec->igp->key)))
		err = -ENOSPC;
	if (err) {
		f->awaited = tc.policy;
		tc_policy_put(tc.fail_closed);
	} else {
		err = tc_id_write(ebpf, id, &tc);
	}
	if (err == -ENOSPC)
		forwarding_fail(f, ebpf_program(ebpf)->error.s);
	return err;
}

static struct nexthop *nexthop_to_id(struct forwarding *f)
{
	struct nl_nexthop spec = { NL_NH_HOP };
	struct nexthop *group = NULL;

	if (!tc_id_hop(f->dp->ebpf, f->id, &spec.hop))
		group = nexthop_group_get(f->dp->fib, &(struct leaf){ &spec, 1 }, 1,
					  is_label_bsid(f));
	if (!group)
		forwarding_fail(f, message("the kernel refused a nexthop on " SRPM_DEVICE ": %s",
					   nl_error(f->dp->host.nl))
					   .s);
	return group;
}

static struct nexthop *through_tc(struct forwarding *f)
{
	struct nexthop *nexthop = NULL;
	struct tc_id *id;
	uint64_t owner[2];

	if (f->id && f->entry.nexthop && !nexthop_is_lost(f->entry.nexthop) && !f->in_kernel &&
	    tc_id_has_neighbor(f->id)) {
		nexthop_hold(f->entry.nexthop);
		return f->entry.nexthop;
	}
	if (f->id)
		return nexthop_to_id(f);
	digest(&f->fec->key, owner);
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
	return MAX(mtu, f->fec->key.family == AF_INET ? MIN_IPV4_MTU : MIN_IPV6_MTU);
}

static void set_routes(struct forwarding *f, bool wanted, struct nexthop *nexthop, uint16_t mtu,
		       bool in_kernel)
{
	bool reads_tc = is_label_bsid(f) && wanted && !in_kernel && f->per_flow;

	if (reads_tc != f->reads_tc)
		ebpf_count_tc_readers(f->dp->ebpf, reads_tc ? 1 : -1);
	if (f->id && !in_kernel)
		tc_id_set_mtu(f->dp->ebpf, f->id, mtu);
	f->in_kernel = in_kernel;
	f->reads_tc = reads_tc;
	fib_set(f->dp->fib, f->fec, wanted, nexthop, mtu);
}

static void warn_once(struct forwarding *f, uint8_t warnings)
{
	int family = f->fec->key.family;
	uint8_t *warned = &f->dp->warned[family == AF_INET6];

	f->warnings = warnings;
	for (enum warning w = WARN_MTU; w <= WARN_HASH; w <<= 1)
		if (warnings & w & ~*warned)
			log_warning("%s: %s",
				    f->policy ? policy_name(&f->policy->key).s : "a service route",
				    warning_text(w, family, f->room).s);
	*warned |= warnings;
}

static void follow_plan(struct forwarding *f, struct plan *plan)
{
	struct nexthop *nexthop = NULL;

	if (f->fec->steering == STEER_DROP)
		plan->why_tc = "the kernel has no label route that drops";
	else if (f->fec->fail_closed)
		plan->why_tc = "a per-flow policy that is down still drops some classes";
	if (!plan->why_tc && !(nexthop = nexthop_group_get(f->dp->fib, plan->leaves.items,
							   plan->leaves.count, is_label_bsid(f)))) {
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
	warn_once(f, plan_warnings(f->dp, plan, f->fec->key.family));
}

/*
 * An id that routes may still be using is always brought up to date first, even
 * if they are about to leave it. They then all change at once, however many.
 */
static void forwarding_sync(struct forwarding *f)
{
	struct fec *fec = f->fec;
	bool needs_hops =
		fec->steering != STEER_NOWHERE && (fec->steering != STEER_DROP || is_label_bsid(f));
	struct policy *policy = fec->steering == STEER_POLICY ? fec->policy : NULL;
	struct tc_policy *awaited = f->awaited;
	struct plan plan = { 0 };

	f->awaited = NULL;
	f->failing = f->entry.ready = false;
	set_policy(f, fec->policy);
	if ((!needs_hops || plan_make(f->dp, &f->observer, &fec->key, policy, fec->igp, &plan)) &&
	    (!f->id || !write_id(f, f->id))) {
		if (needs_hops)
			follow_plan(f, &plan);
		else
			set_routes(f, fec->steering == STEER_DROP, NULL, 0, true);
	}
	plan_free(&plan);
	tc_policy_put(awaited);
	if (f->entry.nexthop)
		nexthop_observe(f->entry.nexthop, &f->observer);
	observer_commit(&f->observer);
}

static struct forwarding *forwarding_new(struct dataplane *dp, struct fec *fec)
{
	struct forwarding *f = xzalloc(sizeof(*f));
	const struct fec_key *key = &fec->key;
	uint64_t owner[2];

	f->dp = dp;
	f->fec = fec;
	f->observer.mark = forwarding_mark;
	fec->fib_entry = &f->entry;
	if (!adoption_is_over(dp->adoption)) {
		digest(key, owner);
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
	tc_policy_put(f->awaited);
	if (f->fec->key.kind == ROUTE_BSID)
		ebpf_forget_bsid(f->dp->ebpf, &f->fec->key.service);
	set_policy(f, NULL);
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

		if (fec->n_entries && dp->ebpf) {
			forwarding_mark(&(f ?: forwarding_new(dp, fec))->observer);
		} else if (!fec->n_entries) {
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
	if (!program)
		return;
	if (!program->growth.running || !program_growing(program))
		queue_move_all(&dp->dirty, &dp->postponed);
	for (size_t n = 0; n < FECS_PER_RUN && (f = queue_pop(&dp->dirty, struct forwarding, work));
	     n++) {
		/* What is left of a map that is growing is kept for those that carry traffic. */
		if (!f->entry.wanted && !f->id && program_growing(program))
			queue_add(&dp->postponed, &f->work);
		else if (!fec_is_dirty(f->fec))
			forwarding_sync(f);
	}
}
