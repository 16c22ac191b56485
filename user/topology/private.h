/* What the files of the topology share. */
#ifndef SRPM_TOPOLOGY_PRIVATE_H
#define SRPM_TOPOLOGY_PRIVATE_H

#include "topology/topology.h"

/* Other topologies of IS-IS, and then other areas and instances, serve only where nothing else
 * does. */
#define OTHER_TOPOLOGY_COST (1ULL << 36)
#define JUNCTION_COST (1ULL << 44)
#define JUNCTION 0 /* its protocol */
#define ALGORITHM_SPF 0
#define ALGORITHM_STRICT_SPF 1 /* further ones have shortest paths of their own */
#define MAX_NAMESAKES 256 /* facts under one name, and nodes of one router, that are looked at */

/* store.c */
struct vertex *vertex_find(const struct topology *t, const struct igp_node *id);
void vertex_put(struct vertex *v);
/* The first fact of a kind about a node; of links, to one remote node unless that is NULL. */
const struct fact *facts_first(const struct topology *t, enum ls_kind kind,
			       const struct igp_node *node, const struct igp_node *remote);
const struct fact *facts_next(const struct fact *fact, bool same_remote);
bool links_are_opposite(const struct ls_key *a, const struct ls_key *b);

#define for_each_fact(each, t, kind, node, remote)                                                 \
	for (const struct fact *(each) = facts_first(t, kind, node, remote); (each);               \
	     (each) = facts_next(each, !!(uintptr_t)(remote)))

static inline bool vertex_is_router(const struct vertex *v)
{
	return v->id.protocol != JUNCTION && !igp_node_is_lan(&v->id);
}

static inline bool vertex_is_among(const vertex_list *list, const struct vertex *v)
{
	vec_foreach(each, list)
		if (*each == v)
			return true;
	return false;
}

static inline const struct ls_router *router_of(const struct vertex *v)
{
	static const struct ls_router nothing;

	return v->description && v->description->item.router ? v->description->item.router :
							       &nothing;
}

/* names.c */
struct name {
	struct tree_node node;
	struct name_key {
		struct addr value; /* an address, a SID, a prefix's label or LABEL_FOR_INDEX() */
		uint8_t serial[8];
	} key;
	const struct fact *fact;
};

void names_init(struct topology *t);
void names_file(struct topology *t, const struct fact *fact, bool present);
/* The observer, which may be NULL, hears when facts under that name come or go. */
const struct name *names_first(struct topology *t, struct observer *observer,
			       const struct addr *value);
const struct name *names_next(const struct name *name);
struct addr ls_sid_name(const struct ls_sid *sid);
/* The node's own router ID of a family, or none. */
struct addr router_id_of(const struct ls_item *node, bool ipv6);
bool fact_is_named(const struct fact *prefix);
/* True if the fact says that the address is one of its node's. */
bool fact_claims(const struct fact *fact, const struct addr *address);

#define for_each_name(each, t, observer, value)                                                    \
	for (const struct name *(each) = names_first(t, observer, value); (each);                  \
	     (each) = names_next(each))

/* identity.c */
void identity_init(struct topology *t);
void identity_find(struct topology *t);
void identity_forget(struct topology *t);

/* paths.c */
int ticket_cmp(const void *a, const void *b);
bool arc_is_usable(const struct arc *arc);
bool arc_is_kept_out_of_spf(const struct arc *arc);
struct addr arc_far_address(const struct arc *arc, bool ipv6);
/* Its distance and first hops may have changed. */
void paths_touch(struct vertex *v);
/* False once all are known. */
bool paths_step(struct topology *t);
/* The address to which we send for a neighbor at the end of this arc; family 0 if unknown. */
struct addr arc_gateway(const struct arc *arc);

/* search.c */
/* It has no padding. */
struct question {
	struct sid_key key;
	struct position at;
	uint32_t any_algorithm;
};

/* What an answer is made from. The pointers last until a fact is added or removed. */
struct finding {
	struct sid_answer answer;
	vertex_list origins;	   /* the nearest that have the prefix or SID */
	const struct fact *prefix; /* of the first of them */
	vertex_list owners;	   /* all that have it as their own */
	const struct ls_sid *sid;
	const struct arc *arcs[2]; /* of an adjacency; across a LAN it has two */
};

struct question question_of(const struct segment *segment, const struct position *at);
void search(struct topology *t, struct observer *observer, const struct question *question,
	    struct finding *found);
void finding_clear(struct finding *found);
/* The nodes that are the router at this position. */
vertex_list readers_at(struct topology *t, struct observer *observer, const struct position *at);

/* answers.c */
void answers_init(struct topology *t);
void answers_run(struct topology *t);
void answers_free(struct topology *t);

/* labels.c */
typedef VEC(struct nl_hop) label_hops;

/* What becomes of a label or End.X SID of our own, as the kernel's tables would say. */
void hops_of_label(struct topology *t, struct observer *observer, const struct finding *found,
		   label_hops *hops);

#endif
