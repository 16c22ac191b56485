/* RFC 9252, sections 2 to 4 and 7. */
#include "bgp/wire/prefix_sid.h"

#define TLV_LABEL_INDEX 1
#define TLV_SRGB 3
#define TLV_L3_SERVICE 5
#define TLV_L2_SERVICE 6
#define SUB_TLV_SID_INFORMATION 1
#define SUB_SUB_TLV_STRUCTURE 1
#define SID_INFORMATION_SIZE 21
#define LABEL_BITS 20
/* End.DX6 to End.DT46 with REPLACE-CSID (RFC 9800), the only IP services with an argument. */
#define FIRST_WITH_ARGUMENT 116
#define LAST_WITH_ARGUMENT 120

#define invalid(verdict, ...) verdict_add(verdict, CAUSE_SERVICE_SID, __VA_ARGS__)

struct survey {
	unsigned int services; /* a bit for each type seen */
	bool bad_service, bad_other;
};

/* RFC 8669 sections 3.1 and 3.2. */
static bool length_is_sound(uint8_t type, size_t len)
{
	if (type == TLV_LABEL_INDEX)
		return len == 7;
	return type != TLV_SRGB || (len >= 8 && (len - 2) % 6 == 0);
}

/* The lengths within a Service TLV, also of the SIDs that we do not use. */
static bool service_is_sound(struct reader r)
{
	read_skip(&r, 1);
	while (r.left) {
		uint8_t type = read_u8(&r);
		struct reader sid = read_counted(&r, 2);

		if (type != SUB_TLV_SID_INFORMATION)
			continue;
		for (read_skip(&sid, SID_INFORMATION_SIZE); sid.left; read_counted(&sid, 2))
			read_skip(&sid, 1);
		if (sid.failed)
			return false;
	}
	return !r.failed;
}

/* Of two Service TLVs of one type, the second is ignored. */
static struct survey survey(struct reader r)
{
	struct survey found = { .bad_other = !r.left && r.at };

	while (r.left) {
		uint8_t type = read_u8(&r);
		struct reader value = read_counted(&r, 2);

		if (type != TLV_L3_SERVICE && type != TLV_L2_SERVICE) {
			found.bad_other |= r.failed || !length_is_sound(type, value.left);
			continue;
		}
		found.bad_service |=
			r.failed || (!(found.services & BIT(type)) && !service_is_sound(value));
		found.services |= BIT(type);
	}
	return found;
}

bool prefix_sid_is_to_be_discarded(struct reader value)
{
	struct survey found = survey(value);

	return found.bad_other && !found.services;
}

/* All three levels have one form. Gives the first TLV of the type. */
static struct reader find_tlv(struct reader r, uint8_t wanted)
{
	while (r.left) {
		uint8_t type = read_u8(&r);
		struct reader value = read_counted(&r, 2);

		if (type == wanted)
			return value;
	}
	return (struct reader){ 0 };
}

static void decode_structure(struct reader r, uint16_t behavior, bool has_label,
			     struct service_sid *service, struct verdict *verdict)
{
	unsigned int block = read_u8(&r), total = block, argument, len, offset;

	for (int i = 0; i < 2; i++)
		total += read_u8(&r);
	total += argument = read_u8(&r);
	len = read_u8(&r);
	offset = read_u8(&r);
	if (r.failed)
		invalid(verdict, "service SID structure is shorter than 6 octets");
	else if (total > 128 || offset + len > total)
		invalid(verdict,
			"service SID structure of %u bits cannot transpose %u at offset %u", total,
			len, offset);
	else if (argument && (behavior < FIRST_WITH_ARGUMENT || behavior > LAST_WITH_ARGUMENT))
		invalid(verdict,
			"service SID has %u argument bits, but behavior %u is not known to take any",
			argument, behavior);
	else if (len > (has_label ? LABEL_BITS : 0) || (offset && !len))
		invalid(verdict, "service SID cannot transpose %u bits at offset %u into %s", len,
			offset, has_label ? "a label" : "a route without a label");
	else
		*service = (struct service_sid){ service->sid, len, offset,
						 csid_shape_of(block, total) };
}

struct service_sid prefix_sid_decode(struct reader value, bool has_label, struct verdict *verdict)
{
	struct survey found = survey(value);
	struct service_sid service = { 0 };
	uint16_t behavior;
	struct reader r;

	/* Without its SID, a VPN route's label field would be taken for a label. */
	if (found.bad_service || (found.bad_other && has_label))
		verdict_add(verdict, CAUSE_ATTRIBUTE,
			    "Prefix-SID attribute has a wrong TLV length");
	if (found.bad_service || found.bad_other)
		return service;
	r = find_tlv(value, TLV_L3_SERVICE);
	if (!r.at)
		return service;
	read_skip(&r, 1);
	r = find_tlv(r, SUB_TLV_SID_INFORMATION);
	if (!r.at) {
		invalid(verdict, "SRv6 L3 Service TLV holds no SID");
		return service;
	}
	read_skip(&r, 1);
	service.sid = read_addr(&r, AF_INET6);
	read_skip(&r, 1);
	behavior = read_u16(&r);
	read_skip(&r, 1);
	r = find_tlv(r, SUB_SUB_TLV_STRUCTURE);
	if (r.at)
		decode_structure(r, behavior, has_label, &service, verdict);
	return service;
}

void prefix_sid_encode(struct writer *w, const struct addr *sid)
{
	struct length_field tlv, sub_tlv;

	write_u8(w, TLV_L3_SERVICE);
	tlv = write_open(w, 2);
	write_u8(w, 0);
	write_u8(w, SUB_TLV_SID_INFORMATION);
	sub_tlv = write_open(w, 2);
	write_u8(w, 0);
	write_addr(w, sid);
	write_u8(w, 0);
	write_u16(w, BEHAVIOR_OPAQUE);
	write_u8(w, 0);
	write_close(w, sub_tlv);
	write_close(w, tlv);
}

/* Section 5.1: the bits stand at the high end of the label. */
struct addr service_sid_complete(const struct service_sid *service, uint32_t label)
{
	struct addr sid = service->sid, field = addr_from_u32(AF_MPLS, label << (32 - LABEL_BITS));

	bits_copy(sid.bytes, service->transposed_offset, field.bytes, 0, service->transposed_len);
	return sid;
}
