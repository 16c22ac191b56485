/* What is counted of the traffic on kernel routes, and keeping the ledger current. */
#include "dataplane/private.h"
#include "util/clock.h"

#define SAMPLING_US 2000 /* in each second */

static int by_policy(const void *left, const void *right)
{
	const struct credit *a = left, *b = right;

	return policy_key_cmp(&a->policy, &b->policy) ?:
		       ORDER(a->leaf, b->leaf)	      ?:
		       ORDER(a->part, b->part)	      ?:
							ORDER(a->share, b->share);
}

struct nexthop *counting_group_get(struct forwarding *f, struct plan *plan, bool inline_only)
{
	struct fib *fib = f->dp->fib;

	vec_sort(&plan->credits, by_policy);
	if (inline_only || !plan->credits.count || !f->dp->host.features.group_statistics)
		return nexthop_group_get(fib, plan->leaves.items, plan->leaves.count, inline_only);
	return nexthop_counted_get(fib, f->fec, plan->leaves.items, plan->leaves.count,
				   plan->credits.items, plan->credits.count);
}

static enum gap gap_of(const struct forwarding *f, const struct plan *plan, bool inline_only)
{
	if (!f->dp->host.features.group_statistics)
		return GAP_NO_STATISTICS;
	if (inline_only)
		return GAP_NO_GROUP;
	return fec_common(f->fec)->family == AF_INET && plan->leaves.count == 1 ? GAP_ONE_IPV4_HOP :
										  GAP_BYTES;
}

void counting_note_gaps(struct forwarding *f, const struct plan *plan, bool inline_only)
{
	__typeof__(f->uncounted) before = f->uncounted;
	enum gap had = f->gap;

	memset(&f->uncounted, 0, sizeof(f->uncounted));
	f->gap = plan ? gap_of(f, plan, inline_only) : GAP_NONE;
	for (size_t i = 0; plan && i < plan->credits.count; i++) {
		const struct credit *c = &plan->credits.items[i];

		if (!i || policy_key_cmp(&c->policy, &c[-1].policy))
			*vec_add(&f->uncounted) = traffic_open_gap(&f->dp->steer->policies->ledger,
								   &c->policy, f->gap);
	}
	vec_foreach(traffic, &before)
		traffic_close_gap(*traffic, had);
	vec_free(&before);
}

void counting_tick(struct dataplane *dp)
{
	struct policies *policies = dp->steer->policies;
	uint64_t began = now_us();

	while (ledger_sample(&policies->ledger, began / 1000) && now_us() - began < SAMPLING_US)
		continue;
	ledger_expire(policies, began / 1000);
}
