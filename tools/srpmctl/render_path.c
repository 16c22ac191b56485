/* Candidate paths as trees: path, classes and constituents, lists. */
#include "srpmctl.h"

struct branch {
	struct message first, rest, beneath;
};

static struct branch branch_of(const char *indent, bool last)
{
	return (struct branch){
		message("%s%s", indent, last ? "`- " : "|- "),
		message("%s%s", indent, last ? "     " : "|    "),
		message("%s%s", indent, last ? "   " : "|  "),
	};
}

void say_sid(const json_t *object)
{
	const json_t *bits = json_object_get(object, "structure");

	if (has(object, "label"))
		say("%lld", number_at(object, "label"));
	say("%s", text_at(object, "sid"));
	if (bits)
		say("(behavior %lld, %lld/%lld/%lld/%lld)", number_at(object, "behavior"),
		    number_at(bits, "block"), number_at(bits, "node"), number_at(bits, "function"),
		    number_at(bits, "argument"));
}

static void say_descriptor(const json_t *s)
{
	say("%s[%s%s", text_at(s, "type"), text_at(s, "node"), text_at(s, "local"));
	if (has(s, "algorithm"))
		say(" algorithm %lld", number_at(s, "algorithm"));
	if (has(s, "interface_id"))
		say(" if %lld", number_at(s, "interface_id"));
	if (has(s, "remote"))
		say(" to %s", text_at(s, "remote"));
	if (has(s, "remote_interface_id"))
		say(" if %lld", number_at(s, "remote_interface_id"));
	say(has(s, "sid") || has(s, "label") ? "]=" : "]");
}

void say_segment(const json_t *s)
{
	if (has(s, "node") || has(s, "local"))
		say_descriptor(s);
	else if (!strcmp(text_at(s, "type"), "unknown"))
		say("unknown");
	say_sid(s);
	if (has(s, "tc"))
		say("(tc %lld)", number_at(s, "tc"));
	if (has(s, "ttl"))
		say("(ttl %lld)", number_at(s, "ttl"));
	if (true_at(s, "verify"))
		say("(verify)");
}

static void say_counters(const json_t *object)
{
	if (number_at(object, "packets"))
		say(number_at(object, "bytes") ? " [%lld packets, %lld bytes]" : " [%lld packets]",
		    number_at(object, "packets"), number_at(object, "bytes"));
}

static void say_problem(const json_t *member)
{
	if (has(member, "reason"))
		say(" -- invalid: %s", text_at(member, "reason"));
}

static void print_list(const json_t *list, struct branch at)
{
	const json_t *sids = json_object_get(list, has(list, "resolved_sids") ? "resolved_sids" :
										"resolved_labels");
	const json_t *segments = json_object_get(list, "segments"), *segment;
	bool differs = json_array_size(sids) != json_array_size(segments);
	size_t i;

	say("list weight %lld:", number_at(list, "weight"));
	json_array_foreach(segments, i, segment) {
		say(" ");
		say_segment(segment);
		differs |= has(segment, "node") || has(segment, "local");
	}
	if (differs && json_array_size(sids)) {
		say(" => ");
		say_all(sids);
	}
	if (true_at(list, "monitored") && true_at(list, "valid"))
		say(" (S-BFD)");
	if (has(list, "unmonitored_reason"))
		say(" (no S-BFD: %s)", text_at(list, "unmonitored_reason"));
	if (has(list, "learned_mtu"))
		say(" (learned MTU %lld)", number_at(list, "learned_mtu"));
	say_counters(list);
	say_problem(list);
	wrap_line(at.first.s, at.rest.s);
}

static void print_constituent(const json_t *constituent, const json_t *class, struct branch at)
{
	if (has(constituent, "fc"))
		say("class %lld: color %lld, fallback %s", number_at(constituent, "fc"),
		    number_at(constituent, "color"), text_at(constituent, "fallback"));
	else
		say("color %lld weight %lld", number_at(constituent, "color"),
		    number_at(constituent, "weight"));
	say_counters(class);
	say_problem(constituent);
	wrap_line(at.first.s, at.rest.s);
	if (has(constituent, "active_path"))
		print_members(json_object_get(constituent, "active_path"), NULL, at.beneath.s);
}

static void print_class(const json_t *path, const json_t *class, struct branch at)
{
	const json_t *constituent;
	size_t i;

	json_array_foreach(json_object_get(path, "constituents"), i, constituent) {
		if (number_at(constituent, "fc") == number_at(class, "fc")) {
			print_constituent(constituent, class, at);
			return;
		}
	}
	say("class %lld: %s", number_at(class, "fc"), text_at(class, "action"));
	say_counters(class);
	wrap_line(at.first.s, at.rest.s);
}

