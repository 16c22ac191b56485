/* A binary heap for Dijkstra's algorithm. A place whose key falls is pushed again. */
#include "cspf/private.h"

void heap_push(struct heap *heap, int64_t key, uint32_t place)
{
	size_t at = heap->count++;

	if (at == heap->room) {
		heap->room = 2 * heap->room ?: 64;
		heap->entries =
			must_have(reallocarray(heap->entries, heap->room, sizeof(*heap->entries)));
	}
	for (; at && heap->entries[(at - 1) / 2].key > key; at = (at - 1) / 2)
		heap->entries[at] = heap->entries[(at - 1) / 2];
	heap->entries[at] = (struct heap_entry){ key, place };
}

struct heap_entry heap_pop(struct heap *heap)
{
	struct heap_entry *entries = heap->entries, first = *entries, last = entries[--heap->count];
	size_t at = 0;

	for (size_t child = 1; child < heap->count; child = 2 * at + 1) {
		child += entries[child + 1].key < entries[child].key;
		if (entries[child].key >= last.key)
			break;
		entries[at] = entries[child];
		at = child;
	}
	entries[at] = last;
	return first;
}
