/*
 * The policies of a color at any endpoint, for Color-Only routes (RFC 9256 section 8.8.1).
 * They are searched once for all those routes, and only if one that may matter has changed.
 */
#include "policy/private.h"

struct color_watch {
	struct tree_node node;
	struct policy_key key; /* with the null endpoint of the family */
	policy_list listed;
	struct policy_key winner; /* color 0 if no policy ends the search */
	struct subject changed;
	struct work work;
	struct policies *policies;
};

void colors_init(struct policies *all)
{
	all->colors = TREE_BY(struct color_watch, key, policy_key_cmp);
	queue_init(&all->stale_colors);
}

struct survey {
	uint8_t drop_classes;
	bool dropping, unproven;
};

/* False for a policy that a route would pass over and learn nothing new from. */
static bool is_news(struct survey *seen, const struct policy *policy)
{
	bool news;

	if (policy->state == POLICY_DROP) {
		news = !seen->dropping;
		seen->dropping = true;
		return news;
	}
	news = policy->drop_classes & ~seen->drop_classes;
	seen->drop_classes |= policy->drop_classes;
	if (policy->state == POLICY_DOWN)
		return news;
	news |= !seen->unproven || policy->proof != PROOF_NONE || policy_must_not_leak(policy);
	seen->unproven = true;
	return news;
}

static void search(struct color_watch *watch)
{
	struct policy *policy = tree_from(&watch->policies->tree, &watch->key);
	policy_list old = watch->listed;
	struct survey seen = { 0 };

	queue_cancel(&watch->work);
	watch->listed = (policy_list){ 0 };
	watch->winner.color = 0;
	for (; policy && !watch->winner.color && policy->key.color == watch->key.color &&
	       policy->key.endpoint.family == watch->key.endpoint.family;
	     policy = tree_next(policy)) {
		if (is_news(&seen, policy))
			*vec_add(&watch->listed) = policy;
		if (policy->state == POLICY_UP && policy->proof == PROOF_ALL)
			watch->winner = policy->key;
	}
	if (!vec_equal(&old, &watch->listed))
		subject_changed(&watch->changed);
	vec_free(&old);
}

void colors_note(const struct policy *policy)
{
	struct policy_key key = { policy->key.color,
				  .endpoint.family = policy->key.endpoint.family };
	struct color_watch *watch = tree_find(&policy->policies->colors, &key);

	if (watch && (!watch->winner.color || policy_key_cmp(&policy->key, &watch->winner) <= 0))
		queue_add(&policy->policies->stale_colors, &watch->work);
}

void colors_run(struct policies *all)
{
	for (struct color_watch *watch;
	     (watch = queue_pop(&all->stale_colors, struct color_watch, work));)
		search(watch);
}

static void color_watch_free(struct subject *subject)
{
	struct color_watch *watch = container_of(subject, struct color_watch, changed);

	tree_remove(&watch->policies->colors, watch);
	queue_cancel(&watch->work);
	vec_free(&watch->listed);
	free(watch);
}

const policy_list *policies_of_color(struct policies *all, struct observer *observer,
				     uint32_t color, uint8_t family)
{
	struct policy_key key = { color, .endpoint.family = family };
	struct color_watch *watch = tree_find(&all->colors, &key);

	if (!watch) {
		watch = xzalloc(sizeof(*watch));
		*watch = (struct color_watch){ .key = key,
					       .changed.unobserved = color_watch_free,
					       .policies = all };
		tree_insert(&all->colors, watch);
		queue_add(&all->stale_colors, &watch->work);
	}
	if (watch->work.queue)
		search(watch);
	observe(observer, &watch->changed);
	return &watch->listed;
}
