/* The srpm0 veth pair. */
#include "dataplane/ebpf/private.h"

#define DEVICE_MTU 65535

/* The MAC addresses mark the pair as ours from the moment that it exists. */
static const struct nl_link near_end = { .name = SRPM_DEVICE,
					 .mtu = DEVICE_MTU,
					 .mac = { 0x02, 0x72, 0x70, 0x6d, 0, 0 } };
static const struct nl_link far_end = { .name = SRPM_PEER,
					.mtu = DEVICE_MTU,
					.mac = { 0x02, 0x72, 0x70, 0x6d, 0, 1 } };

static bool has_our_filter(struct nl *nl, const struct nl_link *link)
{
	struct filter_list filters;
	bool found = false;

	filters_list(nl, link->ifindex, !strcmp(link->name, SRPM_DEVICE), &filters);
	vec_foreach(filter, &filters.ours)
		found |= filter_is(filter, PROG_EGRESS) || filter_is(filter, PROG_CROSSED);
	filters_free(&filters);
	return found;
}

/* By its MAC address, or where that was altered, by its name and filter. */
bool link_is_ours(struct nl *nl, const struct nl_link *link)
{
	if (!link->veth || !memcmp(link->mac, near_end.mac, NL_MAC_SIZE - 1))
		return link->veth;
	return (!strcmp(link->name, SRPM_DEVICE) || !strcmp(link->name, SRPM_PEER)) &&
	       has_our_filter(nl, link);
}

bool device_has(const struct ebpf *ebpf, uint32_t ifindex)
{
	return ifindex == ebpf->device.ifindex || ifindex == ebpf->device.peer_ifindex;
}

static bool is_our_end(struct ebpf *ebpf, const struct nl_link *link)
{
	return link->veth &&
	       (device_has(ebpf, link->ifindex) || link_is_ours(ebpf->host->nl, link));
}

static int fail(struct ebpf *ebpf, int err, const char *action, const char *cause)
{
	if (log_allowed(&ebpf->host->complaints))
		log_error("cannot %s %s: %s", action, SRPM_DEVICE, cause ?: strerror(-err));
	return err;
}

static bool find_pair(struct ebpf *ebpf, struct nl_link *link, struct nl_link *peer)
{
	return !nl_link_get(ebpf->host->nl, SRPM_DEVICE, link) &&
	       !nl_link_get(ebpf->host->nl, SRPM_PEER, peer) && link->peer == peer->ifindex &&
	       (is_our_end(ebpf, link) || is_our_end(ebpf, peer));
}

static void note_link(const struct nl_event *event, void *arg)
{
	*vec_add((nl_links *)arg) = event->link;
}

/* An end that was renamed, or whose other end was moved away, is not worth mending. */
static int create_pair(struct ebpf *ebpf)
{
	struct nl *nl = ebpf->host->nl;
	nl_links links = { 0 };
	int err = nl_dump(nl, NL_LINK, note_link, &links);

	vec_foreach(link, &links)
		if (!err && is_our_end(ebpf, link) &&
		    (err = nl_link_delete(nl, link->ifindex)) == -ENODEV)
			err = 0;
	vec_free(&links);
	if (!(err = err ?: nl_link_create_veth(nl, &near_end, &far_end)))
		return 0;
	if (err == -EEXIST)
		return fail(ebpf, err, "use", "another program has a link of that name");
	return fail(ebpf, err, "create",
		    err == -EOPNOTSUPP ? "the kernel has no veth (CONFIG_VETH)" : nl_error(nl));
}

static int raise_end(struct ebpf *ebpf, const struct nl_link *link, const struct nl_link *wanted)
{
	if (link->running && link->mtu == wanted->mtu && !link->master && !link->no_arp &&
	    !memcmp(link->mac, wanted->mac, NL_MAC_SIZE))
		return 0;
	return nl_link_raise(ebpf->host->nl, link, wanted);
}

