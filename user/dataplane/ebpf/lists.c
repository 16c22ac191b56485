/* Segment lists for the programs: srpm_lists, and their counters. */
#include "dataplane/ebpf/private.h"

#define LIST_RUN (SRPM_MAX_SEGMENTS / SRPM_LIST_SIDS)

static uint32_t describe_list(const struct stack *stack, uint32_t nht, struct srpm_list *records)
{
	memset(records, 0, LIST_RUN * sizeof(*records));
	records->flags = (stack->srv6 ? SRPM_LIST_SRV6 : 0) |
			 (stack->pop_only ? SRPM_LIST_POP_ONLY : 0) |
			 (stack->null_ipv4 ? SRPM_LIST_NULL_IPV4 : 0) |
			 (stack->null_ipv6 ? SRPM_LIST_NULL_IPV6 : 0);
	records->count = stack->count;
	records->container_block = stack->container.block;
	records->container_used = stack->container.end;
	records->nht = nht;
	records->hop_entry = stack->hop_entry;
	if (!stack->srv6) {
		memcpy(records->entries, stack->entries, sizeof(records->entries));
		return 1;
	}
	for (size_t i = 0; i < stack->count; i++)
		memcpy(records[i / SRPM_LIST_SIDS].sids[i % SRPM_LIST_SIDS],
		       stack->sids[stack->count - 1 - i], sizeof(stack->sids[0]));
	return howmany(stack->count, SRPM_LIST_SIDS);
}

int tc_list_write(struct ebpf *ebpf, const struct stack *stack, struct tc_list *list)
{
	struct tc_nht *nht = stack->pop_only ? NULL : tc_nht_get(ebpf, &stack->first, true);
	struct srpm_list records[LIST_RUN];
	uint32_t length = describe_list(stack, tc_nht_slot(nht), records), index = 0;
	bool same;

	records->counter = list->counter;
	same = list->index && list->length == length &&
	       !memcmp(table_at(&ebpf->program, TABLE_LISTS, list->index), records,
		       length * sizeof(records[0]));

	if (!same && (nht || stack->pop_only))
		index = table_add(&ebpf->program, TABLE_LISTS, records, length);
	if (!index) {
		tc_nht_put(ebpf, nht);
		return same ? 0 : -ENOSPC;
	}
	list->index = index;
	list->length = length;
	list->nht = nht;
	return 1;
}

void tc_list_release(struct ebpf *ebpf, struct tc_list *list)
{
	table_retire(&ebpf->program, TABLE_LISTS, list->index, list->length);
	table_retire(&ebpf->program, TABLE_LIST_STAT, list->counter, 1);
	tc_nht_put(ebpf, list->nht);
}
