/* Starting a thread. */
#ifndef SRPM_UTIL_THREAD_H
#define SRPM_UTIL_THREAD_H

#include <pthread.h>
#include <signal.h>

#include "util/base.h"

/* Signals stay with the main thread. A failure is treated as a lack of memory. */
static inline pthread_t thread_start(void *(*run)(void *), void *arg)
{
	sigset_t all, before;
	pthread_t thread;

	sigfillset(&all);
	pthread_sigmask(SIG_BLOCK, &all, &before);
	if (pthread_create(&thread, NULL, run, arg))
		must_have(NULL);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	return thread;
}

#endif
