/*
 * Whose each prefix is, and where its packets go.
 *
 * Prefixes that have the same service paths, ranked alike, and the same kind of
 * competition from other programs form a forwarding equivalence class. Decisions
 * are made for a FEC. So the work that the loss of a policy, an egress router or a
 * session causes here does not depend on the number of routes.
 */
#ifndef SRPM_STEER_STEER_H
#define SRPM_STEER_STEER_H

#include <linux/rtnetlink.h>

#include "bgp/rib/decide.h"
#include "steer/service.h"
#include "util/watches.h"

/* What another program's route for the same prefix means for one from BGP. */
enum competition {
	COMPETITION_NONE,
	COMPETITION_WEAKER, /* a policy overrides it, and a plain route does not */
	COMPETITION_STRONGER,
};

/* One route of a prefix. It has no padding. */
struct fec_member {
	struct service_path *path;
	struct rank rank;
	uint16_t sender; /* the neighbor's slot in the RIB; 0 for an only member */
	uint8_t family;	 /* in which it sent it */
	bool wanted;	 /* it has a color, or is imported without one */
};

struct fec_key {
	uint32_t count;
	uint32_t competition;
	struct fec_member *members; /* in order of preference */
};

/* The step that decided; docs/steering.md has them by these numbers. */
enum decision {
	DECIDED_LOCALLY, /* it is not from BGP */
	DECIDED_IGNORED,
	DECIDED_BEST_PATH,
	DECIDED_COLOR,
	DECIDED_YIELDED,
	DECIDED_NO_POLICY,
};

/* A ring of routes, so that a route can leave it without knowing which it is in. */
struct ring {
	struct ring *next, *prev;
};

struct fec {
	struct tree_node node;
	struct fec_key key;
	struct steer *steer;
	struct observer observer;
	struct subject changed;
	struct work work; /* in `dirty`, and then in `resolved` */
	size_t refs;
	/* The result: the best path, then those that share with it. None if all are ignored. */
	VEC(struct service_path *) paths;
	uint8_t decision;
	bool installs;
	bool echoed;	/* one of its routes leads back to this router, and may be our own */
	bool waiting;	/* for a service path */
	bool stands_in; /* its paths do, for a route that would be chosen if S-BFD had spoken */
	/* Its routes, by whether they have been written since they or the FEC last changed. */
	uint8_t epoch;
	struct ring written, unwritten;
	size_t n_routes, n_unwritten;
	struct work route_work;	     /* in `unwritten` */
	struct fib_entry *fib_entry; /* for the dataplane */
	struct memory_account *payer;
	struct fec_member members[];
};

struct route_id {
	uint8_t table[4]; /* big-endian, so that memcmp() orders by table */
	struct prefix prefix;
};

#define MAX_OWN_SERVICES 8

/* The service SID or label of one prefix within a block. */
struct own_service {
	struct tree_node node;
	struct own_service_key {
		uint8_t block_len;
		struct addr value; /* family 0 for a member that is no block */
		uint8_t unused[6];
		const struct service_path *path;
		struct route *route;
	} key;
};

struct route {
	struct tree_node node;
	struct route_id id;
	uint8_t epoch;	/* its FEC's, while it is written */
	uint8_t source; /* the dataplane's number for the preferred one that the kernel has */
	struct ring ring;
	struct fec *fec;	      /* `orphans` while it waits to be removed */
	struct own_service *services; /* NULL, or one for each member of that */
	/* What the kernel has; for the dataplane. */
	uint32_t nexthop;
	uint32_t services_id; /* under which `n_services` of those are in the maps, or 0 */
	uint16_t mtu;
	uint8_t seen, marker_seen; /* the audit that last knew of it, and of its marker */
	uint8_t n_services : 4;
	bool services_changed : 1;
	uint8_t error : 7;
	bool was_plain : 1; /* it is inherited, and known to enter no policy */
	bool installed : 1, inherited : 1, is_bsid : 1;
	bool marked : 1, has_marker : 1; /* zebra has been shown a marker; it still stands */
	bool echoed : 1;		 /* its FEC has been */
	bool contested : 1;		 /* it stands in `contested` */
};

