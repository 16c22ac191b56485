/* What a source of topology says of one node, link, prefix or SRv6 SID (RFC 9552). */
#ifndef SRPM_TYPES_LINK_STATE_H
#define SRPM_TYPES_LINK_STATE_H

#include "types/path.h"

#define LS_MAX_VALUES 1024 /* of each kind in one item; further ones are left out */

/* RFC 9552 section 5.2. */
enum igp {
	IGP_ISIS_L1 = 1,
	IGP_ISIS_L2,
	IGP_OSPF2,
	IGP_DIRECT,
	IGP_STATIC,
	IGP_OSPF3,
};

enum ls_kind {
	LS_NODE,
	LS_LINK, /* one direction of it */
	LS_PREFIX,
	LS_SRV6_SID,
	LS_KINDS
};

/* A router in one area or level, or a LAN. It has no padding. */
struct igp_node {
	uint8_t instance[8];
	uint32_t as, area;
	uint8_t protocol, len;
	uint8_t id[16];
	uint8_t unused[2];
};

/* Of each pair of addresses, the first is IPv4. It has no padding. */
struct ls_key {
	uint32_t kind;
	struct igp_node node, remote;
	uint32_t local_id, remote_id;
	uint16_t topology;
	struct addr local[2], neighbor[2];
	struct prefix prefix; /* or the SID */
	uint8_t route_type;
	uint8_t unused[3];
};

/* A prefix, adjacency, End or End.X SID. It has no padding. */
struct ls_sid {
	uint32_t index; /* if `sid` has no value */
	struct sid sid;
	uint8_t algorithm, flags, weight;
	bool backup, for_ipv6;		   /* of an adjacency */
	bool no_php, explicit_null;	   /* of a prefix */
	uint8_t neighbor_len, neighbor[6]; /* on a LAN */
};

struct label_range {
	uint32_t first, size;
};

typedef VEC(struct label_range) label_block;
typedef VEC(uint32_t) ls_numbers;

/* Delays are in microseconds. Bandwidths are the bits of a float, in octets a second. */
enum te_value {
	TE_METRIC,
	TE_DELAY,
	TE_MIN_DELAY,
	TE_MAX_DELAY,
	TE_DELAY_VARIATION,
	TE_LOSS,
	TE_BANDWIDTH,
	TE_RESIDUAL_BANDWIDTH,
	TE_AVAILABLE_BANDWIDTH,
	TE_UTILIZED_BANDWIDTH,
	TE_VALUES
};

struct te_attributes {
	uint32_t present, values[TE_VALUES];
	uint32_t applications; /* the first standard bits of RFC 9294; none stands for all */
	ls_numbers affinity;   /* the first word has bits 0 to 31 */
	ls_numbers srlgs;
};

#define APPLICATION_SR_POLICY 0x40000000

/* RFC 9351. */
struct flex_algo {
	uint8_t algorithm, metric_type, calculation, priority;
	ls_numbers exclude_any, include_any, include_all, exclude_srlgs;
};

struct ls_router {
	char *name; /* escaped */
	bool overloaded, srv6, srv6_oam;
	label_block srgb, srlb;
	ls_numbers algorithms, topologies;
	VEC(struct flex_algo) definitions;
};

/* A maximum SID depth, RFC 8814. */
struct msd {
	uint8_t type, value;
};

#define MSD_LABELS 1
#define MSD_SRV6_ENCAPS 44

struct ls_item {
	struct ls_key key;
	struct addr router_id[2];
	bool has_metric;
	bool leaked; /* a prefix from another area, level or protocol */
	bool is_locator;
	uint8_t locator_algorithm;
	uint32_t metric;
	VEC(struct ls_sid) sids;
	VEC(struct msd) msds;
	struct te_attributes te;	    /* as they hold for SR Policy */
	VEC(struct te_attributes) other_te; /* for other applications */
	struct ls_router *router;	    /* may be NULL */
};

/* Makes it if need be. */
struct ls_router *ls_item_router(struct ls_item *item);
/* Frees what it holds. */
void ls_item_clear(struct ls_item *item);
unsigned __int128 ls_item_digest(const struct ls_item *item);
void ls_numbers_add(ls_numbers *numbers, uint32_t number);
void te_set(struct te_attributes *te, enum te_value which, uint32_t value);
void te_clear(struct te_attributes *te);
/* Each adds a SID, once its flags have been read as the item's IGP has them. */
void ls_add_prefix_sid(struct ls_item *item, struct ls_sid sid);
void ls_add_adjacency_sid(struct ls_item *item, struct ls_sid sid);
/* Such a SID spreads its packets over several links. */
bool ls_sid_is_of_set(const struct ls_item *link, const struct ls_sid *sid);

static inline bool igp_is_isis(uint8_t protocol)
{
	return protocol == IGP_ISIS_L1 || protocol == IGP_ISIS_L2;
}

static inline bool igp_is_ospf(uint8_t protocol)
{
	return protocol == IGP_OSPF2 || protocol == IGP_OSPF3;
}

static inline bool igp_node_is_lan(const struct igp_node *node)
{
	return igp_is_isis(node->protocol) ? node->len == 7 && node->id[6] :
					     igp_is_ospf(node->protocol) && node->len == 8;
}

struct message igp_name(uint8_t protocol);
/* As its IGP writes it. */
struct message igp_id_text(uint8_t protocol, const uint8_t *id, size_t len);
struct message igp_node_text(const struct igp_node *node);
struct message ls_key_text(const struct ls_key *key);

/* RFC 8660 section 2.4. Each gives -1 for what lies outside the block. */
long label_of_index(const label_block *block, uint32_t index);
long index_of_label(const label_block *block, uint32_t label);
bool label_blocks_equal(const label_block *a, const label_block *b);

#endif