static void say_metric(const json_t *dynamic, const json_t *holder)
{
	const char *type = text_at(dynamic, "metric_type");

	if (!strcmp(type, "delay"))
		say("delay %lld us", number_at(holder, "metric"));
	else
		say("%s metric %lld", strcmp(type, "te") ? "IGP" : "TE",
		    number_at(holder, "metric"));
}

static void print_better(const json_t *dynamic, struct branch at)
{
	const json_t *better = json_object_get(dynamic, "better");

	say("a list with ");
	say_metric(dynamic, better);
	if (has(better, "seconds_left"))
		say(" takes over in %lld s", number_at(better, "seconds_left"));
	else
		say(strcmp(text_at(better, "state"), "unproven") ?
			    " is within the margin" :
			    " waits for its first hop to resolve, or for S-BFD");
	wrap_line(at.first.s, at.rest.s);
}

static void print_computation(const json_t *dynamic, struct branch at)
{
	const json_t *hop;
	size_t i;

	if (!has(dynamic, "metric"))
		return;
	say_metric(dynamic, dynamic);
	json_array_foreach(json_object_get(dynamic, "hops"), i, hop)
		say("%s%s", i ? " > " : ", hops ", json_string_value(hop));
	if (number_at(dynamic, "branches") > 1)
		say(" (one of %lld branches)", number_at(dynamic, "branches"));
	wrap_line(at.first.s, at.rest.s);
	json_array_foreach(json_object_get(dynamic, "unknown_nodes"), i, hop) {
		say("no router to exclude has %s", json_string_value(hop));
		wrap_line(at.first.s, at.rest.s);
	}
	if (has(dynamic, "better"))
		print_better(dynamic, at);
}

void print_members(const json_t *path, const json_t *classes, const char *indent)
{
	const json_t *members = json_object_get(path, has(path, "segment_lists") ? "segment_lists" :
										   "constituents");
	const json_t *member;
	size_t i;

	print_computation(json_object_get(path, "dynamic"), branch_of(indent, false));
	if (json_array_size(classes))
		members = classes;
	json_array_foreach(members, i, member) {
		struct branch at = branch_of(indent, i + 1 == json_array_size(members));

		if (members == classes)
			print_class(path, member, at);
		else if (has(path, "segment_lists"))
			print_list(member, at);
		else
			print_constituent(member, NULL, at);
	}
}

void say_path_head(const json_t *path)
{
	const json_t *bsid;
	size_t i;

	say("preference %lld %s", number_at(path, "preference"), text_at(path, "type"));
	if (has(path, "name"))
		say(" \"%s\"", text_at(path, "name"));
	if (has(path, "policy_name"))
		say(", policy name \"%s\"", text_at(path, "policy_name"));
	if (number_at(path, "priority") != PATH_DEFAULT_PRIORITY)
		say(", priority %lld", number_at(path, "priority"));
	if (has(path, "enlp"))
		say(", ENLP %lld", number_at(path, "enlp"));
	json_array_foreach(json_object_get(path, "binding_sids"), i, bsid) {
		say(", BSID ");
		say_sid(bsid);
	}
	if (true_at(path, "specified_bsid_only"))
		say(", specified-bsid-only");
	if (true_at(path, "drop_upon_invalid"))
		say(", drop-upon-invalid");
	if (true_at(path, "stale"))
		say(", stale");
}

static const json_t *active_path(const json_t *policy)
{
	const json_t *path;
	size_t i;

	json_array_foreach(json_object_get(policy, "candidate_paths"), i, path)
		if (true_at(path, "active"))
			return path;
	return NULL;
}

static const char *inheritance_of(const json_t *policy)
{
	return true_at(policy, "inherited") ?
		       "the kernel has an earlier agent's path in its place; \"trace\" shows which" :
		       "";
}

