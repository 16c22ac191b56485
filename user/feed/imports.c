/* Which tables each VPN route enters, by its route targets. */
#include "feed/private.h"

#define IMPORTED_COST 80

static int target_cmp(const void *received, const void *import)
{
	struct ext_community target = ext_canonical(received);

	return ext_cmp(&target, import);
}

static const struct feed_import *first_import(const struct feed_import *all, size_t count,
					      const struct ext_community *route_target)
{
	const struct feed_import *found;

	if (!count || !(found = bsearch(route_target, all, count, sizeof(*all), target_cmp)))
		return all + count;
	while (found > all && !target_cmp(route_target, found - 1))
		found--;
	return found;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the first argument is declared */
#define for_each_import(import, v, attrs)                                                          \
	for (size_t n_, i_ = (attrs_ext(attrs, &n_), 0); (v)->count && i_ < n_; i_++)              \
		for (const struct feed_import *import =                                            \
			     first_import((v)->items, (v)->count, attrs_ext(attrs, &n_) + i_);     \
		     (import) < (v)->items + (v)->count &&                                         \
		     !target_cmp(attrs_ext(attrs, &n_) + i_, import);                              \
		     (import)++)
/* NOLINTEND(bugprone-macro-parentheses) */

static int import_cmp(const void *left, const void *right)
{
	const struct feed_import *a = left, *b = right;

	return ext_cmp(a, b) ?: ORDER(a->table, b->table) ?: ORDER(a->uncolored, b->uncolored);
}

static bool has_import(const feed_imports *all, const struct feed_import *import)
{
	return vec_search(all, import, import_cmp);
}

/* Adds what `some` has and `others` lacks. */
static void note_changed(struct feed *feed, const feed_imports *some, const feed_imports *others)
{
	feed_imports known = feed->changed;

	vec_foreach(import, some) {
		if (has_import(others, import))
			continue;
		rib_reimport(feed->rib);
		known.items = feed->changed.items;
		if (!has_import(&known, import))
			*vec_add(&feed->changed) = *import;
	}
	vec_sort(&feed->changed, import_cmp);
}

void imports_update(struct feed *feed)
{
	feed_imports old = feed->imports;

	feed->imports = (feed_imports){ 0 };
	vec_foreach(import, &feed->config->imports) {
		uint32_t table = import->vrf ? feed_vrf_table(feed, import->vrf) : import->table;

		for (size_t i = 0; table && i < import->route_targets.count; i++)
			*vec_add(&feed->imports) =
				(struct feed_import){ import->route_targets.items[i], table,
						      import->uncolored };
	}
	vec_sort(&feed->imports, import_cmp);
	note_changed(feed, &old, &feed->imports);
	note_changed(feed, &feed->imports, &old);
	vec_free(&old);
}

int imported_cmp(const void *left, const void *right)
{
	const struct imported_key *a = left, *b = right;

	return memcmp(&a->id, &b->id, sizeof(a->id))	     ?:
		       ORDER(b->local_pref, a->local_pref)   ?:
		       ORDER(a->as_path_len, b->as_path_len) ?:
		       ORDER(a->origin, b->origin)	     ?:
		       ORDER((uintptr_t)a->route, (uintptr_t)b->route);
}

static struct imported_key key_of(uint32_t table, const struct rib_route *route,
				  const struct attrs *attrs)
{
	return (struct imported_key){ route, attrs->local_pref,
				      route_id_make(table, &route->key.nlri.prefix),
				      attrs->as_path_len, attrs->origin };
}

static void leave(struct feed *feed, uint32_t table, const struct rib_change *change)
{
	struct imported_key key = key_of(table, change->old, change->old_attrs);
	struct imported *entry = tree_find(&feed->imported, &key);

	if (!entry)
		return;
	change->old_attrs->source->memory->bytes -= IMPORTED_COST;
	tree_remove(&feed->imported, entry);
	free(entry);
}

static void enter(struct feed *feed, const struct feed_import *import,
		  const struct rib_route *route)
{
	struct imported *entry = xzalloc(sizeof(*entry));

	entry->key = key_of(import->table, route, route->attrs);
	entry->key.uncolored = import->uncolored;
	if (tree_insert(&feed->imported, entry))
		free(entry);
	else
		route->attrs->source->memory->bytes += IMPORTED_COST;
}

static void update(struct feed *feed, uint32_t table, const struct nlri *nlri)
{
	struct route_id id = route_id_make(table, &nlri->prefix);

	prefix_update(feed, &id, NULL);
}

static bool has_changed_import(const struct feed *feed, const struct attrs *attrs)
{
	for_each_import(import, &feed->changed, attrs)
		return true;
	return false;
}

/* No table is ranked again until the route is in all that it belongs in, so none sees a gap. */
void imports_follow(struct feed *feed, const struct rib_change *change)
{
	if (change->only_imports && !has_changed_import(feed, change->old_attrs))
		return;
	if (change->old) {
		for_each_import(import, &feed->imports, change->old_attrs)
			leave(feed, import->table, change);
		for_each_import(import, &feed->changed, change->old_attrs)
			leave(feed, import->table, change);
	}
	if (change->new) {
		for_each_import(import, &feed->imports, change->new->attrs)
			enter(feed, import, change->new);
		for_each_import(import, &feed->imports, change->new->attrs)
			update(feed, import->table, change->nlri);
	}
	if (change->old) {
		for_each_import(import, &feed->imports, change->old_attrs)
			update(feed, import->table, change->nlri);
		for_each_import(import, &feed->changed, change->old_attrs)
			update(feed, import->table, change->nlri);
	}
}

uint32_t imports_table(const struct feed *feed, const struct rib_route *route)
{
	for_each_import(import, &feed->imports, route->attrs)
		return import->table;
	return 0;
}

static const struct imported *if_for(const struct imported *entry, const struct route_id *id)
{
	return entry && !memcmp(&entry->key.id, id, sizeof(*id)) ? entry : NULL;
}

const struct imported *imported_first(const struct feed *feed, const struct route_id *id)
{
	struct imported_key best = { .id = *id, .local_pref = UINT32_MAX };

	return if_for(tree_from(&feed->imported, &best), id);
}

const struct imported *imported_next(const struct imported *entry)
{
	return if_for(tree_next(entry), &entry->key.id);
}

bool imported_uncolored(const struct feed *feed, const struct route_id *id,
			const struct rib_route *route)
{
	struct imported_key key = key_of(route_id_table(id), route, route->attrs);
	const struct imported *entry = tree_find(&feed->imported, &key);

	return entry && entry->key.uncolored;
}
