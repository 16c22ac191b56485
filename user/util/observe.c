/* Dependencies between computed objects. */
#include "util/observe.h"

struct dependency {
	LIST_ENTRY(dependency) of_subject;
	struct dependency *next;
	struct subject *subject;
	struct observer *observer;
	bool named;
};

void observe_for_good(struct observer *observer, struct subject *subject)
{
	struct dependency *dep = xzalloc(sizeof(*dep));

	*dep = (struct dependency){ .next = observer->dependencies, subject, observer, true };
	observer->dependencies = dep;
	LIST_INSERT_HEAD(&subject->dependents, dep, of_subject);
}

void observe(struct observer *observer, struct subject *subject)
{
	struct dependency *dep = observer->dependencies;

	while (dep && dep->subject != subject)
		dep = dep->next;
	if (dep)
		dep->named = true;
	else
		observe_for_good(observer, subject);
}

static void forget(struct dependency **link)
{
	struct dependency *dep = *link;
	struct subject *subject = dep->subject;

	*link = dep->next;
	LIST_REMOVE(dep, of_subject);
	free(dep);
	if (!subject_observed(subject) && subject->unobserved)
		subject->unobserved(subject);
}

void observer_commit(struct observer *observer)
{
	struct dependency **link = &observer->dependencies;

	while (*link) {
		if ((*link)->named) {
			(*link)->named = false;
			link = &(*link)->next;
		} else {
			forget(link);
		}
	}
}

void observer_clear(struct observer *observer)
{
	while (observer->dependencies)
		forget(&observer->dependencies);
}

void subject_changed(struct subject *subject)
{
	struct dependency *dep;

	LIST_FOREACH(dep, &subject->dependents, of_subject)
		dep->observer->mark(dep->observer);
}

size_t subject_observers(const struct subject *subject, struct observer **found, size_t room)
{
	const struct dependency *dep = LIST_FIRST(&subject->dependents);
	size_t count = 0;

	for (; dep && count < room; dep = LIST_NEXT(dep, of_subject))
		found[count++] = dep->observer;
	return count;
}

void subject_wake(struct subject *subject, size_t count)
{
	struct dependency *dep, *next;

	for (dep = LIST_FIRST(&subject->dependents); dep && count--; dep = next) {
		struct dependency **link = &dep->observer->dependencies;

		next = LIST_NEXT(dep, of_subject);
		dep->observer->mark(dep->observer);
		while (*link != dep)
			link = &(*link)->next;
		forget(link);
	}
}

void subject_vanish(struct subject *subject)
{
	subject_wake(subject, SIZE_MAX);
}
