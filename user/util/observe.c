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

static void ignore(struct observer *observer)
{
}

void announcement_begin(struct announcement *announcement, struct subject *subject)
{
	announcement->place.mark = ignore;
	observe_for_good(&announcement->place, subject);
}

/* Those who have come since stand before the place, and have seen the change. */
size_t announcement_step(struct announcement *announcement, size_t limit)
{
	struct dependency *place = announcement->place.dependencies, *last = place;

	if (!place || !limit)
		return limit;
	for (; limit && LIST_NEXT(last, of_subject); limit--) {
		last = LIST_NEXT(last, of_subject);
		last->observer->mark(last->observer);
	}
	if (!LIST_NEXT(last, of_subject)) {
		observer_clear(&announcement->place);
		return limit;
	}
	LIST_REMOVE(place, of_subject);
	LIST_INSERT_AFTER(last, place, of_subject);
	return 0;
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
