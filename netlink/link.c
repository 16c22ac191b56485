/* Links and their addresses. */
#include <sys/ioctl.h>

#include "private.h"

#include <linux/if.h>
#include <linux/if_arp.h>
#include <linux/ipv6.h>
#include <linux/veth.h>

static void parse_kind(const struct nlattr *linkinfo, struct nl_link *link)
{
	const struct nlattr *info[IFLA_INFO_MAX + 1], *vrf[IFLA_VRF_MAX + 1];
	char kind[IFNAMSIZ];

	nl_index_nested(linkinfo, info, IFLA_INFO_MAX);
	nl_string(info[IFLA_INFO_KIND], kind, sizeof(kind));
	link->veth = !strcmp(kind, "veth");
	link->vlan = !strcmp(kind, "vlan");
	link->tap = !strcmp(kind, "tun");
	if (!strcmp(kind, "vrf")) {
		nl_index_nested(info[IFLA_INFO_DATA], vrf, IFLA_VRF_MAX);
		link->vrf_table = nl_u32(vrf[IFLA_VRF_TABLE]);
	}
	nl_string(info[IFLA_INFO_SLAVE_KIND], kind, sizeof(kind));
	link->is_port = link->master && strcmp(kind, "vrf") != 0;
}

static uint32_t ipv6_mtu(const struct nlattr *af_spec)
{
	const struct nlattr *families[AF_INET6 + 1], *ipv6[IFLA_INET6_CONF + 1], *conf;

	nl_index_nested(af_spec, families, AF_INET6);
	nl_index_nested(families[AF_INET6], ipv6, IFLA_INET6_CONF);
	conf = ipv6[IFLA_INET6_CONF];
	if (!conf || mnl_attr_get_payload_len(conf) < (DEVCONF_MTU6 + 1) * sizeof(uint32_t))
		return 0;
	return ((const uint32_t *)mnl_attr_get_payload(conf))[DEVCONF_MTU6];
}

/* Of those for which bpf_redirect() strips the Ethernet header, the ones with one far end. */
static bool is_bare(const struct ifinfomsg *info)
{
	switch (info->ifi_type) {
	case ARPHRD_NONE:
	case ARPHRD_VOID:
	case ARPHRD_RAWIP:
		return true;
	case ARPHRD_TUNNEL:
	case ARPHRD_TUNNEL6:
	case ARPHRD_SIT:
	case ARPHRD_IPGRE:
	case ARPHRD_IP6GRE:
		return info->ifi_flags & IFF_POINTOPOINT;
	default:
		return false;
	}
}

