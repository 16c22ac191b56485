/* Parsing commands. Words are never abbreviated, so that adding one breaks no script. */
#include "control/request.h"

#include <errno.h>
#include <jansson.h>

#define MAX_TEST_MS 60000

enum option {
	OPT_COLOR,
	OPT_ENDPOINT,
	OPT_NEIGHBOR,
	OPT_NAME,
	OPT_PREFERENCE,
	OPT_DISCRIMINATOR,
	OPT_DSCP,
	OPT_DOT1P,
	OPT_MARK,
	OPT_TABLE,
	OPT_VRF,
	OPT_INTERFACE,
	OPT_TO,
	OPT_SOURCE,
	OPT_PROBES,
	OPT_INTERVAL,
	OPT_TIMEOUT,
	OPT_SIZE,
	OPT_MAX_HOPS,
	OPT_MESSAGE,
	OPT_DETAIL,
	OPT_PROBLEMS,
	OPT_STRICT,
	OPT_ADVERTISED,
	OPT_REFLECTOR,
	OPT_HARD,
	OPT_SOFT,
	OPT_STALE,
	OPT_DRY_RUN,
	OPT_GRAPHVIZ,
	/* These stand without a keyword. */
	OPT_PEER,
	OPT_ADDRESS,
	OPT_PREFIX,
	OPT_LEVEL,
	OPT_COUNT
};

#define OPT(name) (1ULL << OPT_##name)
#define AT(field) offsetof(struct request, field)

/* One without a value is a flag, and one with a maximum a number. Both have their place. */
static const struct option_info {
	const char *word, *value;
	size_t offset;
	uint32_t min, max, initial;
} options[OPT_COUNT] = {
	[OPT_COLOR] = { "color", "a color", AT(color), 1, UINT32_MAX },
	[OPT_ENDPOINT] = { "endpoint", "an address" },
	[OPT_NEIGHBOR] = { "neighbor", "an address" },
	[OPT_NAME] = { "name", "a name of at most 255 octets" },
	[OPT_PREFERENCE] = { "preference", "a preference", AT(preference), 0, UINT32_MAX },
	[OPT_DISCRIMINATOR] = { "discriminator", "a discriminator", AT(discriminator), 0,
				UINT32_MAX },
	[OPT_DSCP] = { "dscp", "a DSCP from 0 to 63, or its name" },
	[OPT_DOT1P] = { "dot1p", "a priority", AT(dot1p), 0, 7, -1 },
	[OPT_MARK] = { "mark", "a firewall mark", AT(mark), 0, UINT32_MAX },
	[OPT_TABLE] = { "table", "a table's number", AT(table), 1, UINT32_MAX },
	[OPT_VRF] = { "vrf", "a VRF's name" },
	[OPT_INTERFACE] = { "interface", "an interface's name" },
	[OPT_TO] = { "to", "a unicast address" },
	[OPT_SOURCE] = { "source", "a unicast address" },
	[OPT_PROBES] = { "count", "a count", AT(count), 1, 1000, 5 },
	[OPT_INTERVAL] = { "interval", "milliseconds", AT(interval), 10, 10000, 200 },
	[OPT_TIMEOUT] = { "timeout", "milliseconds", AT(timeout), 10, 10000, 1000 },
	[OPT_SIZE] = { "size", "octets", AT(size), 48, 9000, 64 },
	[OPT_MAX_HOPS] = { "max-hops", "a number of hops", AT(max_hops), 1, 64, 30 },
	[OPT_MESSAGE] = { "message", "UTF-8 text of at most 255 octets" },
	[OPT_DETAIL] = { "detail", NULL, AT(detail) },
	[OPT_PROBLEMS] = { "problems", NULL, AT(problems) },
	[OPT_STRICT] = { "strict", NULL, AT(strict) },
	[OPT_ADVERTISED] = { "advertised", NULL, AT(advertised) },
	[OPT_REFLECTOR] = { "reflector", NULL, AT(reflector) },
	[OPT_HARD] = { "hard", NULL, AT(hard) },
	[OPT_SOFT] = { "soft", NULL, AT(soft) },
	[OPT_STALE] = { "stale", NULL, AT(stale) },
	[OPT_DRY_RUN] = { "dry-run", NULL, AT(dry_run) },
	[OPT_GRAPHVIZ] = { "graphviz", NULL, AT(graphviz) },
	[OPT_PEER] = { NULL, "a neighbor's address" },
	[OPT_ADDRESS] = { NULL, "an address to trace" },
	[OPT_PREFIX] = { NULL, "an address, or a prefix without host bits" },
	[OPT_LEVEL] = { NULL, "error, warning, info or debug" },
};

