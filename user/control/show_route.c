/* `show route` and `show summary`. */
#include "control/private.h"
#include "defaults.h"

int64_t requested_table(struct client *client)
{
	const struct request *r = &client->request;
	uint32_t table = *r->vrf ? feed_vrf_table(client->view->feed, r->vrf) : r->table;

	if (table || !*r->vrf)
		return table;
	client_fail(client, message("there is no VRF named %s", r->vrf).s);
	return -1;
}

/* Whether it enters that color's policy or not. */
static bool has_color(const struct route *route, uint32_t color)
{
	for (size_t i = 0; i < route->fec->key.count; i++) {
		const struct service_key *key = &route->fec->members[i].path->key;

		for (size_t j = 0; j < key->n_colors; j++)
			if (key->colors[j].value == color)
				return true;
	}
	return false;
}

static bool visit_route(struct client *client, void *item)
{
	const struct request *r = &client->request;
	const struct route *route = item;
	json_t *object;

	if (r->table && route_id_table(&route->id) != r->table)
		return false;
	if (r->color && !has_color(route, r->color))
		return true;
	/* Binding SIDs are shown with their policies, unless they are asked for. */
	if (route_is_orphan(route) ? !route->installed :
				     route_is(route, ROUTE_BSID) && !r->prefix.addr.family)
		return true;
	object = route_json(client->view, route, r->covering ? &r->prefix.addr : NULL,
			    r->prefix.addr.family ? EFFORT_ONE_ROUTE : EFFORT_LISTING);
	jset_rule_table(object, client->view, route_id_table(&route->id), &r->prefix.addr, r);
	client_send(client, "item", object);
	return true;
}

/* A table at a time, since the routes for one address do not stand together. */
static bool look_up_routes(struct client *client)
{
	const struct request *r = &client->request;
	const struct steer *steer = client->view->steer;
	struct route_id id = route_id_make(r->table ?: client->cursor.table, &(struct prefix){ 0 });
	struct route *route = tree_from(&steer->routes, &id);
	uint32_t table = route ? route_id_table(&route->id) : UINT32_MAX;

	for (unsigned int len = r->covering ? 0 : r->prefix.len; route && len <= r->prefix.len;
	     len++) {
		struct prefix prefix = prefix_make(&r->prefix.addr, len);
		struct route *found;

		id = route_id_make(table, &prefix);
		if ((found = tree_find(&steer->routes, &id)))
			visit_route(client, found);
	}
	client->cursor.table = table + 1;
	return r->table || table == UINT32_MAX;
}

bool answer_routes(struct client *client)
{
	int64_t table = requested_table(client);
	struct route_id from = route_id_make(table, &(struct prefix){ 0 });

	client->request.table = table;
	if (table >= 0 && client->request.prefix.addr.family)
		return look_up_routes(client);
	return table < 0 ||
	       stream_tree(client, &client->view->steer->routes, &from, sizeof(from), visit_route);
}

static void jset_neighbors(json_t *object, const struct speaker *speaker)
{
	const struct peer *peer;
	size_t established = 0, shut_down = 0;

	tree_foreach(peer, &speaker->peers) {
		established += peer->session != NULL;
		shut_down += peer->shutdown.on;
	}
	jset_number(object, "neighbors", speaker->peers.count);
	jset_number(object, "neighbors_established", established);
	jset_number(object, "neighbors_shut_down", shut_down);
}

static void jset_xdp(json_t *object, const struct view *view)
{
	json_t *links = jset_array(object, "xdp");

	vec_foreach(name, &view->config->xdp) {
		struct message reason = dataplane_xdp_obstacle(view->dp, *name);
		json_t *link = jappend(links, json_object());

		jset_text(link, "interface", *name);
		jset_bool(link, "active", !*reason.s);
		jset_text(link, "reason", reason.s);
	}
}

bool answer_summary(struct client *client)
{
	const struct view *view = client->view;
	json_t *object = json_object(), *drops = json_object();
	struct dataplane_stats stats;

	dataplane_stats(view->dp, &stats);
	jset_number(object, "policies", view->policies->n_policies);
	jset_number(object, "policies_up", view->policies->n_up);
	jset_number(object, "topology_nodes", view->policies->topology.n_reached);
	jset_number(object, "policies_on_demand", view->policies->demands.n_met);
	jset_number(object, "policies_refused", view->policies->demands.refused.count);
	jset_number(object, "policies_dropping", view->policies->n_drop);
	jset_number(object, "drains", view->policies->drains.count);
	jset_number(object, "candidate_paths", view->policies->n_candidates);
	jset_number(object, "routes", stats.routes);
	jset_number(object, "binding_sids", stats.bsids);
	jset_number(object, "pending", view->pending(view->arg));
	jset_number(object, "failed", stats.failed);
	jset_neighbors(object, view->speaker);
	jset_bool(object, "adopting", dataplane_adopting(view->dp));
	jset_bool(object, "kernel_seg6", stats.seg6);
	jset_bool(object, "kernel_mpls", stats.mpls);
	jset_xdp(object, view);
	jset_number(object, "uptime_seconds", (now_ms() - view->started_at) / 1000);
	jset_number(object, "longest_turn_ms", view->longest_turn / 1000);
	jset_text(object, "log_level", log_settings_text(log_get()).s);
	jset_text(object, "version", SRPM_VERSION);
#define SET_DROPS(name)                                                                            \
	jset_number(drops, #name,                                                                  \
		    stats.drops.name - MIN(stats.drops.name, view->cleared_drops.name));
	SRPM_DROP_REASONS(SET_DROPS)
	jset(object, "drops", drops);
	client_send(client, "result", object);
	return true;
}
