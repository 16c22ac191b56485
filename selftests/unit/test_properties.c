/*
 * Seeded properties. A world is a choice for each of a few dozen independent
 * facts; the state must depend on the world alone, not on how it came about.
 */
#include "rig.h"
#include "unit.h"

#define SEEDS 150
#define STEPS 120
#define COLORS 5
#define PATH_FACTS 24
#define ROUTE_FACTS 8
#define FACTS (PATH_FACTS + ROUTE_FACTS + 2 * RIG_LINKS + 1)

static const char *const endpoints[] = { "2001:db8::1", "2001:db8::1", "::", "2001:db8::2" };

static const char lists[] =
	"segment-list L0\n index 1 srv6-sid 2001:db8:100::1\n"
	"segment-list L1\n index 1 srv6-sid 2001:db8:200::1\n"
	"segment-list L2\n index 1 srv6-sid 2001:db8:300::1\n index 2 node 2001:db8::9 srv6\n"
	"segment-list L3\n index 1 srv6-sid 2001:db8:400::1\n";

/* Few colors and preferences, so that ties, cycles and nesting are common. */
static void write_path(FILE *out, uint32_t color, uint32_t discriminator, uint64_t seed)
{
	uint32_t type = random_below(&seed, 4), other = color;

	fprintf(out, " candidate-path preference %u discriminator %u %s\n",
		100 + random_below(&seed, 2), discriminator,
		path_type_name(&(struct path_info){ .type = type % 3 }));
	if (!random_below(&seed, 6))
		fputs("  drop-upon-invalid\n", out);
	if (!random_below(&seed, 4))
		fprintf(out, "  priority %u\n", random_below(&seed, 256));
	for (uint32_t i = 0, n = 1 + random_below(&seed, 2); i < n; i++) {
		other = (other + random_below(&seed, 2)) % COLORS + 1;
		if (type % 3 == PATH_EXPLICIT)
			fprintf(out, "  segment-list L%u weight %u\n", random_below(&seed, 4),
				random_below(&seed, 5));
		else if (type == PATH_COMPOSITE)
			fprintf(out, "  color %u\n", other);
		else
			fprintf(out, "  forwarding-class %u color %u fallback %s\n", i, other,
				random_below(&seed, 2) ? "drop" : "igp");
	}
}

static void write_config(FILE *out, uint64_t seed)
{
	fprintf(out, "%scomposite-nesting depth %u\nprotocol-origin\n bgp %u\n", lists,
		1 + random_below(&seed, 3), 20 + 10 * random_below(&seed, 3));
	if (random_below(&seed, 2))
		fputs("sid-database\n node 2001:db8::9 srv6-sid 2001:db8:900::1\n", out);
	for (uint32_t color = 1; color <= COLORS; color++) {
		if (random_below(&seed, 3))
			continue;
		fprintf(out, "policy color %u endpoint 2001:db8::1\n binding-sid 2001:db8:b::%u\n",
			color, color);
		write_path(out, color, 0, seed + color);
	}
	fprintf(out, "steer 2001:db8:a0%u::/48 color 1 endpoint 2001:db8::1\n",
		random_below(&seed, 4));
}

/* Facts 2N and 2N+1 are two peers' routes for one NLRI. */
static void write_route(FILE *out, uint32_t fact, uint64_t seed)
{
	uint32_t n = fact / 2, color = n % COLORS + 1;

	if (fact < PATH_FACTS) {
		fprintf(out, "%spolicy color %u endpoint %s\n advertise route-target 192.0.2.%u\n",
			lists, color, endpoints[n % ARRAY_SIZE(endpoints)],
			random_below(&seed, 8) ? 2 : 3);
		write_path(out, color, n, seed);
		return;
	}
	fprintf(out, "announce 2001:db8:a0%u::/48 next-hop 2001:db8::%u", n - PATH_FACTS / 2,
		1 + random_below(&seed, 3));
	for (uint32_t i = random_below(&seed, 2); i < 2; i++)
		fprintf(out, " color %u color-only %u", 1 + random_below(&seed, COLORS),
			random_below(&seed, 3));
}