#define POLICY (OPT(COLOR) | OPT(ENDPOINT))
#define PATHS (POLICY | OPT(PREFERENCE) | OPT(DISCRIMINATOR))
#define PATHS_TEXT "color C endpoint E [preference P [discriminator D]]"
#define PROBES (PATHS | OPT(TO) | OPT(SOURCE) | OPT(TIMEOUT) | OPT(SIZE) | OPT(DSCP))
#define PROBES_TEXT PATHS_TEXT " [to ADDRESS] [source ADDRESS] [size N] [dscp D] [timeout MS]"

/* clang-format off */
const struct command_info commands[COMMAND_COUNT] = {
	[SHOW_SUMMARY] = { { "show", "summary" }, "", "totals" },
	[SHOW_POLICY] = { { "show", "policy" }, "[color C] [endpoint E] [name NAME] [detail]",
		"policies; with any option, as a tree", POLICY | OPT(NAME) | OPT(DETAIL) },
	[SHOW_NEIGHBOR] = { { "show", "neighbor" }, "[ADDRESS]", "BGP sessions", OPT(PEER) },
	[SHOW_BGP] = { { "show", "bgp" }, "[PREFIX] [neighbor ADDRESS [advertised]] [color C] [problems]",
		"BGP routes, and why any is rejected or unusable",
		OPT(PREFIX) | OPT(NEIGHBOR) | OPT(ADVERTISED) | OPT(COLOR) | OPT(PROBLEMS) },
	[SHOW_ROUTE] = { { "show", "route" }, "[PREFIX] [color C] [vrf NAME | table N]",
		"steered routes", OPT(PREFIX) | OPT(COLOR) | OPT(VRF) | OPT(TABLE) },
	[SHOW_METRICS] = { { "show", "metrics" }, "[strict]", "metrics for Prometheus", OPT(STRICT) },
	[SHOW_RUNNING_CONFIG] = { { "show", "running-config" }, "",
		"the configuration in force, without its secrets" },
	[SHOW_SBFD] = { { "show", "s-bfd" }, "[endpoint E | reflector]",
		"S-BFD sessions, or those whom the reflector answers", OPT(ENDPOINT) | OPT(REFLECTOR) },
	[SHOW_DRAIN] = { { "show", "drain" }, "", "what is drained, and by whom" },
	[SHOW_TOPOLOGY] = { { "show", "topology" }, "[color C endpoint E] [graphviz]",
		"nodes, links and SIDs, with a policy's way marked", POLICY | OPT(GRAPHVIZ) },
	[SHOW_HEADENDS] = { { "show", "headends" }, "[color C] [endpoint E]",
		"whether each headend has the policies that we advertise", POLICY },
	[TRACE] = { { "trace" }, "ADDRESS [dscp D] [vrf NAME | table N] [interface I] [dot1p P] [mark M]",
		"what would happen to such a packet, and why",
		OPT(ADDRESS) | OPT(DSCP) | OPT(DOT1P) | OPT(MARK) | OPT(VRF) | OPT(TABLE) |
		OPT(INTERFACE), OPT(ADDRESS) },
	[PING] = { { "ping" }, PROBES_TEXT " [count N] [interval MS]",
		"send probes along each list of a policy", PROBES | OPT(PROBES) | OPT(INTERVAL), POLICY },
	[TRACEROUTE] = { { "traceroute" }, PROBES_TEXT " [max-hops N]",
		"find the hops of each list", PROBES | OPT(MAX_HOPS), POLICY },
	[CLEAR_NEIGHBOR] = { { "clear", "neighbor" }, "ADDRESS [hard | soft | stale | message TEXT]",
		"reset a session, exchange its routes again, or purge its stale ones",
		OPT(PEER) | OPT(HARD) | OPT(SOFT) | OPT(STALE) | OPT(MESSAGE), OPT(PEER) },
	[CLEAR_COUNTERS] = { { "clear", "counters" }, "", "zero what show gives, but not the metrics" },
	[SHUTDOWN_NEIGHBOR] = { { "shutdown", "neighbor" }, "ADDRESS [message TEXT]",
		"end a session, and keep it down", OPT(PEER) | OPT(MESSAGE), OPT(PEER) },
	[ENABLE_NEIGHBOR] = { { "enable", "neighbor" }, "ADDRESS", "undo that", OPT(PEER), OPT(PEER) },
	[DRAIN] = { { "drain" }, PATHS_TEXT, "take a policy or a path out of service", PATHS, POLICY },
	[UNDRAIN] = { { "undrain" }, PATHS_TEXT, "undo that", PATHS, POLICY },
	[LOG_LEVEL] = { { "log-level" }, "[error | warning | info | debug [neighbor ADDRESS] [color C]]",
		"show or set what is logged", OPT(LEVEL) | OPT(NEIGHBOR) | OPT(COLOR) },
	[RELOAD] = { { "reload" }, "[dry-run]",
		"read the configuration again, or only say what would change", OPT(DRY_RUN) },
	[MONITOR] = { { "monitor" }, "", "changes of state, as they happen" },
};
/* clang-format on */

