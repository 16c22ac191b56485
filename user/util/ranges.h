/*
 * Prefixes within which something has to be looked at, a part at a time. However often a range is
 * added meanwhile, it is gone through once more at most.
 */
#ifndef SRPM_UTIL_RANGES_H
#define SRPM_UTIL_RANGES_H

#include "addr.h"
#include "util/queue.h"
#include "util/tree.h"

struct prefix_range {
	struct tree_node node;
	struct prefix_range_key {
		uint32_t kind; /* the caller's, such as a table */
		struct prefix within;
		uint8_t unused[2];
	} key;
	struct prefix next; /* where the caller goes on; at first `within` */
	bool begun, again;
	struct work work;
};

struct ranges {
	struct tree tree;
	struct queue queue;
};

void ranges_init(struct ranges *ranges);
void ranges_free(struct ranges *ranges);
void ranges_add(struct ranges *ranges, uint32_t kind, const struct prefix *within);
/* Each in its turn, so that a large one does not hold up the small. NULL if there is none. */
struct prefix_range *ranges_next(struct ranges *ranges);
/* For one that has been gone through. */
void ranges_end(struct ranges *ranges, struct prefix_range *range);

#endif
