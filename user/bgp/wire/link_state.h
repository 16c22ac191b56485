/* BGP-LS: the NLRI and the attribute that describe a topology. */
#ifndef SRPM_BGP_LINK_STATE_H
#define SRPM_BGP_LINK_STATE_H

#include "bgp/wire/tlv.h"
#include "types/link_state.h"

enum ls_nlri_type {
	LS_NLRI_NODE = 1,
	LS_NLRI_LINK,
	LS_NLRI_IPV4_PREFIX,
	LS_NLRI_IPV6_PREFIX,
	LS_NLRI_POLICY,
	LS_NLRI_SRV6_SID,
};

/* Each takes one NLRI with its type and length. */
static inline uint16_t ls_nlri_type(struct reader nlri)
{
	return read_u16(&nlri);
}

/* Why it is malformed (RFC 9552 section 8.2.2), or NULL. One of an unknown type never is. */
const char *ls_nlri_defect(struct reader nlri);
/* False unless it is sound, and names a part of a topology in full. */
bool ls_nlri_decode(struct reader nlri, struct ls_key *key);
struct message ls_nlri_text(struct reader nlri);

/* Adds to an item that has its key. False if a length is wrong, which voids the whole attribute. */
bool ls_attribute_decode(struct reader value, struct ls_item *item);
bool ls_attribute_is_sound(struct reader value);

#endif
