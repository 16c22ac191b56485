/*
 * The entry points of the BPF datapath. Every tc program here gives TC_ACT_UNSPEC
 * for a packet that is not its own, so that other filters still see it.
 *
 * Loops and rare cases are global functions, which the verifier checks once
 * rather than once for every way of reaching them. The rest is inlined, because
 * with return mitigations a call costs more than most stages do.
 */
#include <linux/if_packet.h>

#include "emit.h"
#include "xdp.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define VLAN_PRIORITY_SHIFT 13
#define CLASS_OCTET (2 * ETH_ALEN - 1) /* carries the class across the veth */

static __always_inline __u32 id_of(const __u8 mac[ETH_ALEN])
{
	if (mac[0] != SRPM_MAC_0 || mac[1] != SRPM_MAC_1)
		return 0;
	return (__u32)mac[2] << 24 | mac[3] << 16 | mac[4] << 8 | mac[5];
}

/* Once it has been inspected. */
static __always_inline int steer(struct __sk_buff *skb, struct packet *p,
				 const struct srpm_meta *meta, bool crossed)
{
	struct way way;
	int verdict;

	p->amount = measure(skb);
	if (p->fc == SRPM_NO_CLASS)
		p->fc = classify(p, meta, skb->mark, skb->tc_index, skb->ingress_ifindex);
	verdict = choose(p, &way);
	return verdict == CONTINUE ? emit(skb, p, &way, crossed) : verdict;
}

/* The peer has no offloads, so what it sends comes out of srpm0 in finished segments. */
static __always_inline int cross(struct __sk_buff *skb, const struct packet *p,
				 const struct srpm_meta *meta)
{
	if (bpf_skb_store_bytes(skb, CLASS_OCTET, &p->fc, 1, 0))
		return DROP(encap_failed);
	return (int)bpf_redirect(meta->peer_ifindex, 0);
}

/* Of a GSO packet, each segment's. */
static __always_inline __u32 ip_size(const struct __sk_buff *skb)
{
	if (!skb->gso_size)
		return skb->len - ETH_HLEN;
	if (skb->gso_segs < 2)
		return 0;
	return (skb->wire_len - skb->len) / (skb->gso_segs - 1) + skb->gso_size - ETH_HLEN;
}

__noinline int srpm_check_size(struct __sk_buff *skb, __u32 mtu, __u32 peer)
{
	struct srpm_oversize report = { .ifindex = skb->ingress_ifindex, .mtu = mtu };
	__u16 type = bpf_htons(SRPM_OVERSIZE_TYPE);
	struct bpf_sock *sk = skb->sk;

	if (ip_size(skb) <= mtu)
		return CONTINUE;
	if (!report.ifindex && sk && (sk = bpf_sk_fullsock(sk)))
		report.ifindex = sk->bound_dev_if;
	DROP(too_big);
	if (bpf_skb_store_bytes(skb, 0, &report, sizeof(report), 0) ||
	    bpf_skb_store_bytes(skb, sizeof(report), &type, sizeof(type), 0))
		return TC_ACT_SHOT;
	return (int)bpf_redirect(peer, BPF_F_INGRESS);
}

/* Both ends of srpm0. The stack's own chatter, such as MLD, has no id and goes nowhere. */
static __always_inline int on_srpm0(struct __sk_buff *skb, bool ingress)
{
	const struct ethhdr *eth = packet_at(skb, 0, sizeof(*eth));
	const struct srpm_meta *meta = lookup(srpm_meta, 0);
	const struct srpm_id *slot;
	struct packet p = {};
	bool crossed;
	__u32 id;
	int verdict;

	if (!eth || !meta || !(id = id_of(eth->h_dest)))
		return TC_ACT_UNSPEC;
	slot = lookup(srpm_ids, id);
	if (!slot || !(p.fec = fec_of(slot)))
		return meta->beside ? TC_ACT_UNSPEC : DROP(unknown_id);
	/* We left it to the stack, and a route of ours covers its first SID. */
	if (skb->tc_index == SRPM_STACK_TAG && skb->ingress_ifindex == meta->peer_ifindex)
		return DROP(no_route);
	crossed = ingress && skb->ifindex == meta->ifindex;
	p.protocol = eth->h_proto;
	p.fc = crossed ? eth->h_source[ETH_ALEN - 1] % SRPM_CLASSES : SRPM_NO_CLASS;
	if (!crossed && slot->mtu > SRPM_MTU_IS_OURS &&
	    (verdict = srpm_check_size(skb, (__u16)slot->mtu, meta->peer_ifindex)) != CONTINUE)
		return verdict;
	p.hash = meta->seed;
	if ((verdict = inspect(skb, &p)) == CONTINUE)
		verdict = steer(skb, &p, meta, crossed);
	return verdict == NEEDS_CROSSING ? cross(skb, &p, meta) : verdict;
}

