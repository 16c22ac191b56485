/* IPv4, IPv6 and label routes, and batches of them. */
#include "private.h"

#include <linux/icmpv6.h>

static const struct nl_encap_attrs encap_attrs = { RTA_ENCAP_TYPE, RTA_ENCAP };

static void parse_hop(const struct nlattr **attrs, int family, struct nl_hop *hop)
{
	const struct nlattr *via = attrs[RTA_VIA];

	hop->gateway = nl_addr(attrs[RTA_GATEWAY], family);
	if (via && mnl_attr_get_payload_len(via) >= sizeof(struct rtvia)) {
		const struct rtvia *v = mnl_attr_get_payload(via);

		if ((v->rtvia_family == AF_INET || v->rtvia_family == AF_INET6) &&
		    mnl_attr_get_payload_len(via) == sizeof(*v) + addr_size(v->rtvia_family))
			hop->gateway = addr_make(v->rtvia_family, v->rtvia_addr);
		else
			hop->opaque = true;
	}
	nl_parse_labels(attrs[RTA_NEWDST], hop);
	nl_parse_encap(attrs[RTA_ENCAP_TYPE], attrs[RTA_ENCAP], hop);
}

static void parse_multipath(const struct nlattr *nest, struct nl_route *route)
{
	const struct rtnexthop *nh = mnl_attr_get_payload(nest);

	for (int len = mnl_attr_get_payload_len(nest); len >= (int)sizeof(*nh) && RTNH_OK(nh, len);
	     len -= RTNH_ALIGN(nh->rtnh_len), nh = RTNH_NEXT(nh)) {
		const struct nlattr *attrs[RTA_MAX + 1];
		struct nl_hop *hop;

		if (route->n_hops == SRPM_MAX_HOPS) {
			route->too_many_hops = true;
			return;
		}
		route->dead_hops |= (uint64_t) !!(nh->rtnh_flags & RTNH_F_DEAD) << route->n_hops;
		hop = &route->hops[route->n_hops++];
		*hop = (struct nl_hop){ .ifindex = nh->rtnh_ifindex, .weight = nh->rtnh_hops + 1 };
		hop->onlink = nh->rtnh_flags & RTNH_F_ONLINK;
		nl_index(RTNH_DATA(nh), nh->rtnh_len - sizeof(*nh), attrs, RTA_MAX);
		parse_hop(attrs, route->dst.addr.family, hop);
	}
}

static int8_t preference(const struct nlattr *attr)
{
	if (!attr || mnl_attr_get_u8(attr) == ICMPV6_ROUTER_PREF_MEDIUM)
		return 0;
	return mnl_attr_get_u8(attr) == ICMPV6_ROUTER_PREF_HIGH ? 1 : -1;
}

bool nl_parse_route(const struct nlmsghdr *message, struct nl_event *event)
{
	const struct nlattr *attrs[RTA_MAX + 1], *metrics[RTAX_MTU + 1];
	const struct rtmsg *rt = nl_index_message(message, sizeof(*rt), attrs, RTA_MAX);
	struct nl_route *route = &event->route;
	int family = rt ? rt->rtm_family : AF_UNSPEC;

	if ((family != AF_INET && family != AF_INET6 && family != AF_MPLS) ||
	    rt->rtm_src_len > 128 || rt->rtm_tos || rt->rtm_flags & RTM_F_CLONED ||
	    rt->rtm_dst_len > 8 * addr_size(family))
		return false;
	memset(route, 0, offsetof(struct nl_route, hops));
	route->dst = (struct prefix){ nl_addr(attrs[RTA_DST], family), rt->rtm_dst_len };
	route->dst.addr.family = family;
	if (family == AF_MPLS)
		route->dst = (struct prefix){
			addr_from_u32(AF_MPLS, addr_to_u32(&route->dst.addr) >> 12), 32
		};
	nl_index_nested(attrs[RTA_METRICS], metrics, RTAX_MTU);
	route->source = nl_addr(attrs[RTA_PREFSRC], family);
	route->from = (struct prefix){ nl_addr(attrs[RTA_SRC], family), rt->rtm_src_len };
	route->preference = preference(attrs[RTA_PREF]);
	route->table = nl_u32(attrs[RTA_TABLE]) ?: rt->rtm_table;
	route->metric = nl_u32(attrs[RTA_PRIORITY]);
	route->nexthop_id = nl_u32(attrs[RTA_NH_ID]);
	route->mtu = nl_u32(metrics[RTAX_MTU]);
	route->protocol = rt->rtm_protocol;
	route->type = rt->rtm_type;
	route->replaced = message->nlmsg_flags & NLM_F_REPLACE;
	route->appended = message->nlmsg_flags & (NLM_F_APPEND | NLM_F_MULTI);
	if (route->nexthop_id)
		return true;
	if (attrs[RTA_MULTIPATH]) {
		parse_multipath(attrs[RTA_MULTIPATH], route);
	} else if (attrs[RTA_OIF]) {
		route->n_hops = 1;
		route->hops[0] = (struct nl_hop){ .ifindex = nl_u32(attrs[RTA_OIF]), .weight = 1 };
		route->hops[0].onlink = rt->rtm_flags & RTNH_F_ONLINK;
		parse_hop(attrs, family, &route->hops[0]);
		if (route->hops[0].opaque &&
		    nl_parse_srv6_encap(attrs, encap_attrs, route->hops[0].ifindex,
					&route->srv6_storage))
			route->srv6 = &route->srv6_storage;
	}
	return true;
}

