/* Encoding and decoding. */
#include "oam/echo.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include "util/checksum.h"

#define IPV4_SIZE 20
#define IPV6_SIZE 40
#define ICMP_SIZE 8
#define SRH_TYPE 4
#define DONT_FRAGMENT 0x4000
#define LEAST_QUOTE 128 /* before extensions, RFC 4884 */
#define MAX_QUOTED_HEADERS 6

static size_t icmp_size(const struct echo *echo)
{
	size_t header = echo->target.family == AF_INET ? IPV4_SIZE : IPV6_SIZE;

	return MAX(echo->size, header + ICMP_SIZE) - header;
}

/* The id is the flow label too, so that all probes of a list go one way. */
static void write_ipv6(struct writer *w, const struct echo *echo, size_t payload, uint8_t next)
{
	write_u32(w, 6 << 28 | echo->dscp << 22 | echo->id);
	write_u32(w, payload << 16 | next << 8 | echo->ttl);
	write_addr(w, &echo->source);
	write_addr(w, &echo->target);
}

static void write_ipv4(struct writer *w, const struct echo *echo)
{
	uint8_t *start = w->data + w->len;

	write_u16(w, 0x45 << 8 | echo->dscp << 2);
	write_u16(w, IPV4_SIZE + icmp_size(echo));
	write_u32(w, DONT_FRAGMENT);
	write_u32(w, (uint32_t)echo->ttl << 24 | IPPROTO_ICMP << 16);
	write_addr(w, &echo->source);
	write_addr(w, &echo->target);
	if (!w->failed)
		put_checksum(start + 10, sum_words(start, IPV4_SIZE));
}

/* The payload is zeros, which add nothing to the checksum. */
static void write_icmp(struct writer *w, const struct echo *echo)
{
	bool ipv6 = echo->target.family == AF_INET6;
	uint8_t *start = w->data + w->len;
	uint32_t sum = 0;

	write_u32(w, (uint32_t)(ipv6 ? ICMP6_ECHO_REQUEST : ICMP_ECHO) << 24);
	write_u16(w, echo->id);
	write_u16(w, echo->sequence);
	for (size_t i = ICMP_SIZE; i < icmp_size(echo); i++)
		write_u8(w, 0);
	if (ipv6)
		sum = sum_words(echo->source.bytes, 16) + sum_words(echo->target.bytes, 16) +
		      IPPROTO_ICMPV6 + icmp_size(echo);
	if (!w->failed)
		put_checksum(start + 2, sum + sum_words(start, ICMP_SIZE));
}

/* `last`, if not NULL, follows the list's own SIDs. */
static void write_srv6(struct writer *w, const struct echo *echo, const struct srv6_wrapping *in,
		       const struct addr *last, size_t payload, uint8_t next)
{
	size_t count = in->stack->count + !!last, in_srh = count - in->reduced;
	struct echo outer = *echo;

	outer.source = in->source;
	outer.target = addr_make(AF_INET6, in->stack->sids[0]);
	outer.ttl = in->hop_limit;
	write_ipv6(w, &outer, payload + (in_srh ? 8 + 16 * in_srh : 0),
		   in_srh ? IPPROTO_ROUTING : next);
	if (!in_srh)
		return;
	write_u32(w, (uint32_t)next << 24 | 2 * in_srh << 16 | SRH_TYPE << 8 | (count - 1));
	write_u32(w, (in_srh - 1) << 24);
	if (last)
		write_addr(w, last);
	for (size_t i = in->stack->count; i > in->reduced; i--)
		write_bytes(w, in->stack->sids[i - 1], sizeof(in->stack->sids[0]));
}

void echo_encode(struct writer *w, const struct echo *echo, const struct srv6_wrapping *in)
{
	bool ipv6 = echo->target.family == AF_INET6;

	if (in && in->form == FORM_IN_SRH) {
		struct addr last = addr_make(AF_INET6, in->stack->sids[in->stack->count - 1]);

		write_srv6(w, echo, in, addr_equal(&last, &echo->target) ? NULL : &echo->target,
			   icmp_size(echo), IPPROTO_ICMPV6);
		write_icmp(w, echo);
		return;
	}
	if (in)
		write_srv6(w, echo, in, NULL, (ipv6 ? IPV6_SIZE : IPV4_SIZE) + icmp_size(echo),
			   ipv6 ? IPPROTO_IPV6 : IPPROTO_IPIP);
	if (ipv6)
		write_ipv6(w, echo, icmp_size(echo), IPPROTO_ICMPV6);
	else
		write_ipv4(w, echo);
	write_icmp(w, echo);
}

