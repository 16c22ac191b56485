/* The table of monitored segment lists. */
#include "policy/monitor.h"

static void monitor_report(struct subject *subject)
{
	struct monitor *monitor = container_of(subject, struct monitor, changed);

	queue_add(&monitor->policies->changed_monitors, &monitor->work);
}

const struct monitor *monitor_observe(struct policy *policy, struct observer *observer,
				      const struct stack *stack)
{
	struct policies *all = policy->policies;
	const struct addr *endpoint = &policy->key.endpoint;
	const struct monitor_config *config =
		config_monitor(all->config, policy->key.color, endpoint);
	struct addr tail = addr_make(AF_INET, endpoint->bytes + addr_size(endpoint->family) - 4);
	struct monitor_key key;
	struct monitor *monitor;

	/* A null endpoint has no reflector, and a list of implicit null no path. */
	if (!config || addr_is_null(endpoint) || stack->pop_only ||
	    all->config->datapath == DATAPATH_NONE)
		return NULL;
	key = (struct monitor_key){
		.stack = *stack,
		.endpoint = *endpoint,
		.last_sid = stack->srv6 ? config->last_sid : (struct addr){ 0 },
		.discriminator = config->discriminator ?: addr_to_u32(&tail),
		.interval = config->interval,
		.multiplier = config->multiplier,
		.hold_down = config->hold_down,
	};
	monitor = tree_find(&all->monitors, &key);
	if (!monitor) {
		monitor = xzalloc(sizeof(*monitor));
		monitor->key = key;
		monitor->policies = all;
		monitor->changed.unobserved = monitor_report;
		tree_insert(&all->monitors, monitor);
		monitor_report(&monitor->changed);
	}
	observe(observer, &monitor->changed);
	return monitor;
}

void monitor_set(struct monitor *monitor, enum liveness liveness)
{
	if (monitor->liveness != liveness)
		subject_changed(&monitor->changed);
	monitor->liveness = liveness;
}

void monitor_free(struct monitor *monitor)
{
	queue_cancel(&monitor->work);
	tree_remove(&monitor->policies->monitors, monitor);
	free(monitor);
}
