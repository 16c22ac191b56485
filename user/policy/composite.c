/*
 * The validity of constituents (RFC 9256 section 5.3; section 7 of the per-flow draft).
 *
 * Policies that refer to each other could settle in more than one way, or never.
 * So a cycle is found from the references alone, not from who happens to be up:
 * it runs through every composite path that ranks above the best valid explicit one.
 */
#include "policy/on_demand.h"
#include "policy/private.h"

#define MAX_SEARCHED 1024

static bool is_contender(const struct candidate *c)
{
	const struct candidate *best_explicit = c->policy->best_explicit;
	int step;

	if (c->path->info.type == PATH_EXPLICIT)
		return false;
	/* Which of two equal paths is kept depends on history, which must not matter here. */
	return !best_explicit || candidate_cmp(c, best_explicit, &step) < 0 ||
	       step == STEP_INSTALLED;
}

static struct policy *observe_child(struct observer *observer, const struct policy *parent,
				    uint32_t color)
{
	struct policy_key key = { .color = color, .endpoint = parent->key.endpoint };
	struct policy *child = policy_get(parent->policies, &key);

	observe(observer, &child->validity);
	return child;
}

struct search {
	struct candidate *from;
	struct policy *found[MAX_SEARCHED];
	size_t count;
};

static enum fault follow(struct search *s, const struct candidate *c)
{
	uint32_t visit = c->policy->policies->visit;

	for (size_t i = 0; i < c->path->n_constituents; i++) {
		uint32_t color = path_constituents(c->path)[i].color;
		struct policy *next;

		if (color == s->from->policy->key.color)
			return FAULT_CYCLE;
		next = observe_child(&s->from->observer, c->policy, color);
		if (next->visit == visit)
			continue;
		if (s->count == MAX_SEARCHED)
			return FAULT_TOO_DEEP;
		next->visit = visit;
		s->found[s->count++] = next;
	}
	return FAULT_NONE;
}

static bool has_composite_path(const struct policy *policy)
{
	const struct candidate *c;

	shortlist_foreach(c, policy)
		if (c->path->info.type != PATH_EXPLICIT)
			return true;
	return false;
}

static enum fault find_cycle(struct candidate *from, struct policy *child)
{
	enum fault fault = FAULT_NONE;
	struct search s;

	s.from = from;
	s.found[0] = child;
	s.count = 1;
	child->visit = ++child->policies->visit;
	for (size_t i = 0; !fault && i < s.count; i++) {
		const struct candidate *c;

		if (policy_is_dirty(s.found[i]) && has_composite_path(s.found[i])) {
			shortlist_refresh_at_once(s.found[i]);
			policy_validate_explicit(s.found[i]);
		}
		shortlist_foreach(c, s.found[i])
			if (!fault && is_contender(c))
				fault = follow(&s, c);
	}
	return fault;
}

static enum fault check_child(struct candidate *c, const struct constituent *constituent,
			      struct policy *child)
{
	enum fault fault;

	if (c->path->info.type == PATH_COMPOSITE && !constituent->weight)
		return FAULT_ZERO_WEIGHT;
	if ((fault = find_cycle(c, child)))
		return fault;
	if (child->state != POLICY_UP)
		return FAULT_CHILD_DOWN;
	return child->depth < child->policies->config->max_depth ? FAULT_NONE : FAULT_TOO_DEEP;
}

/*
 * A drop class holds at any depth. Only a path that the search for cycles follows
 * takes it over, so none can keep itself alive round a cycle.
 */
static uint8_t nested_drops(const struct candidate *c)
{
	uint8_t classes = 0;

	if (c->policy->policies->config->max_depth == 1 || !is_contender(c))
		return 0;
	for (size_t i = 0; i < c->n_members; i++) {
		const struct member *member = &c->members[i];
		uint8_t served = c->path->info.type == PATH_PER_FLOW ?
					 BIT(path_constituents(c->path)[i].fc) :
					 UINT8_MAX;

		if (!member->fault || member->fault == FAULT_CHILD_DOWN)
			classes |= member->child->drop_classes & served;
	}
	return classes;
}

static enum proof proof_of_constituents(const struct candidate *c)
{
	bool proven = false, unproven = false;

	for (size_t i = 0; i < c->n_members; i++) {
		if (c->members[i].fault)
			continue;
		proven |= c->members[i].child->proof != PROOF_NONE;
		unproven |= c->members[i].child->proof != PROOF_ALL;
	}
	return !unproven ? PROOF_ALL : proven ? PROOF_SOME : PROOF_NONE;
}

static void settle_child(struct candidate *c, struct member *member, uint32_t color,
			 unsigned int level)
{
	bool is_new = !member->child;

	policy_keep_demanding(c->policy->policies, &c->observer,
			      &(struct policy_key){ color, c->policy->key.endpoint });
	member->child = observe_child(&c->observer, c->policy, color);
	/* The path that this one replaces may have been up, and has gone. */
	if (is_new && member->child->state != POLICY_UP)
		shortlist_refresh_at_once(member->child);
	if (level < MAX_WAITING)
		policy_settle_at(member->child, level + 1);
}

void composite_validate(struct candidate *c, unsigned int level)
{
	const struct constituent *constituents = path_constituents(c->path);

	for (size_t i = 0; i < c->n_members; i++)
		settle_child(c, &c->members[i], constituents[i].color, level);
	c->dirty = false;
	for (size_t i = 0; i < c->n_members; i++) {
		c->members[i].fault = check_child(c, &constituents[i], c->members[i].child);
		c->members[i].unproven = c->members[i].child->proof == PROOF_NONE;
	}
	c->nested_drops = nested_drops(c);
	/* A class has no other constituent to turn to, and so takes one that is unproven. */
	if (c->path->info.type == PATH_COMPOSITE)
		candidate_hold_back(c);
	c->proof = proof_of_constituents(c);
	candidate_conclude(c);
}
