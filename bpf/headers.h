/*
 * Stage three: write the headers. A frame leaves as
 *
 *   Ethernet, [labels], [IPv6, [SRH], [service label]], the packet
 */
#ifndef SRPM_BPF_HEADERS_H
#define SRPM_BPF_HEADERS_H

#include "choose.h"

#define SALT_FLOW_LABEL 9
#define MAX_LABELS (SRPM_MAX_HOP_LABELS + SRPM_MAX_SEGMENTS + 1)

struct srh {
	__u8 next, length, type, segments_left, last_entry, flags;
	__u16 tag;
};

/*
 * Most packets need a short list and nothing else. Given such a shape as a constant, the compiler
 * leaves out the rest, which the processor would take longer to fetch than to run.
 */
enum shape {
	SHAPE_SIDS,
	SHAPE_LABELS,
	SHAPE_ANY
};

/* The headers to push. */
struct encap {
	__u32 fec_flags, list_flags, n_hop_labels;
	__u32 most;	 /* segments that a list of this shape can have */
	__u32 n_sids;	 /* the service SID included */
	__u32 n_srh;	 /* how many of them stand in the SRH */
	__u32 ipv6_size; /* with the SRH and a service label beneath it */
	__u32 labels_size;
	__u32 bottom; /* the entry beneath the list's labels, if `has_bottom` */
	__u16 has_bottom;
	__u16 packed; /* `service_sid` is the list's last SID, with the service SID in it */
	__u32 service_label;
	__u64 service_sid[2];
};

static __always_inline void copy_sid(void *to, const void *from)
{
	((__u64 *)to)[0] = ((const __u64 *)from)[0];
	((__u64 *)to)[1] = ((const __u64 *)from)[1];
}

static __always_inline enum shape shape_of(const struct way *way)
{
	if (way->fec->flags | way->hop->n_labels | (way->list->flags & ~SRPM_LIST_SRV6) ||
	    way->list->count - 1U >= SRPM_LIST_SIDS)
		return SHAPE_ANY;
	return way->list->flags ? SHAPE_SIDS : SHAPE_LABELS;
}

static __always_inline struct encap encap_for(const struct way *way, enum shape shape)
{
	if (shape == SHAPE_ANY)
		return (struct encap){ way->fec->flags, way->list->flags, way->hop->n_labels,
				       SRPM_MAX_SEGMENTS };
	return (struct encap){ 0, shape == SHAPE_SIDS ? SRPM_LIST_SRV6 : 0, 0, SRPM_LIST_SIDS };
}

/* Of a FEC's prefixes, the longest that holds the destination is the one that was routed by. */
static __always_inline bool find_service(struct frame f, const struct packet *p,
					 const struct srpm_fec *fec, struct encap *encap)
{
	const struct ipv6hdr *ipv6 = frame_at(f, ETH_HLEN, sizeof(*ipv6));
	const struct iphdr *ipv4 = frame_at(f, ETH_HLEN, sizeof(*ipv4));
	struct srpm_service_key key = { 8 * (sizeof(key) - sizeof(key.bits)), fec->services.id,
					fec->services.member };
	const struct srpm_service *found;

	if (p->protocol == bpf_htons(ETH_P_IPV6) && ipv6)
		__builtin_memcpy(key.prefix, &ipv6->daddr, sizeof(key.prefix));
	else if (ipv4)
		key.prefix[0] = ipv4->daddr;
	if (!(found = bpf_map_lookup_elem(&srpm_services, &key)))
		return false;
	encap->service_label = found->value[0];
	__builtin_memcpy(encap->service_sid, found->value, sizeof(encap->service_sid));
	return true;
}

/* Of 128 bits in host order, the high half first. `bits` is 8 to 120. */
static __always_inline void shift_left(__u64 sid[2], __u32 bits)
{
	sid[0] = bits < 64 ? sid[0] << bits | sid[1] >> (64 - bits) : sid[1] << (bits - 64);
	sid[1] = bits < 64 ? sid[1] << bits : 0;
}

static __always_inline void shift_right(__u64 sid[2], __u32 bits)
{
	sid[1] = bits < 64 ? sid[1] >> bits | sid[0] << (64 - bits) : sid[0] >> (bits - 64);
	sid[0] = bits < 64 ? sid[0] >> bits : 0;
}

struct sid_words {
	__u64 words[2];
};

/* RFC 9800 section 6.2, as service_sids() has it. */
__noinline int srpm_pack(struct sid_words *service, __u32 list_index, __u32 block, __u32 end)
{
	const struct srpm_list *list = lookup(srpm_lists, list_index);
	__u64 sid[2], last[2], rest[2];

	if (!service || !list || list->container_block != block ||
	    list->container_used + end - block > SID_SIZE)
		return false;
	for (int i = 0; i < 2; i++) {
		sid[i] = bpf_be64_to_cpu(service->words[i]);
		last[i] = bpf_be64_to_cpu(((const __u64 *)list->sids)[i]);
		rest[i] = sid[i] ^ last[i];
	}
	shift_right(rest, 8 * (SID_SIZE - block));
	if (rest[0] | rest[1])
		return false;
	copy_sid(rest, sid);
	shift_left(rest, 8 * end);
	shift_left(sid, 8 * block);
	if (rest[0] | rest[1] || !(sid[0] | sid[1]))
		return false;
	shift_right(sid, 8 * list->container_used);
	for (int i = 0; i < 2; i++)
		service->words[i] = bpf_cpu_to_be64(last[i] | sid[i]);
	return true;
}

