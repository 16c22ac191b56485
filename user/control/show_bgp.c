/* `show neighbor` and `show bgp`. */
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
						       "service_routes", "rejected_routes" };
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

/* An address without an interface stands for all that have it. */
static bool is_asked_for(const struct request *r, const struct scoped_addr *address)
{
	return !r->neighbor.addr.family ||
	       (addr_equal(&r->neighbor.addr, &address->addr) &&
		(!*r->neighbor.dev || !strcmp(r->neighbor.dev, address->dev)));
}

static bool visit_peer(struct client *client, void *item)
{
	const struct peer *peer = item;
	json_t *object;

	if (!is_asked_for(&client->request, &peer->address))
		return false;
	object = json_object();
	jset_addr(object, "address", &peer->address.addr);
	jset_text(object, "interface", peer->address.dev);
	jset_text(object, "description", peer->config->description);
	jset_number(object, "remote_as", peer->config->remote_as);
	jset_text(object, "state", peer_state_name(peer));
	jset_number(object, "seconds_since_change", (now_ms() - peer->changed_at) / 1000);
	jset_text(object, "last_error", peer->last_error.s);
	jset_bool(object, "tcp_md5", peer->config->password);
	jset_bool(object, "ttl_security", peer->config->ttl_hops);
	jset_session(object, peer);
	jset_tallies(object, peer);
	jset_number(object, "times_established", peer->n_established);
	jset_number(object, "updates_received", peer->updates_in);
	jset_number(object, "updates_sent", peer->updates_out);
	client_send(client, "item", object);
	return true;
}

bool answer_neighbors(struct client *client)
{
	const struct scoped_addr *address = &client->request.neighbor;
	const struct tree *peers = &client->view->speaker->peers;
	const struct peer *first = tree_from(peers, address);

	if (!address->addr.family || (first && is_asked_for(&client->request, &first->address)))
		return stream_tree(client, peers, address, sizeof(*address), visit_peer);
	client_fail(client, message("%s is not a configured neighbor", scoped_text(address).s).s);
	return true;
}

static bool has_color(const struct rib_route *route, uint32_t wanted)
{
	struct color color;
	size_t count;

	if (family_is_srpolicy(route->key.nlri.family))
		return nlri_color(&route->key.nlri) == wanted;
	for (const struct ext_community *ext = attrs_ext(route->attrs, &count); count--; ext++)
		if (ext_to_color(ext, &color) && color.value == wanted)
			return true;
	return false;
}

static void jset_use(json_t *object, const struct view *view, const struct rib_route *route)
{
	struct message why = { "" };
	bool best = route->best;

	if (route->attrs->cause || rib_is_local(route->attrs)) {
		jset_bool(object, "best", best);
		return;
	}
	if (!family_is_srpolicy(route->key.nlri.family))
		why = feed_judge(view->feed, route, &best);
	else if (!best)
		why = message("another route for this NLRI is the best path");
	jset_text(object, "reason", why.s);
	jset_bool(object, "best", best);
}

static bool visit_route(struct client *client, void *item)
{
	const struct request *r = &client->request;
	const struct rib_route *route = item;
	const struct attrs *attrs = route->attrs;
	const struct rib_source *source = attrs->source;
	json_t *object;

	if (rib_is_gone(route) || (r->problems && !attrs->cause) ||
	    (r->color && !has_color(route, r->color)) ||
	    (r->neighbor.addr.family &&
	     (rib_is_local(attrs) || !is_asked_for(r, &source->address))))
		return true;
	object = json_object();
	jset_nlri(object, &route->key.nlri);
	jset_addr(object, "neighbor",
		  rib_is_local(attrs) ? &(struct addr){ 0 } : &source->address.addr);
	jset_text(object, "interface", source->address.dev);
	jset_path_id(object, source->add_path & BIT(attrs->family), rib_path_id(route));
	jset_verdict(object, attrs->cause, attrs->reason);
	jset_use(object, client->view, route);
	jset_bool(object, "stale", rib_is_stale(route));
	jset_bool(object, "long_lived", rib_is_long_lived(attrs));
	jset_attrs(object, attrs, route->label);
	client_send(client, "item", object);
	return true;
}

bool answer_bgp(struct client *client)
{
	underlay_run(client->view->underlay);
	return stream_tree(client, &client->view->speaker->rib.routes, NULL, sizeof(struct rib_key),
			   visit_route);
}
