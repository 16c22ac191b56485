/*
 * Whole packets through the tc program, with maps filled by hand and expected
 * bytes built apart from it.
 */
#include <bpf/bpf.h>
#include <linux/if_ether.h>
#include <linux/pkt_cls.h>
#include <unistd.h>

#include "../unit/unit.h"
#include "dataplane/ebpf/program.h"
#include "util/wire.h"

#define ROOM 2048
#define FLOW_LABEL_AT (ETH_HLEN + 1)
#define TCLASS 0xb9 /* EF, with ECT(1) */
#define TTL 33

static const uint8_t macs[] = { 2, 0, 0, 0, 0, 0xbb, 2, 0, 0, 0, 0, 0xaa };
static struct program program;
static uint32_t nht;

struct frame {
	uint8_t bytes[ROOM];
	size_t len;
	uint32_t verdict;
};

static struct addr sid(unsigned int n)
{
	return (struct addr){ AF_INET6, { 0x20, 0x01, 0x0d, 0xb8, [15] = n } };
}

static int load(void **state)
{
	struct srpm_hop hop = { UINT32_MAX, 1, 1500, SRPM_HOP_RESOLVED | SRPM_HOP_SOURCE,
				.count = 1 };

	program = (struct program){ .limit = 1024, .wanted = BIT(PROG_FAST) };
	assert_int_equal(program_open(&program, NULL), 0);
	program.limit = 1 << 16;
	for (int dscp = 0; dscp < SRPM_DSCPS; dscp++)
		program.meta->classifiers[0].dscp[dscp] = dscp >> 3;
	memcpy(hop.source, sid(0xff).bytes, 16);
	memcpy(hop.macs, macs, sizeof(macs));
	nht = table_add(&program, TABLE_NHTS,
			&(struct srpm_nht){ table_add(&program, TABLE_HOPSETS, &hop, 1) }, 1);
	return 0;
}

static int unload(void **state)
{
	program_close(&program);
	return 0;
}

/* SIDs ::1 to ::count, or labels from 16001 up. */
static uint32_t add_list(unsigned int count, bool srv6)
{
	struct srpm_list records[4] = { { srv6 ? SRPM_LIST_SRV6 : 0, count, .nht = nht,
					  .counter =
						  table_add(&program, TABLE_LIST_STAT, NULL, 1) } };

	for (unsigned int i = 0; i < count; i++) {
		if (srv6)
			memcpy(records[i / 4].sids[i % 4], sid(count - i).bytes, 16);
		else
			records->entries[i] = (16001 + i) << 12;
	}
	return table_add(&program, TABLE_LISTS, records, srv6 ? howmany(count, 4) : 1);
}

static uint32_t add_policy(struct srpm_path path)
{
	path.up = true;
	return table_add(&program, TABLE_POLICIES,
			 &(struct srpm_policy){ table_add(&program, TABLE_PATHS, &path, 1) }, 1);
}

static uint32_t add_explicit(unsigned int count, bool srv6)
{
	return add_policy(
		(struct srpm_path){ SRPM_PATH_EXPLICIT, .count = 1,
				    .members = { { UINT32_MAX, add_list(count, srv6) } } });
}

static uint32_t add_id(uint32_t policy, uint16_t flags)
{
	struct srpm_fec fec = { flags, .policy = policy, .igp = nht };

	return table_add(&program, TABLE_IDS,
			 &(struct srpm_id){ table_add(&program, TABLE_FECS, &fec, 1) }, 1);
}

static void write_ipv6(struct writer *w, uint8_t tclass, size_t payload, uint8_t next, uint8_t hops,
		       unsigned int to)
{
	write_u32(w, 6 << 28 | tclass << 20);
	write_u32(w, payload << 16 | next << 8 | hops);
	write_bytes(w, sid(0xff).bytes, 16);
	write_bytes(w, sid(to).bytes, 16);
}

static struct frame packet(uint32_t id, int version, uint8_t tclass, uint16_t port, size_t size)
{
	struct frame f = { .len = ETH_HLEN + size };
	struct writer w = writer_of(f.bytes, ROOM);

