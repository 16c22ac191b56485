/*
 * Steering (RFC 9256 section 8): which policy a next hop with colors enters. All
 * routes that agree in those and in their service SID or label share a service path.
 */
#ifndef SRPM_STEER_SERVICE_H
#define SRPM_STEER_SERVICE_H

#include "policy/policy.h"

/* The numbers are part of the map layout. */
enum route_kind {
	ROUTE_BSID,
	ROUTE_CONFIG,
	ROUTE_BGP,
	ROUTE_SESSION, /* keeps a BGP neighbor out of a route of ours that covers it */
};

/* Only the first n_colors colors are part of it. It has no padding. */
struct service_key {
	/* In a block, each prefix has its own SID or label, and `service` has what they share. */
	uint32_t block_table; /* 0 if it is no block */
	uint8_t host_bits;
	struct csid_shape shape; /* of a service SID, if its route says */
	uint8_t unused;
	char dev[IFNAMSIZ]; /* of a link-local next hop */
	uint8_t n_colors;
	uint8_t kind;
	uint8_t family; /* of the routes */
	bool main_table;
	bool reduced, dynamic; /* of a Binding SID */
	struct addr next_hop;
	struct addr service;		      /* a SID or a label; for a Binding SID, that SID */
	struct color colors[SRPM_MAX_COLORS]; /* highest first */
};

enum standing {
	STANDING_RESOLVED,
	STANDING_UNRESOLVED,
	STANDING_IGNORED, /* its next hop is this router (RFC 4271 section 6.3) */
};

/* What the underlay makes of a next hop and a service SID. */
struct service_reach {
	enum standing standing;
	const struct nht *next_hop, *sid; /* either may be NULL */
};

enum steering {
	STEER_NOWHERE,
	STEER_PLAIN,
	STEER_POLICY,
	STEER_DROP,
};

struct service_path {
	struct tree_node node;
	struct steer *steer;
	struct observer observer;
	struct subject changed; /* it lasts while a FEC observes this */
	struct work work;
	bool waiting; /* for a policy to be evaluated */
	/* The result. */
	uint8_t dropped_classes;
	struct csid_shape shape; /* the key's, or else what the SID database says */
	bool unproven; /* S-BFD has yet to answer, and another route may serve meanwhile */
	enum steering steering;
	struct service_reach reach;
	struct policy *policy;	    /* for STEER_POLICY and STEER_DROP */
	struct policy *fail_closed; /* a policy that is down, whose drop classes still hold */
	const struct nht *igp;	    /* for packets that no list takes; NULL if they have no way */
	struct service_key key;	    /* last: cut short */
};

/* Keeps the colors sorted; of two Color-Only types for one color, the wider counts. */
void service_key_add_color(struct service_key *key, struct color color);
/* True if they differ at most in their family and table. */
bool service_key_is_alike(const struct service_key *a, const struct service_key *b);
size_t service_key_size(const struct service_key *key);

/* True if a service SID (AF_INET6) or label (AF_MPLS) follows the policy's segments. */
static inline bool service_key_has(const struct service_key *key, int family)
{
	return key->kind != ROUTE_BSID && key->service.family == family;
}

/* The service label or explicit null that goes beneath a list, or -1. */
long service_bottom_label(const struct service_key *key, const struct stack *stack);

/* The SIDs of a packet, first first: a list's, and a service SID in its last container or after. */
size_t service_sids(const struct service_key *key, struct csid_shape shape,
		    const struct stack *stack, uint8_t sids[SRPM_MAX_SEGMENTS + 1][16]);

struct service_reach service_track(struct underlay *underlay, struct observer *observer,
				   const struct service_key *key);
/* What keeps it from resolving; empty if nothing does. */
struct message service_reach_text(const struct service_reach *reach);

/* True if its packets, or some classes of them, are a policy's to carry or to drop. */
static inline bool service_has_policy(const struct service_path *path)
{
	return path->policy || path->fail_closed;
}

#endif
