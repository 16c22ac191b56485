/* Small parts whose edges are hard to reach from outside. */
#include "bgp/wire/as_path.h"
#include "policy/private.h"
#include "sbfd/packet.h"
#include "unit.h"

TEST(a_nested_reader_cannot_pass_its_parent)
{
	static const uint8_t bytes[] = { 2, 0xaa, 0xbb, 0xcc, 9 };
	struct reader r = reader_of(bytes, sizeof(bytes)), child = read_counted(&r, 1);

	assert_int_equal(read_u32(&child), 0);
	assert_true(child.failed && !r.failed);
	assert_int_equal(read_u8(&r), 0xcc);
	assert_true(read_counted(&r, 1).failed && r.failed);
}

TEST(a_length_that_does_not_fit_fails_the_writer)
{
	uint8_t buffer[512], filler[256] = { 0 };
	struct writer w = writer_of(buffer, sizeof(buffer));
	struct length_field length = write_open(&w, 1);

	write_bytes(&w, filler, sizeof(filler));
	write_close(&w, length);
	assert_true(w.failed);
}

/* RFC 6793 section 4.2.3. */
TEST(as4_path_replaces_the_tail_unless_it_is_longer)
{
	static const uint8_t narrow[] = { 2, 3, 0, 7, 0x5b, 0xa0, 0, 9 };
	static const uint8_t wide[] = { 2, 2, 0, 1, 0, 0, 0, 0, 0, 9 };
	static const uint8_t merged[] = { 2, 1, 0, 0, 0, 7, 2, 2, 0, 1, 0, 0, 0, 0, 0, 9 };
	static const uint8_t single[] = { 2, 1, 0, 7 };
	uint8_t out[64];
	struct writer w = writer_of(out, sizeof(out));

	as_path_widen(&w, reader_of(narrow, sizeof(narrow)), reader_of(wide, sizeof(wide)));
	assert_int_equal(w.len, sizeof(merged));
	assert_memory_equal(out, merged, sizeof(merged));
	w.len = 0;
	as_path_widen(&w, reader_of(single, sizeof(single)), reader_of(wide, sizeof(wide)));
	assert_int_equal(w.len, 6);
	assert_memory_equal(out, merged, 6);
}

static struct sid csid(const char *text, uint16_t behavior, uint8_t function, uint8_t argument)
{
	struct sid sid = { { behavior, 32, 16, function, argument, behavior != 0 } };

	addr_parse(text, &sid.value);
	return sid;
}

#define NEXT(text) csid(text, 43, 0, 80)
#define COMPRESSES_TO(expected, ...)                                                               \
	assert_string_equal(compressed((struct sid[]){ __VA_ARGS__ },                              \
				       ARRAY_SIZE(((struct sid[]){ __VA_ARGS__ })))                \
				    .s,                                                            \
			    expected)

static struct message compressed(struct sid *sids, size_t count)
{
	struct message text = { "" };

	count = csid_compress(sids, count, &(struct csid_shape){ 0 });
	for (size_t i = 0; i < count; i++)
		text = message("%s%s%s", text.s, i ? " " : "", addr_text(&sids[i].value).s);
	return text;
}

TEST(csids_fill_a_container_and_spill_into_the_next)
{
	COMPRESSES_TO("2001:db8:1:2:3:4:5:6 2001:db8:7:8::", NEXT("2001:db8:1::"),
		      NEXT("2001:db8:2::"), NEXT("2001:db8:3::"), NEXT("2001:db8:4::"),
		      NEXT("2001:db8:5::"), NEXT("2001:db8:6::"), NEXT("2001:db8:7::"),
		      NEXT("2001:db8:8::"));
}

TEST(a_sid_of_another_flavor_can_only_end_a_container)
{
	COMPRESSES_TO("2001:db8:1:2:d:: 2001:db8:3::", NEXT("2001:db8:1::"),
		      csid("2001:db8:2:d::", 20, 16, 0), NEXT("2001:db8:3::"));
}

