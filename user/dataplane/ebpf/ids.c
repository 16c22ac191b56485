/* The ids by which routes name their FECs to the tc program. */
#include "dataplane/ebpf/private.h"

#define SWEPT_PER_STEP 4096
#define RESTORED_PER_STEP 512

/* An entry of srpm_ids, with its neighbors on srpm0: fe80::ID, and 240.0.0.0 + ID. */
struct tc_id {
	struct tree_node node;
	uint32_t index;
	uint32_t refs;
	struct gateway {
		bool needed, present;
		uint32_t generation; /* of the audit that last saw it */
	} gateways[2];
	bool inherited, claimable;
	struct tc_id **weak;
	struct tc_fec *fecs;
	size_t n_fecs;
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

static struct gateway *gateway_of(struct tc_id *id, int family)
{
	return &id->gateways[family == AF_INET6];
}

static struct nl_neighbor tc_id_neighbor(const struct ebpf *ebpf, uint32_t index, int family)
{
	struct addr id = addr_from_u32(AF_INET, index);
	struct nl_neighbor neighbor = { ebpf->device.ifindex,
					{ AF_INET6, { 0xfe, 0x80 } },
					.mac = { SRPM_MAC_0, SRPM_MAC_1 } };

	memcpy(neighbor.mac + 2, id.bytes, 4);
	memcpy(neighbor.addr.bytes + 12, id.bytes, 4);
	if (family == AF_INET)
		neighbor.addr = addr_from_u32(AF_INET, SRPM_GATEWAYS | index);
	return neighbor;
}

/* 0 if it is no gateway of ours. */
static uint32_t tc_id_of_gateway(const struct ebpf *ebpf, const struct addr *gateway)
{
	struct addr id = addr_make(AF_INET, gateway->bytes + (gateway->family == AF_INET ? 0 : 12));
	uint32_t index = addr_to_u32(&id) % SRPM_MAX_ID;
	struct nl_neighbor expected = tc_id_neighbor(ebpf, index, gateway->family);

	return addr_equal(gateway, &expected.addr) && index >= SRPM_FIRST_INDEX ? index : 0;
}

static int tc_id_set_neighbor(struct ebpf *ebpf, struct tc_id *id, int family)
{
	struct nl_neighbor neighbor = tc_id_neighbor(ebpf, id->index, family);
	int err = nl_neighbor_set(ebpf->host->nl, &neighbor);

	*gateway_of(id, family) = (struct gateway){ true, !err, ebpf->ids.generation };
	return err;
}

static void tc_id_delete_neighbor(struct ebpf *ebpf, struct tc_id *id, int family)
{
	struct nl_neighbor neighbor = tc_id_neighbor(ebpf, id->index, family);
	int err = 0;

	if (gateway_of(id, family)->present && !ebpf->host->closing)
		err = nl_neighbor_delete(ebpf->host->nl, &neighbor);
	if (err && err != -ENOENT && err != -ENODEV)
		ebpf->host->wants_audit = true;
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

void tc_id_set_mtu(struct ebpf *ebpf, const struct tc_id *id, uint32_t mtu)
{
	((struct srpm_id *)table_at(&ebpf->program, TABLE_IDS, id->index))->mtu = mtu;
}

uint16_t tc_id_mtu(const struct ebpf *ebpf, const struct tc_id *id)
{
	return ((const struct srpm_id *)record_at(ebpf, TABLE_IDS, id->index))->mtu;
}

/* A routing daemon knows no subnet on srpm0, and takes the gateway only with `onlink`. */
int tc_id_hop(struct ebpf *ebpf, struct tc_id *id, int family, struct nl_hop *hop)
{
	*hop = (struct nl_hop){ ebpf->device.ifindex,
				.gateway = tc_id_neighbor(ebpf, id->index, family).addr,
				.onlink = true };
	return gateway_of(id, family)->present ? 0 : tc_id_set_neighbor(ebpf, id, family);
}

bool tc_id_has_neighbor(struct tc_id *id, int family)
{
	return gateway_of(id, family)->present;
}

struct tc_id *tc_id_behind(struct ebpf *ebpf, const struct nl_hop *hop)
{
	uint32_t index =
		hop->ifindex == ebpf->device.ifindex ? tc_id_of_gateway(ebpf, &hop->gateway) : 0;
	struct tc_id *id = tree_find(&ebpf->ids.tree, &index);

	if (id)
		id->refs++;
	return id;
}

void tc_fecs_put(struct ebpf *ebpf, const struct tc_fec *fecs, size_t count)
{
	for (const struct tc_fec *fec = fecs; count--; fec++) {
		tc_policy_put(fec->policy);
		tc_policy_put(fec->fail_closed);
		tc_nht_put(ebpf, fec->igp);
	}
}

static void hold_only(struct ebpf *ebpf, struct tc_id *id, const struct tc_fec *fecs, size_t count)
{
	for (size_t i = 0; i < count; i++)
		tc_policy_count_id(fecs[i].policy, 1);
	for (size_t i = 0; i < id->n_fecs; i++)
		tc_policy_count_id(id->fecs[i].policy, -1);
	tc_fecs_put(ebpf, id->fecs, id->n_fecs);
	free(id->fecs);
	id->fecs = count ? xmemdup(fecs, count * sizeof(*fecs)) : NULL;
	id->n_fecs = count;
}

static uint32_t next_record(const struct ebpf *ebpf, uint32_t index)
{
	const struct srpm_fec *record = table_at(&ebpf->program, TABLE_FECS, index);

	return record->others ? record->next : 0;
}

static void retire_records(struct ebpf *ebpf, uint32_t index)
{
	for (; index >= SRPM_FIRST_INDEX; index = next_record(ebpf, index))
		table_retire(&ebpf->program, TABLE_FECS, index, 1);
}

static struct srpm_fec record_of(const struct tc_fec *fec, size_t others, uint32_t next)
{
	struct srpm_fec record = fec->record;

	record.policy = tc_policy_slot(fec->policy);
	record.fail_closed = tc_policy_slot(fec->fail_closed);
	record.igp = tc_nht_slot(fec->igp);
	record.others = others;
	if (others)
		record.next = next;
	return record;
}

static bool has_records(const struct ebpf *ebpf, uint32_t index, const struct tc_fec *fecs,
			size_t count)
{
	for (; count && index >= SRPM_FIRST_INDEX; index = next_record(ebpf, index)) {
		struct srpm_fec record = record_of(fecs++, --count, next_record(ebpf, index));

		if (memcmp(table_at(&ebpf->program, TABLE_FECS, index), &record, sizeof(record)) !=
		    0)
			return false;
	}
	return !count;
}

/* From the last, since each names the one after it. Gives the first, or 0. */
static uint32_t add_records(struct ebpf *ebpf, const struct tc_fec *fecs, size_t count)
{
	uint32_t first = 0;

	for (size_t others = 0; others < count; others++) {
		struct srpm_fec record = record_of(&fecs[count - 1 - others], others, first);
		uint32_t index = table_add(&ebpf->program, TABLE_FECS, &record, 1);

		if (!index) {
			retire_records(ebpf, first);
			return 0;
		}
		first = index;
	}
	return first;
}

void tc_id_put(struct ebpf *ebpf, struct tc_id *id)
{
	if (--id->refs)
		return;
	tc_id_delete_neighbor(ebpf, id, AF_INET);
	tc_id_delete_neighbor(ebpf, id, AF_INET6);
	if (id->weak)
		*id->weak = NULL;
	retire_records(ebpf, slot_get(&ebpf->program, TABLE_IDS, id->index));
	table_retire(&ebpf->program, TABLE_IDS, id->index, 1);
	hold_only(ebpf, id, NULL, 0);
	tree_remove(&ebpf->ids.tree, id);
	free(id);
}

void tc_index_hold(struct ebpf *ebpf, uint32_t index)
{
	((struct tc_id *)tree_find(&ebpf->ids.tree, &index))->refs++;
}

void tc_index_put(struct ebpf *ebpf, uint32_t index)
{
	tc_id_put(ebpf, tree_find(&ebpf->ids.tree, &index));
}

int tc_id_write(struct ebpf *ebpf, struct tc_id *id, struct tc_fec *fecs, size_t count)
{
	uint32_t old = slot_get(&ebpf->program, TABLE_IDS, id->index);
	uint32_t new = has_records(ebpf, old, fecs, count) ? old : add_records(ebpf, fecs, count);

	if (!new) {
		tc_fecs_put(ebpf, fecs, count);
		return -ENOSPC;
	}
	slot_set(&ebpf->program, TABLE_IDS, id->index, new);
	if (new != old)
		retire_records(ebpf, old);
	hold_only(ebpf, id, fecs, count);
	id->inherited = false;
	return 0;
}

struct tc_id *tc_id_inherit(struct ebpf *ebpf, const struct addr *gateway)
{
	uint32_t index = tc_id_of_gateway(ebpf, gateway);
	struct tc_id *known = tree_find(&ebpf->ids.tree, &index), *id;

	if (!index)
		return NULL;
	id = known ?: tc_id_at(ebpf, index);
	id->inherited = gateway_of(id, gateway->family)->needed = true;
	return known ? NULL : id;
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
	struct tc_id *id = owner ? container_of(owner, struct tc_id, owner) : NULL;

	return id && !id->weak ? id : NULL;
}

bool tc_id_is_inherited(const struct tc_id *id)
{
	return id->inherited;
}

bool tc_id_stood_for(const struct tc_id *id, const uint64_t digest[2])
{
	return id->owner.digest[0] == digest[0] && id->owner.digest[1] == digest[1];
}

void tc_id_disinherit(struct ebpf *ebpf, struct tc_id *id)
{
	if (id->claimable)
		tree_remove(&ebpf->ids.by_digest, &id->owner);
	id->claimable = false;
	if (id->inherited && !ebpf->host->closing) {
		retire_records(ebpf, slot_get(&ebpf->program, TABLE_IDS, id->index));
		slot_set(&ebpf->program, TABLE_IDS, id->index, SRPM_EMPTY);
	}
	tc_id_put(ebpf, id);
}

void ids_neighbor_event(struct ebpf *ebpf, const struct nl_neighbor *found, bool deleted)
{
	uint32_t index = tc_id_of_gateway(ebpf, &found->addr);
	struct tc_id *id = tree_find(&ebpf->ids.tree, &index);
	struct nl_neighbor right = tc_id_neighbor(ebpf, index, found->addr.family);
	struct gateway *gateway;

	if (!id) {
		/* A failure leaves it for the next audit. */
		if (index && !deleted && found->fixed)
			nl_neighbor_delete(ebpf->host->nl, found);
		return;
	}
	gateway = gateway_of(id, found->addr.family);
	gateway->generation = ebpf->ids.generation;
	gateway->present = !deleted && found->fixed && !memcmp(found->mac, right.mac, NL_MAC_SIZE);
	if (!gateway->present)
		*vec_add(&ebpf->ids.missing) = index;
}

static bool lacks(const struct gateway *gateway)
{
	return gateway->needed && !gateway->present;
}

static void note_if_lacking(struct ebpf *ebpf, const struct tc_id *id)
{
	if (lacks(&id->gateways[0]) || lacks(&id->gateways[1]))
		*vec_add(&ebpf->ids.missing) = id->index;
}

void ids_suspect_neighbors(struct ebpf *ebpf)
{
	struct tc_id *id;

	tree_foreach(id, &ebpf->ids.tree)
		note_if_lacking(ebpf, id);
}

void ids_forget_neighbors(struct ebpf *ebpf)
{
	struct tc_id *id;

	tree_foreach(id, &ebpf->ids.tree)
		id->gateways[0].present = id->gateways[1].present = false;
	ids_suspect_neighbors(ebpf);
}

/* After a failure the device counts as broken, and all are looked at again when it is checked. */
int ids_restore_neighbors(struct ebpf *ebpf)
{
	__typeof__(ebpf->ids.missing) *missing = &ebpf->ids.missing;
	int err = 0;

	for (size_t n = 0; !err && n < RESTORED_PER_STEP && missing->count; n++) {
		struct tc_id *id = tree_find(&ebpf->ids.tree, &vec_pop(missing));

		for (size_t i = 0; id && !err && i < ARRAY_SIZE(id->gateways); i++)
			if (lacks(&id->gateways[i]))
				err = tc_id_set_neighbor(ebpf, id, i ? AF_INET6 : AF_INET);
	}
	if (err)
		vec_free(missing);
	return err;
}

uint32_t ebpf_audit_sweep(struct ebpf *ebpf, uint32_t from)
{
	struct tc_id *id = tree_from(&ebpf->ids.tree, &from);

	for (size_t n = 0; id && n < SWEPT_PER_STEP; n++, id = tree_next(id)) {
		for (size_t i = 0; i < ARRAY_SIZE(id->gateways); i++)
			id->gateways[i].present &=
				id->gateways[i].generation == ebpf->ids.generation;
		note_if_lacking(ebpf, id);
	}
	return id ? id->index : 0;
}

void tc_id_mac(const struct ebpf *ebpf, const struct tc_id *id, uint8_t mac[NL_MAC_SIZE])
{
	struct nl_neighbor neighbor = tc_id_neighbor(ebpf, id->index, AF_INET6);

	memcpy(mac, neighbor.mac, NL_MAC_SIZE);
}
