/* Interpreting path attributes: loops, validity and usability (RFC 9830 section 4.2). */
#include "bgp/wire/attrs.h"

#include "bgp/wire/as_path.h"

#define DEFAULT_LOCAL_PREF 100
#define WIDENING 3 /* octets, for the length of AS_PATH and the AS of AGGREGATOR */

static bool is_stored(const struct update *update, enum family family, const struct attr *attr)
{
	switch (attr->type) {
	case ATTR_NEXT_HOP:
	case ATTR_MP_REACH:
	case ATTR_MP_UNREACH:
	case ATTR_AS4_PATH:
	case ATTR_AS4_AGGREGATOR:
		return false;
	case ATTR_LINK_STATE:
		return family == LINK_STATE && update->attrs[attr->type].at;
	default:
		if (attr_is_known(attr->type))
			return update->attrs[attr->type].at;
		return attr->flags & ATTR_TRANSITIVE;
	}
}

/*
 * RFC 6793 section 4.2.3: what an old speaker has aggregated, the AS4 attributes do not
 * describe.
 */
static struct reader as4_attr(const struct update *update, enum attr_type type)
{
	struct reader aggregator = update->attrs[ATTR_AGGREGATOR];
	bool outdated = aggregator.at && update->attrs[ATTR_AS4_AGGREGATOR].at &&
			read_u16(&aggregator) != AS_TRANS;

	return outdated ? (struct reader){ 0 } : update->attrs[type];
}

static void store_widened_path(struct writer *w, const struct update *update)
{
	struct length_field length = attr_open(w, ATTR_TRANSITIVE, ATTR_AS_PATH);

	as_path_widen(w, update->attrs[ATTR_AS_PATH], as4_attr(update, ATTR_AS4_PATH));
	write_close(w, length);
}

static void store_widened_aggregator(struct writer *w, const struct update *update,
				     const struct attr *narrow)
{
	struct reader wide = as4_attr(update, ATTR_AS4_AGGREGATOR);
	uint8_t value[AGGREGATOR_SIZE] = { 0 };

	memcpy(value + 2, narrow->value.at, sizeof(value) - 2);
	attr_write(w, narrow->flags, narrow->type, wide.at ?: value, sizeof(value));
}

static struct attrs *store(const struct update *update, enum family family, bool as4,
			   struct verdict *verdict)
{
	size_t room = update->all_attrs.left - update->attrs[ATTR_MP_REACH].left -
		      update->attrs[ATTR_MP_UNREACH].left +
		      (as4 ? 0 : update->attrs[ATTR_AS_PATH].left + WIDENING);
	struct attrs *attrs = xzalloc(sizeof(*attrs) + room);
	struct writer w = writer_of(attrs->raw, room);
	struct reader r = update->all_attrs;
	bool seen[UINT8_MAX + 1] = { false };

	for (struct attr attr; attr_read(&r, &attr); seen[attr.type] = true) {
		if (seen[attr.type] || !is_stored(update, family, &attr))
			continue;
		if (attr.type == ATTR_AS_PATH && !as4)
			store_widened_path(&w, update);
		else if (attr.type == ATTR_AGGREGATOR && !as4)
			store_widened_aggregator(&w, update, &attr);
		else
			attr_write(&w, attr.flags, attr.type, attr.value.at, attr.value.left);
		if (w.failed) {
			verdict_add(verdict, CAUSE_LIMIT, "AS_PATH is longer than 65535 octets");
			break;
		}
		if (attr.type == ATTR_EXT_COMMUNITIES) {
			attrs->ext_len = attr.value.left;
			attrs->ext_at = w.len - attr.value.left;
		}
		attrs->raw_len = w.len;
	}
	return attrs;
}

struct reader attrs_find(const struct attrs *attrs, enum attr_type type)
{
	struct reader r = reader_of(attrs->raw, attrs->raw_len);

	for (struct attr attr; attr_read(&r, &attr);)
		if (attr.type == type)
			return attr.value;
	return (struct reader){ 0 };
}

static uint32_t number_or(struct reader value, uint32_t fallback)
{
	return value.at ? read_number(&value, value.left) : fallback;
}

