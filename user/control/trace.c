/* `trace`: the decisions of the tc program, made from the agent's own state and explained. */
#include <limits.h>

#include "control/private.h"
#include "dataplane/host/kernel.h"

#define MAX_OUTCOMES 4096

struct tracer {
	const struct view *view;
	const struct service_path *path;
	struct service_key key; /* its, with the SID or label of the prefix */
	bool reduced;
	uint8_t fc;
	json_t *outcomes;
	/* The constituents on the way to the present outcome. */
	uint32_t via[SRPM_MAX_DEPTH + 1];
	size_t depth;
	bool unsettled;
};

/* In the order of the tc program: mark, 802.1p, DSCP. */
static uint8_t classify(const struct config *config, const struct request *r, const char **by)
{
	const struct classifier_config *global = config_classifier(config, NULL);
	const struct classifier_config *port =
		*r->interface ? config_classifier(config, r->interface) : NULL;
	uint8_t map[SRPM_DSCPS];

	*by = "mark";
	for (size_t i = 0; global && i < global->marks.count; i++)
		if ((r->mark & global->marks.items[i].mask) == global->marks.items[i].value)
			return global->marks.items[i].fc;
	*by = "dot1p";
	if (port && r->dot1p >= 0 && port->dot1p[r->dot1p] != NO_CLASS)
		return port->dot1p[r->dot1p];
	*by = "dscp";
	config_dscp_map(config, port ? r->interface : NULL, map);
	return map[r->dscp];
}

static json_t *add_outcome(struct tracer *t, const char *action, double share, const char *reason)
{
	json_t *outcome = jappend(t->outcomes, json_object()), *via;

	jset_text(outcome, "action", action);
	jset(outcome, "share", json_real(share));
	jset_text(outcome, "reason", reason);
	jset_addr(outcome, "next_hop", &t->path->key.next_hop);
	jset_nonzero(outcome, "color", t->path->policy ? t->path->policy->key.color : 0);
	via = jset_array(outcome, "constituents");
	for (size_t i = 0; i < t->depth; i++)
		jappend(via, json_integer(t->via[i]));
	jset(outcome, "segment_list", json_null());
	jset_array(outcome, "sids");
	jset_array(outcome, "srh");
	jset(outcome, "inner_label", json_null());
	jset_array(outcome, "next_hops");
	return outcome;
}

static json_t *hop_json(const struct tracer *t, const struct nl_hop *hop, const struct stack *stack,
			long bottom)
{
	const struct nl_link *link = underlay_link(t->view->underlay, hop->ifindex);
	json_t *object = json_object(), *labels;

	jset_addr(object, "via", &hop->gateway);
	jset_text(object, "interface", link ? link->name : NULL);
	jset_number(object, "weight", hop->weight);
	jset_bool(object, "by_stack", hop->opaque);
	labels = jset_array(object, "labels");
	for (size_t i = 0; i < hop->n_labels; i++)
		jappend(labels, json_integer(hop->labels[i]));
	for (size_t i = 0; !stack->srv6 && i < stack->count; i++)
		jappend(labels, json_integer(stack->entries[i] >> 12));
	if (bottom >= 0)
		jappend(labels, json_integer(bottom));
	return object;
}

/* "sids" are in the order of travel, and "srh" as they stand in the header. */
static void jset_headers(const struct tracer *t, json_t *outcome, const struct stack *stack,
			 const struct nl_hop *hops, size_t n_hops)
{
	const struct service_key *key = &t->key;
	json_t *sids = json_object_get(outcome, "sids");
	uint8_t all[SRPM_MAX_SEGMENTS + 1][16];
	size_t count = service_sids(key, key->shape, stack, all);
	long bottom = service_bottom_label(key, stack);

	for (size_t i = 0; i < count; i++)
		jappend(sids, jtext(sid_text(all[i]).s));
	for (size_t i = json_array_size(sids); i > t->reduced; i--)
		jappend(json_object_get(outcome, "srh"), json_incref(json_array_get(sids, i - 1)));
	if (stack->srv6 && bottom >= 0) {
		jset_number(outcome, "inner_label", bottom);
		bottom = -1;
	}
	for (size_t i = 0; i < n_hops; i++)
		jappend(json_object_get(outcome, "next_hops"),
			hop_json(t, &hops[i], stack, bottom));
}

static void go_unsteered(struct tracer *t, const char *action, double share, const char *reason)
{
	static const struct stack nothing;
	struct message problem = service_reach_text(&t->path->reach);
	const struct nht *igp = t->path->igp;

	if (igp && igp->hops)
		jset_headers(t, add_outcome(t, action, share, reason), &nothing, igp->hops->hops,
			     igp->hops->count);
	else
		add_outcome(t, "drop", share,
			    strstr(reason, problem.s) ? reason :
							message("%s, and %s", reason, problem.s).s);
}

