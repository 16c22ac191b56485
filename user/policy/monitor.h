/*
 * Liveness of segment lists. Lists that would be probed alike share a monitor.
 * New and abandoned monitors appear in `changed_monitors`; whoever probes them
 * reports back with monitor_set(), and may keep an abandoned one for its verdict.
 * A new monitor starts with the verdict of any other for the same list.
 */
#ifndef SRPM_POLICY_MONITOR_H
#define SRPM_POLICY_MONITOR_H

#include "policy/policy.h"

enum liveness {
	LIVENESS_PENDING,
	LIVENESS_UP,
	LIVENESS_DOWN
};

/* It has no padding. */
struct monitor_key {
	/* The list. */
	struct stack stack; /* without its explicit nulls */
	struct addr endpoint;
	/* How it is probed. */
	struct addr last_sid, source;
	bool null_ipv4, null_ipv6, reduced;
	uint8_t unused[2];
	uint32_t discriminator, interval, multiplier, hold_down;
};

struct monitor {
	struct tree_node node;
	struct monitor_key key;
	enum liveness liveness;
	unsigned int flaps;
	uint64_t abandoned_at;	/* 0 until probing has stopped */
	struct subject changed; /* abandoned once nobody observes this */
	struct work work;	/* in `changed_monitors`, and then in a queue of the prober's */
	struct policies *policies;
	struct prober *prober; /* NULL if it cannot be probed, and so counts as up */
};

/*
 * NULL if the configuration does not ask for this policy's lists to be probed, or this
 * cannot be.
 */
const struct monitor *monitor_observe(struct policies *all, const struct policy_key *policy,
				      struct observer *observer, const struct stack *stack);
/* For a policy that a `monitor` line matches: why this list cannot be probed, or NULL. */
const char *monitor_obstacle(const struct policies *all, const struct policy_key *policy,
			     const struct stack *stack);
/* True if any monitor has found this list down. It must have no explicit null. */
bool monitor_found_dead(const struct policies *all, const struct stack *stack);
const char *liveness_name(enum liveness liveness);
void monitor_set(struct monitor *monitor, enum liveness liveness);
void monitor_abandon(struct monitor *monitor, uint64_t now);
/* Only once it is abandoned. */
void monitor_free(struct monitor *monitor);

#endif
