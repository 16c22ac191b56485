/* The local FRR's IS-IS or OSPF database, as a source of topology. */
#ifndef SRPM_FRR_FRR_H
#define SRPM_FRR_FRR_H

#include "config/config.h"
#include "topology/topology.h"
#include "util/timer.h"

#define FRR_GROUP "frrvty" /* its members may open the daemons' sockets */

struct frr;

struct frr_status {
	enum {
		FRR_STARTING,
		FRR_CURRENT,
		FRR_HELD, /* it does not answer, and the last good copy serves */
		FRR_FAILED
	} state;
	struct message error;
	uint64_t read_at, held_until; /* milliseconds; 0 for never */
	size_t n_facts;
};

struct frr *frr_new(enum frr_daemon daemon, struct event_base *base, struct topology *topology,
		    void (*wake)(void *), void *arg);
void frr_free(struct frr *frr);
void frr_configure(struct frr *frr, const struct frr_config *config);
/* One bounded step of taking what has been read into the topology. */
void frr_run(struct frr *frr);
const struct frr_status *frr_status(const struct frr *frr);
/* True until its first answer, or failure, has been taken in. */
bool frr_is_starting(const struct frr *frr);

#endif
