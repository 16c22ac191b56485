/* What the files of the steering stage share. */
#ifndef SRPM_STEER_PRIVATE_H
#define SRPM_STEER_PRIVATE_H

#include "steer/steer.h"

/* An address that must not be covered by one of our own routes. */
struct shadow {
	struct tree_node node;
	struct addr addr;
	struct subject changed;
	struct steer *steer;
};

struct group *group_get(struct steer *steer, const struct group_key *key);
void group_put(struct group *group);
/* False if a policy that it depends on is still to be evaluated, which will mark it again. */
bool group_resolve(struct group *group);

static inline void ring_init(struct ring *ring)
{
	ring->next = ring->prev = ring;
}

#endif
