/* Wiring the stages together, and taking turns. */
#include "agent.h"

#include <errno.h>
#include <unistd.h>

#include "control/control.h"
#include "policy/monitor.h"
#include "util/privileges.h"

#define TURN_US 5000
#define TICK_MS 1000
#define PAUSE_MS 25
#define LAST_VERDICTS_MS 5000
#define POLICIES_PER_ROUND 256
#define FECS_PER_ROUND 1024

/* Restarting the timer would put the turn off for as long as a neighbor keeps sending. */
void agent_wake(void *arg)
{
	struct agent *agent = arg;

	timer_ensure(&agent->turn, 0);
}

static size_t undecided(const struct agent *agent)
{
	return underlay_pending(&agent->underlay) + topology_pending(&agent->policies.topology) +
	       policies_pending(&agent->policies) + agent->policies.changed_bindings.count +
	       agent->policies.changed_monitors.count + steer_undecided(&agent->steer) +
	       feed_pending(&agent->feed) + sbfd_pending(agent->sbfd);
}

static size_t put_off(const struct agent *agent)
{
	return feed_waiting(&agent->feed) + policies_waiting(&agent->policies);
}

size_t agent_pending(const struct agent *agent)
{
	return undecided(agent) + (agent->reload.asked != agent->reload.ended) + put_off(agent) +
	       speaker_pending(&agent->speaker) + dataplane_pending(agent->dp) +
	       reporter_pending(&agent->reporter);
}

/*
 * A first SID's slot is written before any policy hears of it, since that store alone moves
 * the traffic. True while some next hop has still to be.
 */
static bool follow_underlay(struct agent *agent)
{
	bool more;

	underlay_resolve(&agent->underlay);
	more = dataplane_follow_underlay(agent->dp);
	underlay_announce(&agent->underlay);
	return more || underlay_is_resolving(&agent->underlay);
}

/* One round of the stages that decide where packets go. True if there is more. */
static bool decide(struct agent *agent)
{
	agent->policies.now = now_ms();
	if (follow_underlay(agent))
		return true;
	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++)
		frr_run(agent->frr[daemon]);
	topology_run(&agent->policies.topology);
	feed_run(&agent->feed);
	policies_run(&agent->policies, POLICIES_PER_ROUND);
	steer_run(&agent->steer, FECS_PER_ROUND);
	dataplane_run(agent->dp);
	sbfd_run(agent->sbfd);
	return undecided(agent) || dataplane_busy(agent->dp);
}

static bool has_heard_topology(const struct agent *agent)
{
	const struct peer *peer;

	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++)
		if (frr_is_starting(agent->frr[daemon]))
			return false;
	tree_foreach(peer, &agent->speaker.peers)
		if (peer->config->families & BIT(LINK_STATE) && !peer->has_spoken)
			return false;
	return true;
}

/* Inherited routes are given up only for paths that have been heard of and, if probed, answered. */
static void finish_restart(struct agent *agent)
{
	size_t probes[3];

	if (agent->speaker.restarting && has_heard_topology(agent)) {
		underlay_forget_labels(&agent->underlay);
		policies_set_topology_incomplete(&agent->policies, false);
		agent->speaker.restarting = undecided(agent) ||
					    policies_waiting(&agent->policies) ||
					    !speaker_has_heard_all(&agent->speaker);
	}
	if (agent->speaker.restarting || !dataplane_adopting(agent->dp))
		return;
	sbfd_count(agent->sbfd, probes);
	if (probes[LIVENESS_PENDING] && timer_running(&agent->adoption_timer))
		return;
	if (dataplane_end_adoption(agent->dp))
		log_info("the inherited state is being replaced, and what is stale removed");
	else
		agent_wake(agent);
}

static void measure_convergence(struct agent *agent, uint64_t turn_began)
{
	struct convergences *all = &agent->view.convergences;

	if (!agent->busy_since)
		agent->busy_since = turn_began;
	if (agent_pending(agent))
		return;
	all->last = now_us() - agent->busy_since;
	all->total += all->last;
	all->count++;
	agent->busy_since = 0;
}

