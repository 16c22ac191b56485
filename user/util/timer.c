/* Timers. */
#include "util/timer.h"

static void dispatch(evutil_socket_t fd, short what, void *arg)
{
	struct timer *timer = arg;

	timer->fire(timer->arg);
}

static void schedule(struct timer *timer, const struct timeval *delay)
{
	if (event_add(timer->event, delay))
		must_have(NULL);
}

struct event_base *loop_new(void)
{
	struct event_config *config = must_have(event_config_new());
	struct event_base *base;

	event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER |
					      EVENT_BASE_FLAG_NO_CACHE_TIME |
					      EVENT_BASE_FLAG_IGNORE_ENV);
	base = must_have(event_base_new_with_config(config));
	event_config_free(config);
	return base;
}

void timer_init(struct timer *timer, struct event_base *base, void (*fire)(void *), void *arg)
{
	*timer = (struct timer){ must_have(evtimer_new(base, dispatch, timer)), fire, arg };
}

void timer_init_reader(struct timer *timer, struct event_base *base, int fd, void (*fire)(void *),
		       void *arg)
{
	struct event *event = must_have(event_new(base, fd, EV_READ | EV_PERSIST, dispatch, timer));

	*timer = (struct timer){ event, fire, arg };
	schedule(timer, NULL);
}

void timer_resume_reader(struct timer *timer)
{
	schedule(timer, NULL);
}

void timer_start(struct timer *timer, uint64_t ms)
{
	struct timeval delay = { (time_t)(ms / 1000), (suseconds_t)(ms % 1000 * 1000) };

	schedule(timer, &delay);
}

void timer_ensure(struct timer *timer, uint64_t ms)
{
	if (!timer_running(timer))
		timer_start(timer, ms);
}

void timer_stop(struct timer *timer)
{
	event_del(timer->event);
}

bool timer_running(const struct timer *timer)
{
	return evtimer_pending(timer->event, NULL);
}

void timer_free(struct timer *timer)
{
	if (timer->event)
		event_free(timer->event);
	timer->event = NULL;
}
