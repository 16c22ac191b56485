/* The syntax of UPDATE messages. */
#include "bgp/wire/update.h"

#include <errno.h>

#include "bgp/wire/as_path.h"
#include "bgp/wire/link_state.h"
#include "bgp/wire/prefix_sid.h"

#define WELL_KNOWN ATTR_TRANSITIVE
#define OPTIONAL ATTR_OPTIONAL
#define OPTIONAL_TRANSITIVE (ATTR_OPTIONAL | ATTR_TRANSITIVE)
#define RD_SIZE 8

enum rule {
	DISCARD = BIT(0),  /* if malformed, drop the attribute and keep the routes */
	INTERNAL = BIT(1), /* drop it if an external neighbor sent it */
	REPEATED = BIT(2), /* the length is a non-zero multiple of `size` */
	ANY_LENGTH = BIT(3),
	MAY_BE_TRANSITIVE = BIT(4), /* as routers from before its RFC have it */
};

static bool origin_is_sound(struct reader value, const struct update_context *context)
{
	return read_u8(&value) <= 2;
}

static bool as_path_is_sound(struct reader value, const struct update_context *context)
{
	struct as_path_summary summary;

	return as_path_summarize(value, context->as4 ? 4 : 2, 0, &summary) &&
	       !(context->external && summary.has_confederation);
}

static bool as4_path_is_sound(struct reader value, const struct update_context *context)
{
	struct as_path_summary summary;

	return !context->as4 && as_path_summarize(value, 4, 0, &summary);
}

static bool aggregator_is_sound(struct reader value, const struct update_context *context)
{
	return value.left == AGGREGATOR_SIZE - (context->as4 ? 0 : 2);
}

static bool as4_aggregator_is_sound(struct reader value, const struct update_context *context)
{
	return !context->as4;
}

static bool prefix_sid_is_sound(struct reader value, const struct update_context *context)
{
	return !prefix_sid_is_to_be_discarded(value);
}

static bool link_state_is_sound(struct reader value, const struct update_context *context)
{
	return ls_attribute_is_sound(value);
}

static const struct attr_format {
	const char *name;
	uint8_t flags, size, rules;
	bool (*is_sound)(struct reader value, const struct update_context *context);
} formats[ATTR_KNOWN_END] = {
	[ATTR_ORIGIN] = { "ORIGIN", WELL_KNOWN, 1, 0, origin_is_sound },
	[ATTR_AS_PATH] = { "AS_PATH", WELL_KNOWN, 0, ANY_LENGTH, as_path_is_sound },
	[ATTR_NEXT_HOP] = { "NEXT_HOP", WELL_KNOWN, 4, 0, NULL },
	[ATTR_MED] = { "MULTI_EXIT_DISC", OPTIONAL, 4, 0, NULL },
	[ATTR_LOCAL_PREF] = { "LOCAL_PREF", WELL_KNOWN, 4, INTERNAL, NULL },
	[ATTR_ATOMIC_AGGREGATE] = { "ATOMIC_AGGREGATE", WELL_KNOWN, 0, DISCARD, NULL },
	[ATTR_AGGREGATOR] = { "AGGREGATOR", OPTIONAL_TRANSITIVE, 0, ANY_LENGTH | DISCARD,
			      aggregator_is_sound },
	[ATTR_COMMUNITIES] = { "COMMUNITIES", OPTIONAL_TRANSITIVE, 4, REPEATED, NULL },
	[ATTR_ORIGINATOR_ID] = { "ORIGINATOR_ID", OPTIONAL, 4, INTERNAL, NULL },
	[ATTR_CLUSTER_LIST] = { "CLUSTER_LIST", OPTIONAL, 4, INTERNAL | REPEATED, NULL },
	[ATTR_MP_REACH] = { "MP_REACH_NLRI", OPTIONAL, 0, ANY_LENGTH, NULL },
	[ATTR_MP_UNREACH] = { "MP_UNREACH_NLRI", OPTIONAL, 0, ANY_LENGTH, NULL },
	[ATTR_EXT_COMMUNITIES] = { "EXTENDED_COMMUNITIES", OPTIONAL_TRANSITIVE, 8, REPEATED, NULL },
	[ATTR_AS4_PATH] = { "AS4_PATH", OPTIONAL_TRANSITIVE, 0, ANY_LENGTH | DISCARD,
			    as4_path_is_sound },
	[ATTR_AS4_AGGREGATOR] = { "AS4_AGGREGATOR", OPTIONAL_TRANSITIVE, AGGREGATOR_SIZE, DISCARD,
				  as4_aggregator_is_sound },
	[ATTR_TUNNEL] = { "Tunnel Encapsulation", OPTIONAL_TRANSITIVE, 0, ANY_LENGTH, NULL },
	[ATTR_LINK_STATE] = { "BGP-LS", OPTIONAL, 0, ANY_LENGTH | DISCARD | MAY_BE_TRANSITIVE,
			      link_state_is_sound },
	[ATTR_LARGE_COMMUNITIES] = { "LARGE_COMMUNITY", OPTIONAL_TRANSITIVE, 12, REPEATED, NULL },
	[ATTR_PREFIX_SID] = { "Prefix-SID", OPTIONAL_TRANSITIVE, 0, ANY_LENGTH | DISCARD,
			      prefix_sid_is_sound },
};