static void go_by_list(struct tracer *t, const struct candidate *c, size_t index, double share)
{
	struct stack stack;
	json_t *outcome;

	candidate_stack(c, index, &stack);
	if (stack.pop_only && t->path->key.kind != ROUTE_BSID) {
		go_unsteered(t, "igp", share, "the list holds only implicit null");
		return;
	}
	outcome =
		add_outcome(t, "list", share, stack.pop_only ? "the packet is routed again" : NULL);
	jset_number(outcome, "segment_list", index);
	if (!stack.pop_only)
		jset_headers(t, outcome, &stack, c->members[index].nht->hops->hops,
			     c->members[index].nht->hops->count);
}

static void go_by_policy(struct tracer *t, const struct policy *policy, double share,
			 bool must_drop);

static void go_by_constituent(struct tracer *t, const struct candidate *c, size_t i, double share,
			      bool must_drop)
{
	t->via[t->depth++] = path_constituents(c->path)[i].color;
	go_by_policy(t, c->members[i].child, share, must_drop);
	t->depth--;
}

static void go_by_class(struct tracer *t, const struct candidate *c, double share, bool must_drop)
{
	struct message reason = message("class %u has no constituent", t->fc);
	bool drop = must_drop || path_dropped_classes(c->path) & BIT(t->fc);

	for (size_t i = 0; i < c->n_members; i++) {
		if (path_constituents(c->path)[i].fc != t->fc)
			continue;
		if (!c->members[i].fault) {
			go_by_constituent(t, c, i, share, drop);
			return;
		}
		reason = member_reason(c, i);
	}
	if (drop || c->nested_drops & BIT(t->fc))
		add_outcome(t, "drop", share, reason.s);
	else
		go_unsteered(t, "igp", share, reason.s);
}

static void go_by_policy(struct tracer *t, const struct policy *policy, double share,
			 bool must_drop)
{
	const struct candidate *c = policy->active;

	t->unsettled |= policy_is_dirty(policy) || !c;
	if (t->unsettled || !c || json_array_size(t->outcomes) > MAX_OUTCOMES)
		return;
	if (c->path->info.type == PATH_PER_FLOW) {
		go_by_class(t, c, share, must_drop);
		return;
	}
	for (size_t i = 0; i < c->n_members; i++) {
		if (!c->members[i].fault && c->path->n_lists)
			go_by_list(t, c, i, share * member_share(c, i));
		else if (!c->members[i].fault)
			go_by_constituent(t, c, i, share * member_share(c, i), must_drop);
	}
}

static void go_by_path(struct tracer *t, const struct service_path *path, double share)
{
	t->path = path;
	t->reduced = path->key.kind == ROUTE_BSID ? path->key.reduced : t->view->config->reduced;
	if (path->policy && policy_is_dirty(path->policy))
		t->unsettled = true;
	else if (path->dropped_classes & BIT(t->fc))
		add_outcome(
			t, "drop", share,
			message("%s is %s, and drops this class",
				policy_name(&path->fail_closed->key).s,
				path->fail_closed->state == POLICY_UP ? "not yet proven" : "down")
				.s);
	else if (path->steering == STEER_DROP)
		add_outcome(t, "drop", share, service_reason(t->view, path, EFFORT_ONE_ROUTE).s);
	else if (path->policy)
		go_by_policy(t, path->policy, share, false);
	else
		go_unsteered(t, "plain", share, service_reason(t->view, path, EFFORT_ONE_ROUTE).s);
}

static void go_by_fec(struct tracer *t, const struct route *route, json_t *result)
{
	const struct fec *fec = route->fec;
	const struct policy *policy = fec->paths.items[0]->policy;

	vec_foreach(path, &fec->paths) {
		route_service_key(route, *path, &t->key);
		t->key.shape = (*path)->shape;
		go_by_path(t, *path, 1.0 / (double)fec->paths.count);
	}
	if (!policy || t->unsettled)
		return;
	jset(result, "policy",
	     json_pack("{sIssss}", "color", (json_int_t)policy->key.color, "endpoint",
		       addr_text(&policy->key.endpoint).s, "state",
		       policy_state_name(policy->state)));
	ledger_read(&t->view->policies->ledger, &policy->key, now_ms());
	if (policy->active)
		jset(result, "active_path", candidate_json(t->view, policy->active));
}

static bool add_kernel_way(const struct way *way, void *arg)
{
	static const char *const actions[] = { "list", "igp", "plain", "drop" };
	struct tracer *t = arg;
	json_t *outcome;

	t->key.service = way->service;
	t->key.shape = way->shape;
	t->reduced = way->reduced;
	t->depth = way->depth;
	memcpy(t->via, way->constituents, sizeof(t->via));
	outcome = add_outcome(t, actions[way->action], way->share, NULL);
	jset_nonzero(outcome, "color", way->color);
	if (way->action != WAY_DROP)
		jset_headers(t, outcome, &way->stack, way->hops, way->n_hops);
	return json_array_size(t->outcomes) <= MAX_OUTCOMES;
}

