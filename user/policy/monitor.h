/*
 * Liveness of segment lists. Lists that would be probed alike share a monitor.
 * New and abandoned monitors appear in `changed_monitors`; whoever probes them
 * reports back with monitor_set().
 */
#ifndef SRPM_POLICY_MONITOR_H
#define SRPM_POLICY_MONITOR_H

#include "policy/policy.h"

enum liveness {
	LIVENESS_PENDING,
	LIVENESS_UP,
	LIVENESS_DOWN
};

struct monitor_key {
	struct stack stack;
	struct addr endpoint;
	struct addr last_sid;
	uint8_t unused[2];
	uint32_t discriminator, interval, multiplier, hold_down;
};

struct monitor {
	struct tree_node node;
	struct monitor_key key;
	enum liveness liveness;
	struct subject changed; /* abandoned once nobody observes this */
	struct work work;
	struct policies *policies;
	struct prober *prober; /* NULL if it cannot be probed, and so counts as up */
};

/* NULL if the configuration does not ask for this policy's lists to be probed. */
const struct monitor *monitor_observe(struct policy *policy, struct observer *observer,
				      const struct stack *stack);
void monitor_set(struct monitor *monitor, enum liveness liveness);
void monitor_free(struct monitor *monitor);

#endif
