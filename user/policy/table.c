/* The table of policies and their candidate paths, and the order in which they are recomputed. */
#include "policy/drains.h"
#include "policy/monitor.h"
#include "policy/on_demand.h"
#include "policy/private.h"

#define URGENT_FACTOR 8

int policy_key_cmp(const void *left, const void *right)
{
	const struct policy_key *a = left, *b = right;

	return ORDER(a->color, b->color) ?: addr_cmp(&a->endpoint, &b->endpoint);
}

void policies_init(struct policies *all, struct underlay *underlay, const struct config *config)
{
	*all = (struct policies){
		.tree = TREE_BY(struct policy, key, policy_key_cmp),
		.endpoints = TREE_BY_BYTES(struct endpoint, address),
		.bindings = TREE_BY_BYTES(struct binding, sid),
		.reservations = TREE_BY(struct reservation, holder, reservation_cmp),
		.monitors = TREE_BY_BYTES(struct monitor, key),
		.drains = TREE_BY(struct drain, key, drain_key_cmp),
		.underlay = underlay,
		.config = config,
	};
	ledger_init(&all->ledger);
	siddb_init(&all->siddb);
	topology_init(&all->topology, underlay);
	cspf_init(&all->cspf, &all->topology);
	demands_init(all);
	colors_init(all);
	queue_init(&all->urgent);
	queue_init(&all->awaiting);
	queue_init(&all->resting);
	queue_init(&all->changed_bindings);
	queue_init(&all->changed_monitors);
	for (size_t i = 0; i < PRIORITY_LEVELS; i++)
		queue_init(&all->by_priority[i]);
}

void policies_free(struct policies *all)
{
	struct policy *policy;

	all->on_change = all->on_evaluation = NULL;
	tree_foreach(policy, &all->tree) {
		while (!LIST_EMPTY(&policy->candidates))
			candidate_remove(LIST_FIRST(&policy->candidates));
		path_put(policy->settings);
		policy->settings = NULL;
		policy_mark(policy);
	}
	demands_free(all);
	policies_end_reservations(all);
	do
		policies_run(all, SIZE_MAX);
	while (all->n_dirty);
	tree_free_all(&all->bindings);
	bindings_forget_exhaustion(all);
	tree_free_all(&all->monitors);
	tree_free_all(&all->drains);
	ledger_free(&all->ledger);
	siddb_free(&all->siddb);
	cspf_free(&all->cspf);
	topology_free(&all->topology);
}

/* A policy marked by another's evaluation is its parent, and follows it at once. */
void policy_mark(struct policy *policy)
{
	struct policies *all = policy->policies;

	all->n_dirty += !policy_is_dirty(policy);
	if (all->running)
		queue_add(&all->urgent, &policy->work);
	else if (policy->work.queue != &all->urgent)
		queue_add(&all->by_priority[policy->priority], &policy->work);
}

void policy_mark_paths(struct policy *policy)
{
	shortlist_mark_all(policy);
	policy->reshaped = true;
	policy_mark(policy);
}

static bool policy_is_needed(const struct policy *policy)
{
	return policy_exists(policy) || policy_has_users(policy) ||
	       subject_observed(&policy->validity);
}

/* A policy is freed only by its own evaluation, so that no caller's pointer goes stale. */
static void policy_release(struct policy *policy)
{
	if (!policy_is_needed(policy))
		policy_mark(policy);
}

static void release_evaluated(struct subject *subject)
{
	policy_release(container_of(subject, struct policy, evaluated));
}

static void release_way(struct subject *subject)
{
	policy_release(container_of(subject, struct policy, way));
}

static void release_validity(struct subject *subject)
{
	policy_release(container_of(subject, struct policy, validity));
}

static void mark_from_observer(struct observer *observer)
{
	policy_mark(container_of(observer, struct policy, observer));
}

struct policy *policy_find(const struct policies *all, const struct policy_key *key)
{
	return tree_find(&all->tree, key);
}

struct policy *policy_get(struct policies *all, const struct policy_key *key)
{
	struct policy *policy = policy_find(all, key);

	if (policy)
		return policy;
	policy = xzalloc(sizeof(*policy));
	policy->key = *key;
	policy->policies = all;
	policy->priority = PATH_DEFAULT_PRIORITY;
	policy->evaluated.unobserved = release_evaluated;
	policy->way.unobserved = release_way;
	policy->validity.unobserved = release_validity;
	policy->observer.mark = mark_from_observer;
	tree_insert(&all->tree, policy);
	return policy;
}

