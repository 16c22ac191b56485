/*
 * An attribute goes out as it came in unless a rule says otherwise. So the Tunnel
 * Encapsulation attribute passes byte for byte (RFC 9830 section 4.2.3).
 */
#include "bgp/wire/announce.h"

#include "bgp/wire/as_path.h"

struct encoder {
	struct writer *w;
	const struct attrs *attrs;
	const struct provenance *from;
	const struct recipient *to;
	bool reflected, classic;
};

static void put_u32(struct writer *w, uint8_t flags, enum attr_type type, uint32_t value)
{
	struct addr bytes = addr_from_u32(AF_INET, value);

	attr_write(w, flags, type, bytes.bytes, sizeof(value));
}

static void put_prefixed(struct writer *w, uint8_t flags, enum attr_type type, uint32_t first,
			 struct reader rest)
{
	struct length_field length = attr_open(w, flags, type);

	write_u32(w, first);
	write_bytes(w, rest.at, rest.left);
	write_close(w, length);
}

static void put_as_path(const struct encoder *e, enum attr_type type, size_t width)
{
	struct length_field length = attr_open(
		e->w, ATTR_TRANSITIVE | (type == ATTR_AS4_PATH ? ATTR_OPTIONAL : 0), type);
	/* RFC 5065 section 4.1, and RFC 6793 section 4.2.2. */
	struct as_path_form form = { width, e->to->external ? e->to->self.as : 0,
				     !e->to->external && type == ATTR_AS_PATH };

	as_path_write(e->w, attrs_find(e->attrs, ATTR_AS_PATH), &form);
	write_close(e->w, length);
}

static bool needs_as4_path(const struct encoder *e)
{
	struct as_path_summary path;

	if (e->to->as4)
		return false;
	as_path_summarize(attrs_find(e->attrs, ATTR_AS_PATH), 4, 0, &path);
	return path.needs_four_octets || (e->to->external && e->to->self.as > UINT16_MAX);
}

/* For a two-octet speaker (RFC 6793 section 4.2.2). */
static void put_aggregator(const struct encoder *e, enum attr_type type, uint8_t flags)
{
	struct reader value = attrs_find(e->attrs, ATTR_AGGREGATOR), rest = value;
	uint32_t as = read_u32(&rest);
	struct length_field length;

	if (!value.at || (type == ATTR_AS4_AGGREGATOR && as <= UINT16_MAX))
		return;
	length = attr_open(e->w, flags | ATTR_OPTIONAL | ATTR_TRANSITIVE, type);
	if (type == ATTR_AS4_AGGREGATOR)
		write_u32(e->w, as);
	else
		write_u16(e->w, as > UINT16_MAX ? AS_TRANS : as);
	write_bytes(e->w, rest.at, rest.left);
	write_close(e->w, length);
}

/* RFC 4360 section 6. */
static void put_transitive_communities(const struct encoder *e, uint8_t flags)
{
	struct length_field length = { 0 };
	bool any = false;
	size_t count;

	for (const struct ext_community *ext = attrs_ext(e->attrs, &count); count--; ext++) {
		if (ext_type(ext) & EXT_NON_TRANSITIVE)
			continue;
		if (!any)
			length = attr_open(e->w, flags, ATTR_EXT_COMMUNITIES);
		any = true;
		write_bytes(e->w, ext->bytes, sizeof(ext->bytes));
	}
	if (any)
		write_close(e->w, length);
}

