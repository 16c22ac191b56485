/*
 * The BGP-LS attribute: RFC 9552, with SR-MPLS (9085), SRv6 (9514), delay and loss (8571), Flexible
 * Algorithms (9351) and attributes by application (9294). A row and a function for each TLV. The
 * function must read all of its value and no more, or the length was wrong.
 */
#include "bgp/wire/link_state.h"
#include "bgp/wire/report.h"

#define NODE_OVERLOADED 0x80
#define SRV6_OAM 0x4000
#define ISIS_PREFIX_FROM_ELSEWHERE 0xc0
#define OSPF_INTRA_AREA 1
#define TOPOLOGY_MASK 0x0fff
#define MAX_APPLICATIONS 16
#define MAX_DEFINITIONS 128
#define MAX_RANGES 32
#define TLV_LABEL 1161
#define TLV_ISIS_LAN_END_X 1107
#define TLV_OSPF_LAN_END_X 1108
#define TLV_FLEX_EXCLUDE_ANY 1040
#define TLV_FLEX_EXCLUDE_SRLG 1045

struct decoder {
	struct ls_item *item;
	struct te_attributes *te; /* the item's, or those of one application */
	struct ls_sid end;	  /* what is said of the SID of an SRv6 SID NLRI */
	struct tlv tlv;
	enum te_value value;
};

static bool decode_tlvs(struct decoder *d, struct reader r);

static void read_rest(struct reader *r)
{
	read_skip(r, r->left);
}

static void read_numbers(struct reader *r, size_t width, uint32_t mask, ls_numbers *numbers)
{
	vec_free(numbers);
	while (r->left)
		ls_numbers_add(numbers, read_number(r, width) & mask);
}

static void decode_link_ids(struct decoder *d, struct reader *r)
{
	struct ls_key *key = &d->item->key;
	uint32_t local = read_u32(r), remote = read_u32(r);

	key->local_id = key->local_id ?: local;
	key->remote_id = key->remote_id ?: remote;
}

static void decode_topologies(struct decoder *d, struct reader *r)
{
	read_numbers(r, 2, TOPOLOGY_MASK, &ls_item_router(d->item)->topologies);
}

static void decode_msds(struct decoder *d, struct reader *r)
{
	while (r->left) {
		uint16_t pair = read_u16(r);

		if (d->item->msds.count < LS_MAX_VALUES)
			*vec_add(&d->item->msds) = (struct msd){ pair >> 8, pair };
	}
}

static void decode_node_flags(struct decoder *d, struct reader *r)
{
	ls_item_router(d->item)->overloaded = read_u8(r) & NODE_OVERLOADED;
}

static void decode_name(struct decoder *d, struct reader *r)
{
	struct ls_router *router = ls_item_router(d->item);

	router->name = router->name ?: text_escape(r->at, MIN(r->left, UINT8_MAX));
	read_rest(r);
}

static void decode_router_id(struct decoder *d, struct reader *r)
{
	bool ipv6 = d->tlv.type == TLV_IPV6_ROUTER_ID;
	struct addr id = read_addr(r, ipv6 ? AF_INET6 : AF_INET);

	if (!d->item->router_id[ipv6].family && !addr_is_null(&id))
		d->item->router_id[ipv6] = id;
}

static void read_block(struct reader *r, label_block *block)
{
	vec_free(block);
	read_skip(r, 2);
	while (r->left) {
		uint32_t size = read_number(r, 3);
		struct tlv first = { 0 };

		if (!tlv_read(r, &first) || first.value.left < 3 || first.value.left > 4)
			r->failed = true;
		else if (first.type == TLV_LABEL && block->count < MAX_RANGES)
			*vec_add(block) = (struct label_range){
				read_number(&first.value, first.value.left) & MPLS_LAST_LABEL, size
			};
	}
}

static void decode_srgb(struct decoder *d, struct reader *r)
{
	read_block(r, &ls_item_router(d->item)->srgb);
}

static void decode_srlb(struct decoder *d, struct reader *r)
{
	read_block(r, &ls_item_router(d->item)->srlb);
}

static void decode_algorithms(struct decoder *d, struct reader *r)
{
	read_numbers(r, 1, UINT8_MAX, &ls_item_router(d->item)->algorithms);
}

static void decode_srv6_capabilities(struct decoder *d, struct reader *r)
{
	ls_item_router(d->item)->srv6 = true;
	d->item->router->srv6_oam = read_u32(r) >> 16 & SRV6_OAM;
}

static void decode_definition(struct decoder *d, struct reader *r)
{
	struct ls_router *router = ls_item_router(d->item);
	uint32_t head = read_u32(r);
	struct flex_algo *new;

	if (router->definitions.count == MAX_DEFINITIONS) {
		read_rest(r);
		return;
	}
	new = vec_add(&router->definitions);
	*new = (struct flex_algo){ head >> 24, head >> 16, head >> 8, head };
	for (struct tlv tlv; tlv_read(r, &tlv); r->failed |= tlv.value.failed) {
		ls_numbers *lists[] = { &new->exclude_any, &new->include_any, &new->include_all };
		size_t which = tlv.type - (size_t)TLV_FLEX_EXCLUDE_ANY;

		if (which < ARRAY_SIZE(lists))
			read_numbers(&tlv.value, 4, UINT32_MAX, lists[which]);
		else if (tlv.type == TLV_FLEX_EXCLUDE_SRLG)
			read_numbers(&tlv.value, 4, UINT32_MAX, &new->exclude_srlgs);
	}
}

