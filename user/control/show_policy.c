/* `show policy`. */
#include "control/private.h"
#include "policy/drains.h"
#include "policy/on_demand.h"

#define AWAIT_POLL_MS 10

/*
 * Strings for SIDs and numbers for labels would make the type depend on the data,
 * so both keys stand.
 */
void jset_stack(json_t *object, const struct stack *stack)
{
	json_t *sids = jset_array(object, "resolved_sids"),
	       *labels = jset_array(object, "resolved_labels");

	if (stack && stack->first.addr.family == AF_MPLS &&
	    addr_to_u32(&stack->first.addr) <= MPLS_LAST_LABEL)
		jappend(labels, json_integer(addr_to_u32(&stack->first.addr)));
	for (size_t i = 0; stack && i < stack->count; i++) {
		if (stack->srv6)
			jappend(sids, jtext(sid_text(stack->sids[i]).s));
		else
			jappend(labels, json_integer(stack->entries[i] >> 12));
	}
}

static void jset_resolved(json_t *object, const struct view *view, const struct candidate *c,
			  size_t index)
{
	bool is_valid = index < c->n_members && !c->members[index].fault;
	struct stack stack;

	if (is_valid)
		candidate_stack(c, index, &stack);
	jset_stack(object, is_valid ? &stack : NULL);
	jset_nonzero(object, "learned_mtu", is_valid ? dataplane_learned_mtu(view->dp, &stack) : 0);
}

static void jset_member(json_t *object, const struct candidate *c, size_t index)
{
	struct message reason = member_reason(c, index);

	jset_bool(object, "valid", !*reason.s);
	jset_text(object, "reason", reason.s);
}

static bool is_stale(const struct view *view, const struct candidate *c)
{
	const struct policy_key *key = &c->policy->key;
	struct nlri nlri = nlri_srpolicy(c->id.discriminator, key->color, &key->endpoint);
	const struct rib_route *route =
		c->id.origin == ORIGIN_BGP ? rib_best(&view->speaker->rib, &nlri) : NULL;

	return route && rib_is_stale(route);
}

json_t *candidate_json(const struct view *view, const struct candidate *c)
{
	const struct traffic *traffic = tree_find(&view->policies->ledger.tree, &c->policy->key);
	struct addr originator = addr_from_u32(AF_INET, c->id.address);
	json_t *object = json_object(), *member;
	size_t i;

	jset_text(object, "origin", c->id.origin == ORIGIN_BGP ? "bgp" : "config");
	jset_number(object, "originator_as", c->id.asn);
	jset_addr(object, "originator", &originator);
	jset_number(object, "discriminator", c->id.discriminator);
	jset_bool(object, "valid", !c->fault && !candidate_awaits_proof(c));
	jset_bool(object, "active", c == c->policy->active);
	jset_bool(object, "drained", candidate_is_drained(c));
	jset_bool(object, "stale", is_stale(view, c));
	jset_text(object, "reason", candidate_reason(c).s);
	jset_bool(object, "on_demand", candidate_is_on_demand(c));
	jset(object, "dynamic", c->computation ? computation_json(c->computation) : json_null());
	jset_path(object, c->path);
	if (c->computation && !path_lists(c->path)->count)
		json_array_clear(json_object_get(object, "segment_lists"));
	json_array_foreach(json_object_get(object, "segment_lists"), i, member) {
		jset_member(member, c, i);
		jset_bool(member, "monitored", i < c->n_members && c->members[i].monitored);
		jset_text(member, "unmonitored_reason", unmonitored_reason(c, i).s);
		jset_resolved(member, view, c, i);
		jset_part(member, traffic, traffic ? part_of_list(c, i) : PART_NONE);
	}
	json_array_foreach(json_object_get(object, "constituents"), i, member)
		jset_member(member, c, i);
	return object;
}

/* One level only: a constituent's own constituents are named but not opened. */
static void open_constituents(const struct view *view, json_t *described, const struct candidate *c)
{
	for (size_t i = 0; i < c->n_members && c->path->n_constituents; i++) {
		const struct policy *child = c->members[i].child;
		bool shown = !c->members[i].fault && !policy_is_dirty(child) && child->active;

		if (shown)
			ledger_read(&view->policies->ledger, &child->key, now_ms());
		jset(json_array_get(json_object_get(described, "constituents"), i), "active_path",
		     shown ? candidate_json(view, child->active) : json_null());
	}
}