static void put_hop(struct nlmsghdr *message, int family, const struct nl_hop *hop)
{
	struct {
		uint16_t family;
		uint8_t bytes[16];
	} via = { .family = hop->gateway.family };

	memcpy(via.bytes, hop->gateway.bytes, sizeof(via.bytes));
	if (via.family == family)
		nl_put_addr(message, RTA_GATEWAY, &hop->gateway);
	else
		mnl_attr_put(message, RTA_VIA, sizeof(via.family) + addr_size(via.family), &via);
	if (family == AF_MPLS)
		nl_put_labels(message, RTA_NEWDST, hop);
	else
		nl_put_label_encap(message, encap_attrs, hop);
}

/* Label routes take neither weights nor flags. */
static void put_multipath(struct nlmsghdr *message, const struct nl_route *route)
{
	struct nlattr *nest = mnl_attr_nest_start(message, RTA_MULTIPATH);
	int family = route->dst.addr.family;

	for (const struct nl_hop *hop = route->hops; hop < route->hops + route->n_hops; hop++) {
		struct rtnexthop *nh = mnl_nlmsg_put_extra_header(message, sizeof(*nh));

		put_hop(message, family, hop);
		nh->rtnh_ifindex = (int)hop->ifindex;
		nh->rtnh_hops = family == AF_MPLS ? 0 : hop->weight - 1;
		nh->rtnh_flags = family != AF_MPLS && hop->onlink ? RTNH_F_ONLINK : 0;
		nh->rtnh_len = (char *)mnl_nlmsg_get_payload_tail(message) - (char *)nh;
	}
	mnl_attr_nest_end(message, nest);
}

static void put_way(struct nlmsghdr *message, struct rtmsg *rt, const struct nl_route *route)
{
	if (route->nexthop_id) {
		mnl_attr_put_u32(message, RTA_NH_ID, route->nexthop_id);
	} else if (route->srv6) {
		mnl_attr_put_u32(message, RTA_OIF, route->srv6->ifindex);
		nl_put_srv6_encap(message, encap_attrs, route->srv6);
	} else if (route->n_hops == 1) {
		rt->rtm_flags = route->hops->onlink ? RTNH_F_ONLINK : 0;
		mnl_attr_put_u32(message, RTA_OIF, route->hops->ifindex);
		put_hop(message, rt->rtm_family, route->hops);
	} else if (route->n_hops) {
		put_multipath(message, route);
	}
}

static void put_label_route(struct nlmsghdr *message, struct rtmsg *rt,
			    const struct nl_route *route)
{
	rt->rtm_dst_len = 20;
	rt->rtm_table = RT_TABLE_MAIN;
	rt->rtm_type = RTN_UNICAST;
	rt->rtm_scope = RT_SCOPE_UNIVERSE;
	mnl_attr_put_u32(message, RTA_DST, htonl(addr_to_u32(&route->dst.addr) << 12 | 1 << 8));
	if (message->nlmsg_type == RTM_NEWROUTE)
		put_multipath(message, route);
}

/* IPv6 forwarding heeds only a locked MTU. Locking an IPv4 one would clear DF on local packets. */
static void put_mtu(struct nlmsghdr *message, const struct nl_route *route)
{
	struct nlattr *nest = mnl_attr_nest_start(message, RTA_METRICS);

	mnl_attr_put_u32(message, RTAX_MTU, route->mtu);
	if (route->dst.addr.family == AF_INET6)
		mnl_attr_put_u32(message, RTAX_LOCK, 1 << RTAX_MTU);
	mnl_attr_nest_end(message, nest);
}

static void put_ip_route(struct nlmsghdr *message, struct rtmsg *rt, const struct nl_route *route)
{
	rt->rtm_dst_len = route->dst.len;
	nl_put_addr(message, RTA_DST, &route->dst.addr);
	mnl_attr_put_u32(message, RTA_TABLE, route->table);
	mnl_attr_put_u32(message, RTA_PRIORITY, route->metric);
	if (message->nlmsg_type == RTM_DELROUTE) {
		rt->rtm_scope = RT_SCOPE_NOWHERE;
		return;
	}
	rt->rtm_type = route->type;
	put_way(message, rt, route);
	if (route->source.family)
		nl_put_addr(message, RTA_PREFSRC, &route->source);
	if (route->mtu)
		put_mtu(message, route);
}

