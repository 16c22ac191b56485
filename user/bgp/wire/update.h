/* Taking an UPDATE apart, with the error handling of RFC 7606. Nothing is copied. */
#ifndef SRPM_BGP_UPDATE_H
#define SRPM_BGP_UPDATE_H

#include "bgp/wire/message.h"
#include "bgp/wire/verdict.h"

#define ATTR_OPTIONAL 0x80
#define ATTR_TRANSITIVE 0x40
#define ATTR_PARTIAL 0x20
#define ATTR_EXTENDED 0x10
#define AGGREGATOR_SIZE 8 /* with a four-octet AS */

enum attr_type {
	ATTR_ORIGIN = 1,
	ATTR_AS_PATH,
	ATTR_NEXT_HOP,
	ATTR_MED,
	ATTR_LOCAL_PREF,
	ATTR_ATOMIC_AGGREGATE,
	ATTR_AGGREGATOR,
	ATTR_COMMUNITIES,
	ATTR_ORIGINATOR_ID,
	ATTR_CLUSTER_LIST,
	ATTR_MP_REACH = 14,
	ATTR_MP_UNREACH,
	ATTR_EXT_COMMUNITIES,
	ATTR_AS4_PATH,
	ATTR_AS4_AGGREGATOR,
	ATTR_TUNNEL = 23,
	ATTR_LINK_STATE = 29,
	ATTR_LARGE_COMMUNITIES = 32,
	ATTR_PREFIX_SID = 40,
	ATTR_KNOWN_END
};

struct attr {
	uint8_t flags, type;
	struct reader value;
};

/* The NLRI of one field or attribute, already checked to be readable to the end. */
struct nlri_block {
	enum family family;
	bool withdrawn, has_path_ids;
	struct addr next_hop;
	struct reader nlri;
};

/* What was negotiated with the sender. */
struct update_context {
	unsigned int families;
	bool as4, external;
	bool outside_domain;   /* its Prefix-SID attributes are discarded (RFC 8669 section 4) */
	unsigned int add_path; /* families */
};

struct update {
	struct nlri_block blocks[4]; /* withdrawals first */
	size_t n_blocks;
	struct reader all_attrs;
	/*
	 * The first sound instance of each attribute that we know; `at` is NULL if
	 * there is none.
	 */
	struct reader attrs[ATTR_KNOWN_END];
	struct verdict verdict;	      /* on every route announced */
	struct verdict discarded;     /* on an attribute that was malformed, and is left out */
	int end_of_rib;		      /* a family, or -1 */
	unsigned int broken_families; /* whose NLRI could not be found; see `error` */
	bool foreign_family;	      /* it carries a family that was not negotiated */
	bool discarded_prefix_sid;
	struct notification error;
};

/* False at the end of the attributes, or if one overruns them. */
bool attr_read(struct reader *r, struct attr *attr);
void attr_write(struct writer *w, uint8_t flags, uint8_t type, const void *value, size_t len);
/* For a value whose length is not known beforehand. */
struct length_field attr_open(struct writer *w, uint8_t flags, uint8_t type);
bool attr_is_known(uint8_t type);

/* Consumes one item. False at the end of the block, or if the item cannot be skipped. */
bool nlri_block_read(struct nlri_block *block, struct nlri_item *item);

/* Fails, with update->error set, only if the session has to be reset. */
int update_decode(struct reader body, const struct update_context *context, struct update *update);

#endif
