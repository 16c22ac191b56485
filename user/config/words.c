/* Values, read from the words of a line. */
#include <errno.h>

#include "config/grammar.h"

bool words_left(const struct parser *p)
{
	return !p->failed && p->next < p->line.count;
}

/* The next word without consuming it; empty at the end or after an error. */
const char *peek(const struct parser *p)
{
	return words_left(p) ? p->line.words[p->next] : "";
}

void fail_expected(struct parser *p, const char *what)
{
	if (words_left(p) && p->secret)
		fail_line(p, "%s: expected %s as word %zu", p->keyword->name, what, p->next + 1);
	else if (words_left(p))
		fail_line(p, "%s: expected %s, found \"%.60s\"", p->keyword->name, what, peek(p));
	else
		fail_line(p, "%s: expected %s, found the end of the line", p->keyword->name, what);
}

bool take_if(struct parser *p, const char *word)
{
	if (strcasecmp(peek(p), word) != 0)
		return false;
	p->next++;
	return true;
}

void take_keyword(struct parser *p, const char *word)
{
	if (!take_if(p, word))
		fail_expected(p, message("\"%s\"", word).s);
}

const char *take_word(struct parser *p, const char *what)
{
	const char *word = peek(p);

	if (!*word)
		fail_expected(p, what);
	p->next++;
	return word;
}

char *take_name(struct parser *p, const char *what, size_t max_len)
{
	const char *word = take_word(p, what);

	if (strlen(word) > max_len)
		fail_line(p, "%s: %s is over the limit of %zu characters", p->keyword->name, what,
			  max_len);
	return xstrdup(word);
}

uint32_t take_number(struct parser *p, const char *what, uint32_t min, uint32_t max)
{
	uint32_t value = min;

	if (text_to_u32(peek(p), min, max, &value))
		fail_expected(p, message("%s from %u to %u", what, min, max).s);
	p->next++;
	return value;
}

struct range take_range(struct parser *p, const char *what, uint32_t min, uint32_t max)
{
	struct message first = message("%s", peek(p));
	char *dash = strchr(first.s, '-');
	struct range range = { min, min };

	if (dash)
		*dash = '\0';
	if (text_to_u32(first.s, min, max, &range.first) ||
	    text_to_u32(dash ? dash + 1 : first.s, range.first, max, &range.last))
		fail_expected(p, message("%s or a rising range, from %u to %u", what, min, max).s);
	p->next++;
	return range;
}

uint32_t take_choice(struct parser *p, const char *const *choices)
{
	struct message all = { "" };

	for (uint32_t i = 0; choices[i]; i++) {
		if (!*choices[i])
			continue;
		if (take_if(p, choices[i]))
			return i;
		all = message("%s%s%s", all.s,
			      !*all.s	     ? "" :
			      choices[i + 1] ? ", " :
					       " or ",
			      choices[i]);
	}
	fail_expected(p, all.s);
	return 0;
}

struct addr take_address(struct parser *p, int family)
{
	struct addr addr;

	if (addr_parse(peek(p), &addr) || (family && addr.family != family)) {
		fail_expected(p, !family	   ? "an IPv4 or IPv6 address" :
				 family == AF_INET ? "an IPv4 address" :
						     "an IPv6 address");
		addr = (struct addr){ .family = family ?: AF_INET };
	}
	p->next++;
	return addr;
}

struct prefix take_prefix(struct parser *p)
{
	struct prefix prefix = { 0 };
	int err = prefix_parse(peek(p), &prefix);

	if (err == -ERANGE)
		fail_expected(
			p, message("a prefix without host bits, such as %s", prefix_text(&prefix).s)
				   .s);
	else if (err)
		fail_expected(p, "a prefix");
	p->next++;
	return prefix;
}

bool take_if_mpls_label(struct parser *p)
{
	size_t first = p->next;

	if (take_if(p, "mpls-label") || (take_if(p, "mpls") && take_if(p, "label")))
		return true;
	p->next = first;
	return false;
}

uint32_t take_color(struct parser *p)
{
	return take_number(p, "a color", 1, UINT32_MAX);
}

uint32_t take_class(struct parser *p)
{
	return take_number(p, "a forwarding class", 0, SRPM_CLASSES - 1);
}

struct addr take_label(struct parser *p, uint32_t min)
{
	return addr_from_u32(AF_MPLS, take_number(p, "a label", min, MPLS_LAST_LABEL));
}

static const struct {
	const char *name;
	uint16_t value;
} behaviors[] = {
	{ "end", 1 },
	{ "end.x", 5 },
	{ "end.b6.encaps", BEHAVIOR_B6_ENCAPS },
	{ "end.bm", BEHAVIOR_BM },
	{ "end.dt6", 18 },
	{ "end.dt4", 19 },
	{ "end.dt46", 20 },
	{ "end.b6.encaps.red", BEHAVIOR_B6_ENCAPS_RED },
	{ "end-next-csid", 43 },
	{ "end.x-next-csid", 52 },
};

static uint16_t take_behavior(struct parser *p)
{
	for (size_t i = 0; i < ARRAY_SIZE(behaviors); i++)
		if (take_if(p, behaviors[i].name))
			return behaviors[i].value;
	return take_number(p, "a behavior such as end or end.b6.encaps, or a number", 0,
			   UINT16_MAX);
}

static void take_lengths(struct parser *p, struct sid_structure *s)
{
	uint8_t *fields[] = { &s->block, &s->node, &s->function, &s->argument };
	struct message copy = message("%s", peek(p));
	uint32_t bits = 0, room = 128;
	char *rest = copy.s;
	size_t i = 0;

	for (; i < ARRAY_SIZE(fields) && rest && !text_to_u32(strsep(&rest, "/"), 0, room, &bits);
	     i++) {
		*fields[i] = bits;
		room -= bits;
	}
	if (i < ARRAY_SIZE(fields) || rest)
		fail_expected(p, "BLOCK/NODE/FUNCTION/ARGUMENT in bits, at most 128 together");
	p->next++;
}

bool take_structure(struct parser *p, struct sid_structure *structure)
{
	if (take_if(p, "behavior")) {
		structure->behavior = take_behavior(p);
	} else if (take_if(p, "structure")) {
		if (!structure->present)
			structure->behavior = BEHAVIOR_OPAQUE;
		take_lengths(p, structure);
	} else {
		return false;
	}
	structure->present = true;
	return true;
}

void put_structure(struct printer *p, const struct sid_structure *s)
{
	size_t i = 0;

	if (!s->present)
		return;
	while (i < ARRAY_SIZE(behaviors) && behaviors[i].value != s->behavior)
		i++;
	if (i < ARRAY_SIZE(behaviors))
		put(p, "behavior %s", behaviors[i].name);
	else
		put(p, "behavior %u", s->behavior);
	if (s->block || s->node || s->function || s->argument)
		put(p, "structure %u/%u/%u/%u", s->block, s->node, s->function, s->argument);
}
