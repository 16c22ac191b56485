/* The ids by which routes name their targets to the tc program. */
#include "dataplane/private.h"

#define ID_OFFSET 12 /* in fe80::ID */
#define MAX_ID (1 << 22)

static struct addr gateway_of(uint32_t index)
{
	struct addr gateway = { AF_INET6, { 0xfe, 0x80 } }, id = addr_from_u32(AF_INET, index);

	memcpy(gateway.bytes + ID_OFFSET, id.bytes, 4);
	return gateway;
}

uint32_t tc_id_of_gateway(const struct addr *gateway)
{
	struct addr id = addr_make(AF_INET, gateway->bytes + ID_OFFSET);
	uint32_t index = addr_to_u32(&id);
	struct addr expected = gateway_of(index);

	return addr_equal(gateway, &expected) && index >= SRPM_FIRST_INDEX && index < MAX_ID ?
		       index :
		       0;
}

struct nl_neighbor tc_id_neighbor(const struct dataplane *dp, uint32_t index)
{
	struct nl_neighbor neighbor = { dp->ifindex, gateway_of(index),
					.mac = { SRPM_MAC_0, SRPM_MAC_1 } };

	memcpy(neighbor.mac + 2, neighbor.addr.bytes + ID_OFFSET, 4);
	return neighbor;
}

int tc_id_set_neighbor(struct dataplane *dp, struct tc_id *id)
{
	struct nl_neighbor neighbor = tc_id_neighbor(dp, id->index);
	int err = nl_neighbor_set(dp->nl, &neighbor);

	id->needs_neighbor = true;
	id->has_neighbor = !err;
	id->generation = dp->generation;
	return err;
}

/* 128-bit FNV-1a. The key's form is part of the map layout. */
static void digest(const struct group_key *key, uint64_t out[2])
{
	const unsigned __int128 prime = (unsigned __int128)1 << 88 | 0x13b;
	unsigned __int128 hash = (unsigned __int128)0x6c62272e07bb0142 << 64 | 0x62b821756295c58d;

	for (size_t i = 0; i < group_key_size(key); i++)
		hash = (hash ^ ((const uint8_t *)key)[i]) * prime;
	out[0] = hash >> 64;
	out[1] = hash;
}

struct tc_id *tc_id_at(struct dataplane *dp, uint32_t index)
{
	struct tc_id *id = xzalloc(sizeof(*id));

	id->index = index;
	id->refs = 1;
	tree_insert(&dp->ids, id);
	return id;
}

struct tc_id *tc_id_new(struct dataplane *dp, const struct group_key *key)
{
	struct srpm_id slot = { .target = SRPM_EMPTY };
	uint32_t index;

	if (key)
		digest(key, (uint64_t *)slot.owner);
	index = table_add(&dp->program, TABLE_IDS, &slot, 1);
	return index ? tc_id_at(dp, index) : NULL;
}

struct tc_id *tc_id_claim(struct dataplane *dp, const struct group_key *key)
{
	struct tc_owner *owner;
	uint64_t wanted[2];

	if (!dp->owners.count)
		return NULL;
	digest(key, wanted);
	owner = tree_find(&dp->owners, wanted);
	return owner ? container_of(owner, struct tc_id, owner) : NULL;
}

static void hold_only(struct dataplane *dp, struct tc_id *id, struct tc_policy *policy,
		      struct tc_policy *guard, struct tc_reach *igp)
{
	tc_policy_put(id->policy);
	tc_policy_put(id->guard);
	tc_reach_put(dp, id->igp);
	id->policy = policy;
	id->guard = guard;
	id->igp = igp;
}

void tc_id_put(struct dataplane *dp, struct tc_id *id)
{
	struct nl_neighbor neighbor = tc_id_neighbor(dp, id->index);

	if (--id->refs)
		return;
	if (id->has_neighbor && !dp->closing) {
		int err = nl_neighbor_delete(dp->nl, &neighbor);

		if (err && err != -ENOENT && err != -ENODEV)
			audit_request(dp);
	}
	if (id->target)
		id->target->id = NULL;
	table_retire(&dp->program, TABLE_TARGETS, slot_get(&dp->program, TABLE_IDS, id->index), 1);
	table_retire(&dp->program, TABLE_IDS, id->index, 1);
	tc_policy_count_id(id->policy, -1);
	hold_only(dp, id, NULL, NULL, NULL);
	tree_remove(&dp->ids, id);
	free(id);
}

int tc_id_write(struct dataplane *dp, struct tc_id *id, struct srpm_target *record,
		struct tc_policy *policy, struct tc_policy *guard, struct tc_reach *igp)
{
	uint32_t old = slot_get(&dp->program, TABLE_IDS, id->index), new = old;

	record->policy = tc_policy_slot(policy);
	record->guard = tc_policy_slot(guard);
	record->igp = tc_reach_slot(igp);
	if (old < SRPM_FIRST_INDEX ||
	    memcmp(table_at(&dp->program, TABLE_TARGETS, old), record, sizeof(*record)) != 0)
		new = table_add(&dp->program, TABLE_TARGETS, record, 1);
	if (!new) {
		hold_only(dp, &(struct tc_id){ .policy = policy, .guard = guard, .igp = igp }, NULL,
			  NULL, NULL);
		return -ENOSPC;
	}
	slot_set(&dp->program, TABLE_IDS, id->index, new);
	if (new != old)
		table_retire(&dp->program, TABLE_TARGETS, old, 1);
	tc_policy_count_id(policy, 1);
	tc_policy_count_id(id->policy, -1);
	hold_only(dp, id, policy, guard, igp);
	id->inherited = false;
	return 0;
}

struct probe_path {
	struct tc_id *id;
	struct tc_list list;
	struct nl_neighbor neighbor;
};

/* The list is the probe's own, so that probes do not count as traffic. */
struct probe_path *probe_path_open(struct dataplane *dp, const struct stack *stack,
				   const struct addr *last_sid)
{
	struct srpm_target record = { .flags = dp->config->reduced ? SRPM_TARGET_REDUCED : 0 };
	struct probe_path *path = xzalloc(sizeof(*path));

	if (last_sid->family) {
		record.flags |= SRPM_TARGET_SERVICE_SID;
		memcpy(record.service_sid, last_sid->bytes, sizeof(record.service_sid));
	}
	if (!tc_list_create(dp, stack, &path->list) && (path->id = tc_id_new(dp, NULL))) {
		record.list = path->list.index;
		path->neighbor = tc_id_neighbor(dp, path->id->index);
		if (!tc_id_write(dp, path->id, &record, NULL, NULL, NULL))
			return path;
	}
	complain(dp, "cannot probe a segment list: %s", dp->program.error.s);
	probe_path_close(dp, path);
	return NULL;
}

void probe_path_close(struct dataplane *dp, struct probe_path *path)
{
	if (path->id)
		tc_id_put(dp, path->id);
	tc_list_release(dp, &path->list);
	free(path);
}

void probe_path_mac(const struct probe_path *path, uint8_t mac[NL_MAC_SIZE])
{
	memcpy(mac, path->neighbor.mac, NL_MAC_SIZE);
}