void nl_batch_route(struct nl *nl, enum nl_route_op op, const struct nl_route *route, void *cookie)
{
	static const uint16_t flags[] = {
		[NL_ROUTE_CREATE] = NLM_F_CREATE | NLM_F_EXCL,
		[NL_ROUTE_REPLACE] = NLM_F_CREATE | NLM_F_REPLACE,
		[NL_ROUTE_DELETE] = 0,
	};
	struct nlmsghdr *message = mnl_nlmsg_put_header(nl->batch + nl->batch_len);
	struct rtmsg *rt = mnl_nlmsg_put_extra_header(message, sizeof(*rt));

	message->nlmsg_type = op == NL_ROUTE_DELETE ? RTM_DELROUTE : RTM_NEWROUTE;
	message->nlmsg_flags = NLM_F_REQUEST | flags[op];
	message->nlmsg_seq = nl->batch_count;
	rt->rtm_family = route->dst.addr.family;
	rt->rtm_protocol = route->protocol;
	if (rt->rtm_family == AF_MPLS)
		put_label_route(message, rt, route);
	else
		put_ip_route(message, rt, route);
	nl->cookies[nl->batch_count++] = cookie;
	nl->batch_len += message->nlmsg_len;
}

bool nl_batch_full(const struct nl *nl, size_t wanted)
{
	return nl->batch_count + wanted > NL_BATCH_LIMIT ||
	       nl->batch_len + wanted * NL_REQUEST_SIZE > NL_BUFFER_SIZE;
}

/*
 * The kernel works through a batch inside send(), and answers only what it
 * refuses, so every refusal is waiting by the time that call returns.
 */
void nl_batch_flush(struct nl *nl, nl_failure_handler failed, void *arg)
{
	const struct nlmsghdr *reply = (struct nlmsghdr *)nl->reply;
	size_t count = nl->batch_count;
	ssize_t len;

	if (!count)
		return;
	len = mnl_socket_sendto(nl->socket, nl->batch, nl->batch_len);
	nl->batch_count = nl->batch_len = 0;
	while (len >= 0 && (len = recv(nl_fd(nl), nl->reply, sizeof(nl->reply), MSG_DONTWAIT)) >= 0)
		if (mnl_nlmsg_ok(reply, (int)len) && reply->nlmsg_type == NLMSG_ERROR &&
		    reply->nlmsg_seq < count)
			failed(nl->cookies[reply->nlmsg_seq], nl_take_error(nl, reply), nl->error,
			       arg);
	if (errno == EAGAIN)
		return;
	for (int err = nl_fail(nl, -errno); count--;)
		failed(nl->cookies[count], err, nl->error, arg);
}

static void note_source(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[RTA_MAX + 1];
	const struct rtmsg *rt = nl_index_message(reply, sizeof(*rt), attrs, RTA_MAX);

	if (rt)
		*(struct addr *)arg = nl_addr(attrs[RTA_PREFSRC], rt->rtm_family);
}

int nl_route_source(struct nl *nl, const struct addr *dst, uint32_t ifindex, struct addr *source)
{
	struct rtmsg *rt = nl_begin(nl, RTM_GETROUTE, 0, sizeof(*rt));

	*source = (struct addr){ 0 };
	rt->rtm_family = dst->family;
	rt->rtm_dst_len = 8 * addr_size(dst->family);
	nl_put_addr(nl_request(nl), RTA_DST, dst);
	if (ifindex)
		mnl_attr_put_u32(nl_request(nl), RTA_OIF, ifindex);
	return nl_talk(nl, note_source, source) ?: source->family ? 0 : nl_fail(nl, -EADDRNOTAVAIL);
}

static void note_table(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[RTA_MAX + 1];

	if (nl_index_message(reply, sizeof(struct rtmsg), attrs, RTA_MAX))
		*(uint32_t *)arg = nl_u32(attrs[RTA_TABLE]);
}

int nl_route_table(struct nl *nl, const struct addr *dst, uint8_t dscp, uint32_t mark,
		   uint32_t *table)
{
	struct rtmsg *rt = nl_begin(nl, RTM_GETROUTE, 0, sizeof(*rt));

	*table = 0;
	rt->rtm_family = dst->family;
	rt->rtm_dst_len = 8 * addr_size(dst->family);
	rt->rtm_tos = dscp << 2;
	rt->rtm_flags = dst->family == AF_INET ? RTM_F_LOOKUP_TABLE : 0;
	nl_put_addr(nl_request(nl), RTA_DST, dst);
	mnl_attr_put_u32(nl_request(nl), RTA_MARK, mark);
	return nl_talk(nl, note_table, table);
}

/* The type is checked before the route is looked for, and this one cannot be found. */
int nl_encap_probe(struct nl *nl, uint16_t type)
{
	struct rtmsg *rt = nl_begin(nl, RTM_DELROUTE, 0, sizeof(*rt));
	int err;

	rt->rtm_family = AF_INET;
	rt->rtm_type = RTN_XRESOLVE; /* the kernel lets no route have this type */
	mnl_attr_put_u16(nl_request(nl), RTA_ENCAP_TYPE, type);
	err = nl_talk(nl, NULL, NULL);
	return err == -ESRCH ? 0 : err;
}
