/* The types of the sub-TLVs in a Tunnel Encapsulation attribute for SR Policy. */
#ifndef SRPM_TYPES_SUB_TLV_H
#define SRPM_TYPES_SUB_TLV_H

#include "util/base.h"

enum sub_tlv_type {
	SUB_TLV_WEIGHT = 9, /* inside a segment list */
	SUB_TLV_PREFERENCE = 12,
	SUB_TLV_BSID = 13,
	SUB_TLV_ENLP = 14,
	SUB_TLV_PRIORITY = 15,
	SUB_TLV_LIST_ID = 19, /* inside a segment list; draft-ietf-idr-sr-policy-seglist-id */
	SUB_TLV_SRV6_BSID = 20,
	SUB_TLV_SEGMENT_LIST = 128,
	SUB_TLV_PATH_NAME = 129,
	SUB_TLV_POLICY_NAME = 130,
};

/* RFC 9012's own sub-TLVs mean nothing for SAFI 73 (RFC 9830 section 2.3). */
#define SUB_TLVS_IGNORED (BIT(1) | BIT(2) | BIT(4) | 0x0fc0)

/* True if the RFCs already give this top-level type a meaning. */
static inline bool sub_tlv_is_assigned(uint8_t type)
{
	return (type < 32 && SUB_TLVS_IGNORED & BIT(type)) ||
	       (type >= SUB_TLV_PREFERENCE && type <= SUB_TLV_PRIORITY) ||
	       type == SUB_TLV_SRV6_BSID ||
	       (type >= SUB_TLV_SEGMENT_LIST && type <= SUB_TLV_POLICY_NAME);
}

#endif
