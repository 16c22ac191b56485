/* An event leaves work only for what it concerns, however much else there is. */
#include <linux/fib_rules.h>

#include "rig.h"
#include "unit.h"

#define MANY 20000

struct tracked {
	struct observer observer;
	const struct nht *nht;
	unsigned int marks;
};

static void count_mark(struct observer *observer)
{
	container_of(observer, struct tracked, observer)->marks++;
}

/* SIDs within 2001:db8:100::/48. */
static struct tracked *track_many(struct rig *rig)
{
	struct tracked *all = xzalloc(MANY * sizeof(*all));

	rig_run(rig);
	for (unsigned int i = 0; i < MANY; i++) {
		struct nht_key key = { .is_sid = true };

		addr_parse(message("2001:db8:100:%x::1", i).s, &key.addr);
		all[i].observer.mark = count_mark;
		all[i].nht = underlay_track(&rig->underlay, &all[i].observer, &key);
	}
	return all;
}

static void release(struct rig *rig, struct tracked *all)
{
	for (size_t i = 0; i < MANY; i++)
		observer_clear(&all[i].observer);
	free(all);
	rig_free(rig);
}

static struct nl_event route_by(uint32_t ifindex, const char *prefix, uint32_t table,
				const char *source)
{
	struct nl_event event = {
		NL_ROUTE,
		.route = { .table = table, .type = RTN_UNICAST, .n_hops = 1, .replaced = true }
	};

	prefix_parse(prefix, &event.route.dst);
	if (source)
		addr_parse(source, &event.route.source);
	event.route.hops[0] =
		(struct nl_hop){ ifindex, 1, { AF_INET6, { 0xfe, 0x80, [15] = ifindex } } };
	return event;
}

static void replace(struct rig *rig, uint32_t ifindex, const char *prefix, uint32_t table,
		    const char *source)
{
	struct nl_event event = route_by(ifindex, prefix, table, source);

	underlay_event(&rig->underlay, &event);
}

TEST(a_route_that_no_lookup_comes_to_concerns_no_next_hop)
{
	struct rig *rig = rig_new("");
	struct tracked *all = track_many(rig);

	replace(rig, 2, "2001:db8:100::/56", 100, NULL);
	assert_int_equal(underlay_pending(&rig->underlay), 0);
	replace(rig, 2, "::/0", RT_TABLE_MAIN, NULL);
	assert_int_equal(rig->underlay.dirty.count, 0);
	rig_run(rig);
	rig_route(rig, "2001:db8:100::/48", 1, false);
	rig_run(rig);
	for (size_t i = 0; i < MANY; i++)
		assert_int_equal(all[i].nht->hops->hops[0].ifindex, 2);
	release(rig, all);
}

TEST(under_rules_a_route_concerns_only_the_sids_whose_search_of_its_table_comes_to_it)
{
	struct nl_rule rules[2] = {
		{ 1, RT_TABLE_MAIN, .suppress_len = -1, .action = FR_ACT_TO_TBL, .matches = true },
		{ 2, 100, .suppress_len = -1, .action = FR_ACT_TO_TBL, .matches = true },
	};
	struct rig *rig = rig_new("");
	struct tracked *all = track_many(rig);

	prefix_parse("::/0", &rules[0].to);
	prefix_parse("::/0", &rules[1].to);
	underlay_set_rules(&rig->underlay, rules, 2);
	replace(rig, 2, "2001:db8:100::/48", 100, NULL);
	rig_run(rig);
	replace(rig, 3, "2001:db8::/32", RT_TABLE_MAIN, NULL);
	assert_int_equal(rig->underlay.dirty.count, 0);
	rig_route(rig, "2001:db8::/32", 3, false);
	rig_route(rig, "2001:db8:100::/48", 1, false);
	rig_run(rig);
	assert_int_equal(all[0].nht->hops->hops[0].ifindex, 2);
	replace(rig, 3, "2001:db8::/32", RT_TABLE_MAIN, NULL);
	rig_run(rig);
	assert_int_equal(all[0].nht->hops->hops[0].ifindex, 3);
	release(rig, all);
}

