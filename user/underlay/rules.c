/* Routing rules, and what else decides the way of a tunnel packet from this router. */
#include <linux/fib_rules.h>

#include "underlay/private.h"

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

/* As fib_rules_lookup(). */
void lookup_by_rules(struct lookup *l)
{
	const struct outer_policy *outer = &l->underlay->outer;
	uint32_t resume_at = 0;

	vec_foreach(rule, &outer->rules) {
		if (rule->priority < resume_at || !applies(l, rule) || rule->action == FR_ACT_NOP)
			continue;
		if (rule->action == FR_ACT_GOTO) {
			resume_at = has_priority(outer, rule->target) ? rule->target : resume_at;
		} else if (rule->action != FR_ACT_TO_TBL) {
			l->found.status = NHT_DISCARDED;
			return;
		} else if (lookup_in_table(l, rule->table, rule->suppress_len)) {
			return;
		}
	}
}

void underlay_set_source(struct underlay *u, const struct addr *source)
{
	if (!addr_equal(source, &u->outer.source))
		nhts_mark_all(u);
	u->outer.source = *source;
}

static void split_blocks(struct underlay *u, const struct prefix *prefix)
{
	if (u->block_split)
		u->block_split(prefix, u->prefix_changed_arg);
}

void underlay_set_rules(struct underlay *u, const struct nl_rule *rules, size_t count)
{
	if (count == u->outer.rules.count &&
	    (!count || !memcmp(rules, u->outer.rules.items, count * sizeof(*rules))))
		return;
	vec_free(&u->outer.rules);
	for (size_t i = 0; i < count; i++) {
		memcpy(vec_add(&u->outer.rules), &rules[i], sizeof(*rules));
		split_blocks(u, &rules[i].to);
	}
	nhts_mark_all(u);
}

void underlay_set_ipsec(struct underlay *u, const struct prefix *prefixes, size_t count)
{
	if (count == u->outer.ipsec.count &&
	    (!count || !memcmp(prefixes, u->outer.ipsec.items, count * sizeof(*prefixes))))
		return;
	vec_free(&u->outer.ipsec);
	for (size_t i = 0; i < count; i++) {
		*vec_add(&u->outer.ipsec) = prefixes[i];
		split_blocks(u, &prefixes[i]);
	}
	nhts_mark_all(u);
}
