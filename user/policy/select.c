/* Evaluating one policy: the validity of its paths, and which is active (RFC 9256 section 2). */
#include "policy/drains.h"
#include "policy/monitor.h"
#include "policy/private.h"

static uint32_t origin_rank(const struct config *config, const struct candidate *c)
{
	return c->id.origin == ORIGIN_BGP ? config->bgp_origin : config->config_origin;
}

static int decided(int order, enum step step, int *decided_by)
{
	if (decided_by)
		*decided_by = step;
	return order;
}

/* Section 2.9. */
int candidate_cmp(const struct candidate *a, const struct candidate *b, int *step)
{
	const struct config *config = a->policy->policies->config;
	const struct candidate *kept = config->keep_installed ? a->policy->active : NULL;
	int order;

	if ((order = ORDER(b->path->info.preference, a->path->info.preference)))
		return decided(order, STEP_PREFERENCE, step);
	if ((order = ORDER(origin_rank(config, b), origin_rank(config, a))))
		return decided(order, STEP_ORIGIN, step);
	if ((order = ORDER(b == kept, a == kept)))
		return decided(order, STEP_INSTALLED, step);
	if ((order = ORDER(a->id.asn, b->id.asn) ?: ORDER(a->id.address, b->id.address)))
		return decided(order, STEP_ORIGINATOR, step);
	order = ORDER(b->id.discriminator, a->id.discriminator) ?:
								  ORDER(b->id.origin, a->id.origin);
	return decided(order, STEP_DISCRIMINATOR, step);
}

int candidates_best_first(const void *a, const void *b)
{
	return candidate_cmp(*(const struct candidate *const *)a,
			     *(const struct candidate *const *)b, NULL);
}

static struct candidate *better(struct candidate *best, struct candidate *other)
{
	return best && candidate_cmp(best, other, NULL) <= 0 ? best : other;
}

/* Section 6.2.3. */
static bool lacks_bsid(struct candidate *c)
{
	const struct path *settings = c->policy->settings;
	const struct sid *bsids;
	size_t count, available = 0;

	if (!c->path->info.specified_bsid_only && !(settings && settings->info.specified_bsid_only))
		return false;
	bsids = candidate_bsids(c->policy, c, &count);
	for (size_t i = 0; i < count; i++)
		available += !bsid_check(c->policy, &c->observer, &bsids[i]);
	return !available;
}

void candidate_conclude(struct candidate *c)
{
	struct policies *all = c->policy->policies;
	enum fault before = c->fault;

	c->fault = FAULT_NO_VALID_MEMBER;
	for (size_t i = 0; i < c->n_members; i++)
		if (!c->members[i].fault)
			c->fault = FAULT_NONE;
	if (candidate_is_drained(c))
		c->fault = FAULT_DRAINED;
	else if (path_members(c->path) > SRPM_MAX_MEMBERS)
		c->fault = FAULT_TOO_MANY_MEMBERS;
	else if (c->path->n_bsids > SRPM_MAX_BSIDS)
		c->fault = FAULT_TOO_MANY_BSIDS;
	else if (!c->fault && lacks_bsid(c))
		c->fault = FAULT_BSID_REQUIRED;
	if (c->fault == FAULT_BSID_REQUIRED && before != c->fault && log_allowed(&all->alerts))
		log_warning("%s: path of preference %u is invalid: %s",
			    policy_name(&c->policy->key).s, c->path->info.preference,
			    candidate_reason(c).s);
	c->policy->revalidated |= c == c->policy->active;
	observer_commit(&c->observer);
	all->n_validations++;
	all->effort += c->n_members;
}

void candidate_hold_back(struct candidate *c)
{
	c->proof = PROOF_NONE;
	for (size_t i = 0; i < c->n_members; i++)
		if (!c->members[i].fault && !c->members[i].unproven)
			c->proof = PROOF_ALL;
	for (size_t i = 0; c->proof == PROOF_ALL && i < c->n_members; i++)
		if (!c->members[i].fault && c->members[i].unproven)
			c->members[i].fault = FAULT_PROBE_PENDING;
}

