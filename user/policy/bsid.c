/*
 * Binding SIDs (RFC 9256 section 6). The holder keeps a contested SID, and the
 * others try again when it is released. A policy that is down holds on to its
 * SIDs so that packets to them can be dropped, but yields them to any that is not.
 * If it has been up with them, that is only a loan.
 */
#include "policy/private.h"
#include "util/digest.h"

int reservation_cmp(const void *left, const void *right)
{
	const struct reservation *a = container_of(left, struct reservation, holder);
	const struct reservation *b = container_of(right, struct reservation, holder);

	return policy_key_cmp(left, right) ?: addr_cmp(&a->sid, &b->sid);
}

void binding_done(struct binding *b)
{
	if (b->holder || b->reservation || b->work.queue || subject_observed(&b->changed))
		return;
	tree_remove(&b->policies->bindings, b);
	dynamic_release(b->policies, &b->sid);
	free(b);
}

static void binding_unobserved(struct subject *subject)
{
	binding_done(container_of(subject, struct binding, changed));
}

static struct binding *binding_get(struct policies *all, const struct addr *sid)
{
	struct binding *b = tree_find(&all->bindings, sid);

	if (!b) {
		b = xzalloc(sizeof(*b));
		b->sid = *sid;
		b->policies = all;
		b->changed.unobserved = binding_unobserved;
		tree_insert(&all->bindings, b);
	}
	return b;
}

static void binding_changed(struct binding *b)
{
	queue_add(&b->policies->changed_bindings, &b->work);
	subject_changed(&b->changed);
}

static bool in_locator(const struct config *config, const struct addr *sid)
{
	vec_foreach(locator, &config->locators)
		if (prefix_contains(&locator->prefix, sid))
			return true;
	return !config->locators.count;
}

static bool is_binding_behavior(uint16_t behavior)
{
	return !behavior || behavior == BEHAVIOR_OPAQUE || behavior == BEHAVIOR_B6_ENCAPS ||
	       behavior == BEHAVIOR_B6_ENCAPS_RED || behavior == BEHAVIOR_BM;
}

static enum fault check_value(struct policies *all, struct observer *observer,
			      const struct sid *bsid)
{
	const struct addr *sid = &bsid->value;

	if (sid->family == AF_MPLS) {
		observe(observer, &all->labels_changed);
		if (addr_to_u32(sid) < MPLS_FIRST_LABEL)
			return FAULT_BSID_RESERVED;
		if (addr_to_u32(sid) >= all->label_limit)
			return FAULT_BSID_NO_MPLS;
	} else if (addr_is_multicast(sid) || addr_is_link_local(sid) || addr_is_null(sid)) {
		return FAULT_BSID_RESERVED;
	} else if (!is_binding_behavior(bsid->structure.behavior)) {
		return FAULT_BSID_BEHAVIOR;
	} else if (!sid_structure_fits(&bsid->structure)) {
		return FAULT_BSID_STRUCTURE;
	} else if (!in_locator(all->config, sid)) {
		return FAULT_BSID_OUTSIDE;
	}
	return underlay_track_addr(all->underlay, observer, sid)->taken ? FAULT_BSID_FOREIGN :
									  FAULT_NONE;
}

static bool path_has_bsid(const struct path *path, const struct addr *sid)
{
	for (size_t i = 0; path && i < path->n_bsids; i++)
		if (addr_equal(&path_bsids(path)[i].value, sid))
			return true;
	return false;
}

static bool is_configured(const struct policy *policy, const struct addr *sid)
{
	const struct candidate *c;

	if (path_has_bsid(policy->settings, sid))
		return true;
	if (!policy->settings)
		return false;
	shortlist_foreach(c, policy)
		if (c->id.origin == ORIGIN_CONFIG && path_has_bsid(c->path, sid))
			return true;
	return false;
}

/* A headend may advertise its own Binding SIDs, so only what leads elsewhere counts. */
static bool is_in_topology(struct policies *all, struct observer *observer, const struct addr *sid)
{
	struct segment segment = { sid->family == AF_MPLS ? 'A' : 'B', .sid.value = *sid };
	const struct sid_answer *answer =
		topology_resolve(&all->topology, observer, &segment, &HERE);

	return answer->status == TOPOLOGY_FOUND && !answer->end.is_here;
}

/* The operator may take any address. A neighbor may not take one that is known to be another's. */
static enum fault check_owner(const struct policy *policy, struct observer *observer,
			      const struct addr *sid)
{
	struct policies *all = policy->policies;
	const struct sid_entry *entry;
	const struct nht *nht;

	if (is_configured(policy, sid))
		return FAULT_NONE;
	entry = siddb_find_sid(&all->siddb, observer, sid);
	if (entry && (segment_has_descriptor(&entry->segment) || entry->via.family))
		return FAULT_BSID_SEGMENT;
	if (is_in_topology(all, observer, sid))
		return FAULT_BSID_SEGMENT;
	if (sid->family != AF_INET6)
		return FAULT_NONE;
	observe(observer, &all->neighbors_changed);
	if (endpoint_in_use(all, observer, sid) || addr_equal(sid, &policy->key.endpoint) ||
	    config_neighbor_at(all->config, sid))
		return FAULT_BSID_REMOTE;
	nht = underlay_track_addr(all->underlay, observer, sid);
	if (all->config->locators.count || nht->status == NHT_DISCARDED || nht->status == NHT_LOCAL)
		return FAULT_NONE;
	return nht->match_len ? FAULT_BSID_NO_LOCATOR : FAULT_NONE;
}

