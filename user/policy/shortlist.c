/*
 * An evaluation looks only at a policy's shortlist. That has all its paths, unless BGP has sent
 * very many explicit ones. Those lie in batches, and each batch puts on the shortlist the few
 * that could make a difference. A change then costs one batch, however many there are.
 */
#include "policy/private.h"

#define FEW_PATHS 64
#define BATCH_SIZE 512
/* The active path, the standby, and one to tell that there are more. */
#define BEST_OF_A_KIND 3
/* For paths that change faster than steps can follow, the steps end after so many passes. */
#define MAX_PASSES 3

struct batch {
	TAILQ_ENTRY(batch) link;
	struct work work; /* in `stale` */
	bool all_dirty;
	VEC(struct candidate *) paths;
};

struct batches {
	TAILQ_HEAD(, batch) all; /* the full ones last */
	struct queue stale;
	size_t count, n_sifted; /* the second since none was stale */
};

static void set_shortlisted(struct candidate *c, bool listed)
{
	if (listed && !c->is_shortlisted)
		LIST_INSERT_HEAD(&c->policy->shortlist, c, on_shortlist);
	else if (!listed && c->is_shortlisted)
		LIST_REMOVE(c, on_shortlist);
	c->is_shortlisted = listed;
}

static struct batch *batch_with_room(struct policy *policy)
{
	struct batch *batch;

	if (!policy->batches) {
		policy->batches = xzalloc(sizeof(*policy->batches));
		TAILQ_INIT(&policy->batches->all);
		queue_init(&policy->batches->stale);
	}
	batch = TAILQ_FIRST(&policy->batches->all);
	if (batch && batch->paths.count < BATCH_SIZE)
		return batch;
	batch = xzalloc(sizeof(*batch));
	TAILQ_INSERT_HEAD(&policy->batches->all, batch, link);
	policy->batches->count++;
	return batch;
}

static void join_batch(struct candidate *c)
{
	struct batch *batch = c->batch = batch_with_room(c->policy);

	*vec_add(&batch->paths) = c;
	if (batch->paths.count < BATCH_SIZE)
		return;
	TAILQ_REMOVE(&c->policy->batches->all, batch, link);
	TAILQ_INSERT_TAIL(&c->policy->batches->all, batch, link);
}

static void leave_batch(struct candidate *c)
{
	struct batches *batches = c->policy->batches;
	struct batch *batch = c->batch;
	size_t at = 0;

	while (batch->paths.items[at] != c)
		at++;
	batch->paths.items[at] = vec_pop(&batch->paths);
	TAILQ_REMOVE(&batches->all, batch, link);
	if (batch->paths.count) {
		TAILQ_INSERT_HEAD(&batches->all, batch, link);
		return;
	}
	queue_cancel(&batch->work);
	vec_free(&batch->paths);
	free(batch);
	if (--batches->count)
		return;
	free(batches);
	c->policy->batches = NULL;
}

void shortlist_add(struct candidate *c)
{
	if (c->policy->n_paths++ >= FEW_PATHS && c->id.origin == ORIGIN_BGP &&
	    c->path->info.type == PATH_EXPLICIT && !c->computation)
		join_batch(c);
	else
		set_shortlisted(c, true);
}

void shortlist_remove(struct candidate *c)
{
	if (c->is_shortlisted)
		shortlist_mark(c);
	set_shortlisted(c, false);
	if (c->batch)
		leave_batch(c);
	c->policy->n_paths--;
}

void shortlist_mark(struct candidate *c)
{
	c->dirty = true;
	if (c->batch)
		queue_add(&c->policy->batches->stale, &c->batch->work);
}

void shortlist_mark_all(struct policy *policy)
{
	struct candidate *c;
	struct batch *batch;

	shortlist_foreach(c, policy)
		c->dirty = true;
	if (!policy->batches)
		return;
	TAILQ_FOREACH(batch, &policy->batches->all, link) {
		batch->all_dirty = true;
		queue_add(&policy->batches->stale, &batch->work);
	}
}

/* What the better paths of a batch have brought to the shortlist. */
struct sifting {
	uint8_t of_kind[FAULT_BSID_REQUIRED + 1][PROOF_NONE + 1][2];
	const struct sid *bsids[MAX_HELD_BSIDS];
	size_t n_bsids;
	unsigned int priority;
};

static bool is_among_best_of_its_kind(struct sifting *s, const struct candidate *c)
{
	uint8_t *count = &s->of_kind[c->fault][c->proof][c->path->info.drop_upon_invalid];

	if (*count == BEST_OF_A_KIND)
		return false;
	++*count;
	return true;
}

static bool brings_priority(struct sifting *s, const struct candidate *c)
{
	uint8_t priority = c->path->info.priority;

	if (priority == PATH_DEFAULT_PRIORITY || priority >= s->priority)
		return false;
	s->priority = priority;
	return true;
}

static bool has_bsid(const struct sifting *s, const struct sid *bsid)
{
	for (size_t i = 0; i < s->n_bsids; i++)
		if (!memcmp(s->bsids[i], bsid, sizeof(*bsid)))
			return true;
	return false;
}

/* A policy that is not up keeps those of all its paths. */
static bool brings_bsid(struct sifting *s, const struct candidate *c)
{
	size_t count, before = s->n_bsids;
	const struct sid *bsids = candidate_bsids(c->policy, c, &count);

	for (size_t i = 0; i < count && s->n_bsids < MAX_HELD_BSIDS; i++)
		if (!has_bsid(s, &bsids[i]))
			s->bsids[s->n_bsids++] = &bsids[i];
	return s->n_bsids > before;
}

static void sift(struct batch *batch)
{
	struct sifting s = { .priority = PRIORITY_LEVELS };

	vec_foreach(c, &batch->paths)
		if ((*c)->dirty || batch->all_dirty)
			explicit_validate(*c);
	batch->all_dirty = false;
	vec_sort(&batch->paths, candidates_best_first);
	vec_foreach(each, &batch->paths) {
		struct candidate *c = *each;
		bool matters = is_among_best_of_its_kind(&s, c);

		matters |= brings_priority(&s, c);
		matters |= brings_bsid(&s, c);
		set_shortlisted(c, matters);
	}
}

static bool refresh(struct policy *policy, bool may_pause)
{
	struct batches *batches = policy->batches;

	if (!batches)
		return true;
	for (; batches->stale.count; batches->n_sifted++) {
		struct batch *batch;

		if (may_pause && policy->policies->effort >= EFFORT_PER_RUN &&
		    batches->n_sifted < MAX_PASSES * batches->count)
			return false;
		batch = queue_pop(&batches->stale, struct batch, work);
		policy->policies->effort += batch->paths.count;
		sift(batch);
	}
	batches->n_sifted = 0;
	return true;
}

bool shortlist_refresh(struct policy *policy)
{
	return refresh(policy, true);
}

void shortlist_refresh_at_once(struct policy *policy)
{
	refresh(policy, false);
}
