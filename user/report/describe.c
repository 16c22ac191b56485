/* What is reported of one candidate path. */
#include "policy/drains.h"
#include "policy/on_demand.h"
#include "report/reporter.h"

/* Configured paths need no discriminator, so their preference stands in for one. */
struct report_key report_key_of(const struct candidate *c, const struct identity *self)
{
	bool configured = c->id.origin == ORIGIN_CONFIG;

	return (struct report_key){
		.color = c->policy->key.color,
		.as = self->as,
		.originator_as = c->id.asn,
		.discriminator = c->id.discriminator ?:
					 configured  ? c->path->info.preference :
						       0,
		.endpoint = c->policy->key.endpoint,
		.originator = addr_from_u32(AF_INET, c->id.address),
		.headend = addr_from_u32(AF_INET, self->router_id),
		.router_id = addr_from_u32(AF_INET, self->router_id),
		.origin = configured ? REPORT_FROM_CONFIG : REPORT_FROM_BGP,
	};
}

static uint16_t path_flags(const struct candidate *c)
{
	const struct policy *policy = c->policy;
	const struct path *settings = policy->settings;
	bool active = c == policy->active;

	return PATH_IS_EVALUATED | (candidate_is_drained(c) ? PATH_IS_SHUT : 0) |
	       (active ? PATH_IS_ACTIVE : 0) | (c == policy->standby ? PATH_IS_BACKUP : 0) |
	       (c->fault ? 0 : PATH_IS_VALID) |
	       (candidate_is_on_demand(c) ? PATH_IS_ON_DEMAND : 0) |
	       (c->id.origin == ORIGIN_BGP ? PATH_FROM_CONTROLLER : 0) |
	       (c->path->info.drop_upon_invalid || (settings && settings->info.drop_upon_invalid) ?
			PATH_DROPS_UPON_INVALID :
			0) |
	       (active && policy->bindings.count ? PATH_IS_TRANSIT : 0) |
	       (active && policy->state == POLICY_DROP ? PATH_IS_DROPPING : 0);
}

static const struct binding *find_binding(const struct policy *policy, const struct addr *sid,
					  bool dynamic)
{
	vec_foreach(b, &policy->bindings)
		if ((*b)->holder == policy &&
		    (dynamic ? (*b)->dynamic : addr_equal(&(*b)->sid, sid)))
			return *b;
	return NULL;
}

/* Only the active path has its Binding SIDs in use. */
static void describe_bsids(const struct candidate *c, struct report *report)
{
	bool active = c == c->policy->active;
	const struct binding *dynamic = active ? find_binding(c->policy, NULL, true) : NULL;
	size_t count;
	const struct sid *wanted = candidate_bsids(c->policy, c, &count);

	for (size_t i = 0; i < count; i++) {
		struct report_bsid *bsid = vec_add(&report->bsids);

		bsid->specified = wanted[i].value;
		bsid->bound = active && find_binding(c->policy, &wanted[i].value, false);
		bsid->unavailable = active && !bsid->bound;
		bsid->from_srlb = bsid->bound;
		if (bsid->bound)
			bsid->sid = wanted[i];
		if (!bsid->unavailable || !dynamic || dynamic->sid.family != bsid->specified.family)
			continue;
		bsid->sid.value = dynamic->sid;
		bsid->bound = bsid->fallback = true;
		dynamic = NULL;
	}
	if (dynamic)
		*vec_add(&report->bsids) = (struct report_bsid){ { .value = dynamic->sid },
								 .bound = true,
								 .fallback = count };
}

static struct report_segment describe_segment(const struct resolved_segment *r, bool is_unreachable)
{
	const struct segment *s = &r->segment;
	bool fails_verification =
		r->fault == FAULT_NOT_IN_DATABASE || r->fault == FAULT_SID_DIFFERS;
	bool has_sid = s->sid.value.family == AF_INET6 ||
		       (s->sid.value.family && addr_to_u32(&s->sid.value) <= MPLS_LAST_LABEL);
	struct report_segment out = { *s };

	out.flags =
		(has_sid ? SEGMENT_HAS_SID : 0) | (r->is_given ? SEGMENT_IS_EXPLICIT : 0) |
		(s->verify && r->fault ? 0 : SEGMENT_IS_VERIFIED) |
		(is_unreachable || (r->fault && !fails_verification) ? 0 : SEGMENT_IS_RESOLVED) |
		(s->has_algorithm ? SEGMENT_HAS_ALGORITHM : 0);
	if (!has_sid)
		out.segment.sid = (struct sid){ 0 };
	return out;
}

static void describe_list(const struct candidate *c, size_t index, struct report_list *list)
{
	const struct member *member = &c->members[index];
	struct resolved_segment segments[SRPM_MAX_SEGMENTS];
	size_t count = candidate_segments(c, index, segments);

	list->weight = path_lists(c->path)[index].weight;
	list->flags = LIST_IS_EXPLICIT | LIST_IS_COMPUTED | LIST_IS_VERIFIED |
		      (count && segment_is_srv6(&segments->segment) ? LIST_IS_SRV6 : 0) |
		      (member_has_stack(c, index) ? LIST_IS_RESOLVED : 0) |
		      (member->fault == FAULT_PROBE_DOWN ? LIST_FAILS_MONITORING : 0);
	for (size_t i = 0; i < count; i++) {
		struct report_segment *segment = vec_add(&list->segments);

		*segment = describe_segment(&segments[i], !i && member->fault == FAULT_UNREACHABLE);
		if (!(segment->flags & SEGMENT_IS_VERIFIED))
			list->flags &= ~LIST_IS_VERIFIED;
	}
}

static void describe_computation(const struct computation *c, struct report *report)
{
	struct report_list *list = report->lists.items;

	report->goal = computation_goal(c);
	list->flags &= ~(LIST_IS_EXPLICIT | LIST_IS_COMPUTED);
	list->flags |= (report->goal->plane == PLANE_SRV6 ? LIST_IS_SRV6 : 0) |
		       (c->taken.outcome == NOT_COMPUTED ? 0 :
			c->taken.legs.count		 ? LIST_IS_COMPUTED :
							   LIST_IS_COMPUTED | LIST_FAILS_COMPUTATION);
	vec_foreach(segment, &list->segments)
		segment->flags &= ~SEGMENT_IS_EXPLICIT;
	list->has_metric = c->taken.legs.count;
	list->metric_type = report_metric_type(report->goal->metric);
	list->metric = MIN(c->taken.metric, UINT32_MAX);
}

/* RFC 9857 has no encoding for constituents, so a composite path has only its state. */
void report_describe(const struct candidate *c, struct report *report)
{
	const struct path *path = c->path, *named = c->policy->settings;

	*report =
		(struct report){ true, path->info.priority, path_flags(c), path->info.preference };
	if (!named || !named->info.has_policy_name)
		named = path;
	if (path->info.has_name)
		report->name = reader_of(path_name(path), path->name_len);
	if (named->info.has_policy_name)
		report->policy_name = reader_of(path_policy_name(named), named->policy_name_len);
	describe_bsids(c, report);
	for (size_t i = 0; path->n_lists && i < c->n_members; i++)
		describe_list(c, i, vec_add(&report->lists));
	if (c->computation && report->lists.count)
		describe_computation(c->computation, report);
}
