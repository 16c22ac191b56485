/* Why a route's color leads to no policy: that is down, or absent, or BGP has it for another. */
#include "control/private.h"
#include "policy/drains.h"
#include "policy/on_demand.h"

struct absence {
	const char *state;
	struct message why;
};

/* Routes are in order of color, distinguisher and endpoint, so each distinguisher is a seek. */
static const struct rib_route *find_path(const struct rib *rib, const struct policy_key *key,
					 enum effort effort)
{
	struct rib_key at = { nlri_srpolicy(0, key->color, &key->endpoint) };
	const struct rib_route *route;

	for (size_t n = effort; n-- && (route = tree_from(&rib->routes, &at));) {
		const struct nlri *nlri = &route->key.nlri;
		uint32_t distinguisher = nlri_distinguisher(nlri);
		int order = addr_cmp(&nlri->prefix.addr, &key->endpoint);

		if (nlri->family != at.nlri.family || nlri_color(nlri) != key->color)
			break;
		if (!order && !rib_is_gone(route))
			return route;
		if (order >= 0 && !++distinguisher)
			break;
		at.nlri = nlri_srpolicy(distinguisher, key->color, &key->endpoint);
	}
	return NULL;
}

static struct absence in_bgp(const struct rib_route *route, struct message name)
{
	const struct attrs *attrs = route->attrs;
	struct addr_text from = scoped_text(&attrs->source->address);

	if (rib_is_local(attrs))
		return (struct absence){
			"advertised", message("%s is only advertised to other headends", name.s)
		};
	if (attrs->cause == CAUSE_OTHER_HEADEND)
		return (struct absence){ "other_headend",
					 message("%s from %s is meant for another headend: %s",
						 name.s, from.s, attrs->reason) };
	return (struct absence){ cause_status(attrs->cause),
				 message("%s from %s is %s: %s", name.s, from.s,
					 cause_status(attrs->cause), attrs->reason) };
}

/* A mistyped endpoint is the commonest slip. */
static struct absence nowhere(const struct view *view, const struct policy_key *key)
{
	const struct policy *other =
		tree_from(&view->policies->tree, &(struct policy_key){ key->color });

	for (int i = 0; other && i < EFFORT_LISTING && other->key.color == key->color;
	     i++, other = tree_next(other))
		if (policy_exists(other))
			return (struct absence){ "absent",
						 message("there is no %s; that color has one to %s",
							 policy_name(key).s,
							 addr_text(&other->key.endpoint).s) };
	return (struct absence){ "absent", message("there is no %s", policy_name(key).s) };
}

static struct absence explain(const struct view *view, const struct policy_key *key,
			      enum effort effort)
{
	const struct policy *policy = policy_find(view->policies, key);
	struct message name = policy_name(key);
	const struct rib_route *route;

	if (policy && policy_is_drained(policy))
		return (struct absence){ "drained", message("%s is drained", name.s) };
	if (policy && policy_exists(policy) && policy_is_dirty(policy))
		return (struct absence){ "pending",
					 message("%s is about to be evaluated", name.s) };
	if (policy && policy_exists(policy) && policy->state == POLICY_UP)
		return (struct absence){ "unproven", message("%s awaits S-BFD%s", name.s,
							     view->policies->cspf.is_provisional ?
								     " or the whole topology" :
								     "") };
	if (policy && policy_exists(policy) && !LIST_EMPTY(&policy->candidates))
		return (struct absence){ "down", message("%s is down: %s", name.s,
							 policy_reason(policy).s) };
	route = find_path(&view->speaker->rib, key, effort);
	if (route && (route->attrs->cause || rib_is_local(route->attrs)))
		return in_bgp(route, name);
	if (policy && policy_exists(policy))
		return (struct absence){ "down", message("%s is down: %s", name.s,
							 policy_reason(policy).s) };
	if (demand_state(view->policies, key) == DEMAND_REFUSED)
		return (struct absence){
			"refused",
			message("%s is not made on demand: max-on-demand-policies is reached",
				name.s)
		};
	return nowhere(view, key);
}

/* A Color-Only route speaks of the null endpoint's policy, if its next hop has none. */
static struct absence explain_color(const struct view *view, const struct service_key *route,
				    struct color color, enum effort effort)
{
	struct policy_key key = { color.value, route->next_hop };
	struct absence exact = explain(view, &key, effort), null;

	if (!color.only || strcmp(exact.state, "absent") != 0)
		return exact;
	key.endpoint = (struct addr){ .family = route->next_hop.family };
	null = explain(view, &key, effort);
	return strcmp(null.state, "absent") ? null : exact;
}

json_t *passed_over_json(const struct view *view, const struct service_path *path)
{
	json_t *all = json_array();

	for (const struct color *color = path->key.colors;
	     color < path->key.colors + path->key.n_colors &&
	     !(path->policy && path->policy->key.color == color->value);
	     color++) {
		struct absence found = explain_color(view, &path->key, *color, EFFORT_ONE_ROUTE);
		json_t *object = jappend(all, json_object());

		jset_number(object, "color", color->value);
		jset_text(object, "state", found.state);
		jset_text(object, "reason", found.why.s);
	}
	return all;
}

struct message service_reason(const struct view *view, const struct service_path *path,
			      enum effort effort)
{
	struct message problem = service_reach_text(&path->reach), why;

	if (path->steering == STEER_POLICY)
		return (struct message){ "" };
	if (path->policy)
		return message("its policy is invalid and drops: %s",
			       policy_is_dirty(path->policy) ? "it is about to be evaluated" :
							       policy_reason(path->policy).s);
	if (path->key.kind == ROUTE_BSID)
		return message("its policy is down");
	if (path->key.kind == ROUTE_SESSION)
		return message(
			"it keeps the BGP session with this address out of a route that covers it");
	why = path->key.n_colors ?
		      explain_color(view, &path->key, path->key.colors[0], effort).why :
		      message("it has no color");
	return *problem.s ? message("%s, and %s", why.s, problem.s) : why;
}
