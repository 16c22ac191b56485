/* What the files of this folder share. */
#ifndef SRPM_DATAPLANE_EBPF_PRIVATE_H
#define SRPM_DATAPLANE_EBPF_PRIVATE_H

#include "dataplane/ebpf/ebpf.h"
#include "util/clock.h"

struct tc_list {
	uint32_t serial, member; /* whose it is */
	uint32_t index, length;
	struct tc_nht *nht;
};

struct ebpf {
	struct host *host;
	struct policies *policies;
	struct underlay *underlay;
	struct program program;
	struct {
		uint32_t ifindex, peer_ifindex;
		uint32_t handle; /* of our filters */
		bool suspect, broken;
	} device;
	struct {
		struct tree tree;
		struct observer links;
		size_t n_tc_readers;
		bool suspect, broken;
	} ports;
	struct {
		struct tree tree, by_digest;
		uint32_t generation; /* of the audit */
	} ids;
	struct {
		struct tree nhts, hopsets;
		struct queue dirty_nhts, dirty_hopsets, failed_hopsets;
		size_t n_resolving;
	} hops;
	struct {
		struct queue rising, falling, failed;
		struct subject rose;
	} paths;
};

/* device.c */
int device_attach(struct ebpf *ebpf);
void device_check(struct ebpf *ebpf);
void device_set_sysctls(void);
/* True for both its ends. */
bool device_has(const struct ebpf *ebpf, uint32_t ifindex);

/* ports.c */
void ports_init(struct ebpf *ebpf);
void ports_adopt(struct ebpf *ebpf);
void ports_sync(struct ebpf *ebpf);
void classifier_sync(struct ebpf *ebpf);

/* shortcut.c */
bool shortcut_is_wanted(const struct ebpf *ebpf, const struct nl_link *link);
void shortcut_sync(struct ebpf *ebpf);

/* ids.c */
void ids_init(struct ebpf *ebpf);
void ids_neighbor_event(struct ebpf *ebpf, const struct nl_neighbor *found, bool deleted);
void tc_id_mac(const struct ebpf *ebpf, const struct tc_id *id, uint8_t mac[NL_MAC_SIZE]);
void ids_forget_neighbors(struct ebpf *ebpf);
int ids_restore_neighbors(struct ebpf *ebpf);

/* hops.c */
void hops_init(struct ebpf *ebpf);
uint32_t tc_nht_slot(const struct tc_nht *nht);
/* True while a next hop's MAC is being learned; the observer is marked when that ends. */
bool tc_nht_resolving(struct tc_nht *nht, struct observer *observer);
void hops_run(struct ebpf *ebpf);
void hops_tick(struct ebpf *ebpf);
/* Turns weights into the upper bounds of shares of the 32-bit hash. */
void bounds_from_weights(const uint32_t *weights, size_t count, uint32_t *bounds);

/* paths.c */
uint32_t tc_policy_slot(const struct tc_policy *tc);
void tc_policy_count_id(struct tc_policy *tc, int change);
int tc_list_create(struct ebpf *ebpf, const struct stack *stack, struct tc_list *list);
void tc_list_release(struct ebpf *ebpf, struct tc_list *list);
void paths_run(struct ebpf *ebpf);

#endif
