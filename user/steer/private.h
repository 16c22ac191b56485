/* What the files of the steering stage share. */
#ifndef SRPM_STEER_PRIVATE_H
#define SRPM_STEER_PRIVATE_H

#include "steer/steer.h"

/* services.c, resolve.c */
int service_key_cmp(const void *a, const void *b);
void services_run(struct steer *steer, size_t limit);
/* False if a policy that it depends on is still to be evaluated, which will mark it again. */
bool service_resolve(struct service_path *path);

static inline bool service_is_dirty(const struct service_path *path)
{
	return path->waiting || path->work.queue;
}

/* fecs.c */
void fecs_init(struct steer *steer);
struct fec *fec_get(struct steer *steer, const struct fec_key *key);
void fec_put(struct fec *fec);
void fec_mark(struct observer *observer);
bool member_is_fading(const struct steer *steer, const struct fec_member *member);

/* choose.c: false if one of its paths is still to be resolved, which will mark it again. */
bool fec_decide(struct fec *fec);
enum competition competition_of(struct foreign_summary other);

/* routes.c */
void route_move(struct route *route, struct fec *to);

/* owners.c */
void owners_init(struct steer *steer);
struct fec *steer_overruled(const struct steer *steer, const struct route_id *id,
			    enum route_kind kind);
void owners_run(struct steer *steer, size_t limit);

/* covers.c */
void covers_init(struct steer *steer);
/* `change` is 1 for a new route, -1 for one that goes, and 0 for one that has another FEC. */
void covers_note(struct steer *steer, const struct route *route, int change);
void covers_observe(struct steer *steer, struct observer *observer, const struct addr *addr);

/* sessions.c */
void sessions_init(struct steer *steer);
/* NULL removes them all. */
void sessions_configure(struct steer *steer, const struct config *config);
void sessions_run(struct steer *steer);

static inline void ring_init(struct ring *ring)
{
	ring->next = ring->prev = ring;
}

#endif