static void read_communities(struct attrs *attrs, struct reader r)
{
	while (r.left) {
		uint32_t community = read_u32(&r);

		attrs->no_advertise |= community == COMMUNITY_NO_ADVERTISE;
		attrs->no_export |= community == COMMUNITY_NO_EXPORT ||
				    community == COMMUNITY_NO_EXPORT_SUBCONFED;
		attrs->llgr_stale |= community == COMMUNITY_LLGR_STALE;
		attrs->no_llgr |= community == COMMUNITY_NO_LLGR;
	}
}

static void read_history(struct attrs *attrs, const struct update *update,
			 const struct identity *self, struct verdict *verdict)
{
	struct reader clusters = update->attrs[ATTR_CLUSTER_LIST];
	struct as_path_summary path;

	as_path_summarize(attrs_find(attrs, ATTR_AS_PATH), 4, self->as, &path);
	attrs->as_path_len = path.length;
	attrs->first_as = path.first;
	attrs->origin_as = path.origin ?: self->as;
	attrs->originator_id = number_or(update->attrs[ATTR_ORIGINATOR_ID], 0);
	attrs->cluster_len = clusters.left / 4;
	if (path.has_wanted)
		verdict_add(verdict, CAUSE_LOOP, "loop: AS_PATH holds our AS %u", self->as);
	if (self->router_id && attrs->originator_id == self->router_id)
		verdict_add(verdict, CAUSE_LOOP, "loop: ORIGINATOR_ID is our router ID");
	while (clusters.left)
		if (read_u32(&clusters) == self->cluster_id && self->cluster_id)
			verdict_add(verdict, CAUSE_LOOP, "loop: CLUSTER_LIST holds our cluster ID");
}

static void judge_route_targets(struct attrs *attrs, const struct identity *self,
				struct verdict *verdict)
{
	struct addr id = addr_from_u32(AF_INET, self->router_id);
	bool any = false, by_address = false, ours = false;
	size_t count;

	for (const struct ext_community *ext = attrs_ext(attrs, &count); count--; ext++) {
		any |= ext_is_route_target(ext);
		if (ext_type(ext) == EXT_ROUTE_TARGET_IPV4) {
			by_address = true;
			ours |= !self->router_id || ext_number(ext, 2) == self->router_id;
		} else if (ext_type(ext) == EXT_ORIGIN_IPV4 && !attrs->route_origin) {
			attrs->route_origin = ext_number(ext, 2);
		}
	}
	if (!by_address && !attrs->no_advertise)
		verdict_add(verdict, CAUSE_NO_ROUTE_TARGET,
			    "no route target%s and no NO_ADVERTISE community",
			    any ? " in IPv4-address format" : "");
	else if (any && !ours)
		verdict_add(verdict, CAUSE_OTHER_HEADEND,
			    "no route target matches our router ID %s", addr_text(&id).s);
}

static void judge_srpolicy(struct attrs *attrs, const struct update *update,
			   const struct identity *self, struct verdict *verdict)
{
	struct verdict own = { 0 };

	if (update->attrs[ATTR_TUNNEL].at) {
		struct tunnel tunnel =
			tunnel_decode(update->attrs[ATTR_TUNNEL], &self->tunnel, &own);

		attrs->path = tunnel.path;
		attrs->ignored_sub_tlvs = tunnel.ignored;
		attrs->depth = tunnel.path && tunnel.path->n_constituents;
		if (own.cause)
			verdict_add(verdict, own.cause, "%s", own.reason.s);
	} else {
		verdict_add(verdict, CAUSE_TUNNEL, "Tunnel Encapsulation attribute is missing");
	}
	judge_route_targets(attrs, self, verdict);
}

/* A loopback address is one. It is ours, which steering finds out. */
static bool is_host_address(const struct addr *addr)
{
	if (addr->family == AF_INET && (!addr->bytes[0] || addr_to_u32(addr) == INADDR_BROADCAST))
		return false;
	return !addr_is_null(addr) && !addr_is_multicast(addr);
}

static void judge_service(struct attrs *attrs, const struct update *update, struct verdict *verdict)
{
	size_t count, colors = 0;
	bool color_only = false;
	struct color color;

	for (const struct ext_community *ext = attrs_ext(attrs, &count); count--; ext++) {
		if (!ext_to_color(ext, &color))
			continue;
		colors++;
		color_only |= color.only;
	}
	/* A policy can carry a Color-Only route without any next hop. */
	if (!is_host_address(&attrs->next_hop) && !(color_only && addr_is_null(&attrs->next_hop)))
		verdict_add(verdict, CAUSE_ATTRIBUTE, "next hop %s is not a unicast address",
			    addr_text(&attrs->next_hop).s);
	attrs->service = prefix_sid_decode(update->attrs[ATTR_PREFIX_SID],
					   family_is_vpn(attrs->family), verdict);
	if (colors > SRPM_MAX_COLORS)
		verdict_add(verdict, CAUSE_LIMIT, "%zu colors are over the limit of %u", colors,
			    SRPM_MAX_COLORS);
}

