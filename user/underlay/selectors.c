/* Many prefixes, each with a number, and which of them hold an address. */
#include "underlay/private.h"

static int selector_cmp(const void *left, const void *right)
{
	const struct selector *a = left, *b = right;

	return memcmp(&a->prefix, &b->prefix, sizeof(a->prefix));
}

void selectors_free(struct selectors *all)
{
	vec_free(&all->sorted);
	memset(all->has_length, 0, sizeof(all->has_length));
}

void selectors_add(struct selectors *all, const struct prefix *prefix, uint32_t number)
{
	*vec_add(&all->sorted) = (struct selector){ *prefix, number };
	all->has_length[prefix->len] = true;
}

void selectors_sort(struct selectors *all)
{
	vec_sort(&all->sorted, selector_cmp);
}

const struct selector *selectors_longest(const struct selectors *all, const struct addr *addr,
					 int longest)
{
	const struct selector *found = NULL;

	for (int len = longest; all->sorted.count && !found && len >= 0; len--)
		if (all->has_length[len])
			found = bsearch(&(struct selector){ prefix_make(addr, len) },
					all->sorted.items, all->sorted.count, sizeof(*found),
					selector_cmp);
	while (found && found > all->sorted.items && !selector_cmp(found - 1, found))
		found--;
	return found;
}

const struct selector *selectors_next(const struct selectors *all, const struct selector *last)
{
	if (last + 1 < all->sorted.items + all->sorted.count && !selector_cmp(last, last + 1))
		return last + 1;
	return selectors_longest(all, &last->prefix.addr, last->prefix.len - 1);
}
