/* Reading a Packet Too Big, and recognising the packet in it. */
#include <netinet/icmp6.h>
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>

#include "dataplane/pmtu/pmtu.h"

#define IPV6_HEADER 40
#define SRH_TYPE 4
#define SID_SIZE 16
#define LABEL_BOTTOM 0x100

static bool is_icmp_error(uint8_t type)
{
	return type == ICMP_DEST_UNREACH || type == ICMP_SOURCE_QUENCH || type == ICMP_REDIRECT ||
	       type == ICMP_TIME_EXCEEDED || type == ICMP_PARAMETERPROB;
}

/* A later fragment is treated like an error message: nothing may be sent about either. */
static void read_inner_ipv4(struct reader r, struct quote *q)
{
	size_t options = 4UL * MAX(read_u16(&r) >> 8 & 0xf, 5) - sizeof(struct ip);
	uint16_t fragment;
	uint8_t protocol;

	q->inner_size = read_u16(&r);
	fragment = read_u32(&r);
	protocol = read_u32(&r) >> 16;
	q->sender = read_addr(&r, AF_INET);
	q->receiver = read_addr(&r, AF_INET);
	read_skip(&r, options);
	q->may_fragment = !(fragment & IP_DF);
	q->is_error =
		fragment & IP_OFFMASK || (protocol == IPPROTO_ICMP && is_icmp_error(read_u8(&r)));
}

static void read_inner_ipv6(struct reader r, struct quote *q)
{
	uint8_t next;

	read_skip(&r, 4);
	q->inner_size = IPV6_HEADER + read_u16(&r);
	next = read_u16(&r) >> 8;
	q->sender = read_addr(&r, AF_INET6);
	q->receiver = read_addr(&r, AF_INET6);
	q->is_error = next == IPPROTO_ICMPV6 && !(read_u8(&r) & ICMP6_INFOMSG_MASK);
}

/* A router on the way may have put an SRH of its own before ours. Gives the next header. */
static uint8_t read_srhs(struct reader *r, uint8_t next, struct quote *q)
{
	while (next == IPPROTO_ROUTING && r->left) {
		struct reader srh;

		next = read_u8(r);
		srh = read_view(r, 8UL * read_u8(r) + 6);
		if (read_u8(&srh) != SRH_TYPE)
			return IPPROTO_NONE;
		q->segments_left = read_u8(&srh);
		q->srh = read_view(&srh, SID_SIZE * ((read_u32(&srh) >> 24) + 1UL));
		if (!q->srh.left)
			return IPPROTO_NONE;
	}
	return next;
}

static bool read_tunnel(struct reader r, uint32_t mtu, uint32_t outer, struct quote *q)
{
	const size_t quoted = r.left;
	uint32_t version = read_u32(&r) >> 28, size = outer + IPV6_HEADER + read_u16(&r), entry = 0;
	uint8_t next = read_u16(&r) >> 8;

	*q = (struct quote){ mtu, .label = -1 };
	q->source = read_addr(&r, AF_INET6);
	q->destination = read_addr(&r, AF_INET6);
	next = read_srhs(&r, next, q);
	while (next == IPPROTO_MPLS && r.left && !(entry & LABEL_BOTTOM)) {
		entry = read_u32(&r);
		q->label = q->label < 0 ? entry >> 12 : q->label;
	}
	if (version != 6 || size <= mtu || r.left < IPV6_HEADER ||
	    (next != IPPROTO_IPIP && next != IPPROTO_IPV6 && next != IPPROTO_MPLS))
		return false;
	q->outer = outer + quoted - r.left;
	q->inner = r;
	if ((version = read_u8(&r) >> 4) == 4)
		read_inner_ipv4(q->inner, q);
	else if (version == 6)
		read_inner_ipv6(q->inner, q);
	return true;
}

/* RFC 8201 section 4: a report of less than the minimum is discarded. */
bool quote_read(struct reader message, struct quote *quote)
{
	uint32_t type = read_u32(&message) >> 24, mtu = read_u32(&message);

	return type == ICMP6_PACKET_TOO_BIG && mtu >= MIN_IPV6_MTU &&
	       read_tunnel(message, mtu, 0, quote);
}

bool quote_descend(struct quote *quote)
{
	return read_tunnel(quote->inner, quote->mtu, quote->outer, quote);
}

struct quote quote_bare(struct reader packet, uint32_t mtu)
{
	struct quote quote = { mtu, .inner = packet };

	read_inner_ipv6(packet, &quote);
	return quote;
}

/* Itself, or a container from which routers have shifted compressed SIDs (RFC 9800 section 4.1). */
static bool has_become(const uint8_t *sid, const uint8_t *found)
{
	for (size_t block = 2; block < SID_SIZE; block += 2) {
		for (size_t shift = 0; block + shift < SID_SIZE; shift += 2) {
			uint8_t shifted[SID_SIZE] = { 0 };

			memcpy(shifted, sid, block);
			memcpy(shifted + block, sid + block + shift, SID_SIZE - block - shift);
			if (!memcmp(shifted, found, SID_SIZE))
				return true;
		}
	}
	return false;
}

/* A reduced SRH lacks the first SID, and the penultimate router may have popped it altogether. */
bool quote_matches(const struct quote *quote, const struct sid_list *list)
{
	struct reader srh = quote->srh;
	size_t count = srh.left / SID_SIZE;

	if (quote->segments_left >= list->count ||
	    (count && count != list->count && count + 1 != list->count))
		return false;
	for (size_t i = 1; i <= count; i++)
		if (memcmp(read_addr(&srh, AF_INET6).bytes, list->sids[list->count - i],
			   SID_SIZE) != 0)
			return false;
	/* Under a repair path the destination is not one of ours, but then the SRH says enough. */
	return count == list->count ||
	       has_become(list->sids[list->count - 1 - quote->segments_left],
			  quote->destination.bytes);
}
