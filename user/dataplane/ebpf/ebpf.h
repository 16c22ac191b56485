/*
 * The tc and XDP programs and all that they need: the srpm0 pair, the filters, and the
 * records in the maps. A route reaches them through an id.
 */
#ifndef SRPM_DATAPLANE_EBPF_EBPF_H
#define SRPM_DATAPLANE_EBPF_EBPF_H

#include "dataplane/ebpf/filters.h"
#include "dataplane/host/host.h"
#include "policy/policy.h"

struct ebpf;
struct tc_id;
struct tc_nht;

struct ebpf *ebpf_new(struct host *host, struct policies *policies);
/* Every id must have been put. The kernel keeps everything. */
void ebpf_free(struct ebpf *ebpf);
/* Creates and raises srpm0 as need be. */
int ebpf_open_device(struct ebpf *ebpf, bool *created);
/* Once the program is open: attaches it to srpm0, as the filters of this handle. */
int ebpf_attach(struct ebpf *ebpf, uint32_t handle);
/* Once the underlay knows the links: looks after our filters on those too. */
void ebpf_start(struct ebpf *ebpf);
void ebpf_configure(struct ebpf *ebpf);

/* Takes our XDP program off every link, which needs no privileges while we hold it. */
void ebpf_remove_xdp(struct ebpf *ebpf);
/* For an interface that `xdp` names: why it is not used there; empty if it is. */
struct message ebpf_xdp_obstacle(const struct ebpf *ebpf, const char *name);
/* Readable when some driver's abilities have changed; or -1. */
int ebpf_xdp_event_fd(const struct ebpf *ebpf);
void ebpf_read_xdp_events(struct ebpf *ebpf);

struct program *ebpf_program(struct ebpf *ebpf);
/* Of srpm0, and of its peer. */
uint32_t ebpf_ifindex(const struct ebpf *ebpf);
uint32_t ebpf_peer_ifindex(const struct ebpf *ebpf);
bool link_is_ours(struct nl *nl, const struct nl_link *link);

/* Reading the maps back. An index beyond a map gives its entry 0. */
const void *record_at(const struct ebpf *ebpf, enum table table, uint32_t index);
const struct srpm_member *record_member(const struct ebpf *ebpf, uint32_t path, size_t i);

/* The parts of a round of work; ids are written before the last. True if there are more hops. */
bool ebpf_run_hops(struct ebpf *ebpf);
void ebpf_run_inherited(struct ebpf *ebpf);
void ebpf_run_policies(struct ebpf *ebpf);
/* After a change of IPsec policies. */
void ebpf_review_ports(struct ebpf *ebpf);
bool ebpf_busy(const struct ebpf *ebpf);
void ebpf_tick(struct ebpf *ebpf);
size_t ebpf_pending(const struct ebpf *ebpf);
size_t ebpf_failed(const struct ebpf *ebpf);

/* Compares a link, filter, qdisc or neighbor with ours. True if it concerns nobody else. */
bool ebpf_event(struct ebpf *ebpf, const struct nl_event *event);
/* Neighbors that are not seen between these two have gone. */
void ebpf_audit_begin(struct ebpf *ebpf);
/* One step. It begins at 0, and gives where the next does, or 0 at the end. */
uint32_t ebpf_audit_sweep(struct ebpf *ebpf, uint32_t from);

/* What stands behind an id. The indices in `record` are filled in from the rest. */
struct tc_fec {
	struct srpm_fec record;
	struct tc_policy *policy, *fail_closed;
	struct tc_nht *igp;
};

/* An id lasts as long as any route leads to it. The digest tells the next agent whose it is. */
struct tc_id *tc_id_new(struct ebpf *ebpf, const uint64_t digest[2]);
void tc_id_put(struct ebpf *ebpf, struct tc_id *id);
/* Sets *weak to the id, and to NULL when the id goes. NULL cancels that. */
void tc_id_watch(struct tc_id *id, struct tc_id **weak);
/* Flows are shared evenly. Takes over the references in `fecs`, even if it fails. */
int tc_id_write(struct ebpf *ebpf, struct tc_id *id, struct tc_fec *fecs, size_t count);
void tc_fecs_put(struct ebpf *ebpf, const struct tc_fec *fecs, size_t count);
void tc_id_set_mtu(struct ebpf *ebpf, const struct tc_id *id, uint32_t mtu);
uint16_t tc_id_mtu(const struct ebpf *ebpf, const struct tc_id *id);
/* The next hop of that family that leads to it. Fails if the kernel refuses the neighbor entry. */
int tc_id_hop(struct ebpf *ebpf, struct tc_id *id, int family, struct nl_hop *hop);
bool tc_id_has_neighbor(struct tc_id *id, int family);
/* A new reference to the id behind a next hop, or NULL. */
struct tc_id *tc_id_behind(struct ebpf *ebpf, const struct nl_hop *hop);

