/* The table of demands: making their policies, within the limit, and removing them again. */
#include "policy/on_demand.h"

#include "policy/private.h"

/* So that a route that flaps, or moves to another neighbor, finds its policy still there. */
#define LINGER_MS 3000
#define DEMANDS_PER_RUN 256

struct demand {
	struct tree_node node;
	struct policy_key key;
	enum demand_state state;
	uint64_t ends_at;
	struct subject wanted;
	struct work lingering, waiting;
	struct policies *policies;
};

void demands_init(struct policies *all)
{
	all->demands.tree = TREE_BY(struct demand, key, policy_key_cmp);
	queue_init(&all->demands.lingering);
	queue_init(&all->demands.ended);
	queue_init(&all->demands.refused);
}

static void set_state(struct demand *d, enum demand_state state)
{
	struct demands *demands = &d->policies->demands;

	demands->n_met += (state == DEMAND_MET) - (d->state == DEMAND_MET);
	d->state = state;
	if (state == DEMAND_REFUSED)
		queue_add(&demands->refused, &d->waiting);
	else
		queue_cancel(&d->waiting);
}

static bool has_room(const struct policies *all)
{
	return all->demands.n_met < all->config->max_on_demand;
}

static void refuse(struct demand *d)
{
	struct policies *all = d->policies;

	if (d->state != DEMAND_REFUSED && log_allowed(&all->demands.refusals))
		log_warning("%s is not made on demand: max-on-demand-policies %u is reached",
			    policy_name(&d->key).s, all->config->max_on_demand);
	set_state(d, DEMAND_REFUSED);
}

/* Brings it in line with the configuration. */
static void serve(struct demand *d)
{
	struct policies *all = d->policies;
	const struct policy_config *template = config_template(all->config, d->key.color);

	if (config_policy(all->config, d->key.color, &d->key.endpoint)) {
		set_state(d, DEMAND_NONE);
	} else if (!template) {
		if (d->state == DEMAND_MET)
			policy_configure(policy_get(all, &d->key), NULL);
		set_state(d, DEMAND_NONE);
	} else if (d->state == DEMAND_MET || has_room(all)) {
		set_state(d, DEMAND_MET);
		policy_configure(policy_get(all, &d->key), template);
	} else {
		refuse(d);
	}
}

/* A constituent has lingered with its parent, and need not again. */
static void demand_release(struct subject *subject)
{
	struct demand *d = container_of(subject, struct demand, wanted);
	struct demands *demands = &d->policies->demands;

	d->ends_at = d->policies->now + LINGER_MS;
	queue_add(d->state == DEMAND_MET && !demands->is_ending ? &demands->lingering :
								  &demands->ended,
		  &d->lingering);
}

void policy_demand(struct policies *all, struct observer *observer, const struct policy_key *key)
{
	struct demand *d;

	if (!config_template(all->config, key->color) || addr_is_null(&key->endpoint))
		return;
	if (!(d = tree_find(&all->demands.tree, key))) {
		d = xzalloc(sizeof(*d));
		*d = (struct demand){ .key = *key,
				      .wanted.unobserved = demand_release,
				      .policies = all };
		tree_insert(&all->demands.tree, d);
		serve(d);
	}
	queue_cancel(&d->lingering);
	observe(observer, &d->wanted);
}

void candidate_demand(struct candidate *c)
{
	for (size_t i = 0; c->path->n_constituents && i < c->n_members; i++)
		policy_demand(c->policy->policies, &c->observer,
			      &(struct policy_key){ path_constituents(c->path)[i].color,
						    c->policy->key.endpoint });
}

void policy_keep_demanding(struct policies *all, struct observer *observer,
			   const struct policy_key *key)
{
	if (tree_find(&all->demands.tree, key))
		policy_demand(all, observer, key);
}

static void demand_end(struct demand *d)
{
	struct policies *all = d->policies;

	all->demands.is_ending = true;
	if (d->state == DEMAND_MET)
		policy_configure(policy_get(all, &d->key), NULL);
	all->demands.is_ending = false;
	set_state(d, DEMAND_NONE);
	tree_remove(&all->demands.tree, d);
	free(d);
}

static struct demand *pop_ended(struct policies *all)
{
	struct work *oldest = TAILQ_FIRST(&all->demands.lingering.items);

	if (!all->demands.ended.count && oldest &&
	    container_of(oldest, struct demand, lingering)->ends_at <= all->now)
		queue_add(&all->demands.ended, oldest);
	return queue_pop(&all->demands.ended, struct demand, lingering);
}

void demands_run(struct policies *all)
{
	size_t left = DEMANDS_PER_RUN;

	for (struct demand *d; left && (d = pop_ended(all)); left--)
		demand_end(d);
	for (; left && all->demands.refused.count && has_room(all); left--)
		serve(queue_pop(&all->demands.refused, struct demand, waiting));
}

size_t demands_pending(const struct policies *all)
{
	const struct work *oldest = TAILQ_FIRST(&all->demands.lingering.items);

	return all->demands.ended.count + (all->demands.refused.count && has_room(all)) +
	       (oldest && container_of(oldest, struct demand, lingering)->ends_at <= all->now);
}

bool demands_serve_next(struct policies *all)
{
	struct demand *d = tree_walk_next(&all->demands.tree);

	if (d)
		serve(d);
	return d;
}

void demands_free(struct policies *all)
{
	queue_move_all(&all->demands.ended, &all->demands.lingering);
	while (all->demands.ended.count)
		demand_end(pop_ended(all));
}

enum demand_state demand_state(const struct policies *all, const struct policy_key *key)
{
	const struct demand *d = tree_find(&all->demands.tree, key);

	return d ? d->state : DEMAND_NONE;
}

bool candidate_is_on_demand(const struct candidate *c)
{
	return c->id.origin == ORIGIN_CONFIG &&
	       demand_state(c->policy->policies, &c->policy->key) == DEMAND_MET;
}
