/*
 * Dynamic candidate paths (RFC 9256 section 5.2). Each has a computation, which keeps a segment
 * list in step with the topology. Those with one goal are solved together. This stage has no
 * socket, no clock and no globals.
 */
#ifndef SRPM_CSPF_CSPF_H
#define SRPM_CSPF_CSPF_H

#include "topology/snapshot.h"

#define CSPF_EFFORT_PER_RUN 100000 /* a few milliseconds */

/* A node SID, or an adjacency. It has no padding. */
struct leg {
	struct igp_node from, to;
	struct sid sid;
	struct addr prefix; /* of a node SID */
	uint8_t algorithm;
	bool is_adjacency;
	uint8_t unused[3];
};

enum outcome {
	NOT_COMPUTED,
	SOLVED,
	HEADEND_UNKNOWN,
	ENDPOINT_UNKNOWN,
	ENDPOINT_IS_HERE,
	ENDPOINT_UNREACHED,
	ENDPOINT_HAS_NO_SID,
	OBSTRUCTED,
	OVER_MAX_METRIC,
	OVER_SID_DEPTH,
	SIDS_LACKING,
};

struct solution {
	enum outcome outcome;
	VEC(struct leg) legs;
	int64_t metric;	   /* of its worst branch; without legs, the lowest of any path */
	uint8_t obstacles; /* with OBSTRUCTED */
	uint8_t sid_depth, sids_needed;
};

/* The best path of all comes by the first. If it takes too many SIDs, the second seeks another. */
enum lane {
	LANE_OPTIMAL,
	LANE_WITHIN_DEPTH,
	LANES
};

struct computation {
	struct tree_node node;
	struct hold_key {
		uint64_t until; /* 0 unless `better` is worth a change */
		uint64_t serial;
	} hold;
	struct cohort *cohort;
	struct addr endpoint;
	uint32_t margin, hold_time;
	struct solution taken;
	struct solution better;	   /* the best, if that is another list */
	struct solution shortfall; /* why the optimum has no list, if it has none */
	bool is_ripe;		   /* `better` should be taken */
	bool is_broken;		   /* `taken` stays only until the hold ends, for want of another */
	bool is_new;		   /* its goal has had no answer */
	uint64_t new_since;
	/* While the topology is being learned, each better list is taken at once. */
	uint64_t learning_until;
	size_t facts_seen;
	struct subject changed;
	struct work work[LANES];
	struct computation **in_job[LANES];
	LIST_ENTRY(computation) of_cohort;
};

struct cspf {
	struct topology *topology;
	struct tree cohorts, holds;
	struct plane_state {
		struct snapshot *net, *next;
		LIST_HEAD(, cohort) cohorts;
	} planes[PLANES];
	struct queue due[LANES]; /* of cohorts */
	struct job *jobs[LANES];
	enum plane turn;     /* to have its snapshot made */
	size_t n_new;	     /* computations that have had no answer yet */
	size_t n_owed;	     /* cohorts that go before the next snapshot */
	bool is_provisional; /* the topology is known to be incomplete */
	uint64_t now, serial;
	uint64_t effort; /* links looked at */
};

void cspf_init(struct cspf *cspf, struct topology *topology);
/* Every computation must have been freed. */
void cspf_free(struct cspf *cspf);
/* A bounded amount of work. */
void cspf_run(struct cspf *cspf, uint64_t now);
size_t cspf_pending(const struct cspf *cspf);

struct computation *computation_new(struct cspf *cspf, const struct dynamic_path *wanted,
				    const struct addr *endpoint);
/* It keeps its list, if that is of the same data plane, until the new goal has judged it. */
void computation_amend(struct computation *c, const struct dynamic_path *wanted);
void computation_free(struct computation *c);
void computation_take_better(struct computation *c);
/* True while it has no list, and its first answer is worth waiting for. */
bool computation_is_awaited(const struct computation *c);
/* A bit for each address of `exclude node` that names no router. */
uint32_t computation_unknown_nodes(const struct computation *c);
/* With its data plane decided. */
const struct goal *computation_goal(const struct computation *c);
/* Why it has no list. */
struct message computation_problem(const struct computation *c);

struct itinerary {
	VEC(const struct place *) routers; /* of the worst branch; they last until the next run */
	uint32_t branches;
};

/* Where the list that it has taken leads. The caller frees `routers`. */
struct itinerary computation_itinerary(const struct computation *c);

size_t solution_segments(const struct solution *solution,
			 struct segment segments[SRPM_MAX_SEGMENTS]);

#endif
