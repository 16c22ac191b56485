/* The NLRI of BGP-LS (RFC 9552 section 5.2, RFC 9514 section 6). */
#include "bgp/wire/link_state.h"
#include "bgp/wire/report.h"

#define HEAD_SIZE 9 /* the protocol and the instance */
#define TOPOLOGY_MASK 0x0fff

enum {
	REMOTE_NODE = 257,
	LINK_IDS,
	LOCAL_IPV4,
	NEIGHBOR_IPV4,
	LOCAL_IPV6,
	NEIGHBOR_IPV6,
	TOPOLOGY,
	ROUTE_TYPE,
	PREFIX,
	BGP_LS_ID = 513,
	AREA,
	IGP_ID,
	SRV6_SID = 518,
};

static bool length_is_sound(const struct tlv *tlv)
{
	struct reader r = tlv->value;

	switch (tlv->type) {
	case LOCAL_IPV4:
	case NEIGHBOR_IPV4:
	case TLV_AS:
	case BGP_LS_ID:
	case AREA:
		return r.left == 4;
	case LOCAL_IPV6:
	case NEIGHBOR_IPV6:
	case SRV6_SID:
		return r.left == 16;
	case LINK_IDS:
		return r.left == 8;
	case TOPOLOGY:
		return r.left && r.left % 2 == 0;
	case ROUTE_TYPE:
		return r.left == 1;
	case PREFIX:
		return r.left && r.left <= 17 && r.left > howmany(*r.at, 8U);
	default:
		return true;
	}
}

static bool are_in_order(const struct tlv *a, const struct tlv *b)
{
	int order = ORDER(a->type, b->type) ?: ORDER(a->value.left, b->value.left);

	return order ? order < 0 :
		       !a->value.left || memcmp(a->value.at, b->value.at, a->value.left) <= 0;
}

static const char *tlvs_defect(struct reader r, bool of_node)
{
	const char *defect = NULL;
	struct tlv before = { 0 };

	for (struct tlv tlv; !defect && tlv_read(&r, &tlv); before = tlv) {
		if (of_node && before.value.at && tlv.type == before.type)
			defect = "NLRI has a node descriptor twice";
		else if (!are_in_order(&before, &tlv))
			defect = "NLRI has its TLVs out of order";
		else if (!length_is_sound(&tlv))
			defect = "NLRI has a TLV of the wrong length";
		else if (!of_node && (tlv.type == TLV_LOCAL_NODE || tlv.type == REMOTE_NODE))
			defect = tlvs_defect(tlv.value, true);
	}
	return r.failed ? "NLRI has a TLV that overruns it" : defect;
}

const char *ls_nlri_defect(struct reader r)
{
	uint16_t type = read_u16(&r);

	if (type < LS_NLRI_NODE || type > LS_NLRI_SRV6_SID)
		return NULL;
	read_skip(&r, 2 + HEAD_SIZE);
	return r.failed ? "NLRI is too short for its protocol and instance" : tlvs_defect(r, false);
}

/* The deprecated BGP-LS identifier tells no nodes apart: producers differ in sending it. */
static void read_node(struct reader r, struct igp_node *node)
{
	for (struct tlv tlv; tlv_read(&r, &tlv);) {
		if (tlv.type == TLV_AS) {
			node->as = read_u32(&tlv.value);
		} else if (tlv.type == AREA) {
			node->area = read_u32(&tlv.value);
		} else if (tlv.type == IGP_ID && tlv.value.left <= sizeof(node->id)) {
			node->len = tlv.value.left;
			read_bytes(&tlv.value, node->id, node->len);
		}
	}
	if (igp_is_isis(node->protocol) && node->len == 7 && !node->id[6])
		node->len--;
}

static void read_prefix(struct reader r, int family, struct prefix *prefix)
{
	struct addr addr = { family };
	unsigned int len = read_u8(&r);

	if (len > 8 * addr_size(family))
		return;
	read_bytes(&r, addr.bytes, howmany(len, 8));
	*prefix = prefix_make(&addr, len);
}

static void read_descriptor(struct tlv *tlv, enum ls_nlri_type type, struct ls_key *key)
{
	bool ipv6 = tlv->type == LOCAL_IPV6 || tlv->type == NEIGHBOR_IPV6;
	struct reader *r = &tlv->value;

	if (tlv->type == TLV_LOCAL_NODE) {
		read_node(*r, &key->node);
	} else if (tlv->type == TOPOLOGY) {
		key->topology = read_u16(r) & TOPOLOGY_MASK;
	} else if (key->kind == LS_PREFIX && tlv->type == ROUTE_TYPE) {
		key->route_type = read_u8(r);
	} else if (key->kind == LS_PREFIX && tlv->type == PREFIX) {
		read_prefix(*r, type == LS_NLRI_IPV4_PREFIX ? AF_INET : AF_INET6, &key->prefix);
	} else if (key->kind == LS_SRV6_SID && tlv->type == SRV6_SID) {
		key->prefix = (struct prefix){ read_addr(r, AF_INET6), 128 };
	} else if (key->kind != LS_LINK) {
		return;
	} else if (tlv->type == REMOTE_NODE) {
		read_node(*r, &key->remote);
	} else if (tlv->type == LINK_IDS) {
		key->local_id = read_u32(r);
		key->remote_id = read_u32(r);
	} else if (tlv->type == LOCAL_IPV4 || tlv->type == LOCAL_IPV6) {
		key->local[ipv6] = read_addr(r, ipv6 ? AF_INET6 : AF_INET);
	} else if (tlv->type == NEIGHBOR_IPV4 || tlv->type == NEIGHBOR_IPV6) {
		key->neighbor[ipv6] = read_addr(r, ipv6 ? AF_INET6 : AF_INET);
	}
}

bool ls_nlri_decode(struct reader r, struct ls_key *key)
{
	static const enum ls_kind kinds[] = { LS_KINDS,	 LS_NODE,  LS_LINK,    LS_PREFIX,
					      LS_PREFIX, LS_KINDS, LS_SRV6_SID };
	uint16_t type = ls_nlri_type(r);

	*key = (struct ls_key){ type < ARRAY_SIZE(kinds) ? kinds[type] : LS_KINDS };
	if (key->kind == LS_KINDS || ls_nlri_defect(r))
		return false;
	read_skip(&r, 4);
	key->node.protocol = read_u8(&r);
	read_bytes(&r, key->node.instance, sizeof(key->node.instance));
	if (key->kind == LS_LINK)
		key->remote = key->node;
	for (struct tlv tlv; tlv_read(&r, &tlv);)
		read_descriptor(&tlv, type, key);
	if (!key->node.len || key->node.protocol < IGP_ISIS_L1 || key->node.protocol > IGP_OSPF3)
		return false;
	return key->kind == LS_LINK ? key->remote.len :
				      key->kind == LS_NODE || key->prefix.addr.family;
}

struct message ls_nlri_text(struct reader nlri)
{
	struct report_key report;
	struct ls_key key;

	if (ls_nlri_decode(nlri, &key))
		return ls_key_text(&key);
	if (report_nlri_decode(nlri, &report))
		return message("state of color %u endpoint %s discriminator %u at %s", report.color,
			       addr_text(&report.endpoint).s, report.discriminator,
			       addr_text(&report.headend).s);
	return message("link-state NLRI of type %u", ls_nlri_type(nlri));
}
