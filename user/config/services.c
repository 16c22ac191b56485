/* Service routes: `steer` and `announce` lines, and the `vrf` and `table` blocks. */
#include <linux/rtnetlink.h>
#include <net/if.h>

#include "config/grammar.h"
#include "util/wire.h"

#define MAX_IMPORTS 4096

static void take_route_color(struct parser *p, struct route_config *route)
{
	struct color color = { take_color(p), 0 };

	if (take_if(p, "color-only"))
		color.only = take_number(p, "a Color-Only type", 0, 2);
	if (route->colors.count == SRPM_MAX_COLORS)
		fail_line(p, "%s: over the limit of %u colors", p->keyword->name, SRPM_MAX_COLORS);
	*vec_add(&route->colors) = color;
}

static uint32_t take_table(struct parser *p)
{
	uint32_t table = take_number(p, "a table", 1, UINT32_MAX);

	if (table == RT_TABLE_LOCAL)
		fail_line(p, "%s: table 255 is the kernel's own; expected another",
			  p->keyword->name);
	return table;
}

static bool take_local_option(struct parser *p, struct route_config *route)
{
	if (!route->service.family && take_if(p, "service-label"))
		route->service = take_label(p, 0);
	else if (!route->vrf && !route->table && take_if(p, "vrf"))
		route->vrf = take_name(p, "a VRF", IFNAMSIZ - 1);
	else if (!route->vrf && !route->table && take_if(p, "table"))
		route->table = take_table(p);
	else
		return false;
	return true;
}

static void take_route(struct parser *p, struct route_config *route, bool local)
{
	const char *next_hop = local ? "endpoint" : "next-hop";

	route->line = p->line.number;
	route->prefix = take_prefix(p);
	while (words_left(p)) {
		if (take_if(p, "color"))
			take_route_color(p, route);
		else if (!route->next_hop.family && take_if(p, next_hop))
			route->next_hop = take_address(p, 0);
		else if (!route->service.family && take_if(p, "service-sid"))
			route->service = take_address(p, AF_INET6);
		else if (!local || !take_local_option(p, route))
			fail_expected(
				p,
				local ? "color, endpoint, service-sid, service-label, vrf or table" :
					"color, next-hop or service-sid");
	}
	if (!route->colors.count)
		fail_expected(p, "\"color\"");
	if (!route->next_hop.family)
		take_keyword(p, next_hop);
	if (p->failed)
		route->line = 0;
}

static void put_route(struct printer *p, const struct route_config *route, const char *next_hop)
{
	put_keyword(p);
	put(p, "%s", prefix_text(&route->prefix).s);
	vec_foreach(color, &route->colors)
		put(p, color->only ? "color %u color-only %u" : "color %u", color->value,
		    color->only);
	put(p, "%s %s", next_hop, addr_text(&route->next_hop).s);
	if (route->service.family)
		put(p, "service-%s %s", route->service.family == AF_MPLS ? "label" : "sid",
		    addr_text(&route->service).s);
	if (route->table)
		put(p, "table %u", route->table);
	if (route->vrf) {
		put(p, "vrf");
		put_name(p, route->vrf);
	}
}

void parse_steer(struct parser *p, void *object)
{
	take_route(p, vec_add(&p->config->steers), true);
}

void print_steer(struct printer *p, const void *object)
{
	vec_foreach(route, &p->config->steers)
		put_route(p, route, "endpoint");
}

void parse_announce(struct parser *p, void *object)
{
	take_route(p, vec_add(&p->config->announcements), false);
}

void print_announce(struct printer *p, const void *object)
{
	vec_foreach(route, &p->config->announcements)
		put_route(p, route, "next-hop");
}

static int by_table(const struct route_config *a, const struct route_config *b)
{
	return strcmp(a->vrf ?: "", b->vrf ?: "") ?:
		       ORDER(a->table ?: RT_TABLE_MAIN, b->table ?: RT_TABLE_MAIN);
}

static int by_prefix(const void *prefix, const void *route)
{
	return memcmp(prefix, &((const struct route_config *)route)->prefix, sizeof(struct prefix));
}

int route_identity(const void *left, const void *right)
{
	const struct route_config *a = left, *b = right;

	return by_table(a, b) ?: by_prefix(&a->prefix, b);
}

