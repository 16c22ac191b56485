/* Reading the records in the maps back, whoever wrote them. */
#include "dataplane/ebpf/private.h"
#include "util/digest.h"

const void *record_at(const struct ebpf *ebpf, enum table table, uint32_t index)
{
	return table_at(&ebpf->program, table,
			index < ebpf->program.pools[table].capacity ? index : 0);
}

const struct srpm_fec *record_of_id(const struct ebpf *ebpf, const struct tc_id *id)
{
	const struct srpm_id *slot = record_at(ebpf, TABLE_IDS, tc_id_index(id));

	return slot->fec >= SRPM_FIRST_INDEX ? record_at(ebpf, TABLE_FECS, slot->fec) : NULL;
}

const struct srpm_fec *record_after(const struct ebpf *ebpf, const struct srpm_fec *fec)
{
	const struct srpm_fec *next = fec->others ? record_at(ebpf, TABLE_FECS, fec->next) : NULL;

	return next && next->others < fec->others ? next : NULL;
}

enum srpm_path_type record_type(const struct path *path)
{
	static const uint8_t types[] = { SRPM_PATH_EXPLICIT, SRPM_PATH_COMPOSITE,
					 SRPM_PATH_PER_FLOW };

	return types[path->info.type];
}

size_t record_members(const struct srpm_path *path)
{
	return path->type == SRPM_PATH_PER_FLOW ? SRPM_CLASSES : MIN(path->count, SRPM_MAX_MEMBERS);
}

const struct srpm_member *record_member(const struct ebpf *ebpf, uint32_t path, size_t i)
{
	const struct srpm_path *part = record_at(ebpf, TABLE_PATHS, path + i / SRPM_PATH_MEMBERS);

	return &part->members[i % SRPM_PATH_MEMBERS];
}

uint32_t record_weight(const struct ebpf *ebpf, uint32_t path, size_t i)
{
	return record_member(ebpf, path, i)->bound -
	       (i ? record_member(ebpf, path, i - 1)->bound : 0);
}

struct nht_key record_nht_key(const struct ebpf *ebpf, uint32_t slot)
{
	const struct srpm_nht *nht = record_at(ebpf, TABLE_NHTS, slot);
	struct nht_key key = { .is_sid = nht->is_sid, .host_bits = nht->host_bits };

	if (nht->family)
		key.addr = addr_make(nht->family, nht->address);
	memcpy(key.dev, nht->dev, sizeof(key.dev) - 1);
	return key;
}

size_t record_hops(const struct ebpf *ebpf, uint32_t nht, struct nl_hop out[SRPM_MAX_HOPS])
{
	const struct srpm_nht *slot = record_at(ebpf, TABLE_NHTS, nht);
	const struct srpm_hop *hops = record_at(ebpf, TABLE_HOPSETS, slot->hopset & ~SRPM_NHT_LOST);
	size_t count = MIN(hops->count, SRPM_MAX_HOPS);

	for (size_t i = 0; i < count; i++) {
		const struct srpm_hop *from = &hops[i];
		struct nl_hop *hop = &out[i];
		double part = (from->bound - (i ? from[-1].bound : 0)) / (double)UINT32_MAX;

		*hop = (struct nl_hop){
			.ifindex = from->ifindex,
			.weight = MAX((int)(part * (double)count + 0.5), 1),
			.gateway = addr_make(from->flags & SRPM_HOP_IPV6 ? AF_INET6 : AF_INET,
					     from->gateway),
			.opaque = from->flags & SRPM_HOP_STACK,
			.n_labels = MIN(from->n_labels, SRPM_MAX_HOP_LABELS),
		};
		memcpy(hop->labels, from->labels, sizeof(from->labels));
	}
	return count;
}

void record_stack(const struct ebpf *ebpf, uint32_t list, struct stack *stack)
{
	const struct srpm_list *record = record_at(ebpf, TABLE_LISTS, list);

	memset(stack, 0, sizeof(*stack));
	stack->count = MIN(record->count, SRPM_MAX_SEGMENTS);
	stack->srv6 = record->flags & SRPM_LIST_SRV6;
	stack->pop_only = record->flags & SRPM_LIST_POP_ONLY;
	stack->null_ipv4 = record->flags & SRPM_LIST_NULL_IPV4;
	stack->null_ipv6 = record->flags & SRPM_LIST_NULL_IPV6;
	stack->first = record_nht_key(ebpf, record->nht);
	stack->hop_entry = record->hop_entry;
	stack->container = (struct csid_shape){ record->container_block, record->container_used };
	if (!stack->srv6) {
		memcpy(stack->entries, record->entries, stack->count * sizeof(*stack->entries));
		return;
	}
	for (size_t i = 0; i < stack->count; i++) {
		record = record_at(ebpf, TABLE_LISTS, list + i / SRPM_LIST_SIDS);
		memcpy(stack->sids[stack->count - 1 - i], record->sids[i % SRPM_LIST_SIDS],
		       sizeof(stack->sids[0]));
	}
	/* Layout 1 does not say so. */
	stack->first.is_sid = !*stack->first.dev && !memcmp(stack->first.addr.bytes, stack->sids[0],
							    sizeof(stack->sids[0]));
}

uint16_t record_tag(const struct candidate *c)
{
	unsigned __int128 hash = digest_add(DIGEST_START, &c->id, sizeof(c->id));

	hash = digest_add(hash, &c->path->info.preference, sizeof(c->path->info.preference));
	return 1 + hash % (BIT(14) - 1);
}
