/* What we know of each protocol number. */
#include "types/protocol.h"

#include <linux/rtnetlink.h>

/* FRR's own. */
#define RTPROT_RIPNG 190
#define RTPROT_ZSTATIC 196
#define RTPROT_OPENFABRIC 197

enum kind {
	OTHER,
	STATIC,
	IGP
};

static const struct {
	const char *name;
	enum kind kind;
} known[PROTOCOLS] = {
	[RTPROT_KERNEL] = { "kernel" },
	[RTPROT_BOOT] = { "static", STATIC },
	[RTPROT_STATIC] = { "static", STATIC },
	[RTPROT_ZSTATIC] = { "static", STATIC },
	[RTPROT_RA] = { "ra" },
	[RTPROT_ZEBRA] = { "zebra" },
	[RTPROT_BIRD] = { "bird" },
	[RTPROT_DHCP] = { "dhcp" },
	[RTPROT_BGP] = { "bgp" },
	[RTPROT_BABEL] = { "babel", IGP },
	[RTPROT_OPENR] = { "openr", IGP },
	[RTPROT_ISIS] = { "isis", IGP },
	[RTPROT_OSPF] = { "ospf", IGP },
	[RTPROT_RIP] = { "rip", IGP },
	[RTPROT_RIPNG] = { "ripng", IGP },
	[RTPROT_EIGRP] = { "eigrp", IGP },
	[RTPROT_OPENFABRIC] = { "openfabric", IGP },
};

struct message protocol_text(uint8_t protocol)
{
	return known[protocol].name ? message("%s", known[protocol].name) : message("%u", protocol);
}

bool protocols_parse(const char *text, bool protocols[PROTOCOLS])
{
	bool found = false;
	uint32_t number;

	if (!text_to_u32(text, 0, PROTOCOLS - 1, &number))
		return protocols[number] = true;
	for (size_t i = 0; i < PROTOCOLS; i++)
		if (known[i].name && !strcasecmp(known[i].name, text))
			found = protocols[i] = true;
	return found;
}

bool protocol_is_static(uint8_t protocol)
{
	return known[protocol].kind == STATIC;
}

bool protocol_is_igp(uint8_t protocol)
{
	return known[protocol].kind == IGP;
}