/* Decisions come before routes, but a turn ends with some routes, so that neither starves. */
static void run_stages(struct agent *agent)
{
	uint64_t began = now_us();
	bool measured = agent_pending(agent), more, in_time;
	bool filling = topology_begin_turn(&agent->policies.topology);

	do {
		bool deciding = decide(agent);

		in_time = !filling && now_us() - began < TURN_US;
		more = deciding;
		if (deciding && in_time)
			continue;
		if (!deciding)
			finish_restart(agent);
		reporter_run(&agent->reporter);
		agent->speaker.reports_are_behind =
			reporter_pending(&agent->reporter) || policies_pending(&agent->policies);
		more |= speaker_step(&agent->speaker) || reporter_pending(&agent->reporter);
		more |= dataplane_step(agent->dp);
		more |= undecided(agent) || dataplane_busy(agent->dp);
	} while (more && in_time);
	if (measured || agent->busy_since)
		measure_convergence(agent, began);
	agent->has_had_turn = !in_time;
	if (more)
		agent_wake(agent);
	else if (dataplane_waiting(agent->dp) || put_off(agent))
		timer_start(&agent->pause, PAUSE_MS);
}

/*
 * Nothing is decided, written or sent from half a file. Nor do events that are ready together
 * each bring a whole turn's work. In both cases a lost first SID still moves traffic.
 */
static void take_turn(void *arg)
{
	struct agent *agent = arg;

	if (!agent->reload.applying && !agent->has_had_turn) {
		run_stages(agent);
		return;
	}
	agent->policies.now = now_ms();
	follow_underlay(agent);
	if (!agent->has_had_turn)
		reload_continue(agent, now_us() + TURN_US);
	agent->has_had_turn = true;
	agent_wake(agent);
}

static void tick(void *arg)
{
	struct agent *agent = arg;

	dataplane_tick(agent->dp);
	sbfd_tick(agent->sbfd);
	timer_start(&agent->tick, TICK_MS);
	take_turn(agent);
}

static void poll_links(void *arg)
{
	struct agent *agent = arg;

	timer_start(&agent->link_poll, dataplane_poll_links(agent->dp) ?: TICK_MS);
	if (undecided(agent))
		agent_wake(agent);
}

static void stop_waiting(void *arg)
{
	struct agent *agent = arg;

	if (agent->speaker.restarting && dataplane_adopting(agent->dp))
		log_warning("not every neighbor sent End-of-RIB within the adoption-time");
	/* A reflector that says AdminDown never gives a verdict. */
	if (!agent->adoption_overdue)
		timer_start(&agent->adoption_timer, LAST_VERDICTS_MS);
	agent->adoption_overdue = true;
	agent->speaker.restarting = false;
	underlay_forget_labels(&agent->underlay);
	policies_set_topology_incomplete(&agent->policies, false);
	agent_wake(agent);
}

static void kernel_spoke(void *arg)
{
	struct agent *agent = arg;

	dataplane_read_events(agent->dp);
	take_turn(agent);
}

static void too_big_arrived(void *arg)
{
	struct agent *agent = arg;
	unsigned int pause = dataplane_read_too_big(agent->dp);

	for (size_t i = 0; pause && i < TOO_BIG_FDS; i++)
		if (agent->too_big_readers[i].event)
			timer_stop(&agent->too_big_readers[i]);
	if (pause)
		timer_start(&agent->too_big_pause, pause);
	take_turn(agent);
}

static void resume_too_big(void *arg)
{
	struct agent *agent = arg;

	for (size_t i = 0; i < TOO_BIG_FDS; i++)
		if (agent->too_big_readers[i].event)
			timer_resume_reader(&agent->too_big_readers[i]);
}

static void sbfd_spoke(void *arg)
{
	struct agent *agent = arg;

	sbfd_collect(agent->sbfd);
	take_turn(agent);
}

static void route_changed(const struct rib_change *change, void *arg)
{
	feed_route_changed(&((struct agent *)arg)->feed, change);
}

