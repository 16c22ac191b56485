/* Policies that exist because something names them (RFC 9256 section 8.5). */
#ifndef SRPM_POLICY_ON_DEMAND_H
#define SRPM_POLICY_ON_DEMAND_H

#include "policy/policy.h"

enum demand_state {
	DEMAND_NONE, /* as when a `policy` block has that color and endpoint */
	DEMAND_MET,
	DEMAND_REFUSED
};

/*
 * If that color has an `on-demand` block, its policy stays for as long as this is observed.
 * It may add paths to any policy, so none may be in the middle of its evaluation.
 */
void policy_demand(struct policies *all, struct observer *observer, const struct policy_key *key);
/* The same for each of its constituents. */
void candidate_demand(struct candidate *c);
/* During an evaluation: observes again a demand that has been made. */
void policy_keep_demanding(struct policies *all, struct observer *observer,
			   const struct policy_key *key);
enum demand_state demand_state(const struct policies *all, const struct policy_key *key);
bool candidate_is_on_demand(const struct candidate *c);

void demands_init(struct policies *all);
void demands_free(struct policies *all);
/* One of a walk over them, after the `policy` blocks have been taken in. False at its end. */
bool demands_serve_next(struct policies *all);
void demands_run(struct policies *all);
size_t demands_pending(const struct policies *all);

#endif
