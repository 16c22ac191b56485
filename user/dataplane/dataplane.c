/* The dataplane's life: start, the order of its work, and stop. */
#include "dataplane/private.h"
#include "dataplane/recovery/cleanup.h"

/* Without a datapath, no label table limits Binding SIDs. */
static void read_sysctls(struct dataplane *dp)
{
	long labels = dp->host.enabled ? sysctl_get("mpls/platform_labels") : MPLS_LAST_LABEL + 1;

	policies_set_label_limit(dp->steer->policies, MAX(labels, 0));
	host_read_sysctls(&dp->host);
}

/* Tells the underlay what, besides routes and rules, decides the way of our outer packets. */
static void survey(struct dataplane *dp)
{
	struct underlay *underlay = dp->steer->policies->underlay;
	struct addr source = host_outer_source(&dp->host);
	bool ipsec_changed = dp->host.hazards.ipsec.changed || dp->host.hazards.ipsec.unreadable;
	VEC(struct prefix) protected = { 0 };

	host_survey(&dp->host);
	vec_foreach(policy, &dp->host.hazards.ipsec_policies)
		if (!source.family || prefix_contains(&policy->from, &source))
			*vec_add(&protected) = policy->to;
	underlay_set_source(underlay, &source);
	underlay_set_ipsec(underlay, protected.items, protected.count);
	vec_free(&protected);
	if (ipsec_changed && dp->ebpf)
		ebpf_review_ports(dp->ebpf);
}

static int open_ebpf(struct dataplane *dp)
{
	bool created = false;
	int err = ebpf_open_device(dp->ebpf, &created) ?: adoption_open_program(dp->adoption);

	if (err && created && ebpf_ifindex(dp->ebpf))
		nl_link_delete(dp->host.nl, ebpf_ifindex(dp->ebpf));
	return err;
}

static void start_ebpf(struct dataplane *dp)
{
	host_sync_seg6_source(&dp->host, ebpf_program(dp->ebpf)->meta->tunnel_source);
	survey(dp);
	ebpf_start(dp->ebpf);
	adoption_begin(dp->adoption);
	inheritance_begin(dp);
	if (!adoption_is_keeping(dp->adoption))
		policies_end_reservations(dp->steer->policies);
}

struct dataplane *dataplane_open(struct steer *steer, const struct config *config)
{
	struct dataplane *dp = xzalloc(sizeof(*dp));
	int err = host_open(&dp->host, config);

	if (pmtu_open(&dp->pmtu, !err && dp->host.enabled))
		log_warning("cannot open ICMP sockets, so no path MTU is learned: %s",
			    strerror(errno));
	dp->steer = steer;
	queue_init(&dp->dirty);
	queue_init(&dp->failed);
	queue_init(&dp->postponed);
	bound_lists_init(dp);
	dp->ebpf = dp->host.enabled ? ebpf_new(&dp->host, steer->policies) : NULL;
	dp->fib = fib_new(&dp->host, steer, dp->ebpf,
			  &(struct fib_hooks){ forwarding_refused, inheritance_keeps, dp });
	dp->adoption = dp->ebpf ? adoption_new(&dp->host, dp->ebpf, dp->fib) : NULL;
	if (err ||
	    !(dp->audit = audit_open(&dp->host, steer->policies->underlay, dp->fib, dp->ebpf)) ||
	    (dp->ebpf && open_ebpf(dp)) || audit_now(dp->audit)) {
		dataplane_close(dp, false);
		return NULL;
	}
	if (dp->ebpf && adoption_covers_next_hops(dp->adoption, steer))
		audit_finish(dp->audit);
	read_sysctls(dp);
	if (dp->ebpf) {
		program_drops(ebpf_program(dp->ebpf), &dp->earlier_drops);
		start_ebpf(dp);
	}
	return dp;
}

int dataplane_close(struct dataplane *dp, bool remove)
{
	struct fec *fec;
	int err = 0;

	audit_close(dp->audit);
	if (remove && dp->ebpf) {
		ebpf_remove_xdp(dp->ebpf);
		err = cleanup_kernel(dp->host.nl, ebpf_program(dp->ebpf)->meta->tunnel_source);
	}
	dp->host.closing = true;
	observer_clear(&dp->review.place);
	tree_foreach(fec, &dp->steer->fecs)
		if (forwarding_of(fec))
			forwarding_free(forwarding_of(fec));
	fib_free(dp->fib);
	adoption_free(dp->adoption);
	if (dp->ebpf)
		ebpf_free(dp->ebpf);
	pmtu_close(&dp->pmtu);
	host_close(&dp->host);
	free(dp);
	return err;
}

void dataplane_configure(struct dataplane *dp, const struct config *config)
{
	dp->steer->policies->underlay->looped = false;
	host_configure(&dp->host, config);
	if (dp->ebpf)
		ebpf_configure(dp->ebpf);
	dataplane_tick(dp);
}

bool dataplane_supports(const struct dataplane *dp, enum datapath_mode mode)
{
	return mode != DATAPATH_KERNEL || (dp->host.features.seg6 && dp->host.features.mpls);
}

