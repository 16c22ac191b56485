/* The text of the summary, neighbors, routes, traces and events. */
#include "srpmctl.h"

#define MAIN_TABLE 254

static void print_all(const char *label, const json_t *object, const char *key)
{
	say_all(json_object_get(object, key));
	print_field(label, "%s", "");
}

void render_summary(const json_t *s, const struct request *request, size_t index)
{
	const char *reason;
	json_t *count, *link;
	size_t i;

	printf("srpmd %s, running for %s\n", text_at(s, "version"),
	       duration_text(number_at(s, "uptime_seconds")).s);
	print_field("neighbors", "%lld, %lld established", number_at(s, "neighbors"),
		    number_at(s, "neighbors_established"));
	print_field("policies", "%lld, %lld up, %lld dropping", number_at(s, "policies"),
		    number_at(s, "policies_up"), number_at(s, "policies_dropping"));
	if (number_at(s, "policies_on_demand") || number_at(s, "policies_refused"))
		print_field("on demand", "%lld, and %lld over the limit",
			    number_at(s, "policies_on_demand"), number_at(s, "policies_refused"));
	if (number_at(s, "neighbors_shut_down") || number_at(s, "drains"))
		print_field("maintenance", "%lld neighbors shut down, %lld drains",
			    number_at(s, "neighbors_shut_down"), number_at(s, "drains"));
	print_field("candidate paths", "%lld", number_at(s, "candidate_paths"));
	print_field("routes", "%lld", number_at(s, "routes"));
	print_field("binding SIDs", "%lld", number_at(s, "binding_sids"));
	print_field("pending", "%lld, of which %lld failed and will be retried",
		    number_at(s, "pending"), number_at(s, "failed"));
	print_field("kernel", "%s seg6, %s MPLS", true_at(s, "kernel_seg6") ? "has" : "no",
		    true_at(s, "kernel_mpls") ? "has" : "no");
	json_array_foreach(json_object_get(s, "xdp"), i, link)
		print_field("xdp", "%s: %s%s", text_at(link, "interface"),
			    true_at(link, "active") ? "in use" : "not used, because ",
			    true_at(link, "active") ? "" : text_at(link, "reason"));
	print_field("log level", "%s",
		    strcmp(text_at(s, "log_level"), "info") ? text_at(s, "log_level") : "");
	if (true_at(s, "adopting"))
		print_field("restart", "an earlier agent's routes are kept until End-of-RIB");
	json_object_foreach(json_object_get(s, "drops"), reason, count)
		if (json_integer_value(count))
			print_field("dropped", "%lld %s", json_integer_value(count), reason);
}

static void print_history(const json_t *n)
{
	const char *error = text_at(n, "last_error");

	if (has(n, "shutdown"))
		print_field("shut down", "by %s%s%s",
			    strcmp(text_at(n, "shutdown"), "command") ? "the configuration" :
									"command",
			    has(n, "shutdown_message") ? ": " : "", text_at(n, "shutdown_message"));
	if (has(n, "last_reset"))
		print_field("last reset", "%s ago: %s",
			    duration_text(number_at(n, "seconds_since_reset")).s,
			    text_at(n, "last_reset"));
	print_field("its message", "%s", text_at(n, "received_message"));
	print_field("last attempt", "%s", text_at(n, "connect_error"));
	if (strcmp(error, text_at(n, "last_reset")) != 0 &&
	    strcmp(error, text_at(n, "connect_error")) != 0)
		print_field("last error", "%s", error);
}

static void print_keys(const json_t *n)
{
	const json_t *key;
	size_t i;

	json_array_foreach(json_object_get(n, "tcp_ao_keys"), i, key)
		print_field(message("key %lld/%lld", number_at(key, "send_id"),
				    number_at(key, "receive_id"))
				    .s,
			    "%s%s%s%s%s; %lld good and %lld bad segments",
			    text_at(key, "algorithm"),
			    true_at(key, "excludes_options") ? " without options" : "",
			    true_at(key, "set_aside") ? ", SET ASIDE for wrong MACs" : "",
			    true_at(key, "sending") ? ", signing" : "",
			    true_at(key, "requested") ? ", requested" : "",
			    number_at(key, "good_segments"), number_at(key, "bad_segments"));
}

