/* From a candidate path to the value of the Tunnel Encapsulation attribute. */
#include "bgp/wire/segment.h"
#include "bgp/wire/tunnel.h"

static struct length_field open_sub_tlv(struct writer *w, uint8_t type)
{
	write_u8(w, type);
	return write_open(w, sub_tlv_length_width(type));
}

/* Flags, a reserved octet, and a number of `width` octets. */
static void encode_number(struct writer *w, uint8_t type, uint8_t flags, uint32_t value,
			  size_t width)
{
	struct length_field length = open_sub_tlv(w, type);

	write_u8(w, flags);
	write_u8(w, 0);
	write_number(w, value, width);
	write_close(w, length);
}

static void encode_srv6_bsid(struct writer *w, const struct sid *bsid, uint8_t flags)
{
	struct length_field length = open_sub_tlv(w, SUB_TLV_SRV6_BSID);

	write_u8(w, flags | (bsid->structure.present ? BSID_HAS_STRUCTURE : 0));
	write_u8(w, 0);
	write_addr(w, &bsid->value);
	sid_structure_write(w, &bsid->structure);
	write_close(w, length);
}

static void encode_bsids(struct writer *w, const struct path *path)
{
	uint8_t flags = (path->info.specified_bsid_only ? BSID_SPECIFIED_ONLY : 0) |
			(path->info.drop_upon_invalid ? BSID_DROP_UPON_INVALID : 0);

	if (flags && !path->n_bsids)
		encode_number(w, SUB_TLV_BSID, flags, 0, 0);
	for (size_t i = 0; i < path->n_bsids; i++) {
		const struct sid *bsid = &path_bsids(path)[i];

		if (bsid->value.family == AF_MPLS)
			encode_number(w, SUB_TLV_BSID, flags, addr_to_u32(&bsid->value) << 12, 4);
		else
			encode_srv6_bsid(w, bsid, flags);
	}
}

static void encode_name(struct writer *w, uint8_t type, const char *name, size_t len)
{
	struct length_field length = open_sub_tlv(w, type);

	write_u8(w, 0);
	write_bytes(w, name, len);
	write_close(w, length);
}

static void encode_list(struct writer *w, const struct path *path, const struct path_list *list)
{
	struct length_field length = open_sub_tlv(w, SUB_TLV_SEGMENT_LIST);

	write_u8(w, 0);
	encode_number(w, SUB_TLV_WEIGHT, 0, list->weight, 4);
	for (size_t i = 0; i < list->count; i++) {
		struct segment segment = path_segment(path, list, i);

		segment_encode(w, &segment);
	}
	write_close(w, length);
}

static void encode_constituent(struct writer *w, const struct constituent *c, bool per_flow,
			       const struct tunnel_options *options)
{
	struct length_field length = open_sub_tlv(w, options->constituent_type);

	write_u16(w, 0);
	write_u32(w, c->color);
	write_u32(w, c->weight);
	if (per_flow) {
		write_u8(w, options->fc_type);
		write_u8(w, 2);
		write_u16(w, (c->drop ? FC_DROP : 0) | c->fc);
	}
	write_close(w, length);
}

void tunnel_encode(struct writer *w, const struct path *path, const struct tunnel_options *options)
{
	const struct path_info *info = &path->info;
	struct length_field length;

	write_u16(w, TUNNEL_SR_POLICY);
	length = write_open(w, 2);
	encode_number(w, SUB_TLV_PREFERENCE, 0, info->preference, 4);
	encode_bsids(w, path);
	if (info->enlp)
		encode_number(w, SUB_TLV_ENLP, 0, info->enlp, 1);
	/* The priority stands where the other sub-TLVs have their flags. */
	if (info->priority != PATH_DEFAULT_PRIORITY)
		encode_number(w, SUB_TLV_PRIORITY, info->priority, 0, 0);
	if (info->has_name)
		encode_name(w, SUB_TLV_PATH_NAME, path_name(path), path->name_len);
	if (info->has_policy_name)
		encode_name(w, SUB_TLV_POLICY_NAME, path_policy_name(path), path->policy_name_len);
	for (size_t i = 0; i < path->n_lists; i++)
		encode_list(w, path, &path_lists(path)[i]);
	for (size_t i = 0; i < path->n_constituents; i++)
		encode_constituent(w, &path_constituents(path)[i], info->type == PATH_PER_FLOW,
				   options);
	write_close(w, length);
}
