/* Verdicts on routes. */
#include "bgp/wire/verdict.h"

#include <stdarg.h>
#include <stdio.h>

void verdict_add(struct verdict *verdict, enum cause cause, const char *format, ...)
{
	va_list args;

	if (cause <= verdict->cause)
		return;
	verdict->cause = cause;
	va_start(args, format);
	vsnprintf(verdict->reason.s, sizeof(verdict->reason.s), format, args);
	va_end(args);
}

const char *cause_name(enum cause cause)
{
	static const char *const names[CAUSE_COUNT] = {
		[CAUSE_NONE] = "none",
		[CAUSE_OTHER_HEADEND] = "other_headend",
		[CAUSE_UNKNOWN_SUB_TLV] = "unknown_sub_tlv",
		[CAUSE_LIMIT] = "limit",
		[CAUSE_LOOP] = "loop",
		[CAUSE_MARTIAN] = "martian",
		[CAUSE_SERVICE_SID] = "invalid_service_sid",
		[CAUSE_COMPOSITE] = "malformed_composite",
		[CAUSE_NO_ROUTE_TARGET] = "no_route_target",
		[CAUSE_TUNNEL] = "malformed_tunnel",
		[CAUSE_NLRI] = "malformed_nlri",
		[CAUSE_ATTRIBUTE] = "malformed_attribute",
	};

	return names[cause];
}

const char *cause_status(enum cause cause)
{
	if (cause_rejects(cause))
		return "rejected";
	return cause ? "unusable" : "usable";
}