static json_t *class_json(const struct candidate *c, uint8_t fc)
{
	const struct policy *policy = c->policy;
	uint8_t drops =
		policy->state == POLICY_UP ? candidate_drop_classes(c) : policy->drop_classes;
	bool drop = policy->state == POLICY_DROP || drops & BIT(fc);
	uint32_t color = 0, constituent = 0;
	json_t *object = json_object();

	for (size_t i = 0; i < c->n_members; i++) {
		if (path_constituents(c->path)[i].fc != fc)
			continue;
		constituent = path_constituents(c->path)[i].color;
		color = c->members[i].fault || c->fault ? 0 : constituent;
	}
	jset_number(object, "fc", fc);
	jset_text(object, "action", color ? "policy" : drop ? "drop" : "igp");
	jset_nonzero(object, "color", color);
	jset_nonzero(object, "constituent", constituent);
	return object;
}

static void jset_classes(json_t *object, const struct policy *policy, const struct traffic *traffic)
{
	const struct candidate *c = policy->active ?: policy->fail_closed;
	json_t *array = jset_array(object, "forwarding_classes");

	if (!c || c->path->info.type != PATH_PER_FLOW)
		return;
	for (uint8_t fc = 0; fc < SRPM_CLASSES; fc++)
		jset_part(jappend(array, class_json(c, fc)), traffic, fc);
}

static bool holds(const struct policy *policy, const struct addr *sid)
{
	vec_foreach(b, &policy->bindings)
		if ((*b)->holder == policy && addr_equal(&(*b)->sid, sid))
			return true;
	return false;
}

static void add_bsid(json_t *array, const struct addr *sid, bool dynamic, bool held,
		     const char *reason)
{
	json_t *object = jappend(array, json_object());

	jset_sid(object, &(struct sid){ .value = *sid });
	jset_bool(object, "dynamic", dynamic);
	jset_bool(object, "bound", held);
	jset_text(object, "reason", reason);
}

static void jset_bsids(json_t *object, struct policy *policy)
{
	json_t *array = jset_array(object, "binding_sids");
	struct observer passing = { 0 };
	size_t count = 0;
	const struct sid *wanted = policy->state == POLICY_DOWN ?
					   NULL :
					   candidate_bsids(policy, policy->active, &count);

	vec_foreach(b, &policy->bindings)
		add_bsid(array, &(*b)->sid, (*b)->dynamic, policy->state != POLICY_DOWN,
			 policy->state == POLICY_DOWN ? "the policy is down" : NULL);
	for (size_t i = 0; i < count; i++)
		if (!holds(policy, &wanted[i].value))
			add_bsid(array, &wanted[i].value, false, false,
				 bsid_reason(policy->policies, &wanted[i],
					     bsid_check(policy, &passing, &wanted[i]))
					 .s);
	observer_clear(&passing);
}

static void jset_forwarding(json_t *object, const struct view *view, struct policy *policy)
{
	struct forwarding_report report;
	json_t *warnings;

	dataplane_report_policy(view->dp, policy, &report);
	jset_text(object, "reason", *report.error.s ? report.error.s : policy_reason(policy).s);
	jset_text(object, "error", report.error.s);
	jset_text(object, "datapath", report.datapath);
	jset_text(object, "datapath_reason", report.why);
	jset_bool(object, "inherited", report.inherited);
	jset_number(object, "routes", report.routes);
	jset_nonzero(object, "mtu", report.mtu);
	warnings = jset_array(object, "warnings");
	for (size_t i = 0; i < ARRAY_SIZE(report.warnings); i++)
		if (*report.warnings[i].s)
			jappend(warnings, jtext(report.warnings[i].s));
}

/* The configured name, or else the active path's, or else the best that a path gives. */
static json_t *name_of(const struct policy *policy)
{
	const struct candidate *c, *best = NULL;
	const struct path *named = policy->settings;

	LIST_FOREACH(c, &policy->candidates, link)
		if (c->path->info.has_policy_name && (!best || best != policy->active) &&
		    (!best || c == policy->active || candidate_cmp(c, best, NULL) < 0))
			best = c;
	if (!named || !named->info.has_policy_name)
		named = best ? best->path : NULL;
	return named ? jbytes(path_policy_name(named), named->policy_name_len) : json_null();
}

/* All but its candidate paths. */
static json_t *policy_json(const struct view *view, struct policy *policy)
{
	json_t *object = json_object();

	jset_number(object, "color", policy->key.color);
	jset_addr(object, "endpoint", &policy->key.endpoint);
	jset_text(object, "state", policy_state_name(policy->state));
	jset_bool(object, "drained", policy_is_drained(policy));
	jset_forwarding(object, view, policy);
	jset_number(object, "priority", policy->priority);
	jset_number(object, "seconds_since_change", (now_ms() - policy->changed_at) / 1000);
	jset_bsids(object, policy);
	jset_classes(object, policy, jset_traffic(object, view, policy));
	jset(object, "name", name_of(policy));
	return object;
}

