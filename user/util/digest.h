/* FNV-1a of 128 bits. What goes into the maps by it is part of their layout. */
#ifndef SRPM_UTIL_DIGEST_H
#define SRPM_UTIL_DIGEST_H

#include <stddef.h>
#include <stdint.h>

#define DIGEST_START ((unsigned __int128)0x6c62272e07bb0142 << 64 | 0x62b821756295c58d)

static inline unsigned __int128 digest_add(unsigned __int128 hash, const void *bytes, size_t len)
{
	const unsigned __int128 prime = (unsigned __int128)1 << 88 | 0x13b;

	for (size_t i = 0; i < len; i++)
		hash = (hash ^ ((const uint8_t *)bytes)[i]) * prime;
	return hash;
}

#endif