/* A reference by number, for those who have no room for a pointer. */
void tc_index_hold(struct ebpf *ebpf, uint32_t index);
void tc_index_put(struct ebpf *ebpf, uint32_t index);

/* The service SID or label that a prefix has under one member of an id. */
struct tc_service {
	uint32_t id, member, table;
	struct prefix prefix;
	struct addr value;
};

void tc_fec_use_services(struct tc_fec *fec, const struct tc_id *id, uint32_t member);
int tc_service_write(struct ebpf *ebpf, const struct tc_service *service);
void tc_service_delete(struct ebpf *ebpf, const struct tc_service *service);
/* Visits an earlier agent's, without their values. Those for which it gives false are deleted. */
void tc_services_adopt(struct ebpf *ebpf, bool (*keep)(const struct tc_service *, void *),
		       void *arg);

/* An earlier agent's id behind this gateway on srpm0; NULL if there is none, or it is known. */
struct tc_id *tc_id_inherit(struct ebpf *ebpf, const struct addr *gateway);
uint32_t tc_id_index(const struct tc_id *id);
/* Lets tc_id_claim() find it by the digest in its slot, while nobody watches it. */
void tc_id_allow_claim(struct ebpf *ebpf, struct tc_id *id);
struct tc_id *tc_id_claim(struct ebpf *ebpf, const uint64_t digest[2]);
/* True until it is first written. */
bool tc_id_is_inherited(const struct tc_id *id);
/* True if an earlier agent made it for the FEC of this digest. */
bool tc_id_stood_for(const struct tc_id *id, const uint64_t digest[2]);
/* Puts the reference that tc_id_inherit() gave. If nobody has written it, it drops from now on. */
void tc_id_disinherit(struct ebpf *ebpf, struct tc_id *id);

/* Brings the policy's records up to date first. NULL if the maps are full. */
struct tc_policy *tc_policy_get(struct ebpf *ebpf, struct policy *policy);
void tc_policy_put(struct tc_policy *tc);
/* 0 once its slot says that it is up; until then -EAGAIN, or the error. */
int tc_policy_status(struct tc_policy *tc, struct observer *observer);
const char *tc_policy_error(const struct tc_policy *tc);

/* The slot for the way to an address; `strict` as in the map. NULL if the maps are full. */
struct tc_nht *tc_nht_get(struct ebpf *ebpf, const struct nht_key *to, bool strict);
/* Makes an earlier agent's slot follow the underlay. NULL if another does that for its address. */
struct tc_nht *tc_nht_inherit(struct ebpf *ebpf, uint32_t slot);
void tc_nht_put(struct ebpf *ebpf, struct tc_nht *nht);

/* Counts the label Binding SIDs that need the TC of their label noted on arrival. */
void ebpf_count_tc_readers(struct ebpf *ebpf, int change);

/* The holders of Binding SIDs are kept for the next agent. */
void ebpf_remember_bsid(struct ebpf *ebpf, const struct addr *sid, const struct policy_key *holder,
			bool dynamic);
/* Does nothing while the SID is held or reserved. */
void ebpf_forget_bsid(struct ebpf *ebpf, const struct addr *sid);
/* Those of an earlier agent that nobody has claimed. True while more are left. */
bool ebpf_forget_stale_bsids(struct ebpf *ebpf, size_t limit);
/* Reserves each SID in an earlier agent's map for its holder. */
int ebpf_inherit_bsids(struct ebpf *ebpf, int map_fd);

/* An id for sending frames on srpm0 straight into one list. NULL if the maps are full. */
struct probe_path *probe_path_open(struct ebpf *ebpf, const struct stack *stack,
				   const struct addr *last_sid);
/* The same for the underlay's way to an address, with no headers added. */
struct probe_path *probe_path_open_plain(struct ebpf *ebpf, const struct nht_key *to);
/* True while a labelled packet would be lost for want of its next hop's MAC address. */
bool probe_path_is_resolving(const struct probe_path *path);
void probe_path_close(struct ebpf *ebpf, struct probe_path *path);
void probe_path_mac(const struct probe_path *path, uint8_t mac[NL_MAC_SIZE]);

#endif
