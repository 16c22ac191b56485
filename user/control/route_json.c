/* One of our routes as JSON, with the decisions that led to it. */
#include <limits.h>

#include "control/private.h"
#include "defaults.h"

#define MAX_PATHS_SHOWN 64
#define MAX_SPLITS 8

struct message foreign_text(struct foreign_summary other)
{
	if (other.kind == FOREIGN_CONNECTED)
		return message("a connected subnet or address");
	return message("another program's %s of protocol %s and metric %u",
		       other.kind == FOREIGN_BLACKHOLE ? "blackhole" : "route",
		       protocol_text(other.protocol).s, other.metric);
}

json_t *foreign_json(const struct addr *addr, struct foreign_summary other)
{
	static const char *const kinds[] = { NULL,     "connected", "blackhole",
					     "static", "igp",	    "other" };
	struct prefix prefix = prefix_make(addr, other.len);
	json_t *object;

	if (!other.kind)
		return json_null();
	object = json_object();
	jset_text(object, "prefix", prefix_text(&prefix).s);
	jset_text(object, "kind", kinds[other.kind]);
	jset_text(object, "protocol", protocol_text(other.protocol).s);
	jset_number(object, "metric", other.metric);
	return object;
}

/* Orphans have none. */
static const struct service_path *shown_path(const struct fec *fec)
{
	return fec_is_dirty(fec) || !fec->paths.count ? fec->members->path : fec->paths.items[0];
}

static bool has_yielded(const struct fec *fec)
{
	return fec->decision >= DECIDED_YIELDED && !fec->installs;
}

struct message route_reason(const struct view *view, const struct route *route, enum effort effort)
{
	const struct fec *fec = route->fec;
	const struct service_path *path = shown_path(fec);

	if (fec->decision == DECIDED_IGNORED)
		return message("it is ignored: %s", service_reach_text(&path->reach).s);
	if (fec->decision == DECIDED_COLOR && !fec->installs)
		return message("the best route has no color, and is left to the routing daemon");
	if (fec->decision == DECIDED_YIELDED)
		return message("it yields to %s", foreign_text(route_competitor(route)).s);
	if (has_yielded(fec))
		return message("it is left to %s, since %s",
			       foreign_text(route_competitor(route)).s,
			       service_reason(view, path, effort).s);
	vec_foreach(shared, &fec->paths)
		if ((*shared)->steering == STEER_POLICY)
			return (struct message){ "" };
	return service_reason(view, path, effort);
}

static void jset_key(json_t *object, const struct service_key *key)
{
	json_t *colors = jset_array(object, "colors");

	jset_addr(object, "next_hop", &key->next_hop);
	for (size_t i = 0; i < key->n_colors; i++)
		jappend(colors, color_json(key->colors[i]));
	jset_service(object, key->kind == ROUTE_BSID ? &(struct addr){ 0 } : &key->service);
}

/* With no path, it is not used. */
static const struct service_path unsteered = { .steering = STEER_NOWHERE };

static void jset_steering(json_t *object, const struct service_path *path)
{
	static const char *const names[] = { "none", "plain", "policy", "drop" };
	const struct policy *policy = path->policy;
	json_t *dropped = jset_array(object, "dropped_classes");

	jset_text(object, "steering", names[path->steering]);
	jset_nonzero(object, "color", policy ? policy->key.color : 0);
	jset_addr(object, "endpoint", policy ? &policy->key.endpoint : &(struct addr){ 0 });
	for (int fc = 0; fc < SRPM_CLASSES; fc++)
		if (path->dropped_classes & BIT(fc))
			jappend(dropped, json_integer(fc));
}

/* Each path that is in use is given once, for the first route that has it. */
static const struct service_path *path_in_use(const struct route *route,
					      const struct service_key *key, uint64_t *given)
{
	const struct fec *fec = route->fec;
	struct service_key used;

	for (size_t i = 0; !fec_is_dirty(fec) && fec->installs && i < fec->paths.count; i++) {
		route_service_key(route, fec->paths.items[i], &used);
		if (*given >> i & 1 || !service_key_is_alike(&used, key))
			continue;
		*given |= 1ULL << i;
		return fec->paths.items[i];
	}
	return NULL;
}

