/* What tells policies apart (RFC 9256 section 2.1). */
#ifndef SRPM_POLICY_KEY_H
#define SRPM_POLICY_KEY_H

#include "addr.h"

struct policy_key {
	uint32_t color;
	struct addr endpoint;
	uint8_t unused[3];
};

int policy_key_cmp(const void *a, const void *b);

#endif
