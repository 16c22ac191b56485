/* The SRv6 L3 service SID in the BGP Prefix-SID attribute (RFC 9252). */
#ifndef SRPM_BGP_PREFIX_SID_H
#define SRPM_BGP_PREFIX_SID_H

#include "bgp/wire/verdict.h"
#include "types/path.h"
#include "util/wire.h"

struct service_sid {
	struct addr sid; /* family 0 if there is none */
	uint8_t transposed_len, transposed_offset;
	struct csid_shape shape;
};

/* RFC 8669 section 6: it is malformed, and has no SRv6 service that the route would need. */
bool prefix_sid_is_to_be_discarded(struct reader value);
struct service_sid prefix_sid_decode(struct reader value, bool has_label, struct verdict *verdict);
void prefix_sid_encode(struct writer *w, const struct addr *sid);

/* The SID with the transposed bits put back from the route's label. */
struct addr service_sid_complete(const struct service_sid *service, uint32_t label);

#endif
