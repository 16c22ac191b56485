/*
 * Metrics. OpenMetrics names a counter's family without "_total", and Prometheus's
 * older format, which promtool reads, with it. That is all that `strict` changes.
 */
#include <inttypes.h>

#include "control/private.h"
#include "policy/monitor.h"

#define MAX_IDLE_POLICIES                                                                          \
	10000 /* with more policies, those that nothing enters have no counters                    \
	       */

static void family(struct client *client, const char *name, const char *type, const char *help)
{
	const char *suffix = !strcmp(type, "counter") && !client->request.strict ? "_total" : "";

	client_send_text(client, "# HELP srpm_%s%s %s", name, suffix, help);
	client_send_text(client, "# TYPE srpm_%s%s %s", name, suffix, type);
}

static void sample(struct client *client, const char *name, struct message labels, uint64_t value)
{
	client_send_text(client, *labels.s ? "srpm_%s{%s} %" PRIu64 : "srpm_%s%s %" PRIu64, name,
			 labels.s, value);
}

static void gauge(struct client *client, const char *name, const char *help, uint64_t value)
{
	family(client, name, "gauge", help);
	sample(client, name, (struct message){ "" }, value);
}

static struct message state_label(const char *state)
{
	return message("state=\"%s\"", state);
}

static void send_totals(struct client *client)
{
	const struct view *view = client->view;
	const struct policies *all = view->policies;
	struct dataplane_stats stats;
	size_t probes[3];

	dataplane_stats(view->dp, &stats);
	family(client, "policies", "gauge", "Policies by state.");
	sample(client, "policies", state_label("up"), all->n_up);
	sample(client, "policies", state_label("down"), all->n_policies - all->n_up - all->n_drop);
	sample(client, "policies", state_label("drop"), all->n_drop);
	gauge(client, "drains", "Policies and paths that the operator has drained.",
	      all->drains.count);
	gauge(client, "candidate_paths", "Candidate paths of all policies.", all->n_candidates);
	gauge(client, "routes", "Prefixes installed.", stats.routes);
	gauge(client, "binding_sids", "Binding SIDs installed.", stats.bsids);
	gauge(client, "pending_changes", "Changes not yet written to the kernel.",
	      view->pending(view->arg));
	gauge(client, "failed_writes", "Writes that were refused and await a retry.", stats.failed);
	family(client, "path_validations", "counter", "Times that a candidate path was validated.");
	sample(client, "path_validations_total", (struct message){ "" }, all->n_validations);
	sbfd_count(view->sbfd, probes);
	family(client, "sbfd_sessions", "gauge", "Monitored segment lists by state.");
	sample(client, "sbfd_sessions", state_label("up"), probes[LIVENESS_UP]);
	sample(client, "sbfd_sessions", state_label("down"), probes[LIVENESS_DOWN]);
	sample(client, "sbfd_sessions", state_label("pending"), probes[LIVENESS_PENDING]);
	family(client, "dropped_packets", "counter", "Packets that the tc program dropped.");
#define SEND_DROPS(name)                                                                           \
	sample(client, "dropped_packets_total", message("reason=\"" #name "\""), stats.drops.name);
	SRPM_DROP_REASONS(SEND_DROPS)
}

static void send_convergence(struct client *client)
{
	const struct view *view = client->view;

	family(client, "convergence_seconds", "summary",
	       "Time from a change until nothing was pending.");
	client_send_text(client, "srpm_convergence_seconds_sum %.6f",
			 (double)view->convergences.total / 1e6);
	client_send_text(client, "srpm_convergence_seconds_count %" PRIu64,
			 view->convergences.count);
	family(client, "last_convergence_seconds", "gauge", "The most recent of those times.");
	client_send_text(client, "srpm_last_convergence_seconds %.6f",
			 (double)view->convergences.last / 1e6);
}

static void send_topology(struct client *client)
{
	const struct topology *t = &client->view->policies->topology;
	const struct config *config = client->view->config;

	gauge(client, "on_demand_policies", "Policies that have been made on demand.",
	      client->view->policies->demands.n_met);
	gauge(client, "on_demand_policies_refused", "Those that max-on-demand-policies keeps out.",
	      client->view->policies->demands.refused.count);
	gauge(client, "topology_nodes", "Routers that can be reached, once for each area or level.",
	      t->n_reached);
	gauge(client, "topology_links", "Links in the topology, once for each direction.",
	      t->counts[LS_LINK]);
	family(client, "topology_source_up", "gauge",
	       "Whether the last reading of FRR has succeeded.");
	for (enum frr_daemon d = 0; d < FRR_DAEMONS; d++)
		if (config->frr[d].socket)
			sample(client, "topology_source_up",
			       message("source=\"frr-%s\"", frr_daemon_names[d]),
			       frr_status(client->view->frr[d])->state == FRR_CURRENT);
}

static struct message peer_label(const struct peer *peer, const char *key, const char *value)
{
	struct message label = message("neighbor=\"%s\"", scoped_text(&peer->address).s);

	return key ? message("%s,%s=\"%s\"", label.s, key, value) : label;
}

static void send_sessions(struct client *client)
{
	static const char *const kinds[TALLY_COUNT] = { "candidate_path", "composite_path",
							"service", "link_state", "rejected" };
	const struct tree *peers = &client->view->speaker->peers;
	const struct peer *peer;

	family(client, "bgp_session_up", "gauge", "Whether the session is established.");
	tree_foreach(peer, peers)
		sample(client, "bgp_session_up", peer_label(peer, NULL, NULL),
		       peer->session != NULL);
	family(client, "bgp_shutdown", "gauge", "Whether the operator has shut the neighbor down.");
	tree_foreach(peer, peers)
		sample(client, "bgp_shutdown", peer_label(peer, NULL, NULL), peer->shutdown.on);
	family(client, "bgp_sessions_established", "counter", "Times that the session came up.");
	tree_foreach(peer, peers)
		sample(client, "bgp_sessions_established_total", peer_label(peer, NULL, NULL),
		       peer->n_established);
	family(client, "bgp_updates", "counter", "UPDATE messages.");
	tree_foreach(peer, peers) {
		sample(client, "bgp_updates_total", peer_label(peer, "direction", "received"),
		       peer->updates_in);
		sample(client, "bgp_updates_total", peer_label(peer, "direction", "sent"),
		       peer->updates_out);
	}
	family(client, "bgp_routes", "gauge", "Routes held from the neighbor.");
	tree_foreach(peer, peers)
		for (enum tally t = 0; t < TALLY_COUNT; t++)
			sample(client, "bgp_routes", peer_label(peer, "kind", kinds[t]),
			       peer_tally(peer, t));
	family(client, "bgp_rejections", "counter",
	       "Routes treated as withdrawn or found unusable.");
	tree_foreach(peer, peers)
		for (enum cause cause = CAUSE_NONE + 1; cause < CAUSE_COUNT; cause++)
			sample(client, "bgp_rejections_total",
			       peer_label(peer, "reason", cause_name(cause)),
			       peer->stats.refused[cause]);
}

/* Each is one family, and so one pass over the policies. */
enum phase {
	TOTALS,
	POLICY_STATES,
	POLICY_PACKETS,
	POLICY_BYTES,
	CLASS_PACKETS,
	CLASS_BYTES,
	END
};

static const struct {
	const char *name, *type, *help;
} passes[END] = {
	[POLICY_STATES] = { "policy_up", "gauge", "Whether a policy that routes refer to is up." },
	[POLICY_PACKETS] = { "policy_packets", "counter", "Packets that entered a policy." },
	[POLICY_BYTES] = { "policy_bytes", "counter", "Their size before encapsulation." },
	[CLASS_PACKETS] = { "class_packets", "counter",
			    "Packets by per-flow policy and forwarding class." },
	[CLASS_BYTES] = { "class_bytes", "counter", "Their size before encapsulation." },
};

static const struct traffic *traffic_of(struct client *client, const struct policy *policy)
{
	return ledger_read(&client->view->policies->ledger, &policy->key, now_ms());
}

/* What the kernel does not count has no sample, rather than one that stays at 0. */
static void send_total(struct client *client, const struct policy *policy, struct message labels)
{
	const struct traffic *t = traffic_of(client, policy);
	struct srpm_counter total = t ? t->total.ever : (struct srpm_counter){ 0 };

	if (client->phase == POLICY_PACKETS && (total.packets || traffic_gap(t) >= GAP_BYTES))
		sample(client, "policy_packets_total", labels, total.packets);
	if (client->phase == POLICY_BYTES && (total.bytes || traffic_gap(t) == GAP_NONE))
		sample(client, "policy_bytes_total", labels, total.bytes);
}

static void send_classes(struct client *client, const struct policy *policy, struct message labels)
{
	const struct candidate *c = policy->active ?: policy->fail_closed;
	const struct traffic *t;

	if (!c || c->path->info.type != PATH_PER_FLOW)
		return;
	t = traffic_of(client, policy);
	for (int fc = 0; fc < SRPM_CLASSES; fc++) {
		struct srpm_counter count = traffic_part(t, fc).ever;

		sample(client,
		       client->phase == CLASS_BYTES ? "class_bytes_total" : "class_packets_total",
		       message("%s,fc=\"%d\"", labels.s, fc),
		       client->phase == CLASS_BYTES ? count.bytes : count.packets);
	}
}

static bool has_total(const struct client *client, const struct policy *policy)
{
	const struct policies *all = client->view->policies;

	return all->n_policies <= MAX_IDLE_POLICIES || tree_find(&all->ledger.tree, &policy->key);
}

/* There may be a million policies that nothing refers to. */
static bool visit_policy(struct client *client, void *item)
{
	bool is_total = client->phase == POLICY_PACKETS || client->phase == POLICY_BYTES;
	const struct policy *policy = item;
	struct message labels;

	if (!policy_exists(policy) ||
	    !(is_total ? has_total(client, policy) : policy_has_users(policy)))
		return true;
	labels = message("color=\"%u\",endpoint=\"%s\"", policy->key.color,
			 addr_text(&policy->key.endpoint).s);
	if (client->phase == POLICY_STATES)
		sample(client, "policy_up", labels, policy->state == POLICY_UP);
	else
		(is_total ? send_total : send_classes)(client, policy, labels);
	return true;
}

bool answer_metrics(struct client *client)
{
	if (client->phase == TOTALS) {
		send_totals(client);
		send_convergence(client);
		send_sessions(client);
		send_topology(client);
	} else if (!stream_tree(client, &client->view->policies->tree, NULL,
				sizeof(struct policy_key), visit_policy)) {
		return false;
	}
	if (++client->phase < END)
		family(client, passes[client->phase].name, passes[client->phase].type,
		       passes[client->phase].help);
	else
		client_send_text(client, "# EOF");
	return client->phase == END;
}
