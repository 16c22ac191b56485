/* What a dynamic candidate path asks for (RFC 9256 section 5.2). */
#ifndef SRPM_TYPES_GOAL_H
#define SRPM_TYPES_GOAL_H

#include "addr.h"

#define AFFINITY_WORDS 8
#define MAX_AVOIDED_NODES 32
#define MAX_AVOIDED_SRLGS 64

enum plane {
	PLANE_SRV6,
	PLANE_MPLS,
	PLANES,
	PLANE_OF_ENDPOINT = PLANES
};

enum metric_type {
	METRIC_IGP,
	METRIC_TE,
	METRIC_DELAY,
	METRIC_TYPES
};

/* RFC 3209 section 4.7.2. */
enum affinity_rule {
	EXCLUDE_ANY,
	INCLUDE_ANY,
	INCLUDE_ALL,
	AFFINITY_RULES
};

/* The objective and the constraints. It has no padding, and its sets are sorted. */
struct goal {
	uint32_t plane, metric;
	uint32_t max_metric; /* 0 for any */
	uint32_t sid_depth;  /* 0 for our MSD */
	uint32_t affinity[AFFINITY_RULES][AFFINITY_WORDS];
	uint32_t n_srlgs, srlgs[MAX_AVOIDED_SRLGS];
	uint32_t n_nodes;
	struct addr nodes[MAX_AVOIDED_NODES];
};

struct dynamic_path {
	struct goal goal;
	/* A list that still works gives way to one that is so much better for so long. */
	uint32_t margin;    /* percent */
	uint32_t hold_time; /* seconds */
};

/* As in the configuration. Each ends with NULL. */
extern const char *const plane_names[], *const metric_names[], *const affinity_rule_names[];

/* The words of a rule's mask, up to its last that is not 0. */
size_t goal_affinity_words(const struct goal *goal, enum affinity_rule rule);

#endif
