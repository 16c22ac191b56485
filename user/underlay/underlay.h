/*
 * A mirror of what other programs put in the kernel: links, neighbours, and the
 * main and label tables. The agent's own routes are never in it, so nothing can
 * resolve through them. It is fed with netlink events and has no socket itself.
 */
#ifndef SRPM_UNDERLAY_H
#define SRPM_UNDERLAY_H

#include "netlink.h"
#include "util/observe.h"
#include "util/queue.h"
#include "util/text.h"
#include "util/tree.h"

struct link {
	struct tree_node node;
	struct nl_link info; /* begins with the key, the ifindex */
	uint32_t generation;
};

struct neighbor_key {
	uint32_t ifindex;
	struct addr addr;
	uint8_t unused[3];
};

struct neighbor {
	struct tree_node node;
	struct neighbor_key key;
	struct nl_neighbor info;
	struct subject changed;
	struct underlay *underlay;
	uint32_t generation; /* 0 if the kernel has no entry */
	uint64_t used_at;    /* when the kernel was last asked to resolve it */
};

/* Next hops, sorted and shared: equal sets are the same object. */
struct hopset {
	struct tree_node node;
	uint32_t refs;
	uint32_t count; /* the key begins here */
	uint32_t mtu;	/* in an NHT entry, what is left on the narrowest hop after its labels */
	struct addr source;
	uint8_t unused[3];
	struct nl_hop hops[];
};

enum nht_status {
	NHT_OK,
	NHT_NO_ROUTE,
	NHT_LINK_DOWN,
	NHT_DISCARDED,
	NHT_LOCAL,
	NHT_OPAQUE,
	NHT_TOO_LARGE,
};

struct nht_key {
	struct addr addr;   /* or a label */
	char dev[IFNAMSIZ]; /* if set, the address is on this link and no route is consulted */
};

/* Next-hop tracking: the way to an address or label, kept current while somebody observes it. */
struct nht {
	struct tree_node node;
	struct nht_key key;
	uint8_t status;
	uint8_t match_len;   /* 0 for the default route */
	bool taken;	     /* another program has a route for exactly this address or label */
	bool diverges;	     /* the kernel would still use a next hop whose link has no carrier */
	bool indirect;	     /* through a nexthop object */
	uint32_t metric;     /* of the matching route; a change in this alone is not announced */
	struct hopset *hops; /* live ones only, each with a gateway; NULL unless NHT_OK */
	struct subject changed;
	struct work work;
	struct underlay *underlay;
};

struct underlay {
	struct tree links, neighbors, nexthops, routes, hopsets, nhts;
	uint32_t routes_of_length[3][129]; /* by family_slot() */
	struct queue dirty;
	/* A link's name, state, MTU, MAC or addresses changed. */
	struct subject links_changed;
	/* The kernel has probably removed routes without saying so. */
	bool wants_dump;
	uint32_t generation;
	bool dumping;
	struct tree touched; /* routes that events changed during the dump */
};

void underlay_init(struct underlay *u);
void underlay_free(struct underlay *u);

void underlay_event(struct underlay *u, const struct nl_event *event);
/*
 * A dump replaces the mirror's contents. Links, nexthops and neighbours go to
 * underlay_event() and routes to underlay_dumped_route(); underlay_sweep() then
 * removes the objects of one kind that were not seen. Routes end the dump.
 */
void underlay_dump_begin(struct underlay *u);
void underlay_dumped_route(struct underlay *u, const struct nl_route *route);
void underlay_sweep(struct underlay *u, enum nl_object object);

/* Brings every NHT entry up to date with the events so far. */
void underlay_run(struct underlay *u);

const struct nht *underlay_track(struct underlay *u, struct observer *observer,
				 const struct nht_key *key);
const struct nht *underlay_track_addr(struct underlay *u, struct observer *observer,
				      const struct addr *addr);
bool underlay_has_route(const struct underlay *u, const struct prefix *prefix, uint32_t metric);
/* Completes "X ..." for an entry that is not NHT_OK. */
const char *nht_status_text(const struct nht *nht);

struct neighbor *underlay_neighbor(struct underlay *u, struct observer *observer, uint32_t ifindex,
				   const struct addr *addr);
const struct nl_link *underlay_link(const struct underlay *u, uint32_t ifindex);
const struct nl_link *underlay_link_named(const struct underlay *u, const char *name);

static inline bool link_is_live(const struct nl_link *link)
{
	return link && link->up && link->carrier;
}

struct hopset *hopset_hold(struct hopset *hops);
void hopset_put(struct underlay *u, struct hopset *hops);

#endif