static enum fault check_liveness(struct candidate *c, struct member *member,
				 const struct stack *stack)
{
	const struct monitor *monitor =
		monitor_observe(c->policy->policies, &c->policy->key, &c->observer, stack);

	member->monitored = monitor;
	member->unproven = monitor && monitor->liveness == LIVENESS_PENDING;
	return monitor && monitor->liveness == LIVENESS_DOWN ? FAULT_PROBE_DOWN : FAULT_NONE;
}

struct member list_validate(struct candidate *c, size_t index)
{
	struct member member = { 0 };
	struct stack stack;

	member.fault = list_resolve(c, index, &c->observer, &stack, &member);
	if (!member.fault)
		member.fault = check_liveness(c, &member, &stack);
	return member;
}

void explicit_validate(struct candidate *c)
{
	if (c->computation)
		computed_follow(c);
	for (size_t i = 0; i < c->n_members; i++)
		c->members[i] = list_validate(c, i);
	if (c->computation && c->policy->policies->cspf.is_provisional)
		c->members->unproven = true;
	c->dirty = false;
	candidate_hold_back(c);
	candidate_conclude(c);
}

void policy_validate_explicit(struct policy *policy)
{
	struct candidate *c, *best_explicit = NULL;

	shortlist_foreach(c, policy) {
		if (c->path->info.type != PATH_EXPLICIT)
			continue;
		if (c->dirty)
			explicit_validate(c);
		if (!c->fault && c->proof == PROOF_ALL)
			best_explicit = better(best_explicit, c);
	}
	policy->bar_moved |= best_explicit != policy->best_explicit;
	policy->best_explicit = best_explicit;
}

static uint32_t weight_of(const struct path *path, size_t i)
{
	return path->n_lists ? path_lists(path)[i].weight : path_constituents(path)[i].weight;
}

double member_share(const struct candidate *c, size_t index)
{
	double total = 0;

	for (size_t i = 0; i < c->n_members; i++)
		total += c->members[i].fault ? 0 : weight_of(c->path, i);
	return total > 0 ? weight_of(c->path, index) / total : 0;
}

uint8_t path_dropped_classes(const struct path *path)
{
	uint8_t classes = path->info.dropped_classes;

	for (size_t i = 0; i < path->n_constituents; i++)
		classes |= path_constituents(path)[i].drop << path_constituents(path)[i].fc;
	return path->info.type == PATH_PER_FLOW ? classes : 0;
}

uint8_t candidate_drop_classes(const struct candidate *c)
{
	return path_dropped_classes(c->path) | c->nested_drops;
}

/* A per-flow path that has the traffic keeps it while one class waits for its proof. */
static bool is_proven(const struct candidate *c)
{
	return c->proof == PROOF_ALL || (c->proof == PROOF_SOME && c == c->policy->active);
}

bool candidate_awaits_proof(const struct candidate *c)
{
	const struct candidate *active = c->policy->active;

	return !c->fault && !is_proven(c) && active && is_proven(active);
}

bool policy_drops_upon_invalid(const struct policy *policy)
{
	return policy->has_dropping_path ||
	       (policy->settings && policy->settings->info.drop_upon_invalid);
}

/* The best path of each kind. */
struct ranking {
	struct candidate *any, *valid, *proven, *standby, *dropping, *fail_closed;
	size_t n_paths, n_valid;
	bool has_composite;
	uint8_t drop_classes;
	int priority; /* the lowest that is not the default, or -1 */
};

static void rank_proven(struct ranking *best, struct candidate *c)
{
	struct candidate *first = better(best->proven, c), *second = first == c ? best->proven : c;

	best->proven = first;
	if (second && second->proof == PROOF_ALL)
		best->standby = better(best->standby, second);
}

static void rank_valid(struct ranking *best, struct candidate *c)
{
	best->any = better(best->any, c);
	if (!c->fault)
		best->valid = better(best->valid, c);
	if (!c->fault && is_proven(c))
		rank_proven(best, c);
}

