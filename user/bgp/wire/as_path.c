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
			summary->needs_four_octets |= as > UINT16_MAX && type <= AS_SEQUENCE;
			if (type == AS_SEQUENCE && !summary->origin)
				summary->first = as;
			if (type <= AS_SEQUENCE)
				summary->origin = as;
		}
	}
	return true;
}

/* RFC 6793 section 4.2.3. Confederation segments count for nothing, and only AS_PATH has them. */
void as_path_widen(struct writer *w, struct reader path, struct reader as4_path)
{
	struct as_path_summary narrow, wide;
	uint32_t keep;

	as_path_summarize(path, 2, 0, &narrow);
	as_path_summarize(as4_path, 4, 0, &wide);
	if (wide.length > narrow.length)
		as4_path.left = wide.length = 0;
	keep = narrow.length - wide.length;
	while (path.left) {
		uint8_t type = read_u8(&path), count = read_u8(&path);
		struct reader numbers = read_view(&path, 2UL * count);

		if (type <= AS_SEQUENCE && !keep)
			break;
		if (type == AS_SEQUENCE && count > keep) {
			count = keep;
			path.left = 0;
		}
		keep -= segment_length(type, count);
		write_u8(w, type);
		write_u8(w, count);
		while (count--)
			write_u32(w, read_u16(&numbers));
	}
	as_path_write(w, as4_path, &(struct as_path_form){ .width = 4 });
}

static void write_as(struct writer *w, uint32_t as, size_t width)
{
	write_number(w, width == 2 && as > UINT16_MAX ? AS_TRANS : as, width);
}

static void write_segment(struct writer *w, uint8_t type, uint32_t first, struct reader others,
			  size_t width)
{
	write_u8(w, type);
	write_u8(w, !!first + others.left / 4);
	if (first)
		write_as(w, first, width);
	while (others.left)
		write_as(w, read_u32(&others), width);
}

void as_path_write(struct writer *w, struct reader path, const struct as_path_form *form)
{
	static const struct reader none;
	uint32_t prepend = form->prepend;

	while (path.left) {
		uint8_t type = read_u8(&path), count = read_u8(&path);
		struct reader numbers = read_view(&path, 4UL * count);
		bool has_room = type == AS_SEQUENCE && count < UINT8_MAX;

		if (type > AS_SEQUENCE && !form->with_confederation)
			continue;
		if (prepend && !has_room)
			write_segment(w, AS_SEQUENCE, prepend, none, form->width);
		write_segment(w, type, has_room ? prepend : 0, numbers, form->width);
		prepend = 0;
	}
	if (prepend)
		write_segment(w, AS_SEQUENCE, prepend, none, form->width);
}
