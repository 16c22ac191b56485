/* NLRI on the wire. */
#include "bgp/wire/nlri.h"

#include <errno.h>

#include "bgp/wire/link_state.h"
#include "types/community.h"
#include "util/digest.h"

#define SRPOLICY_HEAD_BITS 64
#define LABEL_BITS 24
#define RD_BITS 64
#define LAST_RD_TYPE 2

struct nlri nlri_srpolicy(uint32_t distinguisher, uint32_t color, const struct addr *endpoint)
{
	struct nlri nlri = {
		.family = endpoint->family == AF_INET ? IPV4_SRPOLICY : IPV6_SRPOLICY,
		.prefix = prefix_host(endpoint),
	};
	struct writer head = writer_of(nlri.head, sizeof(nlri.head));

	write_u32(&head, color);
	write_u32(&head, distinguisher);
	return nlri;
}

struct nlri_item nlri_link_state(struct reader octets)
{
	unsigned __int128 digest = digest_add(DIGEST_START, octets.at, octets.left);
	struct nlri_item item = { { LINK_STATE }, .octets = octets };

	read_bytes(&octets, item.nlri.head, 2);
	memcpy(item.nlri.prefix.addr.bytes, &digest, sizeof(digest));
	return item;
}

uint32_t nlri_color(const struct nlri *nlri)
{
	struct reader r = reader_of(nlri->head, 4);

	return read_u32(&r);
}

uint32_t nlri_distinguisher(const struct nlri *nlri)
{
	struct reader r = reader_of(nlri->head + 4, 4);

	return read_u32(&r);
}

static void read_srpolicy(struct reader *r, unsigned int bits, struct nlri *nlri)
{
	read_bytes(r, nlri->head + 4, 4);
	read_bytes(r, nlri->head, 4);
	if (bits == SRPOLICY_HEAD_BITS + 32 || bits == SRPOLICY_HEAD_BITS + 128) {
		struct addr endpoint = read_addr(r, r->left == 4 ? AF_INET : AF_INET6);

		nlri->prefix = prefix_host(&endpoint);
	}
}

static bool is_rd_and_prefix(struct reader r, unsigned int bits, int af)
{
	return bits >= RD_BITS && bits - RD_BITS <= 8 * addr_size(af) &&
	       read_u16(&r) <= LAST_RD_TYPE;
}

/*
 * RFC 8277 section 2.2 has one label, whatever its S bit. Where that makes no sense
 * and a stack does, the sender follows RFC 3107. Gives the bits that are left.
 */
static unsigned int read_labels(struct reader *r, unsigned int bits, int af, uint32_t *label)
{
	uint32_t entry = read_number(r, 3);
	struct reader rest = *r;
	unsigned int left = bits -= LABEL_BITS;

	*label = entry >> 4;
	if (is_rd_and_prefix(*r, bits, af))
		return bits;
	for (; !(entry & 1) && left >= LABEL_BITS; left -= LABEL_BITS)
		entry = read_number(&rest, 3);
	if (!is_rd_and_prefix(rest, left, af))
		return bits;
	*label = NLRI_LABEL_STACK;
	*r = rest;
	return left;
}

static int read_prefixed(struct reader *r, enum family family, struct nlri *nlri, uint32_t *label)
{
	unsigned int bits = read_u8(r);
	struct reader body = read_view(r, (bits + 7) / 8);
	struct addr addr = { .family = families[family].af };

	*nlri = (struct nlri){ .family = family };
	*label = 0;
	if (r->failed)
		return -EBADMSG;
	if (family_is_srpolicy(family)) {
		read_srpolicy(&body, bits, nlri);
		return 0;
	}
	if (family_is_vpn(family)) {
		if (bits < LABEL_BITS + RD_BITS)
			return -EBADMSG;
		bits = read_labels(&body, bits, addr.family, label) - RD_BITS;
		read_bytes(&body, nlri->head, sizeof(nlri->head));
	}
	if (bits > 8 * addr_size(addr.family))
		return -EBADMSG;
	read_bytes(&body, addr.bytes, body.left);
	nlri->prefix = prefix_make(&addr, bits);
	return 0;
}

int nlri_read(struct reader *r, enum family family, struct nlri_item *item)
{
	struct reader from = *r;
	struct tlv whole;

	*item = (struct nlri_item){ 0 };
	if (family != LINK_STATE)
		return read_prefixed(r, family, &item->nlri, &item->label);
	if (!tlv_read(r, &whole))
		return -EBADMSG;
	*item = nlri_link_state(reader_of(from.at, from.left - r->left));
	return 0;
}

const char *nlri_defect(const struct nlri_item *item)
{
	const struct nlri *nlri = &item->nlri;

	if (nlri->family == LINK_STATE)
		return ls_nlri_defect(item->octets);
	if (!family_is_srpolicy(nlri->family))
		return NULL;
	if (nlri->prefix.addr.family != families[nlri->family].af)
		return nlri->family == IPV4_SRPOLICY ? "NLRI length is not the 96 bits of AFI 1" :
						       "NLRI length is not the 192 bits of AFI 2";
	if (!nlri_color(nlri))
		return "NLRI has color 0";
	if (addr_is_multicast(&nlri->prefix.addr))
		return "NLRI has a multicast endpoint";
	return NULL;
}

void nlri_write(struct writer *w, const struct nlri_item *item)
{
	const struct nlri *nlri = &item->nlri;

	if (nlri->family == LINK_STATE) {
		write_bytes(w, item->octets.at, item->octets.left);
		return;
	}
	if (family_is_srpolicy(nlri->family)) {
		write_u8(w, SRPOLICY_HEAD_BITS + nlri->prefix.len);
		write_u32(w, nlri_distinguisher(nlri));
		write_u32(w, nlri_color(nlri));
	} else {
		write_u8(w, nlri->prefix.len);
	}
	write_bytes(w, nlri->prefix.addr.bytes, (nlri->prefix.len + 7) / 8);
}

struct message nlri_text(const struct nlri_item *item)
{
	const struct nlri *nlri = &item->nlri;

	if (nlri->family == LINK_STATE)
		return ls_nlri_text(item->octets);
	if (family_is_srpolicy(nlri->family))
		return message("color %u endpoint %s distinguisher %u", nlri_color(nlri),
			       addr_text(&nlri->prefix.addr).s, nlri_distinguisher(nlri));
	if (family_is_vpn(nlri->family))
		return message("%s rd %s", prefix_text(&nlri->prefix).s,
			       rd_text(nlri->head[1], nlri->head + 2).s);
	return message("%s", prefix_text(&nlri->prefix).s);
}
