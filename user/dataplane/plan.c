/*
 * Which datapath a FEC needs, and its MTU. A policy is flattened into weighted
 * leaves, one for each kernel nexthop, until something turns up that the kernel
 * cannot express; from there on only the MTU is followed.
 */
#include "dataplane/private.h"

#define MAX_PACKET 65535
#define ETHERNET_MTU 1500
#define IPV6_HEADER 40
#define SRH_HEADER 8
#define MAX_CREDITS 4096
#define LABEL_OPTIONS 0xfff /* TC and TTL */

struct planner {
	struct dataplane *dp;
	struct observer *observer;
	const struct service_key *key;
	const struct nht *igp;
	struct plan *plan;
	struct csid_shape shape;
	bool bsid, reduced, service_sid, service_label;
	bool must_not_leak;
	bool waiting;
	/* The policies on the way to the present list, and that list. */
	const struct policy *parents[SRPM_MAX_DEPTH + 1];
	size_t depth;
	const struct candidate *candidate;
	size_t list;
};

static void refuse(struct planner *p, const char *why)
{
	p->plan->why_tc = p->plan->why_tc ?: why;
}

static void add_credits(struct planner *p, size_t leaf, double share)
{
	for (size_t i = 0; p->candidate && i < p->depth && p->plan->credits.count < MAX_CREDITS;
	     i++) {
		struct credit *credit = vec_add(&p->plan->credits);

		credit->policy = p->parents[i]->key;
		credit->leaf = leaf;
		credit->part = i + 1 < p->depth ? PART_NONE : part_of_list(p->candidate, p->list);
		credit->share = share;
	}
}

static void add_leaf(struct planner *p, const struct nl_nexthop *spec, double share)
{
	size_t size = nl_nexthop_size(spec);

	vec_foreach(leaf, &p->plan->leaves) {
		if (nl_nexthop_size(leaf->spec) == size && !memcmp(leaf->spec, spec, size)) {
			leaf->share += share;
			add_credits(p, leaf - p->plan->leaves.items, share);
			return;
		}
	}
	if ((p->plan->dump_size += nl_nexthop_dump_size(spec)) > NL_MAX_DUMP_SIZE) {
		refuse(p, "its nexthop group would be too large for a netlink dump");
		return;
	}
	add_credits(p, p->plan->leaves.count, share);
	*vec_add(&p->plan->leaves) = (struct leaf){ xmemdup(spec, size), share };
}

static const struct learned_mtu *learned_of(const struct planner *p, const struct stack *stack)
{
	struct learned_mtu *learned =
		learned_for(p->dp, stack, p->service_sid ? &p->key->service : NULL);

	if (learned)
		observe(p->observer, &learned->expired);
	return learned;
}

/* The kernel reports an oversize packet to the outer source, and we pass that on. */
static const char *silent_loss(struct planner *p, const struct stack *stack)
{
	const struct learned_mtu *learned = learned_of(p, stack);
	struct addr source = host_outer_source(&p->dp->host);

	if (p->dp->pmtu.icmpv6 < 0)
		return "without CAP_NET_RAW, kernel seg6 would lose large packets in silence";
	if (source.family &&
	    underlay_track_addr(p->dp->steer->policies->underlay, p->observer, &source)->status !=
		    NHT_LOCAL)
		return "the outer source is not an address of this router, so kernel seg6 would lose large packets in silence";
	if (learned && learned->must_fragment)
		return "kernel seg6 cannot fragment the large IPv4 packets that it has been given";
	return NULL;
}

/* What only `datapath kernel` puts up with. */
static const char *seg6_harm(struct planner *p, const struct stack *stack, const struct nht *nht)
{
	if (nht->hops->count > 1)
		return "kernel seg6 would use only one of the first SID's next hops";
	return host_hazard(&p->dp->host) ?: silent_loss(p, stack);
}

