/* A policy with very many paths decides as if it had looked at all, and looks at few. */
#include "rig.h"
#include "unit.h"

#define SEEDS 6
#define PATHS 1500
#define STEPS 150
#define MANY 40000
#define LISTS                                                                                      \
	"segment-list L1\n index 1 srv6-sid 2001:db8:100::1\n"                                     \
	"segment-list L2\n index 1 srv6-sid 2001:db8:200::1\n"                                     \
	"segment-list L3\n index 1 srv6-sid 2001:db8:300::1\n"

struct crowd {
	struct rig *rig;
	struct policy_key key;
	struct candidate *paths[MANY];
	uint8_t links[PATHS]; /* that random paths begin behind */
};

static struct crowd *crowd_new(const char *config)
{
	struct crowd *crowd = xzalloc(sizeof(*crowd));

	crowd->rig = rig_new(config);
	crowd->key.color = 1;
	addr_parse("2001:db8::1", &crowd->key.endpoint);
	return crowd;
}

static void crowd_free(struct crowd *crowd)
{
	rig_free(crowd->rig);
	free(crowd);
}

static struct path *parse_path(const char *words)
{
	char text[1024];
	struct config *config;
	struct path *path;

	snprintf(text, sizeof(text),
		 LISTS "policy color 99 endpoint 2001:db8::1\n candidate-path preference %s",
		 words);
	config = rig_parse(text);
	path = path_get(config->policies.items->paths.items->path);
	config_free(config);
	return path;
}

static struct path *path_of(uint32_t preference, uint32_t link, const char *more)
{
	return parse_path(message("%u explicit\n  segment-list L%u\n%s", preference, link, more).s);
}

/* Takes over the reference to the path; NULL withdraws. */
static void set_path(struct crowd *crowd, uint32_t n, struct path *path)
{
	struct candidate_id id = { ORIGIN_BGP, .discriminator = n };
	struct candidate **c = &crowd->paths[n];

	if (*c && !path)
		candidate_remove(*c);
	*c = path ? candidate_set(&crowd->rig->policies, *c, &crowd->key, &id, path) : NULL;
	path_put(path);
}

/* Rare features, so that a batch which overlooks one is not covered for by another. */
static void set_random_path(struct crowd *crowd, uint32_t n, uint64_t *seed)
{
	uint32_t feature = random_below(seed, 400), number = 1 + random_below(seed, 200);
	struct message more = { "" };

	if (feature == 0)
		more = message("  drop-upon-invalid\n");
	else if (feature < 3)
		more = message("  priority %u\n", number);
	else if (feature < 8)
		more = message("  binding-sid 2001:db8:b::%u\n", number);
	crowd->links[n] = feature > 395 ? 3 : 1 + feature % 2;
	set_path(crowd, n, path_of(100 + random_below(seed, 40), crowd->links[n], more.s));
}

static uint32_t best_of(const struct crowd *crowd, bool valid, bool dropping, uint32_t except)
{
	uint32_t best = PATHS;

	for (uint32_t n = 0; n < PATHS; n++) {
		const struct candidate *c = crowd->paths[n];

		if (c && n != except && !(valid && c->fault) &&
		    (!dropping || c->path->info.drop_upon_invalid) &&
		    (best == PATHS || candidate_cmp(c, crowd->paths[best], NULL) < 0))
			best = n;
	}
	return best;
}

static bool holds(const struct policy *policy, const struct addr *sid)
{
	vec_foreach(binding, &policy->bindings)
		if (addr_equal(&(*binding)->sid, sid))
			return true;
	return false;
}

static enum policy_state check(struct crowd *crowd, unsigned int links_up)
{
	const struct policy *policy = rig_policy(crowd->rig, 1, "2001:db8::1");
	uint32_t valid = best_of(crowd, true, false, PATHS), n_valid = 0;
	unsigned int priority = PRIORITY_LEVELS;

