/*
 * ospfd. Its traffic engineering database has no LANs, and no far end for a link without
 * `link-params`. Those come from the LSAs.
 */
#include "frr/private.h"

struct lan {
	struct addr address; /* of its designated router */
	struct igp_node id;
};

/* A link of the traffic engineering database. */
struct edge {
	struct edge_key {
		struct igp_node router;
		struct addr address;
	} key;
	size_t item;
};

struct lsa_reader {
	struct reading *reading;
	VEC(struct lan) lans;
	VEC(struct edge) edges;
};

static int edge_cmp(const void *a, const void *b)
{
	const struct edge_key *x = a, *y = b;

	return addr_cmp(&x->address, &y->address) ?:
						    memcmp(&x->router, &y->router, sizeof(x->router));
}

static int lan_cmp(const void *a, const void *b)
{
	return addr_cmp(a, b);
}

static uint32_t id_at(const json_t *object, const char *key)
{
	struct addr addr = addr_at(object, key);

	return addr.family == AF_INET ? addr_to_u32(&addr) : 0;
}

static void read_network(struct lsa_reader *l, const json_t *lsa)
{
	/* Before FRR 8.5 the key is misspelt. */
	json_t *members = json_object_get(lsa, "attachedRouters") ?:
				  json_object_get(lsa, "attchedRouters"),
	       *member;
	struct reading *r = l->reading;
	struct lan *lan = vec_add(&l->lans);
	const char *key;

	lan->address = addr_at(lsa, "linkStateId");
	lan->id = node_of(
		r, (uint64_t)id_at(lsa, "advertisingRouter") << 32 | id_at(lsa, "linkStateId"), 8);
	json_object_foreach(members, key, member) {
		struct igp_node router = node_of(r, id_at(member, "attachedRouterId"), 4);

		reading_add_lan_member(r, &lan->id, &router);
	}
}

/* Of length 0 for a stub network. */
static struct igp_node far_end(const struct lsa_reader *l, const json_t *link)
{
	struct addr address = addr_at(link, "designatedRouterAddress");
	const struct lan *lan = vec_search(&l->lans, &address, lan_cmp);
	uint32_t neighbor = id_at(link, "neighborRouterId");

	return lan ? lan->id : node_of(l->reading, neighbor, neighbor ? 4 : 0);
}

static struct ls_item *find_or_add_link(struct lsa_reader *l, const struct edge_key *key)
{
	const struct edge *edge = vec_search(&l->edges, key, edge_cmp);

	return edge ? &l->reading->items.items[edge->item] :
		      reading_add(l->reading, LS_LINK, &key->router);
}

static void read_router(struct lsa_reader *l, const json_t *lsa)
{
	struct edge_key near = { node_of(l->reading, id_at(lsa, "advertisingRouter"), 4) };
	json_t *links = json_object_get(lsa, "routerLinks"), *each;
	const char *key;

	json_object_foreach(links, key, each) {
		struct igp_node far = far_end(l, each);
		struct ls_item *link;

		if (!far.len)
			continue;
		near.address = addr_at(each, "routerInterfaceAddress");
		link = find_or_add_link(l, &near);
		link->key.remote = far;
		link->key.local[0] = near.address;
		link->has_metric = true;
		link->metric = number_in(each, "tos0Metric");
		if (igp_node_is_lan(&far)) {
			memset(link->key.neighbor, 0, sizeof(link->key.neighbor));
			vec_free(&link->sids); /* FRR does not say whom they lead to */
		}
	}
}

/* One that is being flushed has the greatest age. */
static void read_lsas(struct lsa_reader *l, const char *kind,
		      void (*read)(struct lsa_reader *, const json_t *))
{
	const uint32_t max_age = 3600;
	json_t *root = vty_ask_json(l->reading, message("show ip ospf database %s json", kind).s),
	       *area, *lsa;
	json_t *areas =
		json_object_get(json_object_get(root, message("%sLinkStates", kind).s), "areas");
	const char *key;
	size_t i;

	json_object_foreach(areas, key, area)
		json_array_foreach(area, i, lsa)
			if (number_in(lsa, "lsaAge") < max_age)
				read(l, lsa);
	json_decref(root);
}

void ospf_read(struct reading *r)
{
	struct lsa_reader l = { r };

	r->protocol = IGP_OSPF2;
	ted_read(r, "show ip ospf mpls-te database json");
	vec_foreach(item, &r->items)
		if (item->key.kind == LS_LINK)
			*vec_add(&l.edges) = (struct edge){ { item->key.node, item->key.local[0] },
							    item - r->items.items };
	vec_sort(&l.edges, edge_cmp);
	read_lsas(&l, "network", read_network);
	vec_sort(&l.lans, lan_cmp);
	read_lsas(&l, "router", read_router);
	vec_free(&l.lans);
	vec_free(&l.edges);
}
