/*
 * A mirror of what other programs put in the kernel: links, neighbours, and the
 * routes. The agent's own routes are never in it, so nothing can
 * resolve through them. It is fed with netlink events and has no socket itself.
 */
#ifndef SRPM_UNDERLAY_H
#define SRPM_UNDERLAY_H

#include "netlink.h"
#include "types/protocol.h"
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

/* Why a route that has next hops still does not resolve an address. */
enum nht_refusal {
	NHT_ACCEPTED,
	NHT_ONLY_DEFAULT,
	NHT_TOO_SHORT,
	NHT_WRONG_PROTOCOL,
};

enum foreign_kind {
	FOREIGN_NONE,
	FOREIGN_CONNECTED, /* or an address of this router */
	FOREIGN_BLACKHOLE, /* or unreachable, or prohibited */
	FOREIGN_STATIC,
	FOREIGN_IGP,
	FOREIGN_OTHER,
};

/* Another program's route, in short. */
struct foreign_summary {
	uint8_t kind, protocol, len;
	uint32_t metric;
};

/* Next-hop tracking: the way to an address or label, kept current while somebody observes it. */
struct nht {
	struct tree_node node;
	struct scoped_addr key; /* or a label. With an interface, no route is consulted */
	uint8_t status;
	uint8_t refusal;
	uint8_t match_len;   /* 0 for the default route */
	bool taken;	     /* another program has a route for exactly this address or label */
	bool diverges;	     /* the kernel would still use a next hop whose link has no carrier */
	bool indirect;	     /* through a nexthop object */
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
	struct resolution resolution;
	/* May only queue work. */
	void (*prefix_changed)(uint32_t table, const struct prefix *prefix, void *arg);
	void *prefix_changed_arg;
	/* The kernel has probably removed routes without saying so. */
	bool wants_dump;
	uint32_t generation;
	bool dumping;
	struct tree touched; /* routes that events changed during the dump */
};

void underlay_init(struct underlay *u);
void underlay_free(struct underlay *u);

void underlay_set_resolution(struct underlay *u, const struct resolution *resolution);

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
				 const struct scoped_addr *key);
const struct nht *underlay_track_addr(struct underlay *u, struct observer *observer,
				      const struct addr *addr);

static inline bool nht_resolves(const struct nht *nht)
{
	return nht->status == NHT_OK && !nht->refusal;
}

/* Completes "X ..." for an entry that does not resolve. */
const char *nht_status_text(const struct nht *nht);

bool underlay_has_route(const struct underlay *u, uint32_t table, const struct prefix *prefix,
			uint32_t metric);
/* The route for exactly this prefix that the kernel would prefer, or a connected one. */
struct foreign_summary underlay_route_for(const struct underlay *u, uint32_t table,
					  const struct prefix *prefix);
/* The same for the longest prefix that covers an address. */
struct foreign_summary underlay_route_covering(const struct underlay *u, uint32_t table,
					       const struct addr *addr);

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
