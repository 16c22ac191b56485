/* The choices of bpf/choose.h, made for all flows at once, once no lost list is named. */
#include "dataplane/ebpf/ways.h"

#include "dataplane/ebpf/private.h"

struct walk {
	const struct ebpf *ebpf;
	const struct srpm_fec *fec;
	uint8_t fc;
	way_visitor visit;
	void *arg;
	bool stopped;
	struct way way;
};

static void arrive(struct walk *w, enum way_action action, uint32_t list, double share)
{
	const struct srpm_list *record = record_at(w->ebpf, TABLE_LISTS, list);

	record_stack(w->ebpf, list, &w->way.stack);
	w->way.n_hops = record_hops(w->ebpf, record->nht ?: w->fec->igp, w->way.hops);
	w->way.action = w->way.n_hops || w->way.stack.pop_only ? action : WAY_DROP;
	w->way.share = share;
	w->stopped = w->stopped || !w->visit(&w->way, w->arg);
}

static void fall_back(struct walk *w, bool drop, double share)
{
	arrive(w, drop ? WAY_DROP : w->way.color ? WAY_IGP : WAY_PLAIN, 0, share);
}

static uint32_t path_of(const struct walk *w, uint32_t policy)
{
	return ((const struct srpm_policy *)record_at(w->ebpf, TABLE_POLICIES, policy))->path;
}

static bool serves(const struct walk *w, const struct srpm_path *parent, uint32_t policy)
{
	const struct srpm_path *path = record_at(w->ebpf, TABLE_PATHS, path_of(w, policy));

	return path->up || (path->lingers && parent->lingers);
}

static void walk_path(struct walk *w, uint32_t index, double share, bool drop);

static void walk_constituent(struct walk *w, uint32_t policy, double share, bool drop)
{
	const struct srpm_policy *slot = record_at(w->ebpf, TABLE_POLICIES, policy);

	if (w->way.depth == ARRAY_SIZE(w->way.constituents))
		return;
	w->way.constituents[w->way.depth++] = slot->color;
	walk_path(w, slot->path, share, drop);
	w->way.depth--;
}

/* The flows of a constituent that is down go to the next that is not. 0 if all are. */
static uint32_t live_from(const struct walk *w, uint32_t index, size_t first, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		uint32_t policy = record_member(w->ebpf, index, (first + i) % count)->index;

		if (serves(w, record_at(w->ebpf, TABLE_PATHS, index), policy))
			return policy;
	}
	return 0;
}

static void walk_path(struct walk *w, uint32_t index, double share, bool drop)
{
	const struct srpm_path *path = record_at(w->ebpf, TABLE_PATHS, index);
	bool nested = path->nested_drops & BIT(w->fc);
	size_t count = record_members(path);

	if (path->type == SRPM_PATH_PER_FLOW) {
		drop |= path->dropped_classes >> w->fc & 1;
		if (serves(w, path, path->members[w->fc].index))
			walk_constituent(w, path->members[w->fc].index, share, drop);
		else
			fall_back(w, drop || nested, share);
	} else if (path->type == SRPM_PATH_EXPLICIT ||
		   (path->type == SRPM_PATH_COMPOSITE && live_from(w, index, 0, count))) {
		for (size_t i = 0; i < count && !w->stopped; i++) {
			double part = share * record_weight(w->ebpf, index, i) / UINT32_MAX;

			if (path->type == SRPM_PATH_EXPLICIT)
				arrive(w, WAY_LIST, record_member(w->ebpf, index, i)->index, part);
			else
				walk_constituent(w, live_from(w, index, i, count), part, drop);
		}
	} else {
		fall_back(w,
			  drop || nested || path->dropped_classes || path->type == SRPM_PATH_DROP ||
				  w->fec->flags & SRPM_FEC_BSID,
			  share);
	}
}

void tc_id_ways(const struct ebpf *ebpf, const struct tc_id *id, const struct prefix *prefix,
		uint8_t fc, way_visitor visit, void *arg)
{
	struct walk w = { ebpf, record_of_id(ebpf, id), fc, visit, arg };
	double share = w.fec ? 1.0 / (w.fec->others + 1) : 0;

	for (; w.fec; w.fec = record_after(ebpf, w.fec)) {
		const struct srpm_policy *slot = record_at(ebpf, TABLE_POLICIES, w.fec->policy);

		w.way.color = slot->color;
		w.way.service = record_service(ebpf, w.fec, prefix);
		w.way.shape =
			(struct csid_shape){ w.fec->service_shape.block, w.fec->service_shape.end };
		w.way.reduced = w.fec->flags & SRPM_FEC_REDUCED;
		if (w.fec->flags & SRPM_FEC_DROP || w.fec->dropped_classes & BIT(fc))
			fall_back(&w, true, share);
		else
			walk_path(&w, slot->path, share, false);
	}
}
