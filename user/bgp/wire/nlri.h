/* NLRI: SR Policy (RFC 9830), unicast (RFC 4760), VPN (RFC 4364), BGP-LS (RFC 9552). */
#ifndef SRPM_BGP_NLRI_H
#define SRPM_BGP_NLRI_H

#include "types/family.h"
#include "util/text.h"
#include "util/wire.h"

#define NLRI_LABEL_STACK (1U << 20) /* in place of a label: the NLRI has several */

/* The key of a route, ordered by memcmp(). */
struct nlri {
	uint8_t family;
	uint8_t head[8];      /* color and distinguisher, or the route distinguisher */
	struct prefix prefix; /* the endpoint of an SR Policy route */
};

/* One route of an UPDATE. */
struct nlri_item {
	struct nlri nlri;
	uint32_t path_id, label;
	struct reader octets; /* of a link-state NLRI, whose key has only its type and a digest */
};

struct nlri_item nlri_link_state(struct reader octets);
struct nlri nlri_srpolicy(uint32_t distinguisher, uint32_t color, const struct addr *endpoint);
uint32_t nlri_color(const struct nlri *nlri);
uint32_t nlri_distinguisher(const struct nlri *nlri);

/*
 * Reads one NLRI and, for a VPN, its label. Fails only if the NLRI cannot be
 * skipped. An SR Policy NLRI of the wrong length can, and is given a key that
 * no sound one has; nlri_defect() then says what is wrong.
 */
int nlri_read(struct reader *r, enum family family, struct nlri_item *item);
const char *nlri_defect(const struct nlri_item *item);
/* Not for VPNs. */
void nlri_write(struct writer *w, const struct nlri_item *item);

struct message nlri_text(const struct nlri_item *item);

#endif
