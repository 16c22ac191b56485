/* Attaching XDP programs, and what drivers can do with them. */
#include "private.h"

#include <linux/genetlink.h>

/* From <linux/netdev.h>, which older headers lack. */
#define NETDEV_CMD_DEV_GET 1
#define NETDEV_A_DEV_IFINDEX 1
#define NETDEV_A_DEV_XDP_FEATURES 3

int nl_open_xdp(struct nl **nl, bool watcher)
{
	return nl_open_generic(nl, "netdev", watcher ? "mgmt" : NULL);
}

static void note_features(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[NETDEV_A_DEV_XDP_FEATURES + 1], *features;

	nl_index_message(reply, sizeof(struct genlmsghdr), attrs, NETDEV_A_DEV_XDP_FEATURES);
	features = attrs[NETDEV_A_DEV_XDP_FEATURES];
	if (features && mnl_attr_get_payload_len(features) == sizeof(uint64_t))
		*(int *)arg = (uint16_t)mnl_attr_get_u64(features);
}

int nl_xdp_features(struct nl *nl, uint32_t ifindex)
{
	int features = 0;

	nl_begin_generic(nl, NETDEV_CMD_DEV_GET);
	mnl_attr_put_u32(nl_request(nl), NETDEV_A_DEV_IFINDEX, ifindex);
	return nl_talk(nl, note_features, &features) ?: features;
}

int nl_xdp_replace(struct nl *nl, uint32_t ifindex, int old_fd, int new_fd)
{
	struct ifinfomsg *info = nl_begin(nl, RTM_SETLINK, 0, sizeof(*info));
	struct nlmsghdr *message = nl_request(nl);
	struct nlattr *nest = mnl_attr_nest_start(message, IFLA_XDP);

	info->ifi_index = (int)ifindex;
	mnl_attr_put_u32(message, IFLA_XDP_FD, new_fd);
	mnl_attr_put_u32(message, IFLA_XDP_EXPECTED_FD, old_fd);
	mnl_attr_put_u32(message, IFLA_XDP_FLAGS, XDP_FLAGS_DRV_MODE | XDP_FLAGS_REPLACE);
	mnl_attr_nest_end(message, nest);
	return nl_talk(nl, NULL, NULL);
}