static const char *seg6_obstacle(struct planner *p, const struct stack *stack,
				 const struct nht *nht)
{
	const struct dataplane *dp = p->dp;
	const struct addr *source = &dp->host.config->source_address;

	if (dp->host.config->datapath == DATAPATH_BPF)
		return "datapath bpf is configured";
	if (!dp->host.features.seg6)
		return NO_SEG6;
	if (p->service_label || (!stack->srv6 && stack->first.addr.family) ||
	    p->key->family == AF_MPLS)
		return "kernel routes cannot combine SRv6 and MPLS";
	if (p->bsid && p->reduced)
		return "the kernel has no End.B6.Encaps.Red";
	if (!p->key->main_table)
		return "kernel seg6 would look the first SID up in the VRF's table";
	if (source->family && !addr_equal(source, &dp->host.seg6_source))
		return "another program has set the kernel's seg6 source to a different address";
	if (!stack->srv6 && !addr_equal(&nht->key.addr, &p->key->service))
		return "the service SID has no route of its own";
	if (nht->diverges)
		return "the kernel would send the first SID over a link without carrier";
	if (!nht->key.is_sid)
		return "the list begins with an adjacency of this router";
	if (nht->by_rule)
		return "kernel seg6 would apply a routing rule to the first SID wrongly";
	if (steer_covers(dp->steer, p->observer, &nht->key.addr, nht->match_len, 128))
		return "a steered route covers the first SID, which would make kernel seg6 loop";
	return dp->host.config->datapath == DATAPATH_AUTO ? seg6_harm(p, stack, nht) : NULL;
}

/* The device is srpm0 because the kernel removes a nexthop when its device loses carrier. */
static void add_seg6(struct planner *p, const struct stack *stack, const struct nht *nht,
		     double share)
{
	uint8_t sids[SRPM_MAX_SEGMENTS + 1][16];
	struct nl_nexthop spec;

	refuse(p, seg6_obstacle(p, stack, nht));
	if (p->plan->why_tc)
		return;
	spec.kind = p->bsid ? NL_NH_B6_ENCAPS : p->reduced ? NL_NH_SEG6_REDUCED : NL_NH_SEG6;
	spec.ifindex = ebpf_ifindex(p->dp->ebpf);
	spec.count = 0;
	for (size_t i = service_sids(p->key, p->shape, stack, sids); i--;)
		memcpy(spec.sids[spec.count++], sids[i], sizeof(spec.sids[0]));
	p->plan->has_seg6 = true;
	add_leaf(p, &spec, share);
}

static const char *mpls_obstacle(const struct planner *p, const struct stack *stack)
{
	uint32_t options = stack->hop_entry;

	for (size_t i = 0; i < stack->count; i++)
		options |= stack->entries[i] & LABEL_OPTIONS;
	if (p->dp->host.config->datapath == DATAPATH_BPF)
		return "datapath bpf is configured";
	if (!p->dp->host.features.mpls)
		return NO_MPLS;
	if (p->bsid && p->key->family == AF_INET6)
		return "the kernel has no End.BM";
	if (options)
		return "kernel routes cannot set the TC or TTL of a label";
	if (p->key->family == AF_INET6 && !p->key->main_table && p->dp->host.saw_vrf &&
	    p->dp->host.config->datapath == DATAPATH_AUTO)
		return "the kernel would send a Packet Too Big for a VRF by the main table";
	if (p->must_not_leak && p->dp->host.config->datapath == DATAPATH_AUTO)
		return "with drop-upon-invalid or a drop class, kernel MPLS routes would vanish with their link and leak";
	return NULL;
}

static void add_hops(struct planner *p, const struct stack *stack, const struct hopset *hops,
		     double share)
{
	long bottom = service_bottom_label(p->key, stack);
	double total = 0;

	if (stack->first.addr.family || p->service_label)
		refuse(p, mpls_obstacle(p, stack));
	for (size_t i = 0; i < hops->count; i++)
		total += hops->hops[i].weight;
	for (size_t i = 0; !p->plan->why_tc && i < hops->count; i++) {
		struct nl_nexthop spec;
		struct nl_hop *hop = &spec.hop;

		spec.kind = NL_NH_HOP;
		spec.count = 0;
		*hop = hops->hops[i];
		hop->weight = 0;
		for (size_t j = 0; j < stack->count; j++)
			hop->labels[hop->n_labels++] = stack->entries[j] >> 12;
		if (bottom >= 0)
			hop->labels[hop->n_labels++] = bottom;
		if (p->key->family == AF_INET6 && hop->gateway.family == AF_INET)
			refuse(p, "a kernel IPv6 route cannot have an IPv4 next hop");
		add_leaf(p, &spec, share * hops->hops[i].weight / total);
	}
}