/* With `unclosed`, more keys are to follow. */
static void send_part(struct client *client, const char *before, json_t *object, bool unclosed)
{
	char *text = must_have(json_dumps(object, JSON_COMPACT));

	text[strlen(text) - unclosed] = '\0';
	client_append(client, before);
	client_append(client, text);
	free(text);
	json_decref(object);
}

static void list_paths(struct path_stream *paths, const struct policy *policy)
{
	const struct candidate *c;

	paths->present.count = 0;
	paths->revision = policy ? policy->revision : 0;
	for (c = policy ? LIST_FIRST(&policy->candidates) : NULL; c; c = LIST_NEXT(c, link))
		*vec_add(&paths->present) = c;
}

static int worst_first(const void *a, const void *b)
{
	return candidate_cmp(*(const struct candidate *const *)b,
			     *(const struct candidate *const *)a, NULL);
}

static int newest_first(const void *arrival, const void *c)
{
	return ORDER((*(const struct candidate *const *)c)->arrival, *(const uint32_t *)arrival);
}

bool client_awaits(struct client *client, struct policy *policy)
{
	client->view->policies->now = now_ms();
	client->pause_ms = 0;
	if (policy && policy_exists(policy) && !policy_bring_up_to_date(policy))
		client->pause_ms = AWAIT_POLL_MS;
	return client->pause_ms;
}

/* A path that has gone since its policy was begun is left out. True once the line is whole. */
static bool send_paths(struct client *client, const struct policy *policy)
{
	struct path_stream *paths = &client->paths;

	if (!policy || policy->revision != paths->revision)
		list_paths(paths, policy);
	while (paths->arrivals.count && client_has_room(client)) {
		const uint32_t *arrival = &vec_pop(&paths->arrivals);
		const struct candidate **c = vec_search(&paths->present, arrival, newest_first);
		json_t *object = c ? candidate_json(client->view, *c) : NULL;

		if (!c)
			continue;
		open_constituents(client->view, object, *c);
		send_part(client, paths->sent++ ? "," : "", object, false);
	}
	if (!paths->arrivals.count)
		client_append(client, "]}}\n");
	return !paths->arrivals.count;
}

static void send_policy(struct client *client, struct policy *policy)
{
	struct path_stream *paths = &client->paths;

	if (client_awaits(client, policy))
		return;
	list_paths(paths, policy);
	vec_sort(&paths->present, worst_first);
	vec_foreach(c, &paths->present)
		*vec_add(&paths->arrivals) = (*c)->arrival;
	paths->sent = paths->revision = 0;
	send_part(client, "{\"item\":", policy_json(client->view, policy), true);
	client_append(client, ",\"candidate_paths\":[");
	send_paths(client, policy);
}

static bool resume_policy(struct client *client)
{
	struct policy *policy = policy_find(client->view->policies, &client->cursor.policy);

	return !client_awaits(client, policy) && send_paths(client, policy);
}

static bool is_text(const char *bytes, size_t len, const char *text)
{
	return len == strlen(text) && !memcmp(bytes, text, len);
}

static bool path_is_named(const struct path *path, const char *name)
{
	return path && (is_text(path_policy_name(path), path->policy_name_len, name) ||
			is_text(path_name(path), path->name_len, name));
}

/* By its own name, or that of one of its paths. */
static bool is_named(const struct policy *policy, const char *name)
{
	const struct candidate *c;

	LIST_FOREACH(c, &policy->candidates, link)
		if (path_is_named(c->path, name))
			return true;
	return path_is_named(policy->settings, name);
}

static bool visit_policy(struct client *client, void *item)
{
	const struct request *r = &client->request;
	struct policy *policy = item;
	bool same_endpoint = !r->endpoint.family || addr_equal(&r->endpoint, &policy->key.endpoint);

	if (r->color && (policy->key.color != r->color || !same_endpoint))
		return false;
	if (same_endpoint && policy_exists(policy) && (!*r->text || is_named(policy, r->text)))
		send_policy(client, policy);
	return true;
}

bool answer_policies(struct client *client)
{
	struct policy_key from = { client->request.color, .endpoint = client->request.endpoint };
	bool done;

	if (client->paths.arrivals.count && !resume_policy(client))
		return false;
	done = stream_tree(client, &client->view->policies->tree, &from, sizeof(from),
			   visit_policy);
	client->resumed |= client->paths.arrivals.count > 0;
	return done && !client->paths.arrivals.count;
}