const struct route_config *config_steer_line(const struct config *config,
					     const struct steer_lines *lines,
					     const struct prefix *prefix)
{
	return bsearch(prefix, config->steers.items + lines->first, lines->count,
		       sizeof(struct route_config), by_prefix);
}

static void find_tables(struct config *config)
{
	struct steer_lines *lines = NULL;

	vec_foreach(route, &config->steers) {
		if (!lines || by_table(route, route - 1))
			*(lines = vec_add(&config->steer_tables)) =
				(struct steer_lines){ route - config->steers.items };
		lines->count++;
	}
}

static int by_identity(const void *left, const void *right)
{
	const struct route_config *a = left, *b = right;

	return route_identity(a, b) ?: ORDER(a->line, b->line);
}

/* Announcements are compared when their NLRI are built. */
void finish_routes(struct parser *p)
{
	vec_sort(&p->config->steers, by_identity);
	find_tables(p->config);
	vec_foreach(route, &p->config->steers)
		if (route > p->config->steers.items && route[-1].line &&
		    !route_identity(route, route - 1))
			fail_at(p, route->line, "duplicate steer %s; the first is on %s",
				prefix_text(&route->prefix).s,
				config_line_text(p->config, route[-1].line, route->line).s);
}

void parse_import(struct parser *p, void *object)
{
	struct import_config new = { 0 };

	if (!strcmp(p->keyword->name, "vrf"))
		new.vrf = take_name(p, "a VRF", IFNAMSIZ - 1);
	else
		new.table = take_table(p);
	vec_foreach(other, &p->config->imports)
		if (other->table == new.table && !strcmp(other->vrf ?: "", new.vrf ?: ""))
			fail_line(p, "duplicate %s %s", p->keyword->name, p->line.words[1]);
	if (p->config->imports.count == MAX_IMPORTS)
		fail_line(p, "%s: over the limit of %u VRFs and tables", p->keyword->name,
			  MAX_IMPORTS);
	if (p->failed) {
		free(new.vrf);
		return;
	}
	p->opened = vec_add(&p->config->imports);
	*(struct import_config *)p->opened = new;
}

void print_import(struct printer *p, const void *object)
{
	vec_foreach(import, &p->config->imports) {
		if (strcmp(p->keyword->name, import->vrf ? "vrf" : "table") != 0)
			continue;
		put_keyword(p);
		put_name(p, import->vrf ?: message("%u", import->table).s);
		put_children(p, import);
	}
}

/* RFC 4360 and RFC 5668: the form of the text decides the type. */
static bool route_target_parse(const char *text, struct ext_community *target)
{
	struct writer w = writer_of(target->bytes, sizeof(target->bytes));
	struct message global = message("%s", text);
	char *local = strchr(global.s, ':');
	uint32_t number, value;
	struct addr addr;
	uint8_t type;

	if (!local)
		return false;
	*local++ = '\0';
	if (!addr_parse(global.s, &addr)) {
		type = 1;
		number = addr_to_u32(&addr);
	} else if (!text_to_asn(global.s, &number)) {
		type = number > UINT16_MAX ? 2 : 0;
	} else {
		return false;
	}
	if (text_to_u32(local, 0, type ? UINT16_MAX : UINT32_MAX, &value))
		return false;
	write_u8(&w, type);
	write_u8(&w, EXT_SUBTYPE_ROUTE_TARGET);
	write_number(&w, number, type ? 4 : 2);
	write_number(&w, value, type ? 2 : 4);
	return true;
}

static void parse_route_targets(struct parser *p, void *object)
{
	struct import_config *import = object;

	do {
		if (!words_left(p) ||
		    !route_target_parse(p->line.words[p->next], vec_add(&import->route_targets)))
			fail_expected(p, "a route target as ASN:NUMBER or ADDRESS:NUMBER");
		p->next++;
	} while (words_left(p));
}

static void print_route_targets(struct printer *p, const void *object)
{
	vec_foreach(target, &((const struct import_config *)object)->route_targets) {
		put_keyword(p);
		put(p, "%s", rd_text(target->bytes[0], target->bytes + 2).s);
	}
}

const struct keyword import_keywords[] = {
	KEYWORD("route-target", route_targets, .repeats = true),
	SETTING("import-uncolored", flag, struct import_config, uncolored),
	{},
};