TEST(a_route_that_changes_during_the_walk_reaches_every_next_hop)
{
	struct rig *rig = rig_new("");
	struct tracked *all = track_many(rig);

	for (int i = 0; i < 1000; i++)
		replace(rig, 2, "2001:db8:100::/48", RT_TABLE_MAIN, NULL);
	assert_in_range(underlay_pending(&rig->underlay), 1, 300);
	underlay_resolve(&rig->underlay);
	underlay_announce(&rig->underlay);
	assert_true(all[1000].marks && !all[MANY - 1].marks);
	replace(rig, 3, "2001:db8:100::/48", RT_TABLE_MAIN, NULL);
	rig_run(rig);
	for (size_t i = 0; i < MANY; i++)
		assert_int_equal(all[i].nht->hops->hops[0].ifindex, 3);
	release(rig, all);
}

TEST(a_rule_concerns_only_the_sids_that_it_is_for)
{
	struct nl_rule rules[2] = {
		{ 1, 100, .suppress_len = -1, .action = FR_ACT_TO_TBL, .matches = true },
		{ 2, RT_TABLE_MAIN, .suppress_len = -1, .action = FR_ACT_TO_TBL, .matches = true },
	};
	struct rig *rig = rig_new("");
	struct tracked *all = track_many(rig);

	prefix_parse("::/0", &rules[1].to);
	underlay_set_rules(&rig->underlay, &rules[1], 1);
	rig_run(rig);
	prefix_parse("2001:db8:100:7::/64", &rules[0].to);
	underlay_set_rules(&rig->underlay, rules, 2);
	assert_int_equal(underlay_pending(&rig->underlay), 1);
	rig_run(rig);
	replace(rig, 2, "::/0", 100, NULL);
	rig_run(rig);
	assert_true(all[7].nht->hops->hops[0].ifindex == 2 && !all[6].marks && !all[8].marks);
	underlay_set_rules(&rig->underlay, &rules[1], 1);
	rig_run(rig);
	assert_int_equal(all[7].nht->hops->hops[0].ifindex, 1);
	release(rig, all);
}

TEST(our_routes_are_reviewed_for_a_new_source_and_not_for_a_new_gateway)
{
	struct rig *rig = rig_new("steer 2001:db8:a::/48 color 1 endpoint 2001:db8::1\n");

	replace(rig, 1, "::/0", RT_TABLE_MAIN, "2001:db8::a");
	rig_run(rig);
	replace(rig, 2, "::/0", RT_TABLE_MAIN, "2001:db8::a");
	assert_int_equal(steer_undecided(&rig->steer), 0);
	for (int i = 0; i < 100; i++)
		replace(rig, 2, "::/0", RT_TABLE_MAIN, message("2001:db8::b:%d", i).s);
	assert_int_equal(steer_undecided(&rig->steer), 1);
	rig_free(rig);
}

static struct nl_event add_subnet(struct rig *rig, uint32_t ifindex)
{
	struct nl_event event = route_by(ifindex, "198.51.100.0/24", RT_TABLE_MAIN, "198.51.100.1");

	rig_link(rig, ifindex, true);
	event.route.protocol = RTPROT_KERNEL;
	event.route.hops[0].gateway = (struct addr){ 0 };
	underlay_event(&rig->underlay, &event);
	return event;
}

TEST(the_table_is_dumped_only_for_a_link_with_routes_besides_its_subnets)
{
	struct nl_event shut = { NL_LINK, .link = { 9, 1500 } };
	struct rig *rig = rig_new("");
	struct underlay *u = &rig->underlay;
	struct prefix subnet = add_subnet(rig, 9).route.dst;

	underlay_event(u, &shut);
	assert_int_equal(u->wants_dump, 0);
	assert_false(underlay_has_route(u, RT_TABLE_MAIN, &subnet, 0));
	add_subnet(rig, 9);
	replace(rig, 9, "203.0.113.0/24", RT_TABLE_MAIN, NULL);
	underlay_event(u, &shut);
	assert_int_equal(u->wants_dump, BIT(ROUTES_IPV4));
	rig_free(rig);
}

TEST(the_table_is_dumped_only_for_a_lost_source_that_some_route_still_has)
{
	for (int announced = 0; announced < 2; announced++) {
		struct rig *rig = rig_new("");
		struct nl_event subnet = add_subnet(rig, 9),
				lost = { NL_ADDRESS, true, .ifindex = 9, subnet.route.source };

		underlay_event(&rig->underlay, &lost);
		subnet.deleted = true;
		if (announced)
			underlay_event(&rig->underlay, &subnet);
		underlay_review_sources(&rig->underlay);
		assert_int_equal(rig->underlay.wants_dump, announced ? 0 : BIT(ROUTES_IPV4));
		rig_free(rig);
	}
}

