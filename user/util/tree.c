/* The one instance of the red-black tree. Only the searches, which know the keys, are ours. */
#include "util/tree.h"

/* The macro insists on a comparator, for functions that are never called. */
static int by_address(const struct tree_node *a, const struct tree_node *b)
{
	return ORDER(a, b);
}

/* NOLINTNEXTLINE: library code */
RB_GENERATE_INTERNAL(tree_root, tree_node, link, by_address, __attribute__((unused)) static)

static int compare(const struct tree *tree, const void *key, const struct tree_node *node)
{
	const void *other = (const char *)node + tree->key_offset;

	/* In a large tree, the time goes into waiting for the next node. */
	__builtin_prefetch(RB_LEFT(node, link));
	__builtin_prefetch(RB_RIGHT(node, link));
	return tree->cmp ? tree->cmp(key, other) : memcmp(key, other, tree->key_size);
}

void *tree_find(const struct tree *tree, const void *key)
{
	struct tree_node *node = RB_ROOT(&tree->root);
	int order;

	while (node && (order = compare(tree, key, node)))
		node = order < 0 ? RB_LEFT(node, link) : RB_RIGHT(node, link);
	return node;
}

static void *bound(const struct tree *tree, const void *key, bool inclusive)
{
	struct tree_node *node = RB_ROOT(&tree->root), *above = NULL;

	while (node) {
		int order = compare(tree, key, node);

		if (!order && inclusive)
			return node;
		if (order < 0)
			above = node;
		node = order < 0 ? RB_LEFT(node, link) : RB_RIGHT(node, link);
	}
	return above;
}

void *tree_from(const struct tree *tree, const void *key)
{
	return bound(tree, key, true);
}

void *tree_after(const struct tree *tree, const void *key)
{
	return bound(tree, key, false);
}

void *tree_first(const struct tree *tree)
{
	return RB_MIN(tree_root, (struct tree_root *)&tree->root);
}

void *tree_next(const void *item)
{
	return RB_NEXT(tree_root, NULL, (struct tree_node *)item);
}

void *tree_prev(const void *item)
{
	return RB_PREV(tree_root, NULL, (struct tree_node *)item);
}

void *tree_insert(struct tree *tree, void *item)
{
	struct tree_node **place = &RB_ROOT(&tree->root), *parent = NULL, *node = item;
	const void *key = (char *)item + tree->key_offset;

	/* A neighbor's table tends to arrive in order. */
	if (tree->last && compare(tree, key, tree->last) > 0) {
		parent = tree->last;
		place = &RB_RIGHT(parent, link);
	}
	while (*place) {
		int order = compare(tree, key, *place);

		parent = *place;
		if (!order)
			return parent;
		place = order < 0 ? &RB_LEFT(parent, link) : &RB_RIGHT(parent, link);
	}
	if (!parent || place == &RB_RIGHT(tree->last, link))
		tree->last = node;
	RB_SET(node, parent, link);
	*place = node;
	tree_root_RB_INSERT_COLOR(&tree->root, node);
	tree->count++;
	return NULL;
}

void tree_remove(struct tree *tree, void *item)
{
	if (item == tree->last)
		tree->last = tree_prev(item);
	if (item == tree->unwalked)
		tree->unwalked = tree_next(item);
	RB_REMOVE(tree_root, &tree->root, item);
	tree->count--;
}

void *tree_pop(struct tree *tree)
{
	void *item = tree_first(tree);

	if (item)
		tree_remove(tree, item);
	return item;
}

void tree_free_all(struct tree *tree)
{
	for (void *item; (item = tree_pop(tree));)
		free(item);
}

void tree_walk_begin(struct tree *tree)
{
	tree->unwalked = tree_first(tree);
}

void tree_walk_from(struct tree *tree, const void *key)
{
	tree->unwalked = tree_from(tree, key);
}

void *tree_walk_next(struct tree *tree)
{
	void *item = tree->unwalked;

	if (item)
		tree->unwalked = tree_next(item);
	return item;
}

int tree_cmp_u32(const void *a, const void *b)
{
	return ORDER(*(const uint32_t *)a, *(const uint32_t *)b);
}