	write_u16(&w, SRPM_MAC_0 << 8 | SRPM_MAC_1);
	write_u32(&w, id);
	write_bytes(&w, macs, ETH_ALEN);
	write_u16(&w, version == 4 ? ETH_P_IP : ETH_P_IPV6);
	if (version == 4) {
		write_u32(&w, 0x45 << 24 | tclass << 16 | size);
		write_u32(&w, 0);
		write_u32(&w, TTL << 24 | IPPROTO_UDP << 16);
		write_u32(&w, 0xc6336402);
		write_u32(&w, 0xcb007101);
	} else {
		write_ipv6(&w, tclass, size - 40, IPPROTO_UDP, TTL, 0xee);
	}
	write_u32(&w, (uint32_t)port << 16 | 9);
	while (w.len < f.len)
		write_u8(&w, w.len);
	return f;
}

/* The kernel itself refuses some truncated packets; the verdict is then UINT32_MAX - 1. */
static struct frame run(enum entry_point which, const struct frame *in)
{
	struct frame out = { 0 };
	LIBBPF_OPTS(bpf_test_run_opts, opts, .data_in = in->bytes, .data_size_in = in->len,
		    .data_out = out.bytes, .data_size_out = ROOM);

	out.verdict = bpf_prog_test_run_opts(program_fd(&program, which), &opts) ? UINT32_MAX - 1 :
										   opts.retval;
	out.len = opts.data_size_out;
	return out;
}

static struct frame steer(struct frame in)
{
	return run(PROG_EGRESS, &in);
}

static uint32_t take_flow_label(struct frame *f)
{
	struct reader r = reader_of(f->bytes + FLOW_LABEL_AT, 3);
	uint32_t label = read_number(&r, 3) & 0xfffff;

	f->bytes[FLOW_LABEL_AT] &= 0xf0;
	f->bytes[FLOW_LABEL_AT + 1] = f->bytes[FLOW_LABEL_AT + 2] = 0;
	return label;
}

static void assert_frame(const struct frame *out, struct writer *headers, const struct frame *in)
{
	write_bytes(headers, in->bytes + ETH_HLEN, in->len - ETH_HLEN);
	assert_int_equal(out->verdict, TC_ACT_REDIRECT);
	assert_int_equal(out->len, headers->len);
	assert_memory_equal(out->bytes, headers->data, out->len);
}

static void check_srv6(unsigned int count, bool reduced, int version)
{
	struct frame in = packet(add_id(add_explicit(count, true), reduced ? SRPM_FEC_REDUCED : 0),
				 version, TCLASS, 1, 100);
	struct frame out = steer(in), expected;
	struct writer w = writer_of(expected.bytes, ROOM);
	uint8_t inner = version == 4 ? IPPROTO_IPIP : IPPROTO_IPV6;
	unsigned int stored = count - reduced;

	write_bytes(&w, macs, sizeof(macs));
	write_u16(&w, ETH_P_IPV6);
	write_ipv6(&w, TCLASS, 100 + (stored ? 8 + 16 * stored : 0),
		   stored ? IPPROTO_ROUTING : inner, 64, 1);
	if (stored) {
		write_u32(&w, inner << 24 | 2 * stored << 16 | 4 << 8 | (count - 1));
		write_u32(&w, (stored - 1) << 24);
	}
	for (unsigned int i = 0; i < stored; i++)
		write_bytes(&w, sid(count - i).bytes, 16);
	assert_int_not_equal(take_flow_label(&out), 0);
	assert_frame(&out, &w, &in);
}

TEST(srv6_bytes_are_exact_at_every_length)
{
	for (unsigned int count = 1; count <= SRPM_MAX_SEGMENTS; count++)
		for (int form = 0; form < 4; form++)
			check_srv6(count, form & 1, form & 2 ? 6 : 4);
}

TEST(label_bytes_are_exact_at_every_depth)
{
	for (unsigned int n = 0; n < 2 * SRPM_MAX_SEGMENTS; n++) {
		unsigned int count = n / 2 + 1;
		struct frame in = packet(add_id(add_explicit(count, false), 0), n % 2 ? 6 : 4,
					 TCLASS, 1, 100);
		struct frame out = steer(in), expected;
		struct writer w = writer_of(expected.bytes, ROOM);

		write_bytes(&w, macs, sizeof(macs));
		write_u16(&w, ETH_P_MPLS_UC);
		for (unsigned int i = 0; i < count; i++)
			write_u32(&w, (16001 + i) << 12 | 5 << 9 | (i == count - 1) << 8 | TTL);
		assert_frame(&out, &w, &in);
	}
}

