/* Ranges of prefixes that wait to be looked at. */
#include "util/ranges.h"

void ranges_init(struct ranges *ranges)
{
	ranges->tree = TREE_BY_BYTES(struct prefix_range, key);
	queue_init(&ranges->queue);
}

void ranges_free(struct ranges *ranges)
{
	tree_free_all(&ranges->tree);
	queue_init(&ranges->queue);
}

void ranges_add(struct ranges *ranges, uint32_t kind, const struct prefix *within)
{
	struct prefix_range_key key = { kind, *within };
	struct prefix_range *range = tree_find(&ranges->tree, &key);

	if (!range) {
		range = xzalloc(sizeof(*range));
		*range = (struct prefix_range){ .key = key, .next = *within };
		tree_insert(&ranges->tree, range);
		queue_add(&ranges->queue, &range->work);
	}
	range->again = range->begun;
}

struct prefix_range *ranges_next(struct ranges *ranges)
{
	struct prefix_range *range = queue_pop(&ranges->queue, struct prefix_range, work);

	if (range) {
		range->begun = true;
		queue_add(&ranges->queue, &range->work);
	}
	return range;
}

void ranges_end(struct ranges *ranges, struct prefix_range *range)
{
	if (range->again) {
		range->begun = range->again = false;
		range->next = range->key.within;
		return;
	}
	queue_cancel(&range->work);
	tree_remove(&ranges->tree, range);
	free(range);
}