static bool is_reduced(const struct dataplane *dp, const struct service_key *key)
{
	return key->kind == ROUTE_BSID ? key->reduced : dp->host.config->reduced;
}

uint32_t plan_overhead(const struct dataplane *dp, const struct service_key *key,
		       struct csid_shape shape, const struct stack *stack)
{
	uint8_t all[SRPM_MAX_SEGMENTS + 1][16];
	uint32_t sids = service_sids(key, shape, stack, all);
	uint32_t labels =
		(stack->srv6 ? 0 : stack->count) + (service_bottom_label(key, stack) >= 0);
	uint32_t in_srh = sids - (sids && is_reduced(dp, key));

	return (sids ? IPV6_HEADER : 0) + (in_srh ? SRH_HEADER + 16 * in_srh : 0) + 4 * labels;
}

static void add_stack(struct planner *p, const struct stack *stack, const struct nht *nht,
		      double share)
{
	struct plan *plan = p->plan;
	const struct learned_mtu *learned = learned_of(p, stack);
	uint32_t mtu = MIN(nht->hops->mtu, learned ? learned->mtu : MAX_PACKET);

	plan->link_mtu = MIN(plan->link_mtu, mtu);
	plan->room = MIN(plan->room, mtu - MIN(mtu, plan_overhead(p->dp, p->key, p->shape, stack)));
	if (plan->why_tc)
		return;
	if (stack->srv6 || p->service_sid)
		add_seg6(p, stack, nht, share);
	else
		add_hops(p, stack, nht->hops, share);
}

static void add_unsteered(struct planner *p, double share)
{
	static const struct stack nothing;

	if (p->igp && p->igp->hops)
		add_stack(p, &nothing, p->igp, share);
}

static void add_list(struct planner *p, const struct candidate *c, size_t i, double share)
{
	struct stack stack;

	candidate_stack(c, i, &stack);
	p->plan->n_lists++;
	p->candidate = c;
	p->list = i;
	if (stack.pop_only) {
		refuse(p, "a list holds only implicit null");
		add_unsteered(p, share);
	} else if (c->members[i].nht->hops) {
		add_stack(p, &stack, c->members[i].nht, share);
	}
}

static void add_policy(struct planner *p, struct policy *policy, double share)
{
	const struct candidate *c = policy->active;

	p->waiting |= !policy_follow(policy, p->observer);
	if (p->waiting || !c || p->depth == ARRAY_SIZE(p->parents) ||
	    (p->plan->why_tc && policy->visit == p->dp->steer->policies->visit))
		return;
	policy->visit = p->dp->steer->policies->visit;
	if (c->path->info.type == PATH_PER_FLOW) {
		refuse(p, "a per-flow path classifies each packet");
		add_unsteered(p, 0);
		p->plan->per_flow = true;
	}
	p->parents[p->depth++] = policy;
	for (size_t i = 0; i < c->n_members; i++) {
		double part = share * member_share(c, i);

		if (!c->members[i].fault && c->path->n_lists)
			add_list(p, c, i, part);
		else if (!c->members[i].fault)
			add_policy(p, c->members[i].child, part);
	}
	p->depth--;
}

static bool is_uniform(const struct plan *plan)
{
	vec_foreach(leaf, &plan->leaves)
		if (leaf->share != plan->leaves.items->share)
			return false;
	return plan->n_lists <= 1;
}

