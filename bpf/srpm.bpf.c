/*
 * The entry points of the tc datapath. Every program here gives TC_ACT_UNSPEC
 * for a packet that is not its own, so that other filters still see it.
 *
 * Loops and rare cases are global functions, which the verifier checks once
 * rather than once for every way of reaching them. The rest is inlined, because
 * with return mitigations a call costs more than most stages do.
 */
#include <linux/if_packet.h>

#include "emit.h"
#include "shortcut.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";

#define VLAN_PRIORITY_SHIFT 13
#define CLASS_OCTET (2 * ETH_ALEN - 1) /* carries the class across the veth */

static __always_inline __u32 id_of(const __u8 mac[ETH_ALEN])
{
	if (mac[0] != SRPM_MAC_0 || mac[1] != SRPM_MAC_1)
		return 0;
	return (__u32)mac[2] << 24 | mac[3] << 16 | mac[4] << 8 | mac[5];
}

static __always_inline __u32 fec_of(__u32 id)
{
	const struct srpm_id *slot = lookup(srpm_ids, id);
	__u32 fec = slot ? read_once(slot->fec) : 0;

	return fec >= SRPM_FIRST_INDEX ? fec : 0;
}

static __always_inline int steer(struct __sk_buff *skb, struct packet *p,
				 const struct srpm_meta *meta)
{
	int verdict;

	p->hash = meta->seed;
	verdict = inspect(skb, p);
	if (verdict != CONTINUE)
		return verdict;
	if (p->fc == SRPM_NO_CLASS)
		p->fc = classify(skb, p, meta);
	verdict = srpm_choose(skb, p);
	return verdict == CONTINUE ? emit(skb, p) : verdict;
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
	__u32 id;
	int verdict;

	if (!eth || !meta || !(id = id_of(eth->h_dest)))
		return TC_ACT_UNSPEC;
	p.fec = fec_of(id);
	if (!p.fec)
		return meta->beside ? TC_ACT_UNSPEC : DROP(unknown_id);
	/* We left it to the stack, and a route of ours covers its first SID. */
	if (skb->tc_index == SRPM_STACK_TAG && skb->ingress_ifindex == meta->peer_ifindex)
		return DROP(no_route);
	p.crossed = ingress && skb->ifindex == meta->ifindex;
	p.protocol = eth->h_proto;
	p.fc = p.crossed ? eth->h_source[ETH_ALEN - 1] % SRPM_CLASSES : SRPM_NO_CLASS;
	if (!p.crossed && (slot = lookup(srpm_ids, id)) && slot->mtu > SRPM_MTU_IS_OURS &&
	    (verdict = srpm_check_size(skb, (__u16)slot->mtu, meta->peer_ifindex)) != CONTINUE)
		return verdict;
	verdict = steer(skb, &p, meta);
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

SEC("tc")
int srpm_fast(struct __sk_buff *skb)
{
	struct packet p = { .protocol = skb->protocol, .fc = SRPM_NO_CLASS };
	const struct srpm_meta *meta = lookup(srpm_meta, 0);
	struct bpf_fib_lookup fib = {};
	const struct srpm_id *slot;
	int verdict;

	if (!meta || skb->pkt_type != PACKET_HOST || skb->vlan_present || skb->gso_size ||
	    skb->mark || !describe(skb, &meta->shortcut, &fib))
		return TC_ACT_UNSPEC;
	fib.ifindex = skb->ifindex;
	fib.tot_len = skb->len - ETH_HLEN;
	if (bpf_fib_lookup(skb, &fib, sizeof(fib), 0) != BPF_FIB_LKUP_RET_SUCCESS ||
	    fib.ifindex != meta->ifindex || !(p.fec = fec_of(id_of(fib.dmac))))
		return TC_ACT_UNSPEC;
	slot = lookup(srpm_ids, id_of(fib.dmac));
	if (!slot || (slot->mtu && skb->len - ETH_HLEN > (__u16)slot->mtu))
		return TC_ACT_UNSPEC;
	lower_ttl(skb, p.protocol == bpf_htons(ETH_P_IP) ? AF_INET : AF_INET6);
	verdict = steer(skb, &p, meta);
	if (verdict != NEEDS_CROSSING)
		return verdict;
	if (bpf_skb_store_bytes(skb, 0, fib.dmac, ETH_ALEN, 0))
		return DROP(encap_failed);
	return cross(skb, &p, meta);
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
