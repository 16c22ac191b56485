/* Building, naming and comparing items of topology. */
#include "types/link_state.h"

#include "util/digest.h"

#define ISIS_PREFIX_LEAKED 0x80
#define ISIS_PREFIX_NO_PHP 0x20
#define OSPF_PREFIX_NO_PHP 0x40
#define PREFIX_EXPLICIT_NULL 0x10
#define ISIS_ADJACENCY_IPV6 0x80
#define ISIS_ADJACENCY_BACKUP 0x40
#define ISIS_ADJACENCY_LOCAL 0x10
#define ISIS_ADJACENCY_SET 0x08
#define OSPF_ADJACENCY_SET 0x10
#define END_X_SET 0x40
#define ADJACENCY_BACKUP 0x80 /* in OSPF, and for SRv6 */

#define digest_vec(hash, v)                                                                        \
	digest_add(digest_add(hash, &(v)->count, sizeof((v)->count)), (v)->items,                  \
		   (v)->count * sizeof(*(v)->items))

struct ls_router *ls_item_router(struct ls_item *item)
{
	if (!item->router)
		item->router = xzalloc(sizeof(*item->router));
	return item->router;
}

void ls_numbers_add(ls_numbers *numbers, uint32_t number)
{
	if (numbers->count < LS_MAX_VALUES)
		*vec_add(numbers) = number;
}

void te_set(struct te_attributes *te, enum te_value which, uint32_t value)
{
	te->present |= BIT(which);
	te->values[which] = value;
}

void te_clear(struct te_attributes *te)
{
	vec_free(&te->affinity);
	vec_free(&te->srlgs);
}

static void router_free(struct ls_router *router)
{
	vec_foreach(definition, &router->definitions) {
		vec_free(&definition->exclude_any);
		vec_free(&definition->include_any);
		vec_free(&definition->include_all);
		vec_free(&definition->exclude_srlgs);
	}
	vec_free(&router->definitions);
	vec_free(&router->srgb);
	vec_free(&router->srlb);
	vec_free(&router->algorithms);
	vec_free(&router->topologies);
	free(router->name);
	free(router);
}

void ls_item_clear(struct ls_item *item)
{
	if (item->router)
		router_free(item->router);
	item->router = NULL;
	vec_foreach(te, &item->other_te)
		te_clear(te);
	te_clear(&item->te);
	vec_free(&item->other_te);
	vec_free(&item->sids);
	vec_free(&item->msds);
}

/* Of what the local routing daemon can say. */
unsigned __int128 ls_item_digest(const struct ls_item *item)
{
	const struct ls_router *router = item->router;
	unsigned __int128 hash = digest_add(DIGEST_START, &item->key, sizeof(item->key));

	hash = digest_add(hash, item->router_id, sizeof(item->router_id));
	hash = digest_add(hash, &item->metric, sizeof(item->metric));
	hash = digest_add(hash, &item->te, offsetof(struct te_attributes, affinity));
	hash = digest_vec(digest_vec(hash, &item->te.affinity), &item->te.srlgs);
	hash = digest_vec(digest_vec(hash, &item->sids), &item->msds);
	if (!router)
		return hash;
	hash = digest_add(hash, router->name, router->name ? strlen(router->name) : 0);
	hash = digest_add(hash, &router->overloaded, sizeof(router->overloaded));
	hash = digest_vec(hash, &router->algorithms);
	return digest_vec(digest_vec(hash, &router->srgb), &router->srlb);
}

static void add_sid(struct ls_item *item, const struct ls_sid *sid)
{
	if (item->sids.count < LS_MAX_VALUES)
		*vec_add(&item->sids) = *sid;
}

/* RFC 8667 section 2.1.1 and RFC 8665 section 5. */
void ls_add_prefix_sid(struct ls_item *item, struct ls_sid sid)
{
	bool ospf = igp_is_ospf(item->key.node.protocol);

	item->leaked |= !ospf && sid.flags & ISIS_PREFIX_LEAKED;
	sid.no_php = sid.flags & (ospf ? OSPF_PREFIX_NO_PHP : ISIS_PREFIX_NO_PHP);
	sid.explicit_null = sid.no_php && sid.flags & PREFIX_EXPLICIT_NULL;
	add_sid(item, &sid);
}

