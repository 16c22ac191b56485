/*
 * A copy of the topology for one data plane, in arrays, for computations that outlast a turn. It is
 * made in steps, and so may mix two states; `revision` then tells that another is due.
 */
#ifndef SRPM_TOPOLOGY_SNAPSHOT_H
#define SRPM_TOPOLOGY_SNAPSHOT_H

#include "topology/topology.h"
#include "types/goal.h"

#define NOWHERE UINT32_MAX
#define NO_METRIC UINT32_MAX

/* One direction of a link that both its ends have. */
struct place_link {
	uint32_t from, to;
	uint32_t cost; /* NO_METRIC if the IGP's shortest paths leave it out */
	uint32_t metrics[METRIC_TYPES];
	uint32_t numbers; /* where its affinity begins; its SRLGs follow */
	uint16_t n_affinity, n_srlgs;
	uint32_t next_in;
};

struct place_adjacency {
	uint32_t link;
	uint32_t to; /* beyond the link's end, if that is a LAN */
	struct sid sid;
};

/* A SID that leads to one router only. An MPLS one has an index and a prefix. */
struct node_sid {
	struct sid sid;
	struct addr prefix;
	uint8_t algorithm;
	uint32_t index;
};

struct run {
	uint32_t first, count;
};

/* A LAN, or a router in one area or level. A router is known by the first of its places. */
struct place {
	uint32_t router, next_twin;
	uint32_t srgb_size; /* UINT32_MAX where none is needed */
	bool is_lan, overloaded;
	bool is_routed; /* its SIDs follow the shortest paths of this area or level */
	struct run links, adjacencies;
	uint32_t first_in;
	VEC(struct node_sid) sids; /* the best first */
	label_block srgb;
	struct igp_node id;
	struct addr router_id;
};

struct snapshot {
	uint32_t refs;
	uint64_t revision;
	enum plane plane;
	uint16_t topology; /* of IS-IS's several */
	uint32_t here;	   /* NOWHERE if this router is not in it */
	uint8_t msd;	   /* ours, or 0 */
	VEC(struct place) places;
	VEC(struct place_link) links;
	VEC(struct place_adjacency) adjacencies;
	VEC(uint32_t) numbers;
	bool has_all_places;
	size_t n_filled;
};

#define for_each_twin(twin, net, router)                                                           \
	for (uint32_t(twin) = (router); (twin) != NOWHERE;                                         \
	     (twin) = (net)->places.items[twin].next_twin)

typedef VEC(uint32_t) routers;

struct snapshot *snapshot_begin(const struct topology *t, enum plane plane);
/* One bounded step. True once it is whole. */
bool snapshot_fill(struct snapshot *net, struct topology *t);
struct snapshot *snapshot_get(struct snapshot *net);
void snapshot_put(struct snapshot *net);
uint32_t snapshot_find(const struct snapshot *net, const struct igp_node *id);
/* Those that have the address now: as their own, or else in their locator. */
routers snapshot_owners(const struct snapshot *net, struct topology *t, const struct addr *address);

#endif
