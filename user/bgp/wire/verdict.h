/* What becomes of a received route, and why. */
#ifndef SRPM_BGP_VERDICT_H
#define SRPM_BGP_VERDICT_H

#include "util/text.h"

/* In rising order of severity. */
enum cause {
	CAUSE_NONE,
	/* Valid, so it takes part in best-path selection and is propagated, but not used here. */
	CAUSE_OTHER_HEADEND,
	CAUSE_UNKNOWN_SUB_TLV,
	/* Treated as withdrawn (RFC 7606). */
	CAUSE_FIRST_REJECTION,
	CAUSE_LIMIT = CAUSE_FIRST_REJECTION,
	CAUSE_LOOP,
	CAUSE_MARTIAN,
	CAUSE_SERVICE_SID,
	CAUSE_COMPOSITE,
	CAUSE_NO_ROUTE_TARGET,
	CAUSE_TUNNEL,
	CAUSE_NLRI,
	CAUSE_ATTRIBUTE,
	CAUSE_COUNT
};

struct verdict {
	enum cause cause;
	struct message reason;
};

static inline bool cause_rejects(enum cause cause)
{
	return cause >= CAUSE_FIRST_REJECTION;
}

static inline bool cause_is_malformed(enum cause cause)
{
	return cause >= CAUSE_SERVICE_SID;
}

/* Keeps the most severe finding, and of equals the first. */
void verdict_add(struct verdict *verdict, enum cause cause, const char *format, ...) PRINTF_LIKE(3);

/* The word for a cause in JSON and metrics, and "usable", "unusable" or "rejected". */
const char *cause_name(enum cause cause);
const char *cause_status(enum cause cause);

#endif