SEC("tc")
int srpm_egress(struct __sk_buff *skb)
{
	return on_srpm0(skb, false);
}

/* On the peer, it takes what another program on srpm0 has kept from srpm_egress. */
SEC("tc")
int srpm_crossed(struct __sk_buff *skb)
{
	return on_srpm0(skb, true);
}

/* For tunnels, whose inner headers count for the flow. */
__noinline int srpm_inspect(struct __sk_buff *skb, struct packet *p)
{
	return p ? inspect(skb, p) : TC_ACT_SHOT;
}

static __always_inline bool accept_packet(__u16 protocol, struct frame f,
					  const struct srpm_meta *meta, struct bpf_fib_lookup *fib,
					  struct packet *p, bool *is_tunnel)
{
	if (!describe(f, protocol, &meta->shortcut, fib))
		return false;
	*is_tunnel = !inspect_described(f, protocol, fib, p);
	return true;
}

SEC("tc")
int srpm_fast(struct __sk_buff *skb)
{
	struct bpf_fib_lookup fib = { .ifindex = skb->ifindex, .tot_len = skb->len - ETH_HLEN };
	struct packet p = { .protocol = skb->protocol, .fc = SRPM_NO_CLASS };
	const struct srpm_meta *meta = lookup(srpm_meta, 0);
	int verdict = CONTINUE;
	struct ethhdr *eth;
	bool is_tunnel;
	__u32 id;

	if (!meta || skb->pkt_type != PACKET_HOST || skb->vlan_present | skb->gso_size | skb->mark)
		return TC_ACT_UNSPEC;
	p.hash = meta->seed;
	if (!for_either_family(p.protocol, accept_packet, frame_of(skb), meta, &fib, &p,
			       &is_tunnel) ||
	    !(id = route(skb, meta, &fib, &p)))
		return TC_ACT_UNSPEC;
	lower_ttl(frame_of(skb), ETH_HLEN, p.protocol);
	if (unlikely(is_tunnel)) {
		p.hash = meta->seed;
		verdict = srpm_inspect(skb, &p);
	}
	if (verdict == CONTINUE)
		verdict = steer(skb, &p, meta, false);
	if (verdict != NEEDS_CROSSING)
		return verdict;
	if (!(eth = packet_at(skb, 0, sizeof(*eth))))
		return DROP(encap_failed);
	eth->h_dest[0] = SRPM_MAC_0;
	eth->h_dest[1] = SRPM_MAC_1;
	*(__u32 *)(eth->h_dest + 2) = bpf_htonl(id);
	return cross(skb, &p, meta);
}

/* Without "frags", drivers refuse a program on a link with jumbo frames. */
SEC("xdp.frags")
int srpm_xdp(struct xdp_md *ctx)
{
	const struct srpm_meta *meta = lookup(srpm_meta, 0);

	return meta ? steer_frame(ctx, meta) : XDP_PASS;
}

/* Notes the class from what routing will erase: the interface, the VLAN tag, a label's TC. */
SEC("tc")
int srpm_classify(struct __sk_buff *skb)
{
	const struct srpm_port *port = lookup(srpm_ports, skb->ifindex);
	__u8 fc = SRPM_NO_CLASS;
	__u32 head;

	if (!port || bpf_skb_load_bytes(skb, ETH_HLEN, &head, sizeof(head)))
		return TC_ACT_UNSPEC;
	head = bpf_ntohl(head);
	if (skb->vlan_present)
		fc = port->dot1p[skb->vlan_tci >> VLAN_PRIORITY_SHIFT & 7];
	if (fc == SRPM_NO_CLASS && skb->protocol == bpf_htons(ETH_P_IP))
		fc = port->dscp[(head >> 18) % SRPM_DSCPS];
	else if (fc == SRPM_NO_CLASS && skb->protocol == bpf_htons(ETH_P_IPV6))
		fc = port->dscp[(head >> 22) % SRPM_DSCPS];
	if (fc != SRPM_NO_CLASS)
		skb->tc_index = SRPM_CLASS_TAG | fc;
	else if (skb->protocol == bpf_htons(ETH_P_MPLS_UC))
		skb->tc_index = SRPM_LABEL_TAG | (head & LABEL_TC) >> LABEL_TC_SHIFT;
	return TC_ACT_UNSPEC;
}
