/* The life of the BPF datapath, and the order of its work. */
#include <linux/rtnetlink.h>

#include "dataplane/ebpf/private.h"

#define INHERITED_PER_RUN 1024
#define POLICIES_PER_RUN 4096

static void configure_program(struct ebpf *ebpf)
{
	const struct config *config = ebpf->host->config;

	ebpf->program.limit = config->map_limit;
	ebpf->program.wanted = (config->fast_path.count ? BIT(PROG_FAST) : 0) |
			       (config->xdp.count ? BIT(PROG_XDP) : 0);
}

struct ebpf *ebpf_new(struct host *host, struct policies *policies)
{
	struct ebpf *ebpf = xzalloc(sizeof(*ebpf));

	ebpf->host = host;
	ebpf->policies = policies;
	ebpf->underlay = policies->underlay;
	configure_program(ebpf);
	ids_init(ebpf);
	hops_init(ebpf);
	ports_init(ebpf);
	xdp_init(ebpf);
	inherited_init(ebpf);
	queue_init(&ebpf->paths.rising);
	for (size_t depth = 0; depth < ARRAY_SIZE(ebpf->paths.falling); depth++)
		queue_init(&ebpf->paths.falling[depth]);
	queue_init(&ebpf->paths.failed);
	return ebpf;
}

/* Only memory is freed: no slot is written, and retired entries are never reclaimed. */
void ebpf_free(struct ebpf *ebpf)
{
	paths_run(ebpf, SIZE_MAX);
	hops_tick(ebpf);
	xdp_free(ebpf);
	vec_free(&ebpf->ports.changed);
	vec_free(&ebpf->ids.missing);
	vec_free(&ebpf->inherited.bsids);
	tree_free_all(&ebpf->ports.tree);
	program_close(&ebpf->program);
	free(ebpf);
}

int ebpf_attach(struct ebpf *ebpf, uint32_t handle)
{
	ebpf->device.handle = handle;
	classifier_sync(ebpf);
	return device_attach(ebpf);
}

static int reattach(void *arg)
{
	struct ebpf *ebpf = arg;

	ebpf->device.broken = device_attach(ebpf);
	ports_sync(ebpf);
	return 0;
}

void ebpf_start(struct ebpf *ebpf)
{
	ebpf->program.attach = reattach;
	ebpf->program.attach_arg = ebpf;
	ports_adopt(ebpf);
	xdp_adopt(ebpf);
	ports_sync(ebpf);
}

void ebpf_configure(struct ebpf *ebpf)
{
	configure_program(ebpf);
	classifier_sync(ebpf);
	xdp_warn_of_missing(ebpf);
	ebpf->ports.suspect = true;
}

struct program *ebpf_program(struct ebpf *ebpf)
{
	return &ebpf->program;
}

uint32_t ebpf_ifindex(const struct ebpf *ebpf)
{
	return ebpf->device.ifindex;
}

uint32_t ebpf_peer_ifindex(const struct ebpf *ebpf)
{
	return ebpf->device.peer_ifindex;
}

bool ebpf_run_hops(struct ebpf *ebpf)
{
	if (ebpf->device.suspect)
		device_check(ebpf);
	return hops_run(ebpf);
}

void ebpf_run_inherited(struct ebpf *ebpf)
{
	inherited_run(ebpf, INHERITED_PER_RUN);
}

void ebpf_run_policies(struct ebpf *ebpf)
{
	paths_run(ebpf, POLICIES_PER_RUN);
	ports_run(ebpf);
	if (ebpf->ids.missing.count)
		device_restore_neighbors(ebpf);
	if (ebpf->program.growth.running)
		program_growing(&ebpf->program);
}

static size_t count_queued(const struct ebpf *ebpf)
{
	return ebpf->hops.dirty_hopsets.count + ebpf->hops.dirty_nhts.count + paths_pending(ebpf) +
	       ebpf->device.suspect + ebpf->inherited.dirty.count + ebpf->ids.missing.count;
}

bool ebpf_busy(const struct ebpf *ebpf)
{
	return count_queued(ebpf) || ebpf->ports.suspect || ebpf->ports.shortcut_suspect ||
	       ebpf->ports.changed.count;
}

void ebpf_tick(struct ebpf *ebpf)
{
	program_maintain(&ebpf->program);
	hops_tick(ebpf);
	device_set_sysctls();
	ebpf->ports.shortcut_suspect = true;
	ebpf->ports.addresses_known &= !ebpf->ports.address_went;
	ebpf->ports.address_went = false;
	queue_move_all(&ebpf->paths.rising, &ebpf->paths.failed);
	ebpf->device.suspect |= ebpf->device.broken;
	ebpf->ports.suspect |= ebpf->ports.broken || ebpf->ports.n_tc_readers;
}

size_t ebpf_failed(const struct ebpf *ebpf)
{
	return ebpf->paths.failed.count + ebpf->hops.failed_hopsets.count;
}

size_t ebpf_pending(const struct ebpf *ebpf)
{
	return count_queued(ebpf) + ebpf_failed(ebpf) + ebpf->hops.n_resolving +
	       ebpf->inherited.falling.count + ebpf->device.broken + ebpf->program.growth.running;
}

static void link_changed(struct ebpf *ebpf, uint32_t ifindex)
{
	ebpf->device.suspect |= device_has(ebpf, ifindex);
	ebpf->ports.shortcut_suspect = true;
	*vec_add(&ebpf->ports.changed) = ifindex;
}

bool ebpf_event(struct ebpf *ebpf, const struct nl_event *event)
{
	switch (event->object) {
	case NL_LINK:
		link_changed(ebpf, event->link.ifindex);
		return false;
	case NL_FILTER:
	case NL_QDISC:
		link_changed(ebpf,
			     event->object == NL_FILTER ? event->filter.ifindex : event->ifindex);
		return true;
	case NL_ROUTE:
		ebpf->ports.shortcut_suspect |= event->route.type == RTN_LOCAL;
		return false;
	case NL_ADDRESS:
		shortcut_address_event(ebpf, event);
		return false;
	case NL_NETCONF:
		ebpf->ports.shortcut_suspect = true;
		return true;
	case NL_NEIGHBOR:
		if (event->neighbor.ifindex != ebpf->device.ifindex)
			return false;
		ids_neighbor_event(ebpf, &event->neighbor, event->deleted);
		return true;
	default:
		return false;
	}
}

void ebpf_audit_begin(struct ebpf *ebpf)
{
	ebpf->device.suspect = ebpf->ports.suspect = true;
	ebpf->ports.addresses_known = false;
	ebpf->ids.generation++;
}
