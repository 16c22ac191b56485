/* Draining: a path that the operator has taken out of service counts as invalid. */
#ifndef SRPM_POLICY_DRAINS_H
#define SRPM_POLICY_DRAINS_H

#include "policy/policy.h"

/* It outlasts the paths that it names, which may come back. */
struct drain {
	struct tree_node node;
	struct drain_key key;
	bool from_file;
};

/* False at the limit of MAX_DRAINS. */
bool drain_add(struct policies *all, const struct drain_key *key, bool from_file);
/* Removes that one, and those that name a part of what it does. Gives how many went. */
size_t drain_remove(struct policies *all, const struct drain_key *key);
/* A command's word holds until the file's own line comes or goes. */
void drains_configure(struct policies *all, const struct config *config, const struct config *old);
bool drain_names(const struct drain_key *key, const struct candidate *c);

/* As a whole. */
bool policy_is_drained(const struct policy *policy);
bool candidate_is_drained(const struct candidate *c);

#endif