static enum fault check(struct policy *policy, struct observer *observer, const struct sid *bsid,
			bool may_take)
{
	struct policies *all = policy->policies;
	enum fault fault =
		check_value(all, observer, bsid) ?: check_owner(policy, observer, &bsid->value);
	struct binding *b;

	if (fault)
		return fault;
	b = binding_get(all, &bsid->value);
	observe(observer, &b->changed);
	if (b->reservation && policy_key_cmp(&b->reservation->holder, &policy->key))
		return FAULT_BSID_HELD;
	if (b->holder)
		return b->holder == policy || (may_take && (b->yielding || b->senior == policy)) ?
			       FAULT_NONE :
			       FAULT_BSID_HELD;
	if (all->n_bindings < SRPM_MAX_BINDINGS)
		return FAULT_NONE;
	observe(observer, &all->bindings_freed);
	return FAULT_BSID_LIMIT;
}

enum fault bsid_check(struct policy *policy, struct observer *observer, const struct sid *bsid)
{
	return check(policy, observer, bsid, true);
}

const struct sid *candidate_bsids(const struct policy *policy, const struct candidate *c,
				  size_t *count)
{
	const struct path *path = c && c->path->n_bsids ? c->path : policy->settings;

	*count = path && path->n_bsids <= SRPM_MAX_BSIDS ? path->n_bsids : 0;
	return path ? path_bsids(path) : NULL;
}

struct holdings {
	struct policy *policy;
	struct binding *held[MAX_HELD_BSIDS];
	size_t count;
	bool spare; /* the SIDs at hand are not those of the path that stands for the policy */
};

static bool holds(const struct holdings *h, const struct binding *b)
{
	for (size_t i = 0; i < h->count; i++)
		if (h->held[i] == b)
			return true;
	return false;
}

static void take(struct holdings *h, const struct sid *bsid, bool dynamic)
{
	struct policy *policy = h->policy;
	struct binding *b = binding_get(policy->policies, &bsid->value);
	uint16_t behavior = bsid->structure.behavior;
	bool yielding =
		(policy->state == POLICY_DOWN && !dynamic) || (h->spare && b->senior != policy);
	bool reduced = behavior == BEHAVIOR_B6_ENCAPS_RED ||
		       (behavior != BEHAVIOR_B6_ENCAPS && policy->policies->config->reduced);

	if (holds(h, b))
		return;
	h->held[h->count++] = b;
	if (!yielding && !b->senior)
		b->senior = policy;
	if (b->holder == policy && b->yielding == yielding && b->reduced == reduced &&
	    b->dynamic == dynamic)
		return;
	policy->policies->n_bindings += !b->holder;
	b->holder = policy;
	b->yielding = yielding;
	b->reduced = reduced;
	b->dynamic = dynamic;
	binding_changed(b);
}

static void keep_claim(struct holdings *h, const struct addr *sid)
{
	struct binding *b = tree_find(&h->policy->policies->bindings, sid);

	if (b->senior == h->policy && !holds(h, b))
		h->held[h->count++] = b;
}

/* Section 6.2.1: the dynamic SID that the policy has, from this agent or the one before. */
static const struct addr *own_dynamic(const struct policy *policy)
{
	struct reservation from = { .holder = policy->key };
	const struct reservation *r = tree_from(&policy->policies->reservations, &from.holder);

	vec_foreach(b, &policy->bindings)
		if ((*b)->dynamic && (*b)->holder == policy)
			return &(*b)->sid;
	for (; r && !policy_key_cmp(&r->holder, &policy->key); r = tree_next(r))
		if (r->dynamic)
			return &r->sid;
	return NULL;
}

static bool keep_dynamic(struct holdings *h)
{
	const struct addr *sid = policy_exists(h->policy) ? own_dynamic(h->policy) : NULL;
	struct sid bsid = { .value = sid ? *sid : (struct addr){ 0 } };

	if (!sid || !dynamic_range_has(h->policy->policies->config, sid) ||
	    check(h->policy, &h->policy->observer, &bsid, true))
		return false;
	take(h, &bsid, true);
	return true;
}

static bool allocate_dynamic(struct holdings *h, struct dynamic_range *range)
{
	struct policies *all = h->policy->policies;
	struct observer trial = { 0 };
	struct sid bsid = { 0 };

	while ((bsid.value = dynamic_next(all, range)).family) {
		enum fault fault = check_value(all, &trial, &bsid);

		observer_clear(&trial);
		if (!fault && !check(h->policy, &h->policy->observer, &bsid, true)) {
			take(h, &bsid, true);
			range->tried = 0;
			return true;
		}
	}
	return false;
}

