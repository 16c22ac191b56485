/* BGP best-path selection, and the selection of RFC 9256, in every arrival order. */
#include "rig.h"
#include "unit.h"

#define ENDPOINT "2001:db8::1"
#define LISTS                                                                                      \
	"segment-list A\n index 1 srv6-sid 2001:db8:100::1\n"                                      \
	"segment-list B\n index 1 srv6-sid 2001:db8:200::1\n"

struct arrival {
	int peer;
	uint32_t preference, distinguisher;
	uint32_t local_pref, med, first_as, hops, origin, originator, clusters, route_origin;
	bool external, stale;
};

static void put_number(struct writer *w, uint8_t flags, uint8_t type, uint32_t value)
{
	if (value)
		attr_write(w, flags, type, addr_from_u32(AF_INET, value).bytes, 4);
}

static void put_attributes(struct writer *w, const struct arrival *a)
{
	uint8_t path[2 + 4 * 3] = { 2, a->hops }, clusters[8] = { 1, 1, 1, 1, 2, 2, 2, 2 };
	uint8_t ext[] = { 1, 2, 192, 0, 2, 2, 0, 0, 1, 3, 0, 0, 0, a->route_origin, 0, 0 };

	for (size_t i = 0; i < a->hops; i++)
		path[5 + 4 * i] = a->first_as ?: 1;
	attr_write(w, ATTR_TRANSITIVE, ATTR_ORIGIN, &(uint8_t){ a->origin }, 1);
	attr_write(w, ATTR_TRANSITIVE, ATTR_AS_PATH, path, a->hops ? 2 + 4 * a->hops : 0);
	put_number(w, ATTR_TRANSITIVE, ATTR_LOCAL_PREF, a->local_pref);
	put_number(w, ATTR_OPTIONAL, ATTR_MED, a->med);
	put_number(w, ATTR_OPTIONAL, ATTR_ORIGINATOR_ID, a->originator);
	put_number(w, ATTR_OPTIONAL | ATTR_TRANSITIVE, ATTR_COMMUNITIES,
		   a->stale ? COMMUNITY_LLGR_STALE : 0);
	attr_write(w, ATTR_OPTIONAL | ATTR_TRANSITIVE, ATTR_EXT_COMMUNITIES, ext,
		   a->route_origin ? 16 : 8);
	if (a->clusters)
		attr_write(w, ATTR_OPTIONAL, ATTR_CLUSTER_LIST, clusters, 4UL * a->clusters);
}

/* The path's name is its place in the test's array. */
static void arrive(struct rig *rig, const struct arrival *a, size_t place)
{
	uint8_t buffer[256];
	struct writer extra = writer_of(buffer, sizeof(buffer));

	put_attributes(&extra, a);
	rig->peers[a->peer]->external = a->external;
	rig_announce(
		rig, a->peer,
		message("segment-list A\n index 1 srv6-sid 2001:db8:100::1\n"
			"policy color 1 endpoint " ENDPOINT "\n advertise route-target 192.0.2.2\n"
			" candidate-path preference %u discriminator %u name %zu explicit\n  segment-list A\n",
			a->preference, a->distinguisher, place)
			.s,
		&extra);
	rig_run(rig);
}

static char active_name(struct rig *rig)
{
	return *path_name(rig_policy(rig, 1, ENDPOINT)->active->path);
}

static void expect_winner(const char *config, const struct arrival *all, size_t count, char name,
			  const char *why)
{
	size_t order[RIG_PEERS];

	for (size_t n = 0; nth_order(n, count, order); n++) {
		struct rig *rig = rig_new(config);
		char *description;

		for (size_t i = 0; i < count; i++)
			arrive(rig, &all[order[i]], order[i]);
		assert_int_equal(active_name(rig), name);
		description = rig_describe(rig);
		assert_contains(description, why);
		free(description);
		rig_free(rig);
	}
}

/* The first of the arrivals must win. */
#define FIRST_WINS(why, ...)                                                                       \
	expect_winner("", (struct arrival[]){ __VA_ARGS__ },                                       \
		      ARRAY_SIZE(((struct arrival[]){ __VA_ARGS__ })), '0', why)

