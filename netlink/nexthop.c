/* Nexthop objects: plain, with labels, with an SRH, and groups. */
#include "private.h"

#include <linux/lwtunnel.h>
#include <linux/mpls_iptunnel.h>
#include <linux/nexthop.h>
#include <linux/seg6_iptunnel.h>
#include <linux/seg6_local.h>

#define SRH_TYPE 4

static const struct nl_encap_attrs encap_attrs = { NHA_ENCAP_TYPE, NHA_ENCAP };

struct srh {
	uint8_t next, length, type, segments_left, last_entry, flags, tag[2];
	uint8_t sids[NL_MAX_SIDS][16];
};

size_t nl_nexthop_size(const struct nl_nexthop *nh)
{
	switch (nh->kind) {
	case NL_NH_HOP:
		return offsetof(struct nl_nexthop, hop.labels) +
		       nh->hop.n_labels * sizeof(uint32_t);
	case NL_NH_GROUP:
		return offsetof(struct nl_nexthop, members) + nh->count * sizeof(nh->members[0]);
	default:
		return offsetof(struct nl_nexthop, sids) + nh->count * sizeof(nh->sids[0]);
	}
}

static bool parse_srh(const struct nlattr *attr, size_t skip, struct nl_nexthop *nh)
{
	size_t len = attr ? mnl_attr_get_payload_len(attr) : 0;
	size_t head = skip + offsetof(struct srh, sids);

	if (len <= head || len - head > sizeof(nh->sids))
		return false;
	nh->count = (len - head) / sizeof(nh->sids[0]);
	memcpy(nh->sids, (const char *)mnl_attr_get_payload(attr) + head, len - head);
	return true;
}

bool nl_parse_srv6_encap(const struct nlattr **attrs, struct nl_encap_attrs which, uint32_t ifindex,
			 struct nl_nexthop *nh)
{
	uint16_t type = attrs[which.type] ? mnl_attr_get_u16(attrs[which.type]) : 0;
	const struct nlattr *encap[SEG6_LOCAL_MAX + 1];
	uint32_t mode;

	nl_index_nested(attrs[which.value], encap, SEG6_LOCAL_MAX);
	mode = nl_u32(encap[type == LWTUNNEL_ENCAP_SEG6 ? SEG6_IPTUNNEL_SRH : SEG6_LOCAL_ACTION]);
	nh->ifindex = ifindex;
	if (type == LWTUNNEL_ENCAP_SEG6_LOCAL) {
		nh->kind = NL_NH_B6_ENCAPS;
		return mode == SEG6_LOCAL_ACTION_END_B6_ENCAP &&
		       parse_srh(encap[SEG6_LOCAL_SRH], 0, nh);
	}
	nh->kind = mode == SEG6_IPTUN_MODE_ENCAP ? NL_NH_SEG6 : NL_NH_SEG6_REDUCED;
	return type == LWTUNNEL_ENCAP_SEG6 &&
	       (mode == SEG6_IPTUN_MODE_ENCAP || mode == SEG6_IPTUN_MODE_ENCAP_RED) &&
	       parse_srh(encap[SEG6_IPTUNNEL_SRH], sizeof(mode), nh);
}

static void parse_group(const struct nlattr *attr, struct nl_nexthop *nh)
{
	const struct nexthop_grp *members = mnl_attr_get_payload(attr);
	size_t count = mnl_attr_get_payload_len(attr) / sizeof(*members);

	nh->kind = NL_NH_GROUP;
	for (; nh->count < count && nh->count < NL_MAX_GROUP; nh->count++) {
		/* From Linux 6.12 on, a second octet of weight follows the first. */
		const uint8_t *weight =
			(const uint8_t *)&members[nh->count] + offsetof(struct nexthop_grp, weight);

		nh->members[nh->count] = (struct nl_member){ members[nh->count].id,
							     (weight[1] << 8 | weight[0]) + 1 };
	}
}

