/* Extended communities: route targets and colors (RFC 4360, RFC 9012 section 4.3). */
#ifndef SRPM_TYPES_COMMUNITY_H
#define SRPM_TYPES_COMMUNITY_H

#include "types/path.h"

/* Extended communities, by their first two octets. */
#define EXT_ROUTE_TARGET_IPV4 0x0102
#define EXT_ROUTE_TARGET_AS4 0x0202
#define EXT_ORIGIN_IPV4 0x0103
#define EXT_COLOR 0x030b
#define EXT_NON_TRANSITIVE 0x4000
#define EXT_SUBTYPE_ROUTE_TARGET 0x02
#define COLOR_ONLY_SHIFT 14

struct ext_community {
	uint8_t bytes[8];
};

int ext_cmp(const void *a, const void *b);
/* A route target of a small AS has two forms (RFC 5668 section 3). Gives the two-octet one. */
struct ext_community ext_canonical(const struct ext_community *ext);
bool ext_is_route_target(const struct ext_community *ext);
/* False for any other community, and for color 0, which no policy can have. */
bool ext_to_color(const struct ext_community *ext, struct color *color);

uint16_t ext_type(const struct ext_community *ext);
/* The four octets from `at` on. */
uint32_t ext_number(const struct ext_community *ext, size_t at);
/* ASN:N or ADDRESS:N from the six octets of a route distinguisher or route target. */
struct message rd_text(unsigned int type, const uint8_t value[6]);

#endif
