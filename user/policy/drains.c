/* The table of drains. */
#include "policy/drains.h"

#include "policy/private.h"

static void mark_named(struct policies *all, const struct drain_key *key)
{
	struct policy *policy = policy_find(all, &(struct policy_key){ key->color, key->endpoint });

	if (policy)
		policy_mark_paths(policy);
}

bool drain_add(struct policies *all, const struct drain_key *key, bool from_file)
{
	struct drain *drain = tree_find(&all->drains, key);

	if (drain) {
		drain->from_file |= from_file;
		return true;
	}
	if (!from_file && all->drains.count >= MAX_DRAINS)
		return false;
	tree_insert(&all->drains,
		    xmemdup(&(struct drain){ .key = *key, from_file }, sizeof(*drain)));
	mark_named(all, key);
	return true;
}

static void drain_free(struct policies *all, struct drain *drain)
{
	mark_named(all, &drain->key);
	tree_remove(&all->drains, drain);
	free(drain);
}

static bool covers(const struct drain_key *a, const struct drain_key *b)
{
	return a->parts <= b->parts && (a->parts < 1 || a->preference == b->preference) &&
	       (a->parts < 2 || a->discriminator == b->discriminator);
}

size_t drain_remove(struct policies *all, const struct drain_key *key)
{
	struct drain *drain = tree_from(&all->drains, key), *next;
	size_t count = 0;

	for (; drain && drain->key.color == key->color &&
	       addr_equal(&drain->key.endpoint, &key->endpoint);
	     drain = next) {
		next = tree_next(drain);
		if (covers(key, &drain->key) && ++count)
			drain_free(all, drain);
	}
	return count;
}

static bool has_line(const struct config *config, const struct drain_key *key)
{
	return config && vec_search(&config->drains, key, drain_key_cmp);
}

void drains_configure(struct policies *all, const struct config *config, const struct config *old)
{
	struct drain *drain;

	for (size_t i = 0; old && i < old->drains.count; i++)
		if (!has_line(config, &old->drains.items[i]) &&
		    (drain = tree_find(&all->drains, &old->drains.items[i])))
			drain_free(all, drain);
	vec_foreach(key, &config->drains)
		if (!has_line(old, key))
			drain_add(all, key, true);
}

static struct drain_key key_of(const struct candidate *c, uint8_t parts)
{
	return (struct drain_key){
		c->policy->key.color,
		c->policy->key.endpoint,
		.parts = parts,
		.preference = parts > 0 ? c->path->info.preference : 0,
		.discriminator = parts > 1 ? c->id.discriminator : 0,
	};
}

bool drain_names(const struct drain_key *key, const struct candidate *c)
{
	struct drain_key own = key_of(c, key->parts);

	return !drain_key_cmp(key, &own);
}

bool policy_is_drained(const struct policy *policy)
{
	return tree_find(&policy->policies->drains,
			 &(struct drain_key){ policy->key.color, policy->key.endpoint });
}

bool candidate_is_drained(const struct candidate *c)
{
	const struct tree *drains = &c->policy->policies->drains;

	for (uint8_t parts = 0; drains->count && parts <= 2; parts++) {
		struct drain_key key = key_of(c, parts);

		if (tree_find(drains, &key))
			return true;
	}
	return false;
}
