/*
 * isisd. Its JSON takes a LAN for one of the routers on it, keeps one adjacency SID of a link,
 * and lacks a link that has no `link-params`. The text of the LSPs makes up for those.
 */
#include "frr/lsp_text.h"

#define SYSTEM_ID_TEXT 14
#define PARALLEL_LINKS 64 /* looked at for the way back */
#define FLAG_IPV6 0x80
#define FLAG_BACKUP 0x40
#define FLAGS_OF_LABEL 0x30

/* An item of the JSON, by a node's router ID or a link's own address. */
struct known {
	struct known_key {
		uint8_t kind;
		struct addr address;
	} key;
	size_t item;
};

struct lsp_reader {
	struct reading *reading;
	VEC(struct known) known;
	size_t first_restored;	/* of the items */
	struct message name;	/* of the router whose LSPs these are */
	struct igp_node router; /* of length 0 until it is known */
	uint8_t pseudonode;
	bool overloaded, is_restored, in_link;
	struct ls_item link;
};

static int known_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct known_key));
}

static void index_items(struct lsp_reader *l)
{
	vec_foreach(item, &l->reading->items) {
		const struct addr *pair =
			item->key.kind == LS_NODE ? item->router_id : item->key.local;

		for (size_t i = 0; i < 2; i++)
			if (pair[i].family)
				*vec_add(&l->known) =
					(struct known){ { item->key.kind, pair[i] },
							item - l->reading->items.items };
	}
	vec_sort(&l->known, known_cmp);
}

static struct ls_item *find_known(const struct lsp_reader *l, enum ls_kind kind,
				  const struct addr *address)
{
	struct known_key key = { kind, *address };
	const struct known *found = vec_search(&l->known, &key, known_cmp);

	return found ? &l->reading->items.items[found->item] : NULL;
}

static bool is_label(const struct ls_sid *sid)
{
	return sid->sid.value.family == AF_MPLS;
}

static void complete(struct ls_item *edge, struct ls_item *link)
{
	edge->key.remote = link->key.remote;
	if (igp_node_is_lan(&edge->key.remote))
		memset(edge->key.neighbor, 0, sizeof(edge->key.neighbor));
	vec_foreach(sid, &edge->sids)
		if (!is_label(sid))
			*vec_add(&link->sids) = *sid;
	vec_free(&edge->sids);
	memcpy(&edge->sids, &link->sids, sizeof(edge->sids));
	te_clear(&link->te);
}

static void end_link(struct lsp_reader *l)
{
	struct ls_key *key = &l->link.key;
	struct ls_item *edge =
		find_known(l, LS_LINK, &key->local[0]) ?: find_known(l, LS_LINK, &key->local[1]);

	key->node = l->router;
	if (l->pseudonode) {
		key->node.id[SYSTEM_ID_SIZE] = l->pseudonode;
		key->node.len = SYSTEM_ID_SIZE + 1;
	}
	if (igp_node_is_lan(&key->remote))
		memset(key->neighbor, 0, sizeof(key->neighbor));
	if (edge && key->remote.len)
		complete(edge, &l->link);
	else if (l->router.len && key->remote.len)
		*vec_add(&l->reading->items) = l->link;
	else
		ls_item_clear(&l->link);
	l->link = (struct ls_item){ 0 };
	l->in_link = false;
}

static void read_adjacency_sid(struct lsp_reader *l, const char *text)
{
	struct ls_sid sid = { .weight = number_after(text, "Weight: ") };

	sid.flags = FLAGS_OF_LABEL | (number_after(text, "F:") ? FLAG_IPV6 : 0) |
		    (number_after(text, "B:") ? FLAG_BACKUP : 0);
	sid.sid.value = addr_from_u32(AF_MPLS, number_after(text, "") & MPLS_LAST_LABEL);
	if (number_after(text, "V:"))
		ls_add_adjacency_sid(&l->link, sid);
}

static void read_te_line(struct te_attributes *te, const char *line)
{
	const char *rest;

	if ((rest = after(line, "Administrative Group: ")) && !te->affinity.count) {
		ls_numbers_add(&te->affinity, strtoul(rest, NULL, 16));
	} else if ((rest = after(line, "Traffic Engineering Metric: "))) {
		te_set(te, TE_METRIC, number_after(rest, ""));
	} else if ((rest = strstr(line, "Average Link Delay: "))) {
		te_set(te, TE_DELAY, number_after(rest, ": "));
	} else if ((rest = strstr(line, "Min/Max Link Delay: "))) {
		te_set(te, TE_MIN_DELAY, number_after(rest, ": "));
		te_set(te, TE_MAX_DELAY, number_after(rest, " / "));
	}
}

static void read_link_line(struct lsp_reader *l, const char *line)
{
	struct ls_item *link = &l->link;
	const char *rest;

	if ((rest = after(line, "Local Interface IP Address(es): "))) {
		link->key.local[0] = address_in(rest);
	} else if ((rest = after(line, "Local Interface IPv6 Address(es): "))) {
		link->key.local[1] = address_in(rest);
	} else if ((rest = after(line, "Remote Interface IP Address(es): "))) {
		link->key.neighbor[0] = address_in(rest);
	} else if ((rest = after(line, "Remote Interface IPv6 Address(es): "))) {
		link->key.neighbor[1] = address_in(rest);
	} else if ((rest = after(line, "Adjacency-SID: ") ?: after(line, "Lan-Adjacency-SID: "))) {
		read_adjacency_sid(l, rest);
	} else if ((rest = after(line, "Neighbor-ID: ")) && link->sids.count) {
		struct ls_sid *sid = &link->sids.items[link->sids.count - 1];

		/* One that follows an SRv6 SID is not this label's. */
		if (!sid->neighbor_len)
			memcpy(sid->neighbor, id_in(l->reading, rest, SYSTEM_ID_SIZE).id,
			       SYSTEM_ID_SIZE);
		sid->neighbor_len = SYSTEM_ID_SIZE;
	} else {
		read_te_line(&link->te, line);
	}
}

