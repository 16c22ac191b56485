/* FRR's traffic engineering database, which IS-IS and OSPF print alike. */
#include <errno.h>

#include "frr/private.h"

#define PREFIX_SID_IS_LABEL 0x08

static const char *text_in(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

/* Flags and behaviors come as strings, in hexadecimal. */
uint32_t number_in(const json_t *object, const char *key)
{
	uint32_t value = json_integer_value(json_object_get(object, key));

	text_to_u32(text_in(object, key), 0, UINT32_MAX, &value);
	return value;
}

struct addr addr_at(const json_t *object, const char *key)
{
	struct addr addr;

	return addr_parse(text_in(object, key), &addr) || addr_is_null(&addr) ||
			       addr_is_link_local(&addr) ?
		       (struct addr){ 0 } :
		       addr;
}

struct igp_node node_of(const struct reading *r, uint64_t id, size_t len)
{
	struct igp_node node = { .protocol = r->protocol, len };

	for (size_t i = len; i--; id >>= 8)
		node.id[i] = id;
	return node;
}

static struct igp_node vertex_at(const struct reading *r, const json_t *object, const char *key)
{
	const json_t *id = json_object_get(object, key);

	return node_of(r, json_integer_value(id),
		       !json_is_integer(id)	? 0 :
		       igp_is_isis(r->protocol) ? 6 :
						  4);
}

struct ls_item *reading_add(struct reading *r, enum ls_kind kind, const struct igp_node *node)
{
	struct ls_item *item = vec_add(&r->items);

	item->key = (struct ls_key){ kind, *node };
	return item;
}

void reading_add_lan_member(struct reading *r, const struct igp_node *lan,
			    const struct igp_node *router)
{
	struct ls_item *link = reading_add(r, LS_LINK, lan);

	link->key.remote = *router;
	link->has_metric = true;
}

static void read_block(const json_t *sr, const char *first, const char *size, label_block *block)
{
	if (number_in(sr, size))
		*vec_add(block) = (struct label_range){ number_in(sr, first), number_in(sr, size) };
}

static void read_vertex(struct reading *r, const json_t *vertex, const struct igp_node *id)
{
	const json_t *sr = json_object_get(vertex, "segment-routing"), *algorithm;
	struct ls_item *item = reading_add(r, LS_NODE, id);
	struct ls_router *router = ls_item_router(item);
	const char *name = text_in(vertex, "name");
	size_t i;

	router->name = *name ? text_escape(name, strnlen(name, UINT8_MAX)) : NULL;
	item->router_id[0] = addr_at(vertex, "router-id");
	item->router_id[1] = addr_at(vertex, "router-id-v6");
	read_block(sr, "srgb-lower", "srgb-size", &router->srgb);
	read_block(sr, "srlb-lower", "srlb-size", &router->srlb);
	if (number_in(sr, "msd"))
		*vec_add(&item->msds) = (struct msd){ MSD_LABELS, number_in(sr, "msd") };
	json_array_foreach(json_object_get(sr, "algorithms"), i, algorithm)
		ls_numbers_add(&router->algorithms,
			       strcmp(text_in(algorithm, message("%zu", i).s), "SPF") != 0);
}

static void read_te(const json_t *attributes, struct te_attributes *te)
{
	static const char *const keys[] = { "te-metric", "delay", "min-delay", "max-delay",
					    "jitter" };
	const json_t *each;
	size_t i;

	for (enum te_value which = 0; which < ARRAY_SIZE(keys); which++)
		if (json_object_get(attributes, keys[which]))
			te_set(te, which, number_in(attributes, keys[which]));
	if (json_object_get(attributes, "admin-group"))
		ls_numbers_add(&te->affinity, number_in(attributes, "admin-group"));
	json_array_foreach(json_object_get(attributes, "srlgs"), i, each)
		ls_numbers_add(&te->srlgs, number_in(each, "srlg"));
}

static void read_adjacency_sids(const json_t *edge, struct ls_item *link)
{
	const json_t *each;
	size_t i;

	json_array_foreach(json_object_get(edge, "segment-routing"), i, each)
		ls_add_adjacency_sid(link,
				     (struct ls_sid){ .sid.value = addr_from_u32(
							      AF_MPLS, number_in(each, "adj-sid") &
									       MPLS_LAST_LABEL),
						      .flags = number_in(each, "flags"),
						      .weight = number_in(each, "weight") });
	json_array_foreach(json_object_get(edge, "segment-routing-ipv6"), i, each)
		if (addr_at(each, "adj-sid").family == AF_INET6)
			ls_add_adjacency_sid(
				link,
				(struct ls_sid){ .sid = { { number_in(each, "endpoint-behavior") },
							  addr_at(each, "adj-sid") },
						 .flags = number_in(each, "flags"),
						 .weight = number_in(each, "weight") });
}

/* One whose other half is missing has no remote node here. */
static void read_edge(struct reading *r, const json_t *edge, const struct igp_node *id)
{
	const json_t *attributes = json_object_get(edge, "edge-attributes");
	struct ls_item *link = reading_add(r, LS_LINK, id);
	struct ls_key *key = &link->key;

	key->remote = vertex_at(r, edge, "remote-vertex-id");
	key->local[0] = addr_at(attributes, "local-address");
	key->local[1] = addr_at(attributes, "local-address-v6");
	key->neighbor[0] = addr_at(attributes, "remote-address");
	key->neighbor[1] = addr_at(attributes, "remote-address-v6");
	key->local_id = number_in(attributes, "local-identifier");
	key->remote_id = number_in(attributes, "remote-identifier");
	link->has_metric = true;
	link->metric = number_in(edge, "metric");
	read_te(attributes, &link->te);
	read_adjacency_sids(edge, link);
}

/* A link's subnet has the interface's address in its host bits. */
static bool read_prefix(const char *text, struct prefix *prefix)
{
	return strchr(text, '/') && prefix_parse(text, prefix) != -EINVAL;
}

static void read_subnet(struct reading *r, const json_t *subnet, const struct igp_node *id)
{
	const json_t *sr = json_object_get(subnet, "segment-routing");
	struct ls_sid sid = { number_in(sr, "pref-sid"), .algorithm = number_in(sr, "algo"),
			      number_in(sr, "flags") };
	struct addr end = addr_at(json_object_get(subnet, "segment-routing-ipv6"), "sid");
	struct prefix prefix;
	struct ls_item *item;

	if (!read_prefix(text_in(subnet, "subnet-id"), &prefix))
		return;
	item = reading_add(r, LS_PREFIX, id);
	item->key.prefix = prefix;
	item->has_metric = true;
	item->metric = number_in(subnet, "metric");
	item->is_locator = end.family == AF_INET6;
	if (sid.flags & PREFIX_SID_IS_LABEL)
		sid.sid.value = addr_from_u32(AF_MPLS, sid.index & MPLS_LAST_LABEL);
	if (json_object_get(sr, "pref-sid"))
		ls_add_prefix_sid(item, sid);
	if (!item->is_locator)
		return;
	item = reading_add(r, LS_SRV6_SID, id);
	item->key.prefix = prefix_host(&end);
	*vec_add(&item->sids) = (struct ls_sid){ .sid = { { BEHAVIOR_END }, end } };
}

static void read_all(struct reading *r, const json_t *array, const char *key,
		     void (*read)(struct reading *, const json_t *, const struct igp_node *))
{
	const json_t *each;
	size_t i;

	json_array_foreach(array, i, each) {
		struct igp_node id = vertex_at(r, each, key);

		if (id.len)
			read(r, each, &id);
	}
}

/* FRR has one graph for all levels and areas. */
void ted_read(struct reading *r, const char *command)
{
	json_t *root = vty_ask_json(r, command), *ted = json_object_get(root, "ted");
	const json_t *vertices = json_object_get(ted, "vertices");

	if (!strcmp(text_in(json_array_get(vertices, 0), "origin"), "ISIS_L1") &&
	    igp_is_isis(r->protocol))
		r->protocol = IGP_ISIS_L1;
	read_all(r, vertices, "vertex-id", read_vertex);
	if (!*r->error.s && !r->items.count)
		r->error =
			message("\"%s\" lists no router; is \"mpls-te on\" configured?", command);
	read_all(r, json_object_get(ted, "edges"), "local-vertex-id", read_edge);
	read_all(r, json_object_get(ted, "subnets"), "vertex-id", read_subnet);
	json_decref(root);
}