static struct srpm_drops drops(void)
{
	struct srpm_drops all;

	program_drops(&program, &all);
	return all;
}

/* The parent is not written again, as it would be by an agent that had died. */
TEST(one_store_takes_a_constituent_from_all_its_parents)
{
	uint32_t one = add_explicit(1, true), two = add_explicit(2, true);
	uint32_t to_igp = add_id(
		add_policy((struct srpm_path){ SRPM_PATH_PER_FLOW, .members[5].index = one }), 0);
	uint32_t to_drop = add_id(add_policy((struct srpm_path){ SRPM_PATH_PER_FLOW, 0, BIT(5),
								 .members[5].index = one }),
				  0);
	uint32_t shared =
		add_id(add_policy((struct srpm_path){
			       SRPM_PATH_COMPOSITE, .count = 2,
			       .members = { { UINT32_MAX / 2, two }, { UINT32_MAX, one } } }),
		       0);

	assert_int_equal(steer(packet(to_drop, 6, TCLASS, 1, 100)).len, ETH_HLEN + 164);
	slot_set(&program, TABLE_POLICIES, one, SRPM_EMPTY);
	assert_int_equal(steer(packet(to_igp, 6, TCLASS, 1, 100)).len, ETH_HLEN + 100);
	assert_int_equal(steer(packet(to_drop, 6, TCLASS, 1, 100)).verdict, TC_ACT_SHOT);
	assert_int_equal(steer(packet(to_drop, 6, 0, 1, 100)).verdict, TC_ACT_REDIRECT);
	assert_int_equal(drops().class_drop, 1);
	for (uint16_t port = 0; port < 100; port++)
		assert_int_equal(steer(packet(shared, 6, 0, port, 100)).len, ETH_HLEN + 180);
}

TEST(each_drop_has_its_counter)
{
	uint32_t policy = add_explicit(1, true), id = add_id(policy, 0);
	struct srpm_hop *hop =
		table_at(&program, TABLE_HOPSETS, slot_get(&program, TABLE_NHTS, nht));
	struct srpm_drops expected = { .unknown_id = 1,
				       .malformed = 1,
				       .policy_invalid = 1,
				       .no_route = 1,
				       .no_neighbor = 1,
				       .no_source = 1,
				       .too_big = 1,
				       .bad_srh = 1,
				       .unsupported = 1 },
			  found;
	struct frame garbled = packet(id, 4, 0, 1, 100);

	garbled.bytes[ETH_HLEN] = 0x44;
	steer(garbled);
	steer(packet(999, 4, 0, 1, 100));
	steer(packet(add_id(policy, SRPM_FEC_DROP), 4, 0, 1, 100));
	steer(packet(add_id(policy, SRPM_FEC_SRV6_BSID), 6, 0, 1, 100));
	assert_int_equal(steer(packet(id, 4, 0, 1, 1436)).verdict, TC_ACT_REDIRECT);
	steer(packet(id, 4, 0, 1, 1437));
	hop->flags = SRPM_HOP_SOURCE;
	steer(packet(add_id(add_explicit(1, false), 0), 4, 0, 1, 100));
	hop->flags |= SRPM_HOP_BARE;
	steer(packet(add_id(add_explicit(1, false), 0), 4, 0, 1, 100));
	hop->flags = 0;
	steer(packet(id, 4, 0, 1, 100));
	hop->count = 0;
	steer(packet(id, 4, 0, 1, 100));
	found = drops();
	assert_memory_equal(&found, &expected, sizeof(found));
}

TEST(an_unknown_id_passes_on_beside_another_layout)
{
	program.meta->beside = true;
	assert_int_equal(steer(packet(999, 4, 0, 1, 100)).verdict, (uint32_t)TC_ACT_UNSPEC);
}

TEST(counters_survive_growth_of_the_maps)
{
	uint32_t id = add_id(add_explicit(1, true), 0), list = SRPM_FIRST_INDEX;
	struct srpm_counter counter;

	steer(packet(id, 4, 0, 1, 100));
	for (uint32_t capacity = program.pools[TABLE_LISTS].capacity; capacity--;)
		assert_int_not_equal(add_list(1, true), 0);
	assert_int_equal(steer(packet(id, 4, 0, 1, 200)).verdict, TC_ACT_REDIRECT);
	program_counters(&program, TABLE_LIST_STAT, list, &counter);
	assert_true(counter.packets == 2 && counter.bytes == 300);
}

