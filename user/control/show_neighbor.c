/* `show neighbor`. */
#include "control/private.h"

static void jset_session(json_t *object, const struct peer *peer)
{
	const struct session *s = peer->session;
	struct addr id = addr_from_u32(s ? AF_INET : 0, s ? s->open.id : 0);

	jset_addr(object, "router_id", &id);
	jset_addr(object, "local_address", s ? &s->local_address : &(struct addr){ 0 });
	jset(object, "hold_time", s ? json_integer(s->hold_time) : json_null());
	jset(object, "families", families_json(s ? s->families : 0));
	jset(object, "disabled_families", families_json(s ? peer->source->dead : 0));
	jset(object, "add_path", families_json(s ? peer->source->add_path : 0));
	jset(object, "end_of_rib", families_json(peer->end_of_rib));
	jset_bool(object, "graceful_restart", s && session_keeps_routes(s));
	jset_bool(object, "graceful_notification", s && session_has_graceful_notification(s));
	jset_bool(object, "enhanced_refresh", s && s->open.enhanced_refresh);
	jset_bool(object, "extended_messages", s && s->open.extended_message);
	jset_number(object, "queued", s ? export_pending(&s->export) : 0);
}

static void jset_tallies(json_t *object, const struct peer *peer)
{
	static const char *const keys[TALLY_COUNT] = { "candidate_paths", "composite_paths",
						       "service_routes", "link_state_routes",
						       "rejected_routes" };
	unsigned int stale = 0, long_lived = 0;

	vec_foreach(lost, &peer->lost) {
		stale |= lost->source->stale;
		long_lived |= lost->source->stale & lost->source->long_lived;
	}
	for (enum tally t = 0; t < TALLY_COUNT; t++)
		jset_number(object, keys[t], peer_tally(peer, t));
	jset(object, "stale_families", families_json(stale));
	jset(object, "long_lived_families", families_json(long_lived));
}

static void jset_history(json_t *object, const struct peer *peer)
{
	jset_text(object, "last_error", peer->last_error.s);
	jset_text(object, "last_reset", peer->fall_reason.s);
	jset(object, "seconds_since_reset",
	     peer->fell_at ? json_integer((json_int_t)(now_ms() - peer->fell_at) / 1000) :
			     json_null());
	jset_text(object, "connect_error", peer->attempt_error.s);
	jset(object, "received_message",
	     peer->their_message.len ?
		     jbytes((const char *)peer->their_message.octets, peer->their_message.len) :
		     json_null());
	jset_text(object, "shutdown",
		  !peer->shutdown.on ? NULL :
		  peer->overridden   ? "command" :
				       "config");
	jset(object, "shutdown_message",
	     *peer->shutdown.message ?
		     jbytes(peer->shutdown.message, strlen(peer->shutdown.message)) :
		     json_null());
}

static void jset_security(json_t *object, const struct peer *peer)
{
	const struct ao_keys *keys = &peer->config->ao_keys;
	json_t *array;

	jset_bool(object, "tcp_md5", peer->config->password);
	jset_bool(object, "ttl_security", peer->config->ttl_hops);
	jset_bool(object, "tcp_ao", keys->count);
	array = jset_array(object, "tcp_ao_keys");
	for (const struct ao_key *key = keys->items; key < keys->items + keys->count; key++) {
		struct ao_key_state state = peer_key_state(peer, key);
		json_t *item = jappend(array, json_object());

		jset_number(item, "send_id", key->send_id);
		jset_number(item, "receive_id", key->receive_id);
		jset_text(item, "algorithm", ao_algorithm_names[key->algorithm]);
		jset_bool(item, "excludes_options", key->excludes_options);
		jset_bool(item, "set_aside", state.set_aside);
		jset_bool(item, "sending", state.sending);
		jset_bool(item, "requested", state.requested);
		jset_number(item, "good_segments", state.good);
		jset_number(item, "bad_segments", state.bad);
	}
}

bool request_names_neighbor(const struct request *r, const struct scoped_addr *address)
{
	return !r->neighbor.addr.family ||
	       (addr_equal(&r->neighbor.addr, &address->addr) &&
		(!*r->neighbor.dev || !strcmp(r->neighbor.dev, address->dev)));
}

static bool visit_peer(struct client *client, void *item)
{
	const struct peer *peer = item;
	json_t *object;

	if (!request_names_neighbor(&client->request, &peer->address))
		return false;
	object = json_object();
	jset_addr(object, "address", &peer->address.addr);
	jset_text(object, "interface", peer->address.dev);
	jset_text(object, "description", peer->config->description);
	jset_number(object, "remote_as", peer->config->remote_as);
	jset_text(object, "state", peer_state_name(peer));
	jset_number(object, "seconds_since_change", (now_ms() - peer->changed_at) / 1000);
	jset_history(object, peer);
	jset_security(object, peer);
	jset_session(object, peer);
	jset_tallies(object, peer);
	jset_number(object, "times_established", peer->n_established);
	jset_number(object, "updates_received", peer->updates_in - peer->cleared_in);
	jset_number(object, "updates_sent", peer->updates_out - peer->cleared_out);
	client_send(client, "item", object);
	return true;
}

bool answer_neighbors(struct client *client)
{
	const struct scoped_addr *address = &client->request.neighbor;
	const struct tree *peers = &client->view->speaker->peers;
	const struct peer *first = tree_from(peers, address);

	if (!address->addr.family ||
	    (first && request_names_neighbor(&client->request, &first->address)))
		return stream_tree(client, peers, address, sizeof(*address), visit_peer);
	client_fail(client, message("%s is not a configured neighbor", scoped_text(address).s).s);
	return true;
}
