/*
 * Steering (RFC 9256 section 8): which policy each service route and Binding SID enters.
 *
 * Routes that must be treated alike form a forwarding equivalence class,
 * and only these FECs are
 * re-steered, so the work that a policy change causes here does not depend on
 * the number of routes. Several sources may have an entry for one prefix; the
 * best entry's FEC decides.
 */
#ifndef SRPM_STEER_STEER_H
#define SRPM_STEER_STEER_H

#include "policy/policy.h"

/* In falling order of precedence (section 8.7). */
enum route_kind {
	ROUTE_BSID,
	ROUTE_CONFIG,
	ROUTE_BGP
};

/* Only the first n_colors colours are part of it. It has no padding. */
struct fec_key {
	uint8_t n_colors;
	uint8_t kind;
	uint8_t family; /* of the routes */
	bool main_table;
	bool reduced, dynamic; /* of a Binding SID */
	struct addr next_hop;
	struct addr service;		      /* a SID or a label; for a Binding SID, that SID */
	struct color colors[SRPM_MAX_COLORS]; /* highest first */
};

enum steering {
	STEER_NOWHERE, /* no route is installed */
	STEER_PLAIN,
	STEER_POLICY,
	STEER_DROP,
};

/* A ring of routes, so that a route can leave it without knowing which it is in. */
struct ring {
	struct ring *next, *prev;
};

struct fec {
	struct tree_node node;
	struct steer *steer;
	struct observer observer;
	struct work work; /* in `dirty`, and then in `resolved` */
	size_t n_entries;
	bool waiting; /* for a policy to be evaluated */
	/* The result. */
	enum steering steering;
	struct policy *policy;	    /* for STEER_POLICY and STEER_DROP */
	struct policy *fail_closed; /* a policy that is down, whose drop classes still hold */
	uint8_t dropped_classes;
	const struct nht *igp; /* for packets that no list takes; may be unreachable or NULL */
	/* Its routes, by whether they have been written since they or the FEC last changed. */
	struct ring written, unwritten;
	size_t n_routes, n_unwritten;
	uint16_t epoch;
	struct work route_work;	     /* in `unwritten` */
	struct fib_entry *fib_entry; /* for the dataplane */
	struct fec_key key;	     /* last: cut short */
};

struct route_entry {
	struct route_entry *next;
	struct fec *fec;
	const void *source;
};

struct route_id {
	uint8_t table[4]; /* big-endian, so that memcmp() orders by table */
	struct prefix prefix;
};

struct route {
	struct tree_node node;
	struct route_id id;
	uint16_t epoch; /* its FEC's, while it is written */
	struct ring ring;
	struct route_entry *entries; /* the best first; NULL while it waits to be removed */
	/* What the kernel has; for the dataplane. */
	uint32_t nexthop;
	uint16_t mtu;
	uint8_t error;
	bool installed : 1, inherited : 1, seen : 1, is_bsid : 1;
};

struct steer {
	struct policies *policies;
	struct tree fecs, routes, cover_watches;
	uint32_t main_routes_of_length[129]; /* IPv6 */
	struct fec *last_fec;
	struct fec orphans; /* holds the routes that have no entry */
	struct queue dirty, resolved, unwritten;
	size_t n_unwritten;
	/* Negative if the first of two BGP sources is preferred. */
	int (*bgp_cmp)(const void *a, const void *b);
};

void steer_init(struct steer *steer, struct policies *policies,
		int (*bgp_cmp)(const void *, const void *));
void steer_free(struct steer *steer);

struct route_id route_id_make(uint32_t table, const struct prefix *prefix);
uint32_t route_table(const struct route *route);
/* Keeps the colours sorted; of two Color-Only types for one colour, the wider counts. */
void fec_key_add_color(struct fec_key *key, struct color color);
size_t fec_key_size(const struct fec_key *key);

/* True if a service SID (AF_INET6) or label (AF_MPLS) follows the policy's segments. */
static inline bool fec_has_service(const struct fec_key *key, int family)
{
	return key->kind != ROUTE_BSID && key->service.family == family;
}

/* The service label or explicit null that goes beneath a list, or -1. */
long fec_bottom_label(const struct fec_key *key, const struct stack *stack);

/* Adds or changes the source's entry. The key's family and table are filled in. */
void steer_add(struct steer *steer, const struct route_id *id, const void *source,
	       struct fec_key *key);
void steer_remove(struct steer *steer, const struct route_id *id, const void *source);
/* Follows the Binding SIDs, and resolves up to `limit` FECs into `resolved`. */
void steer_run(struct steer *steer, size_t limit);

/* While this is true, the FEC's result must not be read. */
static inline bool fec_is_dirty(const struct fec *fec)
{
	return fec->waiting || fec->work.queue == &fec->steer->dirty;
}

/* A FEC in `resolved` with no entries is dead; the dataplane frees it. */
void fec_free(struct fec *fec);
/* Has all the FEC's routes written again. */
void fec_touch_routes(struct fec *fec);
/* Takes the FEC's next unwritten route, or NULL. */
struct route *fec_next_route(struct fec *fec);

static inline struct fec *route_fec(struct steer *steer, const struct route *route)
{
	return route->entries ? route->entries->fec : &steer->orphans;
}

/* Makes an orphan if there is no such route, as for one found in the kernel. */
struct route *route_get(struct steer *steer, const struct route_id *id);
void route_touch(struct steer *steer, struct route *route);
void route_free(struct steer *steer, struct route *route);
/* The longest match among the routes that are to be installed. */
const struct route *steer_lookup(const struct steer *steer, uint32_t table,
				 const struct addr *addr);
/* True if we have a route in the main table that covers this IPv6 address with such a length. */
bool steer_covers(struct steer *steer, struct observer *observer, const struct addr *addr,
		  unsigned int shortest, unsigned int longest);

#endif
