/* How the traffic of an inherited id fares, from the condition of its policies. */
#include "dataplane/ebpf/inherited_policy.h"

static bool has_lost_its_egress(struct ebpf *ebpf, const struct srpm_fec *fec)
{
	const struct srpm_nht *slot = record_at(ebpf, TABLE_NHTS, fec->igp);
	struct nht_key key = record_nht_key(ebpf, fec->igp);

	return fec->igp && slot->strict && !underlay_resolves(ebpf->underlay, &key);
}

/* A default route is as good without us, unless there is a service SID to be put on. */
static bool has_igp_path(struct ebpf *ebpf, const struct srpm_fec *fec)
{
	const struct srpm_nht *slot = record_at(ebpf, TABLE_NHTS, fec->igp);

	return fec->igp &&
	       (slot->strict ? !has_lost_its_egress(ebpf, fec) : fec->flags & SRPM_FEC_SERVICE_SID);
}

static bool guards(const struct inherited *p)
{
	return p && (p->is.drops || p->is.drop_classes);
}

static void add_health(struct ebpf *ebpf, const struct srpm_fec *fec, struct health *health)
{
	const struct inherited *p = inherited_at(ebpf, fec->policy),
			       *closed = inherited_at(ebpf, fec->fail_closed);
	const struct inherited *guard = closed ?: guards(p) ? p : NULL;
	bool lost = has_lost_its_egress(ebpf, fec), drops = fec->flags & SRPM_FEC_DROP;

	health->failed |= drops || (p ? !p->is.works : lost) || (closed && closed->is.serves);
	health->egress_lost |= lost;
	health->entered = MAX(health->entered, p ? color_of(p) : 0);
	health->only_igp &=
		!drops && !guard && (p ? !p->is.serves : lost) && !(fec->flags & SRPM_FEC_BSID);
	health->useless &= health->only_igp && !has_igp_path(ebpf, fec);
	health->per_flow |= p && original_of(p)->type == SRPM_PATH_PER_FLOW;
	if (guard) {
		health->caution = CAUTION_COLOR;
		health->color = color_of(guard);
		health->unheard_classes |= guard->known->inherited_drops;
		health->unheard_drop |= guard->unheard_drop;
	} else if (drops) {
		health->caution = MAX(health->caution, CAUTION_POLICY);
	}
}

struct health inherited_health(struct ebpf *ebpf, const struct tc_id *id)
{
	const struct srpm_fec *fec = record_of_id(ebpf, id);
	struct health health = { .id = id, .known = fec, .useless = fec, .only_igp = fec };

	for (; fec; fec = record_after(ebpf, fec))
		add_health(ebpf, fec, &health);
	return health;
}