static json_t *contender_json(const struct route *route, const struct contender *c, uint64_t *given)
{
	const struct rib_source *source = c->route->attrs->source;
	const struct nlri *nlri = &c->route->key.nlri;
	const struct service_path *used;
	json_t *object = json_object();
	struct service_key key;

	feed_describe(c->route, &key);
	used = contender_is_equal_to_best(c) ? path_in_use(route, &key, given) : NULL;
	jset_addr(object, "neighbor", &source->address.addr);
	jset_text(object, "interface", source->address.dev);
	jset_text(object, "rd",
		  family_is_vpn(nlri->family) ? rd_text(nlri->head[1], nlri->head + 2).s : NULL);
	jset_path_id(object, source->add_path & BIT(nlri->family), rib_path_id(c->route));
	jset_key(object, &key);
	jset_bool(object, "resolved", !c->rank.at[BEST_RESOLVED]);
	jset_bool(object, "best", c->lost_on == BEST_STEPS);
	jset_bool(object, "used", used);
	jset_text(object, "lost_on",
		  c->barred			   ? "ignored" :
		  c->lost_on < BEST_STEPS && !used ? best_step_name(c->lost_on) :
						     NULL);
	jset_steering(object, used ?: &unsteered);
	return object;
}

/* Those that came furthest are listed first. The runner-up's step is the one that decided. */
static void jset_contenders(json_t *object, const struct view *view, const struct route *route)
{
	contenders all = route_is(route, ROUTE_BGP) ? feed_explain(view->feed, &route->id) :
						      (contenders){ 0 };
	json_t *paths = jset_array(object, "paths");
	const char *decided_by = NULL;
	uint64_t given = 0;

	for (int step = BEST_STEPS; step >= 0; step--) {
		vec_foreach(c, &all) {
			if (c->lost_on == step && step < BEST_STEPS && !c->barred)
				decided_by = decided_by ?: best_step_name(step);
			if (c->lost_on == step && json_array_size(paths) < MAX_PATHS_SHOWN)
				jappend(paths, contender_json(route, c, &given));
		}
	}
	jset_text(object, "best_path_by", decided_by);
	vec_free(&all);
}

static void jset_decision(json_t *object, const struct view *view, const struct route *route,
			  enum effort effort)
{
	static const char *const by_kind[] = { "binding-sid", "steer", NULL, "session" };
	static const char *const by_step[] = { NULL,	"ignored", "best-path",
					       "color", "yielded", "no-policy" };
	const struct fec *fec = route->fec;
	bool known = !route_is_orphan(route) && !fec_is_dirty(fec);
	bool held = dataplane_holds_back(view->dp, route);

	jset_steering(object, known && fec->installs && !held ? shown_path(fec) : &unsteered);
	if (!known || held)
		jset_text(object, "steering", "pending");
	jset_text(object, "reason",
		  held	? HELD_BACK :
		  known ? route_reason(view, route, effort).s :
			  NULL);
	jset_nonzero(object, "step", known ? fec->decision : 0);
	jset_text(object, "decided_by",
		  known ? by_step[fec->decision] ?: by_kind[fec_common(fec)->kind] : NULL);
	jset(object, "yielded_to",
	     known && has_yielded(fec) ?
		     foreign_json(&route->id.prefix.addr, route_competitor(route)) :
		     json_null());
}

struct way_summary {
	const char *steering;
	uint32_t color;
	bool forwards;
};

static bool note_way(const struct way *way, void *arg)
{
	static const char *const names[] = { "policy", "policy", "plain", "drop" };
	struct way_summary *summary = arg;

	*summary = (struct way_summary){ names[way->action], way->color, way->action != WAY_DROP };
	return !summary->forwards;
}

/* What the kernel does with it takes the place of what we would. */
static void jset_inherited(json_t *object, const struct view *view, const struct route *route)
{
	struct way_summary summary = { "pending" };

	for (int fc = 0; fc < SRPM_CLASSES && !summary.forwards; fc++)
		dataplane_kernel_ways(view->dp, route, fc, note_way, &summary);
	if (json_integer_value(json_object_get(object, "color")) != summary.color)
		jset(object, "endpoint", json_null());
	jset_text(object, "steering", summary.steering);
	jset_nonzero(object, "color", summary.color);
}

