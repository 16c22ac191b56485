/* Their names and numbers. */
#include "types/family.h"

#include <sys/socket.h>

const struct family_info families[FAMILY_COUNT] = {
	[IPV4_SRPOLICY] = { "ipv4-srpolicy", 1, 73, AF_INET },
	[IPV6_SRPOLICY] = { "ipv6-srpolicy", 2, 73, AF_INET6 },
	[IPV4_UNICAST] = { "ipv4-unicast", 1, 1, AF_INET },
	[IPV6_UNICAST] = { "ipv6-unicast", 2, 1, AF_INET6 },
	[IPV4_VPN] = { "ipv4-vpn", 1, 128, AF_INET },
	[IPV6_VPN] = { "ipv6-vpn", 2, 128, AF_INET6 },
	[LINK_STATE] = { "link-state", 16388, 71 },
};

int family_find(uint16_t afi, uint8_t safi)
{
	for (int i = 0; i < FAMILY_COUNT; i++)
		if (families[i].afi == afi && families[i].safi == safi)
			return i;
	return -1;
}