bool attr_is_known(uint8_t type)
{
	return type < ATTR_KNOWN_END && formats[type].name;
}

bool attr_read(struct reader *r, struct attr *attr)
{
	if (!r->left)
		return false;
	attr->flags = read_u8(r);
	attr->type = read_u8(r);
	attr->value = read_counted(r, attr->flags & ATTR_EXTENDED ? 2 : 1);
	return !r->failed;
}

struct length_field attr_open(struct writer *w, uint8_t flags, uint8_t type)
{
	write_u8(w, flags | ATTR_EXTENDED);
	write_u8(w, type);
	return write_open(w, 2);
}

void attr_write(struct writer *w, uint8_t flags, uint8_t type, const void *value, size_t len)
{
	bool extended = len > UINT8_MAX;
	struct length_field length;

	/* RFC 4271 section 4.3: only an optional transitive attribute can be partial. */
	flags &= OPTIONAL_TRANSITIVE | (~flags & OPTIONAL_TRANSITIVE ? 0 : ATTR_PARTIAL);
	write_u8(w, flags | (extended ? ATTR_EXTENDED : 0));
	write_u8(w, type);
	length = write_open(w, extended ? 2 : 1);
	write_bytes(w, value, len);
	write_close(w, length);
}

static bool length_is_sound(const struct attr_format *format, size_t len)
{
	if (format->rules & REPEATED)
		return len && len % format->size == 0;
	return format->rules & ANY_LENGTH || len == format->size;
}

static void check_attr(struct update *update, const struct update_context *context,
		       const struct attr *attr)
{
	const struct attr_format *format = &formats[attr->type];
	struct verdict *verdict = format->rules & DISCARD ? &update->discarded : &update->verdict;

	if (format->rules & INTERNAL && context->external)
		return;
	if (attr->type == ATTR_PREFIX_SID && context->outside_domain) {
		update->discarded_prefix_sid = true;
		return;
	}
	if ((attr->flags & (format->rules & MAY_BE_TRANSITIVE ? OPTIONAL : OPTIONAL_TRANSITIVE)) !=
	    format->flags)
		verdict_add(&update->verdict, CAUSE_ATTRIBUTE,
			    "%s attribute has wrong flags 0x%02x", format->name, attr->flags);
	if (!length_is_sound(format, attr->value.left))
		verdict_add(verdict, CAUSE_ATTRIBUTE, "%s attribute cannot have length %zu",
			    format->name, attr->value.left);
	else if (format->is_sound && !format->is_sound(attr->value, context))
		verdict_add(verdict, CAUSE_ATTRIBUTE, "%s attribute is malformed", format->name);
	else
		update->attrs[attr->type] = attr->value;
}

