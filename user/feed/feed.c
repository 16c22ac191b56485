/* From routes to candidate paths and service routes. */
#include "feed/feed.h"

#include <linux/rtnetlink.h>

#define VPN_FAMILIES (BIT(IPV4_VPN) | BIT(IPV6_VPN))

static bool is_usable(const struct attrs *attrs)
{
	return attrs && !attrs->cause && !rib_is_local(attrs);
}

/* A change of originator is a delete and an add, but nothing is evaluated between the two. */
static void follow_srpolicy(struct feed *feed, const struct rib_change *change)
{
	struct candidate *candidate = change->old ? change->old->use[0] : NULL;
	const struct attrs *attrs = change->new ? change->new->attrs : NULL;

	if (change->old)
		change->old->use[0] = NULL;
	if (is_usable(attrs)) {
		struct policy_key key = { nlri_color(change->nlri),
					  .endpoint = change->nlri->prefix.addr };
		struct candidate_id id = { ORIGIN_BGP, attrs->origin_as,
					   attrs_originator(attrs, attrs->source->id),
					   nlri_distinguisher(change->nlri) };

		change->new->use[0] =
			candidate_set(feed->steer->policies, candidate, &key, &id, attrs->path);
	} else if (candidate) {
		candidate_remove(candidate);
	}
}

/* Gives how many colours the route has, allowed or not. */
static size_t describe(const struct rib_route *route, struct fec_key *key)
{
	const struct attrs *attrs = route->attrs;
	const struct neighbor_config *neighbor = attrs->source->config;
	size_t count, colors = 0;
	struct color color;

	memset(key, 0, offsetof(struct fec_key, colors));
	key->kind = ROUTE_BGP;
	key->next_hop = attrs->next_hop;
	key->service = attrs_service(attrs, route->label);
	for (const struct ext_community *ext = attrs_ext(attrs, &count); count--; ext++) {
		if (!ext_to_color(ext, &color))
			continue;
		colors++;
		if (neighbor && neighbor_may_steer(neighbor, color.value))
			fec_key_add_color(key, color);
	}
	return colors;
}

