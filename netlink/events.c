/* Events and dumps, which arrive in the same form. */
#include "private.h"

#include <linux/fib_rules.h>
#include <linux/filter.h>
#include <linux/netconf.h>
#include <linux/nexthop.h>
#include <linux/pkt_cls.h>

#define EVENT_BUFFER (8 << 20)

static bool parse_filter(const struct nlmsghdr *message, struct nl_event *event)
{
	const struct nlattr *attrs[TCA_MAX + 1], *options[TCA_BPF_MAX + 1];
	const struct tcmsg *tc = nl_index_message(message, sizeof(*tc), attrs, TCA_MAX);
	struct nl_filter *filter = &event->filter;
	char kind[IFNAMSIZ];

	if (!tc)
		return false;
	*filter = (struct nl_filter){
		.ifindex = tc->tcm_ifindex,
		.handle = tc->tcm_handle,
		.priority = TC_H_MAJ(tc->tcm_info) >> 16,
		.egress = TC_H_MIN(tc->tcm_parent) == TC_H_MIN_EGRESS,
	};
	nl_string(attrs[TCA_KIND], kind, sizeof(kind));
	nl_index_nested(strcmp(kind, "bpf") ? NULL : attrs[TCA_OPTIONS], options, TCA_BPF_MAX);
	nl_string(options[TCA_BPF_NAME], filter->name, sizeof(filter->name));
	filter->prog_id = nl_u32(options[TCA_BPF_ID]);
	return true;
}

static bool parse_qdisc(const struct nlmsghdr *message, struct nl_event *event)
{
	const struct nlattr *attrs[1];
	const struct tcmsg *tc = nl_index_message(message, sizeof(*tc), attrs, 0);

	event->ifindex = tc ? tc->tcm_ifindex : 0;
	return tc;
}

static bool parse_nothing(const struct nlmsghdr *message, struct nl_event *event)
{
	return true;
}

/* For every object, the type that deletes follows the one that creates, and then comes GET. */
static const struct kind {
	uint16_t new_type;
	size_t header_size;
	bool (*parse)(const struct nlmsghdr *message, struct nl_event *event);
} kinds[] = {
	[NL_LINK] = { RTM_NEWLINK, sizeof(struct ifinfomsg), nl_parse_link },
	[NL_ADDRESS] = { RTM_NEWADDR, sizeof(struct ifaddrmsg), nl_parse_address },
	[NL_NEXTHOP] = { RTM_NEWNEXTHOP, sizeof(struct nhmsg), nl_parse_nexthop },
	[NL_NEIGHBOR] = { RTM_NEWNEIGH, sizeof(struct ndmsg), nl_parse_neighbor },
	[NL_ROUTE] = { RTM_NEWROUTE, sizeof(struct rtmsg), nl_parse_route },
	[NL_FILTER] = { RTM_NEWTFILTER, sizeof(struct tcmsg), parse_filter },
	[NL_QDISC] = { RTM_NEWQDISC, sizeof(struct tcmsg), parse_qdisc },
	[NL_RULE] = { RTM_NEWRULE, sizeof(struct fib_rule_hdr), nl_parse_rule },
	[NL_NETCONF] = { RTM_NEWNETCONF, sizeof(struct netconfmsg), parse_nothing },
};

struct delivery {
	nl_handler handler;
	void *arg;
};

static void deliver(const struct nlmsghdr *message, void *arg)
{
	const struct delivery *to = arg;
	struct nl_event event;

	for (size_t i = 0; i < sizeof(kinds) / sizeof(kinds[0]); i++) {
		event.object = i;
		event.deleted = message->nlmsg_type == kinds[i].new_type + 1;
		if ((event.deleted || message->nlmsg_type == kinds[i].new_type) &&
		    kinds[i].parse(message, &event))
			to->handler(&event, to->arg);
	}
}

/* A million routes of our own would otherwise come back as a million events. */
static int ignore_own_changes(struct nl *nl, uint32_t port)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_pid)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ntohl(port), 0, 6),
		BPF_STMT(BPF_LD | BPF_H | BPF_ABS, offsetof(struct nlmsghdr, nlmsg_type)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ntohs(RTM_NEWROUTE), 3, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ntohs(RTM_DELROUTE), 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ntohs(RTM_NEWNEXTHOP), 1, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ntohs(RTM_DELNEXTHOP), 0, 1),
		BPF_STMT(BPF_RET | BPF_K, 0),
		BPF_STMT(BPF_RET | BPF_K, UINT32_MAX),
	};
	struct sock_fprog program = { sizeof(code) / sizeof(code[0]), code };

	return setsockopt(nl_fd(nl), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) ?
		       -errno :
		       0;
}

int nl_open_events(struct nl **out, const struct nl *requests)
{
	static const int groups[] = {
		RTNLGRP_LINK,	     RTNLGRP_NEIGH,	 RTNLGRP_TC,	       RTNLGRP_IPV4_IFADDR,
		RTNLGRP_IPV6_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE,   RTNLGRP_MPLS_ROUTE,
		RTNLGRP_NEXTHOP,     RTNLGRP_IPV6_RULE,	 RTNLGRP_IPV4_NETCONF, RTNLGRP_IPV6_NETCONF,
	};
	int size = EVENT_BUFFER, err = nl_open_bus(out, NETLINK_ROUTE);
	struct nl *nl = *out;

	if (err)
		return err;
	/* A small buffer only makes overruns, which are repaired, more likely. */
	if (setsockopt(nl_fd(nl), SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof(size)))
		setsockopt(nl_fd(nl), SOL_SOCKET, SO_RCVBUF, &size, sizeof(size));
	err = ignore_own_changes(nl, mnl_socket_get_portid(requests->socket));
	for (size_t i = 0; !err && i < sizeof(groups) / sizeof(groups[0]); i++)
		err = nl_subscribe(nl, groups[i]);
	if (err) {
		nl_close(nl);
		*out = NULL;
	}
	return err;
}

