/* The srpm0 veth pair. */
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>

#include "dataplane/ebpf/private.h"

#define DEVICE_MTU 65535

/* The MAC addresses mark the pair as ours from the moment that it exists. */
static const struct nl_link near_end = { .name = SRPM_DEVICE,
					 .mtu = DEVICE_MTU,
					 .mac = { 0x02, 0x72, 0x70, 0x6d, 0, 0 } };
static const struct nl_link far_end = { .name = SRPM_PEER,
					.mtu = DEVICE_MTU,
					.mac = { 0x02, 0x72, 0x70, 0x6d, 0, 1 } };

bool link_is_ours(const struct nl_link *link)
{
	return link->peer && !memcmp(link->mac, near_end.mac, NL_MAC_SIZE - 1);
}

/* Packets that cross the pair must come out segmented and with their checksums filled in. */
static int disable_offloads(int fd)
{
	struct ethtool_gfeatures count = { .cmd = ETHTOOL_GFEATURES };
	struct ifreq request = { .ifr_name = SRPM_DEVICE, .ifr_data = (void *)&count };
	struct ethtool_gfeatures *get;
	struct ethtool_sfeatures *set;
	int err;

	if (ioctl(fd, SIOCETHTOOL, &request) < 0)
		return -errno;
	get = xzalloc(sizeof(*get) + count.size * sizeof(get->features[0]));
	set = xzalloc(sizeof(*set) + count.size * sizeof(set->features[0]));
	*get = count;
	*set = (struct ethtool_sfeatures){ .cmd = ETHTOOL_SFEATURES, .size = count.size };
	request.ifr_data = (void *)get;
	err = ioctl(fd, SIOCETHTOOL, &request) < 0 ? -errno : 0;
	for (size_t i = 0; i < count.size; i++)
		set->features[i].valid = get->features[i].available;
	request.ifr_data = (void *)set;
	if (!err && ioctl(fd, SIOCETHTOOL, &request) < 0)
		err = -errno;
	free(get);
	free(set);
	return err;
}

static int fail(struct ebpf *ebpf, int err, const char *action, const char *cause)
{
	if (log_allowed(&ebpf->host->complaints))
		log_error("cannot %s %s: %s", action, SRPM_DEVICE, cause ?: strerror(-err));
	return err;
}

static int raise_end(struct ebpf *ebpf, const struct nl_link *link)
{
	if (link->up && link->mtu == DEVICE_MTU)
		return 0;
	return nl_link_raise(ebpf->host->nl, link->ifindex, DEVICE_MTU);
}

static void set_if_present(long value, const char *name)
{
	long current = sysctl_get("%s", name);

	/* If this fails, so does what depends on it, with its own error. */
	if (current >= 0 && current != value)
		sysctl_set(value, "%s", name);
}

static int device_prepare(struct ebpf *ebpf)
{
	struct nl_link link, peer;
	int err = nl_link_get(ebpf->host->nl, SRPM_DEVICE, &link);

	if (err == -ENODEV && (err = nl_link_create_veth(ebpf->host->nl, &near_end, &far_end)))
		return fail(ebpf, err, "create",
			    err == -EOPNOTSUPP ? "the kernel has no veth (CONFIG_VETH)" :
						 nl_error(ebpf->host->nl));
	if ((err = nl_link_get(ebpf->host->nl, SRPM_DEVICE, &link)))
		return fail(ebpf, err, "read", nl_error(ebpf->host->nl));
	if (!link_is_ours(&link) || nl_link_get(ebpf->host->nl, SRPM_PEER, &peer) ||
	    peer.ifindex != link.peer)
		return fail(ebpf, -EEXIST, "use", "another program has a link of that name");
	if ((err = disable_offloads(ebpf->host->lock)))
		return fail(ebpf, err, "turn off the offloads of", NULL);
	if ((err = raise_end(ebpf, &peer) ?: raise_end(ebpf, &link)))
		return fail(ebpf, err, "bring up", nl_error(ebpf->host->nl));
	set_if_present(0, "ipv6/conf/" SRPM_DEVICE "/disable_ipv6");
	set_if_present(0, "ipv4/conf/" SRPM_PEER "/rp_filter");
	set_if_present(1, "mpls/conf/" SRPM_PEER "/input");
	if (ebpf->device.ifindex != link.ifindex)
		subject_changed(&ebpf->host->settings_changed);
	ebpf->device.ifindex = link.ifindex;
	ebpf->device.peer_ifindex = peer.ifindex;
	return 0;
}

/* The far end first, since the near end may send it packets at once. */
int device_attach(struct ebpf *ebpf)
{
	struct srpm_meta *meta = ebpf->program.meta;
	int err;

	meta->ifindex = ebpf->device.ifindex;
	meta->peer_ifindex = ebpf->device.peer_ifindex;
	memcpy(meta->peer_mac, far_end.mac, NL_MAC_SIZE);
	err = filter_ensure(ebpf->host->nl, &ebpf->program, ebpf->device.peer_ifindex, PROG_CROSSED, ebpf->device.handle) ?:
		      filter_ensure(ebpf->host->nl, &ebpf->program, ebpf->device.ifindex, PROG_EGRESS, ebpf->device.handle);
	if (err)
		return fail(
			ebpf, err, "attach the tc program to",
			err == -ENOENT ?
				"the kernel has no clsact or cls_bpf (CONFIG_NET_SCH_INGRESS, CONFIG_NET_CLS_BPF)" :
				NULL);
	return 0;
}

/* Routes into an srpm0 with no program on it are dead, and go with the device. */
int ebpf_open_device(struct ebpf *ebpf, bool *created)
{
	struct filter_list filters = { 0 };
	struct nl_link link;

	*created = nl_link_get(ebpf->host->nl, SRPM_DEVICE, &link) == -ENODEV;
	if (link_is_ours(&link) && !filters_list(ebpf->host->nl, link.ifindex, true, &filters) &&
	    !filters.ours.count)
		*created = !nl_link_delete(ebpf->host->nl, link.ifindex);
	filters_free(&filters);
	return device_prepare(ebpf);
}

void device_check(struct ebpf *ebpf)
{
	int err = device_prepare(ebpf) ?: device_attach(ebpf);

	if (!err && (err = ids_restore_neighbors(ebpf)))
		fail(ebpf, err, "restore a neighbor on", nl_error(ebpf->host->nl));
	ebpf->device.suspect = false;
	ebpf->device.broken = err;
}
