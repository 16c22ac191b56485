/* The Internet checksum (RFC 1071). */
#ifndef SRPM_UTIL_CHECKSUM_H
#define SRPM_UTIL_CHECKSUM_H

#include "util/wire.h"

/* Of an even number of octets. */
static inline uint32_t sum_words(const void *data, size_t len)
{
	struct reader r = reader_of(data, len);
	uint32_t sum = 0;

	while (r.left)
		sum += read_u16(&r);
	return sum;
}

static inline void put_checksum(uint8_t *at, uint32_t sum)
{
	struct writer w = writer_of(at, 2);

	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	write_u16(&w, (uint16_t)~sum ?: 0xffff);
}

#endif