const char *drop_obstacle(const struct dataplane *dp, const struct service_key *key)
{
	if (key->family == AF_MPLS)
		return "the kernel has no label route that drops";
	if (key->family == AF_INET && key->main_table && config_has_sbfd(dp->host.config))
		return "rp_filter would discard S-BFD packets from behind a blackhole route";
	return NULL;
}

void plan_init(struct plan *plan)
{
	*plan = (struct plan){ .link_mtu = MAX_PACKET, .room = MAX_PACKET };
}

bool plan_add(struct dataplane *dp, struct observer *observer, const struct service_path *path,
	      double share, struct plan *plan)
{
	const struct service_key *key = &path->key;
	struct planner p = {
		dp, observer, key, path->igp, plan, path->shape, .bsid = key->kind == ROUTE_BSID
	};

	p.reduced = is_reduced(dp, key);
	p.service_sid = service_key_has(key, AF_INET6);
	p.service_label = service_key_has(key, AF_MPLS);
	p.must_not_leak = path->policy && !p.bsid && policy_must_not_leak(path->policy);
	observe(observer, &dp->host.settings_changed);
	dp->steer->policies->visit++;
	if (path->steering == STEER_DROP)
		refuse(&p, drop_obstacle(dp, key) ?: "a kernel route cannot drop only some flows");
	else if (path->fail_closed)
		refuse(&p, "a per-flow policy that is down still drops some classes");
	if (key->block_table)
		refuse(&p, "each of many prefixes has a service SID or label of its own");
	if (path->policy && path->steering == STEER_POLICY)
		add_policy(&p, path->policy, share);
	else if (path->steering != STEER_DROP)
		add_unsteered(&p, share);
	plan->n_lists += !path->policy;
	return !p.waiting;
}

/* BIRD warns, at every scan, of an SRv6 next hop in a group. */
bool plan_needs_inline(const struct dataplane *dp, const struct plan *plan)
{
	return host_has_zebra(&dp->host) || (dp->host.saw_bird && plan->has_seg6);
}

void plan_finish(const struct dataplane *dp, int family, struct plan *plan)
{
	struct planner p = { .plan = plan };
	size_t most = plan->has_seg6 ? 1 : SRPM_MAX_HOPS;

	if (family == AF_MPLS && !is_uniform(plan))
		refuse(&p, "kernel label routes have no weights");
	if (plan_needs_inline(dp, plan) && plan->leaves.count > most)
		refuse(&p,
		       "the routing daemon cannot read such a nexthop group, and a route cannot hold these next hops");
	if (!plan->leaves.count)
		refuse(&p, "it has no next hop");
}

void plan_free(struct plan *plan)
{
	vec_foreach(leaf, &plan->leaves)
		free((void *)leaf->spec);
	vec_free(&plan->leaves);
	vec_free(&plan->credits);
}

uint8_t plan_warnings(const struct dataplane *dp, const struct plan *plan, int family)
{
	uint8_t warnings = 0;

	if (plan->why_tc)
		return 0;
	if (plan->has_seg6 && plan->room < ETHERNET_MTU)
		warnings |= WARN_MTU;
	if (plan->has_seg6 && host_hazard(&dp->host))
		warnings |= WARN_HAZARD;
	if (plan->n_lists > 1 && family != AF_MPLS && !dp->host.hash_has_ports[family == AF_INET6])
		warnings |= WARN_HASH;
	return warnings;
}

struct message warning_text(const struct dataplane *dp, enum warning warning, int family,
			    uint32_t room)
{
	if (warning == WARN_HAZARD)
		return message("%s", host_hazard(&dp->host) ?: "");
	if (warning == WARN_HASH)
		return message(
			"the kernel's ECMP hash ignores ports, so flows between two hosts all take one list; run \"sysctl -w %s=1\" or set \"datapath bpf\"",
			kernel_hash_sysctl(family));
	return message(
		"kernel seg6 cannot carry packets over %u octets, so 1500-byte packets are lost until their senders have been told; raise the core links' MTU by %u or set \"datapath bpf\"",
		room, ETHERNET_MTU - room);
}
