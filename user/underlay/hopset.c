/* Shared sets of next hops. */
#include "underlay/private.h"

#define KEY_OFFSET offsetof(struct hopset, count)

static size_t key_size(uint32_t count)
{
	return sizeof(struct hopset) - KEY_OFFSET + count * sizeof(struct nl_hop);
}

int hopset_cmp(const void *a, const void *b)
{
	return tree_cmp_u32(a, b) ?: memcmp(a, b, key_size(*(const uint32_t *)a));
}

static int hop_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct nl_hop));
}

struct hopset *hopset_get(struct underlay *u, struct nl_hop *hops, size_t count, uint32_t mtu,
			  const struct addr *source)
{
	struct hopset *new = xzalloc(KEY_OFFSET + key_size(count)), *old;

	qsort(hops, count, sizeof(*hops), hop_cmp);
	new->count = count;
	new->mtu = mtu;
	new->source = *source;
	memcpy(new->hops, hops, count * sizeof(*hops));
	old = tree_insert(&u->hopsets, new);
	if (old)
		free(new);
	return hopset_hold(old ?: new);
}

struct hopset *hopset_hold(struct hopset *hops)
{
	hops->refs++;
	return hops;
}

void hopset_put(struct underlay *u, struct hopset *hops)
{
	if (!hops || --hops->refs)
		return;
	tree_remove(&u->hopsets, hops);
	free(hops);
}

bool hopset_uses_link(const struct hopset *hops, uint32_t ifindex)
{
	for (size_t i = 0; hops && i < hops->count; i++)
		if (hops->hops[i].ifindex == ifindex)
			return true;
	return false;
}
