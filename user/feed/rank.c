/*
 * From all the routes for a prefix in a table, unicast and VPN, colored or not, to
 * the members of its FEC. They are ranked here as far as BGP alone can rank them.
 */
#include "defaults.h"
#include "feed/private.h"

/* With more routes than this, a prefix is not ranked again for each of them. */
#define CROWD 16
/* Nor sooner than a millisecond for so many of them, which is about ten times what that takes. */
#define RANKED_PER_MS 64
#define RANKED_PER_STEP 4096

#define ORIGIN_INCOMPLETE 2

/*
 * bgpd redistributes a route of ours with its gateway as the next hop, and its metric as
 * the MED.
 */
static bool is_echo(const struct attrs *attrs)
{
	if (attrs->next_hop.family == AF_INET &&
	    addr_to_u32(&attrs->next_hop) - SRPM_GATEWAYS < SRPM_MAX_ID)
		return true;
	return attrs->med == SRPM_METRIC && attrs->origin == ORIGIN_INCOMPLETE &&
	       !attrs->as_path_len && !attrs->originator_id &&
	       neighbor_is_local_daemon(attrs->source->config);
}

/* All echoes are alike, or each new gateway of ours would bring about another. */
size_t feed_describe(const struct rib_route *route, struct service_key *key)
{
	const struct attrs *attrs = route->attrs;
	const struct neighbor_config *neighbor = attrs->source->config;
	size_t count, colors = 0;
	struct color color;

	memset(key, 0, offsetof(struct service_key, colors));
	key->kind = ROUTE_BGP;
	if (is_echo(attrs)) {
		key->next_hop = addr_from_u32(AF_INET, SRPM_GATEWAYS);
		return 0;
	}
	key->next_hop = attrs->next_hop;
	key->service = attrs_service(attrs, route->label);
	key->shape = attrs->service.shape;
	if (addr_is_link_local(&attrs->next_hop))
		memcpy(key->dev, attrs->source->address.dev, sizeof(key->dev));
	for (const struct ext_community *ext = attrs_ext(attrs, &count); count--; ext++) {
		if (!ext_to_color(ext, &color))
			continue;
		colors++;
		if (neighbor && neighbor_may_steer(neighbor, color.value))
			service_key_add_color(key, color);
	}
	return colors;
}

static const struct rib_route *first_unicast(const struct feed *feed, const struct route_id *id,
					     const struct rib_route *near)
{
	struct nlri nlri = { id->prefix.addr.family == AF_INET ? IPV4_UNICAST : IPV6_UNICAST,
			     .prefix = id->prefix };

	if (near)
		return rib_first_sibling(near);
	return route_id_table(id) == RT_TABLE_MAIN ? rib_first(feed->rib, &nlri, 0) : NULL;
}

contenders prefix_gather(const struct feed *feed, const struct route_id *id,
			 const struct rib_route *near, size_t limit)
{
	const struct rib_route *route = first_unicast(feed, id, near);
	const struct imported *entry = imported_first(feed, id);
	contenders all = { 0 };

	for (; route && all.count < limit; route = rib_sibling(route)) {
		*vec_add(&all) = contender_of(route);
		all.items[all.count - 1].barred = !route_is_eligible(route);
	}
	for (; entry && all.count < limit; entry = imported_next(entry)) {
		*vec_add(&all) = contender_of(entry->key.route);
		all.items[all.count - 1].barred = !route_is_eligible(entry->key.route);
	}
	return all;
}

static bool is_wanted(const struct feed *feed, const struct route_id *id,
		      const struct rib_route *route, const struct service_key *key)
{
	return key->n_colors || imported_uncolored(feed, id, route);
}

/* False if none of them would be installed if it were the best. What we announce is ours. */
static bool keep_eligible(const struct feed *feed, const struct route_id *id, contenders *all)
{
	bool wanted = false, own = false;
	struct service_key key;
	size_t kept = 0;

	vec_foreach(c, all) {
		if (c->barred)
			continue;
		all->items[kept++] = *c;
		own |= rib_is_local(c->route->attrs);
		feed_describe(c->route, &key);
		wanted = wanted || is_wanted(feed, id, c->route, &key);
	}
	all->count = kept;
	return wanted && !own;
}

/* Where all say the same, as two reflectors do, there is nothing to choose. */
static size_t collapse(struct fec_member *members, const struct service_key *keys, size_t count)
{
	for (size_t i = 1; i < count; i++)
		if (!service_key_is_alike(&keys[i], keys) || members[i].wanted != members->wanted)
			return count;
	*members = (struct fec_member){ .wanted = members->wanted };
	return 1;
}

