/* The dataplane's life: start, the order of its work, and stop. */
#include <unistd.h>

#include "dataplane/private.h"

#define MAX_START_AUDITS 10

static void links_changed(struct observer *observer)
{
	struct dataplane *dp = container_of(observer, struct dataplane, links);

	dp->ports_suspect = dp->enabled;
}

static struct dataplane *dataplane_new(struct steer *steer, const struct config *config)
{
	struct dataplane *dp = xzalloc(sizeof(*dp));
	struct queue *queues[] = {
		&dp->dirty_targets,	&dp->failed_targets,   &dp->unused_nexthops,
		&dp->dirty_hopsets,	&dp->dirty_reaches,    &dp->failed_hopsets,
		&dp->rising_policies,	&dp->falling_policies, &dp->failed_policies,
		&dp->postponed_targets,
	};

	dp->steer = steer;
	dp->policies = steer->policies;
	dp->underlay = steer->policies->underlay;
	dp->config = config;
	dp->enabled = config->datapath != DATAPATH_NONE;
	dp->lock = -1;
	dp->program.limit = config->map_limit;
	dp->nexthops = TREE_BY(struct nexthop, key, nexthop_key_cmp);
	dp->nexthop_numbers = TREE_BY(struct nexthop_number, id, tree_cmp_u32);
	dp->ids = TREE_BY(struct tc_id, index, tree_cmp_u32);
	dp->owners = TREE_BY_BYTES(struct tc_owner, digest);
	dp->links.mark = links_changed;
	hops_init(dp);
	for (size_t i = 0; i < ARRAY_SIZE(queues); i++)
		queue_init(queues[i]);
	observe(&dp->links, &dp->underlay->links_changed);
	return dp;
}

/* Sysctls send no events. Without a datapath, no label table limits Binding SIDs. */
static void read_sysctls(struct dataplane *dp)
{
	long labels = dp->enabled ? sysctl_get("mpls/platform_labels") : MPLS_LAST_LABEL + 1;

	policies_set_label_limit(dp->policies, MAX(labels, 0));
	for (int ipv6 = 0; dp->enabled && ipv6 < 2; ipv6++) {
		bool has_ports = kernel_hash_has_ports(ipv6 ? AF_INET6 : AF_INET);

		if (has_ports != dp->hash_has_ports[ipv6])
			subject_changed(&dp->settings_changed);
		dp->hash_has_ports[ipv6] = has_ports;
	}
}

static int check_features(struct dataplane *dp)
{
	int err = kernel_probe(dp->nl, &dp->features);

	if (err) {
		log_error("cannot program the kernel: %s%s", nl_error(dp->nl),
			  err == -EPERM ? "; run as root, or set \"datapath none\"" : "");
		return err;
	}
	if (dp->config->datapath == DATAPATH_KERNEL && !(dp->features.seg6 && dp->features.mpls)) {
		if (!dp->features.seg6)
			log_error("datapath kernel: " NO_SEG6);
		if (!dp->features.mpls)
			log_error("datapath kernel: " NO_MPLS);
		return -EOPNOTSUPP;
	}
	if (!dp->features.seg6)
		log_info(NO_SEG6 "; the tc program does that work");
	if (!dp->features.mpls)
		log_info(NO_MPLS "; the tc program pushes labels");
	return 0;
}

static int reattach(void *arg)
{
	struct dataplane *dp = arg;

	dp->device_broken = device_attach(dp);
	ports_sync(dp);
	return 0;
}

/* Routes into an srpm0 with no program on it are dead, and go with the device. */
static int open_device(struct dataplane *dp, bool *created)
{
	struct filter_list filters = { 0 };
	struct nl_link link;

	*created = nl_link_get(dp->nl, SRPM_DEVICE, &link) == -ENODEV;
	if (link_is_ours(&link) && !filters_list(dp->nl, link.ifindex, true, &filters) &&
	    !filters.ours.count)
		*created = !nl_link_delete(dp->nl, link.ifindex);
	filters_free(&filters);
	return device_prepare(dp);
}

