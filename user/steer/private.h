/* What the files of the steering stage share. */
#ifndef SRPM_STEER_PRIVATE_H
#define SRPM_STEER_PRIVATE_H

#include "steer/steer.h"

/* services.c, resolve.c */
int service_key_cmp(const void *a, const void *b);
/* By everything but the service SID or label. */
int service_key_cmp_route(const struct service_key *a, const struct service_key *b);
/* Fills in the key's family and table. */
void service_key_place(struct service_key *key, const struct route_id *id);
struct service_path *service_find(const struct steer *steer, const struct service_key *key);
/* The path must go into a FEC at once. */
struct service_path *service_get(struct steer *steer, const struct service_key *key);
/* Has it ask for its policies again. */
void service_renew_demand(struct service_path *path);
void services_run(struct steer *steer, size_t limit);
/* False if a policy that it depends on is still to be evaluated, which will mark it again. */
bool service_resolve(struct service_path *path);
/* Asks for the on-demand policies of its colors. */
void service_demand(struct service_path *path);

static inline bool service_is_dirty(const struct service_path *path)
{
	return path->waiting || path->work.queue;
}

/* fecs.c */
void fecs_init(struct steer *steer);
struct fec *fec_get(struct steer *steer, const struct fec_key *key);
void fec_put(struct fec *fec);
/* Does nothing if it has been charged before. */
void fec_charge(struct fec *fec, struct memory_account *account);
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
/* Has owners_run() choose its FEC again. */
void route_contest(struct route *route);
void owners_run(struct steer *steer, size_t limit);

/* blocks.c */
void blocks_init(struct steer *steer);
/* Gives each member its path. The keys may be changed. With `may_join`, paths may be blocks. */
void blocks_assign(struct route *route, struct fec_member *members, struct service_key *keys,
		   size_t count, bool may_join);
void blocks_leave(struct route *route);

/* covers.c */
/* `change` is 1 for a new route, -1 for one that goes, and 0 for one that has another FEC. */
void covers_note(struct steer *steer, const struct route *route, int change);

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