/* RFC 7308 section 2.3.1: the first word of the extended one repeats this. */
static void decode_affinity(struct decoder *d, struct reader *r)
{
	*(d->te->affinity.count ? d->te->affinity.items : vec_add(&d->te->affinity)) = read_u32(r);
}

static void decode_extended_affinity(struct decoder *d, struct reader *r)
{
	read_numbers(r, 4, UINT32_MAX, &d->te->affinity);
}

static void decode_srlgs(struct decoder *d, struct reader *r)
{
	read_numbers(r, 4, UINT32_MAX, &d->te->srlgs);
}

/* Routers from before RFC 7752 give it three octets. */
static void decode_te_metric(struct decoder *d, struct reader *r)
{
	te_set(d->te, TE_METRIC, read_number(r, r->left == 3 ? 3 : 4));
}

static void decode_bandwidth(struct decoder *d, struct reader *r)
{
	te_set(d->te, d->value, read_u32(r));
}

static void decode_measurement(struct decoder *d, struct reader *r)
{
	te_set(d->te, d->value, read_u32(r) & 0xffffff);
	if (d->value == TE_MIN_DELAY)
		te_set(d->te, TE_MAX_DELAY, read_u32(r) & 0xffffff);
}

static void decode_metric(struct decoder *d, struct reader *r)
{
	uint32_t mask = r->left == 1 ? 0x3f : UINT32_MAX;

	d->item->has_metric = true;
	d->item->metric = read_number(r, MIN(MAX(r->left, 1), 4)) & mask;
}

static void read_label_or_index(struct reader *r, struct ls_sid *sid)
{
	if (r->left == 3)
		sid->sid.value = addr_from_u32(AF_MPLS, read_number(r, 3) & MPLS_LAST_LABEL);
	else
		sid->index = read_u32(r);
}

static void decode_adjacency_sid(struct decoder *d, struct reader *r)
{
	uint32_t head = read_u32(r);
	struct ls_sid sid = { .flags = head >> 24, .weight = head >> 16 };

	if (d->value) {
		sid.neighbor_len = r->left > 8 ? 6 : 4;
		read_bytes(r, sid.neighbor, sid.neighbor_len);
	}
	read_label_or_index(r, &sid);
	ls_add_adjacency_sid(d->item, sid);
}

static void decode_end_x(struct decoder *d, struct reader *r)
{
	struct ls_sid sid = { .sid.structure.behavior = read_u16(r) };
	uint32_t head = read_u32(r);

	sid.flags = head >> 24;
	sid.algorithm = head >> 16;
	sid.weight = head >> 8;
	sid.neighbor_len = d->tlv.type == TLV_ISIS_LAN_END_X ? 6 :
			   d->tlv.type == TLV_OSPF_LAN_END_X ? 4 :
							       0;
	read_bytes(r, sid.neighbor, sid.neighbor_len);
	sid.sid.value = read_addr(r, AF_INET6);
	tlv_read_structure(r, &sid.sid.structure);
	ls_add_adjacency_sid(d->item, sid);
}

static void decode_application(struct decoder *d, struct reader *r)
{
	struct te_attributes te = { 0 };
	struct decoder inner = { d->item, &te };
	uint32_t lengths = read_u32(r);
	struct reader standard = read_view(r, lengths >> 24),
		      user = read_view(r, lengths >> 16 & 0xff);
	bool has_masks = standard.left || user.left;

	for (int shift = 24; standard.left && shift >= 0; shift -= 8)
		te.applications |= (uint32_t)read_u8(&standard) << shift;
	r->failed |= !decode_tlvs(&inner, read_view(r, r->left));
	if (d->item->other_te.count < MAX_APPLICATIONS && (te.applications || !has_masks))
		*vec_add(&d->item->other_te) = te;
	else
		te_clear(&te);
}

static void decode_prefix_sid(struct decoder *d, struct reader *r)
{
	uint32_t head = read_u32(r);
	struct ls_sid sid = { .flags = head >> 24, .algorithm = head >> 16 };

	read_label_or_index(r, &sid);
	ls_add_prefix_sid(d->item, sid);
}

static void decode_locator(struct decoder *d, struct reader *r)
{
	uint32_t head = read_u32(r), metric = read_u32(r);

	d->item->is_locator = true;
	d->item->leaked |= igp_is_isis(d->item->key.node.protocol) && head >> 31; /* the D flag */
	d->item->locator_algorithm = head >> 16;
	d->item->metric = d->item->has_metric ? d->item->metric : metric;
	d->item->has_metric = true;
	r->failed |= !tlvs_fill(read_view(r, r->left));
}

