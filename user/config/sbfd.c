/* The `s-bfd` block. */
#include "config/grammar.h"

#define MAX_MONITORS 4096
#define MAX_DISCRIMINATORS 64
#define MAX_SOURCES 256

/* Routers commonly use an IPv4 address as the discriminator, so either form is read. */
static uint32_t take_discriminator(struct parser *p)
{
	struct addr addr;

	if (words_left(p) && !addr_parse(p->line.words[p->next], &addr) && addr.family == AF_INET &&
	    !addr_is_null(&addr)) {
		p->next++;
		return addr_to_u32(&addr);
	}
	return take_number(p, "an IPv4 address, or a discriminator", 1, UINT32_MAX);
}

static void take_sources(struct parser *p)
{
	do {
		*vec_add(&p->config->reflector_sources) = take_prefix(p);
	} while (words_left(p));
	if (p->config->reflector_sources.count > MAX_SOURCES)
		fail_line(p, "reflector: over the limit of %u prefixes", MAX_SOURCES);
}

static void parse_reflector(struct parser *p, void *object)
{
	if (take_if(p, "allow")) {
		take_sources(p);
		return;
	}
	if (!take_if(p, "discriminator"))
		fail_expected(p, "discriminator or allow");
	*vec_add(&p->config->reflector_discriminators) = take_discriminator(p);
	if (p->config->reflector_discriminators.count > MAX_DISCRIMINATORS)
		fail_line(p, "reflector: over the limit of %u discriminators", MAX_DISCRIMINATORS);
}

static void print_reflector(struct printer *p, const void *object)
{
	vec_foreach(discriminator, &p->config->reflector_discriminators) {
		put_keyword(p);
		put(p, "discriminator %u", *discriminator);
	}
	vec_foreach(prefix, &p->config->reflector_sources) {
		put_keyword(p);
		put(p, "allow %s", prefix_text(prefix).s);
	}
}

static void take_monitor_option(struct parser *p, struct monitor_config *m)
{
	if (take_if(p, "color"))
		m->color = take_color(p);
	else if (take_if(p, "endpoint"))
		m->endpoint = take_address(p, 0);
	else if (take_if(p, "discriminator"))
		m->discriminator = take_discriminator(p);
	else if (take_if(p, "interval"))
		m->interval = take_number(p, "milliseconds", 10, 60000);
	else if (take_if(p, "multiplier"))
		m->multiplier = take_number(p, "a multiplier", 2, UINT8_MAX);
	else if (take_if(p, "hold-down"))
		m->hold_down = take_number(p, "milliseconds", 0, 3600000);
	else if (take_if(p, "last-sid"))
		m->last_sid = take_address(p, AF_INET6);
	else
		fail_expected(
			p,
			"color, endpoint, discriminator, interval, multiplier, hold-down or last-sid");
}

static int monitor_cmp(const void *left, const void *right)
{
	const struct monitor_config *a = left, *b = right;

	return ORDER(a->color, b->color) ?: addr_cmp(&a->endpoint, &b->endpoint);
}

static void parse_monitor(struct parser *p, void *object)
{
	struct monitor_config new = { .interval = 100, .multiplier = 3, .hold_down = 2000 };

	while (words_left(p))
		take_monitor_option(p, &new);
	vec_foreach(other, &p->config->monitors)
		if (!monitor_cmp(other, &new))
			fail_line(p, "duplicate monitor for this color and endpoint");
	if (p->config->monitors.count == MAX_MONITORS)
		fail_line(p, "monitor: over the limit of %u lines", MAX_MONITORS);
	if (!p->failed)
		*vec_add(&p->config->monitors) = new;
}

static void print_monitor(struct printer *p, const void *object)
{
	vec_foreach(m, &p->config->monitors) {
		put_keyword(p);
		if (m->color)
			put(p, "color %u", m->color);
		if (m->endpoint.family)
			put(p, "endpoint %s", addr_text(&m->endpoint).s);
		if (m->discriminator)
			put(p, "discriminator %u", m->discriminator);
		put(p, "interval %u multiplier %u hold-down %u", m->interval, m->multiplier,
		    m->hold_down);
		if (m->last_sid.family)
			put(p, "last-sid %s", addr_text(&m->last_sid).s);
	}
}

void finish_monitors(struct parser *p)
{
	vec_foreach(m, &p->config->monitors)
		*vec_add(&p->config->sorted_monitors) = *m;
	vec_sort(&p->config->sorted_monitors, monitor_cmp);
}

const struct monitor_config *config_monitor(const struct config *config, uint32_t color,
					    const struct addr *endpoint)
{
	const struct monitor_config most_specific_first[] = {
		{ color, *endpoint }, { color }, { 0, *endpoint }, { 0 }
	};
	const struct monitor_config *found = NULL;

	for (size_t i = 0; config->monitors.count && !found && i < ARRAY_SIZE(most_specific_first);
	     i++)
		found = bsearch(&most_specific_first[i], config->sorted_monitors.items,
				config->sorted_monitors.count, sizeof(*found), monitor_cmp);
	return found;
}

const struct keyword sbfd_keywords[] = {
	KEYWORD("reflector", reflector, .repeats = true),
	KEYWORD("monitor", monitor, .repeats = true),
	{},
};
