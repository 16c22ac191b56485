/* What `show policy` says of a dynamic candidate path. */
#include "control/private.h"

static void jset_hops(json_t *object, const struct computation *c)
{
	struct itinerary itinerary = computation_itinerary(c);
	json_t *hops = jset_array(object, "hops");

	vec_foreach(each, &itinerary.routers)
		jappend(hops, jtext((*each)->router_id.family ? addr_text(&(*each)->router_id).s :
								igp_node_text(&(*each)->id).s));
	jset_nonzero(object, "branches", itinerary.routers.count ? itinerary.branches : 0);
	vec_free(&itinerary.routers);
}

static void jset_unknown_nodes(json_t *object, const struct computation *c)
{
	const struct goal *goal = computation_goal(c);
	json_t *nodes = jset_array(object, "unknown_nodes");

	for (size_t i = 0; i < goal->n_nodes; i++)
		if (computation_unknown_nodes(c) >> i & 1)
			jappend(nodes, jtext(addr_text(&goal->nodes[i]).s));
}

static json_t *better_json(const struct computation *c)
{
	json_t *object = json_object();
	uint64_t now = now_ms();

	jset_number(object, "metric", c->better.metric);
	jset_text(object, "state",
		  c->is_ripe	? "unproven" :
		  c->hold.until ? "held" :
				  "within_margin");
	jset(object, "seconds_left",
	     c->hold.until ?
		     json_integer((json_int_t)howmany(MAX(c->hold.until, now) - now, 1000)) :
		     json_null());
	return object;
}

json_t *computation_json(const struct computation *c)
{
	const struct goal *goal = computation_goal(c);
	json_t *object = json_object();

	jset_text(object, "dataplane", plane_names[goal->plane]);
	jset_text(object, "metric_type", metric_names[goal->metric]);
	jset(object, "metric", c->taken.legs.count ? json_integer(c->taken.metric) : json_null());
	jset_hops(object, c);
	jset_unknown_nodes(object, c);
	jset(object, "better", c->better.legs.count ? better_json(c) : json_null());
	return object;
}
