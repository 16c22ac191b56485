/* Dispatching events, and the mirror of links and neighbours. */
#include "underlay/private.h"

void underlay_init(struct underlay *u)
{
	*u = (struct underlay){
		.links = TREE_BY(struct link, info, tree_cmp_u32),
		.neighbors = TREE_BY_BYTES(struct neighbor, key),
		.nexthops = TREE_BY(struct foreign_nexthop, id, tree_cmp_u32),
		.routes = TREE_BY(struct foreign_route, key, route_key_cmp),
		.touched = TREE_BY(struct foreign_route, key, route_key_cmp),
		.lingering = TREE_BY_BYTES(struct lingering, key),
		.hopsets = TREE_BY(struct hopset, count, hopset_cmp),
		.nhts = TREE_BY_BYTES(struct nht, key),
		.generation = 1,
	};
	queue_init(&u->dirty);
}

void underlay_free(struct underlay *u)
{
	routes_free(u);
	u->generation++;
	nexthops_sweep(u);
	vec_free(&u->outer.rules);
	vec_free(&u->outer.ipsec);
	tree_free_all(&u->links);
	tree_free_all(&u->neighbors);
}

const struct nl_link *underlay_link(const struct underlay *u, uint32_t ifindex)
{
	const struct link *link = tree_find(&u->links, &ifindex);

	return link ? &link->info : NULL;
}

const struct nl_link *underlay_link_named(const struct underlay *u, const char *name)
{
	const struct link *link;

	tree_foreach(link, &u->links)
		if (!strcmp(link->info.name, name))
			return &link->info;
	return NULL;
}

/* IPv4 routes vanish without an event when their link goes down or loses its address. */
static void suspect_routes(struct underlay *u, uint32_t ifindex)
{
	const struct hopset *hops;

	tree_foreach(hops, &u->hopsets)
		u->wants_dump |= hopset_uses_link(hops, ifindex);
}

static void link_event(struct underlay *u, const struct nl_link *info, bool deleted)
{
	struct link *link = tree_find(&u->links, &info->ifindex);
	uint32_t ifindex = info->ifindex;

	if (!link) {
		link = xzalloc(sizeof(*link));
		link->info.ifindex = ifindex;
		tree_insert(&u->links, link);
	}
	link->generation = u->generation;
	if (!deleted && !memcmp(&link->info, info, sizeof(*info)))
		return;
	if (link->info.up && (deleted || !info->up))
		suspect_routes(u, ifindex);
	if (link_is_live(&link->info) && (deleted || !link_is_live(info)))
		nexthops_link_down(u, ifindex);
	if (link_is_live(&link->info) != (!deleted && link_is_live(info)))
		routes_link_changed(u, ifindex);
	if (deleted) {
		tree_remove(&u->links, link);
		free(link);
	} else {
		memcpy(&link->info, info, sizeof(*info));
	}
	nhts_mark_link(u, ifindex);
	subject_changed(&u->links_changed);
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
	neighbor->generation = info ? neighbor->underlay->generation : 0;
	subject_changed(&neighbor->changed);
	neighbor_release(&neighbor->changed);
}

void underlay_event(struct underlay *u, const struct nl_event *event)
{
	switch (event->object) {
	case NL_LINK:
		link_event(u, &event->link, event->deleted);
		break;
	case NL_ADDRESS:
		if (event->deleted)
			suspect_routes(u, event->ifindex);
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
	u->dumping = true;
	tree_free_all(&u->touched);
}

void underlay_sweep(struct underlay *u, enum nl_object object)
{
	struct neighbor *neighbor, *next_neighbor;
	struct link *link, *next_link;

	if (object == NL_LINK) {
		tree_foreach_safe(link, &u->links, next_link)
			if (link->generation != u->generation)
				link_event(u, &link->info, true);
	} else if (object == NL_NEIGHBOR) {
		tree_foreach_safe(neighbor, &u->neighbors, next_neighbor)
			if (neighbor->generation != u->generation)
				neighbor_update(neighbor, NULL);
	} else if (object == NL_NEXTHOP) {
		nexthops_sweep(u);
		/* The routes are dumped next, which answers whatever was suspected so far. */
		u->wants_dump = false;
	} else {
		routes_sweep(u);
		u->dumping = false;
	}
}
