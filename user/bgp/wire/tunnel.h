/* The Tunnel Encapsulation attribute of an SR Policy route: RFC 9830, 9831, the per-flow draft. */
#ifndef SRPM_BGP_TUNNEL_H
#define SRPM_BGP_TUNNEL_H

#include "bgp/wire/verdict.h"
#include "types/path.h"
#include "types/sub_tlv.h"
#include "util/wire.h"

#define TUNNEL_SR_POLICY 15

#define BSID_SPECIFIED_ONLY 0x80
#define BSID_DROP_UPON_INVALID 0x40
#define BSID_HAS_STRUCTURE 0x20
#define FC_DROP 0x8000
#define FC_CLASS 0x0007

struct tunnel_options {
	uint8_t constituent_type;
	uint8_t fc_type;
	bool ignore_unknown;
};

#define TUNNEL_DEFAULTS ((struct tunnel_options){ .constituent_type = 126, .fc_type = 1 })

struct tunnel {
	struct path *path; /* as much as could be read, even under a bad verdict; or NULL */
	uint16_t ignored;  /* a bit for each RFC 9012 sub-TLV that was passed over */
};

/* RFC 9012 section 2. */
static inline size_t sub_tlv_length_width(uint8_t type)
{
	return type < 128 ? 1 : 2;
}

/* From the attribute's value, or from the sub-TLVs of its one TLV. */
struct tunnel tunnel_decode(struct reader value, const struct tunnel_options *options,
			    struct verdict *verdict);
struct tunnel tunnel_decode_sub_tlvs(struct reader value, const struct tunnel_options *options,
				     struct verdict *verdict);
/* The one malformed condition that depends on the NLRI. */
void tunnel_check_color(const struct path *path, uint32_t color, struct verdict *verdict);

void tunnel_encode(struct writer *w, const struct path *path, const struct tunnel_options *options);

#endif
