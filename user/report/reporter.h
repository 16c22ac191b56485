/* The state of our candidate paths, as routes of our own in the RIB (RFC 9857). */
#ifndef SRPM_REPORT_REPORTER_H
#define SRPM_REPORT_REPORTER_H

#include "bgp/rib/origin.h"
#include "bgp/wire/report.h"
#include "policy/policy.h"

struct reporter {
	struct policies *policies;
	struct rib *rib;
	struct rib_source *source;
	struct identity self;
	bool enabled;
	struct tree reported; /* by policy */
	struct queue outdated;
	bool walking; /* over all policies, after a change of settings */
	struct policy_key cursor;
};

void reporter_init(struct reporter *reporter, struct policies *policies, struct rib *rib);
/* The routes stay with the RIB. */
void reporter_free(struct reporter *reporter);
void reporter_configure(struct reporter *reporter, const struct config *config);
/* One bounded step. */
void reporter_run(struct reporter *reporter);
size_t reporter_pending(const struct reporter *reporter);

/* describe.c. The policy must not be dirty. */
struct report_key report_key_of(const struct candidate *c, const struct identity *self);
void report_describe(const struct candidate *c, struct report *report);

#endif
