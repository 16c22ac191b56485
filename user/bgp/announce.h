/* Writing UPDATE messages. */
#ifndef SRPM_BGP_ANNOUNCE_H
#define SRPM_BGP_ANNOUNCE_H

#include "bgp/rib.h"

struct audience {
	struct identity self;
	struct addr local_address;
	bool external, as4;
};

/* The writer fails if the message does not fit. */
void announce_encode(struct writer *w, const struct nlri *nlri, const struct attrs *attrs,
		     const struct audience *to);
/* Without an NLRI, this is the family's End-of-RIB. */
void withdraw_encode(struct writer *w, enum family family, const struct nlri *nlri);

#endif
