/* Stage one: read the IP header for the traffic class, the TTL and the flow hash, and classify. */
#ifndef SRPM_BPF_INSPECT_H
#define SRPM_BPF_INSPECT_H

#include "common.h"

#define IPV4_FRAGMENT 0x3fff /* More Fragments, or an offset */

static __always_inline bool has_ports(__u8 protocol)
{
	if (protocol == IPPROTO_UDP || opaque(protocol) == IPPROTO_TCP)
		return true;
	protocol = opaque(protocol);
	return protocol == IPPROTO_SCTP || protocol == IPPROTO_UDPLITE ||
	       protocol == IPPROTO_DCCP || protocol == IPPROTO_ESP;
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

static __always_inline __u32 hash_ports(__u32 hash, __u8 protocol, __u32 ports)
{
	return hash_add(hash + protocol, ports);
}

static __always_inline void inspect_ipv4(struct packet *p, const struct iphdr *ip)
{
	p->tclass = ip->tos;
	p->ttl = ip->ttl;
	p->hash = hash_ipv4(p->hash, ip);
}

static __always_inline void inspect_ipv6(struct packet *p, const struct ipv6hdr *ip)
{
	p->tclass = ip->priority << 4 | ip->flow_lbl[0] >> 4;
	p->ttl = ip->hop_limit;
	p->hash = hash_ipv6(p->hash, ip);
}

/*
 * A firewall mark comes first, then the ingress interface's verdict, then the DSCP.
 * Another filter that accepts a packet erases that verdict, or keeps ours from running.
 */
static __always_inline __u8 classify(const struct packet *p, const struct srpm_meta *meta,
				     __u32 mark, __u32 tag, __u32 ifindex)
{
	const struct srpm_classifier *c = &meta->classifiers[read_once(meta->classifier) & 1];
	const struct srpm_port *port;
	const struct srpm_fec *fec;

	for (__u32 i = 0; i < SRPM_MAX_MARKS && i < c->n_marks; i++)
		if ((mark & c->marks[i].mask) == c->marks[i].value)
			return c->marks[i].fc;
	if ((tag & ~(SRPM_CLASSES - 1)) == SRPM_CLASS_TAG)
		return tag % SRPM_CLASSES;
	if ((tag & ~(SRPM_CLASSES - 1)) == SRPM_LABEL_TAG && (fec = lookup(srpm_fecs, p->fec)) &&
	    fec->flags & SRPM_FEC_LABEL_BSID)
		return tag % SRPM_CLASSES;
	if (p->protocol == bpf_htons(ETH_P_MPLS_UC))
		return p->tclass >> 5;
	if (meta->has_ports && (port = lookup(srpm_ports, ifindex)) &&
	    port->dscp[p->tclass >> 2] != SRPM_NO_CLASS)
		return port->dscp[p->tclass >> 2];
	return c->dscp[p->tclass >> 2];
}

#endif
