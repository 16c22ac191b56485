/* Where the maps send a packet, as opposed to where we would. */
#ifndef SRPM_DATAPLANE_EBPF_WAYS_H
#define SRPM_DATAPLANE_EBPF_WAYS_H

#include "dataplane/ebpf/ebpf.h"

enum way_action {
	WAY_LIST,
	WAY_IGP, /* from within a policy */
	WAY_PLAIN,
	WAY_DROP,
};

/* One of the ways that the kernel has for a packet. */
struct way {
	enum way_action action;
	double share;
	uint32_t color; /* of its policy; 0 if it has none, or that is unknown */
	uint32_t constituents[SRPM_MAX_DEPTH + 1];
	size_t depth;
	struct stack stack;
	struct addr service; /* a SID or label, if any */
	struct csid_shape shape;
	bool reduced;
	size_t n_hops;
	struct nl_hop hops[SRPM_MAX_HOPS];
};

/* Gives false to hear of no more. */
typedef bool (*way_visitor)(const struct way *way, void *arg);

void tc_id_ways(const struct ebpf *ebpf, const struct tc_id *id, const struct prefix *prefix,
		uint8_t fc, way_visitor visit, void *arg);

#endif
