/*
 * Stage three: pick a next hop, push the headers and redirect. A frame leaves as
 *
 *   Ethernet, [labels], [IPv6, [SRH], [service label]], the packet
 *
 * Plain SRv6 is made with bpf_skb_adjust_room(), which tells the stack about the
 * tunnel, so that offloads still work. For anything else the stack cannot be
 * told, and would segment or checksum it wrongly. Such a packet first crosses
 * the veth pair, which does both, and is finished on the other side.
 */
#ifndef SRPM_BPF_EMIT_H
#define SRPM_BPF_EMIT_H

#include "choose.h"

#define SALT_HOP 8
#define SALT_FLOW_LABEL 9
#define NEEDS_CROSSING (-3)
#define MAX_LABELS (SRPM_MAX_HOP_LABELS + SRPM_MAX_SEGMENTS + 1)

struct srh {
	__u8 next, length, type, segments_left, last_entry, flags;
	__u16 tag;
};

/* The headers to push. */
struct encap {
	__u32 hopset, hop;
	__u32 n_sids;	 /* the service SID included */
	__u32 n_srh;	 /* how many of them stand in the SRH */
	__u32 ipv6_size; /* with the SRH and a service label beneath it */
	__u32 labels_size;
	__u32 bottom; /* the entry beneath the list's labels, if `has_bottom` */
	__u32 has_bottom;
	__u32 by_stack;
};

static __always_inline const struct srpm_hop *hop_of(const struct encap *encap)
{
	const struct srpm_hopset *hopset = lookup(srpm_hopsets, encap->hopset);

	if (!hopset)
		return NULL;
	barrier_var(hopset);
	return &hopset->hops[encap->hop % SRPM_MAX_HOPS];
}

__noinline __u32 srpm_pick_hop(__u32 index, __u32 hash)
{
	const struct srpm_hopset *hopset = lookup(srpm_hopsets, index);
	__u32 i = 0;

	while (hopset && i < SRPM_MAX_HOPS - 1 && hash > hopset->hops[i].bound)
		i++;
	return i;
}

/* RFC 9256 section 4.1: explicit null goes only on a packet that would have no label beneath. */
static __always_inline void plan_bottom(struct encap *encap, const struct packet *p,
					const struct srpm_fec *fec, __u8 list_flags)
{
	bool ipv6 = encap->n_sids || p->protocol == bpf_htons(ETH_P_IPV6);

	if (fec->flags & SRPM_FEC_SERVICE_LABEL) {
		encap->bottom = fec->service_label << LABEL_SHIFT;
		encap->has_bottom = !encap->n_sids;
		encap->ipv6_size += encap->n_sids ? 4 : 0;
	} else if (list_flags & (ipv6 ? SRPM_LIST_NULL_IPV6 : SRPM_LIST_NULL_IPV4) &&
		   !(fec->flags & SRPM_FEC_LABEL_BSID)) {
		encap->bottom = (ipv6 ? MPLS_IPV6_NULL : MPLS_IPV4_NULL) << LABEL_SHIFT;
		encap->has_bottom = true;
	}
}

static __always_inline int plan_encap(const struct __sk_buff *skb, const struct packet *p,
				      const struct srpm_fec *fec, const struct srpm_list *list,
				      struct encap *encap)
{
	const struct srpm_hopset *hopset;
	const struct srpm_nht *nht;
	const struct srpm_hop *hop;
	bool srv6;

	nht = lookup(srpm_nhts, list->nht ?: fec->igp);
	encap->hopset = nht ? read_once(nht->hopset) : 0;
	hopset = lookup(srpm_hopsets, encap->hopset);
	if (!hopset || !hopset->count)
		return DROP(no_route);
	encap->hop =
		hopset->count > 1 ? srpm_pick_hop(encap->hopset, hash_for(p->hash, SALT_HOP)) : 0;
	hop = &hopset->hops[encap->hop % SRPM_MAX_HOPS];

	encap->by_stack = !!(hop->flags & SRPM_HOP_STACK);
	srv6 = list->flags & SRPM_LIST_SRV6;
	encap->n_sids = (srv6 ? list->count : 0) + !!(fec->flags & SRPM_FEC_SERVICE_SID);
	if (encap->n_sids) {
		if (!hopset->has_source)
			return DROP(no_source);
		encap->n_srh = encap->n_sids - !!(fec->flags & SRPM_FEC_REDUCED);
		encap->ipv6_size = sizeof(struct ipv6hdr) +
				   (encap->n_srh ? SRH_SIZE + encap->n_srh * SID_SIZE : 0);
	}
	plan_bottom(encap, p, fec, list->flags);
	encap->labels_size = 4 * (hop->n_labels + (srv6 ? 0 : list->count) + encap->has_bottom);
	if (!skb->gso_size &&
	    skb->len - ETH_HLEN + encap->ipv6_size + encap->labels_size > hop->mtu)
		return DROP(too_big);
	return CONTINUE;
}

