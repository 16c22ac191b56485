/* IPv6 routing rules, as fib_rule_match() and fib6_rule_match() would read them. */
#include "private.h"

#include <linux/fib_rules.h>

#define LAST_ATTR 63

static bool is_tunnel_protocol(const struct nlattr *attr)
{
	uint8_t protocol = mnl_attr_get_u8(attr);

	return protocol == IPPROTO_IPIP || protocol == IPPROTO_IPV6 ||
	       protocol == IPPROTO_ROUTING || protocol == IPPROTO_MPLS;
}

/* False if a tunnel packet of ours can never match the attribute. */
static bool select_by(const struct nlattr *attr, struct nl_rule *rule)
{
	char name[IFNAMSIZ];

	switch (mnl_attr_get_type(attr)) {
	case FRA_DST:
	case FRA_SRC:
	case FRA_GOTO:
	case FRA_PRIORITY:
	case FRA_TABLE:
	case FRA_SUPPRESS_PREFIXLEN:
	case FRA_PROTOCOL:
	case FRA_PAD:
		return true;
	case FRA_IIFNAME:
		nl_string(attr, name, sizeof(name));
		rule->by_ingress = true;
		return !strcmp(name, "lo");
	case FRA_UID_RANGE:
		return !nl_u32(attr);
	case FRA_OIFNAME:
	case FRA_L3MDEV:
	case FRA_TUN_ID:
	case FRA_SPORT_RANGE:
	case FRA_DPORT_RANGE:
		return false;
	case FRA_IP_PROTO:
		rule->matches = false;
		return rule->varies = is_tunnel_protocol(attr);
	case FRA_FWMASK:
	case FRA_SUPPRESS_IFGROUP:
		return rule->varies = true;
	default:
		/* A mark, or a selector that is newer than we are. */
		rule->matches = false;
		return rule->varies = true;
	}
}

static struct prefix prefix_from(const struct nlattr *attr, uint8_t len)
{
	struct addr addr = nl_addr(attr, AF_INET6);

	addr.family = AF_INET6;
	return prefix_make(&addr, len);
}

bool nl_parse_rule(const struct nlmsghdr *message, struct nl_event *event)
{
	const struct nlattr *attrs[LAST_ATTR + 1];
	const struct fib_rule_hdr *header =
		nl_index_message(message, sizeof(*header), attrs, LAST_ATTR);
	struct nl_rule *rule = &event->rule;
	bool possible = true;

	if (!header || header->family != AF_INET6 || header->src_len > 128 || header->dst_len > 128)
		return false;
	memset(rule, 0, sizeof(*rule));
	rule->priority = nl_u32(attrs[FRA_PRIORITY]);
	rule->table = nl_u32(attrs[FRA_TABLE]) ?: header->table;
	rule->target = nl_u32(attrs[FRA_GOTO]);
	rule->suppress_len =
		attrs[FRA_SUPPRESS_PREFIXLEN] ? (int32_t)nl_u32(attrs[FRA_SUPPRESS_PREFIXLEN]) : -1;
	rule->from = prefix_from(attrs[FRA_SRC], header->src_len);
	rule->to = prefix_from(attrs[FRA_DST], header->dst_len);
	rule->action = header->action;
	rule->inverted = header->flags & FIB_RULE_INVERT;
	rule->matches = !header->tos;
	rule->varies = header->tos;
	for (size_t i = 0; i <= LAST_ATTR; i++)
		possible &= !attrs[i] || select_by(attrs[i], rule);
	rule->matches &= possible;
	rule->varies &= possible;
	return true;
}
