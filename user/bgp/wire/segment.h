/* Segment sub-TLVs: types A and B of RFC 9830, C to K of RFC 9831, and their deprecated forms. */
#ifndef SRPM_BGP_SEGMENT_H
#define SRPM_BGP_SEGMENT_H

#include "types/path.h"
#include "util/wire.h"

/* -ENOENT for an unknown type; -EBADMSG for a wrong length, with the type letter filled in. */
int segment_decode(uint8_t code, struct reader value, struct segment *segment);
void segment_encode(struct writer *w, const struct segment *segment);

struct sid_structure sid_structure_read(struct reader *r);
void sid_structure_write(struct writer *w, const struct sid_structure *structure);

#endif