static void peer_changed(const struct peer *peer, void *arg)
{
	control_peer_changed(((struct agent *)arg)->control, peer);
}

static void peer_fading(uint16_t slot, unsigned int set, void *arg)
{
	steer_fade(&((struct agent *)arg)->steer, slot, set & SERVICE_FAMILIES);
}

static void policy_changed(const struct policy *policy, void *arg)
{
	struct agent *agent = arg;

	control_policy_changed(agent->control, policy);
	if (!log_allowed(&agent->policy_log))
		return;
	if (!policy_exists(policy))
		log_info("%s: removed", policy_name(&policy->key).s);
	else if (policy->state == POLICY_UP)
		log_info("%s: up, on the path of preference %u", policy_name(&policy->key).s,
			 policy->active->path->info.preference);
	else
		log_info("%s: %s: %s", policy_name(&policy->key).s,
			 policy_state_name(policy->state), policy_reason(policy).s);
}

static struct agent *agent_new(struct config *config)
{
	struct agent *agent = xzalloc(sizeof(*agent));

	agent->base = loop_new();
	agent->config = config;
	config->normal_form = config_text(config, false);
	config_find_delta(config, NULL);
	underlay_init(&agent->underlay);
	policies_init(&agent->policies, &agent->underlay, config);
	agent->policies.on_change = policy_changed;
	agent->policies.on_change_arg = agent;
	steer_init(&agent->steer, &agent->policies);
	speaker_init(&agent->speaker, agent->base,
		     &(struct speaker_hooks){ route_changed, peer_changed, peer_fading, agent_wake,
					      agent });
	feed_init(&agent->feed, &agent->steer, &agent->speaker.rib);
	reporter_init(&agent->reporter, &agent->policies, &agent->speaker.rib);
	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++)
		agent->frr[daemon] =
			frr_new(daemon, agent->base, &agent->policies.topology, agent_wake, agent);
	timer_init(&agent->turn, agent->base, take_turn, agent);
	timer_init(&agent->pause, agent->base, take_turn, agent);
	timer_init(&agent->link_poll, agent->base, poll_links, agent);
	timer_init(&agent->tick, agent->base, tick, agent);
	timer_init(&agent->adoption_timer, agent->base, stop_waiting, agent);
	timer_init(&agent->too_big_pause, agent->base, resume_too_big, agent);
	reload_init(agent);
	return agent;
}

/* Sessions end first, but their routes are forgotten only when the dataplane cannot hear of it. */
static int agent_free(struct agent *agent, bool remove_state)
{
	struct timer *timers[] = { &agent->turn,	   &agent->pause,
				   &agent->link_poll,	   &agent->tick,
				   &agent->adoption_timer, &agent->sbfd_reader,
				   &agent->too_big_pause };
	int err = 0;

	reload_free(agent);
	speaker_hang_up(&agent->speaker);
	control_close(agent->control);
	reporter_free(&agent->reporter);
	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++)
		frr_free(agent->frr[daemon]);
	for (size_t i = 0; i < ARRAY_SIZE(timers); i++)
		timer_free(timers[i]);
	for (size_t i = 0; i < DATAPLANE_FDS; i++)
		timer_free(&agent->kernel_readers[i]);
	for (size_t i = 0; i < TOO_BIG_FDS; i++)
		timer_free(&agent->too_big_readers[i]);
	oam_close(agent->oam);
	if (agent->sbfd)
		sbfd_close(agent->sbfd);
	if (agent->dp)
		err = dataplane_close(agent->dp, remove_state);
	speaker_free(&agent->speaker);
	feed_free(&agent->feed);
	steer_free(&agent->steer);
	policies_free(&agent->policies);
	underlay_free(&agent->underlay);
	event_base_free(agent->base);
	config_free(agent->config);
	free(agent);
	return err;
}

static size_t pending_for_client(const void *arg)
{
	return agent_pending(arg);
}

