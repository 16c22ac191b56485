/*
 * An ordered map over the red-black tree of sys/tree.h.
 *
 * All tables are trees rather than hashes: they never pause to resize, a peer
 * cannot choose colliding keys, and a long walk can resume from a key.
 *
 * An item begins with its struct tree_node, so items are passed as void *.
 */
#ifndef SRPM_UTIL_TREE_H
#define SRPM_UTIL_TREE_H

#include <bsd/sys/tree.h>

#include "util/base.h"

struct tree_node {
	RB_ENTRY(tree_node) link;
};

typedef int (*tree_cmp_fn)(const void *key, const void *other_key);

struct tree {
	RB_HEAD(tree_root, tree_node) root;
	struct tree_node *last, *unwalked;
	tree_cmp_fn cmp; /* NULL compares key_size bytes */
	uint16_t key_offset;
	uint16_t key_size;
	size_t count;
};

#define TREE_BY(type, key, compare)                                                                \
	((struct tree){ .cmp = (compare), .key_offset = offsetof(type, key) })
#define TREE_BY_BYTES(type, key)                                                                   \
	((struct tree){ .key_offset = offsetof(type, key),                                         \
			.key_size = sizeof(((type *)NULL)->key) })

void *tree_find(const struct tree *tree, const void *key);
/* The first item at or above the key, and the first above it. */
void *tree_from(const struct tree *tree, const void *key);
void *tree_after(const struct tree *tree, const void *key);
void *tree_first(const struct tree *tree);
void *tree_next(const void *item);
void *tree_prev(const void *item);
/* Returns the item that already has this key, in which case nothing is inserted. */
void *tree_insert(struct tree *tree, void *item);
void tree_remove(struct tree *tree, void *item);
/* Removes and returns some item, for emptying a tree. */
void *tree_pop(struct tree *tree);
/* Empties the tree and calls free() on each item. */
void tree_free_all(struct tree *tree);

/* One walk at a time, in steps. Items may go meanwhile, and those that come may be passed over. */
void tree_walk_begin(struct tree *tree);
void tree_walk_from(struct tree *tree, const void *key);
/* NULL at the end, and until another walk is begun. */
void *tree_walk_next(struct tree *tree);

/* The comparator for keys that are, or begin with, a uint32_t. */
int tree_cmp_u32(const void *a, const void *b);

#define tree_foreach(item, tree) for ((item) = tree_first(tree); (item); (item) = tree_next(item))
#define tree_foreach_safe(item, tree, next)                                                        \
	for ((item) = tree_first(tree); (item) && ((next) = tree_next(item), 1); (item) = (next))

#endif
