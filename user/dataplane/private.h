/* What the files of this folder share. Its subfolders see none of it. */
#ifndef SRPM_DATAPLANE_PRIVATE_H
#define SRPM_DATAPLANE_PRIVATE_H

#include "dataplane/dataplane.h"
#include "dataplane/ebpf/inherited.h"
#include "dataplane/fib/fib.h"
#include "dataplane/pmtu/pmtu.h"
#include "dataplane/recovery/adopt.h"
#include "dataplane/recovery/audit.h"

enum warning {
	WARN_MTU = BIT(0),
	WARN_HASH = BIT(1),
	WARN_HAZARD = BIT(2)
};

/* A FEC among those that enter a policy. */
struct policy_use {
	LIST_ENTRY(policy_use) link;
	struct forwarding *forwarding;
};

/* How one FEC is forwarded. */
struct forwarding {
	struct fib_entry entry;
	struct dataplane *dp;
	struct fec *fec;
	struct observer observer;
	struct work work;		/* in one of the dataplane's queues */
	struct bound_list *bound_lists; /* if it is a Binding SID's */
	struct policy_use *uses;
	size_t n_uses;
	struct policy *policy;		 /* the first, for messages */
	struct tc_id *id;		 /* not counted: its nexthop holds it */
	VEC(struct tc_policy *) held;	 /* standbys, and those on their way into the maps */
	VEC(struct traffic *) uncounted; /* the policies that have `gap` because of it */
	uint8_t gap;
	bool in_kernel, failing;
	bool per_flow, reads_tc;
	bool kernel_drops; /* its kernel routes must not fall back */
	uint8_t warnings;
	uint16_t room;
	const char *why;
	char *error; /* the last; it counts while `failing` */
};

/* What forwarding a FEC would take. */
struct plan {
	const char *why_tc; /* NULL if the kernel can do it with these leaves */
	VEC(struct leaf) leaves;
	VEC(struct credit) credits;
	size_t n_lists;
	size_t dump_size; /* of the leaves */
	bool has_seg6, per_flow;
	uint32_t link_mtu; /* the narrowest */
	uint32_t room;	   /* for a packet, on every way that it might take */
};

struct dataplane {
	struct steer *steer;
	struct host host;
	struct ebpf *ebpf; /* this and `adoption` are NULL under `datapath none` */
	struct adoption *adoption;
	struct fib *fib;
	struct audit *audit;
	struct queue dirty, failed, postponed; /* of struct forwarding */
	struct announcement review;	       /* has them all marked */
	struct tree bound_lists;
	struct pmtu pmtu;
	struct srpm_drops earlier_drops; /* what the maps had counted before we started */
	struct budget {
		uint64_t period, count, spent_us;
	} too_big;
	uint8_t warned[2];
	size_t n_kernel_drops;
	bool inherited_drops; /* the earlier agent had some, or did not say */
};

static inline struct forwarding *forwarding_of(const struct fec *fec)
{
	return fec->fib_entry ? container_of(fec->fib_entry, struct forwarding, entry) : NULL;
}

/* plan.c */
/* Why such routes cannot be blackholes, or NULL. */
const char *drop_obstacle(const struct dataplane *dp, const struct service_key *key);
void plan_init(struct plan *plan);
/* Adds a part of the traffic. False if a policy is still to be evaluated. */
bool plan_add(struct dataplane *dp, struct observer *observer, const struct service_path *path,
	      double share, struct plan *plan);
/* Once all parts have been added. */
void plan_finish(const struct dataplane *dp, int family, struct plan *plan);
/* Its routes must carry their next hops themselves. */
bool plan_needs_inline(const struct dataplane *dp, const struct plan *plan);
void plan_free(struct plan *plan);
uint8_t plan_warnings(const struct dataplane *dp, const struct plan *plan, int family);
struct message warning_text(const struct dataplane *dp, enum warning warning, int family,
			    uint32_t room);
/* The octets that a stack adds to such routes' packets, besides its first hop's labels. */
uint32_t plan_overhead(const struct dataplane *dp, const struct service_key *key,
		       struct csid_shape shape, const struct stack *stack);

/* counting.c */
/* The group for a plan that the kernel can follow, counted if it can be. NULL if it is refused. */
struct nexthop *counting_group_get(struct forwarding *f, struct plan *plan, bool inline_only);
/* Says what the kernel does not count of that plan's policies. NULL takes it back. */
void counting_note_gaps(struct forwarding *f, const struct plan *plan, bool inline_only);
void counting_tick(struct dataplane *dp);

/* too_big.c */
struct learned_mtu *learned_for(const struct dataplane *dp, const struct stack *stack,
				const struct addr *service_sid);

/* bound_lists.c */
typedef VEC(struct forwarding *) forwardings;
void bound_lists_init(struct dataplane *dp);
void bound_lists_note(struct forwarding *f);
void bound_lists_forget(struct forwarding *f);
/* The Binding SIDs that may have led to the quoted packet, some perhaps twice. The caller frees it.
 */
forwardings bound_lists_find(const struct dataplane *dp, const struct quote *quote);

/* ids.c */
void fec_digest(const struct fec *fec, uint64_t digest[2]);
/* All or nothing. -EAGAIN while a policy is on its way into the maps. */
int forwarding_write_id(struct forwarding *f, struct tc_id *id);
void forwarding_release_held(struct forwarding *f, size_t count);

/* inheritance.c */
void inheritance_begin(struct dataplane *dp);
void inheritance_run(struct dataplane *dp);
/* Notes for the next agent what kernel routes cannot say themselves. */
void inheritance_bequeath(struct dataplane *dp);
bool inheritance_keeps(struct route *route, bool is_right, void *arg);
/* True if routes should leave an inherited path for what this FEC has. */
bool inheritance_gives_way(struct dataplane *dp, const struct health *health,
			   const struct fec *fec);

/* forwarding.c */
bool fec_must_not_leak(const struct fec *fec);
void forwarding_review_inherited(struct dataplane *dp);
void forwarding_run(struct dataplane *dp);
void forwarding_free(struct forwarding *f);
void forwarding_refused(struct fib_entry *entry, const char *error);

#endif
