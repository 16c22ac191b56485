/* Address families and their NLRI: SR Policy (RFC 9830), unicast (RFC 4760), VPN (RFC 4364). */
#ifndef SRPM_BGP_NLRI_H
#define SRPM_BGP_NLRI_H

#include "util/text.h"
#include "util/wire.h"

enum family {
	IPV4_SRPOLICY,
	IPV6_SRPOLICY,
	IPV4_UNICAST,
	IPV6_UNICAST,
	IPV4_VPN,
	IPV6_VPN,
	FAMILY_COUNT
};

#define SRPOLICY_FAMILIES (BIT(IPV4_SRPOLICY) | BIT(IPV6_SRPOLICY))
#define UNICAST_FAMILIES (BIT(IPV4_UNICAST) | BIT(IPV6_UNICAST))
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

/* The key of a route, ordered by memcmp(). */
struct nlri {
	uint8_t family;
	uint8_t head[8];      /* colour and distinguisher, or the route distinguisher */
	struct prefix prefix; /* the endpoint of an SR Policy route */
};

static inline bool family_is_srpolicy(enum family family)
{
	return family <= IPV6_SRPOLICY;
}

static inline bool family_is_vpn(enum family family)
{
	return family >= IPV4_VPN;
}

/* -1 for a family that we do not speak. */
int family_find(uint16_t afi, uint8_t safi);

struct nlri nlri_srpolicy(uint32_t distinguisher, uint32_t color, const struct addr *endpoint);
uint32_t nlri_color(const struct nlri *nlri);
uint32_t nlri_distinguisher(const struct nlri *nlri);

/*
 * Reads one NLRI and, for a VPN, its label. Fails only if the NLRI cannot be
 * skipped. An SR Policy NLRI of the wrong length can, and is given a key that
 * no sound one has; nlri_defect() then says what is wrong.
 */
int nlri_read(struct reader *r, enum family family, struct nlri *nlri, uint32_t *label);
const char *nlri_defect(const struct nlri *nlri);
/* SR Policy and unicast only. */
void nlri_write(struct writer *w, const struct nlri *nlri);

struct message nlri_text(const struct nlri *nlri);
/* ASN:N or ADDRESS:N from the six octets of a route distinguisher or route target. */
struct message rd_text(unsigned int type, const uint8_t value[6]);

#endif