static void print_neighbor(const json_t *n)
{
	printf("Neighbor %s, AS %lld\n", scoped_at(n, "address").s, number_at(n, "remote_as"));
	print_field("description", "%s", text_at(n, "description"));
	print_field("state", "%s for %s", text_at(n, "state"),
		    duration_text(number_at(n, "seconds_since_change")).s);
	print_history(n);
	if (has(n, "router_id"))
		print_field("session", "router ID %s, hold time %llds, from %s%s%s%s",
			    text_at(n, "router_id"), number_at(n, "hold_time"),
			    text_at(n, "local_address"),
			    true_at(n, "graceful_restart") ? ", graceful restart" : "",
			    true_at(n, "graceful_notification") ? " with notifications" : "",
			    true_at(n, "enhanced_refresh") ? ", enhanced refresh" : "");
	print_field("security", "%s%s%s", true_at(n, "tcp_md5") ? "TCP-MD5 " : "",
		    true_at(n, "tcp_ao") ? "TCP-AO " : "", true_at(n, "ttl_security") ? "TTL" : "");
	print_keys(n);
	print_all("families", n, "families");
	print_all("ADD-PATH", n, "add_path");
	print_all("disabled", n, "disabled_families");
	print_all("End-of-RIB", n, "end_of_rib");
	print_all("stale", n, "stale_families");
	print_all("long-lived stale", n, "long_lived_families");
	print_field("routes",
		    "%lld candidate paths (%lld composite), %lld service routes, %lld rejected",
		    number_at(n, "candidate_paths"), number_at(n, "composite_paths"),
		    number_at(n, "service_routes"), number_at(n, "rejected_routes"));
	if (number_at(n, "link_state_routes"))
		print_field("link state", "%lld routes", number_at(n, "link_state_routes"));
	print_field("updates", "%lld received, %lld sent, %lld queued",
		    number_at(n, "updates_received"), number_at(n, "updates_sent"),
		    number_at(n, "queued"));
}

void render_neighbor(const json_t *n, const struct request *request, size_t index)
{
	if (request->neighbor.addr.family) {
		print_neighbor(n);
		return;
	}
	if (!index)
		printf("%-24s %10s %-11s %6s %7s %8s %8s\n", "NEIGHBOR", "AS", "STATE", "SINCE",
		       "PATHS", "ROUTES", "REJECTED");
	printf("%-24s %10lld %-11s %6s %7lld %8lld %8lld\n", scoped_at(n, "address").s,
	       number_at(n, "remote_as"), text_at(n, "state"),
	       duration_text(number_at(n, "seconds_since_change")).s,
	       number_at(n, "candidate_paths"), number_at(n, "service_routes"),
	       number_at(n, "rejected_routes"));
	if (strcmp(text_at(n, "state"), "established") != 0 || has(n, "disabled_families"))
		say("%s", text_at(n, has(n, "shutdown") ? "shutdown_message" : "last_error"));
	wrap_line("  ! ", "    ");
	say("%s", has(n, "stale_families") ? "it has stale routes, kept for its restart" : "");
	wrap_line("  ! ", "    ");
	if (has(n, "connect_error") &&
	    strcmp(text_at(n, "connect_error"), text_at(n, "last_error")) != 0)
		say("since then: %s", text_at(n, "connect_error"));
	wrap_line("  ! ", "    ");
}

static void say_service(const json_t *route)
{
	const json_t *color;
	size_t i;

	json_array_foreach(json_object_get(route, "colors"), i, color) {
		say(" color %lld", number_at(color, "color"));
		if (number_at(color, "color_only"))
			say(" (color-only %lld)", number_at(color, "color_only"));
	}
	if (has(route, "next_hop"))
		say(" next hop %s", text_at(route, "next_hop"));
	if (has(route, "service_sid"))
		say(" service SID %s", text_at(route, "service_sid"));
	if (has(route, "service_label"))
		say(" service label %lld", number_at(route, "service_label"));
}

static void print_attributes(const json_t *route)
{
	const json_t *path = json_object_get(route, "candidate_path");

	if (has(route, "route_targets"))
		say("route target ");
	say_all(json_object_get(route, "route_targets"));
	say("%s", true_at(route, "no_advertise") ? " NO_ADVERTISE" : "");
	if (has(route, "originator_id"))
		say(" originator %s", text_at(route, "originator_id"));
	wrap_line("    ", "      ");
	if (has(route, "ignored_sub_tlvs"))
		say("ignored sub-TLVs: ");
	say_all(json_object_get(route, "ignored_sub_tlvs"));
	wrap_line("    ", "      ");
	if (!json_is_object(path))
		return;
	say_path_head(path);
	wrap_line("    ", "      ");
	print_members(path, NULL, "    ");
}

