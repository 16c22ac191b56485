/* `show topology` as text and for Graphviz, and `show headends`. */
#include "srpmctl.h"

static struct {
	bool has_begun, has_source, has_ours;
} shown;

static void print_source(const json_t *source)
{
	say("%s: %s, %lld items", text_at(source, "source"), text_at(source, "state"),
	    number_at(source, "items"));
	if (has(source, "seconds_since_read"))
		say(", read %s ago", duration_text(number_at(source, "seconds_since_read")).s);
	if (has(source, "seconds_left"))
		say(", kept for another %s", duration_text(number_at(source, "seconds_left")).s);
	wrap_line("Source ", "    ");
	say("%s", text_at(source, "error"));
	wrap_line("  ! ", "    ");
}

/* A name is a peer's text. */
static void put_quoted(const char *text)
{
	for (; *text; text++)
		printf(*text == '"' || *text == '\\' ? "\\%c" : "%c", *text);
}

static void put_node_id(const json_t *item, const char *key)
{
	printf("\"%s %lld %lld %s %s\"", text_at(item, "protocol"), number_at(item, "as"),
	       number_at(item, "instance"), text_at(item, "area"), text_at(item, key));
}

static void draw_node(const json_t *node)
{
	putchar('\t');
	put_node_id(node, "node");
	fputs(" [shape=box, label=\"", stdout);
	put_quoted(text_at(node, has(node, "name") ? "name" : "node"));
	if (has(node, "router_id"))
		printf("\\n%s", text_at(node, "router_id"));
	printf("\"%s%s];\n", true_at(node, "ours") ? ", peripheries=2" : "",
	       true_at(node, "reachable") ? "" : ", color=gray, fontcolor=gray");
}

/* Of a two-way link, the half that the policy takes or else one of the two is drawn. */
static void draw_link(const json_t *link)
{
	bool on_path = true_at(link, "on_path"), two_way = true_at(link, "two_way");

	if (two_way && !on_path && strcmp(text_at(link, "node"), text_at(link, "remote_node")) > 0)
		return;
	putchar('\t');
	put_node_id(link, "node");
	fputs(" -> ", stdout);
	put_node_id(link, "remote_node");
	printf(" [label=\"%lld\\n%s\", %s];\n", number_at(link, "metric"),
	       text_at(link, has(link, "local_address") ? "local_address" : "local_address_ipv6"),
	       on_path ? "color=red, penwidth=3" :
	       two_way ? "dir=none" :
			 "style=dashed");
}

static void begin_picture(void)
{
	if (!shown.has_begun)
		puts("digraph topology {\n\tnode [shape=point];\n\toverlap=false;");
	shown.has_begun = true;
}

/* LANs, which no source need describe, stay points. */
static void draw(const json_t *item)
{
	const char *kind = text_at(item, "kind");

	begin_picture();
	if (!strcmp(kind, "node") && !true_at(item, "lan"))
		draw_node(item);
	else if (!strcmp(kind, "link"))
		draw_link(item);
}

void render_topology(const json_t *item, const struct request *request, size_t index)
{
	shown.has_source |= has(item, "source");
	shown.has_ours |= true_at(item, "ours");
	if (request->graphviz)
		draw(item);
	else if (has(item, "source"))
		print_source(item);
	else
		print_link_state(item, true_at(item, "on_path") ? "> " : "  ", true);
}

void finish_topology(const struct request *request)
{
	if (request->graphviz) {
		begin_picture();
		puts("}");
	} else if (!shown.has_source) {
		puts("No source of topology is configured.");
	} else if (!shown.has_ours) {
		puts("No node has this router's ID or one of its addresses, so none counts.");
	}
}

void print_headends(const json_t *route, const char *indent)
{
	const json_t *headend;
	size_t i;

	json_array_foreach(json_object_get(route, "headends"), i, headend) {
		if (strcmp(text_at(headend, "policy"), "unreported") == 0)
			continue;
		say("headend %s: policy %s, this path %s%s", text_at(headend, "router_id"),
		    text_at(headend, "policy"), text_at(headend, "path"),
		    true_at(headend, "stale") ? " (stale)" : "");
		wrap_line(indent, "      ");
	}
}

void render_headends(const json_t *path, const struct request *request, size_t index)
{
	static const char format[] = "%-6s %-20s %5s %-15s %-10s %s%s\n";
	const json_t *headends = json_object_get(path, "headends");

	if (!index)
		printf(format, "COLOR", "ENDPOINT", "PREF", "HEADEND", "POLICY", "THIS PATH", "");
	for (size_t i = 0; i < MAX(json_array_size(headends), 1); i++) {
		const json_t *headend = json_array_get(headends, i);

		printf(format, message("%lld", number_at(path, "color")).s,
		       text_at(path, "endpoint"), message("%lld", number_at(path, "preference")).s,
		       headend ? text_at(headend, "router_id") : "-",
		       headend ? text_at(headend, "policy") : "-",
		       headend ? text_at(headend, "path") : "unsent",
		       true_at(headend, "stale") ? " (stale)" : "");
	}
}
