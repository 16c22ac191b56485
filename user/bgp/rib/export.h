/* What one neighbor has been told, and what it is still to be told: its Adj-RIB-Out. */
#ifndef SRPM_BGP_RIB_EXPORT_H
#define SRPM_BGP_RIB_EXPORT_H

#include "bgp/rib/origin.h"
#include "bgp/wire/announce.h"
#include "util/log.h"
#include "util/queue.h"

#define EXPORT_RANKS (SRPM_MAX_DEPTH + 2)

/* What was agreed with the neighbor. The sets are of families. */
struct export_terms {
	const struct rib_source *neighbor;
	unsigned int families, ipv6_next_hop;
	unsigned int deferred; /* only our own routes are sent */
	bool long_lived;
	struct log_limit *log;
};

struct export
{
	const struct rib *rib;
	const own_routes *own;
	struct export_terms terms;
	struct tree adj_rib_out;
	/* Announcements in rising rank, then withdrawals in falling rank. */
	struct queue queues[2 * EXPORT_RANKS];
	bool scanning, scan_again;
	unsigned int resend, resend_next; /* families that the scan sends even if they were sent */
	struct rib_key cursor;
};

void export_init(struct export *export, const struct rib *rib, const own_routes *own,
		 const struct export_terms *terms);
/* What a session was sent may be too much to free at once. */
typedef VEC(struct tree) discarded_exports;
/* An export that is all zero may be ended too. */
void export_end(struct export *export, discarded_exports *discarded);
/* True if more is left. */
bool export_free_step(discarded_exports *discarded);

void export_note(struct export *export, const struct rib_change *change);
/* Has the whole RIB compared with what was sent; the families of `resend` are sent in any case. */
void export_scan(struct export *export, unsigned int resend);
/* One bounded step of that. False if there is none to take yet. */
bool export_scan_step(struct export *export);

/* True once all that the neighbor is to be told has been given out. */
bool export_is_idle(const struct export *export);
/* True if the neighbor has been sent a route for this NLRI, and no withdrawal since. */
bool export_has_sent(const struct export *export, const struct nlri *nlri);
size_t export_pending(const struct export *export);
/* Deals with one pending NLRI. True if that made an UPDATE. */
bool export_next(struct export *export, const struct recipient *to, struct writer *w);

#endif