/* In each, the loser would win on the step that comes next. */
TEST(bgp_steps_in_order)
{
	FIRST_WINS("", { 1, .local_pref = 50 }, { 0, .local_pref = 200, .stale = true });
	FIRST_WINS("", { 1, .local_pref = 200, .hops = 2 }, { 0, .hops = 1 });
	FIRST_WINS("", { 1, .hops = 1, .origin = 2 }, { 0, .hops = 2 });
	FIRST_WINS("", { 1, .origin = 1, .med = 9 }, { 0, .origin = 2 });
	FIRST_WINS("", { 1, .hops = 1, .med = 1 }, { 0, .hops = 1, .med = 2, .external = true });
	FIRST_WINS("", { 1, .hops = 1, .external = true }, { 0, .hops = 1, .originator = 1 });
	FIRST_WINS("", { 1, .originator = 1, .clusters = 2 }, { 0, .originator = 2 });
	FIRST_WINS("", { 1, .originator = 1, .clusters = 1 },
		   { 0, .originator = 1, .clusters = 2 });
	FIRST_WINS("", { 0, .originator = 1 }, { 1, .originator = 1 });
}

/* Compared in pairs, these three beat each other in a circle. */
TEST(med_counts_only_within_one_as)
{
	FIRST_WINS("", { 1, .hops = 1, .first_as = 2, .med = 50 },
		   { 0, .hops = 1, .first_as = 1, .med = 20 },
		   { 2, .hops = 1, .first_as = 1, .med = 10 });
}

TEST(higher_preference_wins)
{
	FIRST_WINS("lost on preference", { 2, 200, 1 }, { 1, 100, 2 }, { 0, 100, 3 });
}

TEST(lower_originator_wins_by_as_then_address)
{
	FIRST_WINS("lost on originator", { 2, 100, 1, .hops = 1, .first_as = 1 },
		   { 0, 100, 2, .hops = 1, .first_as = 2 });
	FIRST_WINS("lost on originator", { 0, 100, 1 }, { 1, 100, 2 }, { 2, 100, 3 });
}

TEST(originator_is_route_origin_then_originator_id_then_peer)
{
	FIRST_WINS("lost on originator", { 2, 100, 1, .originator = 9 }, { 0, 100, 2 });
	FIRST_WINS("lost on originator", { 2, 100, 1, .originator = 99, .route_origin = 1 },
		   { 0, 100, 2, .originator = 9 });
}

TEST(higher_discriminator_wins)
{
	FIRST_WINS("lost on discriminator", { 0, 100, 3 }, { 0, 100, 2 }, { 0, 100, 1 });
}

TEST(protocol_origin_decides_and_is_configurable)
{
#define CONFIGURED                                                                                 \
	LISTS "policy color 1 endpoint " ENDPOINT                                                  \
	      "\n candidate-path preference 100 name c explicit\n  segment-list A\n"
	const struct arrival signalled = { 0, 100, 7 };

	expect_winner(CONFIGURED, &signalled, 1, 'c', "lost on protocol origin");
	expect_winner(CONFIGURED "protocol-origin\n bgp 31\n", &signalled, 1, '0',
		      "lost on protocol origin");
}

TEST(installed_path_is_kept_only_if_configured)
{
	for (int keep = 0; keep < 2; keep++) {
		struct rig *rig = rig_new(keep ? "keep-installed-path" : "");

		arrive(rig, &(struct arrival){ 1, 100, 1 }, 0);
		arrive(rig, &(struct arrival){ 0, 100, 2 }, 1);
		assert_int_equal(active_name(rig), keep ? '0' : '1');
		arrive(rig, &(struct arrival){ 2, 101, 3 }, 2);
		assert_int_equal(active_name(rig), '2');
		rig_free(rig);
	}
}

static void note_color(const struct policy *policy, void *arg)
{
	*(struct message *)arg = message("%s%u", ((struct message *)arg)->s, policy->key.color);
}

TEST(priority_orders_recomputation)
{
#define POLICY(color, lines)                                                                       \
	"policy color " #color " endpoint " ENDPOINT "\n" lines                                    \
	" candidate-path explicit\n  segment-list A\n"
	struct rig *rig = rig_new(LISTS POLICY(1, " priority 200\n") POLICY(2, "") POLICY(
		3, "") "  priority 5\n" POLICY(4, " priority 50\n") "  priority 1\n");
	struct message order = { "" };

	rig_run(rig);
	rig->policies.on_change = note_color;
	rig->policies.on_change_arg = &order;
	rig_link(rig, 1, false);
	rig_run(rig);
	assert_string_equal(order.s, "3421");
	rig_free(rig);
}

