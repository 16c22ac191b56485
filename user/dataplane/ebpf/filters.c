/* Listing, attaching and removing filters. */
#include "dataplane/ebpf/filters.h"

#include <bpf/libbpf.h>
#include <errno.h>

#include "dataplane/host/kernel.h"

static const struct {
	const char *name;
	uint32_t priority;
} entry_points[PROG_COUNT] = {
	[PROG_EGRESS] = { "srpm_egress:", 73 },
	[PROG_CROSSED] = { "srpm_crossed:", 73 },
	/* The shortcut goes last, after any filter that might drop the packet. */
	[PROG_FAST] = { "srpm_fast:", SRPM_FAST_PRIORITY },
	[PROG_CLASSIFY] = { "srpm_classify:", 73 },
};

bool filter_is(const struct nl_filter *filter, enum entry_point which)
{
	return !strncmp(filter->name, entry_points[which].name, strlen(entry_points[which].name));
}

static void collect(const struct nl_event *event, void *arg)
{
	const struct nl_filter *filter = &event->filter;
	struct filter_list *list = arg;

	if (filter_is_ours(filter))
		*vec_add(&list->ours) = *filter;
	else if (filter->handle)
		*vec_add(&list->other_priorities) = filter->priority;
}

int filters_list(struct nl *nl, uint32_t ifindex, bool egress, struct filter_list *list)
{
	*list = (struct filter_list){ 0 };
	return nl_filter_dump(nl, ifindex, egress, collect, list);
}

void filters_free(struct filter_list *list)
{
	vec_free(&list->ours);
	vec_free(&list->other_priorities);
}

static struct bpf_tc_hook hook_at(uint32_t ifindex, enum bpf_tc_attach_point point)
{
	struct bpf_tc_hook hook;

	/* libbpf checks that the padding is zero. */
	memset(&hook, 0, sizeof(hook));
	hook.sz = sizeof(hook);
	hook.ifindex = (int)ifindex;
	hook.attach_point = point;
	return hook;
}

static uint32_t free_priority(const struct filter_list *list, uint32_t priority)
{
	vec_foreach(other, &list->other_priorities)
		if (*other == priority)
			return free_priority(list, priority + 1);
	return priority;
}

static int attach(const struct program *program, uint32_t ifindex, enum entry_point which,
		  uint32_t handle, const struct filter_list *list)
{
	struct bpf_tc_hook hook =
		hook_at(ifindex, which == PROG_EGRESS ? BPF_TC_EGRESS : BPF_TC_INGRESS);
	LIBBPF_OPTS(bpf_tc_opts, opts, .prog_fd = program_fd(program, which));
	uint32_t inherited_handle = FILTER_HANDLE;
	int err;

	vec_foreach(filter, &list->ours) {
		inherited_handle = filter->handle;
		if (!filter_is(filter, which) || (handle && filter->handle != handle))
			continue;
		if (filter->prog_id == program_id(program, which))
			return 0;
		opts.handle = filter->handle;
		opts.priority = filter->priority;
		opts.flags = BPF_TC_F_REPLACE;
		return bpf_tc_attach(&hook, &opts);
	}
	err = bpf_tc_hook_create(&hook);
	if (err && err != -EEXIST)
		return err;
	opts.handle = handle ?: err ? inherited_handle : FILTER_HANDLE_OWN_QDISC;
	opts.priority = free_priority(list, entry_points[which].priority);
	return bpf_tc_attach(&hook, &opts);
}

int filter_ensure(struct nl *nl, const struct program *program, uint32_t ifindex,
		  enum entry_point which, uint32_t handle)
{
	struct filter_list list;
	int err = filters_list(nl, ifindex, which == PROG_EGRESS, &list) ?:
			  attach(program, ifindex, which, handle, &list);

	filters_free(&list);
	return err;
}

static bool has_filters(struct nl *nl, uint32_t ifindex, bool egress)
{
	struct filter_list list;
	bool any = filters_list(nl, ifindex, egress, &list) || list.ours.count ||
		   list.other_priorities.count;

	filters_free(&list);
	return any;
}

int filter_remove(struct nl *nl, const struct nl_filter *filter)
{
	struct bpf_tc_hook hook =
		hook_at(filter->ifindex, filter->egress ? BPF_TC_EGRESS : BPF_TC_INGRESS);
	LIBBPF_OPTS(bpf_tc_opts, opts, .handle = filter->handle, .priority = filter->priority);
	int err;

	libbpf_set_print(NULL);
	err = bpf_tc_detach(&hook, &opts);
	if (err || filter->handle != FILTER_HANDLE_OWN_QDISC ||
	    has_filters(nl, filter->ifindex, false) || has_filters(nl, filter->ifindex, true))
		return err;
	hook = hook_at(filter->ifindex, BPF_TC_INGRESS | BPF_TC_EGRESS);
	return bpf_tc_hook_destroy(&hook);
}
