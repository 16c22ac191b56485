/* What the files of the feed share. */
#ifndef SRPM_FEED_PRIVATE_H
#define SRPM_FEED_PRIVATE_H

#include "feed/feed.h"

/* The routes of one prefix that are ranked, which takes a turn of its own. */
#define MAX_RANKED 16384

/* A VPN route in one of the tables that import it. Those of a prefix lie best first. */
struct imported {
	struct tree_node node;
	struct imported_key {
		const struct rib_route *route;
		uint32_t local_pref;
		struct route_id id;
		uint16_t as_path_len;
		uint8_t origin;
		bool uncolored; /* not compared */
	} key;
};

struct crowded {
	struct tree_node node;
	struct route_id id;
	bool changed;
	uint64_t due; /* while it is resting */
	struct work work;
};

/* imports.c */
int imported_cmp(const void *left, const void *right);
void imports_update(struct feed *feed);
void imports_follow(struct feed *feed, const struct rib_change *change);
/* The first table that imports a VPN route, or 0. */
uint32_t imports_table(const struct feed *feed, const struct rib_route *route);
/* The routes that a table imports for a prefix. */
const struct imported *imported_first(const struct feed *feed, const struct route_id *id);
const struct imported *imported_next(const struct imported *entry);
bool imported_uncolored(const struct feed *feed, const struct route_id *id,
			const struct rib_route *route);

/* rank.c. `near` is any unicast route of the prefix, to save a search, or NULL. */
void prefix_update(struct feed *feed, const struct route_id *id, const struct rib_route *near);
void crowded_run(struct feed *feed);
/* Stops after `limit` routes. */
contenders prefix_gather(const struct feed *feed, const struct route_id *id,
			 const struct rib_route *near, size_t limit);

/* link_state.c */
int heard_report_cmp(const void *a, const void *b);
void link_state_follow(struct feed *feed, const struct rib_change *change);

/* configured.c */
/* For a new configuration. The VRFs must have been followed under the old one. */
void configured_follow_file(struct feed *feed);
void configured_follow_vrfs(struct feed *feed);
void configured_free(struct feed *feed);

#endif