TEST(those_who_wait_for_one_next_hop_hear_in_steps_and_hear_of_a_second_change)
{
	struct tracked *all = xzalloc(MANY * sizeof(*all));
	struct rig *rig = rig_new("");
	struct addr sid;

	addr_parse("2001:db8:100::1", &sid);
	for (size_t i = 0; i < MANY; i++) {
		all[i].observer.mark = count_mark;
		underlay_track_addr(&rig->underlay, &all[i].observer, &sid);
	}
	replace(rig, 2, "2001:db8:100::/48", RT_TABLE_MAIN, NULL);
	underlay_resolve(&rig->underlay);
	underlay_announce(&rig->underlay);
	assert_true(all[MANY - 1].marks && !all[0].marks && underlay_is_resolving(&rig->underlay));
	for (size_t i = 1; i < MANY; i += 2)
		observer_clear(&all[i].observer);
	replace(rig, 3, "2001:db8:100::/48", RT_TABLE_MAIN, NULL);
	rig_run(rig);
	for (size_t i = 0; i < MANY; i += 2)
		assert_int_equal(all[i].marks, 2);
	release(rig, all);
}

#define LISTS                                                                                      \
	"segment-list A\n index 1 srv6-sid 2001:db8:100::1\nsegment-list B\n index 1 srv6-sid 2001:db8:200::1\n"
#define POLICY(color) "policy color " #color " endpoint 2001:db8::1\n"
#define PATH(preference, list)                                                                     \
	" candidate-path preference " #preference " explicit\n  segment-list " #list "\n"
#define STEER(prefix, color) "steer " prefix " color " #color " endpoint 2001:db8::1"

static size_t routes_woken(struct rig *rig)
{
	size_t count;

	underlay_run(&rig->underlay);
	policies_run(&rig->policies, SIZE_MAX);
	count = rig->steer.dirty_services.count;
	rig_run(rig);
	return count;
}

TEST(routes_hear_of_the_active_path_and_of_drops_but_not_of_a_standby)
{
	struct rig *rig = rig_new(LISTS POLICY(1) PATH(200, A) PATH(100, B) STEER("::/1", 1) "\n");

	rig_run(rig);
	rig_route(rig, "2001:db8:200::/48", 2, false);
	assert_int_equal(routes_woken(rig), 0);
	replace(rig, 3, "2001:db8:100::/48", RT_TABLE_MAIN, NULL);
	assert_int_equal(routes_woken(rig), 1);
	rig_reload(rig, LISTS POLICY(1) PATH(200, A)
				PATH(100, B) "  drop-upon-invalid\n" STEER("::/1", 1) "\n");
	assert_int_equal(routes_woken(rig), 1);
	rig_free(rig);
}

TEST(a_reload_takes_in_only_what_differs)
{
	struct rig *rig =
		rig_new(LISTS POLICY(1) PATH(1, A) POLICY(2) PATH(1, A) POLICY(3) PATH(1, A) STEER(
			"2001:db8:a::/48", 1) "\n" STEER("2001:db8:b::/48",
							 1) "\n" STEER("2001:db8:c::/48", 1) "\n");
	const char *next = LISTS POLICY(1) PATH(1, A) POLICY(2) PATH(1, B) POLICY(4) PATH(1, A)
		STEER("2001:db8:a::/48", 1) "\n" STEER("2001:db8:b::/48",
						       2) "\n" STEER("2001:db8:d::/48", 4) "\n";
	struct rig *fresh = rig_new(next);
	char *reloaded, *expected;

	rig_run(rig);
	rig_reload(rig, next);
	assert_true(rig->config->delta.policies.count == 3 && rig->config->delta.steers.count == 3);
	assert_string_equal(reloaded = rig_describe(rig), expected = rig_describe(fresh));
	free(reloaded);
	free(expected);
	rig_free(fresh);
	rig_free(rig);
}

static uint32_t color_in(struct rig *rig, uint32_t table)
{
	const struct route *route;
	struct addr address;

	rig_run(rig);
	addr_parse("2001:db8:a::1", &address);
	route = steer_lookup(&rig->steer, table, &address, 128);
	return route ? fec_common(route->fec)->colors[0].value : 0;
}