bool nl_parse_nexthop(const struct nlmsghdr *message, struct nl_event *event)
{
	const struct nlattr *attrs[NHA_MAX + 1];
	const struct nhmsg *header = nl_index_message(message, sizeof(*header), attrs, NHA_MAX);
	struct nl_nexthop *nh = &event->nexthop;

	if (!header || attrs[NHA_FDB])
		return false;
	event->nexthop_id = nl_u32(attrs[NHA_ID]);
	event->nexthop_protocol = header->nh_protocol;
	nh->count = nh->ifindex = 0;
	if (attrs[NHA_GROUP]) {
		parse_group(attrs[NHA_GROUP], nh);
	} else if (attrs[NHA_BLACKHOLE]) {
		nh->kind = NL_NH_BLACKHOLE;
	} else if (!nl_parse_srv6_encap(attrs, encap_attrs, nl_u32(attrs[NHA_OIF]), nh)) {
		nh->kind = NL_NH_HOP;
		nh->hop = (struct nl_hop){
			.ifindex = nl_u32(attrs[NHA_OIF]),
			.gateway = nl_addr(attrs[NHA_GATEWAY], header->nh_family),
			.onlink = header->nh_flags & RTNH_F_ONLINK,
		};
		nl_parse_encap(attrs[NHA_ENCAP_TYPE], attrs[NHA_ENCAP], &nh->hop);
	}
	return true;
}

void nl_put_label_encap(struct nlmsghdr *message, struct nl_encap_attrs attrs,
			const struct nl_hop *hop)
{
	struct nlattr *nest;

	if (!hop->n_labels)
		return;
	mnl_attr_put_u16(message, attrs.type, LWTUNNEL_ENCAP_MPLS);
	nest = mnl_attr_nest_start(message, attrs.value);
	nl_put_labels(message, MPLS_IPTUNNEL_DST, hop);
	mnl_attr_nest_end(message, nest);
}

static void put_hop(struct nlmsghdr *message, struct nhmsg *header, const struct nl_hop *hop)
{
	header->nh_family = hop->gateway.family;
	header->nh_flags = hop->onlink ? RTNH_F_ONLINK : 0;
	mnl_attr_put_u32(message, NHA_OIF, hop->ifindex);
	nl_put_addr(message, NHA_GATEWAY, &hop->gateway);
	nl_put_label_encap(message, encap_attrs, hop);
}

void nl_put_srv6_encap(struct nlmsghdr *message, struct nl_encap_attrs attrs,
		       const struct nl_nexthop *nh)
{
	size_t size = offsetof(struct srh, sids) + nh->count * sizeof(nh->sids[0]);
	bool local = nh->kind == NL_NH_B6_ENCAPS;
	struct {
		uint32_t mode;
		struct srh srh;
	} encap = {
		nh->kind == NL_NH_SEG6 ? SEG6_IPTUN_MODE_ENCAP : SEG6_IPTUN_MODE_ENCAP_RED,
		{ .length = 2 * nh->count,
		  .type = SRH_TYPE,
		  .segments_left = nh->count - 1,
		  .last_entry = nh->count - 1 },
	};
	struct nlattr *nest;

	memcpy(encap.srh.sids, nh->sids, nh->count * sizeof(nh->sids[0]));
	mnl_attr_put_u16(message, attrs.type,
			 local ? LWTUNNEL_ENCAP_SEG6_LOCAL : LWTUNNEL_ENCAP_SEG6);
	nest = mnl_attr_nest_start(message, attrs.value);
	if (local) {
		mnl_attr_put_u32(message, SEG6_LOCAL_ACTION, SEG6_LOCAL_ACTION_END_B6_ENCAP);
		mnl_attr_put(message, SEG6_LOCAL_SRH, size, &encap.srh);
	} else {
		mnl_attr_put(message, SEG6_IPTUNNEL_SRH, sizeof(encap.mode) + size, &encap);
	}
	mnl_attr_nest_end(message, nest);
}

static void put_group(struct nlmsghdr *message, const struct nl_nexthop *nh)
{
	struct nexthop_grp members[NL_MAX_GROUP];

	for (size_t i = 0; i < nh->count; i++)
		members[i] = (struct nexthop_grp){ .id = nh->members[i].id,
						   .weight = nh->members[i].weight - 1 };
	mnl_attr_put(message, NHA_GROUP, nh->count * sizeof(members[0]), members);
}