static int set_text(char *to, size_t size, const char *text)
{
	return !*text || (size_t)snprintf(to, size, "%s", text) >= size;
}

static int set_level(struct request *r, const char *text)
{
	for (int i = 0; log_level_names[i] && !r->has_level; i++) {
		r->has_level = !strcmp(text, log_level_names[i]);
		r->level = LOG_LEVEL_ERROR + i;
	}
	return !r->has_level;
}

static int set_unicast(struct addr *addr, const char *text)
{
	return addr_parse(text, addr) || addr_is_martian(addr);
}

static int set_option(struct request *r, enum option option, const char *text)
{
	const struct option_info *info = &options[option];

	switch (option) {
	case OPT_ENDPOINT:
		return addr_parse(text, &r->endpoint);
	case OPT_NEIGHBOR:
	case OPT_PEER:
		return scoped_parse(text, &r->neighbor);
	case OPT_ADDRESS:
		return addr_parse(text, &r->address);
	case OPT_TO:
		return set_unicast(&r->address, text);
	case OPT_SOURCE:
		return set_unicast(&r->source, text);
	case OPT_DSCP:
		r->dscp = dscp_parse(text);
		return r->dscp >= SRPM_DSCPS;
	case OPT_VRF:
		return set_text(r->vrf, sizeof(r->vrf), text);
	case OPT_INTERFACE:
		return set_text(r->interface, sizeof(r->interface), text);
	case OPT_NAME:
	case OPT_MESSAGE:
		return set_text(r->text, sizeof(r->text), text);
	case OPT_PREFIX:
		r->covering = !strchr(text, '/');
		return prefix_parse(text, &r->prefix);
	case OPT_LEVEL:
		return set_level(r, text);
	default:
		if (info->max)
			return text_to_u32(text, info->min, info->max,
					   (uint32_t *)((char *)r + info->offset));
		*((bool *)r + info->offset) = true;
		return 0;
	}
}

static int fail(struct message *error, const char *expected, const char *found)
{
	char *safe = text_escape(found, MIN(strlen(found), 60));

	*error = *found ? message("expected %s, found \"%s\"", expected, safe) :
			  message("expected %s", expected);
	free(safe);
	return -EINVAL;
}

static struct message value_text(enum option option)
{
	const struct option_info *info = &options[option];

	return info->max ? message("%s from %u to %u", info->value, info->min, info->max) :
			   message("%s", info->value);
}

/* A message is the rest of the line. */
static int extend_message(struct request *r, size_t count, const char *const *words)
{
	size_t len = strlen(r->text);

	for (size_t i = 0; i < count && len < sizeof(r->text); i++)
		len += snprintf(r->text + len, sizeof(r->text) - len, " %s", words[i]);
	return len >= sizeof(r->text);
}