/* `yes` if a < b, else `no`. Branches in the loop over labels would cost the verifier seconds. */
static __always_inline __u32 if_below(__u32 a, __u32 b, __u32 yes, __u32 no)
{
	__u32 mask = (__s32)(a - b) >> 31;

	barrier_var(mask);
	return (yes & mask) | (no & ~mask);
}

static __always_inline __u32 label_entry(const struct packet *p, __u32 entry)
{
	return bpf_htonl(entry |
			 if_below(entry & LABEL_TC, 1, p->fc % SRPM_CLASSES << LABEL_TC_SHIFT, 0) |
			 if_below(entry & LABEL_TTL, 1, p->ttl, 0));
}

__noinline int srpm_put_labels(struct __sk_buff *skb, struct packet *p, struct encap *encap)
{
	__u32 *at = packet_pointer(skb, data) + ETH_HLEN, *end = packet_pointer(skb, data_end);
	const struct srpm_list *list;
	const struct srpm_hop *hop;
	__u32 bottom, entry;

	if (!p || !encap || !(list = lookup(srpm_lists, p->list)) || !(hop = hop_of(encap)))
		return -1;
	bottom = p->protocol == bpf_htons(ETH_P_MPLS_UC) && !encap->ipv6_size ? 0 : LABEL_BOTTOM;
	for (__u32 i = 0; i < MAX_LABELS && at + 1 <= end; i++) {
		entry = if_below(i, hop->n_labels,
				 hop->labels[i % SRPM_MAX_HOP_LABELS] << LABEL_SHIFT |
					 list->hop_entry,
				 list->entries[(i - hop->n_labels) % SRPM_MAX_SEGMENTS]);
		if (4 * (i + 1) == read_once(encap->labels_size)) {
			entry = if_below(0, encap->has_bottom, encap->bottom, entry);
			*at = label_entry(p, entry | bottom);
			return 0;
		}
		*at++ = label_entry(p, entry);
	}
	return -1;
}

static __always_inline void copy_sid(void *to, const void *from)
{
	((__u64 *)to)[0] = ((const __u64 *)from)[0];
	((__u64 *)to)[1] = ((const __u64 *)from)[1];
}

static __always_inline int copy_list_sid(void *to, __u32 list_index, __u32 i)
{
	const struct srpm_list *list = lookup(srpm_lists, list_index + i / SRPM_LIST_SIDS);

	if (list)
		copy_sid(to, list->sids[i % SRPM_LIST_SIDS]);
	return list ? 0 : -1;
}

static __always_inline int put_srh(struct __sk_buff *skb, struct srh *srh,
				   const struct encap *encap, const struct srpm_fec *fec,
				   __u32 list)
{
	void *at = srh + 1, *end = packet_pointer(skb, data_end);
	__u32 count = encap->n_srh;

	if (at + SID_SIZE > end)
		return -1;
	*srh = (struct srh){
		.length = 2 * count,
		.type = SRH_TYPE,
		.segments_left = encap->n_sids - 1,
		.last_entry = count - 1,
	};
	if (fec->flags & SRPM_FEC_SERVICE_SID) {
		copy_sid(at, fec->service_sid);
		at += SID_SIZE;
		count--;
	}
	for (__u32 i = 0; i < SRPM_MAX_SEGMENTS && i < count; i++, at += SID_SIZE)
		if (at + SID_SIZE > end || copy_list_sid(at, list, i))
			return -1;
	return 0;
}

static __always_inline __u8 payload_type(const struct packet *p, const struct srpm_fec *fec)
{
	if (fec->flags & SRPM_FEC_SERVICE_LABEL || p->protocol == bpf_htons(ETH_P_MPLS_UC))
		return IPPROTO_MPLS;
	return p->protocol == bpf_htons(ETH_P_IP) ? IPPROTO_IPIP : IPPROTO_IPV6;
}