static int write_nexthop(struct nl *nl, uint16_t flags, uint32_t id, uint8_t protocol,
			 const struct nl_nexthop *nh)
{
	struct nhmsg *header = nl_begin(nl, RTM_NEWNEXTHOP, flags, sizeof(*header));

	header->nh_protocol = protocol;
	mnl_attr_put_u32(nl_request(nl), NHA_ID, id);
	if (nh->kind == NL_NH_GROUP) {
		put_group(nl_request(nl), nh);
	} else if (nh->kind == NL_NH_HOP) {
		put_hop(nl_request(nl), header, &nh->hop);
	} else {
		header->nh_family = AF_INET6;
		mnl_attr_put_u32(nl_request(nl), NHA_OIF, nh->ifindex);
		nl_put_srv6_encap(nl_request(nl), encap_attrs, nh);
	}
	return nl_talk(nl, NULL, NULL);
}

int nl_nexthop_create(struct nl *nl, uint32_t id, uint8_t protocol, const struct nl_nexthop *nh)
{
	return write_nexthop(nl, NLM_F_CREATE | NLM_F_EXCL, id, protocol, nh);
}

int nl_nexthop_replace(struct nl *nl, uint32_t id, uint8_t protocol, const struct nl_nexthop *nh)
{
	return write_nexthop(nl, NLM_F_REPLACE, id, protocol, nh);
}

static size_t attr_size(size_t payload)
{
	return MNL_ATTR_HDRLEN + MNL_ALIGN(payload);
}

size_t nl_nexthop_dump_size(const struct nl_nexthop *nh)
{
	size_t size = sizeof(struct rtnexthop), encap = attr_size(sizeof(uint16_t)) + attr_size(0);
	size_t srh = attr_size(offsetof(struct srh, sids) + nh->count * sizeof(nh->sids[0]));

	if (nh->kind == NL_NH_B6_ENCAPS)
		return size + encap + attr_size(sizeof(uint32_t)) + srh;
	if (nh->kind != NL_NH_HOP)
		return size + encap + sizeof(uint32_t) + srh;
	size += attr_size(sizeof(struct rtvia) + addr_size(nh->hop.gateway.family));
	return size + (nh->hop.n_labels ? encap + attr_size(4UL * nh->hop.n_labels) : 0);
}

int nl_nexthop_delete(struct nl *nl, uint32_t id)
{
	nl_begin(nl, RTM_DELNEXTHOP, 0, sizeof(struct nhmsg));
	mnl_attr_put_u32(nl_request(nl), NHA_ID, id);
	return nl_talk(nl, NULL, NULL);
}

/* Older headers lack these. */
enum {
	ATTR_OP_FLAGS = 14,
	ATTR_GROUP_STATS
};

enum {
	STATS_ENTRY_ID = 1,
	STATS_ENTRY_PACKETS
};

#define OP_FLAG_DUMP_STATS 1

struct statistics_visitor {
	void (*visit)(uint32_t member, uint64_t packets, void *arg);
	void *arg;
};

static void note_statistics(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[ATTR_GROUP_STATS + 1], *fields[STATS_ENTRY_PACKETS + 1], *entry;
	const struct statistics_visitor *visitor = arg;

	if (!nl_index_message(reply, sizeof(struct nhmsg), attrs, ATTR_GROUP_STATS) ||
	    !attrs[ATTR_GROUP_STATS])
		return;
	mnl_attr_for_each_nested(entry, attrs[ATTR_GROUP_STATS]) {
		const struct nlattr *packets;

		nl_index_nested(entry, fields, STATS_ENTRY_PACKETS);
		packets = fields[STATS_ENTRY_PACKETS];
		/* It has 32 bits while it fits in them. */
		visitor->visit(nl_u32(fields[STATS_ENTRY_ID]),
			       packets && mnl_attr_get_payload_len(packets) == sizeof(uint64_t) ?
				       mnl_attr_get_u64(packets) :
				       nl_u32(packets),
			       visitor->arg);
	}
}

int nl_group_statistics(struct nl *nl, uint32_t id,
			void (*visit)(uint32_t member, uint64_t packets, void *arg), void *arg)
{
	nl_begin(nl, RTM_GETNEXTHOP, 0, sizeof(struct nhmsg));
	mnl_attr_put_u32(nl_request(nl), NHA_ID, id);
	mnl_attr_put_u32(nl_request(nl), ATTR_OP_FLAGS, OP_FLAG_DUMP_STATS);
	return nl_talk(nl, visit ? note_statistics : NULL,
		       &(struct statistics_visitor){ visit, arg });
}
