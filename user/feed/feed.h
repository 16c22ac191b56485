/* Hands BGP's routes, and the configuration's `steer` lines, to the later stages. */
#ifndef SRPM_FEED_FEED_H
#define SRPM_FEED_FEED_H

#include "bgp/wire/report.h"
#include "steer/steer.h"

struct feed_import {
	struct ext_community route_target;
	uint32_t table;
	bool uncolored;
};

typedef VEC(struct feed_import) feed_imports;

/* Some `steer` lines, and the table that they go to now; 0 while their VRF is missing. */
struct placed_lines {
	uint32_t table;
	const struct steer_lines *lines;
};

/* What a headend says of one of its candidate paths. Ordered by policy, and then by headend. */
struct heard_report {
	struct tree_node node;
	struct report_key key;
	const struct rib_route *route;
	uint16_t flags;
	uint32_t preference;
};

struct feed {
	struct steer *steer;
	struct rib *rib;
	const struct config *config;
	struct observer links; /* VRFs come and go */
	bool links_changed;
	/* Sorted by route target. Those that have come or gone count until the RIB has been walked.
	 */
	feed_imports imports, changed;
	struct tree imported; /* VPN routes, by table and prefix */
	struct tree crowded;  /* prefixes with so many routes that they are not ranked at once */
	struct queue unranked, resting;
	size_t n_changed;		 /* of those */
	VEC(struct placed_lines) placed; /* by table */
	VEC(struct route_id) restated;	 /* prefixes whose `steer` lines have changed or moved */
	size_t next_restated;
	struct tree heard_reports;
	struct log_limit warnings;
};

void feed_init(struct feed *feed, struct steer *steer, struct rib *rib);
void feed_free(struct feed *feed);
void feed_configure(struct feed *feed, const struct config *config);
/* Follows one `steer` line that has changed. False if none is left. */
bool feed_configure_step(struct feed *feed);
void feed_run(struct feed *feed);
size_t feed_pending(const struct feed *feed);
/* The prefixes that it will rank in a moment, with no event to say so. */
size_t feed_waiting(const struct feed *feed);
void feed_route_changed(struct feed *feed, const struct rib_change *change);

/* The table of a VRF, or 0 while there is no such VRF. */
uint32_t feed_vrf_table(const struct feed *feed, const char *name);

typedef VEC(struct contender) contenders;

/* Fills in the key, but for its family and table. Gives the colors it has, allowed or not. */
size_t feed_describe(const struct rib_route *route, struct service_key *key);
/* The decision among the routes of a prefix, made again to be shown. The caller frees it. */
contenders feed_explain(const struct feed *feed, const struct route_id *id);
/* Whether a sound service route is the best for its NLRI, and why it is not used, if it is not. */
struct message feed_judge(const struct feed *feed, const struct rib_route *route, bool *best);

#endif
