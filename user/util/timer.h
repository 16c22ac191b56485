/* Checked wrappers for libevent's timers and descriptor events. */
#ifndef SRPM_UTIL_TIMER_H
#define SRPM_UTIL_TIMER_H

#include <event2/event.h>

#include "util/base.h"
#include "util/clock.h"

struct timer {
	struct event *event;
	void (*fire)(void *arg);
	void *arg;
};

/* An event loop whose timers are good to the millisecond. */
struct event_base *loop_new(void);

void timer_init(struct timer *timer, struct event_base *base, void (*fire)(void *), void *arg);
/* Like timer_init(), but fires whenever the descriptor is readable, from now on. */
void timer_init_reader(struct timer *timer, struct event_base *base, int fd, void (*fire)(void *),
		       void *arg);
/* After timer_stop(). */
void timer_resume_reader(struct timer *timer);
/* Restarts a running timer. After 0 ms it fires once the loop has polled its descriptors. */
void timer_start(struct timer *timer, uint64_t ms);
/* Leaves a running timer as it is. */
void timer_ensure(struct timer *timer, uint64_t ms);
void timer_stop(struct timer *timer);
bool timer_running(const struct timer *timer);
void timer_free(struct timer *timer);

#endif
