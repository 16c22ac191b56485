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
	bool missed : 1; /* by a dump that events disturbed */
	uint32_t generation;
	struct hopset *hops;
	struct foreign_nexthop *nexthop;
	struct prefix from[]; /* one, in SCOPE_BY_SOURCE */
};

struct lingering {
	struct tree_node node;
	uintptr_t key; /* the route's address */
	struct foreign_route *route;
};

static inline int family_slot(int family)
{
	return family == AF_INET ? 0 : family == AF_INET6 ? 1 : 2;
}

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
/* Announces those again. */
void routes_link_changed(struct underlay *u, uint32_t ifindex);
void routes_event(struct underlay *u, const struct nl_route *route, bool deleted);
void routes_sweep(struct underlay *u);
void routes_free(struct underlay *u);

void nexthops_event(struct underlay *u, const struct nl_event *event);
void nexthops_sweep(struct underlay *u);
/* The kernel removes a link's nexthops in silence when it loses carrier. */
void nexthops_link_down(struct underlay *u, uint32_t ifindex);
struct foreign_nexthop *foreign_nexthop_get(struct underlay *u, uint32_t id);
void foreign_nexthop_put(struct underlay *u, struct foreign_nexthop *nexthop);

/* One search for the way to an address or label. */
struct lookup {
	struct underlay *underlay;
	const struct nht_key *key;
	struct lookup_result {
		enum nht_status status;
		enum nht_refusal refusal;
		uint8_t match_len;
		uint32_t route_mtu, mtu;
		struct addr source;
		struct scoped_addr adjacency;
		size_t count;
	} found;
	bool taken, diverges, by_rule, indirect;
	bool by_stack; /* only the kernel can tell, for each packet */
	bool thrown;
	bool forwarded; /* as for a packet that we have left to the stack, which is not "iif lo" */
	struct nl_hop hops[SRPM_MAX_HOPS]; /* last: not initialised */
};

void lookup_run(struct lookup *l, struct underlay *u, const struct nht_key *key);
/* True if the search ends in this table. A route no longer than `suppress_len` does not count. */
bool lookup_in_table(struct lookup *l, uint32_t table, int suppress_len);
void lookup_by_rules(struct lookup *l);

void nhts_mark_all(struct underlay *u);
void nhts_mark_prefix(struct underlay *u, const struct prefix *prefix);
void nhts_mark_link(struct underlay *u, uint32_t ifindex);
void nhts_mark_indirect(struct underlay *u);

#endif
