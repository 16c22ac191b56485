/* Reading extended communities. */
#include "types/community.h"

#include "util/wire.h"

uint16_t ext_type(const struct ext_community *ext)
{
	return ext->bytes[0] << 8 | ext->bytes[1];
}

uint32_t ext_number(const struct ext_community *ext, size_t at)
{
	struct reader r = reader_of(ext->bytes + at, 4);

	return read_u32(&r);
}

int ext_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct ext_community));
}

struct ext_community ext_canonical(const struct ext_community *ext)
{
	const uint8_t *b = ext->bytes;

	if (ext_type(ext) != EXT_ROUTE_TARGET_AS4 || ext_number(ext, 2) > UINT16_MAX)
		return *ext;
	return (struct ext_community){ { 0, b[1], b[4], b[5], 0, 0, b[6], b[7] } };
}

bool ext_is_route_target(const struct ext_community *ext)
{
	return ext->bytes[0] <= 2 && ext->bytes[1] == EXT_SUBTYPE_ROUTE_TARGET;
}

bool ext_to_color(const struct ext_community *ext, struct color *color)
{
	uint32_t only = ext->bytes[2] >> (COLOR_ONLY_SHIFT - 8);

	*color = (struct color){ ext_number(ext, 4), only == 3 ? 0 : only };
	return ext_type(ext) == EXT_COLOR && color->value;
}

struct message rd_text(unsigned int type, const uint8_t value[6])
{
	struct reader r = reader_of(value, 6);
	uint32_t global = read_number(&r, type ? 4 : 2);
	uint32_t local = read_number(&r, r.left);
	struct addr addr = addr_from_u32(AF_INET, global);

	if (type == 1)
		return message("%s:%u", addr_text(&addr).s, local);
	return message("%u:%u", global, local);
}
