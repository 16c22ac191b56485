/* Removing everything of ours from a namespace, going only by what the kernel says. */
#ifndef SRPM_DATAPLANE_RECOVERY_CLEANUP_H
#define SRPM_DATAPLANE_RECOVERY_CLEANUP_H

#include "netlink.h"

/* `tunnel_source` is the seg6 source that we set, or NULL to read that from the maps. */
int cleanup_kernel(struct nl *nl, const uint8_t *tunnel_source);
/* The same with no agent running. */
int cleanup_namespace(void);

#endif
