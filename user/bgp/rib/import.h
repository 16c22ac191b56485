/* From a received UPDATE to the RIB, within the neighbor's limits. */
#ifndef SRPM_BGP_IMPORT_H
#define SRPM_BGP_IMPORT_H

#include "bgp/rib/rib.h"
#include "util/log.h"

/* It lasts as long as the neighbor does. */
struct import_stats {
	uint64_t refused[CAUSE_COUNT]; /* routes rejected or unusable */
	struct log_limit log;
};

/* How far an UPDATE has been taken in. */
struct import_progress {
	bool (*must_pause)(const struct import_progress *progress); /* may be NULL */
	size_t taken;						    /* octets of its NLRI */
	struct verdict worst;					    /* on any route */
};

/* False if it has paused. The same UPDATE must then be given again, and no other before it. */
bool import_update(struct rib *rib, struct rib_source *source, const struct update *update,
		   bool as4, const struct identity *self, struct import_stats *stats,
		   struct import_progress *progress);
/* Takes in one route that was over a limit. False if none has room now. */
bool import_readmit(struct rib *rib, struct rib_source *source, struct import_stats *stats);
bool import_can_readmit(const struct rib_source *source);
/* The families that have room for routes that were turned away. */
unsigned int import_missing(const struct rib_source *source);

#endif
