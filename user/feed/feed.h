/*
 * Hands BGP's best routes, and the configuration's `steer` lines, to the policy
 * and steering stages.
 */
#ifndef SRPM_FEED_FEED_H
#define SRPM_FEED_FEED_H

#include "bgp/rib/rib.h"
#include "steer/steer.h"

struct feed_import {
	struct ext_community target;
	uint32_t table;
	bool uncolored;
};

struct feed {
	struct steer *steer;
	struct rib *rib;
	const struct config *config;
	struct observer links; /* VRFs come and go */
	bool dirty;
	/*
	 * Sorted by route target. `former` ones may still have routes, until the
	 * RIB has been walked.
	 */
	VEC(struct feed_import) imports;
	VEC(struct feed_import) former;
	VEC(struct route_id) configured;
};

void feed_init(struct feed *feed, struct steer *steer, struct rib *rib);
void feed_free(struct feed *feed);
void feed_configure(struct feed *feed, const struct config *config);
void feed_run(struct feed *feed);
void feed_route_changed(struct feed *feed, const struct rib_change *change);

/* Why a best, valid service route gives no kernel route; NULL if it does. */
const char *feed_reason(const struct feed *feed, const struct rib_route *route);
/* The table of a VRF, or 0 while there is no such VRF. */
uint32_t feed_vrf_table(const struct feed *feed, const char *name);

#endif
