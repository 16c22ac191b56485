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

/* Adds to `worst` what it finds against any route. */
void import_update(struct rib *rib, struct rib_source *source, const struct update *update,
		   bool as4, const struct identity *self, struct import_stats *stats,
		   struct verdict *worst);
/* Takes in routes that were over a limit, as far as there is room now. */
void import_readmit(struct rib *rib, struct rib_source *source, struct import_stats *stats);
/* The families that have room for routes that were turned away. */
unsigned int import_missing(const struct rib_source *source);

#endif
