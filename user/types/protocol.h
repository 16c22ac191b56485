/* The protocol numbers that kernel routes carry, and which routes may resolve an address. */
#ifndef SRPM_TYPES_PROTOCOL_H
#define SRPM_TYPES_PROTOCOL_H

#include "util/text.h"

#define PROTOCOLS 256

/* All zero lets every route resolve but the default. It has no padding. */
struct resolution {
	uint32_t min_length[2]; /* IPv4, IPv6 */
	bool via_default;
	bool some_protocols; /* only those below */
	uint8_t unused[2];
	bool protocols[PROTOCOLS];
};

/* The name that iproute2 and FRR give it, or else the number. */
struct message protocol_text(uint8_t protocol);
/* Sets each protocol that has this name or number. False if none has. */
bool protocols_parse(const char *text, bool protocols[PROTOCOLS]);
bool protocol_is_static(uint8_t protocol);
bool protocol_is_igp(uint8_t protocol);

#endif
