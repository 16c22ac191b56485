/* One of our policies in the maps, for the files that write it. */
#ifndef SRPM_DATAPLANE_EBPF_POLICY_H
#define SRPM_DATAPLANE_EBPF_POLICY_H

#include "dataplane/ebpf/private.h"

struct path_record {
	uint32_t index, length;
};

struct class_counters {
	uint32_t index;
	struct srpm_counter read[SRPM_CLASSES]; /* what the ledger has of them */
};

struct tc_policy {
	struct policy *policy;
	struct ebpf *ebpf;
	uint32_t refs, slot;
	uint32_t n_ids; /* that lead straight to it */
	uint32_t n_lingering_parents;
	uint32_t n_kept; /* its first children, which count it as such */
	uint8_t depth;	 /* as last written */
	struct class_counters
		*classes[2]; /* once it has had a composite path, and a per-flow one */
	struct meter meter;
	struct path_record active, standby;
	char *error;
	VEC(struct tc_list) lists; /* each stays while its candidate path does */
	VEC(struct tc_policy *) children;
	VEC(uint32_t) aliases; /* inherited slots that follow its own */
	struct subject rose;   /* it is up in the maps, or has failed to be written */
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

/* meters.c */
void tc_meter_attach(struct tc_policy *tc);
/* Its lists must have been read and released. */
void tc_meter_detach(struct tc_policy *tc);
void tc_meter_read_list(struct tc_policy *tc, struct tc_list *list);
void tc_meter_read_classes(struct tc_policy *tc);
/* For a path of that type, which is not explicit. 0 if the map is full. */
uint32_t tc_class_counters(struct tc_policy *tc, enum path_type type);

/* draft.c */
void draft_init(struct draft *d, struct tc_policy *tc, bool is_standby);
/* Writes the path's lists. -EAGAIN while a constituent or a neighbor is awaited. */
int draft_describe(struct draft *d, const struct candidate *c);
/* Gives `old` if that says the same, and index 0 if the map is full. */
struct path_record draft_store(const struct draft *d, struct path_record old);

#endif
