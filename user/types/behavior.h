/* SRv6 endpoint behaviors (RFC 8986 section 10.2, RFC 9800 section 12.1). */
#ifndef SRPM_TYPES_BEHAVIOR_H
#define SRPM_TYPES_BEHAVIOR_H

#include <stdbool.h>
#include <stdint.h>

#define BEHAVIOR_END 1
#define BEHAVIOR_B6_ENCAPS 14
#define BEHAVIOR_BM 15
#define BEHAVIOR_B6_ENCAPS_RED 27
#define BEHAVIOR_OPAQUE 0xffff

/* With any flavor. */
static inline bool behavior_is_end(uint16_t behavior)
{
	return (behavior >= 1 && behavior <= 4) || (behavior >= 28 && behavior <= 31) ||
	       (behavior >= 42 && behavior <= 50) || (behavior >= 101 && behavior <= 104) ||
	       (behavior >= 128 && behavior <= 131);
}

/* End, End.X, End.T, End.B6.Encaps and their kin. */
static inline bool has_next_csid_flavor(uint16_t behavior)
{
	return (behavior >= 43 && behavior <= 50) || (behavior >= 52 && behavior <= 59) ||
	       (behavior >= 85 && behavior <= 97);
}

/* Of End only. With it, the last SID of a list takes off the outer header. */
static inline bool has_usd_flavor(uint16_t behavior)
{
	return (behavior >= 28 && behavior <= 31) || (behavior >= 47 && behavior <= 50) ||
	       (behavior >= 128 && behavior <= 131);
}

#endif
