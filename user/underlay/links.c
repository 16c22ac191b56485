/* The mirror of links, and who depends on each. */
#include "underlay/private.h"

const struct nl_link *underlay_link(const struct underlay *u, uint32_t ifindex)
{
	const struct link *link = tree_find(&u->links, &ifindex);

	return link ? &link->info : NULL;
}

const struct nl_link *underlay_link_named(const struct underlay *u, const char *name)
{
	struct link_name wanted = { 0 };
	const struct link_name *found;

	memcpy(wanted.name, name, strnlen(name, sizeof(wanted.name) - 1));
	found = tree_from(&u->link_names, wanted.name);
	if (!found || strcmp(found->name, name) != 0)
		return NULL;
	return &container_of(found, struct link, by_name)->info;
}

void link_watch_release(struct link_watch *watch)
{
	for (enum route_family family = 0; family < ROUTE_FAMILIES; family++)
		if (watch->n_routes[family])
			return;
	if (watch->subnets.count || subject_observed(&watch->changed) ||
	    subject_observed(&watch->lost))
		return;
	vec_free(&watch->subnets);
	tree_remove(&watch->underlay->link_watches, watch);
	free(watch);
}

static void release_changed(struct subject *subject)
{
	link_watch_release(container_of(subject, struct link_watch, changed));
}

static void release_lost(struct subject *subject)
{
	link_watch_release(container_of(subject, struct link_watch, lost));
}

struct link_watch *underlay_watch_link(struct underlay *u, uint32_t ifindex)
{
	struct link_watch *watch = tree_find(&u->link_watches, &ifindex);

	if (!watch) {
		watch = xzalloc(sizeof(*watch));
		*watch = (struct link_watch){ .ifindex = ifindex,
					      .changed.unobserved = release_changed,
					      .lost.unobserved = release_lost,
					      .underlay = u };
		tree_insert(&u->link_watches, watch);
	}
	return watch;
}

/* A link that comes or goes is compared with one that is all zero. */
static void link_changed(struct underlay *u, uint32_t ifindex, const struct nl_link *was,
			 const struct nl_link *is)
{
	bool renamed = strcmp(was->name, is->name) != 0,
	     lost = link_is_live(was) && !link_is_live(is);
	struct link_watch *watch;

	if (was->up && !is->up)
		silent_link_shut(u, ifindex);
	if (was->ifindex && !was->up && is->up)
		silent_link_revived(u, ifindex);
	if (was->ifindex && !link_is_live(was) && link_is_live(is))
		silent_carrier_found(u, ifindex);
	if (was->ifindex && is->ifindex && was->master != is->master)
		silent_link_moved(u, was, is);
	watch = tree_find(&u->link_watches, &ifindex);
	if (link_is_live(was) != link_is_live(is))
		lingering_link_changed(u, ifindex);
	if (watch && lost)
		subject_changed(&watch->lost);
	if (watch)
		subject_changed(&watch->changed);
	if (renamed)
		subject_changed(&u->names_changed);
	if (renamed && (was->vrf_table || is->vrf_table))
		subject_changed(&u->vrfs_changed);
	subject_changed(&u->links_changed);
}

void links_event(struct underlay *u, const struct nl_link *info, bool deleted)
{
	struct link *link = tree_find(&u->links, &info->ifindex);
	struct nl_link was = { 0 }, is = { 0 };
	uint32_t ifindex = info->ifindex;

	if (!deleted)
		is = *info;
	if (link && link_is_live(&link->info) && !link_is_live(&is))
		link->had_nexthops = nexthops_link_down(u, ifindex);
	if (link) {
		was = link->info;
		/* The event for a new MTU comes before IPv6 has followed it. */
		if (was.mtu != is.mtu && is.ipv6_mtu && is.ipv6_mtu == was.ipv6_mtu)
			is.ipv6_mtu = is.mtu;
		tree_remove(&u->link_names, &link->by_name);
	} else {
		link = xzalloc(sizeof(*link));
		link->info.ifindex = link->by_name.ifindex = ifindex;
		tree_insert(&u->links, link);
	}
	if (deleted) {
		tree_remove(&u->links, link);
		free(link);
	} else {
		/* Events may have been lost since. */
		link->ipv4_revived &= link->generation == u->generation;
		link->generation = u->generation;
		link->info = is;
		memcpy(link->by_name.name, is.name, sizeof(is.name));
		tree_insert(&u->link_names, &link->by_name);
	}
	if (memcmp(&was, &is, sizeof(is)) != 0)
		link_changed(u, ifindex, &was, &is);
}
