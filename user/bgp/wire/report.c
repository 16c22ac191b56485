/* RFC 9857, sections 3 to 5. */
#include "bgp/wire/report.h"

#include "bgp/wire/link_state.h"

#define PROTOCOL_SEGMENT_ROUTING 9
#define INSTANCE_SIZE 8
#define IPV6_ENDPOINT 0x80
#define IPV6_ORIGINATOR 0x40
#define LABEL_SHIFT 12

enum {
	TLV_BGP_ID = 516,
	TLV_PATH_DESCRIPTOR = 554,
	TLV_BSID = 1201,
	TLV_STATE,
	TLV_PATH_NAME,
	TLV_CONSTRAINTS,
	TLV_LIST,
	TLV_SEGMENT,
	TLV_LIST_METRIC,
	TLV_AFFINITY_CONSTRAINT,
	TLV_SRLG_CONSTRAINT,
	TLV_SRV6_BSID = 1212,
	TLV_POLICY_NAME,
	TLV_METRIC_CONSTRAINT = 1215,
	TLV_LIST_BANDWIDTH,
	TLV_LIST_IDENTIFIER,
};

#define METRIC_HAS_VALUE 0x10
#define METRIC_IS_OBJECTIVE 0x80
#define METRIC_HAS_BOUND 0x10
#define METRIC_SID_LIST_LENGTH 4
#define CONSTRAINT_SRV6 0x8000

enum {
	BSID_IS_SRV6 = 0x8000,
	BSID_BOUND = 0x4000,
	BSID_UNAVAILABLE = 0x2000,
	BSID_FROM_SRLB = 0x1000,
	BSID_FALLBACK = 0x0800,
	SRV6_BSID_BOUND = 0x8000,
	SRV6_BSID_UNAVAILABLE = 0x4000,
	SRV6_BSID_FALLBACK = 0x2000,
};

/* Section 5.7.1.1: what describes each type of segment, in this order. */
static const struct layout {
	bool algorithm;
	uint8_t family;
	bool has_id, has_remote;
} layouts[] = {
	{ true },			  /* A */
	{ true },			  /* B */
	{ true, AF_INET },		  /* C */
	{ true, AF_INET6 },		  /* D */
	{ false, AF_INET, true },	  /* E */
	{ false, AF_INET, false, true },  /* F */
	{ false, AF_INET6, true, true },  /* G */
	{ false, AF_INET6, false, true }, /* H */
	{ true, AF_INET6 },		  /* I */
	{ false, AF_INET6, true, true },  /* J */
	{ false, AF_INET6, false, true }, /* K */
};

static void read_headend(struct reader r, struct report_key *key)
{
	for (struct tlv tlv; tlv_read(&r, &tlv);) {
		if (tlv.type == TLV_AS)
			key->as = read_u32(&tlv.value);
		else if (tlv.type == TLV_BGP_ID && tlv.value.left == 4)
			key->headend = read_addr(&tlv.value, AF_INET);
		else if (tlv.type == TLV_IPV4_ROUTER_ID && tlv.value.left == 4)
			key->router_id = read_addr(&tlv.value, AF_INET);
		else if (tlv.type == TLV_IPV6_ROUTER_ID && tlv.value.left == 16 &&
			 !key->router_id.family)
			key->router_id = read_addr(&tlv.value, AF_INET6);
	}
	if (!key->headend.family)
		key->headend = key->router_id;
}

static bool read_descriptor(struct reader r, struct report_key *key)
{
	uint32_t head = read_u32(&r);

	key->origin = head >> 24;
	key->endpoint = read_addr(&r, head >> 16 & IPV6_ENDPOINT ? AF_INET6 : AF_INET);
	key->color = read_u32(&r);
	key->originator_as = read_u32(&r);
	key->originator = read_addr(&r, head >> 16 & IPV6_ORIGINATOR ? AF_INET6 : AF_INET);
	key->discriminator = read_u32(&r);
	return !r.failed && !r.left;
}

bool report_nlri_decode(struct reader r, struct report_key *key)
{
	bool described = false;

	*key = (struct report_key){ 0 };
	if (ls_nlri_type(r) != LS_NLRI_POLICY || ls_nlri_defect(r))
		return false;
	read_skip(&r, 4 + 1 + INSTANCE_SIZE);
	for (struct tlv tlv; tlv_read(&r, &tlv);) {
		if (tlv.type == TLV_LOCAL_NODE)
			read_headend(tlv.value, key);
		else if (tlv.type == TLV_PATH_DESCRIPTOR)
			described = read_descriptor(tlv.value, key);
	}
	return described && key->headend.family;
}

