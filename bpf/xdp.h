/* Steering in the driver. A frame is left as it came until nothing can send it to the stack. */
#ifndef SRPM_BPF_XDP_H
#define SRPM_BPF_XDP_H

#include "headers.h"
#include "shortcut.h"

#define TCP_CHECKSUM_AT 16
#define UDP_CHECKSUM_AT 6
#define VXLAN_PORT 4789
#define LINUX_VXLAN_PORT 8472
#define GENEVE_PORT 6081

enum arrival {
	NOT_FOR_US,
	FROM_WIRE,
	FROM_THIS_MACHINE
};

static __always_inline enum arrival arrival_of(const struct ethhdr *eth, __u32 ifindex,
					       const struct srpm_shortcut *shortcut)
{
	for (__u32 i = 0; i < SRPM_MAX_XDP_LINKS && shortcut->xdp[i].ifindex; i++) {
		const struct srpm_xdp_link *link = &shortcut->xdp[i];

		if (link->ifindex != ifindex)
			continue;
		if (*(const __u32 *)eth->h_dest != *(const __u32 *)link->mac ||
		    *(const __u16 *)(eth->h_dest + 4) != *(const __u16 *)(link->mac + 4))
			return NOT_FOR_US;
		return link->is_virtual ? FROM_THIS_MACHINE : FROM_WIRE;
	}
	return NOT_FOR_US;
}

static __always_inline __u16 pseudo_header_sum(const struct bpf_fib_lookup *fib, __u32 header)
{
	__u64 sum = bpf_htons(fib->l4_protocol) + bpf_htons(fib->tot_len - header);

#pragma unroll
	for (int i = 0; i < (header == sizeof(struct iphdr) ? 1 : 4); i++)
		sum += (__u64)fib->ipv6_src[i] + fib->ipv6_dst[i];
	return fold_sum(sum);
}

/*
 * A redirect would forget that the checksum is still to be computed. Until it is, the field
 * holds the sum of the pseudo-header. In a tunnel we cannot tell.
 */
static __always_inline bool may_lack_checksum(struct frame f, __u16 protocol,
					      const struct bpf_fib_lookup *fib)
{
	__u32 header =
		protocol == bpf_htons(ETH_P_IP) ? sizeof(struct iphdr) : sizeof(struct ipv6hdr);
	__u16 port = bpf_ntohs(fib->dport);
	const __u16 *field;

	if (fib->l4_protocol == IPPROTO_TCP)
		field = frame_at(f, ETH_HLEN + header + TCP_CHECKSUM_AT, sizeof(*field));
	else if (fib->l4_protocol == IPPROTO_UDP)
		field = frame_at(f, ETH_HLEN + header + UDP_CHECKSUM_AT, sizeof(*field));
	else
		return fib->l4_protocol != IPPROTO_ICMP && fib->l4_protocol != IPPROTO_ICMPV6 &&
		       fib->l4_protocol != IPPROTO_ESP;
	return !field || *field == pseudo_header_sum(fib, header) || port == VXLAN_PORT ||
	       port == LINUX_VXLAN_PORT || port == GENEVE_PORT;
}

static __always_inline int redirect_as(struct xdp_md *ctx, const struct packet *p,
				       const struct way *way, enum shape shape)
{
	struct encap encap = encap_for(way, shape);
	struct ethhdr *eth;
	struct frame f;
	__u32 growth;

	if (encap.fec_flags & SRPM_FEC_BSID)
		return XDP_PASS;
	if (unlikely(plan_encap(frame_of(ctx), p->amount.bytes, p, way, &encap) != CONTINUE))
		return XDP_DROP;
	/* Drivers leave about 200 octets in front of a frame. */
	growth = encap.ipv6_size + encap.labels_size;
	if (unlikely(!(way->hop->flags & SRPM_HOP_XDP) || bpf_xdp_adjust_head(ctx, -(int)growth)))
		return XDP_PASS;
	f = frame_of(ctx);
	if (unlikely(!(eth = frame_at(f, 0, sizeof(*eth))) ||
		     put_headers(f, p->amount.bytes, p, way, &encap))) {
		DROP(encap_failed);
		return XDP_DROP;
	}
	put_macs(eth, way->hop);
	eth->h_proto = outer_protocol(p, &encap);
	lower_ttl(f, ETH_HLEN + opaque(growth) % 1024, p->protocol);
	count_sent(p, way->list);
	return (int)bpf_redirect(way->hop->ifindex, 0);
}

__noinline int srpm_redirect(struct xdp_md *ctx, struct packet *p)
{
	struct way way;

	return p && way_of(p, &way) ? redirect_as(ctx, p, &way, SHAPE_ANY) : XDP_PASS;
}

/* A frame in several pieces seems shorter than its IP header says, and goes to the stack. */
static __always_inline bool accept_frame(__u16 protocol, struct frame f, enum arrival arrival,
					 const struct srpm_meta *meta, struct bpf_fib_lookup *fib,
					 struct packet *p)
{
	return describe(f, protocol, &meta->shortcut, fib) &&
	       !(arrival == FROM_THIS_MACHINE && may_lack_checksum(f, protocol, fib)) &&
	       inspect_described(f, protocol, fib, p);
}

static __always_inline int steer_frame(struct xdp_md *ctx, const struct srpm_meta *meta)
{
	struct frame f = frame_of(ctx);
	const struct ethhdr *eth = frame_at(f, 0, sizeof(*eth));
	__u32 ifindex = ctx->ingress_ifindex, size = f.end - f.data - ETH_HLEN;
	struct bpf_fib_lookup fib = { .ifindex = ifindex, .tot_len = size };
	struct packet p = { .hash = meta->seed, .amount = { 1, size } };
	enum arrival arrival = eth ? arrival_of(eth, ifindex, &meta->shortcut) : NOT_FOR_US;
	struct way way;

	if (unlikely(!eth || arrival == NOT_FOR_US))
		return XDP_PASS;
	p.protocol = eth->h_proto;
	if (unlikely(!for_either_family(p.protocol, accept_frame, f, arrival, meta, &fib, &p) ||
		     !route(ctx, meta, &fib, &p)))
		return XDP_PASS;
	p.fc = classify(&p, meta, 0, 0, ifindex);
	if (unlikely(choose(&p, &way) != CONTINUE))
		return XDP_DROP;
	if (shape_of(&way) == SHAPE_SIDS)
		return redirect_as(ctx, &p, &way, SHAPE_SIDS);
	return shape_of(&way) == SHAPE_LABELS ? redirect_as(ctx, &p, &way, SHAPE_LABELS) :
						srpm_redirect(ctx, &p);
}

#endif
