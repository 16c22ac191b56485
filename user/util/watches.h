/* Observing an address, for those who may find nothing there yet to observe. */
#ifndef SRPM_UTIL_WATCHES_H
#define SRPM_UTIL_WATCHES_H

#include "addr.h"
#include "util/observe.h"
#include "util/tree.h"

/* It holds an address only while that is observed, and so needs no freeing. */
struct watches {
	struct tree by_address;
};

void watches_init(struct watches *watches);
void watches_observe(struct watches *watches, struct observer *observer, const struct addr *addr);
void watches_changed(struct watches *watches, const struct addr *addr);
void watches_changed_within(struct watches *watches, const struct prefix *prefix);

#endif