/* On a copy: if a real function saw `encap`, the compiler would forget the constants of its shape.
 */
static __always_inline void pack_service_sid(struct encap *encap, const struct packet *p,
					     const struct way *way)
{
	struct sid_words service = { { encap->service_sid[0], encap->service_sid[1] } };

	encap->packed = !!srpm_pack(&service, p->list, way->fec->service_shape.block,
				    way->fec->service_shape.end);
	encap->service_sid[0] = service.words[0];
	encap->service_sid[1] = service.words[1];
}

/* RFC 9256 section 4.1: explicit null goes only on a packet that would have no label beneath. */
static __always_inline void plan_bottom(struct encap *encap, const struct packet *p)
{
	bool ipv6 = encap->n_sids || p->protocol == bpf_htons(ETH_P_IPV6);

	if (encap->fec_flags & SRPM_FEC_SERVICE_LABEL) {
		encap->bottom = encap->service_label << LABEL_SHIFT;
		encap->has_bottom = !encap->n_sids;
		encap->ipv6_size += encap->n_sids ? 4 : 0;
	} else if (encap->list_flags & (ipv6 ? SRPM_LIST_NULL_IPV6 : SRPM_LIST_NULL_IPV4) &&
		   !(encap->fec_flags & SRPM_FEC_LABEL_BSID)) {
		encap->bottom = (ipv6 ? MPLS_IPV6_NULL : MPLS_IPV4_NULL) << LABEL_SHIFT;
		encap->has_bottom = true;
	}
}

