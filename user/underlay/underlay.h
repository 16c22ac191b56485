/*
 * A mirror of what other programs put in the kernel: links, neighbours, rules and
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
	bool tracked; /* an NHT entry has led over it */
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
	NHT_ADJACENCY, /* an End.X SID of this router */
	NHT_OPAQUE,
	NHT_LOOP,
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

struct nht_key {
	struct addr addr;   /* or a label */
	char dev[IFNAMSIZ]; /* with this, no route is consulted */
	/*
	 * Our packets will have it as their destination. So rules and IPsec count, and
	 * the stack can take them where we cannot follow: by the hops that are `opaque`.
	 */
	bool is_sid;
};

/* Next-hop tracking: the way to an address or label, kept current while somebody observes it. */
struct nht {
	struct tree_node node;
	struct nht_key key;
	struct scoped_addr adjacency; /* with NHT_ADJACENCY */
	uint8_t status;
	uint8_t refusal;
	uint8_t match_len;   /* 0 for the default route */
	bool taken;	     /* another program has a route for exactly this address or label */
	bool diverges;	     /* the kernel would still use a next hop whose link has no carrier */
	bool by_rule;	     /* a rule may apply to some packets only */
	bool indirect;	     /* through a nexthop object */
	struct hopset *hops; /* live ones only, each with a gateway; NULL unless NHT_OK */
	struct subject changed;
	struct work work;
	struct underlay *underlay;
};

/* What decides the way of a tunnel packet from this router, besides the routes. */
struct outer_policy {
	struct addr source;	   /* family 0 if it depends on the destination */
	VEC(struct nl_rule) rules; /* none for the kernel's default */
	VEC(struct prefix) ipsec;  /* the destinations that an IPsec policy may apply to */
};

struct underlay {
	struct tree links, neighbors, nexthops, routes, hopsets, nhts;
	uint32_t routes_of_length[3][129]; /* by family_slot() */
	struct queue dirty;
	/* A link's name, state, MTU, MAC or addresses changed. */
	struct subject links_changed;
	struct resolution resolution;
	struct outer_policy outer;
	struct tree lingering;	 /* the routes that nobody removes when their link fails */
	uint32_t own_link;	 /* srpm0 */
	bool looped;		 /* the route to a SID has led there */
	size_t n_local_prefixes; /* IPv4 ones that are this router's as a whole, besides 127/8 */
	size_t n_with_source[3]; /* routes with a preferred source, by family_slot() */
	/* May only queue work. With `within`, it bears on the longer prefixes inside it too. */
	void (*prefix_changed)(uint32_t table, const struct prefix *prefix, bool within, void *arg);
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
void underlay_set_source(struct underlay *u, const struct addr *source);
void underlay_set_rules(struct underlay *u, const struct nl_rule *rules, size_t count);
void underlay_set_ipsec(struct underlay *u, const struct prefix *prefixes, size_t count);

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

static inline bool nht_resolves(const struct nht *nht)
{
	return nht->status == NHT_OK && !nht->refusal;
}

/* For those who need not hear of a change. */
bool underlay_resolves(struct underlay *u, const struct nht_key *key);
bool nht_needs_stack(const struct nht *nht);
struct addr_text nht_key_text(const struct nht_key *key);

/* Completes "X ..." for an entry that does not resolve. */
const char *nht_status_text(const struct nht *nht);

bool underlay_has_route(const struct underlay *u, uint32_t table, const struct prefix *prefix,
			uint32_t metric);
/* The route for exactly this prefix that the kernel would prefer, or a connected one. */
struct foreign_summary underlay_route_for(const struct underlay *u, uint32_t table,
					  const struct prefix *prefix);
/* The same for the longest prefix that covers an address. */
struct foreign_summary underlay_route_covering(const struct underlay *u, uint32_t table,
					       const struct addr *addr, int longest);
/* That of the route which packets to the prefix would take without ours; family 0 for none. */
struct addr underlay_preferred_source(const struct underlay *u, uint32_t table,
				      const struct prefix *prefix);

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
