/* Which NHT entries a change may concern. Where those are many, they are marked in steps. */
#include <linux/rtnetlink.h>

#include "underlay/private.h"

#define MARKED_AT_ONCE 256
#define MARKED_PER_STEP 8192

static bool is_concerned(const struct nht *nht, enum concern concern, const struct prefix *prefix)
{
	if (concern == CONCERNS_MAIN_TABLE)
		return prefix->len >= nht->searched_to;
	return concern == CONCERNS_ALL || nht->key.is_sid;
}

/* Gives the first that it did not come to, or NULL. It does not stop among those of one address. */
static const struct nht *mark_from(struct underlay *u, enum concern concern,
				   const struct prefix *within, struct addr at, size_t *budget)
{
	struct nht *nht = tree_from(&u->nhts, &(struct nht_key){ .addr = at });

	for (; nht && prefix_contains(within, &nht->key.addr); nht = tree_next(nht)) {
		if (!*budget && !addr_equal(&at, &nht->key.addr))
			return nht;
		*budget -= !!*budget;
		at = nht->key.addr;
		if (is_concerned(nht, concern, within))
			queue_add(&u->dirty, &nht->work);
	}
	return NULL;
}

void nhts_mark(struct underlay *u, enum concern concern, const struct prefix *prefix)
{
	size_t budget = MARKED_AT_ONCE;

	if (mark_from(u, concern, prefix, prefix->addr, &budget))
		ranges_add(&u->unmarked, concern, prefix);
}

void nhts_mark_all(struct underlay *u)
{
	for (enum route_family family = 0; family < ROUTE_FAMILIES; family++)
		nhts_mark(u, CONCERNS_ALL,
			  &(struct prefix){ .addr.family = address_family(family) });
}

void nhts_mark_route(struct underlay *u, const struct route_key *key)
{
	if (key->table == RT_TABLE_LOCAL)
		nhts_mark(u, CONCERNS_ALL, &key->prefix);
	else if (key->table == RT_TABLE_MAIN)
		nhts_mark(u, CONCERNS_MAIN_TABLE, &key->prefix);
	else if (rules_name_table(u, key->table))
		nhts_mark(u, CONCERNS_SIDS, &key->prefix);
}

void nhts_mark_more(struct underlay *u)
{
	struct prefix_range *range;

	for (size_t budget = MARKED_PER_STEP; budget && (range = ranges_next(&u->unmarked));) {
		const struct nht *next;

		budget--;
		next = mark_from(u, range->key.kind, &range->key.within, range->next.addr, &budget);
		if (next)
			range->next.addr = next->key.addr;
		else
			ranges_end(&u->unmarked, range);
	}
}
