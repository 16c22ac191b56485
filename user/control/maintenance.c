/* The commands that change something: neighbors and the level of logging. */
#include "control/private.h"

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
