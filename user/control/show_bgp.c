/* `show bgp`. */
#include "control/private.h"

static void jset_use(json_t *object, const struct view *view, const struct rib_route *route)
{
	struct message why = { "" };
	bool best = route->best;

	if (route->attrs->cause || rib_is_local(route->attrs)) {
		jset_bool(object, "best", best);
		return;
	}
	if (family_is_service(route->key.nlri.family))
		why = feed_judge(view->feed, route, &best);
	else if (!best)
		why = message("another route for this NLRI is the best path");
	jset_text(object, "reason", why.s);
	jset_bool(object, "best", best);
}

static bool has_been_sent(const struct peer *peer, const struct rib_route *route)
{
	return route->best && peer->session &&
	       export_has_sent(&peer->session->export, &route->key.nlri);
}

/* Of one of our own routes. */
static struct message why_unsent(const struct speaker *speaker, const struct rib_route *route)
{
	const struct addr *only_to = &route->attrs->source->address.addr;
	const char *family = families[route->attrs->family].name;
	bool configured = false, established = false, negotiated = false;
	const struct peer *peer;

	tree_foreach(peer, &speaker->peers) {
		if (!(peer->config->families & BIT(route->attrs->family)) ||
		    (route->attrs->family == LINK_STATE && !peer->config->report_policies) ||
		    (only_to->family && !addr_equal(only_to, &peer->address.addr)))
			continue;
		configured = true;
		established |= peer->session != NULL;
		if (!peer->session || !(peer->session->families & BIT(route->attrs->family)))
			continue;
		if (!export_is_idle(&peer->session->export))
			return message("it is waiting to be sent");
		negotiated = true;
	}
	if (!configured)
		return message("it is sent to nobody: no neighbor%s has family %s",
			       only_to->family ? " that it is for" : "", family);
	if (!established)
		return message(
			"it is sent to nobody: no neighbor that could have it has a session");
	return negotiated ?
		       message("it is sent to nobody: it is too large for the session, or has a next hop that the neighbor cannot take") :
		       message("it is sent to nobody: no neighbor has offered family %s", family);
}

/* Service routes of others are never passed on. */
static size_t count_recipients(const struct speaker *speaker, const struct rib_route *route)
{
	const struct peer *peer;
	size_t count = 0;

	if (route->best)
		tree_foreach(peer, &speaker->peers)
			count += has_been_sent(peer, route);
	return count;
}

static void jset_recipients(json_t *object, const struct speaker *speaker,
			    const struct rib_route *route)
{
	size_t count = count_recipients(speaker, route);

	jset_number(object, "advertised_to", count);
	if (count || !rib_is_local(route->attrs))
		return;
	jset_text(object, "status", "unsent");
	jset_text(object, "reason", why_unsent(speaker, route).s);
}

static bool has_prefix(const struct request *r, const struct nlri *nlri)
{
	if (r->covering)
		return prefix_contains(&nlri->prefix, &r->prefix.addr);
	return !memcmp(&nlri->prefix, &r->prefix, sizeof(r->prefix));
}

static bool is_selected(struct client *client, const struct rib_route *route)
{
	const struct speaker *speaker = client->view->speaker;
	const struct request *r = &client->request;
	const struct attrs *attrs = route->attrs;
	const struct peer *peer;

	if (rib_is_gone(route) ||
	    (r->color && !route_has_color(&route->key.nlri, attrs, r->color)) ||
	    (r->prefix.addr.family && !has_prefix(r, &route->key.nlri)))
		return false;
	if (r->problems && !attrs->cause &&
	    (!rib_is_local(attrs) || count_recipients(speaker, route)))
		return false;
	if (r->advertised)
		return (peer = tree_find(&speaker->peers, &r->neighbor)) &&
		       has_been_sent(peer, route);
	return !r->neighbor.addr.family ||
	       (!rib_is_local(attrs) && request_names_neighbor(r, &attrs->source->address));
}

static bool visit_route(struct client *client, void *item)
{
	const struct rib_route *route = item;
	const struct attrs *attrs = route->attrs;
	const struct rib_source *source = attrs->source;
	struct nlri_item announced = rib_item(route);
	json_t *object;

	if (!is_selected(client, route))
		return true;
	object = json_object();
	jset_nlri(object, &announced, attrs);
	jset_addr(object, "neighbor",
		  rib_is_local(attrs) ? &(struct addr){ 0 } : &source->address.addr);
	jset_text(object, "interface", source->address.dev);
	jset_path_id(object, source->add_path & BIT(attrs->family), rib_path_id(route));
	jset_verdict(object, attrs->cause, attrs->reason);
	jset_use(object, client->view, route);
	jset_recipients(object, client->view->speaker, route);
	if (rib_is_local(attrs) && family_is_srpolicy(attrs->family))
		jset(object, "headends", headends_json(client->view, route));
	jset_bool(object, "stale", rib_is_stale(route));
	jset_bool(object, "long_lived", rib_is_long_lived(attrs));
	jset_attrs(object, attrs, route->label);
	client_send(client, "item", object);
	return true;
}

bool answer_bgp(struct client *client)
{
	const struct peer *peer;

	if (client->request.advertised && !client->resumed) {
		if (!(peer = requested_peer(client)))
			return true;
		client->request.neighbor = peer->address;
	}
	return stream_tree(client, &client->view->speaker->rib.routes, NULL, sizeof(struct rib_key),
			   visit_route);
}
