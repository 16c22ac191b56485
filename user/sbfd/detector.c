/*
 * The initiator's state (RFC 7880 section 7.3), with damping. Probes are counted
 * rather than time, so a stall of our own is never taken for a dead path.
 */
#include "sbfd/packet.h"

#define FIRST_VERDICT_MS 1000	    /* the first probes may be waiting for a neighbor */
#define ADMIN_DOWN_INTERVAL_MS 1334 /* a second, after the jitter */
#define MAX_INTERVAL_MS 60000
#define MAX_DOUBLINGS 4

static void become(struct detector *d, enum liveness liveness, uint64_t now)
{
	d->liveness = liveness;
	d->since = now;
}

uint32_t detector_sending(struct detector *d, uint64_t now)
{
	d->since = d->since ?: now;
	if (d->unanswered >= d->multiplier) {
		d->answering_since = 0;
		/* A path that has held for as long as the longest hold-down is forgiven. */
		if (d->liveness == LIVENESS_UP)
			d->flaps = now - d->since > (uint64_t)d->hold_down << MAX_DOUBLINGS ?
					   0 :
					   d->flaps + 1;
		if (d->liveness == LIVENESS_UP ||
		    (d->liveness == LIVENESS_PENDING && now - d->since >= FIRST_VERDICT_MS))
			become(d, LIVENESS_DOWN, now);
	} else {
		d->unanswered++;
	}
	return MAX(d->interval, d->slowest);
}

void detector_reply(struct detector *d, const struct bfd *reply, uint64_t now)
{
	unsigned int doublings = MIN(d->flaps - !!d->flaps, MAX_DOUBLINGS);

	/* AdminDown brings nothing up (figure 4), but is no loss of reachability (7.3.3). */
	d->slowest = MIN(reply->rx_us / 1000, MAX_INTERVAL_MS);
	if (reply->state == BFD_ADMIN_DOWN)
		d->slowest = MAX(d->slowest, ADMIN_DOWN_INTERVAL_MS);
	else if (reply->state != BFD_UP)
		return;
	d->unanswered = 0;
	d->owes_final |= reply->poll;
	if (reply->state == BFD_ADMIN_DOWN) {
		d->answering_since = 0;
		return;
	}
	d->answering_since = d->answering_since ?: now;
	if (d->liveness == LIVENESS_PENDING ||
	    (d->liveness == LIVENESS_DOWN && now - d->answering_since >= (uint64_t)d->hold_down
										 << doublings))
		become(d, LIVENESS_UP, now);
}