/* RFC 8986 sections 5.1 and 5.2, with the traffic class and ECN copied outward (RFC 6040). */
static __always_inline int put_ipv6(struct __sk_buff *skb, const struct packet *p,
				    const struct srpm_fec *fec, const struct srpm_list *list,
				    const struct encap *encap)
{
	const struct srpm_hopset *hopset = lookup(srpm_hopsets, encap->hopset);
	struct ipv6hdr *ip;
	__u32 offset;

	if (!hopset)
		return -1;
	offset = ETH_HLEN + encap->labels_size % 256;
	if (fec->flags & SRPM_FEC_SERVICE_LABEL) {
		__u32 entry = label_entry(p, encap->bottom | LABEL_BOTTOM);

		if (bpf_skb_store_bytes(skb, offset + encap->ipv6_size - 4, &entry, 4, 0))
			return -1;
	}
	ip = packet_at(skb, offset, sizeof(*ip) + SRH_SIZE);
	if (!ip)
		return -1;
	*(__u32 *)ip = bpf_htonl(6 << 28 | p->tclass << 20 |
				 (hash_for(p->hash, SALT_FLOW_LABEL) >> 12 ?: 1));
	ip->payload_len = bpf_htons(skb->len - offset - sizeof(*ip));
	ip->nexthdr = encap->n_srh ? IPPROTO_ROUTING : payload_type(p, fec);
	ip->hop_limit = SRPM_HOP_LIMIT + encap->by_stack;
	copy_sid(&ip->saddr, hopset->source);
	if (list->flags & SRPM_LIST_SRV6)
		copy_list_sid(&ip->daddr, p->list, list->count - 1U);
	else
		copy_sid(&ip->daddr, fec->service_sid);
	if (!encap->n_srh)
		return 0;
	if (put_srh(skb, (struct srh *)(ip + 1), encap, fec, p->list))
		return -1;
	((struct srh *)(ip + 1))->next = payload_type(p, fec);
	return 0;
}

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
__noinline int srpm_set_protocol(struct __sk_buff *skb, __u16 protocol)
{
	if (bpf_skb_store_bytes(skb, offsetof(struct ethhdr, h_proto), &protocol, sizeof(protocol),
				0))
		return -1;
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
				     const struct encap *encap)
{
	const __u64 flags = BPF_F_ADJ_ROOM_ENCAP_L3_IPV6 | BPF_F_ADJ_ROOM_FIXED_GSO;
	__s32 size = (__s32)(encap->ipv6_size + encap->labels_size);
	bool labelled = p->protocol == bpf_htons(ETH_P_MPLS_UC);

	/* This fails for a packet that a tunnel on this machine has already marked as one. */
	if (!size || (!encap->labels_size && size % 8 == 0 && !labelled && !encap->by_stack &&
		      !bpf_skb_adjust_room(skb, size, BPF_ADJ_ROOM_MAC, flags)))
		return CONTINUE;
	if (!p->crossed && awaits_offload(skb))
		return NEEDS_CROSSING;
	/* The helper takes only IP packets. */
	if ((labelled && srpm_set_protocol(skb, bpf_htons(ETH_P_IPV6))) ||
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
				   const struct srpm_fec *fec, __u32 shift)
{
	if (fec->flags & SRPM_FEC_SRV6_BSID &&
	    (!p->srh || srpm_next_segment(skb, ETH_HLEN + shift, p->srh + shift)))
		return DROP(bad_srh);
	return CONTINUE;
}

/* Where the agent has no header for the neighbour, the kernel can make one for IP packets. */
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
				const struct encap *encap)
{
	__u16 protocol = encap->labels_size ? bpf_htons(ETH_P_MPLS_UC) :
			 encap->ipv6_size   ? bpf_htons(ETH_P_IPV6) :
					      p->protocol;
	const struct srpm_hop *hop = hop_of(encap);
	struct ethhdr *eth;

	if (!hop || (skb->protocol != protocol && srpm_set_protocol(skb, protocol)) ||
	    !(eth = packet_at(skb, 0, sizeof(*eth))))
		return DROP(encap_failed);
	eth->h_proto = protocol;
	if (encap->by_stack) {
		/* An ECMP hash of ports would find none, and takes this instead. */
		bpf_set_hash(skb, hash_for(p->hash, SALT_HOP));
		skb->tc_index = SRPM_STACK_TAG;
		return to_stack(skb);
	}
	if (!(hop->flags & SRPM_HOP_RESOLVED))
		return send_unresolved(hop, protocol);
	((__u32 *)eth)[0] = hop->macs[0];
	((__u32 *)eth)[1] = hop->macs[1];
	((__u32 *)eth)[2] = hop->macs[2];
	return (int)bpf_redirect(hop->ifindex, 0);
}

static __always_inline void count_sent(const struct packet *p, const struct srpm_counter *amount)
{
	struct srpm_counter *counter;

	count_class(p, amount);
	if (p->list && (counter = lookup(srpm_list_stat, p->list)))
		counter_add(counter, amount);
}

static __always_inline int emit(struct __sk_buff *skb, struct packet *p)
{
	struct srpm_counter amount = measure(skb);
	const struct srpm_fec *fec;
	const struct srpm_list *list;
	struct encap encap = {};
	int verdict;

	if (!(fec = lookup(srpm_fecs, p->fec)) || !(list = lookup(srpm_lists, p->list)))
		return TC_ACT_SHOT;
	/*
	 * RFC 9256 section 5.1: with only implicit null, what was beneath the Binding SID
	 * is routed.
	 */
	if (list->flags & SRPM_LIST_POP_ONLY && fec->flags & BSID_FECS) {
		count_sent(p, &amount);
		return advance(skb, p, fec, 0) == CONTINUE ? to_stack(skb) : TC_ACT_SHOT;
	}
	verdict = plan_encap(skb, p, fec, list, &encap);
	if (verdict == CONTINUE)
		verdict = make_room(skb, p, &encap);
	if (verdict == CONTINUE)
		verdict = advance(skb, p, fec, encap.labels_size + encap.ipv6_size);
	if (verdict != CONTINUE)
		return verdict;
	if ((encap.ipv6_size && put_ipv6(skb, p, fec, list, &encap)) ||
	    (encap.labels_size && srpm_put_labels(skb, p, &encap)))
		return DROP(encap_failed);
	verdict = send(skb, p, &encap);
	if (verdict == TC_ACT_REDIRECT)
		count_sent(p, &amount);
	return verdict;
}

#endif
