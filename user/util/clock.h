/* Monotonic time. */
#ifndef SRPM_UTIL_CLOCK_H
#define SRPM_UTIL_CLOCK_H

#include <stdint.h>

uint64_t now_us(void);
/* The processor time that this thread has used. */
uint64_t cpu_us(void);

static inline uint64_t now_ms(void)
{
	return now_us() / 1000;
}

#endif
