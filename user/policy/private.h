/* What the files of the policy stage share. */
#ifndef SRPM_POLICY_PRIVATE_H
#define SRPM_POLICY_PRIVATE_H

#include "policy/policy.h"

/* Beyond this many levels a marked constituent is left to its turn, and then marks us again. */
#define MAX_WAITING 8
#define EFFORT_PER_RUN 16384
#define MAX_HELD_BSIDS 64 /* by a policy that is not up, for all its paths */

/* The selection rules of RFC 9256 section 2.9, in order. */
enum step {
	STEP_PREFERENCE,
	STEP_ORIGIN,
	STEP_INSTALLED,
	STEP_ORIGINATOR,
	STEP_DISCRIMINATOR
};

void policy_mark(struct policy *policy);
/* Also has all its paths validated again. */
void policy_mark_paths(struct policy *policy);
/* Logs what an evaluation has found. */
void policy_debug(const struct policy *policy);
/* Evaluates a marked policy; `level` counts the parents that are waiting for it. */
void policy_settle_at(struct policy *policy, unsigned int level);
/* What an evaluation has changed. */
struct evaluation {
	bool selection; /* its state or its active path */
	bool way;	/* anything that its routes depend on */
};

struct evaluation policy_evaluate(struct policy *policy, unsigned int level);
/* Validates the explicit paths, which depend on no other policy, and finds the best. */
void policy_validate_explicit(struct policy *policy);
void explicit_validate(struct candidate *candidate);
struct member list_validate(struct candidate *candidate, size_t index);
/* Takes in a policy's block, or with NULL removes what one has given it. */
void policy_configure(struct policy *policy, const struct policy_config *config);
/* Gives a dynamic path the list that it is to have now. */
void computed_follow(struct candidate *candidate);
/* Whether that is the dynamic path as it was configured. */
bool computed_is_from(const struct candidate *candidate, const struct path *source);
/* In a weighted path, the unproven members get no share beside one that is proven. */
void candidate_hold_back(struct candidate *candidate);
/* Sets a path's own fault once its members' are known. */
void candidate_conclude(struct candidate *candidate);

/* awaiting.c */
/* For a marked policy: true if its evaluation is put off, since a first list is on its way. */
bool policy_begin_awaiting(struct policy *policy, unsigned int level);
bool policy_is_awaiting(const struct policy *policy);
/* Now and then, and once all have been computed, they are looked at again. */
void policies_review_awaiting(struct policies *all);

/* resting.c */
void policy_note_effort(struct policy *policy, size_t n_paths);
/* For a marked policy: true if its evaluation is put off, since the last was long and recent. */
bool policy_begin_resting(struct policy *policy);
void policies_wake_rested(struct policies *all);

/* shortlist.c */
void shortlist_add(struct candidate *candidate);
void shortlist_remove(struct candidate *candidate);
/* These have paths validated again. The caller marks the policy. */
void shortlist_mark(struct candidate *candidate);
void shortlist_mark_all(struct policy *policy);
/* Before an evaluation. False if the run's effort is spent, and there is more to do. */
bool shortlist_refresh(struct policy *policy);
/* For a parent that would misjudge it otherwise. */
void shortlist_refresh_at_once(struct policy *policy);

/* Going along a list, and where its packets are by now. */
struct segment_walk {
	struct policies *all;
	struct observer *observer;
	struct position at;
};

/* How many of the first segments have one after them that depends on where they lead. */
size_t segments_followed(const struct policies *all, const struct path *path,
			 const struct path_list *list);
void segment_resolve(struct segment_walk *walk, struct resolved_segment *segment, bool is_followed);
/* With an observer, also resolves the first hop into the member. */
enum fault list_resolve(const struct candidate *candidate, size_t index, struct observer *observer,
			struct stack *stack, struct member *member);
/* Packs NEXT-CSID segments, in place. Gives the new count, and the shape of an open last container.
 */
size_t csid_compress(struct sid *sids, size_t count, struct csid_shape *open);
void composite_validate(struct candidate *candidate, unsigned int level);

/* Whether any policy leads to this address. The observer is marked when that changes. */
bool endpoint_in_use(struct policies *all, struct observer *observer, const struct addr *address);
void endpoint_count(struct policies *all, const struct addr *address, int change);

static inline bool policy_bears_on_routes(const struct policy *policy)
{
	return policy->state != POLICY_DOWN || policy->drop_classes;
}

void colors_init(struct policies *all);
/* For a policy that has been evaluated, and bears on routes or did before. */
void colors_note(const struct policy *policy);
void colors_run(struct policies *all);

/* Takes and releases Binding SIDs to match the policy's state and the given path. */
void bindings_update(struct policy *policy, const struct candidate *candidate);
/* Marks as many of those who wait for a Binding SID as can have one. */
void bindings_wake(struct policies *all);
bool bindings_can_wake(const struct policies *all);
void bindings_forget_exhaustion(struct policies *all);
int reservation_cmp(const void *a, const void *b);

/* bsid_ranges.c */
bool dynamic_range_has(const struct config *config, const struct addr *sid);
/* Where an active path gets its SID from; NULL if it gets none. */
struct dynamic_range *dynamic_range_for(const struct candidate *c);
/*
 * The next SID that has no binding. Family 0 if the range is exhausted, or else if the search is
 * to go on in a later round.
 */
struct addr dynamic_next(struct policies *all, struct dynamic_range *range);
/* For a SID whose binding has gone. */
void dynamic_release(struct policies *all, const struct addr *sid);

struct endpoint {
	struct tree_node node;
	struct addr address;
	uint32_t n_policies;
	struct subject changed;
	struct policies *policies;
};

struct reservation {
	struct tree_node node;
	struct policy_key holder;
	struct addr sid; /* part of the key */
	bool dynamic;
};

#endif
