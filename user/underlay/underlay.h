/*
 * A mirror of what other programs put in the kernel: links, neighbors, rules and
 * routes. The agent's own routes are never in it, so nothing can
 * resolve through them. It is fed with netlink events and has no socket itself.
 */
#ifndef SRPM_UNDERLAY_H
#define SRPM_UNDERLAY_H

#include "netlink.h"
#include "types/protocol.h"
#include "util/observe.h"
#include "util/ranges.h"
#include "util/text.h"
#include "util/tree.h"

/* The kernel's routes are dumped one family at a time. */
enum route_family {
	ROUTES_IPV4,
	ROUTES_IPV6,
	ROUTES_MPLS,
	ROUTE_FAMILIES
};

struct link {
	struct tree_node node;
	struct nl_link info; /* begins with the key, the ifindex */
	uint32_t generation;
	bool tracked;	/* an NHT entry has led over it */
	bool ipv4_dead; /* it has lost its last IPv4 address, and the next hops that it had then */
	bool ipv4_revived; /* events say that they are alive, whatever an older dump does */
	bool had_nexthops; /* objects of other programs, when it last failed */
	struct link_name {
		struct tree_node node;
		char name[IFNAMSIZ];
		uint32_t ifindex;
	} by_name;
};

/* For those who depend on one interface, whether or not it exists. It lasts while they do. */
struct link_watch {
	struct tree_node node;
	uint32_t ifindex;
	VEC(struct foreign_route *) subnets; /* of its IPv4 addresses */
	uint32_t n_routes[ROUTE_FAMILIES];   /* besides those that come with such an address */
	struct subject changed, lost;
	struct underlay *underlay;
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
	bool deleted;	     /* since then */
	uint8_t uses;	     /* in quick succession */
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
	uint8_t host_bits; /* it stands for a block of addresses; see underlay_block() */
};

/* Next-hop tracking: the way to an address or label, kept current while somebody observes it. */
struct nht {
	struct tree_node node;
	struct nht_key key;
	struct scoped_addr adjacency; /* with NHT_ADJACENCY */
	uint8_t status;
	uint8_t refusal;
	uint8_t match_len;   /* 0 for the default route */
	uint8_t searched_to; /* no shorter route of the main table was looked for */
	bool taken;	     /* another program has a route for exactly this address or label */
	bool diverges;	     /* the kernel would still use a next hop whose link has no carrier */
	bool by_rule;	     /* a rule may apply to some packets only */
	bool unannounced;
	struct hopset *hops; /* live ones only, each with a gateway; NULL unless NHT_OK */
	struct subject changed, rerouted;
	struct observer observer; /* of links and nexthop objects */
	struct work work;
	struct underlay *underlay;
};

struct selector {
	struct prefix prefix;
	uint32_t number;
};

struct selectors {
	VEC(struct selector) sorted;
	bool has_length[129];
};

/* What decides the way of a tunnel packet from this router, besides the routes. */
struct outer_policy {
	struct addr source;	   /* family 0 if it depends on the destination */
	VEC(struct nl_rule) rules; /* none on a kernel without rules */
	VEC(uint32_t) tables;	   /* that they name, sorted */
	VEC(struct prefix) ipsec;  /* the destinations that an IPsec policy may apply to */
	/* Rules are known by their place. Those that could change no lookup are in neither list. */
	VEC(uint32_t) general_rules;
	struct selectors rules_by_to, ipsec_by_to;
};

#define ALL_ROUTES (BIT(ROUTE_FAMILIES) - 1)
/* IPv6 routes, on a kernel that is set not to announce those that go with a link or nexthop. */
#define UNANNOUNCED_IPV6 BIT(ROUTE_FAMILIES)
/* Routes that still have a lost address as their source; see underlay_review_sources(). */
#define LOST_SOURCES BIT(ROUTE_FAMILIES + 1)

static inline enum route_family route_family(int family)
{
	return family == AF_INET ? ROUTES_IPV4 : family == AF_INET6 ? ROUTES_IPV6 : ROUTES_MPLS;
}

static inline uint8_t address_family(enum route_family family)
{
	return family == ROUTES_IPV4 ? AF_INET : family == ROUTES_IPV6 ? AF_INET6 : AF_MPLS;
}

struct route_dump {
	uint32_t generation;
	bool running;
	bool disturbed;	     /* the table changed meanwhile, so routes may have been skipped */
	struct tree touched; /* routes that events changed meanwhile */
	struct prefix swept_to;
};

/* Asks the kernel for the route to an address, and gives that to underlay_confirm_route(). */
typedef void (*consultant)(const struct addr *addr, void *arg);

/* What becomes of a label that the kernel does not know. */
struct label_way {
	const struct nl_hop *hops;
	size_t count;
	bool is_local;
};

struct own_address {
	struct tree_node node;
	struct addr address;
	uint32_t refs;
};

struct link_cursor {
	uintptr_t ifindex, route;
};

