/* Giving each segment of a list its SID, from the sid-database or the topology. */
#include "policy/private.h"

static const struct sid *among(const struct sid_answer *answer, const struct addr *value)
{
	vec_foreach(sid, &answer->sids)
		if (addr_equal(&sid->value, value))
			return sid;
	return answer->sids.items;
}

/* Where this router is in a topology, what a segment names has to be there too. */
static bool has_left(const struct sid_answer *answer, const struct segment *s)
{
	return segment_has_descriptor(s) && answer->status != TOPOLOGY_ABSENT &&
	       answer->status != TOPOLOGY_FOUND &&
	       !(s->sid.value.family &&
		 (answer->status == TOPOLOGY_NO_SID || answer->status == TOPOLOGY_UNKNOWN_READER ||
		  answer->status == TOPOLOGY_OTHER_INSTANCE));
}

/* What is known wins. Without that, a SID sent along is used unless it must be verified. */
static enum fault take_sid(struct segment *s, const struct sid *known)
{
	if (!known && !s->sid.value.family)
		return FAULT_UNRESOLVED;
	if (!known)
		return s->verify ? FAULT_NOT_IN_DATABASE : FAULT_NONE;
	if (s->sid.value.family && !addr_equal(&s->sid.value, &known->value)) {
		if (s->verify)
			return FAULT_SID_DIFFERS;
		s->sid.structure.present = false;
	}
	s->sid.value = known->value;
	if (!s->sid.structure.present && known->structure.present)
		s->sid.structure = known->structure;
	return FAULT_NONE;
}

static bool is_null_label(const struct segment *s)
{
	return s->type == 'A' && addr_to_u32(&s->sid.value) < MPLS_FIRST_LABEL;
}

void segment_resolve(struct segment_walk *w, struct resolved_segment *r, bool is_followed)
{
	static const struct sid_answer nothing;
	struct segment *s = &r->segment;
	bool named = segment_has_descriptor(s),
	     looked_up = named || s->verify || (w->all->config->compression && s->type == 'B');
	const struct sid_answer *answer = &nothing;
	const struct sid_entry *entry = NULL;
	const struct sid *known;

	if (looked_up)
		entry = named ? siddb_resolve(&w->all->siddb, w->observer, s) :
				siddb_find_sid(&w->all->siddb, w->observer, &s->sid.value);
	if ((looked_up && !entry) || (is_followed && !segment_is_srv6(s)))
		answer = topology_resolve(&w->all->topology, w->observer, s, &w->at);
	known = entry ? &entry->segment.sid : looked_up ? among(answer, &s->sid.value) : NULL;
	r->is_given = s->sid.value.family && (!known || addr_equal(&known->value, &s->sid.value));
	r->lookup = answer->status;
	r->expected = known ? known->value : (struct addr){ 0 };
	r->fault = !entry && has_left(answer, s) ? FAULT_TOPOLOGY : take_sid(s, known);
	if (!is_null_label(s))
		w->at = answer->end;
}

size_t segments_followed(const struct policies *all, const struct path *path,
			 const struct path_list *list)
{
	size_t count = all->topology.enabled ? list->count : 0;

	for (; count; count--) {
		struct segment s = path_segment(path, list, count - 1);

		if (s.verify || segment_has_descriptor(&s))
			return count - 1;
	}
	return 0;
}

size_t candidate_segments(const struct candidate *c, size_t index,
			  struct resolved_segment segments[SRPM_MAX_SEGMENTS])
{
	const struct path_list *list = &path_lists(c->path)[index];
	struct segment_walk walk = { c->policy->policies, NULL, HERE };
	size_t count = list->count <= SRPM_MAX_SEGMENTS ? list->count : 0;
	size_t followed = count ? segments_followed(walk.all, c->path, list) : 0;

	for (size_t i = 0; i < count; i++) {
		segments[i] = (struct resolved_segment){ path_segment(c->path, list, i),
							 .fault = FAULT_UNKNOWN_SEGMENT };
		if (segments[i].segment.type != '?')
			segment_resolve(&walk, &segments[i], i < followed);
	}
	return count;
}

struct sid_structure policies_structure_of(struct policies *all, struct observer *observer,
					   const struct addr *sid)
{
	struct resolved_segment r = { { 'B', .verify = true, .sid.value = *sid } };

	segment_resolve(&(struct segment_walk){ all, observer }, &r, false);
	return r.segment.sid.structure;
}
