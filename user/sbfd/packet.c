/* Encoding and decoding. */
#include "sbfd/packet.h"
#include "util/checksum.h"

#define BFD_VERSION 1
#define FLAG_POLL 0x20
#define FLAG_FINAL 0x10
#define FLAG_AUTHENTICATED 0x04
#define FLAG_DEMAND 0x02
#define FLAG_MULTIPOINT 0x01
#define UDP_SIZE 8
#define IPV4_SIZE 20
#define IPV4_DONT_FRAGMENT 0x4000

bool bfd_decode(struct reader r, struct bfd *bfd)
{
	size_t size = r.left;
	uint8_t version = read_u8(&r) >> 5, flags = read_u8(&r), length;

	*bfd = (struct bfd){ flags >> 6, read_u8(&r), flags & FLAG_POLL, flags & FLAG_FINAL,
			     flags & FLAG_DEMAND };
	length = read_u8(&r);
	bfd->mine = read_u32(&r);
	bfd->yours = read_u32(&r);
	bfd->tx_us = read_u32(&r);
	bfd->rx_us = read_u32(&r);
	return version == BFD_VERSION && length >= BFD_SIZE && length <= size && bfd->multiplier &&
	       bfd->mine && !(flags & (FLAG_AUTHENTICATED | FLAG_MULTIPOINT));
}

void bfd_encode(struct writer *w, const struct bfd *bfd)
{
	write_u8(w, BFD_VERSION << 5);
	write_u8(w, bfd->state << 6 | (bfd->poll ? FLAG_POLL : 0) | (bfd->final ? FLAG_FINAL : 0) |
			    (bfd->demand ? FLAG_DEMAND : 0));
	write_u8(w, bfd->multiplier);
	write_u8(w, BFD_SIZE);
	write_u32(w, bfd->mine);
	write_u32(w, bfd->yours);
	write_u32(w, bfd->tx_us);
	write_u32(w, bfd->rx_us);
	write_u32(w, 0);
}

/* RFC 7880 section 7.2. Without the Demand bit it is another reflector's answer, and would loop. */
bool bfd_reflect(const struct bfd *probe, const uint32_t *discriminators, size_t count,
		 struct bfd *reply)
{
	*reply = (struct bfd){
		.state = BFD_UP,
		.multiplier = probe->multiplier,
		.final = probe->poll,
		.mine = probe->yours,
		.yours = probe->mine,
		.tx_us = probe->tx_us,
		.rx_us = SBFD_MIN_INTERVAL_US,
	};
	for (size_t i = 0; probe->demand && i < count; i++)
		if (discriminators[i] == probe->yours)
			return true;
	return false;
}

static void write_ip_header(struct writer *w, const struct udp_ends *ends, uint8_t ttl,
			    size_t payload)
{
	size_t start = w->len;

	if (ends->source.family == AF_INET) {
		write_u16(w, 0x45 << 8 | NETWORK_CONTROL);
		write_u16(w, IPV4_SIZE + payload);
		write_u32(w, IPV4_DONT_FRAGMENT);
		write_u32(w, (uint32_t)ttl << 24 | IPPROTO_UDP << 16);
	} else {
		write_u32(w, 6 << 28 | NETWORK_CONTROL << 20);
		write_u32(w, payload << 16 | IPPROTO_UDP << 8 | ttl);
	}
	write_addr(w, &ends->source);
	write_addr(w, &ends->destination);
	if (ends->source.family == AF_INET && !w->failed)
		put_checksum(w->data + start + 10, sum_words(w->data + start, IPV4_SIZE));
}

void datagram_encode(struct writer *w, const struct udp_ends *ends, uint8_t ttl,
		     const struct bfd *bfd)
{
	const size_t size = UDP_SIZE + BFD_SIZE;
	uint8_t *udp;

	write_ip_header(w, ends, ttl, size);
	udp = w->data + w->len;
	write_u16(w, ends->source_port);
	write_u16(w, ends->destination_port);
	write_u32(w, size << 16);
	bfd_encode(w, bfd);
	if (!w->failed)
		put_checksum(udp + 6, sum_words(ends->source.bytes, 16) +
					      sum_words(ends->destination.bytes, 16) + IPPROTO_UDP +
					      size + sum_words(udp, size));
}

bool datagram_decode(struct reader r, struct udp_ends *ends, struct reader *payload)
{
	uint8_t first = read_u8(&r), protocol;
	int family = first >> 4 == 4 ? AF_INET : AF_INET6;
	size_t options = family == AF_INET ? (first & 0xf) * 4 - IPV4_SIZE : 0;
	uint16_t length;

	read_skip(&r, family == AF_INET ? 8 : 5);
	protocol = read_u8(&r);
	read_skip(&r, family == AF_INET ? 2 : 1);
	ends->source = read_addr(&r, family);
	ends->destination = read_addr(&r, family);
	read_skip(&r, options);
	ends->source_port = read_u16(&r);
	ends->destination_port = read_u16(&r);
	length = read_u16(&r);
	read_skip(&r, 2);
	*payload = read_view(&r, (size_t)length - UDP_SIZE);
	return !r.failed && protocol == IPPROTO_UDP && (first >> 4 == 4 || first >> 4 == 6);
}
