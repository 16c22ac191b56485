/* Stage one: read the headers for the traffic class, the TTL and the flow hash. */
#ifndef SRPM_BPF_INSPECT_H
#define SRPM_BPF_INSPECT_H

#include "common.h"

#define IPV4_FRAGMENT 0x3fff /* More Fragments, or an offset */
#define MAX_HEADERS 6
#define MAX_LABELS_READ 24

static __always_inline bool has_ports(__u8 protocol)
{
	return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_SCTP ||
	       protocol == IPPROTO_UDPLITE || protocol == IPPROTO_DCCP || protocol == IPPROTO_ESP;
}

static __always_inline __u32 hash_ipv4(__u32 hash, const struct iphdr *ip)
{
	return hash_add(hash_add(hash, ip->saddr), ip->daddr);
}

/* Pairs of words are folded with a multiplication that the chain of hashes need not wait for. */
static __always_inline __u32 hash_ipv6(__u32 hash, const struct ipv6hdr *ip)
{
	const __u32 *words = (const __u32 *)&ip->saddr;

#pragma unroll
	for (int i = 0; i < 4; i++)
		hash = hash_add(hash, words[i] + hash_add(i, words[i + 4]));
	return hash;
}

/* Fragments are hashed without ports, so that the first stays with the others. */
static __always_inline __u8 ipv4_next(const struct iphdr *ip)
{
	return ip->frag_off & bpf_htons(IPV4_FRAGMENT) ? IPPROTO_FRAGMENT : ip->protocol;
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
			p->hash = hash_add(p->hash + w->next, h.ports);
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
		p->tclass = ip->tos;
		p->ttl = ip->ttl;
		p->hash = hash_ipv4(p->hash, ip);
		w = (struct walk){ ETH_HLEN + ip->ihl * 4, ipv4_next(ip) };
		if (ip->ihl == 5)
			ports = packet_at(skb, ETH_HLEN + sizeof(*ip), sizeof(*ports));
	} else if (p->protocol == bpf_htons(ETH_P_IPV6)) {
		const struct ipv6hdr *ip = packet_pull(skb, ETH_HLEN, sizeof(*ip));

		if (!ip || ip->version != 6)
			return DROP(malformed);
		p->tclass = ip->priority << 4 | ip->flow_lbl[0] >> 4;
		p->ttl = ip->hop_limit;
		p->hash = hash_ipv6(p->hash, ip);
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
		p->hash = hash_add(p->hash + w.next, *ports);
	else
		walk_headers(skb, p, w);
	return CONTINUE;
}

/*
 * A firewall mark comes first, then the ingress interface's verdict, then the DSCP.
 * Another filter that accepts a packet erases that verdict, or keeps ours from running.
 */
static __always_inline __u8 classify(const struct __sk_buff *skb, const struct packet *p,
				     const struct srpm_meta *meta)
{
	const struct srpm_classifier *c = &meta->classifiers[read_once(meta->classifier) & 1];
	const struct srpm_port *port;
	const struct srpm_fec *fec;
	__u32 tag = skb->tc_index;

	for (__u32 i = 0; i < SRPM_MAX_MARKS && i < c->n_marks; i++)
		if ((skb->mark & c->marks[i].mask) == c->marks[i].value)
			return c->marks[i].fc;
	if ((tag & ~(SRPM_CLASSES - 1)) == SRPM_CLASS_TAG)
		return tag % SRPM_CLASSES;
	if ((tag & ~(SRPM_CLASSES - 1)) == SRPM_LABEL_TAG && (fec = lookup(srpm_fecs, p->fec)) &&
	    fec->flags & SRPM_FEC_LABEL_BSID)
		return tag % SRPM_CLASSES;
	if (p->protocol == bpf_htons(ETH_P_MPLS_UC))
		return p->tclass >> 5;
	if (meta->has_ports && (port = lookup(srpm_ports, skb->ingress_ifindex)) &&
	    port->dscp[p->tclass >> 2] != SRPM_NO_CLASS)
		return port->dscp[p->tclass >> 2];
	return c->dscp[p->tclass >> 2];
}

#endif