static int open_datapath(struct dataplane *dp)
{
	bool created = false;
	int err;

	if ((dp->lock = device_lock()) < 0)
		return dp->lock;
	err = check_features(dp) ?: open_device(dp, &created) ?: adopt_program(dp);
	if (!err) {
		classifier_sync(dp);
		err = device_attach(dp);
	}
	if (err && created && dp->ifindex)
		nl_link_delete(dp->nl, dp->ifindex);
	return err;
}

static int first_audit(struct dataplane *dp)
{
	int err = -EINTR;

	for (int tries = 0; err == -EINTR && tries < MAX_START_AUDITS; tries++)
		for (err = audit_begin(dp); dp->auditing;)
			err = audit_step(dp);
	if (err)
		log_error("cannot read the kernel's tables: %s", nl_error(dp->dumps));
	return err;
}

static void begin_adoption(struct dataplane *dp)
{
	struct route *route;

	tree_foreach(route, &dp->steer->routes)
		route->inherited = route->installed;
	dp->program.attach = reattach;
	dp->program.attach_arg = dp;
	device_sync_source(dp);
	ports_adopt(dp);
	adopt_reaches(dp);
	dp->adopting = true;
	if (dp->n_routes || dp->n_bsids)
		log_info("adopted %zu routes from an earlier agent", dp->n_routes + dp->n_bsids);
	else
		dataplane_end_adoption(dp);
}

struct dataplane *dataplane_open(struct steer *steer, const struct config *config)
{
	struct dataplane *dp = dataplane_new(steer, config);
	int err = nl_open(&dp->nl) ?: nl_open(&dp->dumps) ?: nl_open_events(&dp->events, dp->nl);

	if (err)
		log_error("cannot open a netlink socket: %s", strerror(-err));
	if (err || (dp->enabled && open_datapath(dp)) || first_audit(dp)) {
		dataplane_close(dp, false);
		return NULL;
	}
	read_sysctls(dp);
	if (dp->enabled)
		begin_adoption(dp);
	return dp;
}

/* Only memory is freed: no slot is written, and retired entries are never reclaimed. */
static void forget_all(struct dataplane *dp)
{
	struct nexthop *nexthop;
	struct group *group;
	struct route *route;

	dp->closing = true;
	tree_foreach(group, &dp->steer->groups)
		if (group->target)
			target_free(group->target);
	tree_foreach(route, &dp->steer->routes)
		route_note(dp, route, false, NULL, 0);
	while ((nexthop = queue_pop(&dp->unused_nexthops, struct nexthop, work)))
		nexthop_free(dp, nexthop);
	if (dp->program.meta)
		adopt_release(dp);
	paths_run(dp);
	hops_tick(dp);
	observer_clear(&dp->links);
	tree_free_all(&dp->ports);
}

int dataplane_close(struct dataplane *dp, bool remove)
{
	int err =
		remove && dp->enabled ? cleanup_kernel(dp->nl, dp->program.meta->tunnel_source) : 0;

	forget_all(dp);
	program_close(&dp->program);
	nl_close(dp->nl);
	nl_close(dp->events);
	nl_close(dp->dumps);
	if (dp->lock >= 0)
		close(dp->lock);
	free(dp);
	return err;
}

void dataplane_configure(struct dataplane *dp, const struct config *config)
{
	const struct config *old = dp->config;

	dp->config = config;
	dp->program.limit = config->map_limit;
	if (!dp->enabled)
		return;
	if (config->reduced != old->reduced || config->datapath != old->datapath ||
	    config->resolve_via_default != old->resolve_via_default ||
	    !addr_equal(&config->source_address, &old->source_address))
		subject_changed(&dp->settings_changed);
	classifier_sync(dp);
	dp->ports_suspect = true;
	dataplane_tick(dp);
}

