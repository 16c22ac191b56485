/*
 * The ingress shortcut does for an ordinary packet what the stack would have
 * done on the way to srpm0. Whatever might need an ICMP error, reassembly or an
 * option processed is left to the stack.
 */
#ifndef SRPM_BPF_SHORTCUT_H
#define SRPM_BPF_SHORTCUT_H

#include "inspect.h"

static __always_inline bool ipv4_checksum_holds(const struct iphdr *ip)
{
	const __u32 *words = (const __u32 *)ip;
	__u64 sum = (__u64)words[0] + words[1] + words[2] + words[3] + words[4];

	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return sum == 0xffff;
}

static __always_inline bool ipv4_is_unicast(__u32 address)
{
	__u8 first = bpf_ntohl(address) >> 24;

	return first && first != 127 && first < 224;
}

/* Routing rules may ask for them. */
static __always_inline bool describe_ports(const struct __sk_buff *skb, __u32 offset,
					   struct bpf_fib_lookup *fib)
{
	const __u16 *ports = packet_at(skb, offset, 2 * sizeof(*ports));

	if (!has_ports(fib->l4_protocol))
		return fib->l4_protocol != IPPROTO_AH;
	if (!ports)
		return false;
	fib->sport = ports[0];
	fib->dport = ports[1];
	return true;
}

static __always_inline bool describe_ipv4(const struct __sk_buff *skb,
					  const struct srpm_shortcut *shortcut,
					  struct bpf_fib_lookup *fib)
{
	const struct iphdr *ip = packet_at(skb, ETH_HLEN, sizeof(*ip));

	if (!ip || ip->version != 4 || ip->ihl != 5 || ip->ttl <= 1 ||
	    ipv4_next(ip) == IPPROTO_FRAGMENT || bpf_ntohs(ip->tot_len) != skb->len - ETH_HLEN ||
	    !ipv4_checksum_holds(ip) || !ipv4_is_unicast(ip->saddr) ||
	    !ipv4_is_unicast(ip->daddr) || set_has(&shortcut->own_addresses, bpf_ntohl(ip->saddr)))
		return false;
	fib->family = AF_INET;
	fib->tos = ip->tos;
	fib->l4_protocol = ip->protocol;
	fib->ipv4_src = ip->saddr;
	fib->ipv4_dst = ip->daddr;
	return describe_ports(skb, ETH_HLEN + sizeof(*ip), fib);
}

/* Not ::/8, and not from fe00:: up, where link-local and multicast addresses lie. */
static __always_inline bool ipv6_is_global(const struct in6_addr *address)
{
	return address->s6_addr[0] && address->s6_addr[0] < 0xfe;
}

static __always_inline bool describe_ipv6(const struct __sk_buff *skb, struct bpf_fib_lookup *fib)
{
	const struct ipv6hdr *ip = packet_at(skb, ETH_HLEN, sizeof(*ip));

	if (!ip || ip->version != 6 || ip->hop_limit <= 1 ||
	    !(has_ports(ip->nexthdr) || ip->nexthdr == IPPROTO_ICMPV6) ||
	    bpf_ntohs(ip->payload_len) != skb->len - ETH_HLEN - sizeof(*ip) ||
	    !ipv6_is_global(&ip->saddr) || !ipv6_is_global(&ip->daddr))
		return false;
	fib->family = AF_INET6;
	fib->flowinfo = *(const __u32 *)ip & bpf_htonl(0x0fffffff);
	fib->l4_protocol = ip->nexthdr;
	__builtin_memcpy(fib->ipv6_src, &ip->saddr, sizeof(fib->ipv6_src));
	__builtin_memcpy(fib->ipv6_dst, &ip->daddr, sizeof(fib->ipv6_dst));
	return describe_ports(skb, ETH_HLEN + sizeof(*ip), fib);
}

static __always_inline bool describe(const struct __sk_buff *skb,
				     const struct srpm_shortcut *shortcut,
				     struct bpf_fib_lookup *fib)
{
	if (skb->protocol == bpf_htons(ETH_P_IP))
		return !set_has(&shortcut->closed[0], skb->ifindex) &&
		       describe_ipv4(skb, shortcut, fib);
	return skb->protocol == bpf_htons(ETH_P_IPV6) &&
	       !set_has(&shortcut->closed[1], skb->ifindex) && describe_ipv6(skb, fib);
}

/* RFC 1624, in the form that gives the same octets as the kernel's. */
static __always_inline void lower_ttl(struct __sk_buff *skb, __u8 family)
{
	struct ipv6hdr *ipv6 = packet_at(skb, ETH_HLEN, sizeof(*ipv6));
	struct iphdr *ipv4 = packet_at(skb, ETH_HLEN, sizeof(*ipv4));

	if (family == AF_INET6 && ipv6) {
		ipv6->hop_limit--;
	} else if (ipv4) {
		__u32 check = ipv4->check + bpf_htons(0x0100);

		ipv4->check = check + (check >= 0xffff);
		ipv4->ttl--;
	}
}

#endif
