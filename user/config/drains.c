/* `drain`, at the top and beneath a policy or a path. The first is the normal form. */
#include "config/grammar.h"

int drain_key_cmp(const void *left, const void *right)
{
	const struct drain_key *a = left, *b = right;
	int order = ORDER(a->color, b->color) ?: addr_cmp(&a->endpoint, &b->endpoint);

	order = order ?: ORDER(a->parts, b->parts) ?: ORDER(a->preference, b->preference);
	return order ?: ORDER(a->discriminator, b->discriminator);
}

struct message drain_text(const struct drain_key *key)
{
	struct message text =
		message("color %u endpoint %s", key->color, addr_text(&key->endpoint).s);

	if (key->parts > 0)
		text = message("%s preference %u", text.s, key->preference);
	return key->parts > 1 ? message("%s discriminator %u", text.s, key->discriminator) : text;
}

static void take_parts(struct parser *p, struct drain_key *key)
{
	if (take_if(p, "preference") && ++key->parts)
		key->preference = take_number(p, "a preference", 0, UINT32_MAX);
	if (key->parts && take_if(p, "discriminator") && ++key->parts)
		key->discriminator = take_number(p, "a discriminator", 0, UINT32_MAX);
}

static void add_drain(struct parser *p, const struct drain_key *key)
{
	if (p->config->drains.count == MAX_DRAINS)
		fail_line(p, "drain: over the limit of %u", MAX_DRAINS);
	if (!p->failed)
		*vec_add(&p->config->drains) = *key;
}

void parse_drain(struct parser *p, void *object)
{
	struct drain_key key = { 0 };

	take_keyword(p, "color");
	key.color = take_color(p);
	take_keyword(p, "endpoint");
	key.endpoint = take_address(p, 0);
	take_parts(p, &key);
	add_drain(p, &key);
}

static struct drain_key key_of_open_policy(struct parser *p)
{
	refuse_on_demand(p, "write \"drain color C endpoint E\" at the start of a line");
	p->policy->has_drain = true;
	return (struct drain_key){ p->policy->color, p->policy->endpoint };
}

void parse_policy_drain(struct parser *p, void *object)
{
	struct drain_key key = key_of_open_policy(p);

	take_parts(p, &key);
	add_drain(p, &key);
}

void parse_path_drain(struct parser *p, void *object)
{
	struct drain_key key = key_of_open_policy(p);
	const struct path_config *path = object;

	key.parts = 2;
	key.preference = path->draft.info.preference;
	key.discriminator = path->discriminator;
	add_drain(p, &key);
}

void print_drain(struct printer *p, const void *object)
{
	vec_foreach(key, &p->config->drains) {
		put_keyword(p);
		put(p, "%s", drain_text(key).s);
	}
}

void finish_drains(struct parser *p)
{
	struct config *config = p->config;
	size_t kept = 0;

	vec_sort(&config->drains, drain_key_cmp);
	vec_foreach(key, &config->drains)
		if (!kept || drain_key_cmp(key, &config->drains.items[kept - 1]))
			config->drains.items[kept++] = *key;
	config->drains.count = kept;
	vec_foreach(policy, &config->policies)
		if (policy->has_drain && policy->advertised)
			fail_at(p, policy->settings.line,
				"an advertised policy cannot be drained here; drain it at its headend");
}
