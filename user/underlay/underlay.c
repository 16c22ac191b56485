/* Dispatching events, and the mirror of neighbors. */
#include "underlay/private.h"

static int link_name_cmp(const void *a, const void *b)
{
	return memcmp(a, b, IFNAMSIZ) ?:
		       tree_cmp_u32((const char *)a + IFNAMSIZ, (const char *)b + IFNAMSIZ);
}

static int nexthop_link_cmp(const void *left, const void *right)
{
	const uint32_t *a = left, *b = right;

	return ORDER(a[0], b[0]) ?: ORDER(a[1], b[1]);
}

void underlay_init(struct underlay *u)
{
	*u = (struct underlay){
		.links = TREE_BY(struct link, info, tree_cmp_u32),
		.neighbors = TREE_BY_BYTES(struct neighbor, key),
		.nexthops = TREE_BY(struct foreign_nexthop, id, tree_cmp_u32),
		.routes = TREE_BY(struct foreign_route, key, route_key_cmp),
		.link_names = TREE_BY(struct link_name, name, link_name_cmp),
		.link_watches = TREE_BY(struct link_watch, ifindex, tree_cmp_u32),
		.nexthops_by_link = TREE_BY(struct nexthop_link, ifindex, nexthop_link_cmp),
		.lingering = TREE_BY(struct lingering, key, link_cursor_cmp),
		.hopsets = TREE_BY(struct hopset, count, hopset_cmp),
		.nhts = TREE_BY_BYTES(struct nht, key),
		.own_addresses = TREE_BY_BYTES(struct own_address, address),
		.inherited_labels = TREE_BY_BYTES(struct inherited_label, label),
		.generation = 1,
	};
	queue_init(&u->dirty);
	queue_init(&u->changed);
	ranges_init(&u->unmarked);
	sources_init(u);
	for (enum route_family f = 0; f < ROUTE_FAMILIES; f++)
		u->dumps[f].touched = TREE_BY(struct foreign_route, key, route_key_cmp);
}

void underlay_free(struct underlay *u)
{
	observer_clear(&u->announcement.place);
	underlay_forget_labels(u);
	routes_free(u);
	tree_free_all(&u->sources);
	tree_free_all(&u->own_addresses);
	u->generation++;
	nexthops_sweep(u);
	ranges_free(&u->unmarked);
	outer_policy_free(&u->outer);
	tree_free_all(&u->links);
	tree_free_all(&u->neighbors);
}

static void neighbor_release(struct subject *subject)
{
	struct neighbor *neighbor = container_of(subject, struct neighbor, changed);

	if (neighbor->generation || subject_observed(subject))
		return;
	tree_remove(&neighbor->underlay->neighbors, neighbor);
	free(neighbor);
}

static struct neighbor *neighbor_get(struct underlay *u, uint32_t ifindex, const struct addr *addr)
{
	struct neighbor_key key = { .ifindex = ifindex, .addr = *addr };
	struct neighbor *neighbor = tree_find(&u->neighbors, &key);

	if (!neighbor) {
		neighbor = xzalloc(sizeof(*neighbor));
		neighbor->key = key;
		neighbor->underlay = u;
		neighbor->changed.unobserved = neighbor_release;
		tree_insert(&u->neighbors, neighbor);
	}
	return neighbor;
}

struct neighbor *underlay_neighbor(struct underlay *u, struct observer *observer, uint32_t ifindex,
				   const struct addr *addr)
{
	struct neighbor *neighbor = neighbor_get(u, ifindex, addr);

	observe(observer, &neighbor->changed);
	return neighbor;
}

static void neighbor_update(struct neighbor *neighbor, const struct nl_neighbor *info)
{
	neighbor->info = info ? *info : (struct nl_neighbor){ 0 };
	neighbor->deleted |= !info;
	neighbor->generation = info ? neighbor->underlay->generation : 0;
	subject_changed(&neighbor->changed);
	neighbor_release(&neighbor->changed);
}

void underlay_event(struct underlay *u, const struct nl_event *event)
{
	switch (event->object) {
	case NL_LINK:
		links_event(u, &event->link, event->deleted);
		break;
	case NL_ADDRESS:
		if (event->deleted)
			silent_address_lost(u, event->ifindex, &event->address);
		else if (event->address.family == AF_INET)
			silent_link_revived(u, event->ifindex);
		if (event->address.family == AF_INET6)
			subject_changed(&u->addresses_changed);
		subject_changed(&u->links_changed);
		break;
	case NL_NEIGHBOR:
		neighbor_update(neighbor_get(u, event->neighbor.ifindex, &event->neighbor.addr),
				event->deleted ? NULL : &event->neighbor);
		break;
	case NL_NEXTHOP:
		nexthops_event(u, event);
		break;
	case NL_ROUTE:
		routes_event(u, &event->route, event->deleted);
		break;
	default:
		break;
	}
}

void underlay_dump_begin(struct underlay *u)
{
	u->generation++;
}

void underlay_sweep(struct underlay *u, enum nl_object object)
{
	struct neighbor *neighbor, *next_neighbor;
	struct link *link, *next_link;

	if (object == NL_LINK) {
		tree_foreach_safe(link, &u->links, next_link)
			if (link->generation != u->generation)
				links_event(u, &link->info, true);
	} else if (object == NL_NEIGHBOR) {
		tree_foreach_safe(neighbor, &u->neighbors, next_neighbor)
			if (neighbor->generation != u->generation)
				neighbor_update(neighbor, NULL);
	} else {
		nexthops_sweep(u);
	}
}
