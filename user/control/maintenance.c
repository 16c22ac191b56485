/* The commands that change something: neighbors, drains and the level of logging. */
#include "control/private.h"
#include "policy/drains.h"

#define DRAIN_WAIT_MS 2000
#define DRAIN_POLL_MS 5

struct peer *requested_peer(struct client *client)
{
	const struct scoped_addr *address = &client->request.neighbor;
	struct peer *peer = tree_from(&client->view->speaker->peers, address);
	const struct peer *next = peer ? tree_next(peer) : NULL;

	if (!peer || !addr_equal(&peer->address.addr, &address->addr) ||
	    (*address->dev && strcmp(address->dev, peer->address.dev) != 0))
		client_fail(client,
			    message("%s is not a configured neighbor", scoped_text(address).s).s);
	else if (!*address->dev && next && addr_equal(&next->address.addr, &address->addr))
		client_fail(client, message("several neighbors have that address; name one as %s",
					    scoped_text(&peer->address).s)
					    .s);
	else
		return peer;
	return NULL;
}

/* Each gives what it has done, in words, or fails the client. */
static const char *clear_soft(struct client *client, struct peer *peer)
{
	if (!peer->session) {
		client_fail(client, message("%s has no session", scoped_text(&peer->address).s).s);
		return NULL;
	}
	peer_refresh(peer);
	return peer->session->open.route_refresh ?
		       "our routes are sent again, and it is asked for its own" :
		       "our routes are sent again; it has no route refresh, so only a hard clear would get its own";
}

static const char *clear_hard(struct client *client, struct peer *peer)
{
	bool had_session = peer->session;

	if (peer->shutdown.on) {
		client_fail(client, message("%s is shut down; \"enable neighbor\" starts it",
					    scoped_text(&peer->address).s)
					    .s);
		return NULL;
	}
	peer_clear(peer, client->request.text);
	return had_session ? "its session is reset, and its routes are removed" :
			     "it had no session; any stale routes are removed";
}

static const char *set_shutdown(struct client *client, struct peer *peer)
{
	struct shutdown shutdown = { client->request.command == SHUTDOWN_NEIGHBOR };
	bool was = peer->shutdown.on;

	memcpy(shutdown.message, client->request.text, strlen(client->request.text));
	if (shutdown.on != was || *shutdown.message)
		peer_set_shutdown(peer, &shutdown);
	if (shutdown.on == was)
		return was ? "it was shut down already" : "it was not shut down";
	if (shutdown.on == peer->config->shutdown.on)
		return shutdown.on ? "it is shut down" : "it is enabled";
	return shutdown.on ?
		       "it is shut down, until it is enabled or srpmd restarts" :
		       "it is enabled, until srpmd restarts and reads \"shutdown\" in its file";
}

static const char *act_on(struct client *client, struct peer *peer)
{
	const struct request *r = &client->request;

	if (r->command != CLEAR_NEIGHBOR)
		return set_shutdown(client, peer);
	if (r->stale)
		return peer_purge_stale(peer) ? "its stale routes are removed" :
						"it has no stale routes";
	return r->soft ? clear_soft(client, peer) : clear_hard(client, peer);
}

bool answer_neighbor_action(struct client *client)
{
	struct peer *peer = requested_peer(client);
	const char *done = peer ? act_on(client, peer) : NULL;
	json_t *result;

	if (!done)
		return true;
	if (client->request.command == CLEAR_NEIGHBOR)
		log_info("neighbor %s: cleared: %s", scoped_text(&peer->address).s, done);
	result = json_object();
	jset_addr(result, "address", &peer->address.addr);
	jset_text(result, "interface", peer->address.dev);
	jset_text(result, "state", peer_state_name(peer));
	jset_text(result, "done", done);
	client_send(client, "result", result);
	client->view->wake(client->view->arg);
	return true;
}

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

/* Each is empty if it has been done. A name that matches nothing is taken for a slip. */
static struct message drain(const struct view *view, const struct drain_key *key)
{
	const struct policy *policy = policy_of(view, key);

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

static json_t *drain_result(const struct view *view, const struct drain_key *key, bool drained)
{
	struct policy *policy = policy_of(view, key);
	json_t *result = drain_json(view, key);

	if (policy)
		policy_bring_up_to_date(view, policy);
	jset_bool(result, "drained", drained);
	jset_text(result, "state", policy ? policy_state_name(policy->state) : NULL);
	jset(result, "active_preference",
	     policy && policy->state == POLICY_UP ?
		     json_integer(policy->active->path->info.preference) :
		     json_null());
	jset_bool(result, "drops",
		  policy && policy->state != POLICY_UP && policy_must_not_leak(policy));
	jset_number(result, "pending", view->pending(view->arg));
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
	if (view->pending(view->arg) && now_ms() - client->began < DRAIN_WAIT_MS)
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

bool answer_log_level(struct client *client)
{
	const struct request *r = &client->request;
	const struct log_settings *now = log_get();
	json_t *result;

	if (r->neighbor.addr.family &&
	    !config_neighbor_at(client->view->config, &r->neighbor.addr)) {
		client_fail(client, message("%s is not a configured neighbor",
					    addr_text(&r->neighbor.addr).s)
					    .s);
		return true;
	}
	if (r->has_level) {
		log_set(&(struct log_settings){ r->level, r->color, r->neighbor.addr });
		log_info("log-level %s", log_settings_text(now).s);
	}
	result = json_object();
	jset_text(result, "level", log_level_names[now->level - LOG_LEVEL_ERROR]);
	jset_addr(result, "neighbor", &now->neighbor);
	jset_nonzero(result, "color", now->color);
	client_send(client, "result", result);
	return true;
}
