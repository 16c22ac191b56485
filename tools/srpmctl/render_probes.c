/* The text of `ping`, `traceroute` and `show s-bfd`. */
#include "srpmctl.h"

static double real_at(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static void print_ping(const json_t *list)
{
	say("%lld sent, %lld received, %.4g%% loss", number_at(list, "sent"),
	    number_at(list, "received"), real_at(list, "loss_percent"));
	if (has(list, "rtt_avg_ms"))
		say(", rtt min/avg/max %.3f/%.3f/%.3f ms", real_at(list, "rtt_min_ms"),
		    real_at(list, "rtt_avg_ms"), real_at(list, "rtt_max_ms"));
	wrap_line("    ", "      ");
	say("%s", text_at(list, "error"));
	wrap_line("    ! ", "      ");
}

static void print_hop(const json_t *hop)
{
	if (has(hop, "address"))
		say("%s  %.3f ms", text_at(hop, "address"), real_at(hop, "rtt_ms"));
	else
		say("*");
	if (has(hop, "sid"))
		say("  to %s", text_at(hop, "sid"));
	if (has(hop, "label"))
		say("  label %lld", number_at(hop, "label"));
	if (has(hop, "error"))
		say("  ! %s", text_at(hop, "error"));
	wrap_line(message("    %2lld  ", number_at(hop, "hop")).s, "          ");
}

static void print_hops(const json_t *list)
{
	const json_t *hops = json_object_get(list, "hops"), *hop;
	size_t i;

	json_array_foreach(hops, i, hop)
		print_hop(hop);
	hop = json_array_get(hops, json_array_size(hops) - 1);
	if (!true_at(list, "reached"))
		say("%s is not reached", text_at(list, "target"));
	else if (!has(hop, "address"))
		say("%s answers a ping, but the hops before it are silent",
		    text_at(list, "target"));
	else if (strcmp(text_at(hop, "address"), text_at(list, "target")) != 0)
		say("%s answers a ping, from beyond the last hop shown", text_at(list, "target"));
	wrap_line("    ! ", "      ");
}

static void print_heading(const json_t *list)
{
	say("color %lld preference %lld", number_at(list, "color"), number_at(list, "preference"));
	if (number_at(list, "discriminator"))
		say(" discriminator %lld", number_at(list, "discriminator"));
	say("%s%s", true_at(list, "active") ? " (active)" : "",
	    true_at(list, "drained") ? " (drained)" : "");
	if (has(list, "segment_list"))
		say(", list %lld", number_at(list, "segment_list") + 1);
	say("%s", has(list, "resolved_sids") || has(list, "resolved_labels") ? ": " : "");
	say_resolved(list);
	wrap_line("", "      ");
}

void render_path_test(const json_t *result, const struct request *request, size_t index)
{
	const json_t *list;
	size_t i;

	json_array_foreach(json_object_get(result, "lists"), i, list) {
		print_heading(list);
		if (!has(list, "reason"))
			(request->command == PING ? print_ping : print_hops)(list);
		else
			say("not probed: %s", text_at(list, "reason"));
		say("%s", text_at(list, "note"));
		wrap_line("    ! ", "      ");
	}
}

void render_sbfd(const json_t *s, const struct request *request, size_t index)
{
	if (request->reflector) {
		printf("%s, last heard %s ago\n", text_at(s, "address"),
		       duration_text(number_at(s, "seconds_since_probe")).s);
		return;
	}
	if (!index)
		printf("%-24s %-7s %6s %9s %10s %10s %8s\n", "ENDPOINT", "STATE", "SINCE",
		       "INTERVAL", "SENT", "RECEIVED", "FAILURES");
	printf("%-24s %-7s %6s %9s %10lld %10lld %8lld\n", text_at(s, "endpoint"),
	       text_at(s, "state"), duration_text(number_at(s, "seconds_since_change")).s,
	       message("%lldms*%lld", number_at(s, "interval_ms"), number_at(s, "multiplier")).s,
	       number_at(s, "sent"), number_at(s, "received"), number_at(s, "failures"));
	say("list ");
	say_resolved(s);
	say("%s", has(s, "colors") ? "; color " : "");
	say_all(json_object_get(s, "colors"));
	say("; discriminator %lld", number_at(s, "remote_discriminator"));
	if (has(s, "source"))
		say(", from %s", text_at(s, "source"));
	wrap_line("    ", "      ");
	say("%s", true_at(s, "probed") ?
			  "" :
			  "it cannot be probed, and so counts as up; the log says why");
	wrap_line("  ! ", "    ");
}
