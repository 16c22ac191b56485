/*
 * The fast path and XDP do for an ordinary packet what the stack would have
 * done on the way to srpm0. Whatever might need an ICMP error, reassembly or an
 * option processed is left to the stack.
 */
#ifndef SRPM_BPF_SHORTCUT_H
#define SRPM_BPF_SHORTCUT_H

#include "defaults.h"
#include "inspect.h"

/* Linux 6.3 has it, and later releases of 6.1. */
#define FIB_LOOKUP_SKIP_NEIGH 4
#define EINVAL 22

static __always_inline __u16 fold_sum(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return (sum & 0xffff) + (sum >> 16);
}

static __always_inline bool ipv4_checksum_holds(const struct iphdr *ip)
{
	const __u32 *words = (const __u32 *)ip;

	return fold_sum((__u64)words[0] + words[1] + words[2] + words[3] + words[4]) == 0xffff;
}

static __always_inline bool ipv4_is_unicast(__u32 address)
{
	__u8 first = bpf_ntohl(address) >> 24;

	return first && first != 127 && first < 224;
}

/* Routing rules may ask for them. */
static __always_inline bool describe_ports(struct frame f, __u32 offset, struct bpf_fib_lookup *fib)
{
	const __u32 *ports = frame_at(f, offset, sizeof(*ports));

	if (!has_ports(fib->l4_protocol))
		return fib->l4_protocol != IPPROTO_AH;
	if (!ports)
		return false;
	*(__u32 *)&fib->sport = *ports;
	return true;
}

static __always_inline bool describe_ipv4(struct frame f, const struct srpm_shortcut *shortcut,
					  struct bpf_fib_lookup *fib)
{
	const struct iphdr *ip = frame_at(f, ETH_HLEN, sizeof(*ip));

	if (!ip || ip->version != 4 || ip->ihl != 5 || ip->ttl <= 1 ||
	    ipv4_next(ip) == IPPROTO_FRAGMENT || bpf_ntohs(ip->tot_len) != fib->tot_len ||
	    !ipv4_checksum_holds(ip) || !ipv4_is_unicast(ip->saddr) ||
	    !ipv4_is_unicast(ip->daddr) || set_has(&shortcut->own_addresses, bpf_ntohl(ip->saddr)))
		return false;
	fib->family = AF_INET;
	fib->tos = ip->tos;
	fib->l4_protocol = ip->protocol;
	fib->ipv4_src = ip->saddr;
	fib->ipv4_dst = ip->daddr;
	return describe_ports(f, ETH_HLEN + sizeof(*ip), fib);
}

/* Not ::/8, and not from fe00:: up, where link-local and multicast addresses lie. */
static __always_inline bool ipv6_is_global(const struct in6_addr *address)
{
	return address->s6_addr[0] && address->s6_addr[0] < 0xfe;
}

static __always_inline bool describe_ipv6(struct frame f, struct bpf_fib_lookup *fib)
{
	const struct ipv6hdr *ip = frame_at(f, ETH_HLEN, sizeof(*ip));

	if (!ip || ip->version != 6 || ip->hop_limit <= 1 ||
	    !(has_ports(ip->nexthdr) || ip->nexthdr == IPPROTO_ICMPV6) ||
	    bpf_ntohs(ip->payload_len) + sizeof(*ip) != fib->tot_len ||
	    !ipv6_is_global(&ip->saddr) || !ipv6_is_global(&ip->daddr))
		return false;
	fib->family = AF_INET6;
	fib->flowinfo = *(const __u32 *)ip & bpf_htonl(0x0fffffff);
	fib->l4_protocol = ip->nexthdr;
	__builtin_memcpy(fib->ipv6_src, &ip->saddr, sizeof(fib->ipv6_src));
	__builtin_memcpy(fib->ipv6_dst, &ip->daddr, sizeof(fib->ipv6_dst));
	return describe_ports(f, ETH_HLEN + sizeof(*ip), fib);
}

