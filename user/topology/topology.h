/*
 * The network's topology. Sources add and remove facts. Readers ask questions, and hear only when
 * their answer changes. This stage has no socket, no clock and no globals.
 */
#ifndef SRPM_TOPOLOGY_TOPOLOGY_H
#define SRPM_TOPOLOGY_TOPOLOGY_H

#include "types/link_state.h"
#include "underlay/underlay.h"
#include "util/watches.h"

#define UNREACHED UINT64_MAX
#define MAX_PARALLEL_LINKS 1024
/* Where this router has no SRGB, this stands for the first label of a list. */
#define LABEL_FOR_INDEX(index) (MPLS_LAST_LABEL + 1 + (index))

/* A place in a search for shortest paths. */
struct ticket {
	struct tree_node node;
	struct ticket_key {
		uint64_t rank;
		struct vertex *vertex;
	} key;
};

/* A neighbor on a shortest path from this router. It has no padding. */
struct first_hop {
	struct igp_node neighbor;
	struct addr gateway;
	uint8_t unused[3];
};

typedef VEC(struct first_hop) first_hops;

/* A node that some fact names. Or a junction, which joins the nodes that are one router. */
struct vertex {
	struct tree_node node;
	struct igp_node id;
	uint32_t refs;
	const struct fact *description; /* the first, if any source has one */
	LIST_HEAD(, arc) in, out;
	uint64_t distance;
	first_hops hops;
	bool ours, our_lan, queued;
	struct ticket ticket;
	struct subject changed; /* or any fact of its own */
	struct topology *topology;
};

struct arc {
	LIST_ENTRY(arc) of_from, of_to;
	struct vertex *from, *to;
	const struct fact *link; /* NULL at a junction */
	uint64_t cost;
	uint32_t n_reverse; /* it counts only if there is a way back */
};

struct fact {
	struct tree_node node;
	uint64_t serial; /* the key is the item's, and then this */
	struct ls_item item;
	struct vertex *vertex;
	VEC(struct arc *) arcs; /* a link has one, unless it is over the limit of parallel links */
};

#define FACT_KEY_SIZE (sizeof(uint64_t) + sizeof(struct ls_key))

typedef VEC(struct vertex *) vertex_list;

struct topology {
	struct tree vertices, facts;
	struct tree names;	/* facts by address, SID and index */
	struct watches watches; /* who looks there */
	struct tree tickets, answers;
	struct queue outdated; /* of answers */
	struct underlay *underlay;
	bool enabled; /* some source is configured */
	struct addr router_id;
	vertex_list ours;
	struct observer identity, passing;
	struct subject ours_changed;
	bool identity_is_due;
	unsigned int holds; /* by sources that are half-way through a change */
	bool filling;
	uint64_t serial, serial_at_turn, serial_at_paths;
	uint64_t revision; /* rises with each change that may bear on a path */
	size_t counts[LS_KINDS], n_reached;
};

void topology_init(struct topology *t, struct underlay *underlay);
/* Every fact must have been removed, and every observer cleared. */
void topology_free(struct topology *t);
void topology_configure(struct topology *t, bool enabled, const struct addr *router_id);
/* Takes over what the item holds. */
struct fact *topology_add(struct topology *t, struct ls_item *item);
void topology_remove(struct topology *t, struct fact *fact);
/* True while facts pour in. Paths then wait for a pause, or for the facts to double. */
bool topology_begin_turn(struct topology *t);
/* One bounded step of following the facts: first the shortest paths, and then the answers. */
void topology_run(struct topology *t);
size_t topology_pending(const struct topology *t);
/* False while a source is half-way through a change. */
bool topology_is_steady(const struct topology *t);

static inline bool vertex_is_reached(const struct vertex *v)
{
	return v->distance != UNREACHED;
}

/* The IGP's metric from this router, or -1 unless it lies within one area and the base topology. */
int64_t vertex_metric(const struct vertex *v);
bool fact_is_two_way(const struct fact *link);

/* Where a packet is, as far as known. All zero is anywhere. */
struct position {
	struct igp_node node;
	uint16_t is_here;
	uint16_t is_shared; /* or at another router with that SRGB, after an anycast SID */
};

#define HERE ((struct position){ .is_here = true })

/* In rising order of how much was found. */
enum lookup_status {
	TOPOLOGY_ABSENT, /* this router is in none, so there is nothing to go by */
	TOPOLOGY_NO_NODE,
	TOPOLOGY_NO_LINK,
	TOPOLOGY_UNREACHED,
	TOPOLOGY_ONE_WAY,
	TOPOLOGY_NO_SID,
	TOPOLOGY_UNKNOWN_READER,
	TOPOLOGY_OTHER_INSTANCE,
	TOPOLOGY_OUTSIDE_SRGB,
	TOPOLOGY_ELSEWHERE,
	TOPOLOGY_FOUND,
};

struct sid_answer {
	enum lookup_status status;
	struct position end;  /* where the segment leaves the packet */
	VEC(struct sid) sids; /* all that would do, the best first */
};

/*
 * The SID of a segment for a packet that is at `at`: by its node or adjacency, or else by its own
 * value. The answer lasts while it is observed, or else until the next call without an observer.
 */
const struct sid_answer *topology_resolve(struct topology *t, struct observer *observer,
					  const struct segment *segment, const struct position *at);
/* The neighbor that an End.X SID of this router leads to; NULL for any other SID. */
const struct nl_hop *topology_own_adjacency(struct topology *t, struct observer *observer,
					    const struct addr *sid);
/* Completes "the segment ...". */
const char *lookup_status_text(enum lookup_status status);

typedef VEC(uint64_t) serials;

/* Adds the links that a list's packets may take, as far as the topology can tell. */
void topology_follow(struct topology *t, const struct segment *segments, size_t count,
		     serials *links);

#endif