void report_nlri_encode(struct writer *w, const struct report_key *key)
{
	struct length_field nlri = tlv_open(w, LS_NLRI_POLICY), part;
	struct addr as = addr_from_u32(AF_INET, key->as);

	write_u8(w, PROTOCOL_SEGMENT_ROUTING);
	write_bytes(w, (uint8_t[INSTANCE_SIZE]){ 0 }, INSTANCE_SIZE);
	part = tlv_open(w, TLV_LOCAL_NODE);
	tlv_write(w, TLV_AS, as.bytes, 4);
	tlv_write(w, TLV_BGP_ID, key->headend.bytes, 4);
	tlv_write(w, TLV_IPV4_ROUTER_ID, key->router_id.bytes, 4);
	write_close(w, part);
	part = tlv_open(w, TLV_PATH_DESCRIPTOR);
	write_u8(w, key->origin);
	write_u8(w, (key->endpoint.family == AF_INET6 ? IPV6_ENDPOINT : 0) |
			    (key->originator.family == AF_INET6 ? IPV6_ORIGINATOR : 0));
	write_u16(w, 0);
	write_addr(w, &key->endpoint);
	write_u32(w, key->color);
	write_u32(w, key->originator_as);
	write_addr(w, &key->originator);
	write_u32(w, key->discriminator);
	write_close(w, part);
	write_close(w, nlri);
}

static struct addr read_sid(struct reader *r, bool srv6)
{
	return srv6 ? read_addr(r, AF_INET6) : addr_from_u32(AF_MPLS, read_u32(r) >> LABEL_SHIFT);
}

static struct addr unless_zero(struct addr sid)
{
	return addr_is_null(&sid) ? (struct addr){ 0 } : sid;
}

static void decode_bsid(struct reader *r, bool is_srv6_tlv, struct report *report)
{
	uint16_t flags = read_u32(r) >> 16;
	bool srv6 = is_srv6_tlv || flags & BSID_IS_SRV6;
	struct report_bsid *bsid = vec_add(&report->bsids);

	bsid->sid.value = unless_zero(read_sid(r, srv6));
	bsid->specified = unless_zero(read_sid(r, srv6));
	bsid->bound = flags & (is_srv6_tlv ? SRV6_BSID_BOUND : BSID_BOUND);
	bsid->unavailable = flags & (is_srv6_tlv ? SRV6_BSID_UNAVAILABLE : BSID_UNAVAILABLE);
	bsid->fallback = flags & (is_srv6_tlv ? SRV6_BSID_FALLBACK : BSID_FALLBACK);
	bsid->from_srlb = !is_srv6_tlv && flags & BSID_FROM_SRLB;
	if (is_srv6_tlv)
		tlv_read_structure(r, &bsid->sid.structure);
}

static void decode_segment(struct reader *r, struct report_segment *out)
{
	uint32_t head = read_u32(r), type = head >> 24;
	struct segment *s = &out->segment;
	const struct layout *layout;

	out->flags = head;
	s->type = '?';
	if (!type || type > ARRAY_SIZE(layouts))
		return;
	s->type = (char)('A' + type - 1);
	layout = &layouts[type - 1];
	s->sid.value = read_sid(r, segment_is_srv6(s));
	if (!(out->flags & SEGMENT_HAS_SID))
		s->sid.value = (struct addr){ 0 };
	s->algorithm = layout->algorithm ? read_u8(r) : 0;
	s->has_algorithm = layout->algorithm && out->flags & SEGMENT_HAS_ALGORITHM;
	if (layout->family)
		s->descriptor.local = read_addr(r, layout->family);
	s->descriptor.local_id = layout->has_id ? read_u32(r) : 0;
	if (layout->has_remote)
		s->descriptor.remote = read_addr(r, layout->family);
	s->descriptor.remote_id = layout->has_id && layout->has_remote ? read_u32(r) : 0;
	tlv_read_structure(r, &s->sid.structure);
}

