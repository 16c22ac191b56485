/* What the files of the dataplane share. */
#ifndef SRPM_DATAPLANE_PRIVATE_H
#define SRPM_DATAPLANE_PRIVATE_H

#include <errno.h>

#include "dataplane/dataplane.h"
#include "dataplane/kernel.h"
#include "dataplane/program.h"

/* The route's MTU field when the kernel's route is not known to be one that we would write. */
#define ROUTE_UNKNOWN UINT16_MAX

/* A kernel nexthop object, shared by everything that wants the same. */
struct nexthop {
	struct tree_node node; /* by `key`, unless lost */
	struct nexthop_number {
		struct tree_node node;
		uint32_t id;
	} number;
	uint32_t refs; /* by targets, groups and routes */
	uint32_t generation;
	bool twin; /* of another with the same content, and so not filed under it */
	bool lost; /* no longer as we made it */
	bool gone; /* and not ours to delete either */
	struct tc_id *tc_id;
	struct subject changed;
	struct work work; /* in `unused_nexthops` */
	struct nexthop_key {
		/* It only describes a label route's hops, since those cannot use objects. */
		uint32_t inline_only;
		struct nl_nexthop spec; /* last: cut short */
	} key;
};

/* An entry of srpm_ids, with its neighbour on srpm0. It lasts as long as any route leads to it. */
struct tc_id {
	struct tree_node node;
	uint32_t index;
	uint32_t refs;
	uint32_t generation; /* of the audit that last saw its neighbour */
	bool needs_neighbor, has_neighbor;
	bool inherited; /* no target has written it yet */
	struct target *target;
	struct tc_policy *policy, *guard;
	struct tc_reach *igp;
	struct tc_owner {
		struct tree_node node; /* among the inherited ids that can be claimed */
		uint64_t digest[2];
	} owner;
};

struct tc_list {
	uint32_t serial, member; /* whose it is */
	uint32_t index, length;
	struct tc_reach *reach;
};

struct tc_reach_key {
	struct reach_key to;
	bool first_sid; /* of lists, as opposed to the IGP path */
};

enum warning {
	WARN_MTU = BIT(0),
	WARN_HASH = BIT(1)
};

/* How one group of routes is forwarded. */
struct target {
	struct dataplane *dp;
	struct group *group;
	struct observer observer;
	struct work work; /* in one of the dataplane's queues of targets */
	LIST_ENTRY(target) of_policy;
	struct policy *policy;
	struct tc_id *id;	   /* not counted: its nexthop holds it */
	struct tc_policy *awaited; /* held until it is up in the maps */
	/* What its routes are to be. With no nexthop, a blackhole. */
	bool ready, wants_routes, in_kernel;
	bool failing, routes_failed;
	bool per_flow, reads_tc;
	uint8_t warnings;
	uint16_t mtu, room;
	struct nexthop *nexthop;
	const char *why;
	char *error; /* the last; it counts while `failing` */
};

struct leaf {
	struct nl_nexthop *spec;
	double share;
};

/* What forwarding a group would take. */
struct plan {
	const char *why_tc; /* NULL if the kernel can do it with these leaves */
	VEC(struct leaf) leaves;
	size_t n_lists;
	bool has_seg6, per_flow;
	uint32_t link_mtu; /* the narrowest */
	uint32_t room;	   /* for a packet, on every way that it might take */
};

struct dataplane {
	struct steer *steer;
	struct policies *policies;
	struct underlay *underlay;
	const struct config *config;
	bool enabled, closing;
	int lock;
	struct nl *nl, *events, *dumps;
	struct kernel_features features;
	bool hash_has_ports[2];	   /* IPv4, IPv6 */
	struct addr tunnel_source; /* the kernel's */
	struct subject settings_changed, policy_rose;
	uint8_t warned[2];
	struct log_limit complaints;

	struct program program;
	uint32_t ifindex, peer_ifindex;
	uint32_t handle; /* of our filters on srpm0 */
	bool device_suspect, device_broken, ports_suspect, ports_broken;
	struct observer links;
	struct tree ports;
	size_t n_label_bsids; /* those that need the TC of their label noted on arrival */