/* Gives what went wrong, or NULL. */
static const char *bind_dynamic(struct holdings *h, const struct candidate *c)
{
	struct policies *all = h->policy->policies;
	struct dynamic_range *range = dynamic_range_for(c);

	if (!range)
		return NULL;
	if (all->n_bindings >= SRPM_MAX_BINDINGS) {
		observe(&h->policy->observer, &all->bindings_freed);
		return "all Binding SIDs that the agent can hold are in use";
	}
	if (allocate_dynamic(h, range))
		return NULL;
	observe(&h->policy->observer, &range->waiting);
	if (!range->exhausted)
		return NULL;
	return range == all->dynamic ?
		       "the label-range has no free label within the kernel's label table" :
		       "the dynamic locator has no free Binding SID";
}

static void release_others(struct holdings *h)
{
	struct policy *policy = h->policy;
	struct policies *all = policy->policies;

	vec_foreach(b, &policy->bindings) {
		if (holds(h, *b))
			continue;
		if ((*b)->senior == policy)
			(*b)->senior =
				(*b)->holder == policy || (*b)->yielding ? NULL : (*b)->holder;
		if ((*b)->holder != policy)
			continue;
		(*b)->holder = NULL;
		all->n_bindings--;
		binding_changed(*b);
	}
	vec_free(&policy->bindings);
	for (size_t i = 0; i < h->count; i++)
		*vec_add(&policy->bindings) = h->held[i];
}

static enum fault claim(struct holdings *h, const struct sid *bsid)
{
	bool may_take = h->policy->state != POLICY_DOWN && !h->spare;
	enum fault fault = check(h->policy, &h->policy->observer, bsid, may_take);

	if (!fault)
		take(h, bsid, false);
	else if (fault == FAULT_BSID_HELD && !may_take)
		keep_claim(h, &bsid->value);
	return may_take ? fault : FAULT_NONE;
}

/* Any of its paths may have been the active one, so packets may still come to any SID (8.3). */
static void claim_spares(struct holdings *h)
{
	const struct candidate *c;

	h->spare = true;
	shortlist_foreach(c, h->policy) {
		size_t count;
		const struct sid *bsids = candidate_bsids(h->policy, c, &count);

		for (size_t i = 0; i < count && h->count < MAX_HELD_BSIDS; i++)
			claim(h, &bsids[i]);
	}
}

/* Section 6.2: once for each change in what is unavailable. */
static void alert(struct policy *policy, const struct message *alerts, size_t count)
{
	unsigned __int128 hash = DIGEST_START;
	uint16_t digest;

	for (size_t i = 0; i < count; i++)
		hash = digest_add(hash, alerts[i].s, strlen(alerts[i].s));
	digest = hash % UINT16_MAX + 1;
	for (size_t i = 0; digest != policy->bsid_alerts && i < count; i++)
		if (log_allowed(&policy->policies->alerts))
			log_warning("%s: %s", policy_name(&policy->key).s, alerts[i].s);
	policy->bsid_alerts = digest;
}

void bindings_update(struct policy *policy, const struct candidate *c)
{
	struct holdings h = { .policy = policy };
	struct message alerts[SRPM_MAX_BSIDS + 1];
	size_t count, n_alerts = 0;
	const struct sid *bsids = candidate_bsids(policy, c, &count);
	bool specified_only = (c && c->path->info.specified_bsid_only) ||
			      (policy->settings && policy->settings->info.specified_bsid_only);
	bool has_dynamic = keep_dynamic(&h);
	const char *problem;

	for (size_t i = 0; i < count; i++) {
		enum fault fault = claim(&h, &bsids[i]);

		if (fault)
			alerts[n_alerts++] = bsid_reason(policy->policies, &bsids[i], fault);
	}
	if (policy->state != POLICY_UP)
		claim_spares(&h);
	else if (!h.count && !has_dynamic && !specified_only && (problem = bind_dynamic(&h, c)))
		alerts[n_alerts++] = message("%s", problem);
	release_others(&h);
	observer_commit(&policy->observer);
	alert(policy, alerts, n_alerts);
}

void policies_set_label_limit(struct policies *all, uint32_t limit)
{
	if (limit == all->label_limit)
		return;
	all->label_limit = limit;
	bindings_forget_exhaustion(all);
	subject_changed(&all->labels_changed);
}

void policies_reserve(struct policies *all, const struct addr *sid, const struct policy_key *holder,
		      bool dynamic)
{
	struct binding *b = binding_get(all, sid);

	b->reservation = xzalloc(sizeof(*b->reservation));
	*b->reservation =
		(struct reservation){ .holder = *holder, .sid = *sid, .dynamic = dynamic };
	tree_insert(&all->reservations, b->reservation);
}

void policies_end_reservations(struct policies *all)
{
	for (struct reservation *r; (r = tree_pop(&all->reservations)); free(r)) {
		struct binding *b = binding_get(all, &r->sid);

		b->reservation = NULL;
		subject_changed(&b->changed);
		binding_done(b);
	}
}
