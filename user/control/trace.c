/* `trace`: the decisions of the tc program, made from the agent's own state and explained. */
#include <linux/rtnetlink.h>

#include "control/private.h"
#include "dataplane/host/kernel.h"

#define MAX_OUTCOMES 4096

struct tracer {
	const struct view *view;
	const struct fec *fec;
	uint8_t fc;
	json_t *outcomes;
	/* The constituents on the way to the present outcome. */
	uint32_t via[SRPM_MAX_DEPTH];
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
			 const struct hopset *hops)
{
	const struct fec_key *key = &t->fec->key;
	bool reduced = key->kind == ROUTE_BSID ? key->reduced : t->view->config->reduced;
	json_t *sids = json_object_get(outcome, "sids");
	long bottom = fec_bottom_label(key, stack);

	for (size_t i = 0; stack->srv6 && i < stack->count; i++)
		jappend(sids, jtext(sid_text(stack->sids[i]).s));
	if (fec_has_service(key, AF_INET6))
		jappend(sids, jtext(addr_text(&key->service).s));
	for (size_t i = json_array_size(sids); i > reduced; i--)
		jappend(json_object_get(outcome, "srh"), json_incref(json_array_get(sids, i - 1)));
	if (stack->srv6 && bottom >= 0) {
		jset_number(outcome, "inner_label", bottom);
		bottom = -1;
	}
	for (size_t i = 0; i < hops->count; i++)
		jappend(json_object_get(outcome, "next_hops"),
			hop_json(t, &hops->hops[i], stack, bottom));
}

static void go_unsteered(struct tracer *t, const char *action, double share, const char *reason)
{
	static const struct stack nothing;
	const struct nht *igp = t->fec->igp;

	if (igp && igp->hops)
		jset_headers(t, add_outcome(t, action, share, reason), &nothing, igp->hops);
	else
		add_outcome(t, "drop", share,
			    message("%s, and %s %s", reason, addr_text(&t->fec->key.next_hop).s,
				    igp ? nht_status_text(igp) : "is no place to go")
				    .s);
}

static void go_by_list(struct tracer *t, const struct candidate *c, size_t index, double share)
{
	struct stack stack;
	json_t *outcome;

	candidate_stack(c, index, &stack);
	if (stack.pop_only && t->fec->key.kind != ROUTE_BSID) {
		go_unsteered(t, "igp", share, "the list holds only implicit null");
		return;
	}
	outcome =
		add_outcome(t, "list", share, stack.pop_only ? "the packet is routed again" : NULL);
	jset_number(outcome, "segment_list", index);
	if (!stack.pop_only)
		jset_headers(t, outcome, &stack, c->members[index].nht->hops);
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
	bool drop = path_dropped_classes(c->path) & BIT(t->fc);

	for (size_t i = 0; i < c->n_members; i++) {
		if (path_constituents(c->path)[i].fc != t->fc)
			continue;
		drop |= must_drop;
		if (!c->members[i].fault) {
			go_by_constituent(t, c, i, share, drop);
			return;
		}
		reason = member_reason(c, i);
	}
	if (drop)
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

static void go_by_fec(struct tracer *t, json_t *result)
{
	const struct fec *fec = t->fec;
	const char *reason =
		json_string_value(json_object_get(json_object_get(result, "route"), "reason"));
	const struct policy *policy = fec->policy;

	if (fec_is_dirty(fec) || (policy && policy_is_dirty(policy))) {
		t->unsettled = true;
		return;
	}
	if (policy)
		jset(result, "policy",
		     json_pack("{sIssss}", "color", (json_int_t)policy->key.color, "endpoint",
			       addr_text(&policy->key.endpoint).s, "state",
			       policy_state_name(policy->state)));
	if (policy && policy->active)
		jset(result, "active_path", candidate_json(t->view, policy->active));
	if (fec->dropped_classes & BIT(t->fc))
		add_outcome(t, "drop", 1,
			    message("%s is down, and drops this class",
				    policy_name(&fec->fail_closed->key).s)
				    .s);
	else if (fec->steering == STEER_DROP)
		add_outcome(t, "drop", 1, reason);
	else if (policy)
		go_by_policy(t, policy, 1, false);
	else
		go_unsteered(t, "plain", 1, reason);
}

/* Only the main table is mirrored, so only there can another program's better route be seen. */
static struct message why_not_steered(const struct view *view, const struct route *route,
				      uint32_t table, const struct addr *address)
{
	struct observer passing = { 0 };
	struct message why = { "" };
	const struct nht *rival;

	if (!route)
		return message("no steered route covers it");
	if (table != RT_TABLE_MAIN)
		return why;
	rival = underlay_track_addr(view->underlay, &passing, address);
	if (rival->status == NHT_LOCAL)
		why = message("it is an address of this router");
	else if (rival->status != NHT_NO_ROUTE &&
		 (rival->match_len > route->id.prefix.len ||
		  (rival->match_len == route->id.prefix.len && rival->metric < SRPM_METRIC)))
		why = message("another program's /%u route wins over %s", rival->match_len,
			      prefix_text(&route->id.prefix).s);
	observer_clear(&passing);
	return why;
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
	const struct route *route;
	struct message why;
	json_t *result;

	if (table < 0)
		return true;
	underlay_run(t.view->underlay);
	route = steer_lookup(t.view->steer, table, &client->request.address);
	why = why_not_steered(t.view, route, table, &client->request.address);
	result = begin_result(&t, &client->request, table);
	jset_bool(result, "steered", !*why.s);
	jset_text(result, "reason", why.s);
	if (route && !*why.s) {
		t.fec = route->entries->fec;
		jset(result, "route", route_json(t.view, route));
		go_by_fec(&t, result);
	}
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