	struct tree nexthops, nexthop_numbers, ids, owners, reaches, hopsets;
	uint32_t next_nexthop;
	bool nexthops_lost;
	struct nexthop *last_nexthop;
	struct queue dirty_targets, failed_targets, postponed_targets, unused_nexthops;
	struct queue dirty_hopsets, dirty_reaches, rising_policies, falling_policies;
	struct queue failed_hopsets, failed_policies;
	size_t n_warming;
	size_t n_routes, n_bsids;
	bool orphans_failed;

	/* Comparing the kernel with what we believe. */
	bool wants_audit, auditing;
	uint64_t audit_after, audit_by;
	uint32_t generation;

	/* Taking over from an earlier agent. */
	bool adopting, sweep_due;
	VEC(uint32_t) inherited[TABLE_COUNT];
	VEC(struct tc_reach *) inherited_reaches;
	VEC(struct tc_id *) inherited_ids;
};

/* device.c */
bool link_is_ours(const struct nl_link *link);
int device_lock(void);
/* Creates and raises srpm0 as need be. */
int device_prepare(struct dataplane *dp);
int device_attach(struct dataplane *dp);
void device_check(struct dataplane *dp);
/* Reads the kernel's seg6 source, and sets it if that is ours to do. */
void device_sync_source(struct dataplane *dp);

/* filters.c */
struct filter_list {
	VEC(struct nl_filter) ours;
	VEC(uint32_t) other_priorities;
};

#define FILTER_HANDLE 73
#define FILTER_HANDLE_OWN_QDISC 74 /* we created the qdisc, and may remove it when it is empty */

int filters_list(struct nl *nl, uint32_t ifindex, bool egress, struct filter_list *list);
void filters_free(struct filter_list *list);
bool filter_is(const struct nl_filter *filter, enum entry_point which);
/* With a handle of 0, any filter of ours with that entry point is replaced. */
int filter_ensure(struct dataplane *dp, uint32_t ifindex, enum entry_point which, uint32_t handle);
int filter_remove(struct nl *nl, const struct nl_filter *filter);

/* ports.c */
void ports_adopt(struct dataplane *dp);
void ports_sync(struct dataplane *dp);
void classifier_sync(struct dataplane *dp);

/* nexthops.c */
int nexthop_key_cmp(const void *a, const void *b);
struct nexthop *nexthop_get(struct dataplane *dp, const struct nl_nexthop *spec, bool inline_only);
struct nexthop *nexthop_by_id(struct dataplane *dp, uint32_t id);
void nexthop_hold(struct nexthop *nexthop);
void nexthop_put(struct dataplane *dp, struct nexthop *nexthop);
void nexthop_lose(struct dataplane *dp, struct nexthop *nexthop, bool gone);
void nexthops_lose_link(struct dataplane *dp, uint32_t ifindex);
void nexthops_spread_loss(struct dataplane *dp);
/* Takes note of one that the kernel has under our protocol. */
void nexthop_found(struct dataplane *dp, uint32_t id, const struct nl_nexthop *spec);
void nexthops_sweep_unseen(struct dataplane *dp);
/* Forgets it; nexthop_destroy() first deletes it from the kernel. */
void nexthop_free(struct dataplane *dp, struct nexthop *nexthop);
void nexthop_destroy(struct dataplane *dp, struct nexthop *nexthop);
size_t nexthop_hops(struct dataplane *dp, const struct nexthop *group, struct nl_hop *hops);

/* ids.c */
struct tc_id *tc_id_at(struct dataplane *dp, uint32_t index);
struct tc_id *tc_id_new(struct dataplane *dp, const struct group_key *key);
/* The inherited id that stood for this group, if any. */
struct tc_id *tc_id_claim(struct dataplane *dp, const struct group_key *key);
void tc_id_put(struct dataplane *dp, struct tc_id *id);
/* Takes over the caller's references to the policies and the reach, even if it fails. */
int tc_id_write(struct dataplane *dp, struct tc_id *id, struct srpm_target *record,
		struct tc_policy *policy, struct tc_policy *guard, struct tc_reach *igp);