/* Steps over one header, and gives the type of the next. */
static uint8_t read_header(struct reader *r, uint8_t type, struct answer *answer)
{
	struct reader header = *r;
	uint8_t first = read_u8(&header), second = read_u8(&header), next;

	if (type == IPPROTO_IPIP) {
		read_skip(r, 4UL * (first & 0xf));
		read_skip(&header, 7);
		return read_u8(&header);
	}
	if (type == IPPROTO_IPV6) {
		read_skip(r, IPV6_SIZE);
		read_skip(&header, 4);
		next = read_u8(&header);
		read_skip(&header, 17);
		if (!answer->segment.family && answer->family == AF_INET6)
			answer->segment = read_addr(&header, AF_INET6);
		return next;
	}
	read_skip(r, 8UL * (second + 1));
	if (read_u8(&header) == SRH_TYPE && answer->segments_left < 0)
		answer->segments_left = read_u8(&header);
	return first;
}

static bool read_quote(struct reader r, struct answer *answer)
{
	uint8_t next = answer->family == AF_INET ? IPPROTO_IPIP : IPPROTO_IPV6, type;

	for (int i = 0; i < MAX_QUOTED_HEADERS &&
			(next == IPPROTO_IPIP || next == IPPROTO_IPV6 || next == IPPROTO_ROUTING);
	     i++)
		next = read_header(&r, next, answer);
	type = read_u32(&r) >> 24;
	answer->id = read_u16(&r);
	answer->sequence = read_u16(&r);
	return !r.failed && ((next == IPPROTO_ICMP && type == ICMP_ECHO) ||
			     (next == IPPROTO_ICMPV6 && type == ICMP6_ECHO_REQUEST));
}

/* Many routers leave the length of the quote at 0 (RFC 4884 section 5.5). */
static void read_label(struct reader r, size_t quoted, struct answer *answer)
{
	const uint16_t label_stack = 0x0101;

	read_skip(&r, MAX(quoted, LEAST_QUOTE));
	if (read_u32(&r) >> 28 != 2)
		return;
	while (r.left) {
		struct reader object = read_view(&r, (size_t)read_u16(&r) - 2);

		if (read_u16(&object) == label_stack && object.left >= 4)
			answer->segment = addr_from_u32(AF_MPLS, read_u32(&object) >> 12);
	}
}

static bool is_error(const struct answer *a)
{
	if (a->family == AF_INET6)
		return a->type >= ICMP6_DST_UNREACH && a->type <= ICMP6_PARAM_PROB;
	return a->type == ICMP_UNREACH || a->type == ICMP_TIMXCEED || a->type == ICMP_PARAMPROB;
}

bool answer_decode(struct reader r, int family, struct answer *answer)
{
	bool ipv6 = family == AF_INET6;
	uint32_t head = read_u32(&r), rest = read_u32(&r);

	*answer = (struct answer){ ANSWER_REPLY, family, head >> 24,	     head >> 16,
				   rest >> 16,	 rest,	 .segments_left = -1 };
	if (answer->type == (ipv6 ? ICMP6_ECHO_REPLY : ICMP_ECHOREPLY))
		return !r.failed;
	if (!is_error(answer) || !read_quote(r, answer))
		return false;
	answer->kind = ANSWER_ERROR;
	if (answer->type == (ipv6 ? ICMP6_TIME_EXCEEDED : ICMP_TIMXCEED))
		answer->kind = ANSWER_EXPIRED;
	if (ipv6 ? answer->type == ICMP6_PACKET_TOO_BIG :
		   answer->type == ICMP_UNREACH && answer->code == ICMP_UNREACH_NEEDFRAG)
		answer->mtu = ipv6 ? rest : rest & UINT16_MAX;
	else
		read_label(r, ipv6 ? 8 * (rest >> 24) : 4 * (rest >> 16 & 0xff), answer);
	return true;
}

struct message answer_text(const struct answer *a)
{
	static const char *const ipv6[] = { "no route", "administratively prohibited", NULL,
					    "address unreachable", "port unreachable" };
	static const char *const ipv4[] = {
		"no route", "host unreachable", [ICMP_PKT_FILTERED] = "administratively prohibited"
	};
	const char *known = NULL;

	if (a->kind == ANSWER_EXPIRED)
		return message("time exceeded");
	if (a->mtu)
		return message("packet too big, MTU %u", a->mtu);
	if (a->type == (a->family == AF_INET6 ? ICMP6_PARAM_PROB : ICMP_PARAMPROB))
		return message("parameter problem (code %u)", a->code);
	if (a->family == AF_INET6 && a->code < ARRAY_SIZE(ipv6))
		known = ipv6[a->code];
	else if (a->family == AF_INET && a->code < ARRAY_SIZE(ipv4))
		known = ipv4[a->code];
	return known ? message("%s", known) : message("unreachable (code %u)", a->code);
}