/*
 * At an IPv6 route that fits in no buffer, Linux 6.1 ends the dump as if it were
 * whole. The local table comes last, and has a route for each link that is up. A kernel
 * without CONFIG_IPV6_MULTIPLE_TABLES has those in the main table, and cannot be checked.
 */
static void note_progress(struct nl *nl, const struct nlmsghdr *message)
{
	const struct rtmsg *rt = mnl_nlmsg_get_payload(message);

	if (!nl->ends_in_local_table || message->nlmsg_type != RTM_NEWROUTE ||
	    mnl_nlmsg_get_payload_len(message) < sizeof(*rt) || rt->rtm_family != AF_INET6)
		return;
	if (rt->rtm_table == RT_TABLE_MAIN && rt->rtm_type == RTN_LOCAL &&
	    rt->rtm_protocol == RTPROT_KERNEL)
		nl->ends_in_local_table = false;
	nl->awaits_last_route = nl->ends_in_local_table && rt->rtm_table != RT_TABLE_LOCAL;
}

static int end_of_dump(struct nl *nl, const struct nlmsghdr *message)
{
	int err = nl->awaits_last_route ? -EMSGSIZE : nl->interrupted ? -EINTR : 0;

	return nl_take_error(nl, message) ?: err ? nl_fail(nl, err) : 0;
}

static void receive(struct nl *nl, int flags)
{
	struct sockaddr_nl sender = { 0 };
	socklen_t size = sizeof(sender);
	int len = (int)recvfrom(nl_fd(nl), nl->reply, sizeof(nl->reply), flags,
				(struct sockaddr *)&sender, &size);

	if (len < 0)
		nl->fetched = errno == EINTR ? 0 : nl_fail(nl, -errno);
	else if (!len && !sender.nl_pid) /* At such a route, later kernels send these for ever. */
		nl->fetched = nl_fail(nl, nl_reopen(nl) ?: -EMSGSIZE);
	else
		nl->fetched = sender.nl_pid ? 0 : len;
}

void nl_fetch(struct nl *nl)
{
	nl->fetched = nl->unsent ? nl_send(nl) : 0;
	nl->unsent = false;
	if (!nl->fetched)
		receive(nl, 0);
}

int nl_deliver(struct nl *nl, nl_handler handler, void *arg)
{
	const struct nlmsghdr *message = (struct nlmsghdr *)nl->reply;
	int len = nl->fetched;

	if (len < 0)
		return len;
	for (; mnl_nlmsg_ok(message, len); message = mnl_nlmsg_next(message, &len)) {
		nl->interrupted |= !!(message->nlmsg_flags & NLM_F_DUMP_INTR);
		if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR)
			return end_of_dump(nl, message);
		note_progress(nl, message);
		deliver(message, &(struct delivery){ handler, arg });
	}
	return 1;
}

int nl_read_events(struct nl *nl, nl_handler handler, void *arg)
{
	int result;

	receive(nl, MSG_DONTWAIT);
	result = nl_deliver(nl, handler, arg);
	return result < 0 ? result : 0;
}

void nl_prepare_dump(struct nl *nl, enum nl_object object)
{
	nl->interrupted = nl->awaits_last_route = false;
	nl->unsent = nl->ends_in_local_table = true;
	nl_begin(nl, kinds[object].new_type + 2, NLM_F_DUMP, kinds[object].header_size);
}

void nl_prepare_route_dump(struct nl *nl, struct nl_route_filter filter)
{
	struct rtmsg *rt = mnl_nlmsg_get_payload(nl_request(nl));

	nl_prepare_dump(nl, NL_ROUTE);
	rt->rtm_family = filter.family;
	rt->rtm_protocol = filter.protocol;
	rt->rtm_table = filter.table;
	nl->ends_in_local_table = !filter.protocol && !filter.table;
}

static int finish_dump(struct nl *nl, nl_handler handler, void *arg)
{
	int result;

	do {
		nl_fetch(nl);
	} while ((result = nl_deliver(nl, handler, arg)) > 0);
	return result;
}

int nl_dump(struct nl *nl, enum nl_object object, nl_handler handler, void *arg)
{
	nl_prepare_dump(nl, object);
	return finish_dump(nl, handler, arg);
}

int nl_dump_routes(struct nl *nl, struct nl_route_filter filter, nl_handler handler, void *arg)
{
	nl_prepare_route_dump(nl, filter);
	return finish_dump(nl, handler, arg);
}

int nl_route_match(struct nl *nl, const struct addr *dst, nl_handler handler, void *arg)
{
	struct rtmsg *rt = nl_begin(nl, RTM_GETROUTE, 0, sizeof(*rt));

	rt->rtm_family = dst->family;
	rt->rtm_dst_len = 8 * addr_size(dst->family);
	rt->rtm_flags = RTM_F_FIB_MATCH;
	nl_put_addr(nl_request(nl), RTA_DST, dst);
	return nl_talk(nl, deliver, &(struct delivery){ handler, arg });
}

int nl_filter_dump(struct nl *nl, uint32_t ifindex, bool egress, nl_handler handler, void *arg)
{
	struct tcmsg *tc = nl_begin(nl, RTM_GETTFILTER, NLM_F_DUMP, sizeof(*tc));
	struct delivery to = { handler, arg };

	tc->tcm_ifindex = (int)ifindex;
	tc->tcm_parent = TC_H_MAKE(TC_H_CLSACT, egress ? TC_H_MIN_EGRESS : TC_H_MIN_INGRESS);
	return nl_talk(nl, deliver, &to);
}
