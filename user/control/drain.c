/* `drain`, `undrain` and `show drain`. */
#include "control/private.h"
#include "policy/drains.h"

#define DRAIN_WAIT_MS 2000
#define DRAIN_POLL_MS 5
#define MAX_WARNINGS 16
#define MAX_PARENTS_SEEN 1024

static struct policy *policy_of(const struct view *view, const struct drain_key *key)
{
	struct policy *policy =
		policy_find(view->policies, &(struct policy_key){ key->color, key->endpoint });

	return policy && policy_exists(policy) ? policy : NULL;
}

static size_t count_named(const struct policy *policy, const struct drain_key *key)
{
	const struct candidate *c = policy ? LIST_FIRST(&policy->candidates) : NULL;
	size_t count = 0;

	for (; c; c = LIST_NEXT(c, link))
		count += drain_names(key, c);
	return count;
}

static json_t *drain_json(const struct view *view, const struct drain_key *key)
{
	json_t *object = json_object();

	jset_number(object, "color", key->color);
	jset_addr(object, "endpoint", &key->endpoint);
	jset(object, "preference", key->parts > 0 ? json_integer(key->preference) : json_null());
	jset(object, "discriminator",
	     key->parts > 1 ? json_integer(key->discriminator) : json_null());
	jset_number(object, "paths", count_named(policy_of(view, key), key));
	return object;
}

static bool is_advertised(const struct config *config, const struct drain_key *key)
{
	vec_foreach(policy, &config->policies)
		if (policy->advertised && policy->color == key->color &&
		    addr_equal(&policy->endpoint, &key->endpoint))
			return true;
	return false;
}

/* Each is empty if it has been done. A name that matches nothing is taken for a slip. */
static struct message drain(const struct view *view, const struct drain_key *key)
{
	const struct policy *policy = policy_of(view, key);

	if (!policy && is_advertised(view->config, key))
		return message(
			"an advertised policy cannot be drained here; drain it at its headend");
	if (!policy)
		return message("there is no policy color %u endpoint %s", key->color,
			       addr_text(&key->endpoint).s);
	if (key->parts && !count_named(policy, key))
		return message("there is no path %s", drain_text(key).s);
	if (!drain_add(view->policies, key, false))
		return message("the limit of %u drains is reached", MAX_DRAINS);
	return (struct message){ "" };
}

static struct message undrain(const struct view *view, const struct drain_key *key)
{
	struct drain_key wider = { key->color, key->endpoint };

	for (; wider.parts < key->parts; wider.parts++, wider.preference = key->preference)
		if (tree_find(&view->policies->drains, &wider))
			return message("all of %s is drained; undrain that", drain_text(&wider).s);
	if (drain_remove(view->policies, key) || count_named(policy_of(view, key), key))
		return (struct message){ "" };
	return message("%s is not drained, and has no path", drain_text(key).s);
}

static void add_warning(json_t *warnings, struct message text)
{
	if (json_array_size(warnings) < MAX_WARNINGS)
		jappend(warnings, jtext(text.s));
}

static void warn_of_parent(json_t *warnings, const struct candidate *c, uint32_t color)
{
	const struct policy *parent = c->policy;
	const struct constituent *members = path_constituents(c->path);

	if (parent->state == POLICY_DROP) {
		add_warning(warnings, message("%s DROPS its traffic (drop-upon-invalid)",
					      policy_name(&parent->key).s));
		return;
	}
	for (size_t i = 0;
	     c == (parent->active ?: parent->fail_closed) && i < c->path->n_constituents; i++)
		if (members[i].color == color && path_dropped_classes(c->path) & BIT(members[i].fc))
			add_warning(warnings, message("%s DROPS class %u, which it carried",
						      policy_name(&parent->key).s, members[i].fc));
}

