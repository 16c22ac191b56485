/* Checked reading of attributes, and the label stacks that routes and nexthops share. */
#include <stdio.h>

#include "private.h"

#include <linux/lwtunnel.h>
#include <linux/mpls_iptunnel.h>
#include <linux/seg6_local.h>

void nl_index(const void *payload, size_t len, const struct nlattr **table, unsigned int max)
{
	const struct nlattr *attr;

	for (unsigned int i = 0; i <= max; i++)
		table[i] = NULL;
	mnl_attr_for_each_payload(payload, len)
		if (mnl_attr_get_type(attr) <= max)
			table[mnl_attr_get_type(attr)] = attr;
}

const void *nl_index_message(const struct nlmsghdr *message, size_t header_size,
			     const struct nlattr **table, unsigned int max)
{
	size_t len = mnl_nlmsg_get_payload_len(message), skip = MNL_ALIGN(header_size);
	const char *payload = mnl_nlmsg_get_payload(message);

	nl_index(payload + skip, len < skip ? 0 : len - skip, table, max);
	return len < header_size ? NULL : payload;
}

void nl_index_nested(const struct nlattr *nest, const struct nlattr **table, unsigned int max)
{
	nl_index(nest ? mnl_attr_get_payload(nest) : "", nest ? mnl_attr_get_payload_len(nest) : 0,
		 table, max);
}

uint32_t nl_u32(const struct nlattr *attr)
{
	return attr && mnl_attr_get_payload_len(attr) >= 4 ? mnl_attr_get_u32(attr) : 0;
}

struct addr nl_addr(const struct nlattr *attr, int family)
{
	if (!attr || mnl_attr_get_payload_len(attr) != addr_size(family))
		return (struct addr){ 0 };
	return addr_make(family, mnl_attr_get_payload(attr));
}

void nl_string(const struct nlattr *attr, char *out, size_t size)
{
	memset(out, 0, size);
	if (attr)
		snprintf(out, size, "%.*s", mnl_attr_get_payload_len(attr), mnl_attr_get_str(attr));
}

void nl_put_addr(struct nlmsghdr *message, uint16_t type, const struct addr *addr)
{
	mnl_attr_put(message, type, addr_size(addr->family), addr->bytes);
}

void nl_parse_labels(const struct nlattr *attr, struct nl_hop *hop)
{
	size_t count = attr ? mnl_attr_get_payload_len(attr) / 4 : 0;

	hop->opaque |= count > NL_MAX_LABELS;
	for (size_t i = 0; i < count && i < NL_MAX_LABELS; i++) {
		uint32_t label = ntohl(((const uint32_t *)mnl_attr_get_payload(attr))[i]) >> 12;

		if (label != MPLS_IMPLICIT_NULL)
			hop->labels[hop->n_labels++] = label;
	}
}

static void parse_behavior(const struct nlattr *encap, struct nl_hop *hop)
{
	const struct nlattr *attrs[SEG6_LOCAL_MAX + 1];

	nl_index_nested(encap, attrs, SEG6_LOCAL_MAX);
	switch (nl_u32(attrs[SEG6_LOCAL_ACTION])) {
	case SEG6_LOCAL_ACTION_END:
		hop->behavior = NL_END;
		break;
	case SEG6_LOCAL_ACTION_END_X:
		hop->behavior = NL_END_X;
		hop->gateway = nl_addr(attrs[SEG6_LOCAL_NH6], AF_INET6);
		hop->ifindex = nl_u32(attrs[SEG6_LOCAL_OIF]) ?: hop->ifindex;
		break;
	case SEG6_LOCAL_ACTION_END_DX2:
	case SEG6_LOCAL_ACTION_END_DX4:
	case SEG6_LOCAL_ACTION_END_DX6:
	case SEG6_LOCAL_ACTION_END_DT4:
	case SEG6_LOCAL_ACTION_END_DT6:
	case SEG6_LOCAL_ACTION_END_DT46:
		hop->behavior = NL_END_OF_PATH;
		break;
	default:
		break;
	}
}

void nl_parse_encap(const struct nlattr *type, const struct nlattr *encap, struct nl_hop *hop)
{
	const struct nlattr *attrs[MPLS_IPTUNNEL_MAX + 1];

	if (!type || !encap)
		return;
	if (mnl_attr_get_u16(type) == LWTUNNEL_ENCAP_SEG6_LOCAL)
		parse_behavior(encap, hop);
	if (mnl_attr_get_u16(type) != LWTUNNEL_ENCAP_MPLS) {
		hop->opaque = true;
		return;
	}
	nl_index_nested(encap, attrs, MPLS_IPTUNNEL_MAX);
	nl_parse_labels(attrs[MPLS_IPTUNNEL_DST], hop);
}

void nl_put_labels(struct nlmsghdr *message, uint16_t type, const struct nl_hop *hop)
{
	uint32_t entries[NL_MAX_LABELS];

	for (size_t i = 0; i < hop->n_labels; i++)
		entries[i] = htonl(hop->labels[i] << 12 | (i + 1 == hop->n_labels) << 8);
	if (hop->n_labels)
		mnl_attr_put(message, type, hop->n_labels * sizeof(entries[0]), entries);
}
