/*
 * The decision process: RFC 4271 section 9.1.2, RFC 4456 section 9, RFC 9494 section 4.4.
 * It serves every family, within an NLRI and across RDs.
 */
#ifndef SRPM_BGP_RIB_DECIDE_H
#define SRPM_BGP_RIB_DECIDE_H

#include "bgp/rib/rib.h"

/* In order. At each step the lowest rank stays in. */
enum best_step {
	BEST_OWN,
	BEST_RESOLVED,
	BEST_FRESH,
	BEST_LOCAL_PREF,
	BEST_AS_PATH,
	BEST_ORIGIN,
	BEST_MED, /* only among routes from one neighboring AS */
	BEST_EXTERNAL,
	/* Routes that come this far are equal, as multipath has it. */
	BEST_IDENTIFIER,
	BEST_CLUSTER_LIST,
	BEST_FIRST_LISTED,
	BEST_STEPS
};

struct rank {
	uint32_t at[BEST_FIRST_LISTED];
	uint32_t neighbor_as;
};

struct contender {
	const struct rib_route *route; /* may be NULL once it is ranked */
	struct rank rank;
	bool barred;	 /* it takes no part */
	uint8_t lost_on; /* BEST_STEPS for the winner */
};

/* False for a route that is rejected, or whose session has gone. */
bool route_is_eligible(const struct rib_route *route);
/* As if its next hop resolved. */
struct contender contender_of(const struct rib_route *route);

/* Into the order that they have apart from resolution, staleness and MED. */
void contenders_sort(struct contender *all, size_t count);
/*
 * Replaces the ranks of sorted contenders by the smallest that would decide alike,
 * whichever of them were left out. Prefixes that fail over alike then look alike.
 */
void contenders_reduce(struct contender *all, size_t count);
/* Fills in `lost_on` and gives the winner, or NULL if all are barred. They must be sorted. */
struct contender *contenders_decide(struct contender *all, size_t count);

static inline bool contender_is_equal_to_best(const struct contender *c)
{
	return !c->barred && c->lost_on >= BEST_IDENTIFIER;
}

/* The word for a step in JSON and in reasons. */
const char *best_step_name(enum best_step step);

#endif
