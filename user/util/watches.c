/* A subject for each address that somebody observes. */
#include "util/watches.h"

struct watch {
	struct tree_node node;
	struct addr addr;
	struct subject changed;
	struct watches *watches;
};

void watches_init(struct watches *watches)
{
	watches->by_address = TREE_BY_BYTES(struct watch, addr);
}

static void watch_free(struct subject *subject)
{
	struct watch *watch = container_of(subject, struct watch, changed);

	tree_remove(&watch->watches->by_address, watch);
	free(watch);
}

void watches_observe(struct watches *watches, struct observer *observer, const struct addr *addr)
{
	struct watch *watch = tree_find(&watches->by_address, addr);

	if (!watch) {
		watch = xzalloc(sizeof(*watch));
		watch->addr = *addr;
		watch->changed.unobserved = watch_free;
		watch->watches = watches;
		tree_insert(&watches->by_address, watch);
	}
	observe(observer, &watch->changed);
}

void watches_changed(struct watches *watches, const struct addr *addr)
{
	struct watch *watch = tree_find(&watches->by_address, addr);

	if (watch)
		subject_changed(&watch->changed);
}

void watches_changed_within(struct watches *watches, const struct prefix *prefix)
{
	for (struct watch *watch = tree_from(&watches->by_address, &prefix->addr);
	     watch && prefix_contains(prefix, &watch->addr); watch = tree_next(watch))
		subject_changed(&watch->changed);
}