static void parse_xdp(const struct nlattr *nest, struct nl_link *link)
{
	const struct nlattr *xdp[IFLA_XDP_MAX + 1];

	nl_index_nested(nest, xdp, IFLA_XDP_MAX);
	link->xdp_in_driver = nl_u32(xdp[IFLA_XDP_DRV_PROG_ID]);
	link->xdp_prog = nl_u32(xdp[IFLA_XDP_DRV_PROG_ID])	   ?:
				 nl_u32(xdp[IFLA_XDP_SKB_PROG_ID]) ?:
								     nl_u32(xdp[IFLA_XDP_HW_PROG_ID]);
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
	link->ipv6_mtu = ipv6_mtu(attrs[IFLA_AF_SPEC]);
	link->master = nl_u32(attrs[IFLA_MASTER]);
	link->no_arp = info->ifi_flags & IFF_NOARP;
	link->bare = is_bare(info);
	link->up = info->ifi_flags & IFF_UP;
	link->carrier = info->ifi_flags & IFF_LOWER_UP;
	link->running = info->ifi_flags & IFF_RUNNING;
	link->loopback = info->ifi_flags & IFF_LOOPBACK;
	link->ethernet = info->ifi_type == ARPHRD_ETHER;
	nl_string(attrs[IFLA_IFNAME], link->name, sizeof(link->name));
	if (attrs[IFLA_ADDRESS] && mnl_attr_get_payload_len(attrs[IFLA_ADDRESS]) == NL_MAC_SIZE)
		memcpy(link->mac, mnl_attr_get_payload(attrs[IFLA_ADDRESS]), NL_MAC_SIZE);
	*(attrs[IFLA_LINK_NETNSID] ? &link->far_peer : &link->peer) = nl_u32(attrs[IFLA_LINK]);
	link->far_netns = nl_u32(attrs[IFLA_LINK_NETNSID]);
	parse_xdp(attrs[IFLA_XDP], link);
	parse_kind(attrs[IFLA_LINKINFO], link);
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

static void note_counts(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[IFLA_MAX + 1], *all;
	const size_t wanted = offsetof(struct rtnl_link_stats64, multicast);
	struct rtnl_link_stats64 stats = { 0 };

	nl_index_message(reply, sizeof(struct ifinfomsg), attrs, IFLA_MAX);
	/* Later kernels add to its end. */
	if ((all = attrs[IFLA_STATS64]) && mnl_attr_get_payload_len(all) >= wanted)
		memcpy(&stats, mnl_attr_get_payload(all), wanted);
	*(struct nl_link_counts *)arg =
		(struct nl_link_counts){ stats.tx_dropped, nl_u32(attrs[IFLA_CARRIER_CHANGES]) };
}

int nl_link_counts(struct nl *nl, uint32_t ifindex, struct nl_link_counts *counts)
{
	struct ifinfomsg *info = nl_begin(nl, RTM_GETLINK, 0, sizeof(*info));

	*counts = (struct nl_link_counts){ 0 };
	info->ifi_index = (int)ifindex;
	return nl_talk(nl, note_counts, counts);
}

int nl_link_get_peer(struct nl *nl, const struct nl_link *link, struct nl_link *peer)
{
	struct ifinfomsg *info = nl_begin(nl, RTM_GETLINK, 0, sizeof(*info));

	memset(peer, 0, sizeof(*peer));
	info->ifi_index = (int)(link->peer ?: link->far_peer);
	if (link->far_peer)
		mnl_attr_put_u32(nl_request(nl), IFLA_TARGET_NETNSID, link->far_netns);
	return nl_talk(nl, note_link, peer);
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
int nl_link_raise(struct nl *nl, const struct nl_link *link, const struct nl_link *wanted)
{
	struct nlmsghdr *message = nl_request(nl);
	struct nlattr *spec, *ipv6;
	struct ifinfomsg *info;
	int err;

	begin_change(nl, RTM_SETLINK, link->ifindex);
	mnl_attr_put_u32(message, IFLA_MASTER, 0);
	mnl_attr_put_u8(message, IFLA_LINKMODE, IF_LINK_MODE_DEFAULT);
	spec = mnl_attr_nest_start(message, IFLA_AF_SPEC);
	ipv6 = mnl_attr_nest_start(message, AF_INET6);
	mnl_attr_put_u8(message, IFLA_INET6_ADDR_GEN_MODE, IN6_ADDR_GEN_MODE_NONE);
	mnl_attr_nest_end(message, ipv6);
	mnl_attr_nest_end(message, spec);
	err = nl_talk(nl, NULL, NULL);
	/* An MTU below 1280 takes IPv6 off the link until the second request has restored it. */
	if (err && err != -EAFNOSUPPORT)
		return err;
	info = begin_change(nl, RTM_SETLINK, link->ifindex);
	info->ifi_flags = IFF_UP;
	info->ifi_change = IFF_UP | IFF_NOARP;
	mnl_attr_put_u32(message, IFLA_MTU, wanted->mtu);
	mnl_attr_put_u8(message, IFLA_OPERSTATE, IF_OPER_UP);
	/* Even the same address would flush the link's neighbors. */
	if (memcmp(link->mac, wanted->mac, NL_MAC_SIZE) != 0)
		mnl_attr_put(message, IFLA_ADDRESS, NL_MAC_SIZE, wanted->mac);
	return nl_talk(nl, NULL, NULL);
}

int nl_link_delete(struct nl *nl, uint32_t ifindex)
{
	begin_change(nl, RTM_DELLINK, ifindex);
	return nl_talk(nl, NULL, NULL);
}