TEST(drop_upon_invalid_activates_the_best_flagged_path)
{
	struct rig *rig = rig_new(
		LISTS
		"policy color 1 endpoint " ENDPOINT "\n"
		" candidate-path preference 300 name a explicit\n  segment-list A\n"
		" candidate-path preference 200 name b explicit\n  drop-upon-invalid\n  segment-list A\n"
		" candidate-path preference 150 name c explicit\n  drop-upon-invalid\n"
		" candidate-path preference 100 name d explicit\n  segment-list B\n");

	assert_int_equal(active_name(rig), 'a');
	rig_link(rig, 1, false);
	assert_int_equal(active_name(rig), 'd');
	rig_link(rig, 2, false);
	assert_int_equal(active_name(rig), 'b');
	assert_int_equal(rig_policy(rig, 1, ENDPOINT)->state, POLICY_DROP);
	rig_free(rig);
}

#define PARENT(color, child)                                                                       \
	"policy color " #color " endpoint " ENDPOINT                                               \
	"\n candidate-path preference 200 composite\n  color " #child "\n"

TEST(nesting_is_off_by_default_and_has_a_depth)
{
#define CHAIN LISTS POLICY(1, "") PARENT(2, 1) PARENT(3, 2) PARENT(4, 3)
	struct rig *rig = rig_new(CHAIN);

	assert_int_equal(rig_policy(rig, 2, ENDPOINT)->state, POLICY_UP);
	assert_contains(policy_reason(rig_policy(rig, 3, ENDPOINT)).s, "composite-nesting is off");
	rig_reload(rig, CHAIN "composite-nesting\n");
	assert_int_equal(rig_policy(rig, 3, ENDPOINT)->state, POLICY_UP);
	assert_contains(policy_reason(rig_policy(rig, 4, ENDPOINT)).s,
			"deeper than the limit of 2");
	rig_reload(rig, CHAIN "composite-nesting depth 3\n");
	assert_int_equal(rig_policy(rig, 4, ENDPOINT)->state, POLICY_UP);
	rig_free(rig);
}

TEST(a_cycle_invalidates_only_its_constituents)
{
	struct rig *rig = rig_new(LISTS "composite-nesting depth 4\n" POLICY(1, "")
					  PARENT(2, 3) "  color 1\n" PARENT(3, 4) PARENT(4, 2));
	const struct candidate *active = rig_policy(rig, 2, ENDPOINT)->active;

	assert_contains(member_reason(active, 0).s, "cycle");
	assert_int_equal(active->members[1].fault, FAULT_NONE);
	assert_contains(policy_reason(rig_policy(rig, 4, ENDPOINT)).s, "cycle");
	rig_free(rig);
}

TEST(a_standby_path_that_points_back_is_no_cycle)
{
	struct rig *rig = rig_new(LISTS PARENT(1, 2) PARENT(
		2, 1) " candidate-path preference 300 explicit\n  segment-list A\n");

	assert_int_equal(rig_policy(rig, 1, ENDPOINT)->state, POLICY_UP);
	rig_link(rig, 1, false);
	assert_contains(policy_reason(rig_policy(rig, 1, ENDPOINT)).s, "cycle");
	rig_free(rig);
}

TEST(a_database_change_revalidates_only_its_users)
{
#define USERS                                                                                      \
	LISTS "segment-list N\n index 1 node 2001:db8::9 srv6\n" POLICY(1, "")                     \
		POLICY(2, "") "  segment-list N\n"                                                 \
			      "sid-database\n node 2001:db8::8 srv6-sid 2001:db8:200::8\n"
	struct rig *rig = rig_new(USERS);
	uint64_t before;

	rig_run(rig);
	before = rig->policies.n_validations;
	rig_reload(rig, USERS " node 2001:db8::7 srv6-sid 2001:db8:200::7\n");
	rig_run(rig);
	assert_int_equal(rig->policies.n_validations, before);
	rig_reload(rig, USERS " node 2001:db8::9 srv6-sid 2001:db8:200::9\n");
	assert_int_equal(rig_policy(rig, 2, ENDPOINT)->active->members[1].fault, FAULT_NONE);
	assert_int_equal(rig->policies.n_validations, before + 1);
	rig_free(rig);
}

UNIT_MAIN(CASE(bgp_steps_in_order), CASE(med_counts_only_within_one_as),
	  CASE(higher_preference_wins), CASE(lower_originator_wins_by_as_then_address),
	  CASE(originator_is_route_origin_then_originator_id_then_peer),
	  CASE(higher_discriminator_wins), CASE(protocol_origin_decides_and_is_configurable),
	  CASE(installed_path_is_kept_only_if_configured), CASE(priority_orders_recomputation),
	  CASE(drop_upon_invalid_activates_the_best_flagged_path),
	  CASE(nesting_is_off_by_default_and_has_a_depth),
	  CASE(a_cycle_invalidates_only_its_constituents),
	  CASE(a_standby_path_that_points_back_is_no_cycle),
	  CASE(a_database_change_revalidates_only_its_users))
