/* The ids by which routes name their FECs to the tc program. */
#include "dataplane/ebpf/private.h"

#define ID_OFFSET 12 /* in fe80::ID */
#define MAX_ID (1 << 22)

/* An entry of srpm_ids, with its neighbour on srpm0. */
struct tc_id {
	struct tree_node node;
	uint32_t index;
	uint32_t refs;
	uint32_t generation; /* of the audit that last saw its neighbour */
	bool needs_neighbor, has_neighbor;
	bool inherited, claimable;
	struct tc_id **weak;
	struct tc_fec fec;
	struct tc_owner {
		struct tree_node node; /* while `claimable` */
		uint64_t digest[2];
	} owner;
};

void ids_init(struct ebpf *ebpf)
{
	ebpf->ids.tree = TREE_BY(struct tc_id, index, tree_cmp_u32);
	ebpf->ids.by_digest = TREE_BY_BYTES(struct tc_owner, digest);
}

static struct addr gateway_of(uint32_t index)
{
	struct addr gateway = { AF_INET6, { 0xfe, 0x80 } }, id = addr_from_u32(AF_INET, index);

	memcpy(gateway.bytes + ID_OFFSET, id.bytes, 4);
	return gateway;
}

/* 0 if it is no gateway of ours. */
static uint32_t tc_id_of_gateway(const struct addr *gateway)
{
	struct addr id = addr_make(AF_INET, gateway->bytes + ID_OFFSET);
	uint32_t index = addr_to_u32(&id);
	struct addr expected = gateway_of(index);

	return addr_equal(gateway, &expected) && index >= SRPM_FIRST_INDEX && index < MAX_ID ?
		       index :
		       0;
}

static struct nl_neighbor tc_id_neighbor(const struct ebpf *ebpf, uint32_t index)
{
	struct nl_neighbor neighbor = { ebpf->device.ifindex, gateway_of(index),
					.mac = { SRPM_MAC_0, SRPM_MAC_1 } };

	memcpy(neighbor.mac + 2, neighbor.addr.bytes + ID_OFFSET, 4);
	return neighbor;
}

static int tc_id_set_neighbor(struct ebpf *ebpf, struct tc_id *id)
{
	struct nl_neighbor neighbor = tc_id_neighbor(ebpf, id->index);
	int err = nl_neighbor_set(ebpf->host->nl, &neighbor);

	id->needs_neighbor = true;
	id->has_neighbor = !err;
	id->generation = ebpf->ids.generation;
	return err;
}

static struct tc_id *tc_id_at(struct ebpf *ebpf, uint32_t index)
{
	struct tc_id *id = xzalloc(sizeof(*id));

	id->index = index;
	id->refs = 1;
	tree_insert(&ebpf->ids.tree, id);
	return id;
}

struct tc_id *tc_id_new(struct ebpf *ebpf, const uint64_t digest[2])
{
	struct srpm_id slot = { .fec = SRPM_EMPTY, .owner = { digest[0], digest[1] } };
	uint32_t index = table_add(&ebpf->program, TABLE_IDS, &slot, 1);

	return index ? tc_id_at(ebpf, index) : NULL;
}

void tc_id_watch(struct tc_id *id, struct tc_id **weak)
{
	if (id)
		id->weak = weak;
	if (weak)
		*weak = id;
}

uint32_t tc_id_index(const struct tc_id *id)
{
	return id->index;
}

void tc_id_set_mtu(struct ebpf *ebpf, const struct tc_id *id, uint16_t mtu)
{
	((struct srpm_id *)table_at(&ebpf->program, TABLE_IDS, id->index))->mtu = mtu;
}

int tc_id_hop(struct ebpf *ebpf, struct tc_id *id, struct nl_hop *hop)
{
	*hop = (struct nl_hop){ ebpf->device.ifindex, .gateway = gateway_of(id->index) };
	return id->has_neighbor ? 0 : tc_id_set_neighbor(ebpf, id);
}

bool tc_id_has_neighbor(const struct tc_id *id)
{
	return id->has_neighbor;
}

struct tc_id *tc_id_behind(struct ebpf *ebpf, const struct nl_hop *hop)
{
	uint32_t index = hop->ifindex == ebpf->device.ifindex ? tc_id_of_gateway(&hop->gateway) : 0;
	struct tc_id *id = tree_find(&ebpf->ids.tree, &index);

	if (id)
		id->refs++;
	return id;
}

static void tc_fec_put(struct ebpf *ebpf, const struct tc_fec *fec)
{
	tc_policy_put(fec->policy);
	tc_policy_put(fec->fail_closed);
	tc_nht_put(ebpf, fec->igp);
}

void tc_id_put(struct ebpf *ebpf, struct tc_id *id)
{
	struct nl_neighbor neighbor = tc_id_neighbor(ebpf, id->index);

	if (--id->refs)
		return;
	if (id->has_neighbor && !ebpf->host->closing) {
		int err = nl_neighbor_delete(ebpf->host->nl, &neighbor);

		if (err && err != -ENOENT && err != -ENODEV)
			ebpf->host->wants_audit = true;
	}
	if (id->weak)
		*id->weak = NULL;
	table_retire(&ebpf->program, TABLE_FECS, slot_get(&ebpf->program, TABLE_IDS, id->index), 1);
	table_retire(&ebpf->program, TABLE_IDS, id->index, 1);
	tc_policy_count_id(id->fec.policy, -1);
	tc_fec_put(ebpf, &id->fec);
	tree_remove(&ebpf->ids.tree, id);
	free(id);
}

