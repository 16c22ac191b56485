/* Keywords that set one field, which their row locates. */
#include "config/grammar.h"

#define FIELD(type, p, object) (*(type *)((char *)(object) + (p)->keyword->offset))

void keywords_init(const struct keyword *table, void *object)
{
	for (; table->name; table++) {
		if (table->initial)
			*(uint32_t *)((char *)object + table->offset) = table->initial;
		if (table->parse == parse_section)
			keywords_init(table->children, object);
	}
}

void parse_section(struct parser *p, void *object)
{
	p->opened = object;
}

void parse_flag(struct parser *p, void *object)
{
	FIELD(bool, p, object) = true;
}

void print_flag(struct printer *p, const void *object)
{
	if (FIELD(bool, p, object))
		put_keyword(p);
}

void parse_number(struct parser *p, void *object)
{
	FIELD(uint32_t, p, object) = take_number(p, "a number", p->keyword->min, p->keyword->max);
}

void print_number(struct printer *p, const void *object)
{
	if (FIELD(uint32_t, p, object) == p->keyword->initial)
		return;
	put_keyword(p);
	put(p, "%u", FIELD(uint32_t, p, object));
}

void parse_choice(struct parser *p, void *object)
{
	FIELD(uint32_t, p, object) = take_choice(p, p->keyword->choices);
}

void print_choice(struct printer *p, const void *object)
{
	if (FIELD(uint32_t, p, object) == p->keyword->initial)
		return;
	put_keyword(p);
	put(p, "%s", p->keyword->choices[FIELD(uint32_t, p, object)]);
}

/* The row's `max` is the family, or 0 for either. */
void parse_address(struct parser *p, void *object)
{
	struct addr addr = take_address(p, (int)p->keyword->max);

	if (addr_is_null(&addr) || (addr_is_multicast(&addr) && p->keyword->max != AF_INET))
		fail_line(p, "%s: expected a unicast address, found \"%s\"", p->keyword->name,
			  addr_text(&addr).s);
	FIELD(struct addr, p, object) = addr;
}

void print_address(struct printer *p, const void *object)
{
	if (!FIELD(struct addr, p, object).family)
		return;
	put_keyword(p);
	put(p, "%s", addr_text(&FIELD(struct addr, p, object)).s);
}

/* A surplus word is not quoted back: it could be half a password. */
void parse_string(struct parser *p, void *object)
{
	FIELD(char *, p, object) = take_name(p, "the text", p->keyword->max);
	if (words_left(p))
		fail_line(p, "%s: expected one word; put text with spaces in quotation marks",
			  p->keyword->name);
}

void print_string(struct printer *p, const void *object)
{
	if (!FIELD(char *, p, object))
		return;
	put_keyword(p);
	put_name(p, FIELD(char *, p, object));
}

void parse_as_number(struct parser *p, void *object)
{
	uint32_t *asn = &FIELD(uint32_t, p, object);

	if (!words_left(p) || text_to_asn(p->line.words[p->next], asn) || !*asn)
		fail_expected(p, "an AS number from 1 to 4294967295, or as HIGH.LOW");
	p->next++;
}

void print_as_number(struct printer *p, const void *object)
{
	print_number(p, object);
}

void print_nothing(struct printer *p, const void *object)
{
}
