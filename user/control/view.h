/* What commands can see of the running agent, and ask of it. */
#ifndef SRPM_CONTROL_VIEW_H
#define SRPM_CONTROL_VIEW_H

#include "bgp/session/speaker.h"
#include "dataplane/dataplane.h"
#include "feed/feed.h"
#include "frr/frr.h"
#include "oam/oam.h"
#include "sbfd/sbfd.h"

/* Each lasts from the first change until nothing is pending. Microseconds. */
struct convergences {
	uint64_t last, total, count;
};

struct view {
	struct event_base *base;
	const struct config *config;
	struct underlay *underlay;
	struct policies *policies;
	struct steer *steer;
	const struct feed *feed;
	struct speaker *speaker;
	struct dataplane *dp;
	struct sbfd *sbfd;
	struct oam *oam;
	struct frr *const *frr; /* one for each daemon */
	uint64_t started_at;
	struct convergences convergences;
	uint64_t longest_turn; /* of the loop, in microseconds of processor time */
	struct srpm_drops cleared_drops;
	/* Gives the number of the request, for control_reloaded() or control_previewed(). */
	unsigned int (*reload)(void *arg, bool dry_run);
	/* The changes that have not yet reached the kernel. */
	size_t (*pending)(const void *arg);
	/* A command may have left work for the stages. */
	void (*wake)(void *arg);
	void *arg;
};

#endif