/* Completes a lookup that has its interface and size. False if the packet is not ordinary. */
static __always_inline bool describe(struct frame f, __u16 protocol,
				     const struct srpm_shortcut *shortcut,
				     struct bpf_fib_lookup *fib)
{
	if (protocol == bpf_htons(ETH_P_IP))
		return !set_has(&shortcut->closed[0], fib->ifindex) &&
		       describe_ipv4(f, shortcut, fib);
	return protocol == bpf_htons(ETH_P_IPV6) && !set_has(&shortcut->closed[1], fib->ifindex) &&
	       describe_ipv6(f, fib);
}

/* Calls a function with the Ethernet type as a constant, so that it is compiled for each. */
#define for_either_family(protocol, function, ...)                                                 \
	((protocol) == bpf_htons(ETH_P_IP) ? function(bpf_htons(ETH_P_IP), __VA_ARGS__) :          \
					     (protocol) == bpf_htons(ETH_P_IPV6) &&                \
						     function(bpf_htons(ETH_P_IPV6), __VA_ARGS__))

/* As it will be with its TTL lowered. False where the flow hash would go on into further headers.
 */
static __always_inline bool inspect_described(struct frame f, __u16 protocol,
					      const struct bpf_fib_lookup *fib, struct packet *p)
{
	const struct ipv6hdr *ipv6 = frame_at(f, ETH_HLEN, sizeof(*ipv6));
	const struct iphdr *ipv4 = frame_at(f, ETH_HLEN, sizeof(*ipv4));
	__u8 next = fib->l4_protocol;

	if (protocol == bpf_htons(ETH_P_IP) && ipv4)
		inspect_ipv4(p, ipv4);
	else if (protocol == bpf_htons(ETH_P_IPV6) && ipv6)
		inspect_ipv6(p, ipv6);
	p->ttl--;
	if (has_ports(next)) {
		p->hash = hash_ports(p->hash, next, *(const __u32 *)&fib->sport);
		return true;
	}
	return next != IPPROTO_IPIP && next != IPPROTO_IPV6 && next != IPPROTO_ROUTING &&
	       next != IPPROTO_HOPOPTS && next != IPPROTO_DSTOPTS;
}

/* The id in a gateway on srpm0, or 0. */
static __always_inline __u32 id_of_gateway(const struct bpf_fib_lookup *fib)
{
	const __u32 *words = fib->ipv6_dst;

	if (fib->family == AF_INET)
		return bpf_ntohl(fib->ipv4_dst) - SRPM_GATEWAYS;
	return words[0] == bpf_htonl(0xfe800000) && !(words[1] | words[2]) ? bpf_ntohl(words[3]) :
									     0;
}

/* The id that the kernel's route leads to, and in `p` its FEC. 0 if the stack must go on. */
static __always_inline __u32 route(void *ctx, const struct srpm_meta *meta,
				   struct bpf_fib_lookup *fib, struct packet *p)
{
	__u32 size = fib->tot_len, id;
	long result = bpf_fib_lookup(ctx, fib, sizeof(*fib), FIB_LOOKUP_SKIP_NEIGH);
	const struct srpm_id *slot;

	if (unlikely(result == -EINVAL))
		result = bpf_fib_lookup(ctx, fib, sizeof(*fib), 0);
	if (result != BPF_FIB_LKUP_RET_SUCCESS || fib->ifindex != meta->ifindex)
		return 0;
	id = id_of_gateway(fib);
	slot = lookup(srpm_ids, id);
	if (!slot || (slot->mtu && size > (__u16)slot->mtu))
		return 0;
	p->fec = fec_of(slot);
	return p->fec ? id : 0;
}

/* RFC 1624, in the form that gives the same octets as the kernel's. */
static __always_inline void lower_ttl(struct frame f, __u32 offset, __u16 protocol)
{
	struct ipv6hdr *ipv6 = frame_at(f, offset, sizeof(*ipv6));
	struct iphdr *ipv4 = frame_at(f, offset, sizeof(*ipv4));

	if (protocol == bpf_htons(ETH_P_IPV6) && ipv6) {
		ipv6->hop_limit--;
	} else if (ipv4) {
		__u32 check = ipv4->check + bpf_htons(0x0100);

		ipv4->check = check + (check >= 0xffff);
		ipv4->ttl--;
	}
}

#endif
