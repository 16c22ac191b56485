/* The ranges of dynamic Binding SIDs (RFC 9256 section 6.2.1), and waiting for one. */
#include "policy/private.h"

/* With so many free, a search no longer has far to go. */
#define MAX_RELEASED 1024
#define WOKEN_AT_ONCE 256
#define TRIES_PER_ROUND 2048

static const struct prefix *dynamic_locator(const struct config *config)
{
	vec_foreach(locator, &config->locators)
		if (locator->dynamic)
			return &locator->prefix;
	return NULL;
}

bool dynamic_range_has(const struct config *config, const struct addr *sid)
{
	const struct prefix *locator = dynamic_locator(config);

	if (sid->family == AF_MPLS)
		return addr_to_u32(sid) >= config->label_range.first &&
		       addr_to_u32(sid) <= config->label_range.last;
	return locator && prefix_contains(locator, sid);
}

static size_t first_valid(const struct candidate *c)
{
	size_t i = 0;

	while (i < c->n_members && c->members[i].fault)
		i++;
	return i;
}

/* By its first valid list, or that of its first valid constituent. */
static bool is_srv6(const struct candidate *c)
{
	for (int depth = 0; c && first_valid(c) < c->n_members && depth <= SRPM_MAX_DEPTH;
	     depth++) {
		struct segment first;

		if (c->path->info.type != PATH_EXPLICIT) {
			c = c->members[first_valid(c)].child->active;
			continue;
		}
		first = path_segment(c->path, &path_lists(c->path)[first_valid(c)], 0);
		return segment_is_srv6(&first);
	}
	return false;
}

/* A label for an MPLS policy and a SID for an SRv6 one. */
struct dynamic_range *dynamic_range_for(const struct candidate *c)
{
	struct policies *all = c->policy->policies;

	if (all->config->label_range.first && !is_srv6(c))
		return &all->dynamic[0];
	return dynamic_locator(all->config) ? &all->dynamic[1] : NULL;
}

/* The function takes the 16 bits after the locator, or all that are left. */
static struct addr nth_sid(const struct prefix *locator, unsigned int bits, uint32_t n)
{
	struct addr sid = locator->addr, function = addr_from_u32(AF_INET, n);

	bits_copy(sid.bytes, locator->len, function.bytes, 32 - bits, bits);
	return sid;
}

/* Goes round the range, so that a released SID is the last to be given out again. */
static struct addr next_in_turn(struct policies *all, struct dynamic_range *range)
{
	const struct prefix *locator = range == all->dynamic ? NULL : dynamic_locator(all->config);
	const struct range *labels = &all->config->label_range;
	unsigned int bits = locator ? MIN(16, 128 - locator->len) : 0;
	uint32_t last = MIN(labels->last + 1, all->label_limit);
	uint32_t size = locator ? BIT(bits) - 1 : last - MIN(last, labels->first);

	range->exhausted = range->tried >= size;
	if (range->exhausted || range->effort == TRIES_PER_ROUND)
		return (struct addr){ 0 };
	range->tried++;
	range->effort++;
	return locator ? nth_sid(locator, bits, 1 + range->next++ % size) :
			 addr_from_u32(AF_MPLS, labels->first + range->next++ % size);
}

struct addr dynamic_next(struct policies *all, struct dynamic_range *range)
{
	struct addr sid;

	do {
		if (!range->exhausted)
			sid = next_in_turn(all, range);
		else if (range->released.count)
			sid = vec_pop(&range->released);
		else
			sid.family = 0;
	} while (sid.family && tree_find(&all->bindings, &sid));
	return sid;
}

static void forget_exhaustion(struct dynamic_range *range)
{
	range->exhausted = false;
	range->tried = 0;
	vec_free(&range->released);
}

void dynamic_release(struct policies *all, const struct addr *sid)
{
	struct dynamic_range *range = &all->dynamic[sid->family != AF_MPLS];

	if (!dynamic_range_has(all->config, sid))
		return;
	range->tried = 0;
	if (!range->exhausted)
		return;
	*vec_add(&range->released) = *sid;
	if (range->released.count == MAX_RELEASED)
		forget_exhaustion(range);
}

void bindings_forget_exhaustion(struct policies *all)
{
	forget_exhaustion(&all->dynamic[0]);
	forget_exhaustion(&all->dynamic[1]);
}

static size_t count_free(const struct dynamic_range *range)
{
	return range->exhausted ? MIN(range->released.count, WOKEN_AT_ONCE) : WOKEN_AT_ONCE;
}

static size_t count_room(const struct policies *all)
{
	return MIN(SRPM_MAX_BINDINGS - all->n_bindings, WOKEN_AT_ONCE);
}

bool bindings_can_wake(const struct policies *all)
{
	for (size_t i = 0; i < ARRAY_SIZE(all->dynamic); i++)
		if (subject_observed(&all->dynamic[i].waiting) && count_free(&all->dynamic[i]))
			return true;
	return subject_observed(&all->bindings_freed) && count_room(all);
}

void bindings_wake(struct policies *all)
{
	for (size_t i = 0; i < ARRAY_SIZE(all->dynamic); i++)
		subject_wake(&all->dynamic[i].waiting, count_free(&all->dynamic[i]));
	subject_wake(&all->bindings_freed, count_room(all));
}
