/*
 * Acting on a Packet Too Big. It is believed only if we would have sent the packet
 * that it quotes: from that source, for that destination, with those SIDs.
 */
#include "dataplane/private.h"
#include "util/clock.h"

/* Messages beyond these wait in their socket for the next period, as far as it has room. */
#define PERIOD_MS 100
#define MESSAGES_PER_PERIOD 100
#define WORK_US_PER_PERIOD 10000

struct inquiry {
	struct dataplane *dp;
	const struct quote *quote;
	struct forwarding *forwarding;
	const struct route *route; /* NULL for a Binding SID */
	const struct service_path *path;
	bool ours, from_main_table;
};

static void append(struct sid_list *list, const uint8_t *sid)
{
	memcpy(list->sids[list->count++], sid, sizeof(list->sids[0]));
}

/* A list is known without the service SID behind it, unless that is all that there is. */
static struct sid_list key_of(const struct stack *stack, const struct addr *service_sid)
{
	struct sid_list list = { 0 };

	for (size_t i = 0; stack->srv6 && i < stack->count; i++)
		append(&list, stack->sids[i]);
	if (!list.count && service_sid)
		append(&list, service_sid->bytes);
	return list;
}

struct learned_mtu *learned_for(const struct dataplane *dp, const struct stack *stack,
				const struct addr *service_sid)
{
	struct sid_list list;

	if (!dp->pmtu.learned.count)
		return NULL;
	list = key_of(stack, service_sid);
	return pmtu_find(&dp->pmtu, &list);
}

static void examine_stack(const struct stack *stack, const struct nht *nht, struct policy *policy,
			  void *arg)
{
	struct inquiry *q = arg;
	const struct service_key *key = &q->path->key;
	const struct addr *sid = service_key_has(key, AF_INET6) ? &key->service : NULL;
	struct sid_list list = key_of(stack, sid), sent;
	struct service_key own;
	const struct quote *quote = q->quote;
	bool must_fragment = quote->may_fragment && q->forwarding->in_kernel;
	long mtu;

	route_service_key(q->route, q->path, &own);
	sent.count = service_sids(&own, q->path->shape, stack, sent.sids);
	mtu = (long)quote->mtu - quote->outer + plan_overhead(q->dp, &own, q->path->shape, stack);
	if (!nht || !nht->hops || !quote_matches(quote, &sent) ||
	    (service_key_has(key, AF_MPLS) && quote->label != addr_to_u32(&own.service)))
		return;
	q->ours = true;
	q->from_main_table |= key->main_table;
	mtu = MAX(mtu, MIN_IPV6_MTU);
	if (mtu >= nht->hops->mtu && !must_fragment)
		return;
	if (pmtu_learn(&q->dp->pmtu, &list, MIN(mtu, nht->hops->mtu), must_fragment) && policy)
		subject_changed(&policy->way);
	q->forwarding->observer.mark(&q->forwarding->observer);
}

static void examine_fec(struct inquiry *q, const struct fec *fec)
{
	static const struct stack nothing;

	if (fec_is_dirty(fec) || !fec->installs || !(q->forwarding = forwarding_of(fec)))
		return;
	vec_foreach(path, &fec->paths) {
		q->path = *path;
		if (q->path->steering == STEER_POLICY)
			policy_visit_lists(q->path->policy, examine_stack, q);
		examine_stack(&nothing, q->path->igp, NULL, q);
	}
}

/* The quote does not say which table the packet was routed in. */
static void examine_routes(struct inquiry *q, const struct addr *receiver)
{
	const struct steer *steer = q->dp->steer;
	const struct route *first = tree_first(&steer->routes), *route;

	while (first) {
		uint32_t table = route_id_table(&first->id);
		struct route_id next = route_id_make(table + 1, &(struct prefix){ 0 });

		route = steer_lookup(steer, table, receiver, INT32_MAX);
		while (route && !route->fec->installs)
			route = steer_lookup(steer, table, receiver, route->id.prefix.len - 1);
		if ((q->route = route))
			examine_fec(q, route->fec);
		first = table < UINT32_MAX ? tree_from(&steer->routes, &next) : NULL;
	}
}

static void examine_bindings(struct inquiry *q)
{
	forwardings likely = bound_lists_find(q->dp, q->quote);

	q->route = NULL;
	vec_foreach(f, &likely)
		examine_fec(q, (*f)->fec);
	vec_free(&likely);
}

static bool is_our_source(const struct dataplane *dp, const struct addr *source)
{
	struct addr fixed = host_outer_source(&dp->host);
	struct prefix host = prefix_host(source);

	if (fixed.family)
		return addr_equal(&fixed, source);
	return underlay_route_for(dp->steer->policies->underlay, RT_TABLE_MAIN, &host).kind ==
	       FOREIGN_CONNECTED;
}

static bool is_ours(struct inquiry *q)
{
	if (!is_our_source(q->dp, &q->quote->source))
		return false;
	if (q->quote->receiver.family)
		examine_routes(q, &q->quote->receiver);
	if (!q->ours)
		examine_bindings(q);
	return q->ours;
}

/* A sender in a VRF is told only about its next packet. */
static void handle(struct dataplane *dp, struct reader message)
{
	struct quote quote;
	struct inquiry q = { dp, &quote };

	if (quote_read(message, &quote) &&
	    (is_ours(&q) || (quote_descend(&quote) && is_ours(&q))) && q.from_main_table)
		pmtu_tell_sender(&dp->pmtu, &quote, 0);
}

static void handle_oversize(struct dataplane *dp, struct reader frame)
{
	const struct underlay *underlay = dp->steer->policies->underlay;
	struct srpm_oversize report;
	const struct nl_link *link;
	struct quote quote;

	read_bytes(&frame, &report, sizeof(report));
	read_skip(&frame, sizeof(uint16_t));
	quote = quote_bare(frame, report.mtu);
	link = underlay_link(underlay, report.ifindex);
	if (link && !link->vrf_table)
		link = underlay_link(underlay, link->master);
	pmtu_tell_sender(&dp->pmtu, &quote, link && link->vrf_table ? link->ifindex : 0);
}

/* One from each socket, so that a flood on one does not starve the other. */
static size_t handle_next(struct dataplane *dp)
{
	struct reader message;
	size_t count = 0;
	uint32_t from;

	if (pmtu_receive(&dp->pmtu, &message) && ++count)
		handle(dp, message);
	if (pmtu_receive_oversize(&dp->pmtu, &message, &from) && ++count &&
	    from == ebpf_peer_ifindex(dp->ebpf))
		handle_oversize(dp, message);
	return count;
}

void dataplane_too_big_fds(const struct dataplane *dp, int fds[TOO_BIG_FDS])
{
	fds[0] = dp->pmtu.icmpv6;
	fds[1] = dp->pmtu.oversize;
}

unsigned int dataplane_read_too_big(struct dataplane *dp)
{
	struct budget *budget = &dp->too_big;
	uint64_t now = now_ms();
	uint64_t earned = (now / PERIOD_MS - budget->period) * WORK_US_PER_PERIOD;

	if (earned)
		*budget = (struct budget){ now / PERIOD_MS, 0,
					   budget->spent_us - MIN(budget->spent_us, earned) };
	while (budget->count < MESSAGES_PER_PERIOD && budget->spent_us < WORK_US_PER_PERIOD) {
		uint64_t began = now_us();
		size_t count = handle_next(dp);

		if (!count)
			return 0;
		budget->count += count;
		budget->spent_us += now_us() - began;
	}
	return PERIOD_MS - now % PERIOD_MS;
}
