/* Links and their addresses. */
#include <net/if_arp.h>
#include <sys/ioctl.h>

#include "private.h"

#include <linux/if.h>
#include <linux/veth.h>

static void parse_kind(const struct nlattr *linkinfo, uint32_t lower, struct nl_link *link)
{
	const struct nlattr *info[IFLA_INFO_MAX + 1], *vrf[IFLA_VRF_MAX + 1];
	char kind[IFNAMSIZ];

	nl_index_nested(linkinfo, info, IFLA_INFO_MAX);
	nl_string(info[IFLA_INFO_KIND], kind, sizeof(kind));
	if (!strcmp(kind, "veth")) {
		link->peer = lower;
	} else if (!strcmp(kind, "vrf")) {
		nl_index_nested(info[IFLA_INFO_DATA], vrf, IFLA_VRF_MAX);
		link->vrf_table = nl_u32(vrf[IFLA_VRF_TABLE]);
	}
}

bool nl_parse_link(const struct nlmsghdr *message, struct nl_event *event)
{
	const struct nlattr *attrs[IFLA_MAX + 1];
	const struct ifinfomsg *info = nl_index_message(message, sizeof(*info), attrs, IFLA_MAX);
	struct nl_link *link = &event->link;

	/* A bridge reports its ports in the same form, under its own family. */
	if (!info || info->ifi_family != AF_UNSPEC)
		return false;
	memset(link, 0, sizeof(*link));
	link->ifindex = info->ifi_index;
	link->mtu = nl_u32(attrs[IFLA_MTU]);
	link->up = info->ifi_flags & IFF_UP;
	link->carrier = info->ifi_flags & IFF_LOWER_UP;
	link->running = info->ifi_flags & IFF_RUNNING;
	link->loopback = info->ifi_flags & IFF_LOOPBACK;
	link->ethernet = info->ifi_type == ARPHRD_ETHER;
	nl_string(attrs[IFLA_IFNAME], link->name, sizeof(link->name));
	if (attrs[IFLA_ADDRESS] && mnl_attr_get_payload_len(attrs[IFLA_ADDRESS]) == NL_MAC_SIZE)
		memcpy(link->mac, mnl_attr_get_payload(attrs[IFLA_ADDRESS]), NL_MAC_SIZE);
	parse_kind(attrs[IFLA_LINKINFO], nl_u32(attrs[IFLA_LINK]), link);
	return true;
}

bool nl_parse_address(const struct nlmsghdr *message, struct nl_event *event)
{
	const struct nlattr *attrs[IFA_LOCAL + 1];
	const struct ifaddrmsg *ifa = nl_index_message(message, sizeof(*ifa), attrs, IFA_LOCAL);

	if (!ifa || (ifa->ifa_family == AF_INET6 && ifa->ifa_scope != RT_SCOPE_UNIVERSE))
		return false;
	event->ifindex = ifa->ifa_index;
	event->address = nl_addr(attrs[IFA_LOCAL] ?: attrs[IFA_ADDRESS], ifa->ifa_family);
	return true;
}

static void note_link(const struct nlmsghdr *reply, void *arg)
{
	struct nl_event event;

	if (nl_parse_link(reply, &event))
		*(struct nl_link *)arg = event.link;
}

int nl_link_get(struct nl *nl, const char *name, struct nl_link *link)
{
	memset(link, 0, sizeof(*link));
	nl_begin(nl, RTM_GETLINK, 0, sizeof(struct ifinfomsg));
	mnl_attr_put_strz(nl_request(nl), IFLA_IFNAME, name);
	return nl_talk(nl, note_link, link);
}

static void put_end(struct nlmsghdr *message, const struct nl_link *link)
{
	mnl_attr_put_strz(message, IFLA_IFNAME, link->name);
	mnl_attr_put(message, IFLA_ADDRESS, NL_MAC_SIZE, link->mac);
	mnl_attr_put_u32(message, IFLA_MTU, link->mtu);
}

int nl_link_running(const struct nl *nl, const char *name)
{
	struct ifreq request = { 0 };

	memcpy(request.ifr_name, name, strnlen(name, IFNAMSIZ - 1));
	return ioctl(nl_fd(nl), SIOCGIFFLAGS, &request) ? -errno :
							  !!(request.ifr_flags & IFF_RUNNING);
}

int nl_link_create_veth(struct nl *nl, const struct nl_link *link, const struct nl_link *peer)
{
	struct nlmsghdr *message = nl_request(nl);
	struct nlattr *info, *data, *other;

	nl_begin(nl, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, sizeof(struct ifinfomsg));
	put_end(message, link);
	info = mnl_attr_nest_start(message, IFLA_LINKINFO);
	mnl_attr_put_strz(message, IFLA_INFO_KIND, "veth");
	data = mnl_attr_nest_start(message, IFLA_INFO_DATA);
	other = mnl_attr_nest_start(message, VETH_INFO_PEER);
	mnl_nlmsg_put_extra_header(message, sizeof(struct ifinfomsg));
	put_end(message, peer);
	mnl_attr_nest_end(message, other);
	mnl_attr_nest_end(message, data);
	mnl_attr_nest_end(message, info);
	return nl_talk(nl, NULL, NULL);
}

static struct ifinfomsg *begin_change(struct nl *nl, uint16_t type, uint32_t ifindex)
{
	struct ifinfomsg *info = nl_begin(nl, type, 0, sizeof(*info));

	info->ifi_index = (int)ifindex;
	return info;
}

/* Two requests, because within one the kernel raises the link before it reads the address mode. */
int nl_link_raise(struct nl *nl, uint32_t ifindex, uint32_t mtu)
{
	struct nlmsghdr *message = nl_request(nl);
	struct nlattr *spec, *ipv6;
	struct ifinfomsg *info;
	int err;

	begin_change(nl, RTM_SETLINK, ifindex);
	spec = mnl_attr_nest_start(message, IFLA_AF_SPEC);
	ipv6 = mnl_attr_nest_start(message, AF_INET6);
	mnl_attr_put_u8(message, IFLA_INET6_ADDR_GEN_MODE, IN6_ADDR_GEN_MODE_NONE);
	mnl_attr_nest_end(message, ipv6);
	mnl_attr_nest_end(message, spec);
	err = nl_talk(nl, NULL, NULL);
	/* An MTU below 1280 takes IPv6 off the link until the second request has restored it. */
	if (err && err != -EAFNOSUPPORT)
		return err;
	info = begin_change(nl, RTM_SETLINK, ifindex);
	info->ifi_flags = info->ifi_change = IFF_UP;
	mnl_attr_put_u32(message, IFLA_MTU, mtu);
	return nl_talk(nl, NULL, NULL);
}

int nl_link_delete(struct nl *nl, uint32_t ifindex)
{
	begin_change(nl, RTM_DELLINK, ifindex);
	return nl_talk(nl, NULL, NULL);
}
