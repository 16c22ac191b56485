/* The `resolve-via` block. */
#include "config/grammar.h"

static const char *const versions[] = { "ipv4", "ipv6", NULL };

static void parse_protocols(struct parser *p, void *object)
{
	p->config->resolution.some_protocols = true;
	do {
		if (!words_left(p) ||
		    !protocols_parse(p->line.words[p->next], p->config->resolution.protocols))
			fail_expected(
				p,
				"a route protocol such as isis, ospf, static or bird, or its number");
		p->next++;
	} while (words_left(p));
}

/* A name may stand for several numbers, and is printed only if all of them are set. */
static void print_protocols(struct printer *p, const void *object)
{
	const bool *set = p->config->resolution.protocols;
	bool printed[PROTOCOLS] = { false };

	for (size_t i = 0; i < PROTOCOLS; i++) {
		struct message word = protocol_text(i);
		bool named[PROTOCOLS] = { false };

		if (!set[i] || printed[i])
			continue;
		protocols_parse(word.s, named);
		for (size_t j = 0; j < PROTOCOLS; j++)
			if (named[j] && !set[j])
				word = message("%zu", i);
		protocols_parse(word.s, printed);
		put_keyword(p);
		put(p, "%s", word.s);
	}
}

static void parse_min_length(struct parser *p, void *object)
{
	uint32_t ipv6 = take_choice(p, versions);

	p->config->resolution.min_length[ipv6] =
		take_number(p, "a prefix length", 1, ipv6 ? 128 : 32);
}

static void print_min_length(struct printer *p, const void *object)
{
	for (size_t i = 0; versions[i]; i++) {
		if (!p->config->resolution.min_length[i])
			continue;
		put_keyword(p);
		put(p, "%s %u", versions[i], p->config->resolution.min_length[i]);
	}
}

const struct keyword resolution_keywords[] = {
	KEYWORD("protocol", protocols, .repeats = true),
	KEYWORD("min-length", min_length, .repeats = true),
	{},
};