bool dataplane_supports(const struct dataplane *dp, enum datapath_mode mode)
{
	return mode != DATAPATH_KERNEL || (dp->features.seg6 && dp->features.mpls);
}

int dataplane_event_fd(const struct dataplane *dp)
{
	return nl_fd(dp->events);
}

uint32_t dataplane_ifindex(const struct dataplane *dp)
{
	return dp->ifindex;
}

void dataplane_run(struct dataplane *dp)
{
	if (dp->device_suspect)
		device_check(dp);
	if (dp->nexthops_lost)
		nexthops_spread_loss(dp);
	hops_run(dp);
	targets_run(dp);
	paths_run(dp);
	if (dp->ports_suspect)
		ports_sync(dp);
}

bool dataplane_busy(const struct dataplane *dp)
{
	return dp->dirty_targets.count || dp->dirty_hopsets.count || dp->dirty_reaches.count ||
	       dp->steer->resolved.count || dp->nexthops_lost || dp->rising_policies.count ||
	       dp->falling_policies.count || dp->device_suspect || dp->ports_suspect;
}

static bool is_settled(const struct dataplane *dp)
{
	return !dp->policies->n_dirty && !dp->steer->dirty.count && !dataplane_busy(dp) &&
	       !dp->postponed_targets.count;
}

/* Writing routes would make the kernel restart a dump in progress, so the two take turns. */
bool dataplane_step(struct dataplane *dp)
{
	struct nexthop *nexthop;

	if (dp->auditing)
		audit_step(dp);
	else if (audit_is_due(dp, is_settled(dp) && !dp->steer->unwritten.count))
		audit_begin(dp);
	else if (routes_write(dp))
		return true;
	else if (dp->sweep_due && is_settled(dp))
		adopt_sweep(dp);
	else if (!dp->adopting && is_settled(dp) &&
		 (nexthop = queue_pop(&dp->unused_nexthops, struct nexthop, work)))
		nexthop_destroy(dp, nexthop);
	else
		return false;
	return true;
}

void dataplane_tick(struct dataplane *dp)
{
	read_sysctls(dp);
	if (!dp->enabled)
		return;
	device_sync_source(dp);
	program_maintain(&dp->program);
	hops_tick(dp);
	queue_move_all(&dp->dirty_targets, &dp->failed_targets);
	queue_move_all(&dp->rising_policies, &dp->failed_policies);
	if (dp->orphans_failed)
		group_touch_routes(&dp->steer->orphans);
	dp->orphans_failed = false;
	dp->device_suspect |= dp->device_broken;
	dp->ports_suspect |= dp->ports_broken || dp->n_label_bsids;
}

size_t dataplane_pending(const struct dataplane *dp)
{
	return dp->steer->resolved.count + dp->steer->n_unwritten + dp->dirty_targets.count +
	       dp->failed_targets.count + dp->rising_policies.count + dp->falling_policies.count +
	       dp->failed_policies.count + dp->dirty_hopsets.count + dp->dirty_reaches.count +
	       dp->failed_hopsets.count + dp->n_warming + dp->unused_nexthops.count +
	       dp->wants_audit + dp->auditing + dp->adopting + dp->sweep_due + dp->device_suspect +
	       dp->device_broken + dp->orphans_failed + dp->postponed_targets.count +
	       dp->program.growth.running;
}

bool dataplane_waiting(const struct dataplane *dp)
{
	return dp->wants_audit || dp->program.growth.running || dp->postponed_targets.count;
}

bool dataplane_adopting(const struct dataplane *dp)
{
	return dp->adopting;
}

void dataplane_end_adoption(struct dataplane *dp)
{
	struct group *group;

	dp->adopting = false;
	dp->sweep_due = true;
	policies_end_reservations(dp->policies);
	group_touch_routes(&dp->steer->orphans);
	tree_foreach(group, &dp->steer->groups) {
		group_touch_routes(group);
		if (group->target)
			group->target->observer.mark(&group->target->observer);
	}
}