struct nl_neighbor tc_id_neighbor(const struct dataplane *dp, uint32_t index);
int tc_id_set_neighbor(struct dataplane *dp, struct tc_id *id);
/* The id behind a gateway on srpm0, or 0. */
uint32_t tc_id_of_gateway(const struct addr *gateway);

/* hops.c */
void hops_init(struct dataplane *dp);
/* With a slot other than 0, takes over that inherited one. NULL if the maps are full. */
struct tc_reach *tc_reach_get(struct dataplane *dp, const struct tc_reach_key *key, uint32_t slot);
void tc_reach_put(struct dataplane *dp, struct tc_reach *reach);
uint32_t tc_reach_slot(const struct tc_reach *reach);
/* True while a next hop's MAC is being learned; the observer is marked when that ends. */
bool tc_reach_warming(struct tc_reach *reach, struct observer *observer);
void hops_run(struct dataplane *dp);
void hops_tick(struct dataplane *dp);
/* Turns weights into the upper bounds of shares of the 32-bit hash. */
void bounds_from_weights(const uint32_t *weights, size_t count, uint32_t *bounds);

/* paths.c */
/* Brings the policy's records up to date first. NULL if the maps are full. */
struct tc_policy *tc_policy_get(struct dataplane *dp, struct policy *policy);
void tc_policy_put(struct tc_policy *tc);
uint32_t tc_policy_slot(const struct tc_policy *tc);
void tc_policy_count_id(struct tc_policy *tc, int change);
/* 0 once its slot says that it is up; until then -EAGAIN, or the error. */
int tc_policy_status(struct tc_policy *tc, struct observer *observer);
const char *tc_policy_error(const struct tc_policy *tc);
uint32_t tc_policy_list(const struct tc_policy *tc, uint32_t serial, uint32_t member);
int tc_list_create(struct dataplane *dp, const struct stack *stack, struct tc_list *list);
void tc_list_release(struct dataplane *dp, struct tc_list *list);
void paths_run(struct dataplane *dp);

/* plan.c */
/* False if a policy is still to be evaluated. */
bool plan_make(struct dataplane *dp, struct observer *observer, const struct group_key *key,
	       struct policy *policy, const struct reach *igp, struct plan *plan);
void plan_free(struct plan *plan);
struct nexthop *plan_install(struct dataplane *dp, const struct plan *plan, bool inline_only);
uint8_t plan_warnings(const struct dataplane *dp, const struct plan *plan, int family);
struct message warning_text(enum warning warning, int family, uint32_t room);

/* targets.c */
void targets_run(struct dataplane *dp);
void target_free(struct target *target);
void target_fail(struct target *target, const char *error);

/* routes.c */
bool routes_write(struct dataplane *dp);
/* Records what the kernel has for a route. */
void route_note(struct dataplane *dp, struct route *route, bool installed, struct nexthop *nexthop,
		uint16_t mtu);

/* audit.c */
void audit_request(struct dataplane *dp);
int audit_begin(struct dataplane *dp);
int audit_step(struct dataplane *dp);
bool audit_is_due(const struct dataplane *dp, bool idle);

/* adopt.c */
int adopt_program(struct dataplane *dp);
void adopt_reaches(struct dataplane *dp);
void adopt_release(struct dataplane *dp);
void adopt_sweep(struct dataplane *dp);
void bsid_remember(struct dataplane *dp, const struct group_key *key, bool held);

/* cleanup.c */
/* `tunnel_source` is the seg6 source that we set, or NULL to read that from the maps. */
int cleanup_kernel(struct nl *nl, const uint8_t *tunnel_source);

#define complain(dp, ...) (log_allowed(&(dp)->complaints) ? log_warning(__VA_ARGS__) : (void)0)

#endif
