/* Reading the programs' counters of a policy into the ledger. */
#include "dataplane/ebpf/policy.h"

void tc_meter_read_list(struct tc_policy *tc, struct tc_list *list)
{
	struct srpm_counter now;

	if (!list->counter || tc->ebpf->host->closing)
		return;
	program_counters(&tc->ebpf->program, TABLE_LIST_STAT, list->counter, &now);
	traffic_add(tc->meter.traffic, list->part, counter_minus(now, list->read), true);
	list->read = now;
}

/* What passes a policy that is down counts for its classes, but is not its traffic. */
static void read_block(struct tc_policy *tc, struct class_counters *block, bool is_per_flow)
{
	const struct srpm_path *path = table_at(&tc->ebpf->program, TABLE_PATHS, tc->active.index);
	struct srpm_counter now[SRPM_CLASSES];

	program_counters(&tc->ebpf->program, TABLE_CLASS_STAT, block->index, now);
	for (size_t fc = 0; fc < SRPM_CLASSES; fc++)
		traffic_add(tc->meter.traffic, is_per_flow ? fc : PART_NONE,
			    counter_minus(now[fc], block->read[fc]), path->up);
	memcpy(block->read, now, sizeof(now));
}

void tc_meter_read_classes(struct tc_policy *tc)
{
	for (size_t i = 0; i < ARRAY_SIZE(tc->classes) && !tc->ebpf->host->closing; i++)
		if (tc->classes[i])
			read_block(tc, tc->classes[i], i);
}

static void read_all(struct meter *meter)
{
	struct tc_policy *tc = container_of(meter, struct tc_policy, meter);

	vec_foreach(list, &tc->lists)
		tc_meter_read_list(tc, list);
	tc_meter_read_classes(tc);
}

void tc_meter_attach(struct tc_policy *tc)
{
	meter_attach(&tc->meter, &tc->ebpf->policies->ledger, &tc->policy->key, read_all);
}

void tc_meter_detach(struct tc_policy *tc)
{
	tc_meter_read_classes(tc);
	for (size_t i = 0; i < ARRAY_SIZE(tc->classes); i++) {
		if (tc->classes[i])
			table_retire(&tc->ebpf->program, TABLE_CLASS_STAT, tc->classes[i]->index,
				     1);
		free(tc->classes[i]);
	}
	meter_detach(&tc->meter);
}

uint32_t tc_class_counters(struct tc_policy *tc, enum path_type type)
{
	struct class_counters **block = &tc->classes[type == PATH_PER_FLOW], new = { 0 };

	if (!*block && (new.index = table_add(&tc->ebpf->program, TABLE_CLASS_STAT, NULL, 1)))
		*block = xmemdup(&new, sizeof(new));
	return *block ? (*block)->index : 0;
}