static void decode_prefix_flags(struct decoder *d, struct reader *r)
{
	if (r->left && igp_is_isis(d->item->key.node.protocol))
		d->item->leaked |= !!(read_u8(r) & ISIS_PREFIX_FROM_ELSEWHERE);
	read_rest(r);
}

static void decode_behavior(struct decoder *d, struct reader *r)
{
	d->end.sid.structure.behavior = read_u16(r);
	d->end.flags = read_u8(r);
	d->end.algorithm = read_u8(r);
}

static const struct format {
	uint16_t type;
	void (*decode)(struct decoder *d, struct reader *value);
	bool by_application;
	uint8_t value;
} formats[] = {
	{ 258, decode_link_ids },
	{ 263, decode_topologies },
	{ 266, decode_msds },
	{ 267, decode_msds },
	{ 1024, decode_node_flags },
	{ 1026, decode_name },
	{ TLV_IPV4_ROUTER_ID, decode_router_id },
	{ TLV_IPV6_ROUTER_ID, decode_router_id },
	{ 1034, decode_srgb },
	{ 1035, decode_algorithms },
	{ 1036, decode_srlb },
	{ 1038, decode_srv6_capabilities },
	{ 1039, decode_definition },
	{ 1088, decode_affinity, true },
	{ 1089, decode_bandwidth, false, TE_BANDWIDTH },
	{ 1092, decode_te_metric, true },
	{ 1095, decode_metric },
	{ 1096, decode_srlgs, true },
	{ 1099, decode_adjacency_sid },
	{ 1100, decode_adjacency_sid, .value = true }, /* on a LAN */
	{ 1106, decode_end_x },
	{ TLV_ISIS_LAN_END_X, decode_end_x },
	{ TLV_OSPF_LAN_END_X, decode_end_x },
	{ 1114, decode_measurement, true, TE_DELAY },
	{ 1115, decode_measurement, true, TE_MIN_DELAY },
	{ 1116, decode_measurement, true, TE_DELAY_VARIATION },
	{ 1117, decode_measurement, true, TE_LOSS },
	{ 1118, decode_bandwidth, true, TE_RESIDUAL_BANDWIDTH },
	{ 1119, decode_bandwidth, true, TE_AVAILABLE_BANDWIDTH },
	{ 1120, decode_bandwidth, true, TE_UTILIZED_BANDWIDTH },
	{ 1122, decode_application },
	{ 1155, decode_metric },
	{ 1158, decode_prefix_sid },
	{ 1162, decode_locator },
	{ 1170, decode_prefix_flags },
	{ 1173, decode_extended_affinity, true },
	{ TLV_BEHAVIOR, decode_behavior },
};

static int format_cmp(const void *type, const void *format)
{
	return ORDER(*(const uint16_t *)type, ((const struct format *)format)->type);
}

static bool decode_tlvs(struct decoder *d, struct reader r)
{
	while (tlv_read(&r, &d->tlv)) {
		const struct format *format = bsearch(&d->tlv.type, formats, ARRAY_SIZE(formats),
						      sizeof(*format), format_cmp);

		if (!format || (d->te != &d->item->te && !format->by_application))
			continue;
		d->value = format->value;
		format->decode(d, &d->tlv.value);
		if (d->tlv.value.failed || d->tlv.value.left)
			return false;
	}
	return !r.failed;
}

static void copy_numbers(ls_numbers *to, const ls_numbers *from)
{
	if (from->count)
		vec_free(to);
	vec_foreach(number, from)
		*vec_add(to) = *number;
}

/* RFC 9294 section 3: what is said for SR Policy, or else for all, overrides the plain values. */
static void apply_applications(struct ls_item *item)
{
	bool is_named = false;

	vec_foreach(te, &item->other_te)
		is_named |= !!(te->applications & APPLICATION_SR_POLICY);
	vec_foreach(te, &item->other_te) {
		if (is_named ? !(te->applications & APPLICATION_SR_POLICY) : te->applications)
			continue;
		for (enum te_value which = 0; which < TE_VALUES; which++)
			if (te->present & BIT(which))
				te_set(&item->te, which, te->values[which]);
		copy_numbers(&item->te.affinity, &te->affinity);
		copy_numbers(&item->te.srlgs, &te->srlgs);
	}
}

bool ls_attribute_decode(struct reader value, struct ls_item *item)
{
	struct decoder d = { item, &item->te };
	bool sound = decode_tlvs(&d, value);

	tlv_read_structure(&value, &d.end.sid.structure);
	apply_applications(item);
	item->leaked |= item->key.route_type > OSPF_INTRA_AREA;
	if (item->key.kind == LS_SRV6_SID) {
		d.end.sid.value = item->key.prefix.addr;
		vec_free(&item->sids);
		*vec_add(&item->sids) = d.end;
	}
	return sound && !value.failed;
}

bool ls_attribute_is_sound(struct reader value)
{
	struct ls_item item = { 0 };
	struct report report = { 0 };
	bool sound = ls_attribute_decode(value, &item) && report_decode(value, &report);

	ls_item_clear(&item);
	report_clear(&report);
	return sound;
}