TEST(a_line_for_a_vrf_hides_one_for_its_table_only_while_both_are_there)
{
	const char *both =
		STEER("2001:db8:a::/48", 1) " table 10\n" STEER("2001:db8:a::/48", 2) " vrf red\n";
	struct nl_event vrf = { NL_LINK, .link = { 9, .vrf_table = 10, .name = "red" } };
	struct rig *rig = rig_new(both);

	assert_int_equal(color_in(rig, 10), 1);
	underlay_event(&rig->underlay, &vrf);
	assert_int_equal(color_in(rig, 10), 2);
	rig_reload(rig, STEER("2001:db8:a::/48", 1) " table 10\n");
	assert_int_equal(color_in(rig, 10), 1);
	rig_reload(rig, both);
	assert_int_equal(color_in(rig, 10), 2);
	vrf.deleted = true;
	underlay_event(&rig->underlay, &vrf);
	rig_reload(rig, STEER("2001:db8:a::/48", 2) " vrf red\n");
	assert_int_equal(color_in(rig, 10), 0);
	rig_free(rig);
}

TEST(a_removed_line_goes_though_its_vrf_goes_in_the_middle_of_the_reload)
{
	struct nl_event vrf = { NL_LINK, .link = { 9, .vrf_table = 10, .name = "red" } };
	struct rig *rig = rig_new(STEER("2001:db8:a::/48", 2) " vrf red\n");

	underlay_event(&rig->underlay, &vrf);
	assert_int_equal(color_in(rig, 10), 2);
	rig_begin_reload(rig, "");
	vrf.deleted = true;
	underlay_event(&rig->underlay, &vrf);
	assert_int_equal(color_in(rig, 10), 0);
	rig_free(rig);
}

#define TEMPLATE "on-demand color 1\n" PATH(7, B)

TEST(a_block_gives_way_to_a_demand_that_comes_at_any_step_of_the_reload)
{
	const char *parent =
		"policy color 2 endpoint 2001:db8::1\n advertise route-target 192.0.2.2\n"
		" candidate-path preference 1 composite\n  color 1\n";

	for (int steps = 0; steps < 6; steps++) {
		struct rig *rig = rig_new(LISTS POLICY(1) PATH(1, A));

		rig_run(rig);
		rig_begin_reload(rig, LISTS TEMPLATE);
		for (int i = 0; i < steps; i++)
			policies_configure_step(&rig->policies);
		rig_announce(rig, 0, parent, NULL);
		assert_int_equal(rig_policy(rig, 1, "2001:db8::1")->active->path->info.preference,
				 7);
		rig_free(rig);
	}
}

TEST(no_policy_is_evaluated_from_half_a_file)
{
	struct rig *rig = rig_new(LISTS POLICY(1) PATH(1, A));
	struct policy *policy = rig_policy(rig, 1, "2001:db8::1");

	rig_begin_reload(
		rig, LISTS POLICY(1) " candidate-path preference 1 composite\n  color 2\n" POLICY(2)
			     PATH(1, B));
	do
		assert_false(policy_bring_up_to_date(policy));
	while (policies_configure_step(&rig->policies));
	assert_false(policy_bring_up_to_date(policy)); /* routes have yet to renew their demands */
	rig_run(rig);
	assert_int_equal(policy->state, POLICY_UP);
	rig_free(rig);
}

static bool always(const struct import_progress *progress)
{
	return true;
}

static size_t turns_for_update(struct rig *rig, const uint8_t *body, size_t size)
{
	const struct update_context context = { ALL_FAMILIES, true };
	struct import_progress no_time = { always };
	struct update update;
	size_t turns = 1;

	assert_int_equal(update_decode(reader_of(body, size), &context, &update), 0);
	while (!import_update(&rig->rib, rig->peers[0], &update, true,
			      &(struct identity){ 65000, 1, 1 }, &rig->stats, &no_time))
		turns++;
	assert_int_equal(no_time.taken, 0);
	return turns;
}

#define BASICS 0, 14, 0x40, 1, 1, 0, 0x40, 2, 0, 0x40, 3, 4, 192, 0, 2, 1
#define NET(last) 26, 203, 0, 113, last

TEST(an_update_pauses_between_routes_unless_it_both_withdraws_and_announces)
{
	const uint8_t announces[] = { 0, 0, BASICS, NET(0), NET(64), NET(128) },
		      both[] = { 0, 5, NET(0), BASICS, NET(192), NET(64) },
		      withdraws[] = { 0, 10, NET(64), NET(192), 0, 0 };
	struct rig *rig = rig_new("");

	assert_int_equal(turns_for_update(rig, announces, sizeof(announces)), 3);
	assert_int_equal(rig->rib.routes.count, 3);
	assert_int_equal(turns_for_update(rig, both, sizeof(both)), 1);
	assert_int_equal(rig->rib.routes.count, 3);
	assert_int_equal(turns_for_update(rig, withdraws, sizeof(withdraws)), 2);
	assert_int_equal(rig->rib.routes.count, 1);
	rig_free(rig);
}

