/* Packing NEXT-CSID segments into containers (RFC 9800 sections 6.1 and 6.2). */
#include "policy/private.h"

#define SID_BITS 128

/* End.LBS and End.XLBS put what follows in their container under another block (section 7). */
static bool swaps_block(uint16_t behavior)
{
	return behavior == 96 || behavior == 97;
}

static unsigned int csid_bits(const struct sid_structure *s)
{
	return s->node + s->function;
}

static bool is_zero_from(const struct addr *sid, unsigned int bit)
{
	struct prefix head = prefix_make(sid, bit);

	return addr_equal(&head.addr, sid);
}

/* A container that arrives ready-made has a non-zero argument, and so is left alone. */
static bool is_compressible(const struct sid *sid)
{
	const struct sid_structure *s = &sid->structure;
	unsigned int used = s->block + csid_bits(s);

	return s->present && has_next_csid_flavor(s->behavior) && s->block && csid_bits(s) &&
	       used + s->argument == SID_BITS && is_zero_from(&sid->value, used);
}

/* A CSID of zero would read as the end of the container. */
static bool fits(const struct sid *container, unsigned int used, const struct sid *sid,
		 unsigned int bits)
{
	struct prefix block = prefix_make(&container->value, container->structure.block);

	return sid->structure.present && sid->structure.block == block.len &&
	       prefix_contains(&block, &sid->value) && bits && used + bits <= SID_BITS &&
	       is_zero_from(&sid->value, block.len + bits) && !is_zero_from(&sid->value, block.len);
}

size_t csid_compress(struct sid *sids, size_t count, struct csid_shape *open)
{
	unsigned int used = 0; /* bits of the last SID kept; 0 unless it is an open container */
	size_t kept = 0;

	for (size_t i = 0; i < count; i++) {
		const struct sid_structure *s = &sids[i].structure;
		bool shifts = is_compressible(&sids[i]);
		uint16_t behavior = s->behavior;
		unsigned int bits = csid_bits(s) + (shifts ? 0 : s->argument);

		if (used && fits(&sids[kept - 1], used, &sids[i], bits)) {
			bits_copy(sids[kept - 1].value.bytes, used, sids[i].value.bytes, s->block,
				  bits);
			used = shifts ? used + bits : 0;
		} else {
			used = shifts ? s->block + bits : 0;
			sids[kept++] = sids[i];
		}
		if (swaps_block(behavior))
			used = 0;
	}
	*open = csid_shape_of(
		used && used % 8 == 0 && used < SID_BITS ? sids[kept - 1].structure.block : 0,
		used);
	return kept;
}