static struct ranking rank(struct policy *policy)
{
	struct ranking best = { .priority = -1 };
	struct candidate *c;

	shortlist_foreach(c, policy) {
		const struct path_info *info = &c->path->info;

		/* The standby is the worst of those four. */
		if (better(best.standby, c) == c)
			rank_valid(&best, c);
		best.n_paths++;
		best.n_valid += !c->fault;
		best.has_composite |= info->type != PATH_EXPLICIT;
		if (info->drop_upon_invalid)
			best.dropping = better(best.dropping, c);
		if (candidate_drop_classes(c))
			best.fail_closed = better(best.fail_closed, c);
		best.drop_classes |= candidate_drop_classes(c);
		if (info->priority != PATH_DEFAULT_PRIORITY &&
		    (best.priority < 0 || info->priority < best.priority))
			best.priority = info->priority;
	}
	/* With no proven path there is nothing to lose by trying another. */
	best.valid = best.proven ?: best.valid;
	return best;
}

static uint8_t depth_of(const struct candidate *c)
{
	uint8_t depth = 0;

	for (size_t i = 0; c && i < c->path->n_constituents; i++)
		if (!c->members[i].fault)
			depth = MAX(depth, c->members[i].child->depth + 1);
	return depth;
}

static bool holds_back(const struct candidate *c)
{
	for (size_t i = 0; c && i < c->n_members; i++)
		if (c->members[i].fault == FAULT_PROBE_PENDING)
			return true;
	return false;
}

struct evaluation policy_evaluate(struct policy *policy, unsigned int level)
{
	const struct candidate *was_active = policy->active;
	uint8_t was_state = policy->state, was_depth = policy->depth;
	uint8_t had_proof = policy->proof, had_drops = policy->drop_classes;
	struct ranking best;
	struct candidate *c;
	struct evaluation changed;

	policy_validate_explicit(policy);
	shortlist_foreach(c, policy)
		if ((c->dirty || policy->bar_moved) && c->path->info.type != PATH_EXPLICIT)
			composite_validate(c, level);
	best = rank(policy);
	policy_note_effort(policy, best.n_paths);
	policy->has_dropping_path = best.dropping;
	policy->state = best.valid			  ? POLICY_UP :
			policy_drops_upon_invalid(policy) ? POLICY_DROP :
							    POLICY_DOWN;
	policy->active = best.valid ?: best.dropping;
	policy->standby = best.standby;
	policy->has_more = best.n_valid > 1U + !!best.standby || holds_back(best.valid) ||
			   holds_back(best.standby);
	policy->fail_closed = policy->state == POLICY_DOWN ? best.fail_closed : NULL;
	policy->inherited_drops &= ~best.drop_classes;
	policy->drop_classes = best.drop_classes | policy->inherited_drops;
	policy->proof = best.valid ? best.valid->proof : PROOF_ALL;
	policy->depth = depth_of(best.valid);
	if (!policy->fixed_priority)
		policy->priority = best.priority < 0 ? PATH_DEFAULT_PRIORITY : best.priority;
	bindings_update(policy, policy->active ?: best.any);

	changed.selection =
		policy->state != was_state || policy->active != was_active || policy->rerouted;
	changed.way = changed.selection || policy->revalidated || policy->proof != had_proof ||
		      policy->drop_classes != had_drops ||
		      policy->would_drop != policy_drops_upon_invalid(policy);
	policy->would_drop = policy_drops_upon_invalid(policy);
	if (policy->state != was_state || policy->depth != was_depth ||
	    policy->proof != had_proof || policy->drop_classes != had_drops ||
	    ((policy->reshaped || policy->bar_moved) &&
	     (policy->had_composite || best.has_composite)))
		subject_changed(&policy->validity);
	policy->had_composite = best.has_composite;
	policy->reshaped = policy->bar_moved = policy->rerouted = policy->revalidated = false;
	return changed;
}
