/* Routing rules, and what else decides the way of a tunnel packet from this router. */
#include <linux/fib_rules.h>

#include "underlay/private.h"

#define ALL_SIDS ((struct prefix){ .addr.family = AF_INET6 })

/* True if the prefix holds all the addresses that are looked up. */
static bool lookup_is_within(const struct lookup *l, const struct prefix *prefix)
{
	return prefix_contains(prefix, &l->key->addr) && prefix->len + l->key->host_bits <= 128;
}

/* As for `ip route get SID from SOURCE`. Where that is not the whole truth, the lookup says so. */
static bool applies(struct lookup *l, const struct nl_rule *rule)
{
	const struct addr *source = &l->underlay->outer.source;
	bool unsure = rule->from.len && !source->family;
	bool addressed = lookup_is_within(l, &rule->to) &&
			 (!rule->from.len || unsure || prefix_contains(&rule->from, source));

	l->by_stack |= addressed && (rule->varies || (unsure && rule->matches));
	l->by_rule |= addressed && (rule->by_ingress || rule->varies);
	return (addressed && !unsure && rule->matches && !(l->forwarded && rule->by_ingress)) !=
	       rule->inverted;
}

static bool has_priority(const struct outer_policy *outer, uint32_t priority)
{
	vec_foreach(rule, &outer->rules)
		if (rule->priority == priority)
			return true;
	return false;
}

/* As fib_rules_lookup(). True if the search ends at this rule. */
static bool follow(struct lookup *l, const struct nl_rule *rule, uint32_t *resume_at)
{
	if (rule->priority < *resume_at || !applies(l, rule) || rule->action == FR_ACT_NOP)
		return false;
	if (rule->action == FR_ACT_GOTO) {
		if (has_priority(&l->underlay->outer, rule->target))
			*resume_at = rule->target;
		return false;
	}
	if (rule->action == FR_ACT_TO_TBL)
		return lookup_in_table(l, rule->table, rule->suppress_len);
	l->found.status = NHT_DISCARDED;
	return true;
}

/* The general rules and those for this address are merged in their order. */
void lookup_by_rules(struct lookup *l)
{
	const struct outer_policy *outer = &l->underlay->outer;
	const struct selector *s = selectors_longest(&outer->rules_by_to, &l->key->addr, 128);
	VEC(uint32_t) own = { 0 };
	uint32_t resume_at = 0, next;
	size_t i = 0, j = 0;

	for (; s; s = selectors_next(&outer->rules_by_to, s))
		if (!outer->rules.items[s->number].inverted)
			*vec_add(&own) = s->number;
	vec_sort(&own, tree_cmp_u32);
	while (i < own.count || j < outer->general_rules.count) {
		if (j == outer->general_rules.count ||
		    (i < own.count && own.items[i] < outer->general_rules.items[j]))
			next = own.items[i++];
		else
			next = outer->general_rules.items[j++];
		if (follow(l, &outer->rules.items[next], &resume_at))
			break;
	}
	vec_free(&own);
}

static void split_blocks(struct underlay *u, const struct prefix *prefix)
{
	if (u->block_split)
		u->block_split(prefix, u->prefix_changed_arg);
}

bool rules_name_table(const struct underlay *u, uint32_t table)
{
	return vec_search(&u->outer.tables, &table, tree_cmp_u32);
}

/* Of two arrays, the parts that lie between what they begin with and end with alike. */
struct difference {
	size_t first, old_end, new_end;
};

static struct difference difference_of(const void *old, size_t n_old, const void *new, size_t n_new,
				       size_t size)
{
	struct difference d = { 0, n_old, n_new };
	const char *a = old, *b = new;

	while (d.first < MIN(n_old, n_new) && !memcmp(a + d.first * size, b + d.first * size, size))
		d.first++;
	while (MIN(d.old_end, d.new_end) > d.first &&
	       !memcmp(a + (d.old_end - 1) * size, b + (d.new_end - 1) * size, size)) {
		d.old_end--;
		d.new_end--;
	}
	return d;
}

static bool is_for_us(const struct outer_policy *outer, const struct nl_rule *rule)
{
	return rule->inverted || ((rule->matches || rule->varies || rule->by_ingress) &&
				  (!rule->from.len || !outer->source.family ||
				   prefix_contains(&rule->from, &outer->source)));
}

