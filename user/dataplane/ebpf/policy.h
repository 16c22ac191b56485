/* One of our policies in the maps, for the two files that write it. */
#ifndef SRPM_DATAPLANE_EBPF_POLICY_H
#define SRPM_DATAPLANE_EBPF_POLICY_H

#include "dataplane/ebpf/private.h"

struct path_record {
	uint32_t index, length;
};

struct tc_policy {
	struct policy *policy;
	struct ebpf *ebpf;
	uint32_t refs, slot;
	uint32_t n_ids;	   /* that lead straight to it */
	uint32_t counters; /* once it has had a per-flow path */
	struct path_record active, standby;
	char *error;
	/* A list stays while its candidate path does, and so keeps its counters through failures.
	 */
	VEC(struct tc_list) lists;
	VEC(struct tc_policy *) children;
	VEC(uint32_t) aliases; /* inherited slots that follow its own */
	struct observer observer;
	struct work work;
};

/* A path record on its way to the map. It holds references to its constituents. */
struct draft {
	struct tc_policy *tc;
	bool is_standby;
	size_t n_children;
	struct srpm_path records[PATH_RUN];
	/* Not initialised. */
	uint32_t weights[SRPM_MAX_MEMBERS];
	struct tc_policy *children[SRPM_MAX_MEMBERS];
};

/* paths.c: like tc_policy_get(), but its records are written in their turn. */
struct tc_policy *tc_policy_hold(struct ebpf *ebpf, struct policy *policy);

/* draft.c */
void draft_init(struct draft *d, struct tc_policy *tc, bool is_standby);
/* Writes the path's lists. -EAGAIN while a constituent or a neighbour is awaited. */
int draft_describe(struct draft *d, const struct candidate *c);
/* Gives `old` if that says the same, and index 0 if the map is full. */
struct path_record draft_store(const struct draft *d, struct path_record old);
struct tc_list *tc_policy_list(const struct tc_policy *tc, uint32_t serial, uint32_t member);

#endif