static int check_together(const struct request *r, uint64_t given, struct message *error)
{
	uint64_t missing = commands[r->command].required & ~given;
	enum option first = missing ? __builtin_ctzll(missing) : OPT_COUNT;

	if (missing)
		return fail(error,
			    options[first].word ? commands[r->command].arguments :
						  options[first].value,
			    "");
	if (r->command == SHOW_TOPOLOGY && !r->color != !r->endpoint.family)
		return fail(error, "both a color and an endpoint", "");
	if (r->has_discriminator && !r->has_preference)
		return fail(error, "a preference with the discriminator", "");
	if (r->advertised && !r->neighbor.addr.family)
		return fail(error, "a neighbor with \"advertised\"", "");
	if (r->hard + r->soft + r->stale + !!(given & OPT(MESSAGE)) > 1)
		return fail(error, "only one of hard, soft, stale and message", "");
	if (r->command == LOG_LEVEL && given & ~OPT(LEVEL) && r->level != LOG_LEVEL_DEBUG)
		return fail(error, "the level debug with a neighbor or a color", "");
	if ((r->count - 1) * r->interval > MAX_TEST_MS)
		return fail(error, "a count and an interval that take at most 60 seconds", "");
	return 0;
}

static enum option find_option(uint64_t allowed, const char *word)
{
	enum option o = 0;

	while (o < OPT_COUNT &&
	       !(allowed >> o & 1 && (!options[o].word || !strcmp(options[o].word, word))))
		o++;
	/* A mistyped keyword is no prefix. */
	return o == OPT_PREFIX && !strpbrk(word, ".:") ? OPT_COUNT : o;
}

static int parse_options(size_t count, const char *const *words, struct request *r,
			 struct message *error)
{
	const struct command_info *command = &commands[r->command];
	uint64_t given = 0;

	for (size_t i = 0; i < count; i++) {
		enum option o = find_option(command->options & ~given, words[i]);

		if (o == OPT_COUNT)
			return fail(error,
				    *command->arguments ? command->arguments : "nothing more",
				    words[i]);
		given |= 1ULL << o;
		i += options[o].word && options[o].value;
		if (i == count || set_option(r, o, words[i]) ||
		    (o == OPT_MESSAGE && (extend_message(r, count - i - 1, words + i + 1) ||
					  !text_is_utf8(r->text, strlen(r->text)))))
			return fail(error, value_text(o).s, i == count ? "" : words[i]);
		if (o == OPT_MESSAGE)
			break;
	}
	r->has_preference = given & OPT(PREFERENCE);
	r->has_discriminator = given & OPT(DISCRIMINATOR);
	return check_together(r, given, error);
}

/* The words that may follow a command's first; empty if that begins none. */
static struct message second_words(const char *first)
{
	struct message all = { "" };

	for (const struct command_info *c = commands; c < commands + COMMAND_COUNT; c++) {
		bool is_last =
			c + 1 == commands + COMMAND_COUNT || strcmp(c[1].words[0], first) != 0;

		if (!strcmp(c->words[0], first))
			all = message("%s%s%s", all.s,
				      !*all.s ? "" :
				      is_last ? " or " :
						", ",
				      c->words[1]);
	}
	return all;
}

int request_parse(size_t count, const char *const *words, struct request *request,
		  struct message *error)
{
	*request = (struct request){ 0 };
	for (const struct option_info *o = options; o < options + OPT_COUNT; o++)
		if (o->initial)
			*(uint32_t *)((char *)request + o->offset) = o->initial;
	for (; count && request->command < COMMAND_COUNT; request->command++) {
		const char *const *name = commands[request->command].words;
		size_t length = name[1] ? 2 : 1;

		if (count >= length && !strcmp(words[0], name[0]) &&
		    (!name[1] || !strcmp(words[1], name[1])))
			return parse_options(count - length, words + length, request, error);
	}
	if (count && *second_words(words[0]).s)
		return fail(error, second_words(words[0]).s, count > 1 ? words[1] : "");
	return fail(error, "a command", count ? words[0] : "");
}

struct drain_key request_paths(const struct request *r)
{
	return (struct drain_key){ r->color, r->endpoint,
				   .parts = r->has_preference + r->has_discriminator, r->preference,
				   r->discriminator };
}

int request_decode(const char *line, size_t len, struct request *request, struct message *error)
{
	json_t *root = json_loadb(line, len, 0, NULL), *list = json_object_get(root, "command");
	const char *words[REQUEST_MAX_WORDS];
	size_t count = 0;
	int err;

	while (count < ARRAY_SIZE(words) &&
	       (words[count] = json_string_value(json_array_get(list, count))))
		count++;
	if (!json_is_array(list) || count != json_array_size(list))
		err = fail(error, "{\"command\": [WORD, ...]} with at most 32 words", "");
	else
		err = request_parse(count, words, request, error);
	json_decref(root);
	return err;
}