static const struct feed_import *first_import(const struct feed_import *all, size_t count,
					      const struct ext_community *target)
{
	const struct feed_import *found;

	if (!count || !(found = bsearch(target, all, count, sizeof(*all), ext_cmp)))
		return all + count;
	while (found > all && !ext_cmp(found - 1, target))
		found--;
	return found;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is declared */
#define for_each_import(import, v, attrs)                                                          \
	for (size_t n_, i_ = (attrs_ext(attrs, &n_), 0); (v)->count && i_ < n_; i_++)              \
		for (const struct feed_import *import =                                            \
			     first_import((v)->items, (v)->count, attrs_ext(attrs, &n_) + i_);     \
		     (import) < (v)->items + (v)->count &&                                         \
		     !ext_cmp(import, attrs_ext(attrs, &n_) + i_);                                 \
		     (import)++)
/* NOLINTEND(bugprone-macro-parentheses) */

static void retract(struct feed *feed, uint32_t table, const struct rib_route *route)
{
	struct route_id id = route_id_make(table, &route->key.nlri.prefix);

	steer_remove(feed->steer, &id, route);
}

static void add_route(struct feed *feed, uint32_t table, const struct rib_route *route,
		      struct fec_key *key)
{
	struct route_id id = route_id_make(table, &route->key.nlri.prefix);

	steer_add(feed->steer, &id, route, key);
}

static void follow_vpn(struct feed *feed, const struct rib_change *change, struct fec_key *key)
{
	if (change->old) {
		for_each_import(import, &feed->imports, change->old_attrs)
			retract(feed, import->table, change->old);
		for_each_import(import, &feed->former, change->old_attrs)
			retract(feed, import->table, change->old);
	}
	if (!key)
		return;
	for_each_import(import, &feed->imports, change->new->attrs)
		if (key->n_colors || import->uncolored)
			add_route(feed, import->table, change->new, key);
}

void feed_route_changed(struct feed *feed, const struct rib_change *change)
{
	bool usable = change->new &&is_usable(change->new->attrs);
	struct fec_key key;

	if (family_is_srpolicy(change->nlri->family)) {
		follow_srpolicy(feed, change);
		return;
	}
	if (usable)
		describe(change->new, &key);
	if (family_is_vpn(change->nlri->family)) {
		follow_vpn(feed, change, usable ? &key : NULL);
		return;
	}
	usable = usable && key.n_colors;
	if (usable)
		add_route(feed, RT_TABLE_MAIN, change->new, &key);
	if (change->old && !(usable && change->old == change->new))
		retract(feed, RT_TABLE_MAIN, change->old);
}

const char *feed_reason(const struct feed *feed, const struct rib_route *route)
{
	bool matched = !family_is_vpn(route->key.nlri.family), uncolored = false;
	struct fec_key key;
	size_t colors = describe(route, &key);

	if (!matched) {
		for_each_import(import, &feed->imports, route->attrs) {
			matched = true;
			uncolored |= import->uncolored;
		}
	}
	if (!matched)
		return "no route target matches a table or an existing VRF";
	if (key.n_colors || uncolored)
		return NULL;
	return colors ? "steer-colors allows the neighbor none of its colors" :
			"it has no color, and is left to the routing daemon";
}

uint32_t feed_vrf_table(const struct feed *feed, const char *name)
{
	const struct nl_link *link = underlay_link_named(feed->steer->policies->underlay, name);

	return link ? link->vrf_table : 0;
}

static void retract_configured(struct feed *feed)
{
	vec_foreach(id, &feed->configured)
		steer_remove(feed->steer, id, feed);
	vec_free(&feed->configured);
}

static void add_configured(struct feed *feed, const struct route_config *route)
{
	uint32_t table = route->vrf   ? feed_vrf_table(feed, route->vrf) :
			 route->table ?:
					RT_TABLE_MAIN;
	struct fec_key key = { .kind = ROUTE_CONFIG,
			       .next_hop = route->next_hop,
			       .service = route->service };
	struct route_id *id;

	if (!table)
		return;
	vec_foreach(color, &route->colors)
		fec_key_add_color(&key, *color);
	if (key.service.family == AF_MPLS && addr_to_u32(&key.service) == MPLS_IMPLICIT_NULL)
		key.service = (struct addr){ 0 };
	id = vec_add(&feed->configured);
	*id = route_id_make(table, &route->prefix);
	steer_add(feed->steer, id, feed, &key);
}

static int import_cmp(const void *left, const void *right)
{
	const struct feed_import *a = left, *b = right;

	return ext_cmp(a, b) ?: ORDER(a->table, b->table) ?: ORDER(a->uncolored, b->uncolored);
}

static void update_imports(struct feed *feed)
{
	__typeof__(feed->imports) old = feed->imports;
	bool same;

	feed->imports = (__typeof__(old)){ 0 };
	vec_foreach(import, &feed->config->imports) {
		uint32_t table = import->vrf ? feed_vrf_table(feed, import->vrf) : import->table;

		for (size_t i = 0; table && i < import->route_targets.count; i++)
			*vec_add(&feed->imports) =
				(struct feed_import){ import->route_targets.items[i], table,
						      import->uncolored };
	}
	vec_sort(&feed->imports, import_cmp);
	same = old.count == feed->imports.count;
	for (size_t i = 0; same && i < old.count; i++)
		same = !import_cmp(&old.items[i], &feed->imports.items[i]);
	if (!same) {
		vec_foreach(import, &old)
			*vec_add(&feed->former) = *import;
		vec_sort(&feed->former, import_cmp);
		rib_walk(feed->rib, VPN_FAMILIES);
	}
	vec_free(&old);
}

static bool names_vrfs(const struct config *config)
{
	vec_foreach(route, &config->steers)
		if (route->vrf)
			return true;
	return false;
}

/* Retracting and offering the same again writes nothing, since no stage runs in between. */
static void update_configured(struct feed *feed)
{
	retract_configured(feed);
	vec_foreach(route, &feed->config->steers)
		add_configured(feed, route);
}

void feed_configure(struct feed *feed, const struct config *config)
{
	feed->config = config;
	update_imports(feed);
	update_configured(feed);
}

void feed_run(struct feed *feed)
{
	if (feed->dirty) {
		feed->dirty = false;
		update_imports(feed);
		if (names_vrfs(feed->config))
			update_configured(feed);
	}
	if (!rib_is_walking(feed->rib))
		vec_free(&feed->former);
}

static void feed_mark(struct observer *observer)
{
	container_of(observer, struct feed, links)->dirty = true;
}

void feed_init(struct feed *feed, struct steer *steer, struct rib *rib)
{
	*feed = (struct feed){ .steer = steer, .rib = rib, .links.mark = feed_mark };
	observe(&feed->links, &steer->policies->underlay->links_changed);
}

void feed_free(struct feed *feed)
{
	retract_configured(feed);
	observer_clear(&feed->links);
	vec_free(&feed->imports);
	vec_free(&feed->former);
}