static struct attrs *conclude(struct attrs *attrs, const struct verdict *verdict)
{
	attrs->refs = 1;
	attrs->cause = verdict->cause;
	attrs->reason = verdict->cause ? xstrdup(verdict->reason.s) : NULL;
	return attrs;
}

struct attrs *attrs_new(const struct update *update, const struct nlri_block *block, bool as4,
			const struct identity *self)
{
	struct verdict verdict = update->verdict;
	struct attrs *attrs = store(update, block->family, as4, &verdict);

	attrs->family = block->family;
	attrs->next_hop = block->next_hop;
	attrs->origin = number_or(update->attrs[ATTR_ORIGIN], 0);
	attrs->med = number_or(update->attrs[ATTR_MED], 0);
	attrs->local_pref = number_or(update->attrs[ATTR_LOCAL_PREF], DEFAULT_LOCAL_PREF);
	read_communities(attrs, update->attrs[ATTR_COMMUNITIES]);
	read_history(attrs, update, self, &verdict);
	if (family_is_srpolicy(block->family))
		judge_srpolicy(attrs, update, self, &verdict);
	else if (family_is_service(block->family))
		judge_service(attrs, update, &verdict);
	return conclude(attrs, &verdict);
}

struct attrs *attrs_new_rejected(const struct attrs *others, const struct verdict *verdict)
{
	struct attrs *attrs = xzalloc(sizeof(*attrs));

	attrs->source = others->source;
	attrs->family = others->family;
	attrs->next_hop = others->next_hop;
	attrs->path = others->path ? path_get(others->path) : NULL;
	return conclude(attrs, verdict);
}

void attrs_free(struct attrs *attrs)
{
	path_put(attrs->path);
	free(attrs->reason);
	free(attrs);
}

int attrs_cmp(const void *left, const void *right)
{
	const struct attrs *a = left, *b = right;
	int order = ORDER(a->family, b->family) ?: ORDER(a->raw_len, b->raw_len);

	if (!order)
		order = ORDER(a->cause, b->cause) ?: addr_cmp(&a->next_hop, &b->next_hop);
	if (!order && a->cause)
		order = strcmp(a->reason, b->reason) ?:
				ORDER((uintptr_t)a->waiting, (uintptr_t)b->waiting);
	return order ?: memcmp(a->raw, b->raw, a->raw_len);
}

void attrs_check_route(const struct attrs *attrs, const struct nlri_item *item,
		       struct verdict *verdict)
{
	const char *defect = nlri_defect(item);
	struct addr service = attrs_service(attrs, item->label);

	if (defect)
		verdict_add(verdict, CAUSE_NLRI, "%s", defect);
	if (item->label == NLRI_LABEL_STACK)
		verdict_add(verdict, CAUSE_NLRI,
			    "NLRI has several labels, which was not agreed (RFC 8277)");
	if (attrs->path)
		tunnel_check_color(attrs->path, nlri_color(&item->nlri), verdict);
	/* RFC 4271 section 6.3. */
	if (family_is_service(attrs->family) && prefix_is_martian(&item->nlri.prefix))
		verdict_add(verdict, CAUSE_MARTIAN, "no router forwards to this prefix");
	if (service.family == AF_INET6 && addr_is_martian(&service))
		verdict_add(verdict, CAUSE_SERVICE_SID, "service SID %s is not a routable address",
			    addr_text(&service).s);
}

struct addr attrs_service(const struct attrs *attrs, uint32_t label)
{
	if (label == NLRI_LABEL_STACK)
		return (struct addr){ 0 };
	if (attrs->service.sid.family)
		return service_sid_complete(&attrs->service, label);
	if (family_is_vpn(attrs->family) && label != MPLS_IMPLICIT_NULL)
		return addr_from_u32(AF_MPLS, label);
	return (struct addr){ 0 };
}
