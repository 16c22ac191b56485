/* Labels that are not in the kernel's table, and this router's own addresses. */
#include "underlay/private.h"

void underlay_labels_changed(struct underlay *u)
{
	nhts_mark(u, CONCERNS_ALL, &(struct prefix){ { AF_MPLS } });
}

void underlay_inherit_label(struct underlay *u, const struct addr *label, struct nl_hop *hops,
			    size_t count)
{
	struct inherited_label entry = { .label = *label };
	struct prefix exactly = prefix_host(label);

	if (tree_find(&u->inherited_labels, label))
		return;
	entry.hops = hopset_get(u, hops, count, 0, &(struct addr){ 0 });
	tree_insert(&u->inherited_labels, xmemdup(&entry, sizeof(entry)));
	nhts_mark(u, CONCERNS_ALL, &exactly);
}

void underlay_forget_labels(struct underlay *u)
{
	if (u->inherited_labels.count)
		underlay_labels_changed(u);
	for (struct inherited_label *entry; (entry = tree_pop(&u->inherited_labels)); free(entry))
		hopset_put(u, entry->hops);
}

struct label_way labels_find(struct underlay *u, struct observer *observer,
			     const struct addr *label)
{
	const struct inherited_label *inherited = tree_find(&u->inherited_labels, label);
	struct label_way way = { 0 };

	if (u->n_igp_labels && addr_to_u32(label) <= MPLS_LAST_LABEL)
		return way;
	if (u->label_source)
		way = u->label_source(u->label_source_arg, observer, label);
	if (inherited && !way.count && !way.is_local)
		way = (struct label_way){ inherited->hops->hops, inherited->hops->count };
	return way;
}

static void count_address(struct underlay *u, const struct addr *address, int change)
{
	struct own_address entry = { .address = *address },
			   *own = tree_find(&u->own_addresses, address);

	if (!own)
		tree_insert(&u->own_addresses, own = xmemdup(&entry, sizeof(entry)));
	if (!(own->refs += change)) {
		tree_remove(&u->own_addresses, own);
		free(own);
	}
	subject_changed(&u->own_addresses_changed);
}

void labels_count_route(struct underlay *u, const struct foreign_route *route, int change)
{
	const struct prefix *prefix = &route->key.prefix;

	if (prefix->addr.family == AF_MPLS && protocol_is_igp(route->protocol)) {
		u->n_igp_labels += change;
		if (u->n_igp_labels == (change > 0))
			underlay_labels_changed(u);
	}
	if (route->key.scope == SCOPE_LOCAL && prefix->len == 8 * addr_size(prefix->addr.family) &&
	    !addr_is_martian(&prefix->addr))
		count_address(u, &prefix->addr, change);
}
