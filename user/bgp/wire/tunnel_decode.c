/*
 * From the Tunnel Encapsulation attribute to a candidate path. "Condition N"
 * refers to the table of malformed conditions in section 7 of the per-flow draft.
 */
#include <errno.h>

#include "bgp/wire/segment.h"
#include "bgp/wire/tunnel.h"

/* Early drafts used these for Preference, Binding SID and Segment List. */
#define PRE_STANDARD_TYPES (BIT(6) | BIT(7) | BIT(8))
#define CONSTITUENT_FIXED_PART 10

struct decoder {
	struct path_draft draft;
	const struct tunnel_options *options;
	struct verdict *verdict;
	uint32_t seen; /* by row of sub_tlvs[] */
	uint16_t ignored;
	size_t with_fc;
	bool has_unknown;
};

#define malformed(d, ...) verdict_add((d)->verdict, CAUSE_TUNNEL, __VA_ARGS__)
#define condition(verdict, n, format, ...)                                                         \
	verdict_add(verdict, CAUSE_COMPOSITE, format " (malformed condition " #n ")", ##__VA_ARGS__)

static void unknown(struct decoder *d, const char *what, uint8_t type)
{
	d->has_unknown = true;
	if (!d->options->ignore_unknown)
		verdict_add(d->verdict, CAUSE_UNKNOWN_SUB_TLV, "unknown %s type %u", what, type);
}

/* What it seems to lack may stand under another code point, and a reflector must pass that on. */
static bool is_excused(struct decoder *d)
{
	if (d->has_unknown)
		verdict_add(d->verdict, CAUSE_UNKNOWN_SUB_TLV,
			    "nothing usable is left without its unknown sub-TLVs");
	return d->has_unknown;
}

static void decode_preference(struct decoder *d, struct reader *r)
{
	read_skip(r, 2);
	d->draft.info.preference = read_u32(r);
}

static void decode_bsid_flags(struct decoder *d, struct reader *r)
{
	uint8_t flags = read_u8(r);

	read_skip(r, 1);
	d->draft.info.specified_bsid_only |= !!(flags & BSID_SPECIFIED_ONLY);
	d->draft.info.drop_upon_invalid |= !!(flags & BSID_DROP_UPON_INVALID);
}

static void add_srv6_bsid(struct decoder *d, struct reader *r, bool may_have_structure)
{
	struct sid sid = { .value = read_addr(r, AF_INET6) };

	if (may_have_structure && r->left)
		sid.structure = sid_structure_read(r);
	if (!addr_is_null(&sid.value))
		*vec_add(&d->draft.bsids) = sid;
}

static void decode_bsid(struct decoder *d, struct reader *r)
{
	decode_bsid_flags(d, r);
	if (r->left == 4)
		vec_add(&d->draft.bsids)->value = addr_from_u32(AF_MPLS, read_u32(r) >> 12);
	else if (r->left)
		add_srv6_bsid(d, r, false);
}

static void decode_srv6_bsid(struct decoder *d, struct reader *r)
{
	decode_bsid_flags(d, r);
	add_srv6_bsid(d, r, true);
}

static void decode_enlp(struct decoder *d, struct reader *r)
{
	uint8_t value;

	read_skip(r, 2);
	value = read_u8(r);
	if (value <= ENLP_NONE)
		d->draft.info.enlp = value;
}

static void decode_priority(struct decoder *d, struct reader *r)
{
	d->draft.info.priority = read_u8(r);
	read_skip(r, 1);
}

static bool read_name(struct reader *r, const void **name, uint16_t *len)
{
	read_skip(r, 1);
	*name = r->at;
	*len = r->left;
	read_skip(r, r->left);
	return true;
}

static void decode_path_name(struct decoder *d, struct reader *r)
{
	d->draft.info.has_name = read_name(r, &d->draft.name, &d->draft.name_len);
}

static void decode_policy_name(struct decoder *d, struct reader *r)
{
	d->draft.info.has_policy_name =
		read_name(r, &d->draft.policy_name, &d->draft.policy_name_len);
}

static void decode_weight(struct decoder *d, struct reader value, struct path_list *list)
{
	if (value.left != 6)
		malformed(d, "Weight sub-TLV has length %zu, expected 6", value.left);
	read_skip(&value, 2);
	list->weight = read_u32(&value);
}

/* It only names the list. */
static void check_list_id(struct decoder *d, struct reader value)
{
	if (value.left != 6)
		malformed(d, "Segment List Identifier sub-TLV has length %zu, expected 6",
			  value.left);
}

/* An unknown segment stays in the list and invalidates it: skipping it would change the path. */
static void decode_segment(struct decoder *d, uint8_t type, struct reader value)
{
	struct segment segment;
	int err = segment_decode(type, value, &segment);

	if (err == -ENOENT)
		unknown(d, "segment", type);
	else if (err)
		malformed(d, "type %c segment cannot have length %zu", segment.type, value.left);
	path_draft_add_segment(&d->draft, &segment);
}

static void decode_segment_list(struct decoder *d, struct reader *r)
{
	struct path_list *list = path_draft_add_list(&d->draft, 1);
	bool has_weight = false;

	read_skip(r, 1);
	while (r->left) {
		uint8_t type = read_u8(r);
		struct reader value = read_counted(r, sub_tlv_length_width(type));

		if (r->failed)
			malformed(d, "sub-TLV %u overruns its segment list", type);
		else if (type == SUB_TLV_LIST_ID)
			check_list_id(d, value);
		else if (type != SUB_TLV_WEIGHT)
			decode_segment(d, type, value);
		else if (!has_weight)
			decode_weight(d, value, list);
		has_weight |= type == SUB_TLV_WEIGHT;
	}
}

static void decode_fc(struct decoder *d, struct reader value, struct constituent *c, bool repeated)
{
	uint16_t field;

	if (repeated)
		condition(d->verdict, 4, "constituent %u has two Forwarding Class sub-TLVs",
			  c->color);
	if (value.left != 2)
		condition(d->verdict, 5, "Forwarding Class sub-TLV has length %zu, expected 2",
			  value.left);
	field = read_u16(&value);
	c->fc = field & FC_CLASS;
	c->drop = field & FC_DROP;
}

static void decode_constituent(struct decoder *d, struct reader r)
{
	struct constituent *c;
	bool has_fc = false;

	if (r.left < CONSTITUENT_FIXED_PART) {
		condition(d->verdict, 8, "Constituent sub-TLV has length %zu, below 10", r.left);
		return;
	}
	c = vec_add(&d->draft.constituents);
	read_skip(&r, 2);
	c->color = read_u32(&r);
	c->weight = read_u32(&r);
	while (r.left) {
		uint8_t type = read_u8(&r);
		struct reader value = read_counted(&r, 1);

		if (r.failed)
			malformed(d, "sub-TLV %u overruns constituent %u", type, c->color);
		else if (type != d->options->fc_type)
			unknown(d, "constituent sub-TLV", type);
		else
			decode_fc(d, value, c, has_fc);
		has_fc |= type == d->options->fc_type;
	}
	d->with_fc += has_fc;
}

static const struct sub_tlv {
	const char *name;
	const char *lengths;
	void (*decode)(struct decoder *d, struct reader *r);
	uint8_t type;
	bool repeats;
} sub_tlvs[] = {
	{ "Preference", "6", decode_preference, SUB_TLV_PREFERENCE, false },
	{ "Binding SID", "2, 6 or 18", decode_bsid, SUB_TLV_BSID, false },
	{ "ENLP", "3", decode_enlp, SUB_TLV_ENLP, false },
	{ "Priority", "2", decode_priority, SUB_TLV_PRIORITY, false },
	{ "SRv6 Binding SID", "18 or 26", decode_srv6_bsid, SUB_TLV_SRV6_BSID, true },
	{ "Segment List", "1 or more", decode_segment_list, SUB_TLV_SEGMENT_LIST, true },
	{ "Candidate Path Name", "1 or more", decode_path_name, SUB_TLV_PATH_NAME, false },
	{ "Policy Name", "1 or more", decode_policy_name, SUB_TLV_POLICY_NAME, false },
};

static const struct sub_tlv *find_sub_tlv(uint8_t type)
{
	for (size_t i = 0; i < ARRAY_SIZE(sub_tlvs); i++)
		if (sub_tlvs[i].type == type)
			return &sub_tlvs[i];
	return NULL;
}

static bool is_ignored(uint8_t type)
{
	return type < 16 && SUB_TLVS_IGNORED & BIT(type);
}

static void decode_known(struct decoder *d, const struct sub_tlv *row, struct reader value)
{
	size_t length = value.left;

	/* RFC 9830 section 2.4: later instances are ignored and are not malformed. */
	if (d->seen & BIT(row - sub_tlvs) && !row->repeats)
		return;
	d->seen |= BIT(row - sub_tlvs);
	row->decode(d, &value);
	if (value.failed || value.left)
		malformed(d, "%s sub-TLV has length %zu, expected %s", row->name, length,
			  row->lengths);
}

static void decode_sub_tlv(struct decoder *d, struct reader *r)
{
	uint8_t type = read_u8(r);
	struct reader value = read_counted(r, sub_tlv_length_width(type));
	const struct sub_tlv *row = find_sub_tlv(type);

	if (r->failed)
		malformed(d, "sub-TLV %u overruns the SR Policy TLV", type);
	else if (row)
		decode_known(d, row, value);
	else if (type == d->options->constituent_type)
		decode_constituent(d, value);
	else if (is_ignored(type))
		d->ignored |= BIT(type);
	else
		unknown(d, "sub-TLV", type);
}

static int by_value(const void *a, const void *b)
{
	return ORDER(*(const uint32_t *)a, *(const uint32_t *)b);
}

/* Sorted, because one message can hold thousands of constituents. */
static void check_colors(struct decoder *d)
{
	VEC(uint32_t) colors = { 0 };

	vec_foreach(c, &d->draft.constituents)
		*vec_add(&colors) = c->color;
	vec_sort(&colors, by_value);
	vec_foreach(color, &colors) {
		if (!*color)
			condition(d->verdict, 9, "a constituent has color 0");
		else if (color > colors.items && color[-1] == *color)
			condition(d->verdict, 10, "two constituents have color %u", *color);
	}
	vec_free(&colors);
}

static void check_composite(struct decoder *d)
{
	uint32_t weights = 0, classes = 0;

	d->draft.info.type = d->with_fc ? PATH_PER_FLOW : PATH_COMPOSITE;
	if (d->draft.lists.count)
		condition(d->verdict, 1, "Segment List and Constituent sub-TLVs in one path");
	if (d->with_fc && d->with_fc != d->draft.constituents.count)
		condition(d->verdict, 6, "only some constituents have a forwarding class");
	check_colors(d);
	vec_foreach(c, &d->draft.constituents) {
		if (d->with_fc && classes & BIT(c->fc))
			condition(d->verdict, 2, "two constituents have forwarding class %u",
				  c->fc);
		classes |= BIT(c->fc);
		weights |= c->weight;
	}
	if (!d->with_fc && !weights && !is_excused(d))
		condition(d->verdict, 3, "every constituent has weight 0");
}

struct tunnel tunnel_decode_sub_tlvs(struct reader value, const struct tunnel_options *options,
				     struct verdict *verdict)
{
	struct decoder d = { .options = options, .verdict = verdict };

	path_draft_init(&d.draft);
	while (value.left)
		decode_sub_tlv(&d, &value);
	/* A path with the I flag is spared condition 11, or it would leak what it should drop. */
	if (d.draft.constituents.count)
		check_composite(&d);
	else if (!d.draft.lists.count && !d.draft.info.drop_upon_invalid && !is_excused(&d))
		condition(verdict, 11, "neither a Segment List nor a Constituent sub-TLV%s",
			  d.ignored & PRE_STANDARD_TYPES ?
				  "; types 6 to 8 are pre-standard code points and were ignored" :
				  "");
	return (struct tunnel){ path_from_draft(&d.draft), d.ignored };
}

struct tunnel tunnel_decode(struct reader value, const struct tunnel_options *options,
			    struct verdict *verdict)
{
	struct tunnel tunnel = { 0 };

	do {
		uint16_t type = read_u16(&value);
		struct reader body = read_counted(&value, 2);

		if (value.failed)
			verdict_add(verdict, CAUSE_TUNNEL,
				    "a TLV overruns the Tunnel Encapsulation attribute");
		else if (type != TUNNEL_SR_POLICY)
			verdict_add(verdict, CAUSE_TUNNEL, "tunnel type %u is not SR Policy (15)",
				    type);
		else if (tunnel.path)
			verdict_add(verdict, CAUSE_TUNNEL, "more than one SR Policy TLV");
		else
			tunnel = tunnel_decode_sub_tlvs(body, options, verdict);
	} while (value.left);
	return tunnel;
}

void tunnel_check_color(const struct path *path, uint32_t color, struct verdict *verdict)
{
	for (size_t i = 0; i < path->n_constituents; i++)
		if (path_constituents(path)[i].color == color)
			condition(verdict, 7, "a constituent has the parent's own color %u", color);
}
