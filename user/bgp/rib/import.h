/* From a received UPDATE to the RIB, within the neighbour's limits. */
#ifndef SRPM_BGP_IMPORT_H
#define SRPM_BGP_IMPORT_H

#include "bgp/rib/rib.h"
#include "util/log.h"

/* It lasts as long as the neighbour does. */
struct import_stats {
	uint64_t refused[CAUSE_COUNT]; /* routes rejected or unusable */
	struct log_limit log;
};

void import_update(struct rib *rib, struct rib_source *source, const struct update *update,
		   bool as4, const struct identity *self, struct import_stats *stats);

#endif
