/*
 * One policy of an earlier agent, for the files that judge it. `working` has a bit for
 * each member.
 */
#ifndef SRPM_DATAPLANE_EBPF_INHERITED_POLICY_H
#define SRPM_DATAPLANE_EBPF_INHERITED_POLICY_H

#include "dataplane/ebpf/inherited.h"
#include "dataplane/ebpf/private.h"

struct inherited {
	struct tree_node node;
	uint32_t slot;
	struct ebpf *ebpf;
	uint32_t original;	  /* the record that we found */
	uint32_t written, length; /* the one that we have put in its place, if any */
	struct policy *known;
	struct tc_policy *followed, *awaited;
	bool has_id, has_parent, may_fall, lingers;
	bool unheard_drop; /* it is drop-upon-invalid, and ours has not been yet */
	struct condition {
		bool confirmed; /* we know its path */
		bool works;	/* that path, or ours once it is confirmed */
		bool serves;	/* by that path or by ours */
		bool drops;	/* when it does not */
		uint8_t drop_classes;
	} is;
	struct observer observer;
	struct subject changed;
	struct work work;
};

static inline const struct srpm_path *original_of(const struct inherited *p)
{
	return record_at(p->ebpf, TABLE_PATHS, p->original);
}

static inline uint32_t color_of(const struct inherited *p)
{
	return ((const struct srpm_policy *)record_at(p->ebpf, TABLE_POLICIES, p->slot))->color;
}

static inline struct inherited *inherited_at(const struct ebpf *ebpf, uint32_t slot)
{
	return tree_find(&ebpf->inherited.policies, &slot);
}

/* NULL for a member that is a list, or a class with no constituent. */
static inline struct inherited *child_of(const struct inherited *p, size_t i)
{
	if (original_of(p)->type == SRPM_PATH_EXPLICIT)
		return NULL;
	return inherited_at(p->ebpf, record_member(p->ebpf, p->original, i)->index);
}

/* successor.c */
/* True if the active path of the policy that we know can take its place with nothing lost. */
bool inherited_is_succeeded(const struct inherited *p, uint64_t working);
/* The path of its record is, as far as we can tell which that is. */
bool inherited_is_drained(const struct inherited *p);
/* A class that has been marked drop meanwhile does not wait for the rest of its path. */
void inherited_add_new_drops(const struct inherited *p, struct srpm_path *record);

#endif