/* What is dropped because a policy is not up, apart from its own traffic. */
static void warn_of_drops(json_t *warnings, const struct policy *policy)
{
	struct observer *parents[MAX_PARENTS_SEEN];
	size_t count = subject_observers(&policy->validity, parents, ARRAY_SIZE(parents));

	vec_foreach(binding, &policy->bindings)
		add_warning(warnings, message("packets to its Binding SID %s are DROPPED",
					      addr_text(&(*binding)->sid).s));
	for (size_t i = 0; i < count; i++) {
		const struct candidate *c = candidate_of(parents[i]);

		if (c && !policy_is_dirty(c->policy))
			warn_of_parent(warnings, c, policy->key.color);
	}
}

/* An adoption counts as pending, but a drain does not wait for its end. */
static size_t unwritten(const struct view *view)
{
	return view->pending(view->arg) - dataplane_adopting(view->dp);
}

static json_t *drain_result(const struct view *view, const struct drain_key *key, bool drained)
{
	struct policy *policy = policy_of(view, key);
	json_t *result = drain_json(view, key), *warnings = jset_array(result, "warnings");

	if (policy && policy->state != POLICY_UP)
		warn_of_drops(warnings, policy);
	jset_text(result, "reason",
		  policy && !policy_is_drained(policy) ? policy_reason(policy).s : NULL);
	jset_bool(result, "drained", drained);
	jset_text(result, "state", policy ? policy_state_name(policy->state) : NULL);
	jset(result, "active_preference",
	     policy && policy->state == POLICY_UP ?
		     json_integer(policy->active->path->info.preference) :
		     json_null());
	jset_bool(result, "drops",
		  policy && policy->state != POLICY_UP && policy_must_not_leak(policy));
	jset_number(result, "pending", unwritten(view));
	return result;
}

/* The answer waits a little for the kernel, so that the traffic has moved when it comes. */
bool answer_drain(struct client *client)
{
	struct drain_key key = request_paths(&client->request);
	bool drains = client->request.command == DRAIN;
	const struct view *view = client->view;

	if (!client->phase++) {
		struct message error = (drains ? drain : undrain)(view, &key);

		if (*error.s) {
			client_fail(client, error.s);
			return true;
		}
		log_info("policy %s: %s", drain_text(&key).s, drains ? "drained" : "undrained");
	}
	client->pause_ms = DRAIN_POLL_MS;
	if (unwritten(view) && now_ms() - client->began < DRAIN_WAIT_MS)
		return false;
	if (client_awaits(client, policy_of(view, &key)))
		return false;
	client_send(client, "result", drain_result(view, &key, drains));
	return true;
}

static bool visit_drain(struct client *client, void *item)
{
	const struct drain *found = item;
	json_t *object = drain_json(client->view, &found->key);

	jset_text(object, "source", found->from_file ? "config" : "command");
	client_send(client, "item", object);
	return true;
}

bool answer_drains(struct client *client)
{
	return stream_tree(client, &client->view->policies->drains, NULL, sizeof(struct drain_key),
			   visit_drain);
}

static bool config_has_path(const struct config *config, const struct drain_key *key)
{
	vec_foreach(policy, &config->policies) {
		if (policy->color != key->color || !addr_equal(&policy->endpoint, &key->endpoint))
			continue;
		vec_foreach(path, &policy->paths)
			if (!key->parts ||
			    (path->path->info.preference == key->preference &&
			     (key->parts == 1 || path->discriminator == key->discriminator)))
				return true;
	}
	return false;
}

/* Such a line is no error, since BGP may yet bring the path. */
void jset_idle_drains(json_t *result, const struct view *view, const struct config *config)
{
	json_t *warnings = jset_array(result, "warnings");
	size_t searched = 0;

	vec_foreach(key, &config->drains)
		if (!count_named(policy_of(view, key), key) && searched++ < MAX_WARNINGS &&
		    !config_has_path(config, key))
			add_warning(warnings, message("drain %s names no path at present",
						      drain_text(key).s));
}