/* RFC 4271 section 6.3: the attribute is the NOTIFICATION's data. */
static int blame(struct update *update, uint8_t type)
{
	struct reader r = update->all_attrs, from = r;

	for (struct attr attr; attr_read(&r, &attr) && attr.type != type;)
		from = r;
	update->error.quoted = reader_of(from.at, from.left - r.left);
	return -EPROTO;
}

static bool is_multiprotocol(uint8_t type)
{
	return type == ATTR_MP_REACH || type == ATTR_MP_UNREACH;
}

static int decode_attrs(struct update *update, const struct update_context *context, bool has_nlri)
{
	struct reader r = update->all_attrs;
	/* RFC 4760 section 3: NEXT_HOP is ignored unless the NLRI field is used. */
	bool seen[UINT8_MAX + 1] = { [ATTR_NEXT_HOP] = !has_nlri };
	struct attr attr = { 0 };

	while (attr_read(&r, &attr)) {
		if (seen[attr.type] && is_multiprotocol(attr.type))
			return notification_set(&update->error, ERR_ATTRIBUTE_LIST,
						"%s is repeated", formats[attr.type].name);
		if (!seen[attr.type] && !attr_is_known(attr.type) &&
		    !(attr.flags & ATTR_OPTIONAL)) {
			notification_set(&update->error, ERR_UNKNOWN_WELL_KNOWN,
					 "attribute %u is not optional", attr.type);
			return blame(update, attr.type);
		}
		if (!seen[attr.type] && attr_is_known(attr.type))
			check_attr(update, context, &attr);
		seen[attr.type] = true;
	}
	if (r.failed && is_multiprotocol(attr.type))
		return notification_set(&update->error, ERR_ATTRIBUTE_LIST,
					"%s overruns the path attributes", formats[attr.type].name);
	if (r.failed)
		verdict_add(&update->verdict, CAUSE_ATTRIBUTE,
			    "attribute %u overruns the path attributes", attr.type);
	return 0;
}

bool nlri_block_read(struct nlri_block *block, struct nlri_item *item)
{
	uint32_t path_id;

	if (!block->nlri.left)
		return false;
	path_id = block->has_path_ids ? read_u32(&block->nlri) : 0;
	if (nlri_read(&block->nlri, block->family, item))
		return false;
	item->path_id = path_id;
	return true;
}

static bool add_block(struct update *update, const struct update_context *context,
		      struct nlri_block *block)
{
	struct nlri_block rest;
	struct nlri_item item;

	block->has_path_ids = context->add_path & BIT(block->family);
	for (rest = *block; rest.nlri.left;)
		if (!nlri_block_read(&rest, &item))
			return false;
	if (block->nlri.left)
		update->blocks[update->n_blocks++] = *block;
	return true;
}

/*
 * RFC 2545, RFC 4659, RFC 8950. The link-local second address counts only without a first.
 * Some speakers give it no RD of its own.
 */
static bool read_next_hop(struct reader r, enum family family, struct addr *next_hop)
{
	size_t rd = family_is_vpn(family) ? RD_SIZE : 0;
	int af = r.left == rd + 4 ? AF_INET : AF_INET6;

	if (af == AF_INET6 && r.left != rd + 16 && r.left != rd + 32 && r.left != 2 * (rd + 16))
		return false;
	if (af == AF_INET && families[family].af == AF_INET6 && !family_is_srpolicy(family))
		return false;
	read_skip(&r, rd);
	*next_hop = addr_unmap(read_addr(&r, af));
	if (r.left && addr_is_null(next_hop)) {
		read_skip(&r, r.left - addr_size(af));
		*next_hop = read_addr(&r, af);
	}
	return true;
}

static int break_family(struct update *update, enum attr_type type, enum family family,
			const char *what)
{
	update->broken_families |= BIT(family);
	notification_set(&update->error, ERR_OPTIONAL_ATTRIBUTE, "%s of %s has a wrong length",
			 what, families[family].name);
	blame(update, type);
	return 0;
}

