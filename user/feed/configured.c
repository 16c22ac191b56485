/* From `steer` lines to routes. A reload or a VRF that comes or goes costs only its own lines. */
#include "feed/private.h"

uint32_t feed_vrf_table(const struct feed *feed, const char *name)
{
	const struct nl_link *link = underlay_link_named(feed->steer->policies->underlay, name);

	return link ? link->vrf_table : 0;
}

static uint32_t table_of(const struct feed *feed, const struct route_config *line)
{
	return line->vrf ? feed_vrf_table(feed, line->vrf) : line->table ?: RT_TABLE_MAIN;
}

static int by_table_and_place(const void *left, const void *right)
{
	const struct placed_lines *a = left, *b = right;

	return ORDER(a->table, b->table) ?: ORDER(a->lines->first, b->lines->first);
}

/* A `vrf` and a `table` may be the same, and then the later line counts. */
static const struct route_config *line_for(const struct feed *feed, uint32_t table,
					   const struct prefix *prefix)
{
	const struct placed_lines *all = feed->placed.items, *at;
	const struct route_config *line = NULL;

	if (!all || !(at = bsearch(&table, all, feed->placed.count, sizeof(*all), tree_cmp_u32)))
		return NULL;
	while (at > all && at[-1].table == table)
		at--;
	for (; at < all + feed->placed.count && at->table == table; at++)
		line = config_steer_line(feed->config, at->lines, prefix) ?: line;
	return line;
}

static void update(struct feed *feed, const struct route_id *id)
{
	const struct route_config *line = line_for(feed, route_id_table(id), &id->prefix);
	struct service_key key = { .kind = ROUTE_CONFIG };

	if (!line) {
		steer_remove(feed->steer, id, ROUTE_CONFIG);
		return;
	}
	key.next_hop = line->next_hop;
	if (line->service.family != AF_MPLS || addr_to_u32(&line->service) != MPLS_IMPLICIT_NULL)
		key.service = line->service;
	vec_foreach(color, &line->colors)
		service_key_add_color(&key, *color);
	steer_set_one(feed->steer, id, &key);
}

bool feed_configure_step(struct feed *feed)
{
	if (!feed->restated.count)
		return false;
	update(feed, &feed->restated.items[feed->next_restated++]);
	if (feed->next_restated == feed->restated.count) {
		vec_free(&feed->restated);
		feed->next_restated = 0;
	}
	return true;
}

/* The table is noted now, since its VRF may be gone when the prefix has its turn. */
static void restate(struct feed *feed, uint32_t table, const struct route_config *line)
{
	if (table)
		*vec_add(&feed->restated) = route_id_make(table, &line->prefix);
}

static void restate_all(struct feed *feed, uint32_t table, const struct steer_lines *lines)
{
	for (size_t i = lines->first; i < lines->first + lines->count; i++)
		restate(feed, table, &feed->config->steers.items[i]);
}

static void place(struct feed *feed)
{
	vec_foreach(lines, &feed->config->steer_tables)
		*vec_add(&feed->placed) = (struct placed_lines){
			table_of(feed, &feed->config->steers.items[lines->first]), lines
		};
	vec_sort(&feed->placed, by_table_and_place);
}

void configured_follow_vrfs(struct feed *feed)
{
	__typeof__(feed->placed) old = feed->placed;

	feed->placed = (__typeof__(old)){ 0 };
	place(feed);
	vec_foreach(was, &old) {
		uint32_t table = table_of(feed, &feed->config->steers.items[was->lines->first]);

		if (table == was->table)
			continue;
		restate_all(feed, was->table, was->lines);
		restate_all(feed, table, was->lines);
	}
	vec_free(&old);
}

void configured_follow_file(struct feed *feed)
{
	vec_free(&feed->placed);
	place(feed);
	vec_foreach(line, &feed->config->delta.steers)
		restate(feed, table_of(feed, *line), *line);
}

void configured_free(struct feed *feed)
{
	__typeof__(feed->placed) old = feed->placed;

	feed->placed = (__typeof__(old)){ 0 };
	vec_foreach(was, &old)
		restate_all(feed, was->table, was->lines);
	vec_free(&old);
	while (feed_configure_step(feed))
		;
}