/* Two halves take a prefix's packets as well as a better route for the whole does. */
static struct foreign_summary covered_in_parts(const struct view *view, uint32_t table,
					       const struct prefix *whole, unsigned int depth)
{
	struct foreign_summary found = { 0 };
	struct prefix half = *whole;

	if (!depth || half.len++ == 8 * addr_size(whole->addr.family))
		return found;
	for (int upper = 0; upper <= 1 && (!upper || found.kind); upper++) {
		half.addr.bytes[whole->len / 8] |= upper << (7 - whole->len % 8);
		found = underlay_route_for(view->underlay, table, &half);
		found = found.kind ? found : covered_in_parts(view, table, &half, depth - 1);
	}
	return found;
}

bool route_is_beaten(const struct route *route, struct foreign_summary other)
{
	return other.kind && (other.len > route->id.prefix.len ||
			      (other.len == route->id.prefix.len && other.metric < SRPM_METRIC));
}

/* We have installed it, but the kernel sends its packets by another program's route. */
static void jset_shadow(json_t *object, const struct view *view, const struct route *route,
			const struct addr *address)
{
	const struct prefix *prefix = &route->id.prefix;
	uint32_t table = route_id_table(&route->id);
	struct foreign_summary other;
	struct prefix last = prefix_host(address ?: &prefix->addr);

	jset(object, "shadowed_by", json_null());
	if (!route->installed || prefix->addr.family == AF_MPLS)
		return;
	other = address ? underlay_route_covering(view->underlay, table, address, INT_MAX) :
			  underlay_route_for(view->underlay, table, prefix);
	if (!route_is_beaten(route, other) && !address) {
		other = covered_in_parts(view, table, prefix, MAX_SPLITS);
		bits_copy(last.addr.bytes, prefix->len, (const uint8_t[]){ UINT8_MAX }, 0,
			  other.kind ? other.len - prefix->len : 0);
	}
	if (!route_is_beaten(route, other))
		return;
	last = prefix_make(&last.addr, other.len);
	jset_steering(object, &unsteered);
	jset_text(object, "steering", "shadowed");
	jset(object, "shadowed_by", foreign_json(&last.addr, other));
	jset_text(object, "reason",
		  message("%s take %s, for %s%s",
			  address ? "packets to this address" : "its packets",
			  foreign_text(other).s, prefix_text(&last).s,
			  !address && other.len > prefix->len ? ", and others beside that" : "")
			  .s);
}

json_t *route_json(const struct view *view, const struct route *route, const struct addr *address,
		   enum effort effort)
{
	static const char *const sources[] = { "binding-sid", "config", "bgp", "session" };
	bool orphan = route_is_orphan(route);
	struct service_key key = { 0 };
	json_t *object = json_object();
	struct forwarding_report report;

	if (!orphan)
		route_service_key(route, shown_path(route->fec), &key);
	dataplane_report_route(view->dp, route, &report);
	jset_text(object, "prefix", prefix_text(&route->id.prefix).s);
	jset_number(object, "table", route_id_table(&route->id));
	jset_text(object, "source", orphan ? "kernel" : sources[key.kind]);
	jset_key(object, &key);
	jset_decision(object, view, route, effort);
	jset(object, "passed_over",
	     effort == EFFORT_ONE_ROUTE && !orphan && !fec_is_dirty(route->fec) &&
			     key.kind != ROUTE_BSID ?
		     passed_over_json(view, shown_path(route->fec)) :
		     json_array());
	jset_contenders(object, view, route);
	jset_bool(object, "installed", route->installed);
	jset_bool(object, "inherited", dataplane_is_inherited(view->dp, route));
	if (dataplane_is_inherited(view->dp, route))
		jset_inherited(object, view, route);
	jset_shadow(object, view, route, address);
	jset_text(object, "datapath", report.datapath);
	jset_text(object, "datapath_reason", report.why);
	jset_nonzero(object, "nexthop_id", dataplane_nexthop_id(view->dp, route));
	jset_nonzero(object, "mtu", report.mtu);
	jset_text(object, "error", report.error.s);
	return object;
}

void jset_rule_table(json_t *object, const struct view *view, uint32_t table,
		     const struct addr *address, const struct request *r)
{
	bool asks = table == RT_TABLE_MAIN && address->family;

	jset_nonzero(object, "rule_table",
		     asks ? host_rule_table(dataplane_host(view->dp), address, r->dscp, r->mark) :
			    0);
}