static struct view *view_of(struct agent *agent)
{
	agent->view = (struct view){
		.base = agent->base,
		.config = agent->config,
		.underlay = &agent->underlay,
		.policies = &agent->policies,
		.steer = &agent->steer,
		.feed = &agent->feed,
		.speaker = &agent->speaker,
		.dp = agent->dp,
		.frr = agent->frr,
		.started_at = now_ms(),
		.reload = agent_reload,
		.pending = pending_for_client,
		.wake = agent_wake,
		.arg = agent,
	};
	return &agent->view;
}

static int start(struct agent *agent, const char *socket_path)
{
	const struct config *config = agent->config;
	struct message error = ao_obstacle(config);
	struct account account;

	if (*error.s) {
		log_error("%s", error.s);
		return -1;
	}
	if (account_find(config->user, &account) ||
	    !(agent->dp = dataplane_open(&agent->steer, config)) ||
	    !(agent->control = control_open(view_of(agent), socket_path, &account)))
		return -1;
	if (agent_listen(agent, config, &error)) {
		log_error("%s", error.s);
		return -1;
	}
	agent->view.sbfd = agent->sbfd =
		sbfd_open(&agent->steer, dataplane_host(agent->dp), dataplane_ebpf(agent->dp));
	agent->view.oam = agent->oam =
		oam_open(agent->base, &agent->policies, dataplane_host(agent->dp),
			 dataplane_ebpf(agent->dp));
	/* Root gains nothing by it, and can then turn `topology` on by a reload. */
	if (config_reads_frr(config) || !account.switches)
		account_join(&account, FRR_GROUP);
	if (privileges_drop(&account, config->datapath != DATAPATH_NONE))
		return -1;
	if (account.switches && access(config->file, R_OK))
		log_warning("user \"%s\" cannot read %s, so a reload will fail", config->user,
			    config->file);
	return 0;
}

static void read_from(struct agent *agent, struct timer *readers, const int *fds, size_t count,
		      void (*fire)(void *))
{
	for (size_t i = 0; i < count; i++)
		if (fds[i] >= 0)
			timer_init_reader(&readers[i], agent->base, fds[i], fire, agent);
}

struct agent *agent_open(struct config *config, own_routes *own, const char *socket_path)
{
	struct agent *agent = agent_new(config);
	int fds[MAX(DATAPLANE_FDS, TOO_BIG_FDS)];

	if (start(agent, socket_path)) {
		origin_free(own);
		agent_free(agent, agent->dp && !dataplane_adopting(agent->dp));
		return NULL;
	}
	dataplane_event_fds(agent->dp, fds);
	read_from(agent, agent->kernel_readers, fds, DATAPLANE_FDS, kernel_spoke);
	dataplane_too_big_fds(agent->dp, fds);
	read_from(agent, agent->too_big_readers, fds, TOO_BIG_FDS, too_big_arrived);
	timer_init_reader(&agent->sbfd_reader, agent->base, sbfd_fd(agent->sbfd), sbfd_spoke,
			  agent);
	timer_start(&agent->tick, TICK_MS);
	timer_start(&agent->link_poll, TICK_MS);
	timer_start(&agent->adoption_timer, 1000ULL * config->adoption_time);
	policies_set_topology_incomplete(&agent->policies, dataplane_adopting(agent->dp));
	agent_apply(agent, config, own, NULL);
	agent_apply_until(agent, UINT64_MAX);
	return agent;
}

int agent_poll(struct agent *agent, bool wait)
{
	agent->has_had_turn = false;
	return event_base_loop(agent->base, EVLOOP_ONCE | (wait ? 0 : EVLOOP_NONBLOCK));
}

int agent_run(struct agent *agent)
{
	uint64_t began = cpu_us(), ended;
	int err;

	while (!(err = agent_poll(agent, true)) && !event_base_got_break(agent->base)) {
		ended = cpu_us();
		agent->view.longest_turn = MAX(agent->view.longest_turn, ended - began);
		began = ended;
	}
	return err;
}

int agent_close(struct agent *agent)
{
	return agent_free(agent, !agent->config->graceful_restart);
}