TEST(a_locator_block_swap_closes_its_container)
{
	COMPRESSES_TO("2001:db8:1:2:: 2001:db8:3:4::", NEXT("2001:db8:1::"),
		      csid("2001:db8:2::", 96, 0, 80), NEXT("2001:db8:3::"), NEXT("2001:db8:4::"));
	COMPRESSES_TO("2001:db8:2:: 2001:db8:3::", csid("2001:db8:2::", 97, 0, 80),
		      NEXT("2001:db8:3::"));
}

TEST(ready_containers_other_blocks_and_unknown_structures_pass_unchanged)
{
	COMPRESSES_TO("2001:db8:1:2:: 2001:db8:3::", NEXT("2001:db8:1:2::"), NEXT("2001:db8:3::"));
	COMPRESSES_TO("2001:db8:3:: 2001:db8:1:2::", NEXT("2001:db8:3::"), NEXT("2001:db8:1:2::"));
	COMPRESSES_TO("2001:db8:1:: 3fff:0:2::", NEXT("2001:db8:1::"), NEXT("3fff:0:2::"));
	COMPRESSES_TO("2001:db8:1:: 2001:db8:2::", NEXT("2001:db8:1::"),
		      csid("2001:db8:2::", 0, 0, 0));
	COMPRESSES_TO("2001:db8:1:: 2001:db8:2::", csid("2001:db8:1::", 43, 0, 0),
		      NEXT("2001:db8:2::"));
}

/* Probes every 10 ms, answered or not, and gives the time until the liveness changes. */
static uint64_t until_change(struct detector *d, uint64_t *now, bool answered)
{
	const struct bfd up = { .state = BFD_UP };
	enum liveness before = d->liveness;
	uint64_t start = *now;

	for (;; *now += d->interval) {
		detector_sending(d, *now);
		if (answered)
			detector_reply(d, &up, *now);
		if (d->liveness != before)
			return *now - start;
	}
}

TEST(recovery_is_damped_more_with_each_flap)
{
	struct detector d = { .interval = 10, .multiplier = 3, .hold_down = 100 };
	uint64_t now = 1;

	assert_int_equal(until_change(&d, &now, true), 0);
	for (uint64_t flap = 0; flap < 7; flap++) {
		assert_int_equal(until_change(&d, &now, false), 30);
		assert_int_equal(until_change(&d, &now, true), 100 << MIN(flap, 4));
	}
	now += 10000;
	until_change(&d, &now, false);
	assert_int_equal(until_change(&d, &now, true), 100);
}

TEST(admin_down_slows_probing_and_changes_no_verdict)
{
	for (enum liveness before = LIVENESS_PENDING; before <= LIVENESS_DOWN; before++) {
		struct detector d = { .interval = 10, .multiplier = 3, .liveness = before };

		for (uint64_t now = 1; now < 10000; now += 1000) {
			detector_reply(&d, &(struct bfd){ .state = BFD_ADMIN_DOWN }, now);
			assert_in_range(detector_sending(&d, now) * 3 / 4, 1000, 1100);
		}
		assert_int_equal(d.liveness, before);
	}
}

UNIT_MAIN(CASE(a_nested_reader_cannot_pass_its_parent),
	  CASE(a_length_that_does_not_fit_fails_the_writer),
	  CASE(as4_path_replaces_the_tail_unless_it_is_longer),
	  CASE(csids_fill_a_container_and_spill_into_the_next),
	  CASE(a_sid_of_another_flavor_can_only_end_a_container),
	  CASE(a_locator_block_swap_closes_its_container),
	  CASE(ready_containers_other_blocks_and_unknown_structures_pass_unchanged),
	  CASE(recovery_is_damped_more_with_each_flap),
	  CASE(admin_down_slows_probing_and_changes_no_verdict))
