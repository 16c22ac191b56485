/* The state of a candidate path, as a headend reports it in BGP-LS (RFC 9857). */
#ifndef SRPM_BGP_REPORT_H
#define SRPM_BGP_REPORT_H

#include "bgp/wire/tlv.h"

#define REPORT_MAX_NLRI 128

/* Section 8.4. A PCE reports these times ten. */
enum report_origin {
	REPORT_FROM_PCEP = 1,
	REPORT_FROM_BGP,
	REPORT_FROM_CONFIG
};

/* Section 5.3. */
enum {
	PATH_IS_SHUT = 0x8000,
	PATH_IS_ACTIVE = 0x4000,
	PATH_IS_BACKUP = 0x2000,
	PATH_IS_EVALUATED = 0x1000,
	PATH_IS_VALID = 0x0800,
	PATH_IS_ON_DEMAND = 0x0400,
	PATH_FROM_CONTROLLER = 0x0100,
	PATH_DROPS_UPON_INVALID = 0x0080,
	PATH_IS_TRANSIT = 0x0040,
	PATH_IS_DROPPING = 0x0020,
};

/* Section 5.7. */
enum {
	LIST_IS_SRV6 = 0x8000,
	LIST_IS_EXPLICIT = 0x4000,
	LIST_IS_COMPUTED = 0x2000,
	LIST_IS_VERIFIED = 0x1000,
	LIST_IS_RESOLVED = 0x0800,
	LIST_FAILS_COMPUTATION = 0x0400,
	LIST_FAILS_MONITORING = 0x0080,
};

/* Section 5.7.1. */
enum {
	SEGMENT_HAS_SID = 0x8000,
	SEGMENT_IS_EXPLICIT = 0x4000,
	SEGMENT_IS_VERIFIED = 0x2000,
	SEGMENT_IS_RESOLVED = 0x1000,
	SEGMENT_HAS_ALGORITHM = 0x0800,
};

struct report_key {
	uint32_t color, as, originator_as, discriminator;
	struct addr endpoint, originator;
	struct addr headend; /* its BGP identifier, or else its router ID */
	struct addr router_id;
	uint8_t origin;
};

struct report_bsid {
	struct sid sid;
	struct addr specified;
	bool bound, unavailable, from_srlb, fallback;
};

struct report_segment {
	struct segment segment;
	uint16_t flags;
};

/* The bandwidth and the identifier are only read. */
struct report_list {
	uint16_t flags;
	uint32_t weight;
	VEC(struct report_segment) segments;
	bool has_metric, has_bandwidth;
	uint8_t metric_type;
	uint32_t metric, bandwidth, identifier;
};

struct report {
	bool has_state;
	uint8_t priority;
	uint16_t flags;
	uint32_t preference;
	struct reader name, policy_name; /* borrowed; `at` is NULL for none */
	VEC(struct report_bsid) bsids;
	VEC(struct report_list) lists;
	const struct goal *goal; /* borrowed, and only written; NULL unless the path is dynamic */
};

/* Section 5.6.6. */
static inline uint8_t report_metric_type(enum metric_type metric)
{
	return metric == METRIC_DELAY ? 1 : metric == METRIC_TE ? 2 : 0;
}

/* False unless the NLRI, with its type and length, is a sound and complete one of this kind. */
bool report_nlri_decode(struct reader nlri, struct report_key *key);
void report_nlri_encode(struct writer *w, const struct report_key *key);
/* From and to the value of the BGP-LS attribute. False if a length is wrong. */
bool report_decode(struct reader value, struct report *report);
void report_encode(struct writer *w, const struct report *report);
void report_clear(struct report *report);

#endif
