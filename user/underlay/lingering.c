/* The routes that stay when their link fails, by link. They count only while it works. */
#include "underlay/private.h"

int link_cursor_cmp(const void *left, const void *right)
{
	const struct link_cursor *a = left, *b = right;

	return ORDER(a->ifindex, b->ifindex) ?: ORDER(a->route, b->route);
}

void lingering_note(struct underlay *u, struct foreign_route *route, bool present)
{
	for (size_t i = 0; route_lingers(route) && i < route->hops->count; i++) {
		struct lingering entry = {
			.key = { route->hops->hops[i].ifindex, (uintptr_t)route }, route
		};
		struct lingering *old = tree_find(&u->lingering, &entry.key);

		if (present && !old) {
			tree_insert(&u->lingering, xmemdup(&entry, sizeof(entry)));
		} else if (!present && old) {
			tree_remove(&u->lingering, old);
			free(old);
		}
	}
}

void lingering_link_changed(struct underlay *u, uint32_t ifindex)
{
	*vec_add(&u->relinked) = (struct link_cursor){ ifindex };
}

void lingering_run(struct underlay *u, size_t limit)
{
	while (limit-- && u->relinked.count) {
		struct link_cursor *cursor = &u->relinked.items[u->relinked.count - 1];
		const struct lingering *next = tree_after(&u->lingering, cursor);

		if (!next || next->key.ifindex != cursor->ifindex) {
			u->relinked.count--;
			continue;
		}
		*cursor = next->key;
		route_announce(u, next->route);
	}
}
