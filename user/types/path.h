/*
 * What a candidate path says, whether BGP or the configuration said it.
 *
 * A struct path is immutable, counted, and packed into one allocation without
 * pointers, because there may be a million of them. It is made from a
 * struct path_draft. Its validity is the policy stage's business.
 */
#ifndef SRPM_PATH_H
#define SRPM_PATH_H

#include "addr.h"
#include "bounds.h"
#include "types/behavior.h"
#include "types/goal.h"
#include "util/base.h"
#include "util/text.h"

#define PATH_DEFAULT_PREFERENCE 100
#define PATH_DEFAULT_PRIORITY 128

enum path_type {
	PATH_EXPLICIT,
	PATH_COMPOSITE,
	PATH_PER_FLOW
};

/* RFC 9830 section 2.4.5. */
enum enlp {
	ENLP_ABSENT,
	ENLP_IPV4,
	ENLP_IPV6,
	ENLP_BOTH,
	ENLP_NONE
};

/* RFC 9830 section 2.4.4.2.4; lengths in bits. */
struct sid_structure {
	uint16_t behavior;
	uint8_t block, node, function, argument;
	bool present;
	uint8_t unused;
};

/* In octets: a SID's locator block, and where its last bit lies. All zero for an unknown shape. */
struct csid_shape {
	uint8_t block, end;
};

static inline struct csid_shape csid_shape_of(unsigned int block, unsigned int end)
{
	return block && block % 8 == 0 && end > block ?
		       (struct csid_shape){ block / 8, howmany(end, 8) } :
		       (struct csid_shape){ 0 };
}

/* An SRv6 SID or a label: the address family says which, and is 0 if there is neither. */
struct sid {
	struct sid_structure structure;
	struct addr value;
	uint8_t unused;
};

/* The node or adjacency that a segment of types C to K names. A node has only `local`. */
struct descriptor {
	uint32_t local_id, remote_id;
	struct addr local, remote;
	uint8_t unused[2];
};

struct segment {
	char type; /* 'A' to 'K', or '?' for a type that we do not know */
	bool verify;
	bool has_algorithm;
	uint8_t algorithm;
	uint8_t tc, ttl; /* of a label; 0 leaves the choice to the headend */
	struct sid sid;
	struct descriptor descriptor; /* last: types A and B are stored without it */
};

struct path_list {
	uint32_t weight;
	uint32_t count;
	uint32_t at; /* where its segments are; private to path.c */
};

struct constituent {
	uint32_t color;
	uint32_t weight;
	uint8_t fc; /* this and `drop` count in a per-flow path only */
	bool drop;
	uint8_t unused[2];
};

/* The single-valued properties. */
struct path_info {
	uint32_t preference;
	uint8_t type;
	uint8_t priority;
	uint8_t enlp;
	bool specified_bsid_only;
	bool drop_upon_invalid;
	uint8_t dropped_classes; /* of those with no constituent; BGP cannot signal these */
	bool has_name, has_policy_name;
	bool is_dynamic; /* it is explicit, and its one list is computed */
	uint8_t unused[3];
};

struct path {
	uint32_t refs;
	uint32_t size;
	struct path_info info;
	uint16_t n_lists, n_constituents, n_bsids;
	uint16_t name_len, policy_name_len;
	uint32_t data[];
};

struct path_draft {
	struct path_info info;
	VEC(struct path_list) lists;
	VEC(struct segment) segments;
	VEC(struct constituent) constituents;
	VEC(struct sid) bsids;
	const void *name, *policy_name; /* borrowed */
	uint16_t name_len, policy_name_len;
	const struct dynamic_path *dynamic; /* borrowed */
};

void path_draft_init(struct path_draft *draft);
struct path_list *path_draft_add_list(struct path_draft *draft, uint32_t weight);
/* Appends to the newest list. */
void path_draft_add_segment(struct path_draft *draft, const struct segment *segment);
void path_draft_free(struct path_draft *draft);
/* Frees the draft. */
struct path *path_from_draft(struct path_draft *draft);

struct path *path_get(struct path *path);
void path_put(struct path *path);
bool path_equal(const struct path *a, const struct path *b);

/* A copy of a dynamic path, with these segments as its list. */
struct path *path_with_list(const struct path *path, const struct segment *segments, size_t count);

const struct dynamic_path *path_dynamic(const struct path *path);
const struct path_list *path_lists(const struct path *path);
const struct constituent *path_constituents(const struct path *path);
const struct sid *path_bsids(const struct path *path);
/* Names are any bytes, with no terminator. */
const char *path_name(const struct path *path);
const char *path_policy_name(const struct path *path);
struct segment path_segment(const struct path *path, const struct path_list *list, size_t index);

static inline size_t path_members(const struct path *path)
{
	return path->n_lists + path->n_constituents;
}

const char *path_type_name(const struct path_info *info);

static inline bool segment_is_srv6(const struct segment *segment)
{
	return segment->type == 'B' || segment->type >= 'I';
}

static inline bool segment_has_descriptor(const struct segment *segment)
{
	return segment->type >= 'C';
}

static inline bool segment_is_node(const struct segment *segment)
{
	return segment->type == 'C' || segment->type == 'D' || segment->type == 'I';
}

/* RFC 9831 section 2.10. */
static inline bool segment_takes_algorithm(const struct segment *segment)
{
	return segment_is_node(segment) || segment->type == 'J' || segment->type == 'K';
}

/* The node or adjacency, in the words of the configuration. */
struct message descriptor_text(const struct segment *segment);

/* An entry of the SID database. */
struct sid_entry {
	struct segment segment; /* of type A if the label names no node or adjacency */
	/* Optionally, where a list that begins with this label is sent, and as which label. */
	struct addr via;
	char dev[16];
	uint8_t unused[3];
	uint32_t out_label;
};

/* What an entry is filed under. It has no padding. */
struct sid_key {
	uint32_t local_id;
	char type; /* of segment, or 0 when filed under the SID in `local` */
	uint8_t algorithm;
	struct addr local, remote;
};

static inline bool sid_structure_fits(const struct sid_structure *s)
{
	return s->block + s->node + s->function + s->argument <= 128;
}

struct sid_key sid_key_of(const struct segment *segment);
/* 0 if both describe the same node, adjacency or bare SID. */
int sid_entry_cmp(const struct sid_entry *a, const struct sid_entry *b);

/* A Color community. */
struct color {
	uint32_t value;
	uint32_t only; /* the Color-Only type, 0 to 2 (RFC 9830 section 3) */
};

#endif