static void print_policy_row(const json_t *policy, size_t index)
{
	const json_t *path = active_path(policy);
	static const char format[] = "%-6s %-20s %-5s %-9s %5s %-8s %6s %6s %6s\n";
	size_t i;

	if (!index)
		printf(format, "COLOR", "ENDPOINT", "STATE", "PATH", "PREF", "DATAPATH", "ROUTES",
		       "PPS", "SINCE");
	printf(format, message("%lld", number_at(policy, "color")).s, text_at(policy, "endpoint"),
	       text_at(policy, "state"), path ? text_at(path, "type") : "-",
	       path ? message("%lld", number_at(path, "preference")).s : "-",
	       has(policy, "datapath") ? text_at(policy, "datapath") : "-",
	       message("%lld", number_at(policy, "routes")).s,
	       has(policy, "packets_per_second") ?
		       amount_text(number_at(policy, "packets_per_second")).s :
		       "-",
	       duration_text(number_at(policy, "seconds_since_change")).s);
	say("%s", text_at(policy, "reason"));
	wrap_line("  ! ", "    ");
	say("%s",
	    true_at(path, "stale") ? "its path is stale, and goes unless it is sent again" : "");
	wrap_line("  ! ", "    ");
	json_array_foreach(json_object_get(policy, "candidate_paths"), i, path) {
		if (true_at(path, "drained") && !true_at(policy, "drained"))
			say("the path of preference %lld is drained",
			    number_at(path, "preference"));
		wrap_line("  ! ", "    ");
	}
	say("%s", inheritance_of(policy));
	wrap_line("  ! ", "    ");
}

static void print_traffic(const json_t *policy)
{
	if (has(policy, "packets"))
		say("%lld packet%s", number_at(policy, "packets"),
		    number_at(policy, "packets") == 1 ? "" : "s");
	if (has(policy, "bytes"))
		say(", %lld bytes", number_at(policy, "bytes"));
	if (has(policy, "packets_per_second"))
		say("; now %s packets/s", amount_text(number_at(policy, "packets_per_second")).s);
	if (has(policy, "bits_per_second"))
		say(", %s bit/s", amount_text(number_at(policy, "bits_per_second")).s);
	print_field("traffic", "%s", "");
	if (has(policy, "uncounted"))
		print_field("not counted", "%s%s", text_at(policy, "uncounted"),
			    strcmp(text_at(policy, "state"), "drop") != 0 &&
					    !has(policy, "bits_per_second") ?
				    "; \"datapath bpf\" counts everything" :
				    "");
}

static void print_policy_head(const json_t *policy)
{
	const json_t *item;
	size_t i;

	say("Policy color %lld endpoint %s", number_at(policy, "color"),
	    text_at(policy, "endpoint"));
	if (has(policy, "name"))
		say(" \"%s\"", text_at(policy, "name"));
	wrap_line("", "    ");
	print_field("state", "%s for %s", text_at(policy, "state"),
		    duration_text(number_at(policy, "seconds_since_change")).s);
	print_field("reason", "%s", text_at(policy, "reason"));
	print_field("inherited", "%s", inheritance_of(policy));
	if (has(policy, "datapath"))
		print_field("datapath", "%s: %s", text_at(policy, "datapath"),
			    text_at(policy, "datapath_reason"));
	if (has(policy, "mtu"))
		print_field("routes", "%lld, for packets of up to %lld octets",
			    number_at(policy, "routes"), number_at(policy, "mtu"));
	print_traffic(policy);
	json_array_foreach(json_object_get(policy, "binding_sids"), i, item) {
		say_sid(item);
		print_field("binding SID", "%s%s%s", true_at(item, "dynamic") ? " (dynamic)" : "",
			    has(item, "reason") ? " -- " : "", text_at(item, "reason"));
	}
	json_array_foreach(json_object_get(policy, "warnings"), i, item)
		print_field("warning", "%s", json_string_value(item));
}

static void print_candidate(const json_t *policy, const json_t *path, struct branch at)
{
	bool active = true_at(path, "active");

	say("%s", active ? "ACTIVE " : "");
	say_path_head(path);
	if (strcmp(text_at(path, "origin"), "bgp") != 0)
		say(true_at(path, "on_demand") ? ", on demand" : ", configured");
	else
		say(", from BGP %lld:%s, discriminator %lld", number_at(path, "originator_as"),
		    text_at(path, "originator"), number_at(path, "discriminator"));
	if (has(path, "reason"))
		say(" -- %s%s",
		    true_at(path, "valid") || true_at(path, "drained") ? "" : "invalid: ",
		    text_at(path, "reason"));
	wrap_line(at.first.s, message("%s|    ", at.beneath.s).s);
	print_members(path, active ? json_object_get(policy, "forwarding_classes") : NULL,
		      at.beneath.s);
}

void render_policy(const json_t *policy, const struct request *request, size_t index)
{
	const json_t *paths = json_object_get(policy, "candidate_paths"), *path;
	size_t i;

	if (!request->detail && !request->color && !request->endpoint.family && !*request->text) {
		print_policy_row(policy, index);
		return;
	}
	if (index)
		putchar('\n');
	print_policy_head(policy);
	json_array_foreach(paths, i, path)
		print_candidate(policy, path, branch_of("  ", i + 1 == json_array_size(paths)));
}