static void go_by_kernel(const struct tracer *outer, const struct route *route)
{
	const struct service_path path = { .key = { .kind = ROUTE_CONFIG,
						    .family = route->id.prefix.addr.family } };
	struct tracer t = { outer->view, &path, path.key, .outcomes = outer->outcomes };

	dataplane_kernel_ways(t.view->dp, route, outer->fc, add_kernel_way, &t);
}

static bool is_refused(const struct route *route)
{
	return route->error && !route->installed;
}

/* The route that takes the packet; failing that, the longest that was decided against. */
static const struct route *find_route(struct tracer *t, uint32_t table, const struct addr *address,
				      struct foreign_summary other)
{
	const struct route *route, *first = NULL;

	for (int len = INT_MAX; (route = steer_lookup(t->view->steer, table, address, len));
	     len = route->id.prefix.len - 1) {
		if (dataplane_is_inherited(t->view->dp, route) && !route_is_beaten(route, other))
			return route;
		if (route_is_orphan(route))
			continue;
		t->unsettled |= fec_is_dirty(route->fec) || route->contested;
		if (route->fec->installs && !is_refused(route) && !route_is_beaten(route, other) &&
		    !dataplane_holds_back(t->view->dp, route))
			return route;
		first = first ?: route;
	}
	return first;
}

static struct message why_not_steered(const struct view *view, const struct route *route,
				      struct foreign_summary other)
{
	if (!route)
		return message("no steered route covers it");
	if (!route->fec->installs && other.len <= route->id.prefix.len)
		return route->fec->decision ?
			       message("%s, at step %u: %s", prefix_text(&route->id.prefix).s,
				       route->fec->decision,
				       route_reason(view, route, EFFORT_ONE_ROUTE).s) :
			       message("%s: %s", prefix_text(&route->id.prefix).s,
				       route_reason(view, route, EFFORT_ONE_ROUTE).s);
	if (!route_is_beaten(route, other) && is_refused(route))
		return message(
			"the kernel has refused our route for %s, as \"show route\" explains",
			prefix_text(&route->id.prefix).s);
	if (!route_is_beaten(route, other) && dataplane_holds_back(view->dp, route))
		return message("%s: " HELD_BACK, prefix_text(&route->id.prefix).s);
	if (!route_is_beaten(route, other))
		return (struct message){ "" };
	if (other.kind == FOREIGN_CONNECTED &&
	    other.len == 8 * addr_size(route->id.prefix.addr.family))
		return message("it is an address of this router");
	return message("another program's /%u route wins over %s", other.len,
		       prefix_text(&route->id.prefix).s);
}

static void trace(struct tracer *t, uint32_t table, const struct addr *address, json_t *result)
{
	struct foreign_summary other =
		underlay_route_covering(t->view->underlay, table, address, INT_MAX);
	const struct route *route = find_route(t, table, address, other);
	struct message why;

	if (t->unsettled)
		return;
	if (route && dataplane_is_inherited(t->view->dp, route) && !route_is_beaten(route, other)) {
		jset_bool(result, "steered", true);
		jset_text(
			result, "reason",
			"it takes a route of an earlier agent, while that works and the adoption lasts");
		jset(result, "other_route", json_null());
		jset(result, "route", route_json(t->view, route, address, EFFORT_ONE_ROUTE));
		go_by_kernel(t, route);
		return;
	}
	why = why_not_steered(t->view, route, other);
	jset_bool(result, "steered", !*why.s);
	jset_text(result, "reason", why.s);
	jset(result, "other_route", *why.s ? foreign_json(address, other) : json_null());
	if (route && (!*why.s || (!route->fec->installs && other.len <= route->id.prefix.len)))
		jset(result, "route", route_json(t->view, route, address, EFFORT_ONE_ROUTE));
	if (route && !*why.s)
		go_by_fec(t, route, result);
}

static json_t *begin_result(struct tracer *t, const struct request *r, uint32_t table)
{
	json_t *result = json_object();
	const char *by;

	t->fc = classify(t->view->config, r, &by);
	jset_addr(result, "address", &r->address);
	jset_number(result, "table", table);
	jset_number(result, "dscp", r->dscp);
	jset_number(result, "fc", t->fc);
	jset_text(result, "classified_by", by);
	jset_rule_table(result, t->view, table, &r->address, r);
	jset(result, "route", json_null());
	jset(result, "policy", json_null());
	jset(result, "active_path", json_null());
	t->outcomes = jset_array(result, "outcomes");
	return result;
}

bool answer_trace(struct client *client)
{
	struct tracer t = { .view = client->view };
	int64_t table = requested_table(client) ?: RT_TABLE_MAIN;
	json_t *result;

	if (table < 0)
		return true;
	result = begin_result(&t, &client->request, table);
	trace(&t, table, &client->request.address, result);
	if (!t.unsettled && json_array_size(t.outcomes) <= MAX_OUTCOMES) {
		client_send(client, "result", result);
		return true;
	}
	json_decref(result);
	/*
	 * An answer from half-way through a change would describe no real packet,
	 * so we ask again.
	 */
	if (!t.unsettled)
		client_fail(client, "the packet has more than 4096 possible ways");
	return !t.unsettled;
}
