/*
 * When any LSP of a router runs out, such as that of a LAN whose DIS it no longer is, isisd takes
 * the whole router out of its JSON until the router next floods. That can be a quarter of an hour.
 * Such a router is read from the text of its LSPs.
 */
#include "frr/lsp_text.h"

#define MAX_RESTORED 1024

typedef VEC(struct igp_node) node_ids;

static int id_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct igp_node));
}

static bool is_listed(const node_ids *sorted, const struct igp_node *id)
{
	return vec_search(sorted, id, id_cmp);
}

static bool has_router_id(const struct ls_item *node)
{
	return node->router_id[0].family || node->router_id[1].family;
}

/* Sorted, with repetitions. */
static node_ids find_missing(const struct reading *r, const char *lsps)
{
	node_ids described = { 0 }, missing = { 0 };

	vec_foreach(item, &r->items)
		if (item->key.kind == LS_NODE && has_router_id(item))
			*vec_add(&described) = item->key.node;
	vec_sort(&described, id_cmp);
	while ((lsps = strstr(lsps, LINK_LINE))) {
		struct igp_node id = id_in(r, lsps += strlen(LINK_LINE), SYSTEM_ID_SIZE);

		if (id.len && !is_listed(&described, &id))
			*vec_add(&missing) = id;
	}
	vec_free(&described);
	vec_sort(&missing, id_cmp);
	return missing;
}

static void drop_nodes(struct reading *r, const node_ids *ids)
{
	size_t kept = 0;

	vec_foreach(item, &r->items) {
		if (item->key.kind == LS_NODE && is_listed(ids, &item->key.node))
			ls_item_clear(item);
		else
			r->items.items[kept++] = *item;
	}
	r->items.count = kept;
}

static void add_block(label_block *block, const char *line)
{
	*vec_add(block) =
		(struct label_range){ number_after(line, "Base: "), number_after(line, "Range: ") };
}

static void read_node_line(struct ls_item *node, const char *line)
{
	struct ls_router *router = node->router;
	const char *rest;

	if ((rest = after(line, "Hostname: ")) && !router->name)
		router->name = text_escape(rest, strnlen(rest, UINT8_MAX));
	else if ((rest = after(line, "TE Router ID: ") ?: after(line, "Router Capability: ")))
		node->router_id[0] = address_in(rest);
	else if ((rest = after(line, "IPv6 TE Router ID: ")))
		node->router_id[1] = address_in(rest);
	else if (after(line, "Segment Routing: ") && !router->srgb.count)
		add_block(&router->srgb, line);
	else if (after(line, "SR Local Block ") && !router->srlb.count)
		add_block(&router->srlb, line);
	else if ((rest = after(line, "Node Maximum SID Depth: ")) && !node->msds.count)
		*vec_add(&node->msds) = (struct msd){ MSD_LABELS, number_after(rest, "") };
	else if (strstr(line, ": SPF") || strstr(line, ": Strict SPF"))
		ls_numbers_add(&router->algorithms, strstr(line, "Strict") != NULL);
}

/* LSPs are listed by names that need not differ, so each is asked for by its system ID. */
static void restore_node(struct reading *r, const struct igp_node *id)
{
	char *text =
		vty_ask(r, message("show isis database detail %s.00-00", igp_node_text(id).s).s);
	struct ls_item *node = reading_add(r, LS_NODE, id);
	char *rest = NULL;

	ls_item_router(node);
	for (char *line = text ? strtok_r(text, "\r\n", &rest) : NULL; line;
	     line = strtok_r(NULL, "\r\n", &rest))
		read_node_line(node, line + strspn(line, " "));
	free(text);
}

size_t restore_routers(struct reading *r, const char *lsps)
{
	node_ids missing = find_missing(r, lsps);
	size_t first, kept = 0;

	vec_foreach(id, &missing)
		if (kept < MAX_RESTORED && (!kept || id_cmp(id, &missing.items[kept - 1])))
			missing.items[kept++] = *id;
	missing.count = kept;
	drop_nodes(r, &missing);
	first = r->items.count;
	vec_foreach(id, &missing)
		restore_node(r, id);
	vec_free(&missing);
	return first;
}

/* RFC 8667 section 2.1.1. */
static uint8_t flags_in(const char *text)
{
	static const char *const words[] = { " READVERTISED",  " NODE",	 " NO-PHP",
					     " EXPLICIT-NULL", " VALUE", " LOCAL" };
	uint8_t flags = 0;

	for (size_t i = 0; i < ARRAY_SIZE(words); i++)
		flags |= strstr(text, words[i]) ? 0x80 >> i : 0;
	return flags;
}

static void add_prefix(struct reading *r, const struct igp_node *router, const char *text)
{
	struct addr addr = address_in(text);
	uint32_t len = number_after(text, "/");
	struct ls_item *item;

	if (!addr.family || len > 8 * addr_size(addr.family))
		return;
	item = reading_add(r, LS_PREFIX, router);
	item->key.prefix = prefix_make(&addr, len);
	item->has_metric = true;
	item->metric = number_after(text, "Metric: ");
	item->leaked = strstr(text, " Down");
}

void restore_prefix(struct reading *r, const struct igp_node *router, const char *line)
{
	struct ls_item *last = &r->items.items[r->items.count - 1];
	const char *rest = strstr(line, "IP Reachability: ") ?: strstr(line, "IPv6 Reachability: ");

	if (rest)
		add_prefix(r, router, strchr(rest, ':') + strlen(": "));
	else if ((rest = after(line, "SR Prefix-SID Index: ")) && last->key.kind == LS_PREFIX)
		ls_add_prefix_sid(last,
				  (struct ls_sid){ number_after(rest, ""),
						   .algorithm = number_after(rest, "Algorithm: "),
						   flags_in(rest) });
}
