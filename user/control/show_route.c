/* `show route` and `show summary`. */
#include "control/private.h"
#include "defaults.h"

static struct message unsteered_reason(const struct fec *fec)
{
	if (fec->steering == STEER_POLICY)
		return (struct message){ "" };
	if (fec->policy)
		return message("its policy is invalid and drops");
	if (fec->key.kind == ROUTE_BSID)
		return message("its policy is down");
	if (fec->steering == STEER_PLAIN)
		return message("%s", fec->key.n_colors ?
					     "no valid policy has its color and next hop" :
					     "it has no color");
	return message("no valid policy has its color, and next hop %s %s",
		       addr_text(&fec->key.next_hop).s,
		       fec->igp ? nht_status_text(fec->igp) : "is null");
}

static void jset_steering(json_t *object, const struct fec *fec)
{
	static const char *const names[] = { "none", "plain", "policy", "drop" };
	bool known = fec->n_entries && !fec_is_dirty(fec);
	const struct policy *policy = known ? fec->policy : NULL;
	json_t *dropped;

	jset_text(object, "steering", known ? names[fec->steering] : "pending");
	jset_nonzero(object, "color", policy ? policy->key.color : 0);
	jset_addr(object, "endpoint", policy ? &policy->key.endpoint : &(struct addr){ 0 });
	jset_text(object, "reason", known ? unsteered_reason(fec).s : NULL);
	dropped = jset_array(object, "dropped_classes");
	for (int fc = 0; known && fc < SRPM_CLASSES; fc++)
		if (fec->dropped_classes & BIT(fc))
			jappend(dropped, json_integer(fc));
}

json_t *route_json(const struct view *view, const struct route *route)
{
	static const char *const sources[] = { "binding-sid", "config", "bgp" };
	const struct fec *fec = route_fec(view->steer, route);
	const struct fec_key *key = &fec->key;
	json_t *object = json_object(), *colors;
	struct forwarding_report report;

	dataplane_report_route(view->dp, route, &report);
	jset_text(object, "prefix", prefix_text(&route->id.prefix).s);
	jset_number(object, "table", route_table(route));
	jset_text(object, "source", route->entries ? sources[key->kind] : "kernel");
	jset_addr(object, "next_hop", &key->next_hop);
	colors = jset_array(object, "colors");
	for (size_t i = 0; i < key->n_colors; i++)
		jappend(colors, color_json(key->colors[i]));
	jset_service(object, key->kind == ROUTE_BSID ? &(struct addr){ 0 } : &key->service);
	jset_steering(object, fec);
	jset_bool(object, "installed", route->installed);
	jset_bool(object, "inherited", route->inherited && dataplane_adopting(view->dp));
	jset_text(object, "datapath", report.datapath);
	jset_text(object, "datapath_reason", report.why);
	jset_nonzero(object, "nexthop_id",
		     route->id.prefix.addr.family == AF_MPLS ? 0 : route->nexthop);
	jset_nonzero(object, "mtu", report.mtu);
	jset_text(object, "error", report.error.s);
	return object;
}

int64_t requested_table(struct client *client)
{
	const struct request *r = &client->request;
	uint32_t table = *r->vrf ? feed_vrf_table(client->view->feed, r->vrf) : r->table;

	if (table || !*r->vrf)
		return table;
	client_fail(client, message("there is no VRF named %s", r->vrf).s);
	return -1;
}

static bool visit_route(struct client *client, void *item)
{
	const struct request *r = &client->request;
	const struct route *route = item;
	const struct prefix *prefix = &route->id.prefix;

	if (r->table && route_table(route) != r->table)
		return false;
	if (r->prefix.addr.family &&
	    (r->covering ? !prefix_contains(prefix, &r->prefix.addr) :
			   memcmp(prefix, &r->prefix, sizeof(*prefix)) != 0))
		return true;
	/* Binding SIDs are shown with their policies, unless they are asked for. */
	if (route->entries ? route->entries->fec->key.kind != ROUTE_BSID || r->prefix.addr.family :
			     route->installed)
		client_send(client, "item", route_json(client->view, route));
	return true;
}

bool answer_routes(struct client *client)
{
	int64_t table = requested_table(client);
	struct route_id from = route_id_make(table, &(struct prefix){ 0 });

	client->request.table = table;
	return table < 0 ||
	       stream_tree(client, &client->view->steer->routes, &from, sizeof(from), visit_route);
}

static void jset_neighbors(json_t *object, const struct speaker *speaker)
{
	const struct peer *peer;
	size_t established = 0;

	tree_foreach(peer, &speaker->peers)
		established += peer->session != NULL;
	jset_number(object, "neighbors", speaker->peers.count);
	jset_number(object, "neighbors_established", established);
}

bool answer_summary(struct client *client)
{
	const struct view *view = client->view;
	json_t *object = json_object(), *drops = json_object();
	struct dataplane_stats stats;

	dataplane_stats(view->dp, &stats);
	jset_number(object, "policies", view->policies->n_policies);
	jset_number(object, "policies_up", view->policies->n_up);
	jset_number(object, "policies_dropping", view->policies->n_drop);
	jset_number(object, "candidate_paths", view->policies->n_candidates);
	jset_number(object, "routes", stats.routes);
	jset_number(object, "binding_sids", stats.bsids);
	jset_number(object, "pending", view->pending(view->arg));
	jset_number(object, "failed", stats.failed);
	jset_neighbors(object, view->speaker);
	jset_bool(object, "adopting", dataplane_adopting(view->dp));
	jset_bool(object, "kernel_seg6", stats.seg6);
	jset_bool(object, "kernel_mpls", stats.mpls);
	jset_number(object, "uptime_seconds", (now_ms() - view->started_at) / 1000);
	jset_text(object, "version", SRPM_VERSION);
#define SET_DROPS(name) jset_number(drops, #name, stats.drops.name);
	SRPM_DROP_REASONS(SET_DROPS)
	jset(object, "drops", drops);
	client_send(client, "result", object);
	return true;
}