TEST(a_record_that_is_reused_after_the_copy_is_in_the_larger_map)
{
	uint32_t reused = add_list(1, true), capacity = program.pools[TABLE_LISTS].capacity, id;

	while (!program_growing(&program))
		add_list(1, true);
	while (!__atomic_load_n(&program.growth.loaded, __ATOMIC_ACQUIRE))
		usleep(1000);
	*vec_add(&program.pools[TABLE_LISTS].free[0]) = reused;
	id = add_id(add_explicit(3, true), 0);
	assert_false(program_growing(&program));
	assert_true(program.pools[TABLE_LISTS].capacity > capacity);
	assert_int_equal(steer(packet(id, 4, 0, 1, 100)).len, ETH_HLEN + 40 + 8 + 3 * 16 + 100);
}

static uint64_t total_drops(void)
{
	struct srpm_drops all = drops();

#define ADD(name) +all.name /* NOLINT(bugprone-macro-parentheses) */
	return 0 SRPM_DROP_REASONS(ADD);
}

static struct frame odd_packet(uint64_t *seed, uint32_t id)
{
	static const uint16_t types[] = { ETH_P_IP, ETH_P_IPV6, ETH_P_MPLS_UC, ETH_P_ARP };
	static const uint8_t protocols[] = { 0, 4, 6, 17, 41, 43, 44, 60 };
	struct frame f = packet(id, random_below(seed, 2) ? 4 : 6, 0, 1, 200);
	struct writer type = writer_of(f.bytes + ETH_HLEN - 2, 2);

	for (uint32_t changes = random_below(seed, 12); changes--;)
		f.bytes[ETH_HLEN + random_below(seed, 56)] =
			random_below(seed, 2) ? protocols[random_below(seed, 8)] :
						random_below(seed, 256);
	if (!random_below(seed, 4))
		write_u16(&type, types[random_below(seed, 4)]);
	f.len = ETH_HLEN + random_below(seed, 200);
	return f;
}

/* Each is either dropped under some name, or comes out whole behind the headers. */
TEST(truncated_and_odd_packets_are_dropped_or_kept_whole)
{
	uint32_t ids[] = { add_id(add_explicit(2, true), 0), add_id(add_explicit(3, false), 0),
			   add_id(0, 0) };
	uint32_t bsid = add_id(add_explicit(2, true), SRPM_FEC_SRV6_BSID);
	uint64_t seed = 1, dropped = 0, sent = 0;

	for (int i = 0; i < 20000; i++) {
		struct frame in = odd_packet(&seed, i % 4 == 3 ? bsid : ids[i % 4]),
			     out = steer(in);
		size_t size = in.len - ETH_HLEN;

		dropped += out.verdict == TC_ACT_SHOT;
		sent += out.verdict == TC_ACT_REDIRECT;
		assert_true(out.verdict == TC_ACT_SHOT || out.verdict == TC_ACT_REDIRECT ||
			    out.verdict == UINT32_MAX - 1);
		if (out.verdict == TC_ACT_REDIRECT && i % 4 != 3 && size)
			assert_memory_equal(out.bytes + out.len - size, in.bytes + ETH_HLEN, size);
		for (enum entry_point which = PROG_FAST;
		     out.verdict != UINT32_MAX - 1 && which < PROG_XDP; which++) {
			out = run(which, &in);
			assert_int_equal(out.verdict, (uint32_t)TC_ACT_UNSPEC);
			assert_memory_equal(out.bytes, in.bytes, in.len);
		}
	}
	assert_int_equal(total_drops(), dropped);
	assert_true(dropped > 2000 && sent > 2000);
}

#define LOADED(name) cmocka_unit_test_setup_teardown(name, load, unload)

UNIT_MAIN(LOADED(srv6_bytes_are_exact_at_every_length),
	  LOADED(label_bytes_are_exact_at_every_depth),
	  LOADED(one_store_takes_a_constituent_from_all_its_parents),
	  LOADED(each_drop_has_its_counter), LOADED(an_unknown_id_passes_on_beside_another_layout),
	  LOADED(counters_survive_growth_of_the_maps),
	  LOADED(a_record_that_is_reused_after_the_copy_is_in_the_larger_map),
	  LOADED(truncated_and_odd_packets_are_dropped_or_kept_whole))