static bool differ_in_label_at_most(const struct service_key *a, const struct service_key *b)
{
	struct service_key relabelled;

	memcpy(&relabelled, b, service_key_size(b));
	if (a->service.family == AF_MPLS && b->service.family == AF_MPLS)
		relabelled.service = a->service;
	return service_key_is_alike(a, &relabelled);
}

/*
 * Routes that rank alike and differ only in their label stand or fall together. So the one at
 * `last` could never be chosen if enough of those, each with another label, come just before it.
 * *first is where the run of such routes begins.
 */
static bool is_surplus(const struct fec_member *members, const struct service_key *keys,
		       size_t *first, size_t last)
{
	if (memcmp(&members[*first], &members[last], sizeof(*members)) != 0 ||
	    !differ_in_label_at_most(&keys[*first], &keys[last]))
		*first = last;
	if (last - *first == SRPM_MAX_MULTIPATH)
		return true;
	for (size_t i = *first; i < last; i++)
		if (addr_equal(&keys[i].service, &keys[last].service))
			return true;
	return false;
}

static void set_members(struct feed *feed, const struct route_id *id, contenders *all)
{
	struct service_key only_key, *keys = &only_key;
	struct fec_member only, *members = &only;
	size_t count = 0, run = 0;

	if (all->count > 1) {
		members = xzalloc(all->count * sizeof(*members));
		keys = xzalloc(all->count * sizeof(*keys));
		contenders_sort(all->items, all->count);
		contenders_reduce(all->items, all->count);
	}
	vec_foreach(c, all) {
		const struct attrs *attrs = c->route->attrs;

		feed_describe(c->route, &keys[count]);
		members[count] =
			(struct fec_member){ NULL, c->rank, attrs->source->slot, attrs->family,
					     is_wanted(feed, id, c->route, &keys[count]) };
		count += all->count <= CROWD || !is_surplus(members, keys, &run, count);
	}
	steer_set(feed->steer, id, members, keys, collapse(members, keys, count),
		  all->items->route->attrs->source->memory);
	if (members == &only)
		return;
	free(members);
	free(keys);
}

static void follow(struct feed *feed, const struct route_id *id, contenders *all)
{
	if (keep_eligible(feed, id, all))
		set_members(feed, id, all);
	else
		steer_remove(feed->steer, id, ROUTE_BGP);
}

static void crowded_change(struct feed *feed, struct crowded *prefix)
{
	feed->n_changed += !prefix->changed;
	prefix->changed = true;
	if (!prefix->work.queue)
		queue_add(&feed->unranked, &prefix->work);
}

void prefix_update(struct feed *feed, const struct route_id *id, const struct rib_route *near)
{
	struct crowded *prefix = tree_find(&feed->crowded, id);
	contenders all = { 0 };

	if (!prefix && (all = prefix_gather(feed, id, near, CROWD + 1)).count > CROWD)
		tree_insert(&feed->crowded,
			    prefix = xmemdup(&(struct crowded){ .id = *id }, sizeof(*prefix)));
	if (prefix)
		crowded_change(feed, prefix);
	else
		follow(feed, id, &all);
	vec_free(&all);
}

static size_t rank_crowded(struct feed *feed, struct crowded *prefix)
{
	contenders all = prefix_gather(feed, &prefix->id, NULL, MAX_RANKED + 1);
	size_t count = MIN(all.count, MAX_RANKED);

	if (all.count > count && log_allowed(&feed->warnings))
		log_warning("only the best %d routes for %s in table %u are ranked", MAX_RANKED,
			    prefix_text(&prefix->id.prefix).s, route_id_table(&prefix->id));
	all.count = count;
	follow(feed, &prefix->id, &all);
	vec_free(&all);
	feed->n_changed--;
	prefix->changed = false;
	prefix->due = feed->steer->policies->now + count / RANKED_PER_MS;
	queue_add(count < RANKED_PER_MS ? &feed->unranked : &feed->resting, &prefix->work);
	return count;
}

void crowded_run(struct feed *feed)
{
	struct work *work, *next;
	struct crowded *prefix;
	size_t ranked = 0;

	TAILQ_FOREACH_SAFE(work, &feed->resting.items, link, next)
		if (container_of(work, struct crowded, work)->due <= feed->steer->policies->now)
			queue_add(&feed->unranked, work);
	while (ranked < RANKED_PER_STEP &&
	       (prefix = queue_pop(&feed->unranked, struct crowded, work))) {
		if (prefix->changed) {
			ranked += rank_crowded(feed, prefix);
			continue;
		}
		tree_remove(&feed->crowded, prefix);
		free(prefix);
	}
}
