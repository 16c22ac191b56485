/* Work queues. */
#include "util/queue.h"

void queue_init(struct queue *queue)
{
	TAILQ_INIT(&queue->items);
	queue->count = 0;
}

void queue_add(struct queue *queue, struct work *work)
{
	if (work->queue == queue)
		return;
	queue_cancel(work);
	TAILQ_INSERT_TAIL(&queue->items, work, link);
	work->queue = queue;
	queue->count++;
}

void queue_cancel(struct work *work)
{
	if (!work->queue)
		return;
	TAILQ_REMOVE(&work->queue->items, work, link);
	work->queue->count--;
	work->queue = NULL;
}

void queue_move_all(struct queue *to, struct queue *from)
{
	while (from->count)
		queue_add(to, TAILQ_FIRST(&from->items));
}

void *queue_take(struct queue *queue, size_t offset)
{
	struct work *work = TAILQ_FIRST(&queue->items);

	if (!work)
		return NULL;
	queue_cancel(work);
	return (char *)work - offset;
}