TEST(the_table_is_dumped_for_a_link_that_joins_a_vrf_and_not_for_a_port)
{
	for (int is_port = 0; is_port < 2; is_port++) {
		struct nl_event joined = { NL_LINK, .link = { 9, 1500, .master = 10, .up = true,
							      .is_port = is_port } };
		struct rig *rig = rig_new("");

		add_subnet(rig, 9);
		underlay_event(&rig->underlay, &joined);
		assert_int_equal(rig->underlay.wants_dump, is_port ? 0 : BIT(ROUTES_IPV4));
		rig_free(rig);
	}
}

TEST(an_inverted_rule_bounds_a_block_and_applies_outside_it)
{
	struct nl_rule rules[2] = {
		{ 1, .suppress_len = -1, .action = FR_ACT_PROHIBIT, .inverted = true,
		  .matches = true },
		{ 2, RT_TABLE_MAIN, .suppress_len = -1, .action = FR_ACT_TO_TBL, .matches = true },
	};
	struct rig *rig = rig_new("");
	struct tracked *all = track_many(rig);

	prefix_parse("2001:db8:100:7::/64", &rules[0].to);
	prefix_parse("::/0", &rules[1].to);
	underlay_set_rules(&rig->underlay, rules, 2);
	rig_run(rig);
	assert_true(all[7].nht->status == NHT_OK && all[6].nht->status == NHT_DISCARDED);
	assert_int_equal(underlay_block(&rig->underlay, &all[7].nht->key.addr), 64);
	release(rig, all);
}

TEST(our_routes_are_reviewed_when_a_local_prefix_makes_their_source_usable)
{
	struct rig *rig = rig_new(STEER("203.0.113.0/24", 1) "\n");
	struct nl_event local = route_by(1, "198.51.100.0/24", RT_TABLE_LOCAL, NULL);
	struct prefix ours;

	prefix_parse("203.0.113.0/24", &ours);
	replace(rig, 1, "0.0.0.0/0", RT_TABLE_MAIN, "198.51.100.5");
	rig_run(rig);
	assert_false(underlay_preferred_source(&rig->underlay, RT_TABLE_MAIN, &ours).family);
	local.route.type = RTN_LOCAL;
	underlay_event(&rig->underlay, &local);
	assert_true(underlay_preferred_source(&rig->underlay, RT_TABLE_MAIN, &ours).family);
	assert_int_equal(steer_undecided(&rig->steer), 1);
	rig_free(rig);
}

UNIT_MAIN(CASE(an_inverted_rule_bounds_a_block_and_applies_outside_it),
	  CASE(our_routes_are_reviewed_when_a_local_prefix_makes_their_source_usable),
	  CASE(the_table_is_dumped_for_a_link_that_joins_a_vrf_and_not_for_a_port),
	  CASE(those_who_wait_for_one_next_hop_hear_in_steps_and_hear_of_a_second_change),
	  CASE(routes_hear_of_the_active_path_and_of_drops_but_not_of_a_standby),
	  CASE(a_reload_takes_in_only_what_differs),
	  CASE(a_line_for_a_vrf_hides_one_for_its_table_only_while_both_are_there),
	  CASE(a_route_that_no_lookup_comes_to_concerns_no_next_hop),
	  CASE(under_rules_a_route_concerns_only_the_sids_whose_search_of_its_table_comes_to_it),
	  CASE(a_removed_line_goes_though_its_vrf_goes_in_the_middle_of_the_reload),
	  CASE(a_block_gives_way_to_a_demand_that_comes_at_any_step_of_the_reload),
	  CASE(no_policy_is_evaluated_from_half_a_file),
	  CASE(an_update_pauses_between_routes_unless_it_both_withdraws_and_announces),
	  CASE(a_route_that_changes_during_the_walk_reaches_every_next_hop),
	  CASE(a_rule_concerns_only_the_sids_that_it_is_for),
	  CASE(our_routes_are_reviewed_for_a_new_source_and_not_for_a_new_gateway),
	  CASE(the_table_is_dumped_only_for_a_link_with_routes_besides_its_subnets),
	  CASE(the_table_is_dumped_only_for_a_lost_source_that_some_route_still_has))