int tc_id_write(struct ebpf *ebpf, struct tc_id *id, struct tc_fec *fec)
{
	uint32_t old = slot_get(&ebpf->program, TABLE_IDS, id->index), new = old;
	struct srpm_fec *record = &fec->record;

	record->policy = tc_policy_slot(fec->policy);
	record->fail_closed = tc_policy_slot(fec->fail_closed);
	record->igp = tc_nht_slot(fec->igp);
	if (old < SRPM_FIRST_INDEX ||
	    memcmp(table_at(&ebpf->program, TABLE_FECS, old), record, sizeof(*record)) != 0)
		new = table_add(&ebpf->program, TABLE_FECS, record, 1);
	if (!new) {
		tc_fec_put(ebpf, fec);
		return -ENOSPC;
	}
	slot_set(&ebpf->program, TABLE_IDS, id->index, new);
	if (new != old)
		table_retire(&ebpf->program, TABLE_FECS, old, 1);
	tc_policy_count_id(fec->policy, 1);
	tc_policy_count_id(id->fec.policy, -1);
	tc_fec_put(ebpf, &id->fec);
	id->fec = *fec;
	id->inherited = false;
	return 0;
}

struct tc_id *tc_id_inherit(struct ebpf *ebpf, const struct addr *gateway)
{
	uint32_t index = tc_id_of_gateway(gateway);
	struct tc_id *id;

	if (!index || tree_find(&ebpf->ids.tree, &index))
		return NULL;
	id = tc_id_at(ebpf, index);
	id->inherited = id->needs_neighbor = true;
	return id;
}

void tc_id_allow_claim(struct ebpf *ebpf, struct tc_id *id)
{
	const struct srpm_id *slot = table_at(&ebpf->program, TABLE_IDS, id->index);

	memcpy(id->owner.digest, slot->owner, sizeof(slot->owner));
	id->claimable = !tree_insert(&ebpf->ids.by_digest, &id->owner);
}

struct tc_id *tc_id_claim(struct ebpf *ebpf, const uint64_t digest[2])
{
	struct tc_owner *owner = tree_find(&ebpf->ids.by_digest, digest);

	return owner ? container_of(owner, struct tc_id, owner) : NULL;
}

bool tc_id_is_inherited(const struct tc_id *id)
{
	return id->inherited;
}

void tc_id_disinherit(struct ebpf *ebpf, struct tc_id *id)
{
	if (id->claimable)
		tree_remove(&ebpf->ids.by_digest, &id->owner);
	id->claimable = false;
	if (id->inherited && !ebpf->host->closing) {
		table_retire(&ebpf->program, TABLE_FECS,
			     slot_get(&ebpf->program, TABLE_IDS, id->index), 1);
		slot_set(&ebpf->program, TABLE_IDS, id->index, SRPM_EMPTY);
	}
	tc_id_put(ebpf, id);
}

void ids_neighbor_event(struct ebpf *ebpf, const struct nl_neighbor *found, bool deleted)
{
	uint32_t index = tc_id_of_gateway(&found->addr);
	struct tc_id *id = tree_find(&ebpf->ids.tree, &index);
	struct nl_neighbor right = tc_id_neighbor(ebpf, index);

	if (!id) {
		/* A failure leaves it for the next audit. */
		if (index && !deleted && found->fixed)
			nl_neighbor_delete(ebpf->host->nl, found);
		return;
	}
	id->generation = ebpf->ids.generation;
	id->has_neighbor = !deleted && found->fixed && !memcmp(found->mac, right.mac, NL_MAC_SIZE);
	ebpf->device.suspect |= !id->has_neighbor;
}

int ids_restore_neighbors(struct ebpf *ebpf)
{
	struct tc_id *id;
	int err = 0;

	tree_foreach(id, &ebpf->ids.tree)
		if (!err && id->needs_neighbor && !id->has_neighbor)
			err = tc_id_set_neighbor(ebpf, id);
	return err;
}

void ebpf_audit_end(struct ebpf *ebpf)
{
	struct tc_id *id;

	tree_foreach(id, &ebpf->ids.tree)
		id->has_neighbor &= id->generation == ebpf->ids.generation;
}

struct probe_path {
	struct tc_id *id;
	struct tc_list list;
	struct nl_neighbor neighbor;
};

/* The list is the probe's own, so that probes do not count as traffic. */
struct probe_path *probe_path_open(struct ebpf *ebpf, const struct stack *stack,
				   const struct addr *last_sid)
{
	static const uint64_t nobody[2];
	struct tc_fec fec = { .record.flags = ebpf->host->config->reduced ? SRPM_FEC_REDUCED : 0 };
	struct probe_path *path = xzalloc(sizeof(*path));

	if (last_sid->family) {
		fec.record.flags |= SRPM_FEC_SERVICE_SID;
		memcpy(fec.record.service_sid, last_sid->bytes, sizeof(fec.record.service_sid));
	}
	if (!tc_list_create(ebpf, stack, &path->list) && (path->id = tc_id_new(ebpf, nobody))) {
		fec.record.list = path->list.index;
		path->neighbor = tc_id_neighbor(ebpf, path->id->index);
		if (!tc_id_write(ebpf, path->id, &fec))
			return path;
	}
	complain(ebpf->host, "cannot probe a segment list: %s", ebpf->program.error.s);
	probe_path_close(ebpf, path);
	return NULL;
}

void probe_path_close(struct ebpf *ebpf, struct probe_path *path)
{
	if (path->id)
		tc_id_put(ebpf, path->id);
	tc_list_release(ebpf, &path->list);
	free(path);
}

void probe_path_mac(const struct probe_path *path, uint8_t mac[NL_MAC_SIZE])
{
	memcpy(mac, path->neighbor.mac, NL_MAC_SIZE);
}