/* `size` is that of the packet, or 0 if the stack is still to cut it into segments. */
static __always_inline int plan_encap(struct frame f, __u32 size, const struct packet *p,
				      const struct way *way, struct encap *encap)
{
	bool srv6 = encap->list_flags & SRPM_LIST_SRV6,
	     has_sid = encap->fec_flags & SRPM_FEC_SERVICE_SID;

	encap->service_label = way->fec->service_label;
	copy_sid(encap->service_sid, way->fec->service_sid);
	if (unlikely(!way->hop->count) ||
	    (encap->fec_flags & SRPM_FEC_OWN_SERVICES && !find_service(f, p, way->fec, encap)))
		return DROP(no_route);
	if (srv6 || has_sid) {
		if (unlikely(!(way->hop->flags & SRPM_HOP_SOURCE)))
			return DROP(no_source);
		if (has_sid && way->list->container_block)
			pack_service_sid(encap, p, way);
		encap->n_sids = (srv6 ? way->list->count : 0) + has_sid - encap->packed;
		encap->n_srh = encap->n_sids - !!(encap->fec_flags & SRPM_FEC_REDUCED);
		encap->ipv6_size = sizeof(struct ipv6hdr) +
				   (encap->n_srh ? SRH_SIZE + encap->n_srh * SID_SIZE : 0);
	}
	plan_bottom(encap, p);
	encap->labels_size =
		4 * (encap->n_hop_labels + (srv6 ? 0 : way->list->count) + encap->has_bottom);
	if (unlikely(size && size + encap->ipv6_size + encap->labels_size > way->hop->mtu))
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

/* The next hop's labels, the list's, and the one beneath. */
static __always_inline __u32 nth_label(const struct way *way, const struct encap *encap, __u32 i)
{
	if (encap->most < SRPM_MAX_SEGMENTS)
		return way->list->entries[i];
	return if_below(i, way->hop->n_labels,
			way->hop->labels[i % SRPM_MAX_HOP_LABELS] << LABEL_SHIFT |
				way->list->hop_entry,
			way->list->entries[(i - way->hop->n_labels) % SRPM_MAX_SEGMENTS]);
}

static __always_inline int put_labels(struct frame f, const struct packet *p, const struct way *way,
				      const struct encap *encap)
{
	__u32 most = encap->most < SRPM_MAX_SEGMENTS ? encap->most : MAX_LABELS;
	__u32 *at = f.data + ETH_HLEN, bottom, entry;

	bottom = p->protocol == bpf_htons(ETH_P_MPLS_UC) && !encap->ipv6_size ? 0 : LABEL_BOTTOM;
	for (__u32 i = 0; i < most && (void *)(at + 1) <= f.end; i++) {
		entry = nth_label(way, encap, i);
		if (4 * (i + 1) == opaque(encap->labels_size)) {
			*at = label_entry(p, (encap->has_bottom ? encap->bottom : entry) | bottom);
			return 0;
		}
		*at++ = label_entry(p, entry);
	}
	return -1;
}

/* A list's first record holds its last SIDs. */
static __always_inline const void *sid_of(const struct packet *p, const struct way *way,
					  const struct encap *encap, __u32 i)
{
	const struct srpm_list *list = encap->most <= SRPM_LIST_SIDS || i < SRPM_LIST_SIDS ?
					       way->list :
					       lookup(srpm_lists, p->list + i / SRPM_LIST_SIDS);

	if (!list)
		return NULL;
	barrier_var(list);
	return list->sids[i % SRPM_LIST_SIDS];
}

static __always_inline __u8 payload_type(const struct packet *p, const struct encap *encap)
{
	if (encap->fec_flags & SRPM_FEC_SERVICE_LABEL || p->protocol == bpf_htons(ETH_P_MPLS_UC))
		return IPPROTO_MPLS;
	return p->protocol == bpf_htons(ETH_P_IP) ? IPPROTO_IPIP : IPPROTO_IPV6;
}

static __always_inline int put_srh(struct srh *srh, const void *end, const struct packet *p,
				   const struct way *way, const struct encap *encap)
{
	__u32 count = encap->n_srh;
	void *at = srh + 1;
	const void *sid;

	if (at + SID_SIZE > end)
		return -1;
	*srh = (struct srh){
		.next = payload_type(p, encap),
		.length = 2 * count,
		.type = SRH_TYPE,
		.segments_left = encap->n_sids - 1,
		.last_entry = count - 1,
	};
	if (encap->fec_flags & SRPM_FEC_SERVICE_SID) {
		copy_sid(at, encap->service_sid);
		at += SID_SIZE;
		count--;
	}
	for (__u32 i = 0; i < encap->most && i < count; i++, at += SID_SIZE) {
		if (at + SID_SIZE > end || !(sid = sid_of(p, way, encap, i + encap->packed)))
			return -1;
		copy_sid(at, sid);
	}
	return 0;
}

/*
 * RFC 8986 sections 5.1 and 5.2, with the traffic class and ECN copied outward (RFC 6040).
 * `size` is that of the packet within.
 */
static __always_inline int put_ipv6(struct frame f, __u32 size, const struct packet *p,
				    const struct way *way, const struct encap *encap)
{
	__u32 offset = ETH_HLEN + encap->labels_size % 256, *label;
	struct ipv6hdr *ip = frame_at(f, offset, sizeof(*ip));
	const void *first;

	if (!ip)
		return -1;
	*(__u32 *)ip = bpf_htonl(6 << 28 | p->tclass << 20 |
				 (hash_for(p->hash, SALT_FLOW_LABEL) >> 12 ?: 1));
	ip->payload_len = bpf_htons(size + encap->ipv6_size - sizeof(*ip));
	ip->nexthdr = encap->n_srh ? IPPROTO_ROUTING : payload_type(p, encap);
	ip->hop_limit = SRPM_HOP_LIMIT + !!(way->hop->flags & SRPM_HOP_STACK);
	copy_sid(&ip->saddr, way->hop->source);
	if (!(encap->list_flags & SRPM_LIST_SRV6) || (encap->packed && encap->n_sids == 1))
		copy_sid(&ip->daddr, encap->service_sid);
	else if ((first = sid_of(p, way, encap, way->list->count - 1U)))
		copy_sid(&ip->daddr, first);
	if (encap->fec_flags & SRPM_FEC_SERVICE_LABEL) {
		if (!(label = frame_at(f, opaque(offset + encap->ipv6_size - 4) % 1024, 4)))
			return -1;
		*label = label_entry(p, encap->bottom | LABEL_BOTTOM);
	}
	return encap->n_srh ? put_srh((struct srh *)(ip + 1), f.end, p, way, encap) : 0;
}

static __always_inline int put_headers(struct frame f, __u32 size, const struct packet *p,
				       const struct way *way, const struct encap *encap)
{
	if (encap->ipv6_size && put_ipv6(f, size, p, way, encap))
		return -1;
	return encap->labels_size ? put_labels(f, p, way, encap) : 0;
}

static __always_inline __u16 outer_protocol(const struct packet *p, const struct encap *encap)
{
	return encap->labels_size ? bpf_htons(ETH_P_MPLS_UC) :
	       encap->ipv6_size	  ? bpf_htons(ETH_P_IPV6) :
				    p->protocol;
}

static __always_inline void put_macs(struct ethhdr *eth, const struct srpm_hop *hop)
{
	((__u32 *)eth)[0] = hop->macs[0];
	((__u32 *)eth)[1] = hop->macs[1];
	((__u32 *)eth)[2] = hop->macs[2];
}

static __always_inline void count_sent(const struct packet *p, const struct srpm_list *list)
{
	struct srpm_counter *counter;

	count_class(p);
	if (list->counter && (counter = lookup(srpm_list_stat, list->counter)))
		counter_add(counter, &p->amount);
}

#endif
