/* The text of the commands that change something, and of `show drain`. */
#include "srpmctl.h"

void render_neighbor_action(const json_t *result, const struct request *request, size_t index)
{
	say("Neighbor %s: %s.", scoped_at(result, "address").s, text_at(result, "done"));
	wrap_line("", "  ");
}

static void say_paths(const json_t *drain)
{
	say("color %lld endpoint %s", number_at(drain, "color"), text_at(drain, "endpoint"));
	if (has(drain, "preference"))
		say(" preference %lld", number_at(drain, "preference"));
	if (has(drain, "discriminator"))
		say(" discriminator %lld", number_at(drain, "discriminator"));
}

void render_drain(const json_t *drain, const struct request *request, size_t index)
{
	long long paths = number_at(drain, "paths");

	say_paths(drain);
	say(": %lld path%s, by %s", paths, paths == 1 ? "" : "s",
	    strcmp(text_at(drain, "source"), "command") ? "the configuration" : "command");
	wrap_line("", "    ");
}

static void print_warnings(const json_t *result)
{
	const json_t *warning;
	size_t i;

	json_array_foreach(json_object_get(result, "warnings"), i, warning) {
		say("%s", json_string_value(warning));
		wrap_line("  ! ", "    ");
	}
}

void render_drain_action(const json_t *result, const struct request *request, size_t index)
{
	say("%s ", true_at(result, "drained") ? "Drained" : "Undrained");
	say_paths(result);
	say(".");
	wrap_line("", "  ");
	if (has(result, "active_preference"))
		say("The policy is up, on the path of preference %lld.",
		    number_at(result, "active_preference"));
	else if (!strcmp(text_at(result, "state"), "drop"))
		say("The policy has no valid path, and DROPS its traffic (drop-upon-invalid).");
	else if (has(result, "state"))
		say("The policy is down, so its traffic falls back%s.",
		    true_at(result, "drops") ? ", but its drop classes are DROPPED" : "");
	wrap_line("", "  ");
	say("%s", text_at(result, "reason"));
	wrap_line("  ! ", "    ");
	print_warnings(result);
	if (number_at(result, "pending"))
		printf("%lld changes have yet to reach the kernel.\n",
		       number_at(result, "pending"));
}

void render_cleared(const json_t *result, const struct request *request, size_t index)
{
	puts("Counters cleared.");
}

void render_log_level(const json_t *result, const struct request *request, size_t index)
{
	printf("log-level %s", text_at(result, "level"));
	if (has(result, "neighbor"))
		printf(" neighbor %s", text_at(result, "neighbor"));
	if (has(result, "color"))
		printf(" color %lld", number_at(result, "color"));
	putchar('\n');
}

static void print_lines(const json_t *change, const char *key, const char *mark)
{
	const json_t *line;
	size_t i;

	json_array_foreach(json_object_get(change, key), i, line) {
		say("%s", json_string_value(line));
		wrap_line(mark, "        ");
	}
}

static void print_change(const json_t *change)
{
	const char *action = text_at(change, "action");
	bool alters = !strcmp(action, "change");

	say("%s", text_at(change, "line"));
	wrap_line(alters ? "  " : strcmp(action, "add") ? "- " : "+ ", "      ");
	print_lines(change, "removed", "-   ");
	print_lines(change, "added", "+   ");
	if (alters && !has(change, "removed") && !has(change, "added"))
		puts("    (the order of its lines)");
}

static void print_session(const json_t *session)
{
	static const char *const verbs[][2] = {
		{ "refresh", "would be asked for its routes, with no reset" },
		{ "rekey", "would change keys" },
		{ "reset", "would be reset" },
		{ "close", "would be closed" },
		{ "start", "would be started" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(verbs); i++)
		if (!strcmp(text_at(session, "action"), verbs[i][0]))
			say("Neighbor %s %s: %s.", scoped_at(session, "address").s, verbs[i][1],
			    text_at(session, "reason"));
	wrap_line("", "  ");
}

void render_reload(const json_t *result, const struct request *request, size_t index)
{
	const json_t *item;
	size_t i;

	if (!request->dry_run) {
		puts("Configuration reloaded.");
		print_warnings(result);
		return;
	}
	json_array_foreach(json_object_get(result, "changes"), i, item)
		print_change(item);
	if (number_at(result, "more_changes"))
		printf("And %lld more changes.\n", number_at(result, "more_changes"));
	json_array_foreach(json_object_get(result, "sessions"), i, item)
		print_session(item);
	if (!has(result, "sessions"))
		puts(has(result, "changes") ? "No session would be affected." :
					      "Nothing would change.");
	print_warnings(result);
}
