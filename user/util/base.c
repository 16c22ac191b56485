/* Checked allocation, and the clock. */
#include "util/base.h"

#include <unistd.h>

#include "util/log.h"

void *must_have(void *allocation)
{
	if (!allocation) {
		log_error("out of memory; exiting and leaving the kernel's forwarding as it is");
		_exit(EXIT_FAILURE);
	}
	return allocation;
}

void *xzalloc(size_t size)
{
	/* glibc's calloc() bypasses the per-thread cache, so small objects are cleared here. */
	void *memory = must_have(size > 4096 ? calloc(1, size) : malloc(size ?: 1));

	return size > 4096 ? memory : memset(memory, 0, size);
}

void *xmemdup(const void *data, size_t size)
{
	void *copy = must_have(malloc(size ?: 1));

	return size ? memcpy(copy, data, size) : copy;
}

char *xstrdup(const char *text)
{
	return xmemdup(text, strlen(text) + 1);
}

/* The capacity is the count rounded up to a power of two, so it need not be stored. */
void *vec_grow(void *items, size_t count, size_t size)
{
	if (!(count & (count - 1)))
		items = must_have(reallocarray(items, count ? 2 * count : 1, size));
	memset((char *)items + count * size, 0, size);
	return items;
}