/* True if the attribute of this type is ours to write or leave out, and has been dealt with. */
static bool put_rewritten(const struct encoder *e, uint8_t type, const struct attr *attr)
{
	const struct attrs *attrs = e->attrs;
	struct reader value = attr->value;

	switch (type) {
	case ATTR_AS_PATH:
		put_as_path(e, type, e->to->as4 ? 4 : 2);
		return true;
	case ATTR_NEXT_HOP:
		if (e->classic)
			attr_write(e->w, ATTR_TRANSITIVE, type, attrs->next_hop.bytes, 4);
		return true;
	case ATTR_MED:
		return e->to->external;
	case ATTR_LOCAL_PREF:
		if (!e->to->external)
			put_u32(e->w, ATTR_TRANSITIVE, type, attrs->local_pref);
		return true;
	case ATTR_AGGREGATOR:
	case ATTR_AS4_AGGREGATOR:
		if (!e->to->as4)
			put_aggregator(e, type, attr->flags);
		return !e->to->as4;
	case ATTR_EXT_COMMUNITIES:
		if (e->to->external)
			put_transitive_communities(e, attr->flags);
		return e->to->external;
	case ATTR_COMMUNITIES:
		if (attrs->llgr_stale || !e->from->long_lived)
			return false;
		put_prefixed(e->w, attr->flags | ATTR_OPTIONAL | ATTR_TRANSITIVE, type,
			     COMMUNITY_LLGR_STALE, value);
		return true;
	case ATTR_ORIGINATOR_ID:
		if (e->reflected)
			put_u32(e->w, ATTR_OPTIONAL, type,
				attrs->originator_id ?: e->from->internal_id);
		return true;
	case ATTR_CLUSTER_LIST:
		if (e->reflected)
			put_prefixed(e->w, ATTR_OPTIONAL, type, e->to->self.cluster_id, value);
		return true;
	case ATTR_AS4_PATH:
		if (needs_as4_path(e))
			put_as_path(e, type, 4);
		return true;
	default:
		return false;
	}
}

/* In rising order of type. */
static void put_attrs(const struct encoder *e)
{
	struct reader r = reader_of(e->attrs->raw, e->attrs->raw_len);
	struct attr by_type[UINT8_MAX + 1] = { 0 };

	for (struct attr attr; attr_read(&r, &attr);)
		by_type[attr.type] = attr;
	for (size_t type = 0; type < ARRAY_SIZE(by_type); type++) {
		const struct attr *attr = &by_type[type];

		if (!put_rewritten(e, type, attr) && attr->value.at)
			attr_write(e->w, attr->flags | (attr_is_known(type) ? 0 : ATTR_PARTIAL),
				   type, attr->value.at, attr->value.left);
	}
}

static struct length_field open_family(struct writer *w, enum attr_type type, enum family family)
{
	struct length_field length = attr_open(w, ATTR_OPTIONAL, type);

	write_u16(w, families[family].afi);
	write_u8(w, families[family].safi);
	return length;
}

static void put_reach(const struct encoder *e, const struct nlri_item *item)
{
	enum family family = item->nlri.family;
	bool own = !family_is_service(family) && (e->from->own || e->to->external);
	struct addr next_hop = own ? e->to->local_address : e->attrs->next_hop;
	struct length_field length = open_family(e->w, ATTR_MP_REACH, family);
	struct length_field next_hop_length = write_open(e->w, 1);

	if (families[family].af == AF_INET6)
		next_hop = addr_map(next_hop);
	write_addr(e->w, &next_hop);
	write_close(e->w, next_hop_length);
	write_u8(e->w, 0);
	nlri_write(e->w, item);
	write_close(e->w, length);
}

void announce_encode(struct writer *w, const struct nlri_item *item, const struct attrs *attrs,
		     const struct provenance *from, const struct recipient *to)
{
	struct encoder e = {
		w,
		attrs,
		from,
		to,
		.reflected = !to->external && from->internal_id,
		.classic = item->nlri.family == IPV4_UNICAST && attrs->next_hop.family == AF_INET,
	};
	struct length_field length;

	message_begin(w, BGP_UPDATE);
	write_u16(w, 0);
	length = write_open(w, 2);
	/* RFC 7606 section 5.1: the NLRI come first, to be found whatever follows. */
	if (!e.classic)
		put_reach(&e, item);
	put_attrs(&e);
	write_close(w, length);
	if (e.classic)
		nlri_write(w, item);
	message_end(w);
}

void withdraw_encode(struct writer *w, enum family family, const struct nlri_item *item)
{
	struct length_field length, unreach;

	message_begin(w, BGP_UPDATE);
	length = write_open(w, 2);
	if (item && family == IPV4_UNICAST)
		nlri_write(w, item);
	write_close(w, length);
	length = write_open(w, 2);
	if (family != IPV4_UNICAST) {
		unreach = open_family(w, ATTR_MP_UNREACH, family);
		if (item)
			nlri_write(w, item);
		write_close(w, unreach);
	}
	write_close(w, length);
	message_end(w);
}
