/*
 * Readers see only answers, which hold no pointer into the graph. One is worked out again once
 * the shortest paths are known, and its readers are marked only if it comes out differently.
 */
#include "topology/private.h"

#define ANSWERS_PER_STEP 512

struct answer {
	struct tree_node node;
	struct answer_key {
		struct question question;
		uint32_t with_hops;
	} key;
	struct sid_answer sid;
	label_hops hops;
	struct observer observer;
	struct subject changed;
	struct work work;
	struct topology *topology;
};

static bool compute(struct answer *a)
{
	label_hops hops = { 0 };
	struct finding found;
	bool changed;

	search(a->topology, &a->observer, &a->key.question, &found);
	if (a->key.with_hops)
		hops_of_label(a->topology, &a->observer, &found, &hops);
	observer_commit(&a->observer);
	changed = found.answer.status != a->sid.status ||
		  memcmp(&found.answer.end, &a->sid.end, sizeof(a->sid.end)) != 0 ||
		  !vec_equal(&found.answer.sids, &a->sid.sids) || !vec_equal(&hops, &a->hops);
	vec_free(&a->sid.sids);
	vec_free(&a->hops);
	a->sid = found.answer;
	found.answer = (struct sid_answer){ 0 };
	finding_clear(&found);
	a->hops = hops;
	return changed;
}

static void answer_mark(struct observer *observer)
{
	struct answer *a = container_of(observer, struct answer, observer);

	queue_add(&a->topology->outdated, &a->work);
}

static void answer_release(struct subject *subject)
{
	struct answer *a = container_of(subject, struct answer, changed);

	queue_cancel(&a->work);
	tree_remove(&a->topology->answers, a);
	observer_clear(&a->observer);
	vec_free(&a->sid.sids);
	vec_free(&a->hops);
	free(a);
}

static const struct answer *ask(struct topology *t, struct observer *observer,
				const struct answer_key *key)
{
	struct answer *a = tree_find(&t->answers, key);

	if (a && !observer)
		return a;
	if (!a) {
		a = xzalloc(sizeof(*a));
		*a = (struct answer){ .key = *key,
				      .observer.mark = answer_mark,
				      .changed.unobserved = answer_release,
				      .topology = t };
		tree_insert(&t->answers, a);
		compute(a);
	}
	observe(observer ?: &t->passing, &a->changed);
	if (!observer)
		observer_commit(&t->passing);
	return a;
}

const struct sid_answer *topology_resolve(struct topology *t, struct observer *observer,
					  const struct segment *segment, const struct position *at)
{
	static const struct sid_answer nothing;

	return t->enabled ?
		       &ask(t, observer, &(struct answer_key){ question_of(segment, at) })->sid :
		       &nothing;
}

static struct label_way way_of_label(void *arg, struct observer *observer, const struct addr *label)
{
	struct topology *t = arg;
	const struct answer *a;

	if (!t->enabled)
		return (struct label_way){ 0 };
	a = ask(t, observer, &(struct answer_key){ { { .local = *label }, HERE }, true });
	return (struct label_way){ a->hops.items, a->hops.count, a->sid.end.is_here };
}

const struct nl_hop *topology_own_adjacency(struct topology *t, struct observer *observer,
					    const struct addr *sid)
{
	return way_of_label(t, observer, sid).hops;
}

static void ignore(struct observer *observer)
{
}

void answers_init(struct topology *t)
{
	t->answers = TREE_BY_BYTES(struct answer, key);
	t->passing.mark = ignore;
	queue_init(&t->outdated);
	t->underlay->label_source = way_of_label;
	t->underlay->label_source_arg = t;
}

void answers_run(struct topology *t)
{
	struct answer *a;

	for (int i = 0; i < ANSWERS_PER_STEP && (a = queue_pop(&t->outdated, struct answer, work));
	     i++)
		if (compute(a))
			subject_changed(&a->changed);
}

void answers_free(struct topology *t)
{
	observer_clear(&t->passing);
	t->underlay->label_source = NULL;
}
