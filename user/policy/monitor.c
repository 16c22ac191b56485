/* The table of monitored segment lists. */
#include "policy/monitor.h"

_Static_assert(sizeof(struct monitor_key) == sizeof(struct stack) + 3 * sizeof(struct addr) + 21,
	       "keys are compared as bytes");

static void monitor_report(struct subject *subject)
{
	struct monitor *monitor = container_of(subject, struct monitor, changed);

	queue_add(&monitor->policies->changed_monitors, &monitor->work);
}

static uint32_t discriminator_of(const struct monitor_config *config, const struct addr *endpoint)
{
	struct addr tail = addr_make(AF_INET, endpoint->bytes + addr_size(endpoint->family) - 4);

	return config->discriminator ?: addr_to_u32(&tail);
}

const char *monitor_obstacle(const struct policies *all, const struct policy_key *policy,
			     const struct stack *stack)
{
	const struct addr *endpoint = &policy->endpoint;

	if (all->config->datapath == DATAPATH_NONE)
		return "datapath none is configured";
	if (addr_is_null(endpoint))
		return "a null endpoint has no reflector";
	if (stack->pop_only)
		return "the list holds only implicit null";
	if (!discriminator_of(config_monitor(all->config, policy->color, endpoint), endpoint))
		return "the endpoint's last 32 bits are 0, so its monitor line needs a discriminator";
	return NULL;
}

static struct monitor_key key_of(const struct config *global, const struct monitor_config *config,
				 const struct addr *endpoint, const struct stack *stack)
{
	struct monitor_key key = {
		.stack = *stack,
		.endpoint = *endpoint,
		.last_sid = stack->srv6 ? config->last_sid : (struct addr){ 0 },
		.source = endpoint->family == AF_INET ? global->router_id : global->source_address,
		.null_ipv4 = stack->null_ipv4,
		.null_ipv6 = stack->null_ipv6,
		.reduced = stack->srv6 && global->reduced,
		.discriminator = discriminator_of(config, endpoint),
		.interval = config->interval,
		.multiplier = config->multiplier,
		.hold_down = config->hold_down,
	};

	key.stack.null_ipv4 = key.stack.null_ipv6 = false;
	return key;
}

/* The best informed monitor of the same list: one that is probing, or else the last abandoned. */
static const struct monitor *best_informed(const struct policies *all,
					   const struct monitor_key *key)
{
	const struct monitor_key list = { key->stack, key->endpoint };
	const struct monitor *other = tree_from(&all->monitors, &list), *best = NULL;

	for (; other && !memcmp(&other->key, &list, offsetof(struct monitor_key, last_sid));
	     other = tree_next(other)) {
		if (other->liveness == LIVENESS_PENDING)
			continue;
		if (!other->abandoned_at)
			return other;
		if (!best || other->abandoned_at > best->abandoned_at)
			best = other;
	}
	return best;
}

static struct monitor *monitor_get(struct policies *all, const struct monitor_key *key)
{
	struct monitor *monitor = tree_find(&all->monitors, key);
	const struct monitor *known;

	if (monitor && !monitor->abandoned_at)
		return monitor;
	known = best_informed(all, key);
	if (!monitor) {
		monitor = xzalloc(sizeof(*monitor));
		*monitor = (struct monitor){ .key = *key,
					     .changed.unobserved = monitor_report,
					     .policies = all };
		tree_insert(&all->monitors, monitor);
	}
	monitor->liveness = known ? known->liveness : LIVENESS_PENDING;
	monitor->flaps = known ? known->flaps : 0;
	monitor->abandoned_at = 0;
	all->n_monitors[monitor->liveness]++;
	monitor_report(&monitor->changed);
	return monitor;
}

const struct monitor *monitor_observe(struct policies *all, const struct policy_key *policy,
				      struct observer *observer, const struct stack *stack)
{
	const struct monitor_config *config =
		config_monitor(all->config, policy->color, &policy->endpoint);
	struct monitor *monitor;
	struct monitor_key key;

	if (!config || monitor_obstacle(all, policy, stack))
		return NULL;
	key = key_of(all->config, config, &policy->endpoint, stack);
	monitor = monitor_get(all, &key);
	observe(observer, &monitor->changed);
	return monitor;
}

bool monitor_found_dead(const struct policies *all, const struct stack *stack)
{
	const struct monitor *monitor = tree_from(&all->monitors, &(struct monitor_key){ *stack });

	for (; monitor && stack_equal(&monitor->key.stack, stack); monitor = tree_next(monitor))
		if (monitor->liveness == LIVENESS_DOWN)
			return true;
	return false;
}

const char *liveness_name(enum liveness liveness)
{
	static const char *const names[] = { "pending", "up", "down" };

	return names[liveness];
}

void monitor_set(struct monitor *monitor, enum liveness liveness)
{
	if (monitor->liveness == liveness)
		return;
	if (log_follows(NULL, 0))
		log_debug("S-BFD to %s by %s: %s", addr_text(&monitor->key.endpoint).s,
			  addr_text(&monitor->key.stack.first.addr).s, liveness_name(liveness));
	subject_changed(&monitor->changed);
	monitor->policies->n_monitors[monitor->liveness]--;
	monitor->policies->n_monitors[liveness]++;
	monitor->liveness = liveness;
}

void monitor_abandon(struct monitor *monitor, uint64_t now)
{
	monitor->policies->n_monitors[monitor->liveness]--;
	monitor->abandoned_at = now;
}

void monitor_free(struct monitor *monitor)
{
	queue_cancel(&monitor->work);
	tree_remove(&monitor->policies->monitors, monitor);
	free(monitor);
}
