/* `show headends`: what has become of the policies that we advertise, by their headends' reports.
 */
#include "control/private.h"

#define MAX_REPORTS 16384 /* that are looked at for one policy */

typedef VEC(struct addr) addresses;

struct hearing {
	const struct heard_report *any, *active, *ours;
};

/* Across an AS border the originator is whoever passed the route on. */
static bool is_of_route(const struct view *view, const struct heard_report *heard,
			const struct rib_route *route)
{
	return heard->key.origin == REPORT_FROM_BGP &&
	       heard->key.discriminator == nlri_distinguisher(&route->key.nlri) &&
	       heard->key.originator_as == view->speaker->self.as &&
	       (heard->key.as != view->speaker->self.as ||
		addr_to_u32(&heard->key.originator) == view->speaker->self.router_id);
}

static const struct heard_report *if_of(const struct heard_report *heard,
					const struct rib_route *route)
{
	const struct nlri *nlri = &route->key.nlri;

	return heard && heard->key.color == nlri_color(nlri) &&
			       addr_equal(&heard->key.endpoint, &nlri->prefix.addr) ?
		       heard :
		       NULL;
}

static const struct heard_report *
first_report(const struct view *view, const struct rib_route *route, const struct addr *headend)
{
	struct heard_report first = { .key = { nlri_color(&route->key.nlri),
					       .endpoint = route->key.nlri.prefix.addr,
					       .headend = *headend } };

	return if_of(tree_from(&view->feed->heard_reports, &first.key), route);
}

static struct hearing hearing_of(const struct view *view, const struct rib_route *route,
				 const struct addr *headend)
{
	const struct heard_report *heard = first_report(view, route, headend);
	struct hearing found = { 0 };

	for (size_t i = 0; heard && addr_equal(&heard->key.headend, headend) && i < MAX_REPORTS;
	     i++, heard = if_of(tree_next(heard), route)) {
		found.any = heard;
		found.active = heard->flags & PATH_IS_ACTIVE ? heard : found.active;
		found.ours = is_of_route(view, heard, route) ? heard : found.ours;
	}
	return found;
}

static const char *policy_state_of(const struct hearing *s)
{
	if (!s->any)
		return "unreported";
	if (s->active && s->active->flags & PATH_IS_DROPPING)
		return "drop";
	return s->active ? "up" : "down";
}

static const char *path_state_of(const struct heard_report *ours)
{
	if (!ours)
		return "unreported";
	if (ours->flags & PATH_IS_SHUT)
		return "drained";
	if (!(ours->flags & PATH_IS_VALID))
		return "invalid";
	return ours->flags & PATH_IS_ACTIVE ? "active" :
	       ours->flags & PATH_IS_BACKUP ? "standby" :
					      "valid";
}

static json_t *headend_json(const struct view *view, const struct rib_route *route,
			    const struct addr *headend)
{
	struct hearing s = hearing_of(view, route, headend);
	json_t *object = json_object();

	jset_addr(object, "router_id", headend);
	jset_text(object, "policy", policy_state_of(&s));
	jset_text(object, "path", path_state_of(s.ours));
	jset(object, "active_preference",
	     s.active ? json_integer(s.active->preference) : json_null());
	jset_bool(object, "stale", s.any && rib_is_stale(s.any->route));
	return object;
}

/* Those that its route targets name, or else the neighbors that have it; and any that reports it.
 */
static void find_headends(const struct view *view, const struct rib_route *route, addresses *all)
{
	const struct heard_report *heard = first_report(view, route, &(struct addr){ 0 });
	const struct peer *peer;
	size_t count;

	for (const struct ext_community *ext = attrs_ext(route->attrs, &count); count--; ext++)
		if (ext_type(ext) == EXT_ROUTE_TARGET_IPV4)
			*vec_add(all) = addr_from_u32(AF_INET, ext_number(ext, 2));
	for (peer = all->count ? NULL : tree_first(&view->speaker->peers); peer;
	     peer = tree_next(peer))
		if (peer->session && export_has_sent(&peer->session->export, &route->key.nlri))
			*vec_add(all) = addr_from_u32(AF_INET, peer->session->open.id);
	for (size_t i = 0; heard && i < MAX_REPORTS; i++, heard = if_of(tree_next(heard), route))
		if (is_of_route(view, heard, route))
			*vec_add(all) = heard->key.headend;
}

static int address_cmp(const void *a, const void *b)
{
	return addr_cmp(a, b);
}

json_t *headends_json(const struct view *view, const struct rib_route *route)
{
	json_t *array = json_array();
	addresses all = { 0 };

	find_headends(view, route, &all);
	vec_sort(&all, address_cmp);
	vec_foreach(headend, &all)
		if (headend == all.items || !addr_equal(headend, headend - 1))
			jappend(array, headend_json(view, route, headend));
	vec_free(&all);
	return array;
}

static bool visit_route(struct client *client, void *item)
{
	const struct request *r = &client->request;
	const struct rib_route *route = item;
	const struct nlri *nlri = &route->key.nlri;
	json_t *object;

	if (!family_is_srpolicy(nlri->family))
		return false;
	if (!rib_is_local(route->attrs) || !route->attrs->path ||
	    (r->color && r->color != nlri_color(nlri)) ||
	    (r->endpoint.family && !addr_equal(&r->endpoint, &nlri->prefix.addr)))
		return true;
	object = json_object();
	jset_nlri(object, &(struct nlri_item){ *nlri }, NULL);
	jset_number(object, "preference", route->attrs->path->info.preference);
	jset(object, "headends", headends_json(client->view, route));
	client_send(client, "item", object);
	return true;
}

bool answer_headends(struct client *client)
{
	return stream_tree(client, &client->view->speaker->rib.routes, NULL, sizeof(struct rib_key),
			   visit_route);
}
