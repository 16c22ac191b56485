/* Keeping the fast path and XDP from packets that the stack would treat otherwise. */
#include "dataplane/ebpf/private.h"

static void set_add(struct srpm_set *set, uint32_t number)
{
	set->bits[srpm_set_bit(number) / 8] |= BIT(srpm_set_bit(number) % 8);
}

static void note_address(const struct nl_event *event, void *arg)
{
	if (event->address.family == AF_INET)
		set_add(arg, addr_to_u32(&event->address));
}

/* One that has gone only sends some packets to the stack, until the next tick reads them all. */
void shortcut_address_event(struct ebpf *ebpf, const struct nl_event *event)
{
	if (!event->deleted)
		note_address(event, &ebpf->ports.own_addresses);
	ebpf->ports.address_went |= event->deleted && event->address.family == AF_INET;
	ebpf->ports.shortcut_suspect = true;
}

static void close_families(const struct ebpf *ebpf, const interface_names *names,
			   struct srpm_shortcut *shortcut)
{
	vec_foreach(name, names) {
		const struct nl_link *link = underlay_link_named(ebpf->underlay, *name);

		for (int ipv6 = 0; link && ipv6 < 2; ipv6++)
			if (*ebpf->host->hazards.text[HAZARD_IPSEC].s ||
			    link_needs_stack(link, ipv6 ? AF_INET6 : AF_INET))
				set_add(&shortcut->closed[ipv6], link->ifindex);
	}
}

static void open_xdp_links(const struct ebpf *ebpf, struct srpm_xdp_link *next)
{
	vec_foreach(name, &ebpf->host->config->xdp) {
		const struct nl_link *link = underlay_link_named(ebpf->underlay, *name);

		if (!link || *ebpf_xdp_obstacle(ebpf, *name).s)
			continue;
		*next = (struct srpm_xdp_link){ link->ifindex,
						.is_virtual = link->veth || link->tap };
		memcpy(next++->mac, link->mac, NL_MAC_SIZE);
	}
}

void shortcut_sync(struct ebpf *ebpf)
{
	const struct config *config = ebpf->host->config;
	struct srpm_shortcut shortcut = { 0 };

	ebpf->ports.shortcut_suspect = false;
	xdp_sync(ebpf);
	if (!config->fast_path.count && !config->xdp.count)
		return;
	if (!ebpf->ports.addresses_known) {
		ebpf->ports.own_addresses = shortcut.own_addresses;
		ebpf->ports.addresses_known = !nl_dump(ebpf->host->nl, NL_ADDRESS, note_address,
						       &ebpf->ports.own_addresses);
	}
	shortcut.own_addresses = ebpf->ports.own_addresses;
	if (ebpf->underlay->n_local_prefixes || !ebpf->ports.addresses_known)
		memset(&shortcut.own_addresses, 0xff, sizeof(shortcut.own_addresses));
	close_families(ebpf, &config->fast_path, &shortcut);
	close_families(ebpf, &config->xdp, &shortcut);
	open_xdp_links(ebpf, shortcut.xdp);
	ebpf->program.meta->shortcut = shortcut;
}
