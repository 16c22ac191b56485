/* cmocka, with a main() that lists the cases or runs one of them. */
#ifndef SRPM_TESTS_UNIT_H
#define SRPM_TESTS_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include "util/base.h"

#include <cmocka.h>

#define TEST(name) static void name(void **state)
#define CASE cmocka_unit_test

#define assert_contains(text, part)                                                                \
	do {                                                                                       \
		if (!strstr(text, part))                                                           \
			fail_msg("\"%s\" does not contain \"%s\"", text, part);                    \
	} while (0)

#define UNIT_MAIN(...)                                                                             \
	int main(int argc, char **argv)                                                            \
	{                                                                                          \
		const struct CMUnitTest cases[] = { __VA_ARGS__ };                                 \
                                                                                                   \
		if (argc > 1 && !strcmp(argv[1], "--list")) {                                      \
			for (size_t i = 0; i < ARRAY_SIZE(cases); i++)                             \
				puts(cases[i].name);                                               \
			return 0;                                                                  \
		}                                                                                  \
		if (argc > 1)                                                                      \
			cmocka_set_test_filter(argv[1]);                                           \
		return cmocka_run_group_tests(cases, NULL, NULL);                                  \
	}

/* xorshift64*, so that a seed means the same everywhere. */
static inline uint32_t random_below(uint64_t *seed, uint32_t bound)
{
	*seed ^= *seed >> 12;
	*seed ^= *seed << 25;
	*seed ^= *seed >> 27;
	return (*seed * 0x2545f4914f6cdd1dULL >> 32) % bound;
}

/* Fills in the nth of the count! orders. False if there is no such order. */
static inline bool nth_order(size_t n, size_t count, size_t *order)
{
	for (size_t i = 0; i < count; n /= ++i) {
		size_t at = n % (i + 1);

		order[i] = at == i ? i : order[at];
		order[at] = i;
	}
	return !n;
}

#endif
