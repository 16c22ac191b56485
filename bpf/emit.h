/*
 * The last stage under tc: make room for the headers, and redirect.
 *
 * Plain SRv6 is made with bpf_skb_adjust_room(), which tells the stack about the
 * tunnel, so that offloads still work. For anything else the stack cannot be
 * told, and would segment or checksum it wrongly. Such a packet first crosses
 * the veth pair, which does both, and is finished on the other side.
 */
#ifndef SRPM_BPF_EMIT_H
#define SRPM_BPF_EMIT_H

#include "headers.h"
#include "skb.h"

#define NEEDS_CROSSING (-3)

/*
 * True if the packet is waiting for an offload. No helper says whether its
 * checksum is still to be computed, but bpf_l4_csum_replace() leaves the field
 * alone exactly then, so it is tried on the source MAC, which is overwritten anyway.
 */
static __always_inline bool awaits_offload(struct __sk_buff *skb)
{
	__u16 *scratch = packet_at(skb, ETH_ALEN, sizeof(*scratch));

	if (skb->gso_size || !scratch)
		return true;
	*scratch = 0x1111;
	bpf_l4_csum_replace(skb, ETH_ALEN, 0, 1, sizeof(*scratch));
	scratch = packet_at(skb, ETH_ALEN, sizeof(*scratch));
	return !scratch || *scratch == 0x1111;
}

/*
 * Egress filters and tunnels go by skb->protocol, which no helper sets. But popping
 * a VLAN tag from the frame reads the type behind it, and a second tag pushes the
 * first into the frame.
 */
static __always_inline int set_protocol(struct __sk_buff *skb, __u16 protocol)
{
	struct ethhdr *eth = packet_at(skb, 0, sizeof(*eth));

	if (!eth)
		return -1;
	eth->h_proto = protocol;
	for (int i = 0; i < 2; i++)
		if (bpf_skb_vlan_push(skb, bpf_htons(ETH_P_8021Q), 0))
			return -1;
	for (int i = 0; i < 2; i++)
		if (bpf_skb_vlan_pop(skb))
			return -1;
	return 0;
}

/* Opens a gap after the Ethernet header, and makes that the start of the network header. */
static __always_inline int make_room(struct __sk_buff *skb, const struct packet *p,
				     const struct way *way, const struct encap *encap, bool crossed)
{
	const __u64 flags = BPF_F_ADJ_ROOM_ENCAP_L3_IPV6 | BPF_F_ADJ_ROOM_FIXED_GSO;
	__s32 size = (__s32)(encap->ipv6_size + encap->labels_size);
	bool labelled = p->protocol == bpf_htons(ETH_P_MPLS_UC);

	/* This fails for a packet that a tunnel on this machine has already marked as one. */
	if (!size || (!encap->labels_size && size % 8 == 0 && !labelled &&
		      !(way->hop->flags & SRPM_HOP_STACK) &&
		      !bpf_skb_adjust_room(skb, size, BPF_ADJ_ROOM_MAC, flags)))
		return CONTINUE;
	if (!crossed && awaits_offload(skb))
		return NEEDS_CROSSING;
	/* The helper takes only IP packets. */
	if ((labelled && set_protocol(skb, bpf_htons(ETH_P_IPV6))) ||
	    bpf_skb_adjust_room(skb, size, BPF_ADJ_ROOM_MAC, 0))
		return DROP(encap_failed);
	return CONTINUE;
}

/* RFC 8986 sections 4.13 to 4.15: the packet moves on to the segment after the Binding SID. */
__noinline int srpm_next_segment(struct __sk_buff *skb, __u32 ip_offset, __u32 srh_offset)
{
	struct in6_addr sid;
	struct srh srh;

	if (bpf_skb_load_bytes(skb, srh_offset, &srh, sizeof(srh)) || srh.type != SRH_TYPE ||
	    !srh.segments_left || srh.last_entry >= srh.length / 2 ||
	    srh.segments_left > srh.last_entry + 1)
		return -1;
	srh.segments_left--;
	if (bpf_skb_load_bytes(skb, srh_offset + SRH_SIZE + srh.segments_left * SID_SIZE, &sid,
			       sizeof(sid)) ||
	    bpf_skb_store_bytes(skb, srh_offset, &srh, sizeof(srh), 0))
		return -1;
	return (int)bpf_skb_store_bytes(skb, ip_offset + offsetof(struct ipv6hdr, daddr), &sid,
					sizeof(sid), 0);
}

static __always_inline int advance(struct __sk_buff *skb, const struct packet *p,
				   const struct encap *encap)
{
	__u32 shift = encap->labels_size + encap->ipv6_size;

	if (encap->fec_flags & SRPM_FEC_SRV6_BSID &&
	    (!p->srh || srpm_next_segment(skb, ETH_HLEN + shift, p->srh + shift)))
		return DROP(bad_srh);
	return CONTINUE;
}

