/* Parsing commands. Words are never abbreviated, so that adding one breaks no script. */
#include "control/request.h"

#include <errno.h>
#include <jansson.h>

#include "config/config.h"

enum option {
	OPT_COLOR,
	OPT_ENDPOINT,
	OPT_NEIGHBOR,
	OPT_DSCP,
	OPT_DOT1P,
	OPT_MARK,
	OPT_TABLE,
	OPT_VRF,
	OPT_INTERFACE,
	OPT_DETAIL,
	OPT_PROBLEMS,
	OPT_STRICT,
	/* These stand without a keyword. */
	OPT_PEER,
	OPT_ADDRESS,
	OPT_PREFIX,
	OPT_COUNT
};

static const struct {
	const char *word, *value;
} options[OPT_COUNT] = {
	[OPT_COLOR] = { "color", "a color from 1 to 4294967295" },
	[OPT_ENDPOINT] = { "endpoint", "an address" },
	[OPT_NEIGHBOR] = { "neighbor", "an address" },
	[OPT_DSCP] = { "dscp", "a DSCP from 0 to 63, or its name" },
	[OPT_DOT1P] = { "dot1p", "a priority from 0 to 7" },
	[OPT_MARK] = { "mark", "a firewall mark" },
	[OPT_TABLE] = { "table", "a table's number" },
	[OPT_VRF] = { "vrf", "a VRF's name" },
	[OPT_INTERFACE] = { "interface", "an interface's name" },
	[OPT_DETAIL] = { "detail", NULL },
	[OPT_PROBLEMS] = { "problems", NULL },
	[OPT_STRICT] = { "strict", NULL },
	[OPT_PEER] = { NULL, "an address" },
	[OPT_ADDRESS] = { NULL, "an address" },
	[OPT_PREFIX] = { NULL, "an address, or a prefix without host bits" },
};

const struct command_info commands[COMMAND_COUNT] = {
	[SHOW_SUMMARY] = { { "show", "summary" }, "", "totals", 0 },
	[SHOW_POLICY] = { { "show", "policy" },
			  "[color C] [endpoint E] [detail]",
			  "policies; with any option, as a tree",
			  BIT(OPT_COLOR) | BIT(OPT_ENDPOINT) | BIT(OPT_DETAIL) },
	[SHOW_NEIGHBOR] = { { "show", "neighbor" }, "[ADDRESS]", "BGP sessions", BIT(OPT_PEER) },
	[SHOW_BGP] = { { "show", "bgp" },
		       "[neighbor ADDRESS] [color C] [problems]",
		       "BGP routes, and why any is rejected or unusable",
		       BIT(OPT_NEIGHBOR) | BIT(OPT_COLOR) | BIT(OPT_PROBLEMS) },
	[SHOW_ROUTE] = { { "show", "route" },
			 "[PREFIX] [vrf NAME | table N]",
			 "steered routes",
			 BIT(OPT_PREFIX) | BIT(OPT_VRF) | BIT(OPT_TABLE) },
	[SHOW_METRICS] = { { "show", "metrics" },
			   "[strict]",
			   "metrics for Prometheus",
			   BIT(OPT_STRICT) },
	[TRACE] = { { "trace" },
		    "ADDRESS [dscp D] [vrf NAME | table N] [interface I] [dot1p P] [mark M]",
		    "what would happen to such a packet, and why",
		    BIT(OPT_ADDRESS) | BIT(OPT_DSCP) | BIT(OPT_DOT1P) | BIT(OPT_MARK) |
			    BIT(OPT_VRF) | BIT(OPT_TABLE) | BIT(OPT_INTERFACE) },
	[RELOAD] = { { "reload" }, "", "read the configuration again", 0 },
	[MONITOR] = { { "monitor" }, "", "changes of state, as they happen", 0 },
};

static int set_name(char name[IFNAMSIZ], const char *text)
{
	return !*text || snprintf(name, IFNAMSIZ, "%s", text) >= IFNAMSIZ;
}

static int set_option(struct request *r, enum option option, const char *text)
{
	switch (option) {
	case OPT_COLOR:
		return text_to_u32(text, 1, UINT32_MAX, &r->color);
	case OPT_ENDPOINT:
		return addr_parse(text, &r->endpoint);
	case OPT_NEIGHBOR:
	case OPT_PEER:
		return scoped_parse(text, &r->neighbor);
	case OPT_ADDRESS:
		return addr_parse(text, &r->address);
	case OPT_DSCP:
		r->dscp = dscp_parse(text);
		return r->dscp >= SRPM_DSCPS;
	case OPT_DOT1P:
		return text_to_u32(text, 0, 7, (uint32_t *)&r->dot1p);
	case OPT_MARK:
		return text_to_u32(text, 0, UINT32_MAX, &r->mark);
	case OPT_TABLE:
		return text_to_u32(text, 1, UINT32_MAX, &r->table);
	case OPT_VRF:
		return set_name(r->vrf, text);
	case OPT_INTERFACE:
		return set_name(r->interface, text);
	case OPT_PREFIX:
		r->covering = !strchr(text, '/');
		return prefix_parse(text, &r->prefix);
	default:
		*(option == OPT_DETAIL ? &r->detail :
		  option == OPT_STRICT ? &r->strict :
					 &r->problems) = true;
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

static int parse_options(size_t count, const char *const *words, struct request *r,
			 struct message *error)
{
	const struct command_info *command = &commands[r->command];
	unsigned int allowed = command->options;

	for (size_t i = 0; i < count; i++) {
		enum option o = 0;

		while (o < OPT_COUNT && !(allowed & BIT(o) &&
					  (!options[o].word || !strcmp(options[o].word, words[i]))))
			o++;
		if (o == OPT_COUNT)
			return fail(error,
				    *command->arguments ? command->arguments : "nothing more",
				    words[i]);
		allowed &= ~BIT(o);
		i += options[o].word && options[o].value;
		if (i == count || set_option(r, o, words[i]))
			return fail(error, options[o].value, i == count ? "" : words[i]);
	}
	if (r->command == TRACE && !r->address.family)
		return fail(error, "an address to trace", "");
	return 0;
}

int request_parse(size_t count, const char *const *words, struct request *request,
		  struct message *error)
{
	*request = (struct request){ .dot1p = -1 };
	for (; count && request->command < COMMAND_COUNT; request->command++) {
		const char *const *name = commands[request->command].words;
		size_t length = name[1] ? 2 : 1;

		if (count >= length && !strcmp(words[0], name[0]) &&
		    (!name[1] || !strcmp(words[1], name[1])))
			return parse_options(count - length, words + length, request, error);
	}
	if (count && !strcmp(words[0], "show"))
		return fail(error, "summary, policy, neighbor, bgp, route or metrics",
			    count > 1 ? words[1] : "");
	return fail(error, "a command", count ? words[0] : "");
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
