/* The srpm0 veth pair, and the other things of which a namespace has only one. */
#include <linux/ethtool.h>
#include <linux/sockios.h>
#include <sys/ioctl.h>
#include <sys/un.h>
#include <unistd.h>

#include "dataplane/private.h"

#define DEVICE_MTU 65535
#define LOCK_NAME "\0srpmd"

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

/* An abstract socket belongs to a network namespace, and dies with its process. */
int device_lock(void)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX, .sun_path = LOCK_NAME };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), err;

	if (fd >= 0 && !bind(fd, (struct sockaddr *)&address,
			     offsetof(struct sockaddr_un, sun_path) + sizeof(LOCK_NAME) - 1))
		return fd;
	err = errno;
	if (err == EADDRINUSE)
		log_error("another srpmd is already running in this network namespace");
	else
		log_error("cannot lock the network namespace: %s", strerror(err));
	if (fd >= 0)
		close(fd);
	return -err;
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

static int fail(struct dataplane *dp, int err, const char *action, const char *cause)
{
	if (log_allowed(&dp->complaints))
		log_error("cannot %s %s: %s", action, SRPM_DEVICE, cause ?: strerror(-err));
	return err;
}

static int raise_end(struct dataplane *dp, const struct nl_link *link)
{
	if (link->up && link->mtu == DEVICE_MTU)
		return 0;
	return nl_link_raise(dp->nl, link->ifindex, DEVICE_MTU);
}

static void set_if_present(long value, const char *name)
{
	long current = sysctl_get("%s", name);

	/* If this fails, so does what depends on it, with its own error. */
	if (current >= 0 && current != value)
		sysctl_set(value, "%s", name);
}

int device_prepare(struct dataplane *dp)
{
	struct nl_link link, peer;
	int err = nl_link_get(dp->nl, SRPM_DEVICE, &link);

	if (err == -ENODEV && (err = nl_link_create_veth(dp->nl, &near_end, &far_end)))
		return fail(dp, err, "create",
			    err == -EOPNOTSUPP ? "the kernel has no veth (CONFIG_VETH)" :
						 nl_error(dp->nl));
	if ((err = nl_link_get(dp->nl, SRPM_DEVICE, &link)))
		return fail(dp, err, "read", nl_error(dp->nl));
	if (!link_is_ours(&link) || nl_link_get(dp->nl, SRPM_PEER, &peer) ||
	    peer.ifindex != link.peer)
		return fail(dp, -EEXIST, "use", "another program has a link of that name");
	if ((err = disable_offloads(dp->lock)))
		return fail(dp, err, "turn off the offloads of", NULL);
	if ((err = raise_end(dp, &peer) ?: raise_end(dp, &link)))
		return fail(dp, err, "bring up", nl_error(dp->nl));
	set_if_present(0, "ipv6/conf/" SRPM_DEVICE "/disable_ipv6");
	set_if_present(0, "ipv4/conf/" SRPM_PEER "/rp_filter");
	set_if_present(1, "mpls/conf/" SRPM_PEER "/input");
	if (dp->ifindex != link.ifindex)
		subject_changed(&dp->settings_changed);
	dp->ifindex = link.ifindex;
	dp->peer_ifindex = peer.ifindex;
	return 0;
}

/* The far end first, since the near end may send it packets at once. */
int device_attach(struct dataplane *dp)
{
	struct srpm_meta *meta = dp->program.meta;
	int err;

	meta->ifindex = dp->ifindex;
	meta->peer_ifindex = dp->peer_ifindex;
	memcpy(meta->peer_mac, far_end.mac, NL_MAC_SIZE);
	err = filter_ensure(dp, dp->peer_ifindex, PROG_CROSSED, dp->handle) ?:
		      filter_ensure(dp, dp->ifindex, PROG_EGRESS, dp->handle);
	if (err)
		return fail(
			dp, err, "attach the tc program to",
			err == -ENOENT ?
				"the kernel has no clsact or cls_bpf (CONFIG_NET_SCH_INGRESS, CONFIG_NET_CLS_BPF)" :
				NULL);
	return 0;
}

void device_check(struct dataplane *dp)
{
	int err = device_prepare(dp) ?: device_attach(dp);
	struct tc_id *id;

	tree_foreach(id, &dp->ids)
		if (!err && id->needs_neighbor && !id->has_neighbor &&
		    (err = tc_id_set_neighbor(dp, id)))
			fail(dp, err, "restore a neighbor on", nl_error(dp->nl));
	dp->device_suspect = false;
	dp->device_broken = err;
}

/* The map remembers the address before it is set, so that it is never set and forgotten. */
void device_sync_source(struct dataplane *dp)
{
	uint8_t *ours = dp->program.meta->tunnel_source;
	const struct config *config = dp->config;
	struct addr wanted = { .family = AF_INET6 }, current;

	if (!dp->features.seg6 || nl_seg6_source_get(&current))
		return;
	if (config->datapath != DATAPATH_BPF)
		memcpy(wanted.bytes, config->source_address.bytes, sizeof(wanted.bytes));
	if (!addr_equal(&current, &wanted) &&
	    (addr_is_null(&current) || !memcmp(current.bytes, ours, sizeof(current.bytes)))) {
		memcpy(ours, wanted.bytes, sizeof(wanted.bytes));
		if (nl_seg6_source_set(&wanted))
			memcpy(ours, current.bytes, sizeof(current.bytes));
		else
			current = wanted;
	}
	if (!addr_equal(&current, &dp->tunnel_source))
		subject_changed(&dp->settings_changed);
	dp->tunnel_source = current;
}
