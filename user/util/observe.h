/*
 * The dependencies that make all work incremental.
 *
 * While it is being computed, an observer names each subject that it reads.
 * When a subject changes, its observers are marked for another computation. A
 * subject that nobody reads any more is told so, and usually frees itself.
 */
#ifndef SRPM_UTIL_OBSERVE_H
#define SRPM_UTIL_OBSERVE_H

#include "util/base.h"

struct dependency;

struct subject {
	LIST_HEAD(, dependency) dependents;
	void (*unobserved)(struct subject *subject);
};

struct observer {
	struct dependency *dependencies;
	/* May only queue work: it runs in the middle of the subject's own change. */
	void (*mark)(struct observer *observer);
};

void observe(struct observer *observer, struct subject *subject);
/* For an observer whose subjects never change: quicker with many, but never commit it. */
void observe_for_good(struct observer *observer, struct subject *subject);
/* Ends a computation, and forgets the subjects not named since the one before. */
void observer_commit(struct observer *observer);
void observer_clear(struct observer *observer);
void subject_changed(struct subject *subject);

/* The same in steps, for a subject that may have very many. It stays observed meanwhile. */
struct announcement {
	struct observer place; /* among the subject's observers */
};

void announcement_begin(struct announcement *announcement, struct subject *subject);
/* Marks up to `limit` observers, and gives what is left of that. */
size_t announcement_step(struct announcement *announcement, size_t limit);

static inline bool announcement_is_running(const struct announcement *announcement)
{
	return announcement->place.dependencies;
}

/* Gives some of its observers, at most `room`. */
size_t subject_observers(const struct subject *subject, struct observer **found, size_t room);
/* For those who queue for something: marks this many, and makes them forget the subject. */
void subject_wake(struct subject *subject, size_t count);
/* For a subject that is about to be freed: marks its observers, and makes them forget it. */
void subject_vanish(struct subject *subject);

static inline bool subject_observed(const struct subject *subject)
{
	return !LIST_EMPTY(&subject->dependents);
}

#endif
