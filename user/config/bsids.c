/* The `binding-sids` block: where Binding SIDs may lie, and where dynamic ones come from. */
#include "config/grammar.h"

#define MAX_LOCATORS 64
#define MAX_DYNAMIC_LOCATOR 120

static void parse_labels(struct parser *p, void *object)
{
	p->config->label_range = take_range(p, "a label", MPLS_FIRST_LABEL, MPLS_LAST_LABEL);
}

static void print_labels(struct printer *p, const void *object)
{
	if (!p->config->label_range.first)
		return;
	put_keyword(p);
	put(p, "%u-%u", p->config->label_range.first, p->config->label_range.last);
}

static void parse_locator(struct parser *p, void *object)
{
	struct locator_config new = { .prefix = take_prefix(p) };

	new.dynamic = take_if(p, "dynamic");
	if (new.prefix.addr.family != AF_INET6)
		fail_line(p, "locator: expected an IPv6 prefix, found %s",
			  prefix_text(&new.prefix).s);
	if (new.dynamic &&new.prefix.len > MAX_DYNAMIC_LOCATOR)
		fail_line(p, "locator: a dynamic one must be /%u or shorter", MAX_DYNAMIC_LOCATOR);
	vec_foreach(other, &p->config->locators)
		if (other->dynamic && new.dynamic)
			fail_line(p, "locator: only one may be dynamic");
	if (p->config->locators.count == MAX_LOCATORS)
		fail_line(p, "locator: over the limit of %u locators", MAX_LOCATORS);
	if (!p->failed)
		*vec_add(&p->config->locators) = new;
}

static void print_locator(struct printer *p, const void *object)
{
	vec_foreach(locator, &p->config->locators) {
		put_keyword(p);
		put(p, "%s%s", prefix_text(&locator->prefix).s, locator->dynamic ? " dynamic" : "");
	}
}

const struct keyword binding_sid_keywords[] = {
	KEYWORD("label-range", labels),
	KEYWORD("locator", locator, .repeats = true),
	{},
};
