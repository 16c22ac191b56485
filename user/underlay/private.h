/* The mirrored routes and nexthop objects, which only this folder reads. */
#ifndef SRPM_UNDERLAY_PRIVATE_H
#define SRPM_UNDERLAY_PRIVATE_H

#include "underlay/underlay.h"

struct foreign_nexthop {
	struct tree_node node;
	uint32_t id;
	uint32_t refs; /* by routes */
	uint32_t generation;
	bool listed; /* in the tree; once deleted it lingers for the routes that died with it */
	struct nl_nexthop *spec; /* NULL if the kernel has none */
	struct subject changed;
	struct nexthop_link {
		struct tree_node node; /* if it is a single one */
		uint32_t ifindex, id;
	} by_link;
};

enum scope {
	SCOPE_LOCAL,
	SCOPE_MAIN,
	SCOPE_OTHER_TABLE,
	SCOPE_BY_SOURCE /* in any table, for some sources only */
};

/* In the order in which the kernel would try them. */
struct route_key {
	struct prefix prefix;
	uint16_t scope;
	uint32_t table;
	uint32_t metric;
	int32_t position;
};

struct foreign_route {
	struct tree_node node;
	struct route_key key;
	uint8_t type, protocol;
	int8_t preference;
	bool too_many_hops : 1;
	bool has_dead_hops : 1; /* on links that are `ipv4_dead` */
	bool missed : 1;	/* by a dump that events disturbed */
	uint32_t generation;
	struct hopset *hops;
	struct foreign_nexthop *nexthop;
	struct prefix from[]; /* one, in SCOPE_BY_SOURCE */
};

struct lingering {
	struct tree_node node;
	struct link_cursor key; /* one of its links, and its address */
	struct foreign_route *route;
};

int hopset_cmp(const void *a, const void *b);
/* Sorts the hops in place. */
struct hopset *hopset_get(struct underlay *u, struct nl_hop *hops, size_t count, uint32_t mtu,
			  const struct addr *source);
bool hopset_uses_link(const struct hopset *hops, uint32_t ifindex);

int route_key_cmp(const void *a, const void *b);
struct route_key route_first_key(uint32_t table, const struct prefix *prefix, uint32_t metric,
				 bool by_source);
/* The first route for this prefix in a table, or the first of those for some sources; the next. */
const struct foreign_route *routes_first(const struct underlay *u, uint32_t table,
					 const struct prefix *prefix, bool by_source);
const struct foreign_route *routes_next(const struct foreign_route *route);
enum foreign_kind route_kind(const struct foreign_route *route);
/* No routing daemon will remove it when its link loses carrier. */
bool route_lingers(const struct foreign_route *route);
/* Tells those whom a change of the route may concern. */
void route_announce(struct underlay *u, const struct foreign_route *route);
void lingering_note(struct underlay *u, struct foreign_route *route, bool present);
/* Has those of a link announced again, by lingering_run(). */
void lingering_link_changed(struct underlay *u, uint32_t ifindex);
void lingering_run(struct underlay *u, size_t limit);
int link_cursor_cmp(const void *a, const void *b);
void routes_event(struct underlay *u, const struct nl_route *route, bool deleted);
void route_delete(struct underlay *u, struct foreign_route *route);
void routes_free(struct underlay *u);

struct inherited_label {
	struct tree_node node;
	struct addr label;
	struct hopset *hops;
};

struct label_way labels_find(struct underlay *u, struct observer *observer,
			     const struct addr *label);
void labels_count_route(struct underlay *u, const struct foreign_route *route, int change);

void links_event(struct underlay *u, const struct nl_link *info, bool deleted);
/* Frees it if nothing needs it. */
void link_watch_release(struct link_watch *watch);

void sources_init(struct underlay *u);
void sources_count_route(struct underlay *u, const struct foreign_route *route, int change);
/* A local route has come, so routes may have its addresses as their source again. */
void sources_found(struct underlay *u, const struct prefix *local);
void sources_address_lost(struct underlay *u, const struct addr *address);

/* The local route or the subnet of an IPv4 address, which is also its preferred source. */
bool route_comes_with_address(const struct foreign_route *route);
void silent_count_route(struct underlay *u, struct foreign_route *route, int change);
/* Gives whether the route has any. */
bool silent_note_dead_hops(struct underlay *u, const struct nl_route *route);
/* It has come up, or has been given an IPv4 address. */
void silent_link_revived(struct underlay *u, uint32_t ifindex);
void silent_carrier_found(struct underlay *u, uint32_t ifindex);
void silent_link_shut(struct underlay *u, uint32_t ifindex);
void silent_link_moved(struct underlay *u, const struct nl_link *was, const struct nl_link *is);
void silent_address_lost(struct underlay *u, uint32_t ifindex, const struct addr *address);

void nexthops_event(struct underlay *u, const struct nl_event *event);
void nexthops_sweep(struct underlay *u);
/* The kernel removes a link's nexthops in silence when it loses carrier. True if it had any. */
bool nexthops_link_down(struct underlay *u, uint32_t ifindex);
struct foreign_nexthop *foreign_nexthop_get(struct underlay *u, uint32_t id);
void foreign_nexthop_put(struct underlay *u, struct foreign_nexthop *nexthop);

void selectors_add(struct selectors *all, const struct prefix *prefix, uint32_t number);
/* Before any search. */
void selectors_sort(struct selectors *all);
/* Those that hold the address, from the longest down. NULL at the end. */
const struct selector *selectors_longest(const struct selectors *all, const struct addr *addr,
					 int longest);
const struct selector *selectors_next(const struct selectors *all, const struct selector *last);
void selectors_free(struct selectors *all);

/* One search for the way to an address or label. */
struct lookup {
	struct underlay *underlay;
	const struct nht_key *key;
	struct observer *observer; /* of the links and nexthop objects on the way */
	struct lookup_result {
		enum nht_status status;
		enum nht_refusal refusal;
		uint8_t match_len;
		uint32_t route_mtu, mtu;
		struct addr source;
		struct scoped_addr adjacency;
		size_t count;
	} found;
	uint8_t searched_to;
	bool taken, diverges, by_rule;
	bool by_stack;		    /* only the kernel can tell, for each packet */
	bool thrown, has_dead_hops; /* of the route being tried */
	bool forwarded; /* as for a packet that we have left to the stack, which is not "iif lo" */
	struct nl_hop hops[SRPM_MAX_HOPS]; /* last: not initialised */
};

void lookup_run(struct lookup *l, struct nht *nht);
/* True if the search ends in this table. A route no longer than `suppress_len` does not count. */
bool lookup_in_table(struct lookup *l, uint32_t table, int suppress_len);
void lookup_by_rules(struct lookup *l);
void outer_policy_free(struct outer_policy *outer);
bool rules_name_table(const struct underlay *u, uint32_t table);

/* Of the NHT entries within a prefix, those that a change may bear on. */
enum concern {
	CONCERNS_ALL,
	CONCERNS_SIDS,	    /* as rules and IPsec do */
	CONCERNS_MAIN_TABLE /* a route there for that prefix */
};

void nhts_mark(struct underlay *u, enum concern concern, const struct prefix *prefix);
void nhts_mark_all(struct underlay *u);
void nhts_mark_route(struct underlay *u, const struct route_key *key);
/* A step through those that were too many to be marked at once. */
void nhts_mark_more(struct underlay *u);

#endif