struct steer {
	struct policies *policies;
	uint32_t maximum_paths;
	struct tree services, fecs, routes;
	struct tree overruled; /* FECs for prefixes that a route of another kind has */
	struct tree senders, sessions, own_services;
	struct watches covers; /* which of our routes in the main table cover an address */
	uint32_t blocks_of_length[128];
	uint32_t routes_of_length[2][2][129]; /* other tables and the main one; IPv4 and IPv6 */
	struct service_path *last_service;
	struct fec *last_fec;
	struct fec *orphans;		/* holds the routes that nothing asks for */
	VEC(struct route_id) contested; /* another program's routes for these have changed */
	struct ranges ranges;		/* and within these, by table, the routes that cover them */
	struct queue dirty_services, dirty_sessions, dirty, resolved, unwritten;
	size_t n_unwritten;
	bool has_fading;
};

void steer_init(struct steer *steer, struct policies *policies);
void steer_free(struct steer *steer);
void steer_configure(struct steer *steer, const struct config *config);
/* Once the policies have taken theirs, a step for what is there already. False if none is left. */
bool steer_configure_step(struct steer *steer);
/* Follows the Binding SIDs and the underlay, and decides up to `limit` FECs into `resolved`. */
void steer_run(struct steer *steer, size_t limit);
/* What steer_run() has still to do. */
size_t steer_undecided(const struct steer *steer);

struct route_id route_id_make(uint32_t table, const struct prefix *prefix);
uint32_t route_id_table(const struct route_id *id);

/*
 * Gives a prefix these routes from BGP in place of those that it had. Each member gets the path
 * for its key, which is used up. The account pays for a FEC that is new.
 */
void steer_set(struct steer *steer, const struct route_id *id, struct fec_member *members,
	       struct service_key *keys, size_t count, struct memory_account *account);
/* Likewise for a route of any kind. */
void steer_set_one(struct steer *steer, const struct route_id *id, struct service_key *key);
void steer_remove(struct steer *steer, const struct route_id *id, enum route_kind kind);

/* A neighbor's routes of these families count as stale, until the RIB has reported each. */
void steer_fade(struct steer *steer, uint16_t sender, unsigned int set);
void steer_end_fading(struct steer *steer);

/* What all its members agree in: their kind, family and table. */
static inline const struct service_key *fec_common(const struct fec *fec)
{
	return &fec->members->path->key;
}

/* While this is true, neither its result nor that of its paths may be read. */
static inline bool fec_is_dirty(const struct fec *fec)
{
	return fec->waiting || fec->work.queue == &fec->steer->dirty;
}

/* A FEC in `resolved` with no references is dead; the dataplane frees it. */
void fec_free(struct fec *fec);
/* Has all the FEC's routes written again. */
void fec_touch_routes(struct fec *fec);
/* Takes the FEC's next unwritten route, or NULL. */
struct route *fec_next_route(struct fec *fec);

/* NULL if it has none. */
const struct route *fec_any_route(const struct fec *fec);

/* The first member that has this path. */
size_t fec_member_of(const struct fec *fec, const struct service_path *path);

static inline bool route_is_orphan(const struct route *route)
{
	return !route->fec->key.count;
}

static inline bool route_is(const struct route *route, enum route_kind kind)
{
	return !route_is_orphan(route) && fec_common(route->fec)->kind == kind;
}

/* Makes an orphan if there is no such route, as for one found in the kernel. */
struct route *route_get(struct steer *steer, const struct route_id *id);
void route_touch(struct route *route);
void route_free(struct steer *steer, struct route *route);
/* The key of one of its FEC's paths, with the prefix's own service SID or label. */
void route_service_key(const struct route *route, const struct service_path *path,
		       struct service_key *key);
/* Another program's route for the same prefix; for a host, also the subnet that it is on. */
struct foreign_summary route_competitor(const struct route *route);
/* If it came from BGP. */
bool route_must_yield(const struct route *route);

/* The longest match that is no longer than `longest`, whether it is to be installed or not. */
struct route *steer_lookup(const struct steer *steer, uint32_t table, const struct addr *addr,
			   int longest);
/* True if we have a route in the main table that covers this address with such a length. */
bool steer_covers(struct steer *steer, struct observer *observer, const struct addr *addr,
		  unsigned int shortest, unsigned int longest);

#endif
