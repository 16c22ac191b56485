/* AS paths. */
#include "bgp/wire/as_path.h"

#include "bgp/wire/message.h"

enum {
	AS_SET = 1,
	AS_SEQUENCE,
	AS_CONFED_SEQUENCE,
	AS_CONFED_SET
};

static unsigned int segment_length(uint8_t type, unsigned int count)
{
	return type == AS_SEQUENCE ? count : type == AS_SET;
}

bool as_path_summarize(struct reader path, size_t width, uint32_t wanted,
		       struct as_path_summary *summary)
{
	*summary = (struct as_path_summary){ 0 };
	while (path.left) {
		uint8_t type = read_u8(&path), count = read_u8(&path);

		if (type < AS_SET || type > AS_CONFED_SET || !count)
			return false;
		summary->length += segment_length(type, count);
		summary->has_confederation |= type > AS_SEQUENCE;
		while (count--) {
			uint32_t as = read_number(&path, width);

			if (!as)
				return false;
			summary->has_wanted |= as == wanted;
			summary->needs_four_octets |= as > UINT16_MAX;
			if (type == AS_SEQUENCE && !summary->origin)
				summary->first = as;
			if (type <= AS_SEQUENCE)
				summary->origin = as;
		}
	}
	return true;
}

/* RFC 6793 section 4.2.3. */
void as_path_widen(struct writer *w, struct reader path, struct reader as4_path)
{
	struct as_path_summary narrow, wide;
	uint32_t keep;

	as_path_summarize(path, 2, 0, &narrow);
	as_path_summarize(as4_path, 4, 0, &wide);
	if (wide.length > narrow.length || wide.has_confederation)
		as4_path.left = wide.length = 0;
	for (keep = narrow.length - wide.length; path.left && keep;) {
		uint8_t type = read_u8(&path), count = read_u8(&path);

		if (type == AS_SEQUENCE)
			count = MIN(count, keep);
		keep -= segment_length(type, count);
		write_u8(w, type);
		write_u8(w, count);
		while (count--)
			write_u32(w, read_u16(&path));
	}
	write_bytes(w, as4_path.at, as4_path.left);
}

static void write_as(struct writer *w, uint32_t as, size_t width)
{
	write_number(w, width == 2 && as > UINT16_MAX ? AS_TRANS : as, width);
}

void as_path_write(struct writer *w, struct reader path, uint32_t prepend, size_t width)
{
	struct reader peek = path;
	uint8_t count = 0;

	if (prepend) {
		if (read_u8(&peek) == AS_SEQUENCE && (count = read_u8(&peek)) < UINT8_MAX)
			path = peek;
		else
			count = 0;
		write_u8(w, AS_SEQUENCE);
		write_u8(w, count + 1);
		write_as(w, prepend, width);
	}
	while (path.left) {
		if (count) {
			write_as(w, read_u32(&path), width);
			count--;
		} else {
			write_u8(w, read_u8(&path));
			count = read_u8(&path);
			write_u8(w, count);
		}
	}
}