struct ebpf *dataplane_ebpf(struct dataplane *dp)
{
	return dp->ebpf;
}

struct host *dataplane_host(struct dataplane *dp)
{
	return &dp->host;
}

void dataplane_event_fds(const struct dataplane *dp, int fds[DATAPLANE_FDS])
{
	const struct hazards *hazards = &dp->host.hazards;

	audit_event_fds(dp->audit, fds);
	fds += AUDIT_FDS;
	fds[0] = dp->ebpf ? ebpf_xdp_event_fd(dp->ebpf) : -1;
	fds[1] = hazards->nftables.events ? nl_fd(hazards->nftables.events) : -1;
	fds[2] = hazards->ipsec.events ? nl_fd(hazards->ipsec.events) : -1;
}

void dataplane_read_events(struct dataplane *dp)
{
	audit_read_events(dp->audit);
	if (dp->ebpf)
		ebpf_read_xdp_events(dp->ebpf);
	hazards_read_events(&dp->host.hazards);
	if (hazards_are_due(&dp->host.hazards) || dp->host.hazards_stale)
		survey(dp);
}

unsigned int dataplane_poll_links(struct dataplane *dp)
{
	return audit_poll_links(dp->audit);
}

bool dataplane_follow_underlay(struct dataplane *dp)
{
	return dp->ebpf && ebpf_run_hops(dp->ebpf);
}

void dataplane_run(struct dataplane *dp)
{
	if (hazards_are_due(&dp->host.hazards))
		survey(dp);
	if (dp->ebpf) {
		ebpf_run_inherited(dp->ebpf);
		inheritance_run(dp);
	}
	fib_run(dp->fib);
	if (!audit_holds_nexthops(dp->audit))
		forwarding_run(dp);
	if (dp->ebpf) {
		ebpf_run_policies(dp->ebpf);
		inheritance_bequeath(dp);
	}
}

bool dataplane_busy(const struct dataplane *dp)
{
	return (!audit_holds_nexthops(dp->audit) && (dp->dirty.count || dp->steer->resolved.count ||
						     announcement_is_running(&dp->review))) ||
	       (dp->ebpf && ebpf_busy(dp->ebpf));
}

static bool is_settled(const struct dataplane *dp)
{
	return !dp->steer->policies->n_dirty && !dp->steer->dirty.count && !dataplane_busy(dp) &&
	       !audit_holds_nexthops(dp->audit) && !dp->postponed.count;
}

static bool tidy(struct dataplane *dp)
{
	if (!is_settled(dp))
		return false;
	if (adoption_is_keeping(dp->adoption))
		return inherited_fall(dp->ebpf);
	return adoption_sweep(dp->adoption) || fib_delete_unused(dp->fib);
}

bool dataplane_step(struct dataplane *dp)
{
	bool has_routes = dp->steer->unwritten.count;
	bool worked = audit_step(dp->audit, is_settled(dp) && !has_routes, has_routes);

	if (dp->ebpf) {
		worked |= fib_delete_stale_services(dp->fib);
		worked |= program_carry_counters(ebpf_program(dp->ebpf));
	}
	if (audit_holds_writes(dp->audit))
		return worked;
	return fib_write(dp->fib) || (dp->ebpf && tidy(dp)) || worked;
}

void dataplane_tick(struct dataplane *dp)
{
	read_sysctls(dp);
	audit_tick(dp->audit);
	if (!dp->ebpf)
		return;
	host_sync_seg6_source(&dp->host, ebpf_program(dp->ebpf)->meta->tunnel_source);
	survey(dp);
	pmtu_expire(&dp->pmtu);
	ebpf_tick(dp->ebpf);
	fib_tick(dp->fib);
	counting_tick(dp);
	queue_move_all(&dp->dirty, &dp->failed);
}

size_t dataplane_pending(const struct dataplane *dp)
{
	return dp->steer->resolved.count + dp->dirty.count + dp->failed.count +
	       announcement_is_running(&dp->review) + dp->postponed.count + fib_pending(dp->fib) +
	       (dp->ebpf ? ebpf_pending(dp->ebpf) : 0) + audit_is_pending(dp->audit) +
	       hazards_have_changed(&dp->host.hazards) + !adoption_is_over(dp->adoption);
}

bool dataplane_waiting(const struct dataplane *dp)
{
	return audit_is_waiting(dp->audit) || hazards_have_changed(&dp->host.hazards) ||
	       fib_waiting(dp->fib) || dp->postponed.count ||
	       (dp->ebpf && ebpf_program(dp->ebpf)->growth.running);
}

bool dataplane_adopting(const struct dataplane *dp)
{
	return adoption_is_keeping(dp->adoption);
}

bool dataplane_end_adoption(struct dataplane *dp)
{
	if (inherited_end_drops(dp->ebpf))
		return false;
	adoption_end(dp->adoption);
	dp->steer->policies->every_path_matters = false;
	policies_end_reservations(dp->steer->policies);
	forwarding_review_inherited(dp);
	return true;
}
