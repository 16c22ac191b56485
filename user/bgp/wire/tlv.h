/* The TLVs of BGP-LS, with two octets of type and two of length (RFC 9552 section 5.1). */
#ifndef SRPM_BGP_TLV_H
#define SRPM_BGP_TLV_H

#include "types/path.h"
#include "util/wire.h"

#define TLV_LOCAL_NODE 256
#define TLV_AS 512
#define TLV_IPV4_ROUTER_ID 1028
#define TLV_IPV6_ROUTER_ID 1029
#define TLV_BEHAVIOR 1250
#define TLV_SID_STRUCTURE 1252

struct tlv {
	uint16_t type;
	struct reader value;
};

/* False at the end, or if one overruns it, which fails the reader. */
static inline bool tlv_read(struct reader *r, struct tlv *tlv)
{
	if (!r->left)
		return false;
	tlv->type = read_u16(r);
	tlv->value = read_counted(r, 2);
	return !r->failed;
}

static inline bool tlvs_fill(struct reader r)
{
	for (struct tlv tlv; tlv_read(&r, &tlv);)
		continue;
	return !r.failed;
}

static inline struct length_field tlv_open(struct writer *w, uint16_t type)
{
	write_u16(w, type);
	return write_open(w, 2);
}

static inline void tlv_write(struct writer *w, uint16_t type, const void *value, size_t len)
{
	struct length_field length = tlv_open(w, type);

	write_bytes(w, value, len);
	write_close(w, length);
}

/* RFC 9514 sections 7.1 and 8, among the TLVs that are left. One of over 128 bits is unknown. */
static inline void tlv_read_structure(struct reader *r, struct sid_structure *s)
{
	for (struct tlv tlv; tlv_read(r, &tlv);) {
		if (tlv.type != TLV_BEHAVIOR && tlv.type != TLV_SID_STRUCTURE)
			continue;
		r->failed |= tlv.value.left != 4;
		if (tlv.type == TLV_BEHAVIOR) {
			s->behavior = read_u16(&tlv.value);
			continue;
		}
		s->block = read_u8(&tlv.value);
		s->node = read_u8(&tlv.value);
		s->function = read_u8(&tlv.value);
		s->argument = read_u8(&tlv.value);
		s->present = true;
		if (!sid_structure_fits(s))
			*s = (struct sid_structure){ s->behavior };
	}
}

#endif