struct policy *policy_observe(struct policies *all, struct observer *observer,
			      const struct policy_key *key)
{
	struct policy *policy = policy_get(all, key);

	observe(observer, &policy->evaluated);
	return policy;
}

bool policy_follow(struct policy *policy, struct observer *observer)
{
	observe(observer, &policy->way);
	if (policy_is_dirty(policy))
		observe(observer, &policy->evaluated);
	return !policy_is_dirty(policy);
}

static void tally(const struct policy *policy, int sign)
{
	struct policies *all = policy->policies;

	all->n_policies += (size_t)sign * policy->counted;
	all->n_up += (size_t)sign * (policy->state == POLICY_UP);
	all->n_drop += (size_t)sign * (policy->state == POLICY_DROP);
}

/* One whose paths take several runs stays marked, and lets others of its priority go first. */
static bool must_go_on_later(struct policy *policy)
{
	if (shortlist_refresh(policy))
		return false;
	queue_cancel(&policy->work);
	queue_add(&policy->policies->by_priority[policy->priority], &policy->work);
	return true;
}

void policy_settle_at(struct policy *policy, unsigned int level)
{
	/* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): a policy that was freed is in no queue */
	struct policies *all = policy->policies;
	bool was_running = all->running, mattered = policy_bears_on_routes(policy);
	struct evaluation changed;

	if (!policy_is_dirty(policy) || policy->evaluating ||
	    policy_begin_awaiting(policy, level) || must_go_on_later(policy))
		return;
	queue_cancel(&policy->work);
	all->n_dirty--;
	all->running = policy->evaluating = true;
	tally(policy, -1);
	changed = policy_evaluate(policy, level);
	changed.selection |= policy->counted != policy_exists(policy);
	policy->evaluating = false;
	if (policy->counted != policy_exists(policy))
		endpoint_count(all, &policy->key.endpoint, policy->counted ? -1 : 1);
	policy->counted = policy_exists(policy);
	tally(policy, 1);
	if (log_follows(NULL, policy->key.color))
		policy_debug(policy);
	if (changed.selection) {
		policy->changed_at = all->now;
		if (all->on_change)
			all->on_change(policy, all->on_change_arg);
	}
	if (all->on_evaluation)
		all->on_evaluation(policy, all->on_evaluation_arg);
	subject_changed(&policy->evaluated);
	if (changed.way || all->every_path_matters)
		subject_changed(&policy->way);
	if (changed.way && (mattered || policy_bears_on_routes(policy)))
		colors_note(policy);
	all->running = was_running;
	if (!policy_is_needed(policy) && !policy_is_dirty(policy)) {
		tree_remove(&all->tree, policy);
		free(policy);
	}
}

bool policy_bring_up_to_date(struct policy *policy)
{
	struct policies *all = policy->policies;

	if (all->intake.phase)
		return false;
	all->effort = 0;
	do
		policy_settle_at(policy, 0);
	/* NOLINTNEXTLINE(clang-analyzer-unix.Malloc): a policy that exists is not freed */
	while (policy_is_dirty(policy) && !policy_is_awaiting(policy) &&
	       all->effort < EFFORT_PER_RUN);
	return !policy_is_dirty(policy);
}

void policy_inherit_drops(struct policy *policy, uint8_t classes)
{
	policy->inherited_drops = classes ? policy->inherited_drops | classes : 0;
	policy->policies->effort = 0;
	policy_mark(policy);
	policy_settle_at(policy, 0);
}

void policies_run(struct policies *all, size_t limit)
{
	size_t priority = 0, urgent_limit = MIN(limit, SIZE_MAX / URGENT_FACTOR) * URGENT_FACTOR;

	demands_run(all);
	cspf_run(&all->cspf, all->now);
	policies_review_awaiting(all);
	policies_wake_rested(all);
	all->effort = all->dynamic[0].effort = all->dynamic[1].effort = 0;
	if (all->n_dirty == all->resting.count)
		bindings_wake(all);
	while (all->n_dirty > all->awaiting.count + all->resting.count &&
	       all->effort < EFFORT_PER_RUN && (all->urgent.count ? urgent_limit-- : limit--)) {
		struct queue *queue = &all->urgent;
		struct policy *policy;

		for (; !queue->count; priority += !queue->count)
			queue = &all->by_priority[priority];
		policy = container_of(TAILQ_FIRST(&queue->items), struct policy, work);
		if (!policy_begin_resting(policy))
			policy_settle_at(policy, 0);
	}
	colors_run(all);
}

