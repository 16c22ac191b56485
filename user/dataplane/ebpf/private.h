/* What the files of this folder share. */
#ifndef SRPM_DATAPLANE_EBPF_PRIVATE_H
#define SRPM_DATAPLANE_EBPF_PRIVATE_H

#include "dataplane/ebpf/ebpf.h"
#include "util/clock.h"

#define PATH_RUN (SRPM_MAX_MEMBERS / SRPM_PATH_MEMBERS)

struct tc_list {
	uint32_t serial, member; /* whose it is */
	uint32_t index, length, counter;
	uint64_t part;
	struct srpm_counter read; /* what the ledger has of its counter */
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
		VEC(uint32_t) changed; /* links to look at; if `suspect`, all are */
		size_t n_tc_readers;
		struct srpm_set own_addresses;
		bool suspect, shortcut_suspect, addresses_known, address_went, broken;
	} ports;
	struct {
		struct tree ports, exits;
		struct nl *drivers, *events; /* NULL if the kernel cannot be asked */
		struct subject exits_changed;
		bool wanted;
	} xdp;
	struct {
		struct tree tree, by_digest;
		uint32_t generation;   /* of the audit */
		VEC(uint32_t) missing; /* those that may lack a neighbor entry */
	} ids;
	struct {
		struct tree nhts, hopsets;
		struct queue dirty_nhts, dirty_hopsets, failed_hopsets;
		size_t n_resolving, spent;
	} hops;
	struct {
		struct queue rising, falling[SRPM_MAX_DEPTH + 1], failed; /* falling, by depth */
	} paths;
	struct {
		struct tree policies, next_hops;
		struct queue dirty, falling;
		VEC(struct addr) bsids;
		bool changed, forgetting;
		bool heard_all; /* our policies alone say what is dropped */
	} inherited;
};

/* device.c */
int device_attach(struct ebpf *ebpf);
void device_check(struct ebpf *ebpf);
void device_restore_neighbors(struct ebpf *ebpf);
void device_set_sysctls(void);
/* True for both its ends. */
bool device_has(const struct ebpf *ebpf, uint32_t ifindex);

/* ports.c */
void ports_init(struct ebpf *ebpf);
void ports_adopt(struct ebpf *ebpf);
void ports_sync(struct ebpf *ebpf);
void ports_run(struct ebpf *ebpf);
void classifier_sync(struct ebpf *ebpf);

/* shortcut.c */
void shortcut_sync(struct ebpf *ebpf);
void shortcut_address_event(struct ebpf *ebpf, const struct nl_event *event);

/* xdp.c */
void xdp_init(struct ebpf *ebpf);
void xdp_free(struct ebpf *ebpf);
void xdp_adopt(struct ebpf *ebpf);
void xdp_sync(struct ebpf *ebpf);
void xdp_warn_of_missing(const struct ebpf *ebpf);
/* The observer is marked when the answer may have changed. */
bool xdp_can_send(struct ebpf *ebpf, struct observer *observer, const struct nl_link *link);

/* ids.c */
void ids_init(struct ebpf *ebpf);
void ids_neighbor_event(struct ebpf *ebpf, const struct nl_neighbor *found, bool deleted);
void tc_id_mac(const struct ebpf *ebpf, const struct tc_id *id, uint8_t mac[NL_MAC_SIZE]);
void ids_forget_neighbors(struct ebpf *ebpf);
/* Has every id looked at by ids_restore_neighbors(). */
void ids_suspect_neighbors(struct ebpf *ebpf);
/* A bounded step. */
int ids_restore_neighbors(struct ebpf *ebpf);

/* hops.c */
void hops_init(struct ebpf *ebpf);
uint32_t tc_nht_slot(const struct tc_nht *nht);
/* True while a next hop's MAC is being learned; the observer is marked when that ends. */
bool tc_nht_resolving(struct tc_nht *nht, struct observer *observer);
/* True if there is more. */
bool hops_run(struct ebpf *ebpf);
void hops_tick(struct ebpf *ebpf);
/* Turns weights into the upper bounds of shares of the 32-bit hash. */
void bounds_from_weights(const uint32_t *weights, size_t count, uint32_t *bounds);

/* lists.c */
/* Gives 1 if it wrote a new record; the old one is then the caller's to release. */
int tc_list_write(struct ebpf *ebpf, const struct stack *stack, struct tc_list *list);
void tc_list_release(struct ebpf *ebpf, struct tc_list *list);

/* paths.c */
uint32_t tc_policy_slot(const struct tc_policy *tc);
void tc_policy_count_id(struct tc_policy *tc, int change);
/* Has another slot name whatever record the policy's own does. */
void tc_policy_add_alias(struct tc_policy *tc, uint32_t slot);
void tc_policy_remove_alias(struct tc_policy *tc, uint32_t slot);
size_t paths_pending(const struct ebpf *ebpf);
void paths_run(struct ebpf *ebpf, size_t limit);

/* records.c: reading the maps back */
/* The first record of an id, and the next. NULL at the end. */
const struct srpm_fec *record_of_id(const struct ebpf *ebpf, const struct tc_id *id);
const struct srpm_fec *record_after(const struct ebpf *ebpf, const struct srpm_fec *fec);
enum srpm_path_type record_type(const struct path *path);
uint16_t record_tag(const struct candidate *c);
size_t record_members(const struct srpm_path *path);
/* The part of the hashes that a member of a weighted path takes. */
uint32_t record_weight(const struct ebpf *ebpf, uint32_t path, size_t i);
struct nht_key record_nht_key(const struct ebpf *ebpf, uint32_t slot);
void record_stack(const struct ebpf *ebpf, uint32_t list, struct stack *stack);

/* services.c: the SID or label that a record gives a prefix, if any. */
size_t record_hops(const struct ebpf *ebpf, uint32_t nht, struct nl_hop hops[SRPM_MAX_HOPS]);
struct addr record_service(const struct ebpf *ebpf, const struct srpm_fec *fec,
			   const struct prefix *prefix);

/* inherited.c */
void inherited_init(struct ebpf *ebpf);
void inherited_run(struct ebpf *ebpf, size_t limit);

#endif