struct underlay {
	struct tree links, link_names, link_watches, neighbors, routes, hopsets, nhts;
	struct tree nexthops, nexthops_by_link;
	uint32_t routes_of_length[ROUTE_FAMILIES][129];
	struct queue dirty, changed;	  /* of NHT entries */
	struct announcement announcement; /* of the last to be taken from `changed` */
	struct ranges unmarked;		  /* where more of them may be */
	/* Any link's name, state, MTU, MAC or addresses changed; and some of that. */
	struct subject links_changed, names_changed, vrfs_changed, addresses_changed;
	struct subject nexthop_added;
	struct resolution resolution;
	struct outer_policy outer;
	struct tree lingering;		  /* the routes that nobody removes when their link fails */
	VEC(struct link_cursor) relinked; /* and how far they have been announced since */
	uint32_t own_link;		  /* srpm0 */
	bool looped;			  /* the route to a SID has led there */
	size_t n_local_prefixes; /* IPv4 ones that are this router's as a whole, besides 127/8 */
	size_t n_with_source[ROUTE_FAMILIES]; /* routes with a preferred source */
	struct tree sources;
	struct queue lost_sources;
	/* May only queue work. With `within`, it bears on the longer prefixes inside it too. */
	void (*prefix_changed)(uint32_t table, const struct prefix *prefix, bool within, void *arg);
	/* Likewise. The addresses within may no longer go the way of those around them. */
	void (*block_split)(const struct prefix *prefix, void *arg);
	void *prefix_changed_arg;
	struct tree own_addresses;
	struct subject own_addresses_changed;
	/* Asked only while the kernel has no label from an IGP, whose word would be the later. */
	struct label_way (*label_source)(void *arg, struct observer *observer,
					 const struct addr *label);
	void *label_source_arg;
	size_t n_igp_labels;
	struct tree inherited_labels;
	consultant consult;
	void *consult_arg;
	unsigned int
		wants_dump;  /* families of which the kernel may have removed routes in silence */
	uint32_t generation; /* of links, nexthops and neighbors */
	struct route_dump dumps[ROUTE_FAMILIES];
};

void underlay_init(struct underlay *u);
void underlay_free(struct underlay *u);

void underlay_set_resolution(struct underlay *u, const struct resolution *resolution);
void underlay_set_source(struct underlay *u, const struct addr *source);
void underlay_set_rules(struct underlay *u, const struct nl_rule *rules, size_t count);
void underlay_set_ipsec(struct underlay *u, const struct prefix *prefixes, size_t count);

/* The label source has begun or ceased to answer. */
void underlay_labels_changed(struct underlay *u);
/* An earlier agent's next hops serve a label until the source has had time to learn it. */
void underlay_inherit_label(struct underlay *u, const struct addr *label, struct nl_hop *hops,
			    size_t count);
void underlay_forget_labels(struct underlay *u);

void underlay_event(struct underlay *u, const struct nl_event *event);
/*
 * A dump replaces the mirror's contents. Links, nexthops and neighbors go to
 * underlay_event(); underlay_sweep() then removes those of one kind that were not seen.
 */
void underlay_dump_begin(struct underlay *u);
void underlay_sweep(struct underlay *u, enum nl_object object);
/* Turns LOST_SOURCES into families, once the events that follow such a loss have been read. */
void underlay_review_sources(struct underlay *u);
/* Routes likewise. A dump that is given up needs only to be ended. */
void underlay_begin_routes(struct underlay *u, enum route_family family);
void underlay_dumped_route(struct underlay *u, const struct nl_route *route);
/* One bounded step. False when it is done. */
bool underlay_sweep_routes(struct underlay *u, enum route_family family);
void underlay_end_routes(struct underlay *u, enum route_family family);
/* For as long as IPv6 routes may be missing here; NULL once they are not. */
void underlay_set_consult(struct underlay *u, consultant consult, void *arg);
/* Then makes sure that the route which the kernel has for this address is in the mirror. */
void underlay_consult(struct underlay *u, const struct addr *addr);
void underlay_confirm_route(struct underlay *u, const struct nl_route *route);

/*
 * A bounded step of bringing the NHT entries up to date, in two halves: only those who follow an
 * entry hear of the first, so that they can act before its many observers are marked.
 */
void underlay_resolve(struct underlay *u);
void underlay_announce(struct underlay *u);
/* True while some entry may be out of date, or its observers may not have heard of that. */
bool underlay_is_resolving(const struct underlay *u);
size_t underlay_pending(const struct underlay *u);
/* Both halves, for every entry. */
void underlay_run(struct underlay *u);

const struct nht *underlay_follow(struct underlay *u, struct observer *observer,
				  const struct nht_key *key);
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
/*
 * That of the route which packets to the prefix would take without ours. Family 0 for none, or if
 * it is not an address of this router now.
 */
struct addr underlay_preferred_source(const struct underlay *u, uint32_t table,
				      const struct prefix *prefix);

/* The length of the prefix round an IPv6 address within which no route or rule tells it apart. */
unsigned int underlay_block(const struct underlay *u, const struct addr *addr);

struct link_watch *underlay_watch_link(struct underlay *u, uint32_t ifindex);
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
