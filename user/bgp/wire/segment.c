/*
 * One table describes every segment type for both directions. Optional fields
 * are present when the length says so: senders often get the S and B flags wrong.
 */
#include "bgp/wire/segment.h"

#include <errno.h>

#define FLAG_VERIFY 0x80
#define FLAG_ALGORITHM 0x40
#define FLAG_SID 0x20
#define FLAG_STRUCTURE 0x10
#define TTL_RECEIVER_CHOOSES 255

enum field {
	ALGORITHM = BIT(0),
	IDS = BIT(1), /* an interface ID before each address */
	REMOTE = BIT(2),
	DEPRECATED = BIT(3), /* has no SID structure, and is never sent */
};

static const struct format {
	uint8_t code;
	char type;
	uint8_t family; /* of the descriptor's addresses */
	uint8_t fields;
} formats[] = {
	{ 1, 'A', 0, 0 },
	{ 13, 'B', 0, 0 },
	{ 3, 'C', AF_INET, ALGORITHM },
	{ 4, 'D', AF_INET6, ALGORITHM },
	{ 5, 'E', AF_INET, IDS },
	{ 6, 'F', AF_INET, REMOTE },
	{ 7, 'G', AF_INET6, IDS | REMOTE },
	{ 8, 'H', AF_INET6, REMOTE },
	{ 14, 'I', AF_INET6, ALGORITHM },
	{ 15, 'J', AF_INET6, ALGORITHM | IDS | REMOTE },
	{ 16, 'K', AF_INET6, ALGORITHM | REMOTE },
	{ 2, 'B', 0, DEPRECATED },
	{ 10, 'I', AF_INET6, ALGORITHM | DEPRECATED },
	{ 11, 'J', AF_INET6, IDS | REMOTE | DEPRECATED },
	{ 12, 'K', AF_INET6, REMOTE | DEPRECATED },
};

struct sid_structure sid_structure_read(struct reader *r)
{
	struct sid_structure structure = { .present = true, .behavior = read_u16(r) };

	read_skip(r, 2);
	structure.block = read_u8(r);
	structure.node = read_u8(r);
	structure.function = read_u8(r);
	structure.argument = read_u8(r);
	return structure;
}

void sid_structure_write(struct writer *w, const struct sid_structure *structure)
{
	if (!structure->present)
		return;
	write_u16(w, structure->behavior);
	write_u16(w, 0);
	write_u8(w, structure->block);
	write_u8(w, structure->node);
	write_u8(w, structure->function);
	write_u8(w, structure->argument);
}

static void read_descriptor(struct reader *r, const struct format *format, struct descriptor *d)
{
	if (format->fields & IDS)
		d->local_id = read_u32(r);
	d->local = read_addr(r, format->family);
	if (!(format->fields & REMOTE))
		return;
	if (format->fields & IDS)
		d->remote_id = read_u32(r);
	d->remote = read_addr(r, format->family);
}

static void read_label(struct reader *r, struct segment *segment)
{
	uint32_t entry = read_u32(r);

	segment->sid.value = addr_from_u32(AF_MPLS, entry >> 12);
	segment->tc = entry >> 9 & 7;
	segment->ttl = (entry & 0xff) == TTL_RECEIVER_CHOOSES ? 0 : entry & 0xff;
}

static void read_srv6_sid(struct reader *r, const struct format *format, struct segment *segment)
{
	segment->sid.value = read_addr(r, AF_INET6);
	/* RFC 9831 section 2.7: zero stands in for a SID where only the structure is given. */
	if (format->family && addr_is_null(&segment->sid.value))
		segment->sid.value.family = 0;
	if (r->left && !(format->fields & DEPRECATED))
		segment->sid.structure = sid_structure_read(r);
}

int segment_decode(uint8_t code, struct reader value, struct segment *segment)
{
	const struct format *format = formats;
	uint8_t flags = read_u8(&value), algorithm = read_u8(&value);

	*segment = (struct segment){ .type = '?' };
	while (format->code != code)
		if (++format == formats + ARRAY_SIZE(formats))
			return -ENOENT;
	segment->type = format->type;
	segment->verify = flags & FLAG_VERIFY;
	if (format->fields & ALGORITHM && flags & FLAG_ALGORITHM) {
		segment->has_algorithm = true;
		segment->algorithm = algorithm;
	}
	if (format->family)
		read_descriptor(&value, format, &segment->descriptor);
	if (value.left || !format->family) {
		if (segment_is_srv6(segment))
			read_srv6_sid(&value, format, segment);
		else
			read_label(&value, segment);
	}
	return value.failed || value.left ? -EBADMSG : 0;
}

static void write_descriptor(struct writer *w, const struct format *format,
			     const struct descriptor *d)
{
	if (format->fields & IDS)
		write_u32(w, d->local_id);
	write_bytes(w, d->local.bytes, addr_size(format->family));
	if (!(format->fields & REMOTE))
		return;
	if (format->fields & IDS)
		write_u32(w, d->remote_id);
	write_bytes(w, d->remote.bytes, addr_size(format->family));
}

void segment_encode(struct writer *w, const struct segment *segment)
{
	const struct format *format = &formats[segment->type - 'A'];
	const struct sid *sid = &segment->sid;
	bool has_sid = sid->value.family || sid->structure.present;
	struct length_field length;

	write_u8(w, format->code);
	length = write_open(w, 1);
	write_u8(w, (segment->verify ? FLAG_VERIFY : 0) |
			    (segment->has_algorithm ? FLAG_ALGORITHM : 0) |
			    (has_sid && format->family ? FLAG_SID : 0) |
			    (sid->structure.present ? FLAG_STRUCTURE : 0));
	write_u8(w, segment->algorithm);
	if (format->family)
		write_descriptor(w, format, &segment->descriptor);
	if (has_sid && segment_is_srv6(segment)) {
		write_bytes(w, sid->value.bytes, sizeof(sid->value.bytes));
		sid_structure_write(w, &sid->structure);
	} else if (has_sid) {
		write_u32(w, addr_to_u32(&sid->value) << 12 | segment->tc << 9 |
				     (segment->ttl ?: TTL_RECEIVER_CHOOSES));
	}
	write_close(w, length);
}