/* RFC 8667 section 2.2.1 and RFC 8665 section 6.1. Without an NLRI, the flags must tell which. */
void ls_add_adjacency_sid(struct ls_item *item, struct ls_sid sid)
{
	uint8_t protocol = item->key.node.protocol;
	bool isis = protocol ? !igp_is_ospf(protocol) : sid.flags & ISIS_ADJACENCY_LOCAL;

	if (sid.sid.value.family == AF_INET6 || !isis) {
		sid.backup = sid.flags & ADJACENCY_BACKUP;
		sid.for_ipv6 = sid.sid.value.family == AF_INET6 || protocol == IGP_OSPF3;
	} else {
		sid.backup = sid.flags & ISIS_ADJACENCY_BACKUP;
		sid.for_ipv6 = sid.flags & ISIS_ADJACENCY_IPV6;
	}
	add_sid(item, &sid);
}

bool ls_sid_is_of_set(const struct ls_item *link, const struct ls_sid *sid)
{
	if (sid->sid.value.family == AF_INET6)
		return sid->flags & END_X_SET;
	return sid->flags &
	       (igp_is_ospf(link->key.node.protocol) ? OSPF_ADJACENCY_SET : ISIS_ADJACENCY_SET);
}

struct message igp_name(uint8_t protocol)
{
	static const char *const names[] = { NULL,     "isis-l1", "isis-l2", "ospfv2",
					     "direct", "static",  "ospfv3",  "bgp" };

	if (protocol && protocol < ARRAY_SIZE(names))
		return message("%s", names[protocol]);
	return message("protocol-%u", protocol);
}

static struct addr_text dotted(const uint8_t *bytes)
{
	struct addr addr = addr_make(AF_INET, bytes);

	return addr_text(&addr);
}

struct message igp_id_text(uint8_t protocol, const uint8_t *id, size_t len)
{
	struct message text = { "" };

	if (len == 4)
		return message("%s", dotted(id).s);
	if (len == 8 && igp_is_ospf(protocol))
		return message("%s:%s", dotted(id).s, dotted(id + 4).s);
	if (len == 16)
		return message("%s", sid_text(id).s);
	for (size_t i = 0; i < len; i++)
		text = message("%s%s%02x", text.s, i && i % 2 == 0 ? "." : "", id[i]);
	return text;
}

struct message igp_node_text(const struct igp_node *node)
{
	return igp_id_text(node->protocol, node->id, node->len);
}

struct message ls_key_text(const struct ls_key *key)
{
	const struct addr *local = &key->local[!key->local[0].family];
	struct message node = igp_node_text(&key->node);

	if (key->kind == LS_NODE)
		return message("node %s", node.s);
	if (key->kind == LS_PREFIX)
		return message("prefix %s of %s", prefix_text(&key->prefix).s, node.s);
	if (key->kind == LS_SRV6_SID)
		return message("SID %s of %s", addr_text(&key->prefix.addr).s, node.s);
	return message("link %s to %s%s%s", node.s, igp_node_text(&key->remote).s,
		       local->family ? " from " : "", local->family ? addr_text(local).s : "");
}

long label_of_index(const label_block *block, uint32_t index)
{
	vec_foreach(range, block) {
		long label = (long)range->first + index;

		if (index < range->size)
			return label >= MPLS_FIRST_LABEL && label <= MPLS_LAST_LABEL ? label : -1;
		index -= range->size;
	}
	return -1;
}

long index_of_label(const label_block *block, uint32_t label)
{
	long before = 0;

	vec_foreach(range, block) {
		if (label >= range->first && label - range->first < range->size)
			return before + label - range->first;
		before += range->size;
	}
	return -1;
}

bool label_blocks_equal(const label_block *a, const label_block *b)
{
	return a->count == b->count &&
	       (!a->count || !memcmp(a->items, b->items, a->count * sizeof(*a->items)));
}
