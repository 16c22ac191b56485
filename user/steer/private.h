/* What the files of the steering stage share. */
#ifndef SRPM_STEER_PRIVATE_H
#define SRPM_STEER_PRIVATE_H

#include "steer/steer.h"

/* An address that must not be covered by one of our own routes. */
struct cover_watch {
	struct tree_node node;
	struct addr addr;
	struct subject changed;
	struct steer *steer;
};

struct fec *fec_get(struct steer *steer, const struct fec_key *key);
void fec_put(struct fec *fec);
/* False if a policy that it depends on is still to be evaluated, which will mark it again. */
bool fec_resolve(struct fec *fec);

static inline void ring_init(struct ring *ring)
{
	ring->next = ring->prev = ring;
}

#endif
