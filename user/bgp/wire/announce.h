/* Writing UPDATE messages. */
#ifndef SRPM_BGP_ANNOUNCE_H
#define SRPM_BGP_ANNOUNCE_H

#include "bgp/wire/attrs.h"

struct recipient {
	struct identity self;
	struct addr local_address;
	bool external, as4;
};

/* How we came by a route. */
struct provenance {
	bool own;
	bool long_lived;      /* stale, as RFC 9494 has it */
	uint32_t internal_id; /* of the internal neighbor that sent it, or 0 */
};

/* The writer fails if the message does not fit. */
void announce_encode(struct writer *w, const struct nlri_item *item, const struct attrs *attrs,
		     const struct provenance *from, const struct recipient *to);
/* Without an NLRI, this is the family's End-of-RIB. */
void withdraw_encode(struct writer *w, enum family family, const struct nlri_item *item);

#endif