static void decode_list(struct reader *r, struct report_list *list)
{
	list->flags = read_u32(r) >> 16;
	read_skip(r, 4);
	list->weight = read_u32(r);
	for (struct tlv tlv; tlv_read(r, &tlv); r->failed |= tlv.value.failed) {
		if (tlv.type == TLV_SEGMENT) {
			decode_segment(&tlv.value, vec_add(&list->segments));
		} else if (tlv.type == TLV_LIST_METRIC && !list->has_metric) {
			list->metric_type = read_u8(&tlv.value);
			list->has_metric = read_u8(&tlv.value) & METRIC_HAS_VALUE;
			read_skip(&tlv.value, 10);
			list->metric = read_u32(&tlv.value);
		} else if (tlv.type == TLV_LIST_BANDWIDTH) {
			list->has_bandwidth = true;
			list->bandwidth = read_u32(&tlv.value);
		} else if (tlv.type == TLV_LIST_IDENTIFIER) {
			list->identifier = read_u32(&tlv.value);
		}
	}
}

/* Of two that may stand only once, the first counts. */
static void decode_state(struct reader *r, struct report *report)
{
	uint32_t head = read_u32(r), preference = read_u32(r);

	if (report->has_state)
		return;
	report->has_state = true;
	report->priority = head >> 24;
	report->flags = head;
	report->preference = preference;
}

bool report_decode(struct reader r, struct report *report)
{
	for (struct tlv tlv; tlv_read(&r, &tlv);) {
		if (tlv.type == TLV_PATH_NAME && !report->name.at)
			report->name = tlv.value;
		if (tlv.type == TLV_POLICY_NAME && !report->policy_name.at)
			report->policy_name = tlv.value;
		if (tlv.type == TLV_BSID || tlv.type == TLV_SRV6_BSID)
			decode_bsid(&tlv.value, tlv.type == TLV_SRV6_BSID, report);
		else if (tlv.type == TLV_STATE)
			decode_state(&tlv.value, report);
		else if (tlv.type == TLV_LIST)
			decode_list(&tlv.value, vec_add(&report->lists));
		else
			continue;
		if (tlv.value.failed || tlv.value.left)
			return false;
	}
	return !r.failed;
}

static void write_sid(struct writer *w, const struct addr *sid, bool srv6)
{
	if (srv6)
		write_bytes(w, sid->bytes, sizeof(sid->bytes));
	else
		write_u32(w, addr_to_u32(sid) << LABEL_SHIFT);
}

static void write_structure(struct writer *w, const struct sid_structure *s)
{
	if (!s->present)
		return;
	tlv_write(w, TLV_BEHAVIOR, (uint8_t[4]){ s->behavior >> 8, s->behavior }, 4);
	tlv_write(w, TLV_SID_STRUCTURE, (uint8_t[4]){ s->block, s->node, s->function, s->argument },
		  4);
}

static bool bsid_is_srv6(const struct report_bsid *b)
{
	return (b->sid.value.family ?: b->specified.family) == AF_INET6;
}

static void encode_bsid(struct writer *w, const struct report_bsid *b)
{
	bool srv6 = bsid_is_srv6(b);
	struct length_field length = tlv_open(w, srv6 ? TLV_SRV6_BSID : TLV_BSID);

	if (srv6)
		write_u16(w, b->bound * SRV6_BSID_BOUND | b->unavailable * SRV6_BSID_UNAVAILABLE |
				     b->fallback * SRV6_BSID_FALLBACK);
	else
		write_u16(w, b->bound * BSID_BOUND | b->unavailable * BSID_UNAVAILABLE |
				     b->from_srlb * BSID_FROM_SRLB | b->fallback * BSID_FALLBACK);
	write_u16(w, 0);
	write_sid(w, &b->sid.value, srv6);
	write_sid(w, &b->specified, srv6);
	if (srv6)
		write_structure(w, &b->sid.structure);
	write_close(w, length);
}

static void encode_segment(struct writer *w, const struct report_segment *from)
{
	const struct segment *s = &from->segment;
	const struct layout *layout = &layouts[s->type - 'A'];
	struct length_field length = tlv_open(w, TLV_SEGMENT);
	size_t size = layout->family ? addr_size(layout->family) : 0;

	write_u32(w, (uint32_t)(s->type - 'A' + 1) << 24 | from->flags);
	write_sid(w, &s->sid.value, segment_is_srv6(s));
	if (layout->algorithm)
		write_u8(w, s->algorithm);
	write_bytes(w, s->descriptor.local.bytes, size);
	if (layout->has_id)
		write_u32(w, s->descriptor.local_id);
	if (layout->has_remote)
		write_bytes(w, s->descriptor.remote.bytes, size);
	if (layout->has_id && layout->has_remote)
		write_u32(w, s->descriptor.remote_id);
	write_structure(w, &s->sid.structure);
	write_close(w, length);
}

