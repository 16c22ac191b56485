/* The BGP address families that we speak. */
#ifndef SRPM_TYPES_FAMILY_H
#define SRPM_TYPES_FAMILY_H

#include "util/base.h"

enum family {
	IPV4_SRPOLICY,
	IPV6_SRPOLICY,
	IPV4_UNICAST,
	IPV6_UNICAST,
	IPV4_VPN,
	IPV6_VPN,
	LINK_STATE,
	FAMILY_COUNT
};

#define SRPOLICY_FAMILIES (BIT(IPV4_SRPOLICY) | BIT(IPV6_SRPOLICY))
#define UNICAST_FAMILIES (BIT(IPV4_UNICAST) | BIT(IPV6_UNICAST))
#define VPN_FAMILIES (BIT(IPV4_VPN) | BIT(IPV6_VPN))
#define SERVICE_FAMILIES (UNICAST_FAMILIES | VPN_FAMILIES)
#define ALL_FAMILIES (BIT(FAMILY_COUNT) - 1)

#define for_each_family(f, set)                                                                    \
	for (enum family f = 0; (f) < FAMILY_COUNT; (f)++)                                         \
		if ((set)&BIT(f))

struct family_info {
	const char *name;
	uint16_t afi;
	uint8_t safi;
	uint8_t af;
};

extern const struct family_info families[FAMILY_COUNT];

static inline bool family_is_srpolicy(enum family family)
{
	return family <= IPV6_SRPOLICY;
}

static inline bool family_is_vpn(enum family family)
{
	return BIT(family) & VPN_FAMILIES;
}

static inline bool family_is_service(enum family family)
{
	return BIT(family) & SERVICE_FAMILIES;
}

/* -1 for a family that we do not speak. */
int family_find(uint16_t afi, uint8_t safi);

#endif