	for (uint32_t n = 0; n < PATHS; n++) {
		const struct candidate *c = crowd->paths[n];

		if (!c)
			continue;
		assert_int_equal(!c->fault, links_up >> crowd->links[n] & 1);
		n_valid += !c->fault;
		if (c->path->info.priority != PATH_DEFAULT_PRIORITY)
			priority = MIN(priority, c->path->info.priority);
		if (policy->state != POLICY_UP && c->path->n_bsids)
			assert_true(holds(policy, &path_bsids(c->path)->value));
	}
	assert_ptr_equal(policy->active,
			 crowd->paths[n_valid ? valid : best_of(crowd, false, true, PATHS)]);
	/* With that, it depends on which path was active before. */
	if (!crowd->rig->config->keep_installed)
		assert_ptr_equal(policy->standby, crowd->paths[best_of(crowd, true, false, valid)]);
	assert_int_equal(policy->has_more, n_valid > 2);
	assert_int_equal(policy->priority,
			 priority < PRIORITY_LEVELS ? priority : PATH_DEFAULT_PRIORITY);
	return policy->state;
}

static void change_paths(struct crowd *crowd, uint64_t *seed)
{
	const struct policy *policy = policy_find(&crowd->rig->policies, &crowd->key);

	if (policy->active && random_below(seed, 2))
		set_path(crowd, policy->active->id.discriminator, NULL);
	for (uint32_t i = random_below(seed, 2) * random_below(seed, 100); i; i--)
		if (random_below(seed, 4))
			set_random_path(crowd, random_below(seed, PATHS), seed);
		else
			set_path(crowd, random_below(seed, PATHS), NULL);
}

TEST(many_paths_decide_as_if_all_were_looked_at)
{
	size_t states[3] = { 0 };

	for (uint64_t first = 1; first <= SEEDS; first++) {
		struct crowd *crowd = crowd_new("");
		unsigned int links_up = 0xe;
		uint64_t seed = first;

		for (uint32_t n = 0; n < PATHS; n++)
			set_random_path(crowd, n, &seed);
		for (int step = 0; step < STEPS; step++) {
			uint32_t link = 1 + random_below(&seed, 2 * RIG_LINKS);

			change_paths(crowd, &seed);
			if (link <= RIG_LINKS)
				rig_link(crowd->rig, link, (links_up ^= BIT(link)) & BIT(link));
			else if (!random_below(&seed, 8))
				rig_reload(crowd->rig,
					   random_below(&seed, 2) ? "keep-installed-path\n" : "");
			states[check(crowd, links_up)]++;
		}
		crowd_free(crowd);
	}
	assert_true(states[POLICY_UP] > 100 && states[POLICY_DROP] > 20);
}

/* All but the worst begin behind link 1. */
static struct crowd *large_crowd(void)
{
	struct crowd *crowd = crowd_new("");
	struct path *path = path_of(100, 1, "");

	for (uint32_t n = 0; n < MANY; n++)
		set_path(crowd, n, n == MANY / 2 ? path_of(50, 2, "") : path_get(path));
	path_put(path);
	rig_run(crowd->rig);
	return crowd;
}

TEST(a_change_to_one_of_many_paths_looks_at_few)
{
	struct crowd *crowd = large_crowd();

	for (uint32_t best = MANY - 1; best > MANY - 10; best--) {
		set_path(crowd, best, NULL);
		assert_false(rig_step(crowd->rig, SIZE_MAX));
		assert_in_range(crowd->rig->policies.effort, 1, MANY / 20);
		assert_ptr_equal(policy_find(&crowd->rig->policies, &crowd->key)->active,
				 crowd->paths[best - 1]);
	}
	crowd_free(crowd);
}

TEST(the_installed_path_is_kept_among_many_of_its_preference)
{
	struct crowd *crowd = crowd_new("keep-installed-path\n");

	for (uint32_t n = 0; n < 200; n++) {
		set_path(crowd, n, path_of(n < 100 ? 100 : 200, 1, ""));
		assert_ptr_equal(rig_policy(crowd->rig, 1, "2001:db8::1")->active,
				 crowd->paths[n < 100 ? 0 : 100]);
	}
	crowd_free(crowd);
}

TEST(a_composite_path_that_arrives_has_no_other_validated)
{
	static const char path[] = "policy color 1 endpoint 2001:db8::1\n"
				   " advertise route-target 192.0.2.2\n"
				   " candidate-path preference 100 discriminator %u composite\n"
				   "  color 2\n";
	struct rig *rig = rig_new("");

	for (uint32_t n = 1; n <= 10; n++) {
		rig_announce(rig, 0, message(path, n).s, NULL);
		rig_run(rig);
		assert_int_equal(rig->policies.n_validations, n);
	}
	rig_free(rig);
}