static int decode_multiprotocol(struct update *update, const struct update_context *context,
				enum attr_type type)
{
	struct nlri_block block = { .withdrawn = type == ATTR_MP_UNREACH };
	struct reader r = update->attrs[type];
	uint16_t afi = read_u16(&r);
	int family = family_find(afi, read_u8(&r));

	if (!update->attrs[type].at)
		return 0;
	if (r.failed) {
		notification_set(&update->error, ERR_OPTIONAL_ATTRIBUTE, "%s is too short",
				 formats[type].name);
		return blame(update, type);
	}
	if (family < 0 || !(context->families & BIT(family))) {
		update->foreign_family = true;
		return 0;
	}
	block.family = family;
	if (!block.withdrawn) {
		struct reader next_hop = read_counted(&r, 1);

		read_skip(&r, 1);
		if (r.failed || !read_next_hop(next_hop, family, &block.next_hop))
			return break_family(update, type, family, "the next hop");
	} else if (!r.left && update->all_attrs.left <= update->attrs[type].left + 4) {
		update->end_of_rib = family;
	}
	block.nlri = r;
	return add_block(update, context, &block) ? 0 :
						    break_family(update, type, family, "an NLRI");
}

static int decode_ipv4_field(struct update *update, const struct update_context *context,
			     struct reader field, bool withdrawn)
{
	struct nlri_block block = { .family = IPV4_UNICAST, .withdrawn = withdrawn, .nlri = field };
	struct reader next_hop = update->attrs[ATTR_NEXT_HOP];

	if (!field.left)
		return 0;
	if (!(context->families & BIT(IPV4_UNICAST))) {
		update->foreign_family = true;
		return 0;
	}
	if (!withdrawn && !next_hop.at)
		verdict_add(&update->verdict, CAUSE_ATTRIBUTE, "NEXT_HOP attribute is missing");
	block.next_hop = read_addr(&next_hop, AF_INET);
	if (!add_block(update, context, &block))
		return notification_set(&update->error, ERR_NETWORK_FIELD,
					"an IPv4 prefix has a wrong length");
	return 0;
}

/* RFC 9830 section 5: disabling a family is worth it only if the session serves something else. */
static bool can_disable(unsigned int broken, unsigned int negotiated)
{
	if (broken & SRPOLICY_FAMILIES)
		broken |= SRPOLICY_FAMILIES;
	return negotiated & ~broken;
}

int update_decode(struct reader body, const struct update_context *context, struct update *update)
{
	struct reader withdrawn = read_counted(&body, 2);

	memset(update, 0, sizeof(*update));
	update->end_of_rib = -1;
	update->all_attrs = read_counted(&body, 2);
	if (body.failed)
		return notification_set(&update->error, ERR_ATTRIBUTE_LIST,
					"the length fields overrun the UPDATE");
	if (decode_attrs(update, context, body.left) ||
	    decode_ipv4_field(update, context, withdrawn, true) ||
	    decode_multiprotocol(update, context, ATTR_MP_UNREACH) ||
	    decode_multiprotocol(update, context, ATTR_MP_REACH) ||
	    decode_ipv4_field(update, context, body, false))
		return -EPROTO;
	if (update->broken_families && !can_disable(update->broken_families, context->families))
		return -EPROTO;
	if (withdrawn.left || body.left)
		update->end_of_rib = -1;
	else if (!update->all_attrs.left)
		update->end_of_rib = IPV4_UNICAST;
	/* RFC 7606 section 5.2: the damage may be hiding an announcement. */
	if (update->verdict.cause && !body.left && !update->attrs[ATTR_MP_REACH].at)
		return notification_set(&update->error, ERR_ATTRIBUTE_LIST,
					"%s, and no NLRI can be found", update->verdict.reason.s);
	for (int type = ATTR_ORIGIN; type <= ATTR_AS_PATH; type++)
		if (!update->attrs[type].at)
			verdict_add(&update->verdict, CAUSE_ATTRIBUTE, "%s attribute is missing",
				    formats[type].name);
	return 0;
}
