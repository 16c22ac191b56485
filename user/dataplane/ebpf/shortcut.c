/* Keeping the fast path from packets that the stack would treat otherwise. */
#include "dataplane/ebpf/private.h"

bool shortcut_is_wanted(const struct ebpf *ebpf, const struct nl_link *link)
{
	vec_foreach(name, &ebpf->host->config->fast_path)
		if (!strcmp(*name, link->name))
			return true;
	return false;
}

static void set_add(struct srpm_set *set, uint32_t number)
{
	set->bits[srpm_set_bit(number) / 8] |= BIT(srpm_set_bit(number) % 8);
}

static void note_address(const struct nl_event *event, void *arg)
{
	if (event->address.family == AF_INET)
		set_add(arg, addr_to_u32(&event->address));
}

void shortcut_sync(struct ebpf *ebpf)
{
	struct srpm_shortcut shortcut = { 0 };
	const struct link *link;

	if (!ebpf->host->config->fast_path.count)
		return;
	if (ebpf->underlay->n_local_prefixes ||
	    nl_dump(ebpf->host->nl, NL_ADDRESS, note_address, &shortcut.own_addresses))
		memset(&shortcut.own_addresses, 0xff, sizeof(shortcut.own_addresses));
	tree_foreach(link, &ebpf->underlay->links)
		for (int ipv6 = 0; ipv6 < 2 && shortcut_is_wanted(ebpf, &link->info); ipv6++)
			if (*ebpf->host->hazards.text[HAZARD_IPSEC].s ||
			    link_needs_stack(&link->info, ipv6 ? AF_INET6 : AF_INET))
				set_add(&shortcut.closed[ipv6], link->info.ifindex);
	ebpf->program.meta->shortcut = shortcut;
}