/* Any rule may be where a goto leads. */
static void note_rule(struct underlay *u, const struct nl_rule *rule, bool has_goto)
{
	if (rule->inverted || has_goto)
		nhts_mark(u, CONCERNS_SIDS, &ALL_SIDS);
	else if (is_for_us(&u->outer, rule))
		nhts_mark(u, CONCERNS_SIDS, &rule->to);
}

static bool has_goto(const struct nl_rule *rules, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (rules[i].action == FR_ACT_GOTO)
			return true;
	return false;
}

/*
 * A rule that never applies, such as one for a mark, may still make a lookup unsure. Of those that
 * do so alike, the first is enough. Gives a bit for its kind, or 0 for any other rule.
 */
static unsigned int warning_of(const struct outer_policy *outer, const struct nl_rule *rule)
{
	bool unsure = rule->from.len && !outer->source.family;

	if (rule->inverted || (rule->matches && !unsure))
		return 0;
	return BIT(rule->varies + 2 * rule->by_ingress + 4 * rule->matches);
}

static void index_rules(struct outer_policy *outer)
{
	bool jumps = has_goto(outer->rules.items, outer->rules.count);
	unsigned int warned = 0;

	selectors_free(&outer->rules_by_to);
	outer->general_rules.count = outer->tables.count = 0;
	for (uint32_t i = 0; i < outer->rules.count; i++) {
		const struct nl_rule *rule = &outer->rules.items[i];

		*vec_add(&outer->tables) = rule->table;
		if (rule->to.len)
			selectors_add(&outer->rules_by_to, &rule->to, i);
		if (rule->to.len && !rule->inverted)
			continue;
		if (is_for_us(outer, rule) && (jumps || !(warned & warning_of(outer, rule)))) {
			*vec_add(&outer->general_rules) = i;
			warned |= warning_of(outer, rule);
		}
	}
	vec_sort(&outer->tables, tree_cmp_u32);
	selectors_sort(&outer->rules_by_to);
}

void underlay_set_source(struct underlay *u, const struct addr *source)
{
	if (addr_equal(source, &u->outer.source))
		return;
	u->outer.source = *source;
	index_rules(&u->outer);
	nhts_mark_all(u);
}

void underlay_set_rules(struct underlay *u, const struct nl_rule *rules, size_t count)
{
	const struct nl_rule *old = u->outer.rules.items;
	size_t n_old = u->outer.rules.count;
	struct difference d = difference_of(old, n_old, rules, count, sizeof(*rules));
	bool jumps = has_goto(old, n_old) || has_goto(rules, count);

	if (!n_old != !count)
		nhts_mark(u, CONCERNS_SIDS, &ALL_SIDS);
	for (size_t i = d.first; i < d.old_end; i++)
		note_rule(u, &old[i], jumps);
	u->outer.rules.count = 0;
	for (size_t i = 0; i < count; i++)
		memcpy(vec_add(&u->outer.rules), &rules[i], sizeof(*rules));
	index_rules(&u->outer);
	for (size_t i = d.first; i < d.new_end; i++) {
		note_rule(u, &rules[i], jumps);
		split_blocks(u, &rules[i].to);
	}
}

void underlay_set_ipsec(struct underlay *u, const struct prefix *prefixes, size_t count)
{
	struct difference d = difference_of(u->outer.ipsec.items, u->outer.ipsec.count, prefixes,
					    count, sizeof(*prefixes));

	if (d.first == d.old_end && d.first == d.new_end)
		return;
	for (size_t i = d.first; i < d.old_end; i++)
		nhts_mark(u, CONCERNS_SIDS, &u->outer.ipsec.items[i]);
	u->outer.ipsec.count = 0;
	selectors_free(&u->outer.ipsec_by_to);
	for (size_t i = 0; i < count; i++) {
		*vec_add(&u->outer.ipsec) = prefixes[i];
		selectors_add(&u->outer.ipsec_by_to, &prefixes[i], i);
	}
	selectors_sort(&u->outer.ipsec_by_to);
	for (size_t i = d.first; i < d.new_end; i++) {
		nhts_mark(u, CONCERNS_SIDS, &prefixes[i]);
		split_blocks(u, &prefixes[i]);
	}
}

void outer_policy_free(struct outer_policy *outer)
{
	vec_free(&outer->rules);
	vec_free(&outer->tables);
	vec_free(&outer->general_rules);
	vec_free(&outer->ipsec);
	selectors_free(&outer->rules_by_to);
	selectors_free(&outer->ipsec_by_to);
}
