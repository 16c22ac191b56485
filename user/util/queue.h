/* Work queues: an object embeds a struct work and stands in at most one queue, at most once. */
#ifndef SRPM_UTIL_QUEUE_H
#define SRPM_UTIL_QUEUE_H

#include "util/base.h"

struct work {
	TAILQ_ENTRY(work) link;
	struct queue *queue;
};

struct queue {
	TAILQ_HEAD(, work) items;
	size_t count;
};

void queue_init(struct queue *queue);
/* Appends, taking the work out of any other queue; work already here keeps its place. */
void queue_add(struct queue *queue, struct work *work);
void queue_cancel(struct work *work);
void queue_move_all(struct queue *to, struct queue *from);
void *queue_take(struct queue *queue, size_t offset);

/* Removes and returns the oldest object, or NULL. */
#define queue_pop(queue, type, member) ((type *)queue_take(queue, offsetof(type, member)))

#endif