static void read_tlv_line(struct lsp_reader *l, const char *line)
{
	const char *rest;

	if ((rest = after(line, "TE Router ID: ") ?: after(line, "Router Capability: "))) {
		struct addr id = address_in(rest);
		struct ls_item *node = find_known(l, LS_NODE, &id);

		if (!node ||
		    (l->router.len && memcmp(&l->router, &node->key.node, sizeof(l->router)) != 0))
			return;
		l->router = node->key.node;
		l->is_restored = node >= l->reading->items.items + l->first_restored;
		node->router->overloaded = l->overloaded;
	} else if ((rest = after(line, LINK_LINE))) {
		l->link = (struct ls_item){ { LS_LINK, l->router,
					      id_in(l->reading, rest, SYSTEM_ID_SIZE + 1) },
					    .has_metric = true };
		l->link.metric = number_after(rest, "Metric: ");
		l->in_link = true;
	}
}

/* As "NAME.00-00 ... 0/0/0". Names need not differ, but a router's LSPs stand together, its own
 * first. */
static void read_header(struct lsp_reader *l, const char *line)
{
	size_t len = strcspn(line, " "), suffix = strlen(".00-00");
	const char *tail = line + len - MIN(len, suffix);
	struct message name = message("%.*s", (int)(tail - line), line);

	if (len <= suffix || tail[0] != '.' || tail[3] != '-')
		name = (struct message){ "" };
	if (after(tail, ".00-00") || strcmp(name.s, l->name.s) != 0) {
		l->router =
			id_in(l->reading,
			      strlen(name.s) == SYSTEM_ID_TEXT && name.s[4] == '.' ? name.s : "",
			      SYSTEM_ID_SIZE);
		l->is_restored = false;
		l->overloaded = *line && line[strlen(line) - 1] == '1';
	}
	l->name = name;
	l->pseudonode = *name.s ? strtoul(tail + 1, NULL, 16) : 0;
}

static void read_line(struct lsp_reader *l, const char *line)
{
	size_t indent = strspn(line, " ");

	if (l->in_link && indent < 4)
		end_link(l);
	if (!indent)
		read_header(l, line);
	else if (indent < 4)
		read_tlv_line(l, line + indent);
	else if (l->in_link)
		read_link_line(l, line + indent);
	if (l->is_restored && !l->in_link)
		restore_prefix(l->reading, &l->router, line + indent);
}

static int ends_cmp(const void *a, const void *b)
{
	const struct ls_key *x = *(struct ls_key *const *)a, *y = *(struct ls_key *const *)b;

	return memcmp(&x->node, &y->node, sizeof(x->node)) ?:
		       memcmp(&x->remote, &y->remote, sizeof(x->remote));
}

/* Of parallel links, the way back is the one on the same subnet. */
static void take_address(struct ls_key *link, const struct ls_key *back, size_t family)
{
	const struct addr *far = &link->neighbor[family], *offered = &back->neighbor[family];
	struct addr *near = &link->local[family];

	if (far->family && offered->family &&
	    (!near->family || addr_common_bits(offered, far) > addr_common_bits(near, far)))
		*near = *offered;
}

/* Without `link-params` a link has only its far address. The way back has the other. */
static void find_local_addresses(struct reading *r)
{
	VEC(struct ls_key *) links = { 0 };

	vec_foreach(item, &r->items)
		if (item->key.kind == LS_LINK)
			*vec_add(&links) = &item->key;
	vec_sort(&links, ends_cmp);
	vec_foreach(link, &links) {
		const struct ls_key *reverse =
			&(struct ls_key){ LS_LINK, (*link)->remote, (*link)->node };
		struct ls_key **back =
			bsearch(&reverse, links.items, links.count, sizeof(*back), ends_cmp);

		if (!back || (*link)->local[0].family || (*link)->local[1].family)
			continue;
		for (struct ls_key **each = back - MIN(back - links.items, PARALLEL_LINKS);
		     each < links.items + links.count && each <= back + PARALLEL_LINKS; each++)
			for (size_t family = 0; family < 2 && !ends_cmp(each, &reverse); family++)
				take_address(*link, *each, family);
	}
	vec_free(&links);
}

void isis_read(struct reading *r)
{
	struct lsp_reader l = { r };
	char *text, *rest = NULL;

	r->protocol = IGP_ISIS_L2;
	ted_read(r, "show isis mpls-te database json");
	if (!(text = vty_ask(r, "show isis database detail")))
		return;
	l.first_restored = restore_routers(r, text);
	index_items(&l);
	for (char *line = strtok_r(text, "\r\n", &rest); line; line = strtok_r(NULL, "\r\n", &rest))
		read_line(&l, line);
	if (l.in_link)
		end_link(&l);
	find_local_addresses(r);
	vec_free(&l.known);
	free(text);
}