void device_set_sysctls(void)
{
	static const struct {
		const char *name;
		long value;
	} settings[] = {
		{ "ipv6/conf/" SRPM_DEVICE "/disable_ipv6", 0 },
		{ "ipv6/conf/" SRPM_DEVICE "/mtu", DEVICE_MTU },
		{ "ipv6/conf/" SRPM_PEER "/disable_ipv6", 0 },
		/*
		 * What we leave to the stack has passed IPsec's check for forwarding once
		 * already.
		 */
		{ "ipv6/conf/" SRPM_PEER "/disable_policy", 1 },
		{ "ipv4/conf/" SRPM_PEER "/forwarding", 1 },
		{ "ipv4/conf/" SRPM_PEER "/rp_filter", 0 },
		{ "mpls/conf/" SRPM_PEER "/input", 1 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(settings); i++) {
		long current = sysctl_get("%s", settings[i].name);

		/* If this fails, so does what depends on it, with its own error. */
		if (current >= 0 && current != settings[i].value)
			sysctl_set(settings[i].value, "%s", settings[i].name);
	}
}

static int device_prepare(struct ebpf *ebpf)
{
	struct nl *nl = ebpf->host->nl;
	struct nl_link link, peer;
	int err;

	if (!find_pair(ebpf, &link, &peer)) {
		if ((err = create_pair(ebpf)))
			return err;
		if (!find_pair(ebpf, &link, &peer))
			return fail(ebpf, -ENODEV, "read", nl_error(nl));
	}
	if ((err = nl_link_set_features(nl, SRPM_PEER, -1)))
		return fail(ebpf, err, "turn off the offloads of the peer of", NULL);
	if ((err = raise_end(ebpf, &peer, &far_end) ?: raise_end(ebpf, &link, &near_end)))
		return fail(ebpf, err, "bring up", nl_error(nl));
	device_set_sysctls();
	if (ebpf->device.ifindex != link.ifindex) {
		subject_changed(&ebpf->host->settings_changed);
		ids_forget_neighbors(ebpf);
	}
	ebpf->underlay->own_link = ebpf->device.ifindex = link.ifindex;
	ebpf->device.peer_ifindex = peer.ifindex;
	return 0;
}

static int attach(struct ebpf *ebpf, uint32_t ifindex, enum entry_point which)
{
	return filter_ensure(ebpf->host->nl, &ebpf->program, ifindex, which, ebpf->device.handle);
}

/*
 * Each filter comes before those that may send it packets. Local sockets use UDP_SEGMENT
 * only towards a link that computes checksums; layout 1 needed srpm0 not to.
 */
int device_attach(struct ebpf *ebpf)
{
	struct srpm_meta *meta = ebpf->program.meta;
	struct nl *nl = ebpf->host->nl;
	int err;

	meta->ifindex = ebpf->device.ifindex;
	meta->peer_ifindex = ebpf->device.peer_ifindex;
	memcpy(meta->peer_mac, far_end.mac, NL_MAC_SIZE);
	err = attach(ebpf, meta->ifindex, PROG_CROSSED);
	err = err ?: attach(ebpf, meta->ifindex, PROG_EGRESS);
	err = err ?: attach(ebpf, meta->peer_ifindex, PROG_CROSSED);
	if (err)
		return fail(
			ebpf, err, "attach the tc program to",
			err == -ENOENT ?
				"the kernel has no clsact or cls_bpf (CONFIG_NET_SCH_INGRESS, CONFIG_NET_CLS_BPF)" :
				NULL);
	err = nl_link_set_features(nl, SRPM_DEVICE,
				   nl_feature_number(nl, "tx-checksum-ip-generic"));
	return err ? fail(ebpf, err, "set the offloads of", NULL) : 0;
}

/* Routes into an srpm0 with no program on it are dead, and go with the device. */
int ebpf_open_device(struct ebpf *ebpf, bool *created)
{
	struct filter_list filters = { 0 };
	struct nl_link link;

	*created = nl_link_get(ebpf->host->nl, SRPM_DEVICE, &link) == -ENODEV;
	if (link_is_ours(ebpf->host->nl, &link) &&
	    !filters_list(ebpf->host->nl, link.ifindex, true, &filters) && !filters.ours.count)
		*created = !nl_link_delete(ebpf->host->nl, link.ifindex);
	filters_free(&filters);
	return device_prepare(ebpf);
}

void device_check(struct ebpf *ebpf)
{
	if (ebpf->device.broken)
		ids_suspect_neighbors(ebpf);
	ebpf->device.suspect = false;
	ebpf->device.broken = device_prepare(ebpf) ?: device_attach(ebpf);
}

void device_restore_neighbors(struct ebpf *ebpf)
{
	int err = ids_restore_neighbors(ebpf);

	if (err)
		ebpf->device.broken =
			fail(ebpf, err, "restore a neighbor on", nl_error(ebpf->host->nl));
}