/* Sections 5.6.6 and 5.7.2 begin alike. We allow no margin in the sense of those. */
static struct length_field open_metric(struct writer *w, uint16_t tlv, uint8_t type, uint8_t flags,
				       uint32_t bound)
{
	struct length_field length = tlv_open(w, tlv);

	write_u32(w, (uint32_t)type << 24 | flags << 16);
	write_u32(w, 0);
	write_u32(w, bound);
	return length;
}

static void encode_affinities(struct writer *w, const struct goal *goal)
{
	uint8_t sizes[4] = { 0 };
	struct length_field length;

	for (enum affinity_rule rule = 0; rule < AFFINITY_RULES; rule++)
		sizes[rule] = goal_affinity_words(goal, rule);
	if (!(sizes[EXCLUDE_ANY] | sizes[INCLUDE_ANY] | sizes[INCLUDE_ALL]))
		return;
	length = tlv_open(w, TLV_AFFINITY_CONSTRAINT);
	write_bytes(w, sizes, sizeof(sizes));
	for (enum affinity_rule rule = 0; rule < AFFINITY_RULES; rule++)
		for (size_t i = 0; i < sizes[rule]; i++)
			write_u32(w, goal->affinity[rule][i]);
	write_close(w, length);
}

/* Section 5.6. It has no sub-TLV for nodes to avoid. */
static void encode_constraints(struct writer *w, const struct goal *goal)
{
	struct length_field length = tlv_open(w, TLV_CONSTRAINTS), srlgs;

	write_u16(w, goal->plane == PLANE_SRV6 ? CONSTRAINT_SRV6 : 0);
	write_bytes(w, (uint8_t[6]){ 0 }, 6);
	encode_affinities(w, goal);
	if (goal->n_srlgs) {
		srlgs = tlv_open(w, TLV_SRLG_CONSTRAINT);
		for (size_t i = 0; i < goal->n_srlgs; i++)
			write_u32(w, goal->srlgs[i]);
		write_close(w, srlgs);
	}
	write_close(w, open_metric(w, TLV_METRIC_CONSTRAINT, report_metric_type(goal->metric),
				   METRIC_IS_OBJECTIVE | (goal->max_metric ? METRIC_HAS_BOUND : 0),
				   goal->max_metric));
	if (goal->sid_depth)
		write_close(w, open_metric(w, TLV_METRIC_CONSTRAINT, METRIC_SID_LIST_LENGTH,
					   METRIC_HAS_BOUND, goal->sid_depth));
	write_close(w, length);
}

static void encode_list(struct writer *w, const struct report_list *list)
{
	struct length_field length = tlv_open(w, TLV_LIST);

	write_u32(w, (uint32_t)list->flags << 16);
	write_u32(w, 0);
	write_u32(w, list->weight);
	vec_foreach(segment, &list->segments)
		if (segment->segment.type != '?')
			encode_segment(w, segment);
	if (list->has_metric) {
		struct length_field metric =
			open_metric(w, TLV_LIST_METRIC, list->metric_type, METRIC_HAS_VALUE, 0);

		write_u32(w, list->metric);
		write_close(w, metric);
	}
	write_close(w, length);
}

static void encode_name(struct writer *w, uint16_t type, struct reader name)
{
	if (name.at)
		tlv_write(w, type, name.at, MIN(name.left, UINT8_MAX));
}

/* In rising order of type. There is room for only one label. */
void report_encode(struct writer *w, const struct report *report)
{
	struct length_field length;

	vec_foreach(bsid, &report->bsids) {
		if (!bsid_is_srv6(bsid)) {
			encode_bsid(w, bsid);
			break;
		}
	}
	length = tlv_open(w, TLV_STATE);
	write_u32(w, (uint32_t)report->priority << 24 | report->flags);
	write_u32(w, report->preference);
	write_close(w, length);
	encode_name(w, TLV_PATH_NAME, report->name);
	if (report->goal)
		encode_constraints(w, report->goal);
	vec_foreach(list, &report->lists)
		encode_list(w, list);
	vec_foreach(bsid, &report->bsids)
		if (bsid_is_srv6(bsid))
			encode_bsid(w, bsid);
	encode_name(w, TLV_POLICY_NAME, report->policy_name);
}

void report_clear(struct report *report)
{
	vec_foreach(list, &report->lists)
		vec_free(&list->segments);
	vec_free(&report->lists);
	vec_free(&report->bsids);
}
