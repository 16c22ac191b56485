/* What the files of the path computation share. */
#ifndef SRPM_CSPF_PRIVATE_H
#define SRPM_CSPF_PRIVATE_H

#include "cspf/cspf.h"

#define NO_WAY (INT64_MAX / 4)

static inline const struct place *place_at(const struct snapshot *net, uint32_t index)
{
	return &net->places.items[index];
}

#define for_each_in_run(item, v, run)                                                              \
	for (const __typeof__(*(v)->items) *(item) = (run).count ? &(v)->items[(run).first] :      \
								   NULL;                           \
	     (item) && (item) < &(v)->items[(run).first + (run).count]; (item)++)

/* heap.c */
struct heap {
	struct heap_entry {
		int64_t key;
		uint32_t place;
	} * entries;
	size_t count, room;
};

void heap_push(struct heap *heap, int64_t key, uint32_t place);
struct heap_entry heap_pop(struct heap *heap);

/* rules.c */
/* What can keep a link out of a path. The affinity rules come first. */
enum obstacle {
	AVOIDED_SRLG = AFFINITY_RULES,
	AVOIDED_NODE,
	UNMEASURED,
	OVERLOADED,
	OBSTACLES
};

/* A goal, as it applies to one snapshot. */
struct rules {
	const struct snapshot *net;
	struct topology *topology;
	const struct goal *goal;
	uint8_t heeded; /* a bit for each obstacle */
	uint8_t sid_depth;
	int64_t max_metric;
	bool *avoided; /* by router */
	uint64_t *effort;
};

/* For the newest snapshot. `goal` is the cohort's, or a copy that may outlast it. */
void rules_init(struct rules *rules, struct cohort *cohort, const struct goal *goal);
void rules_free(struct rules *rules);
uint8_t link_obstacles(const struct rules *rules, const struct place_link *link);
/* Each is NO_WAY for what the rules forbid. */
int64_t link_metric(const struct rules *rules, const struct place_link *link);
int64_t adjacency_metric(const struct rules *rules, const struct place_adjacency *adjacency);
/* A value for each router, all NO_WAY. */
int64_t *metrics_new(const struct snapshot *net);

/* Lowers each to the least sum of another's and the metric of a path from, or back to, that. */
struct spread {
	const struct rules *rules;
	int64_t *metrics;
	bool backwards;
	struct heap heap;
};

void spread_begin(struct spread *spread, const struct rules *rules, int64_t *metrics,
		  bool backwards);
/* False once it is done. */
bool spread_step(struct spread *spread);
void spread_free(struct spread *spread);
/* The lowest metric from here to each router. */
int64_t *metrics_from_here(const struct rules *rules);

/* walk.c */
/* The routers next to the start and the end of a leg's worst branch. */
struct flanks {
	uint32_t first, last;
};

/* What the IGP's shortest paths to a place have in common. */
struct reach {
	int64_t cost;
	int64_t metric; /* of the worst */
	uint32_t srgb_size, branches, previous;
	uint32_t walk; /* the rest is stale unless this is the current one */
	bool is_settled, is_useful;
	struct flanks flanks;
};

struct walk {
	const struct rules *rules;
	struct reach *reaches;
	VEC(uint32_t) useful; /* the places that it has settled as such */
	struct heap heap;
	uint32_t number;
	size_t n_open; /* useful, and not yet settled */
	int64_t spent;
	const int64_t *need;
};

void walk_init(struct walk *walk, const struct rules *rules);
void walk_free(struct walk *walk);
/*
 * Follows the IGP from a place, until it has come to `to` or to nothing useful any more. With
 * `need`, a place is useful only if `spent`, its metric and its router's need add up to 0 at most.
 */
void walk_from(struct walk *walk, uint32_t from, uint32_t to, int64_t spent, const int64_t *need);
/* NULL unless the place was useful. */
const struct reach *walk_reach(const struct walk *walk, uint32_t place);

static inline uint32_t branches_times(uint32_t a, uint32_t b)
{
	return MIN((uint64_t)a * b, UINT32_MAX);
}

/* legs.c */
struct leg leg_to_node(const struct snapshot *net, uint32_t from, uint32_t to,
		       const struct node_sid *sid);
struct leg leg_of_adjacency(const struct snapshot *net, const struct place_adjacency *adjacency);
size_t solution_length(const struct solution *solution);
bool solutions_have_same_legs(const struct solution *a, const struct solution *b);

/* solver.c */
#define RANKS (2 * SRPM_MAX_SEGMENTS + 1)

struct destination {
	struct addr endpoint;
	uint32_t router; /* NOWHERE if `outcome` has been decided without a search */
	int64_t lowest;	 /* of any path */
	enum outcome outcome;
	uint8_t obstacles;
};

struct solver {
	const struct rules *rules;
	enum lane lane;
	VEC(struct destination) destinations;
	struct step *steps[RANKS]; /* each by router, or NULL */
	int64_t *need, *left_with;
	struct spread needs; /* of `need`, until this rank has been left */
	unsigned int rank;
	uint32_t router; /* the next to be left at that rank */
	struct walk walk;
};

void solver_init(struct solver *solver, const struct rules *rules, enum lane lane);
void solver_free(struct solver *solver);
/* One bounded step, once the destinations have been added. False when there is no more to do. */
bool solver_step(struct solver *solver);
struct solution solver_solution(const struct solver *solver, const struct destination *destination);
/* True if it has found a node SID to lead from one place to the other. */
bool solver_has_leg(const struct solver *solver, uint32_t from, uint32_t to, struct reach *reach);

/* checker.c */
struct checker {
	struct walk walk;
	const struct solver *solver; /* may be NULL */
	struct tree legs;	     /* those that it has followed */
	bool has_left_here;
	uint32_t came_from; /* the router before the end of the last leg */
	bool turns_back;    /* a leg of the last list went back the way the one before had come */
	struct itinerary *itinerary; /* may be NULL */
};

void checker_init(struct checker *checker, const struct rules *rules, const struct solver *solver);
void checker_free(struct checker *checker);
/* The metric of its worst branch, or NO_WAY if the list no longer meets the goal. */
int64_t checker_follow(struct checker *checker, const struct solution *solution,
		       const struct addr *endpoint);
/* The same for one list, in the newest snapshot. */
int64_t computation_follow(const struct computation *c, const struct solution *solution,
			   struct itinerary *itinerary);

/* destinations.c */
/* The lowest metrics from here, with each set of obstacles that has been asked about. */
struct survey {
	const struct rules *rules;
	int64_t *lowest[BIT(OBSTACLES)];
};

struct destination survey_destination(struct survey *survey, const struct addr *endpoint);
void survey_free(struct survey *survey);

/* jobs.c */
/* The computations that have one goal. */
struct cohort {
	struct tree_node node;
	struct goal goal;
	struct cspf *cspf;
	LIST_HEAD(, computation) members;
	struct queue stale[LANES];
	struct work work[LANES];
	LIST_ENTRY(cohort) of_plane;
	/* A router stays excluded when it withdraws the address that names it. */
	struct igp_node excluded[ARRAY_SIZE(((struct goal *)0)->nodes)];
	uint32_t unknown_nodes;
};

/* choice.c */
int hold_key_cmp(const void *a, const void *b);
/* Takes over the solution. `metric` is that of the list that it has taken, as things are now. */
void choice_make(struct computation *c, struct solution *best, int64_t metric, bool turns_back);
void choice_drop_better(struct computation *c);
void choice_clear(struct computation *c);
void choices_ripen(struct cspf *cspf);

#endif
