/* Reading a packet as tc has it: perhaps not in one piece, and with any headers at all. */
#ifndef SRPM_BPF_SKB_H
#define SRPM_BPF_SKB_H

#include "inspect.h"

#define MAX_HEADERS 6
#define MAX_LABELS_READ 24

static __always_inline void *packet_at(const struct __sk_buff *skb, __u32 offset, __u32 size)
{
	return frame_at(frame_of(skb), offset, size);
}

/* Like packet_at(), for bytes that a driver may have left outside the linear part. */
static __always_inline void *packet_pull(struct __sk_buff *skb, __u32 offset, __u32 size)
{
	void *at = packet_at(skb, offset, size);

	if (at)
		return at;
	bpf_skb_pull_data(skb, offset + size);
	return packet_at(skb, offset, size);
}

/* A GSO packet counts as the segments that it will become. */
static __always_inline struct amount measure(const struct __sk_buff *skb)
{
	__u32 segments = skb->gso_size ? skb->gso_segs : 0;

	if (segments > 1)
		return (struct amount){ segments, skb->wire_len - segments * ETH_HLEN };
	return (struct amount){ 1, skb->len - ETH_HLEN };
}

struct walk {
	__u32 offset;
	__u32 next;
};

/* Hashes one header and steps over it; false when there is nothing more to read. */
__noinline int srpm_step(struct __sk_buff *skb, struct packet *p, struct walk *w)
{
	union {
		struct iphdr ipv4;
		struct ipv6hdr ipv6;
		struct ipv6_opt_hdr option;
		__u32 ports;
	} h;

	if (!p || !w)
		return false;
	if (has_ports(w->next)) {
		if (!bpf_skb_load_bytes(skb, w->offset, &h, sizeof(h.ports)))
			p->hash = hash_ports(p->hash, w->next, h.ports);
		return false;
	}
	switch (w->next) {
	case IPPROTO_IPIP:
		if (bpf_skb_load_bytes(skb, w->offset, &h, sizeof(h.ipv4)))
			return false;
		p->hash = hash_ipv4(p->hash, &h.ipv4);
		*w = (struct walk){ w->offset + h.ipv4.ihl * 4, ipv4_next(&h.ipv4) };
		return true;
	case IPPROTO_IPV6:
		if (bpf_skb_load_bytes(skb, w->offset, &h, sizeof(h.ipv6)))
			return false;
		p->hash = hash_ipv6(p->hash, &h.ipv6);
		*w = (struct walk){ w->offset + sizeof(h.ipv6), h.ipv6.nexthdr };
		return true;
	case IPPROTO_ROUTING:
	case IPPROTO_HOPOPTS:
	case IPPROTO_DSTOPTS:
		if (bpf_skb_load_bytes(skb, w->offset, &h, sizeof(h.option)))
			return false;
		*w = (struct walk){ w->offset + 8 * (h.option.hdrlen + 1), h.option.nexthdr };
		return true;
	default:
		return false;
	}
}

/* Anything but ports right after the IP header: options, extension headers, tunnels. */
static __always_inline void walk_headers(struct __sk_buff *skb, struct packet *p, struct walk w)
{
	bool outermost = p->protocol == bpf_htons(ETH_P_IPV6);

	for (int i = 0; i < MAX_HEADERS; i++) {
		if (outermost && w.next == IPPROTO_ROUTING)
			p->srh = w.offset;
		outermost &= w.next == IPPROTO_HOPOPTS || w.next == IPPROTO_DSTOPTS;
		if (!srpm_step(skb, p, &w))
			break;
	}
}

/* What is left of a label stack after its Binding SID. The payload is IP if it looks like it. */
__noinline int srpm_inspect_mpls(struct __sk_buff *skb, struct packet *p)
{
	__u32 offset = ETH_HLEN, entry = 0;
	__u8 version;

	if (!p)
		return TC_ACT_SHOT;
	for (int i = 0; i < MAX_LABELS_READ && !(entry & LABEL_BOTTOM); i++, offset += 4) {
		if (bpf_skb_load_bytes(skb, offset, &entry, sizeof(entry)))
			return DROP(malformed);
		entry = bpf_ntohl(entry);
		p->hash = hash_add(p->hash, entry >> LABEL_SHIFT);
		if (!i) {
			p->tclass = (entry & LABEL_TC) >> LABEL_TC_SHIFT << 5;
			p->ttl = entry & LABEL_TTL;
		}
	}
	if (entry & LABEL_BOTTOM && !bpf_skb_load_bytes(skb, offset, &version, 1) &&
	    (version >> 4 == 4 || version >> 4 == 6))
		walk_headers(
			skb, p,
			(struct walk){ offset, version >> 4 == 4 ? IPPROTO_IPIP : IPPROTO_IPV6 });
	return CONTINUE;
}

static __always_inline int inspect(struct __sk_buff *skb, struct packet *p)
{
	const __u32 *ports = NULL;
	struct walk w;

	if (p->protocol == bpf_htons(ETH_P_IP)) {
		const struct iphdr *ip = packet_pull(skb, ETH_HLEN, sizeof(*ip));

		if (!ip || ip->version != 4 || ip->ihl < 5)
			return DROP(malformed);
		inspect_ipv4(p, ip);
		w = (struct walk){ ETH_HLEN + ip->ihl * 4, ipv4_next(ip) };
		if (ip->ihl == 5)
			ports = packet_at(skb, ETH_HLEN + sizeof(*ip), sizeof(*ports));
	} else if (p->protocol == bpf_htons(ETH_P_IPV6)) {
		const struct ipv6hdr *ip = packet_pull(skb, ETH_HLEN, sizeof(*ip));

		if (!ip || ip->version != 6)
			return DROP(malformed);
		inspect_ipv6(p, ip);
		w = (struct walk){ ETH_HLEN + sizeof(*ip), ip->nexthdr };
		/* An earlier headend's flow label may tell flows apart that we cannot see into. */
		if (w.next == IPPROTO_ROUTING)
			p->hash = hash_add(p->hash, *(const __u32 *)ip & bpf_htonl(0xfffff));
		ports = packet_at(skb, ETH_HLEN + sizeof(*ip), sizeof(*ports));
	} else if (p->protocol == bpf_htons(ETH_P_MPLS_UC)) {
		return srpm_inspect_mpls(skb, p);
	} else {
		return DROP(malformed);
	}
	if (ports && has_ports(w.next))
		p->hash = hash_ports(p->hash, w.next, *ports);
	else
		walk_headers(skb, p, w);
	return CONTINUE;
}

#endif