size_t policies_pending(const struct policies *all)
{
	return all->n_dirty - all->resting.count + all->stale_colors.count +
	       bindings_can_wake(all) + cspf_pending(&all->cspf) + demands_pending(all);
}

static void candidate_mark(struct observer *observer)
{
	struct candidate *candidate = container_of(observer, struct candidate, observer);

	shortlist_mark(candidate);
	policy_mark(candidate->policy);
}

const struct candidate *candidate_of(const struct observer *observer)
{
	return observer->mark == candidate_mark ?
		       container_of(observer, struct candidate, observer) :
		       NULL;
}

void candidate_remove(struct candidate *candidate)
{
	struct policy *policy = candidate->policy;

	policy_mark(policy);
	policy->reshaped |= candidate->path->info.type != PATH_EXPLICIT;
	policy->bar_moved |= candidate == policy->best_explicit;
	policy->rerouted |= candidate == policy->active;
	if (policy->active == candidate)
		policy->active = NULL;
	if (policy->standby == candidate)
		policy->standby = NULL;
	if (policy->best_explicit == candidate)
		policy->best_explicit = NULL;
	if (policy->fail_closed == candidate)
		policy->fail_closed = NULL;
	policy->policies->n_candidates--;
	policy->revision = ++policy->policies->serial;
	LIST_REMOVE(candidate, link);
	shortlist_remove(candidate);
	observer_clear(&candidate->observer);
	if (candidate->computation)
		computation_free(candidate->computation);
	path_put(candidate->path);
	free(candidate);
}

static void note_path(struct policy *policy, const struct path *path)
{
	policy->reshaped |= path->info.type != PATH_EXPLICIT;
	policy->has_dropping_path |= path->info.drop_upon_invalid;
	if (!policy->fixed_priority)
		policy->priority = MIN(policy->priority, path->info.priority);
}

/* A dynamic path is edited in place, since the list that it has may be all that works. */
static struct candidate *amend(struct candidate *c, struct path *path)
{
	struct policy *policy = c->policy;

	if (computed_is_from(c, path))
		return c;
	computation_amend(c->computation, path_dynamic(path));
	path_put(c->path);
	c->path = path_get(path);
	note_path(policy, path);
	policy->bar_moved = true;
	policy->rerouted |= c == policy->active;
	candidate_mark(&c->observer);
	return c;
}

struct candidate *candidate_set(struct policies *all, struct candidate *old,
				const struct policy_key *key, const struct candidate_id *id,
				struct path *path)
{
	bool same = old && !memcmp(&old->id, id, sizeof(*id));
	struct policy *policy = old ? old->policy : policy_get(all, key);
	size_t members = path_members(path) > SRPM_MAX_MEMBERS ? 0 : path_members(path);
	struct candidate *new;

	if (same && old->computation && path->info.is_dynamic)
		return amend(old, path);
	if (same && path_equal(old->path, path)) {
		/* Its source has the newer copy, and memory is better spent on one. */
		path_get(path);
		path_put(old->path);
		old->path = path;
		return old;
	}
	new = xzalloc(sizeof(*new) + members * sizeof(new->members[0]));
	new->policy = policy;
	new->path = path_get(path);
	if (path->info.is_dynamic)
		new->computation = computation_new(&all->cspf, path_dynamic(path), &key->endpoint);
	new->id = *id;
	new->serial = policy->revision = ++all->serial;
	new->n_members = members;
	new->observer.mark = candidate_mark;
	new->arrival = same ? old->arrival : new->serial;
	if (same)
		LIST_INSERT_AFTER(old, new, link);
	else
		LIST_INSERT_HEAD(&policy->candidates, new, link);
	shortlist_add(new);
	all->n_candidates++;
	note_path(policy, path);
	if (same && policy->active == old) {
		policy->active = new;
		policy->rerouted = true;
	}
	if (old)
		candidate_remove(old);
	candidate_mark(&new->observer);
	candidate_demand(new);
	return new;
}
