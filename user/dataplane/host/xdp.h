/* Where XDP can do right by a packet. Shared with `srpmctl doctor`. */
#ifndef SRPM_DATAPLANE_HOST_XDP_H
#define SRPM_DATAPLANE_HOST_XDP_H

#include "config/config.h"
#include "dataplane/host/kernel.h"

/* `drivers` is from nl_open_xdp(), or NULL where that failed. */
bool xdp_link_can_send(struct nl *nl, struct nl *drivers, const struct nl_link *link);

/*
 * A veth goes on saying that it can send frames if its peer's GRO was turned off while the peer
 * was down. Only its counters tell. They are compared until a frame has passed or been lost, and
 * afresh whenever the carrier has changed.
 */
struct veth_trial {
	bool begun, passed, failed;
	struct nl_link_counts counts;
	uint64_t frames;
};

bool xdp_veth_loses_frames(struct nl *nl, const struct nl_link *link, struct veth_trial *trial);
/* Why it must leave all that arrives on a link to the stack, or NULL. */
const char *xdp_obstacle(struct nl *nl, const struct config *config, const struct nl_link *link,
			 bool has_vlans);
struct message xdp_hook_is_taken(const struct nl_link *link);
/* A descriptor for the program on a link, if it is srpm's; else -1. Needs CAP_SYS_ADMIN. */
int xdp_open_ours(const struct nl_link *link);

#endif