void print_bgp_route(const json_t *route, bool detail)
{
	if (has(route, "link_state"))
		print_link_state(json_object_get(route, "link_state"),
				 true_at(route, "best") ? "* " : "  ", detail);
	if (has(route, "color"))
		say("color %lld endpoint %s distinguisher %lld", number_at(route, "color"),
		    text_at(route, "endpoint"), number_at(route, "distinguisher"));
	say("%s%s%s", text_at(route, "prefix"), has(route, "rd") ? " rd " : "",
	    text_at(route, "rd"));
	if ((detail && !has(route, "link_state")) || has(route, "prefix"))
		say_service(route);
	wrap_line(true_at(route, "best") ? "* " : "  ", "      ");
	if (json_object_get(route, "neighbor"))
		say(has(route, "neighbor") ? "from %s, " : "originated here, %s",
		    scoped_at(route, "neighbor").s);
	if (has(route, "path_id"))
		say("path %lld, ", number_at(route, "path_id"));
	say("%s%s", true_at(route, "long_lived") ? "long-lived " : "",
	    true_at(route, "stale") ? "stale, " : "");
	say("%s%s%s", text_at(route, "status"), has(route, "reason") ? ": " : "",
	    text_at(route, "reason"));
	if (number_at(route, "advertised_to"))
		say("; sent to %lld neighbor%s", number_at(route, "advertised_to"),
		    number_at(route, "advertised_to") > 1 ? "s" : "");
	wrap_line("    ", "      ");
	print_headends(route, "    ");
	if (detail)
		print_attributes(route);
}

void render_bgp(const json_t *route, const struct request *request, size_t index)
{
	print_bgp_route(route, request->color || request->prefix.addr.family);
}

static struct message steering_text(const json_t *route)
{
	if (!has(route, "color"))
		return message("%s", text_at(route, "steering"));
	return message("%s %lld%s%s", text_at(route, "steering"), number_at(route, "color"),
		       has(route, "endpoint") ? " " : "", text_at(route, "endpoint"));
}

/* An inherited route was decided by an earlier agent. */
static void say_decision(const json_t *route)
{
	static const char *const steps[] = { NULL,	  "its next hop",  "the best path",
					     "its color", "another route", "the lack of a policy" };
	long long step = number_at(route, "step");

	if (true_at(route, "inherited") || step < 1 || step >= (long long)ARRAY_SIZE(steps))
		return;
	say("step %lld, by %s", step, steps[step]);
	if (has(route, "best_path_by"))
		say("; best path by %s", text_at(route, "best_path_by"));
}

/* But for one whose reason has been given already. */
static void print_passed_over(const json_t *route, const char *given)
{
	const json_t *color;
	size_t i;

	json_array_foreach(json_object_get(route, "passed_over"), i, color)
		if (!strstr(given, text_at(color, "reason")))
			print_field("passed over", "%s", text_at(color, "reason"));
}

static void print_contender(const json_t *path)
{
	say("from %s%s%s", text_at(path, "neighbor"), has(path, "interface") ? "%" : "",
	    text_at(path, "interface"));
	if (has(path, "rd"))
		say(" rd %s", text_at(path, "rd"));
	if (has(path, "path_id"))
		say(" path %lld", number_at(path, "path_id"));
	say(",");
	say_service(path);
	if (!true_at(path, "resolved") && !has(path, "lost_on"))
		say(", unresolved");
	if (true_at(path, "used"))
		say(": %s", steering_text(path).s);
	else if (has(path, "lost_on"))
		say(strcmp(text_at(path, "lost_on"), "ignored") ? ": lost on %s" : ": %s",
		    text_at(path, "lost_on"));
	wrap_line(true_at(path, "used") || true_at(path, "best") ? "  * " : "    ", "      ");
}

/* The kernel is asked about a packet of its own, and a rule may tell those from forwarded ones. */
static void say_rule(const json_t *object)
{
	if (has(object, "rule_table"))
		say("a routing rule sends this router's own packets for that address to table %lld; forwarded ones that match it do not take this route",
		    number_at(object, "rule_table"));
}

void render_route(const json_t *route, const struct request *request, size_t index)
{
	static const char format[] = "%-25s %5s %-6s %-8s %s\n";
	long long table = number_at(route, "table");
	const json_t *path;
	size_t i;

	if (!index)
		printf(format, "PREFIX", "TABLE", "SOURCE", "DATAPATH", "STEERING");
	printf(format, text_at(route, "prefix"),
	       table == MAIN_TABLE ? "main" : message("%lld", table).s, text_at(route, "source"),
	       has(route, "datapath") ? text_at(route, "datapath") : "-", steering_text(route).s);
	if (has(route, "error") || request->prefix.addr.family || !true_at(route, "installed") ||
	    has(route, "shadowed_by"))
		say("%s", text_at(route, has(route, "error") ? "error" : "reason"));
	wrap_line("  ! ", "    ");
	say("%s", true_at(route, "inherited") ?
			  "it is an earlier agent's route; \"trace\" shows where it leads" :
			  "");
	wrap_line("  ! ", "    ");
	if (!request->prefix.addr.family)
		return;
	say_rule(route);
	wrap_line("  ! ", "    ");
	if (!has(route, "paths"))
		say_service(route);
	wrap_line("   ", "    ");
	json_array_foreach(json_object_get(route, "paths"), i, path)
		print_contender(path);
	say_decision(route);
	wrap_line("    decided at ", "      ");
	print_passed_over(route, text_at(route, "reason"));
}