/* Where the agent has no header for the neighbor, the kernel can make one for IP packets. */
static __always_inline int send_unresolved(const struct srpm_hop *hop, __u16 protocol)
{
	struct bpf_redir_neigh neighbor = {
		.nh_family = hop->flags & SRPM_HOP_IPV6 ? AF_INET6 : AF_INET,
	};

	if (protocol == bpf_htons(ETH_P_MPLS_UC) ||
	    (protocol == bpf_htons(ETH_P_IPV6) && neighbor.nh_family != AF_INET6))
		return hop->flags & SRPM_HOP_BARE ? DROP(unsupported) : DROP(no_neighbor);
	__builtin_memcpy(neighbor.ipv6_nh, hop->gateway, sizeof(neighbor.ipv6_nh));
	return (int)bpf_redirect_neigh(hop->ifindex, &neighbor, sizeof(neighbor), 0);
}

/* The packet arrives on the peer, and is routed like any other. */
static __always_inline int to_stack(struct __sk_buff *skb)
{
	const struct srpm_meta *meta = lookup(srpm_meta, 0);

	if (!meta || bpf_skb_store_bytes(skb, 0, meta->peer_mac, ETH_ALEN, 0))
		return DROP(encap_failed);
	return (int)bpf_redirect(meta->peer_ifindex, BPF_F_INGRESS);
}

static __always_inline int send(struct __sk_buff *skb, const struct packet *p,
				const struct srpm_hop *hop, __u16 protocol)
{
	struct ethhdr *eth;

	if ((skb->protocol != protocol && set_protocol(skb, protocol)) ||
	    !(eth = packet_at(skb, 0, sizeof(*eth))))
		return DROP(encap_failed);
	eth->h_proto = protocol;
	if (hop->flags & SRPM_HOP_STACK) {
		/* An ECMP hash of ports would find none, and takes this instead. */
		bpf_set_hash(skb, hash_for(p->hash, SALT_HOP));
		skb->tc_index = SRPM_STACK_TAG;
		return to_stack(skb);
	}
	if (!(hop->flags & SRPM_HOP_RESOLVED))
		return send_unresolved(hop, protocol);
	put_macs(eth, hop);
	return (int)bpf_redirect(hop->ifindex, 0);
}

/* Apart, or the verifier would go through it for each way of making room. */
__noinline int srpm_put_headers(struct __sk_buff *skb, __u32 size, struct packet *p,
				struct encap *planned)
{
	struct encap encap;
	struct way way;

	if (!p || !planned || !way_of(p, &way))
		return -1;
	encap = *planned;
	encap.most = SRPM_MAX_SEGMENTS;
	return put_headers(frame_of(skb), size, p, &way, &encap);
}

static __always_inline int emit_as(struct __sk_buff *skb, struct packet *p, const struct way *way,
				   bool crossed, enum shape shape)
{
	struct encap encap = encap_for(way, shape);
	__u32 size = skb->len - ETH_HLEN;
	int verdict;

	/*
	 * RFC 9256 section 5.1: with only implicit null, what was beneath the Binding SID
	 * is routed.
	 */
	if (encap.list_flags & SRPM_LIST_POP_ONLY && encap.fec_flags & SRPM_FEC_BSID) {
		count_sent(p, way->list);
		return advance(skb, p, &encap) == CONTINUE ? to_stack(skb) : TC_ACT_SHOT;
	}
	verdict = plan_encap(frame_of(skb), skb->gso_size ? 0 : size, p, way, &encap);
	if (verdict == CONTINUE)
		verdict = make_room(skb, p, way, &encap, crossed);
	if (verdict == CONTINUE)
		verdict = advance(skb, p, &encap);
	if (unlikely(verdict != CONTINUE))
		return verdict;
	if (unlikely(shape == SHAPE_ANY ? srpm_put_headers(skb, size, p, &encap) :
					  put_headers(frame_of(skb), size, p, way, &encap)))
		return DROP(encap_failed);
	verdict = send(skb, p, way->hop, outer_protocol(p, &encap));
	if (verdict == TC_ACT_REDIRECT)
		count_sent(p, way->list);
	return verdict;
}

__noinline int srpm_emit(struct __sk_buff *skb, struct packet *p, __u32 crossed)
{
	struct way way;

	return p && way_of(p, &way) ? emit_as(skb, p, &way, crossed, SHAPE_ANY) : TC_ACT_SHOT;
}

/* A packet that has `crossed` the veth is neither GSO nor lacks a checksum. */
static __always_inline int emit(struct __sk_buff *skb, struct packet *p, const struct way *way,
				bool crossed)
{
	enum shape shape = p->protocol == bpf_htons(ETH_P_MPLS_UC) ? SHAPE_ANY : shape_of(way);

	if (shape == SHAPE_SIDS)
		return emit_as(skb, p, way, crossed, SHAPE_SIDS);
	return shape == SHAPE_LABELS ? emit_as(skb, p, way, crossed, SHAPE_LABELS) :
				       srpm_emit(skb, p, crossed);
}

#endif