TEST(many_paths_that_fail_together_are_validated_in_steps)
{
	struct crowd *crowd = large_crowd();
	struct policies *all = &crowd->rig->policies;
	uint64_t before = all->n_validations;

	rig_link(crowd->rig, 1, false);
	assert_true(rig_step(crowd->rig, SIZE_MAX));
	assert_in_range(all->n_validations - before, 1, MANY / 4);
	assert_ptr_equal(rig_policy(crowd->rig, 1, "2001:db8::1")->active, crowd->paths[MANY / 2]);
	crowd_free(crowd);
}

TEST(paths_that_change_faster_than_the_steps_do_not_keep_a_better_one_out)
{
	struct crowd *crowd = large_crowd();
	const struct policy *policy = policy_find(&crowd->rig->policies, &crowd->key);

	set_path(crowd, 7, path_of(200, 3, ""));
	for (int step = 0; policy->active != crowd->paths[7]; step++) {
		assert_in_range(step, 0, 50);
		rig_link(crowd->rig, 1, step % 2);
		rig_step(crowd->rig, SIZE_MAX);
	}
	crowd_free(crowd);
}

static struct candidate *set_parent(struct crowd *crowd, uint32_t color, struct candidate *old,
				    const char *words)
{
	struct policy_key key = { color, crowd->key.endpoint };
	struct candidate_id id = { ORIGIN_BGP };
	struct path *path = parse_path(words);
	struct candidate *new = candidate_set(&crowd->rig->policies, old, &key, &id, path);

	path_put(path);
	return new;
}

static void stays_up(const struct policy *policy, void *watched)
{
	assert_true(policy != watched || policy->state == POLICY_UP);
}

static void watch(struct crowd *crowd, uint32_t color)
{
	struct policy *policy = rig_policy(crowd->rig, color, "2001:db8::1");

	assert_int_equal(policy->state, POLICY_UP);
	crowd->rig->policies.on_change = stays_up;
	crowd->rig->policies.on_change_arg = policy;
}

TEST(a_parent_that_moves_to_a_new_constituent_with_many_paths_stays_up)
{
	struct crowd *crowd = crowd_new("");
	struct candidate *parent = set_parent(crowd, 3, NULL, "100 composite\n  color 2\n");
	struct path *path = path_of(100, 1, "");

	set_parent(crowd, 2, NULL, "100 explicit\n  segment-list L2\n");
	watch(crowd, 3);
	for (uint32_t n = 0; n < MANY; n++)
		set_path(crowd, n, path_get(path));
	path_put(path);
	parent = set_parent(crowd, 3, parent, "100 composite\n  color 1\n");
	assert_ptr_equal(rig_policy(crowd->rig, 3, "2001:db8::1")->active, parent);
	crowd_free(crowd);
}

TEST(a_composite_path_below_a_changed_one_of_many_makes_no_cycle)
{
	struct crowd *crowd = crowd_new("composite-nesting\n");
	struct candidate *top = set_parent(crowd, 3, NULL, "100 composite\n  color 2\n");

	rig_link(crowd->rig, 3, false);
	set_parent(crowd, 2, NULL, "100 composite\n  color 1\n");
	for (uint32_t n = 0; n < 100; n++)
		set_path(crowd, n, path_of(10, 3, ""));
	set_path(crowd, 100, path_of(200, 1, ""));
	set_path(crowd, 101, parse_path("50 composite\n  color 3\n"));
	watch(crowd, 3);
	top = set_parent(crowd, 3, top, "100 composite\n  color 2 weight 2\n");
	set_path(crowd, 100, path_of(200, 2, ""));
	assert_ptr_equal(rig_policy(crowd->rig, 3, "2001:db8::1")->active, top);
	crowd_free(crowd);
}

UNIT_MAIN(CASE(many_paths_decide_as_if_all_were_looked_at),
	  CASE(a_change_to_one_of_many_paths_looks_at_few),
	  CASE(the_installed_path_is_kept_among_many_of_its_preference),
	  CASE(a_composite_path_that_arrives_has_no_other_validated),
	  CASE(many_paths_that_fail_together_are_validated_in_steps),
	  CASE(paths_that_change_faster_than_the_steps_do_not_keep_a_better_one_out),
	  CASE(a_parent_that_moves_to_a_new_constituent_with_many_paths_stays_up),
	  CASE(a_composite_path_below_a_changed_one_of_many_makes_no_cycle))