void render_line(const json_t *line, const struct request *request, size_t index)
{
	puts(json_string_value(line) ?: "");
}

static void print_outcome(const json_t *outcome, bool shared)
{
	const json_t *hop;
	size_t i;

	if (shared && has(outcome, "next_hop"))
		say("by %s, ", text_at(outcome, "next_hop"));
	if (has(outcome, "constituents"))
		say("constituent ");
	say_all(json_object_get(outcome, "constituents"));
	say("%s%s", has(outcome, "constituents") ? ", " : "", text_at(outcome, "action"));
	if (has(outcome, "segment_list"))
		say(" %lld", number_at(outcome, "segment_list") + 1);
	else if (!strcmp(text_at(outcome, "action"), "list"))
		say(" as installed");
	print_field(message("%.4g%% of flows",
			    100 * json_number_value(json_object_get(outcome, "share")))
			    .s,
		    "%s%s", has(outcome, "reason") ? ": " : "", text_at(outcome, "reason"));
	print_field("  outer IPv6 to", "%s",
		    json_string_value(json_array_get(json_object_get(outcome, "sids"), 0)) ?: "");
	print_all("  SRH, last first", outcome, "srh");
	if (has(outcome, "inner_label"))
		print_field("  inner label", "%lld", number_at(outcome, "inner_label"));
	json_array_foreach(json_object_get(outcome, "next_hops"), i, hop) {
		say("%s on %s%s%s", text_at(hop, "via"), text_at(hop, "interface"),
		    true_at(hop, "by_stack") ? ", or as the stack decides" : "",
		    has(hop, "labels") ? ", labels " : "");
		print_all("  next hop", hop, "labels");
	}
}

void render_trace(const json_t *t, const struct request *request, size_t index)
{
	const json_t *route = json_object_get(t, "route"), *policy = json_object_get(t, "policy"),
		     *outcome;
	size_t i;

	printf("Packet to %s with DSCP %lld\n", text_at(t, "address"), number_at(t, "dscp"));
	say_rule(t);
	print_field("WARNING", "%s", "");
	if (!true_at(t, "steered") || !has(t, "route")) {
		print_field(true_at(t, "steered") ? "steered" : "not steered", "%s",
			    text_at(t, "reason"));
		print_passed_over(route, text_at(t, "reason"));
		return;
	}
	say("%s from %s%s", text_at(route, "prefix"), text_at(route, "source"),
	    has(route, "next_hop") ? "," : "");
	if (has(route, "next_hop"))
		say_service(route);
	print_field("route", "%s", "");
	say_decision(route);
	print_field("decided at", "%s", "");
	print_field("inherited", "%s", true_at(route, "inherited") ? text_at(t, "reason") : "");
	print_passed_over(route,
			  text_at(json_array_get(json_object_get(t, "outcomes"), 0), "reason"));
	if (has(t, "policy"))
		print_field("policy", "color %lld endpoint %s, %s", number_at(policy, "color"),
			    text_at(policy, "endpoint"), text_at(policy, "state"));
	if (has(t, "active_path"))
		say_path_head(json_object_get(t, "active_path"));
	print_field("active path", "%s", "");
	print_field("datapath", "%s", text_at(route, "datapath"));
	print_field("class", "%lld, by %s", number_at(t, "fc"), text_at(t, "classified_by"));
	json_array_foreach(json_object_get(t, "outcomes"), i, outcome)
		print_outcome(outcome,
			      true_at(json_array_get(json_object_get(route, "paths"), 1), "used"));
}

/* One line each, for grep. */
void render_event(const json_t *e, const struct request *request, size_t index)
{
	printf("%s %s", text_at(e, "time"), text_at(e, "event"));
	if (has(e, "color"))
		printf(" color %lld endpoint %s", number_at(e, "color"), text_at(e, "endpoint"));
	if (has(e, "state"))
		printf("%s%s %s", has(e, "address") ? " " : "", scoped_at(e, "address").s,
		       text_at(e, "state"));
	if (has(e, "preference"))
		printf(", preference %lld", number_at(e, "preference"));
	printf("%s%s\n", has(e, "reason") ? ": " : "", text_at(e, "reason"));
}
