/*
 * Allocation and small macros.
 *
 * The allocators never return NULL: they log and exit. That leaves the kernel
 * forwarding as it was, for the next agent to adopt, which is safer than going
 * on with a feed that is only partly stored.
 */
#ifndef SRPM_UTIL_BASE_H
#define SRPM_UTIL_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include <bsd/sys/queue.h>

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define BIT(n) (1U << (n))
#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))
#define container_of(ptr, type, member) ((type *)((char *)(ptr)-offsetof(type, member)))

/* -1, 0 or 1, for comparators. */
#define ORDER(a, b) (((a) > (b)) - ((a) < (b)))

void *must_have(void *allocation) __attribute__((returns_nonnull));
void *xzalloc(size_t size) __attribute__((returns_nonnull));
void *xmemdup(const void *data, size_t size) __attribute__((returns_nonnull));
char *xstrdup(const char *text) __attribute__((returns_nonnull));

/* A growing array; zero is empty. */
#define VEC(type)                                                                                  \
	struct {                                                                                   \
		type *items;                                                                       \
		size_t count;                                                                      \
	}

void *vec_grow(void *items, size_t count, size_t size) __attribute__((returns_nonnull));

/* Appends a zeroed item and returns it. Earlier items may move. */
#define vec_add(v)                                                                                 \
	({                                                                                         \
		(v)->items = vec_grow((v)->items, (v)->count, sizeof(__typeof__(*(v)->items)));    \
		&(v)->items[(v)->count++];                                                         \
	})
#define vec_pop(v) ((v)->items[--(v)->count])
#define vec_foreach(item, v)                                                                       \
	for (__typeof__(*(v)->items) *(item) = (v)->items;                                         \
	     (item) && (item) < (v)->items + (v)->count; (item)++)
#define vec_sort(v, cmp)                                                                           \
	((v)->count ? qsort((v)->items, (v)->count, sizeof(__typeof__(*(v)->items)), cmp) : (void)0)
#define vec_search(v, key, cmp)                                                                    \
	((v)->count ? bsearch(key, (v)->items, (v)->count, sizeof(__typeof__(*(v)->items)), cmp) : \
		      NULL)
/* By their bytes. */
#define vec_equal(a, b)                                                                            \
	((a)->count == (b)->count &&                                                               \
	 (!(a)->count ||                                                                           \
	  !memcmp((a)->items, (b)->items, (a)->count * sizeof(__typeof__(*(a)->items)))))
#define vec_free(v) (free((v)->items), (v)->items = NULL, (v)->count = 0)

#endif