/* A choice that is a multiple of 4 means absent, or down. */
static void apply(struct rig *rig, uint32_t fact, uint32_t choice)
{
	uint32_t link = (fact - PATH_FACTS - ROUTE_FACTS) / 2 + 1;
	uint64_t seed = 0x9e3779b97f4a7c15ULL * (choice + 1);
	char *text = NULL;
	size_t len;
	FILE *out = must_have(open_memstream(&text, &len));

	if (fact == FACTS - 1)
		write_config(out, seed);
	else if (fact < PATH_FACTS + ROUTE_FACTS)
		write_route(out, fact, seed);
	fclose(out);
	if (fact == FACTS - 1)
		rig_begin_reload(rig, text);
	else if (len && choice % 4)
		rig_announce(rig, (int)fact % 2, text, NULL);
	else if (len)
		rig_withdraw(rig, (int)fact % 2, text);
	else if (fact % 2)
		rig_link(rig, link, choice % 4);
	else
		rig_route(rig, message("2001:db8:%u00::/48", link).s, link, choice % 4);
	free(text);
}

/* With a seed, the facts are shuffled and the stages run a little between them. */
static char *build(const uint32_t *world, uint64_t seed)
{
	struct rig *rig = rig_new("");
	uint32_t order[FACTS];
	char *description;

	for (uint32_t i = 0; i < FACTS; i++) {
		uint32_t at = seed ? random_below(&seed, i + 1) : i;

		order[i] = at == i ? i : order[at];
		order[at] = i;
	}
	for (uint32_t i = 0; i < FACTS; i++) {
		apply(rig, order[i], world[order[i]]);
		if (seed)
			rig_step(rig, random_below(&seed, 8));
	}
	description = rig_describe(rig);
	rig_free(rig);
	return description;
}

static void assert_same(char *expected, char *found, uint64_t seed)
{
	if (strcmp(expected, found) != 0) {
		fprintf(stderr, "expected:\n%s\nfound:\n%s", expected, found);
		fail_msg("seed %lu", seed);
	}
	free(expected);
	free(found);
}

TEST(any_order_gives_the_same_state)
{
	size_t cycles = 0, nested = 0, dropping = 0;

	for (uint64_t first = 1; first <= SEEDS; first++) {
		uint64_t seed = first;
		uint32_t world[FACTS];
		char *plain;

		for (size_t i = 0; i < FACTS; i++)
			world[i] = random_below(&seed, UINT32_MAX);
		plain = build(world, 0);
		cycles += strstr(plain, "in a cycle") != NULL;
		nested += strstr(plain, "depth 2") != NULL;
		dropping += strstr(plain, " drop depth") != NULL;
		for (int i = 0; i < 3; i++)
			assert_same(xstrdup(plain), build(world, seed + i), first);
		free(plain);
	}
	/* The worlds must reach the hard cases, or the property says little. */
	assert_true(cycles > 10 && nested > 3 && dropping > 10);
}

TEST(incremental_equals_from_scratch)
{
	for (uint64_t first = 1; first <= SEEDS; first++) {
		struct rig *rig = rig_new("");
		uint32_t world[FACTS] = { 0 };
		uint64_t seed = first;

		for (uint32_t i = 0; i < FACTS; i++)
			apply(rig, i, world[i] = random_below(&seed, UINT32_MAX));
		for (int step = 1; step <= STEPS; step++) {
			uint32_t fact = random_below(&seed, FACTS);

			apply(rig, fact, world[fact] = random_below(&seed, UINT32_MAX));
			rig_step(rig, random_below(&seed, 8));
			if (step % 20 == 0)
				assert_same(build(world, 0), rig_describe(rig), first);
		}
		rig_free(rig);
	}
}

UNIT_MAIN(CASE(any_order_gives_the_same_state), CASE(incremental_equals_from_scratch))
