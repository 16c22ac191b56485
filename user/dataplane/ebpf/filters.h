/* Our tc filters among other programs'. Ours are known by their names. */
#ifndef SRPM_DATAPLANE_EBPF_FILTERS_H
#define SRPM_DATAPLANE_EBPF_FILTERS_H

#include "dataplane/ebpf/program.h"
#include "netlink.h"

struct filter_list {
	VEC(struct nl_filter) ours;
	VEC(uint32_t) other_priorities;
};

#define FILTER_HANDLE 73
#define FILTER_HANDLE_OWN_QDISC 74 /* we created the qdisc, and may remove it when it is empty */

int filters_list(struct nl *nl, uint32_t ifindex, bool egress, struct filter_list *list);
void filters_free(struct filter_list *list);
bool filter_is(const struct nl_filter *filter, enum entry_point which);
/* With a handle of 0, any filter of ours with that entry point is replaced. */
int filter_ensure(struct nl *nl, const struct program *program, uint32_t ifindex,
		  enum entry_point which, uint32_t handle);
int filter_remove(struct nl *nl, const struct nl_filter *filter);

#endif
