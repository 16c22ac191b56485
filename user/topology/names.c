/* Finding facts by an address, a SID or an index. */
#include "topology/private.h"

void names_init(struct topology *t)
{
	t->names = TREE_BY_BYTES(struct name, key);
	watches_init(&t->watches);
}

static const struct name *if_of(const struct name *name, const struct addr *value)
{
	return name && addr_equal(&name->key.value, value) ? name : NULL;
}

const struct name *names_first(struct topology *t, struct observer *observer,
			       const struct addr *value)
{
	if (observer)
		watches_observe(&t->watches, observer, value);
	return if_of(tree_from(&t->names, &(struct name_key){ *value }), value);
}

const struct name *names_next(const struct name *name)
{
	return if_of(tree_next(name), &name->key.value);
}

static void file(struct topology *t, const struct fact *fact, struct addr value, bool present)
{
	struct name entry = { .key.value = value, .fact = fact }, *name;

	if (!value.family)
		return;
	memcpy(entry.key.serial, &fact->serial, sizeof(entry.key.serial));
	name = present ? xmemdup(&entry, sizeof(entry)) : tree_find(&t->names, &entry.key);
	if (!present && name)
		tree_remove(&t->names, name);
	if (!present || tree_insert(&t->names, name))
		free(name);
	watches_changed(&t->watches, &value);
}

struct addr ls_sid_name(const struct ls_sid *sid)
{
	if (sid->sid.value.family || sid->index > MPLS_LAST_LABEL)
		return sid->sid.value;
	return addr_from_u32(AF_MPLS, LABEL_FOR_INDEX(sid->index));
}

struct addr router_id_of(const struct ls_item *node, bool ipv6)
{
	const struct igp_node *id = &node->key.node;

	if (!ipv6 && !node->router_id[0].family && id->protocol == IGP_OSPF2 && id->len == 4)
		return addr_make(AF_INET, id->id);
	return node->router_id[ipv6];
}

static bool is_host(const struct prefix *prefix)
{
	return prefix->len == 8 * addr_size(prefix->addr.family);
}

bool fact_is_named(const struct fact *prefix)
{
	const struct ls_item *item = &prefix->item;

	return item->sids.count || item->is_locator || is_host(&item->key.prefix);
}

bool fact_claims(const struct fact *fact, const struct addr *address)
{
	const struct ls_item *item = &fact->item;
	bool ipv6 = address->family == AF_INET6;
	struct addr own = item->key.prefix.addr;

	if (item->key.kind == LS_NODE)
		own = router_id_of(item, ipv6);
	else if (item->key.kind == LS_LINK)
		own = item->key.local[ipv6];
	else if (item->leaked || !(is_host(&item->key.prefix) || item->is_locator))
		return false;
	return vertex_is_router(fact->vertex) && addr_equal(&own, address);
}

/* An adjacency's label means something only at its node, and is found from there. */
void names_file(struct topology *t, const struct fact *fact, bool present)
{
	const struct ls_item *item = &fact->item;

	for (int ipv6 = 0; ipv6 < 2; ipv6++)
		file(t, fact,
		     item->key.kind == LS_NODE ? router_id_of(item, ipv6) : item->key.local[ipv6],
		     present);
	if (fact_is_named(fact))
		file(t, fact, item->key.prefix.addr, present);
	vec_foreach(sid, &item->sids)
		if (item->key.kind == LS_PREFIX || sid->sid.value.family == AF_INET6)
			file(t, fact, ls_sid_name(sid), present);
}
