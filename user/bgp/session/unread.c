/*
 * What neighbors have sent is taken in for a few milliseconds a turn, however many they are and
 * whatever a route costs. One with messages left is not read from until they have had their turn.
 */
#include "bgp/session/private.h"

#define READING_US 10000

static void read_on(struct speaker *speaker)
{
	uint64_t began = now_us(), until = began + READING_US - MIN(READING_US, speaker->read_us);
	struct session *s;

	while (now_us() < until && (s = queue_pop(&speaker->unread, struct session, unread)))
		if (session_receive(s, until))
			queue_add(&speaker->unread, &s->unread);
	speaker->read_us += now_us() - began;
	speaker->hooks.wake(speaker->hooks.arg);
}

static void next_turn(void *arg)
{
	struct speaker *speaker = arg;

	speaker->read_us = 0;
	if (!speaker->unread.count)
		return;
	read_on(speaker);
	timer_start(&speaker->reading, 0);
}

void unread_init(struct speaker *speaker)
{
	queue_init(&speaker->unread);
	timer_init(&speaker->reading, speaker->base, next_turn, speaker);
}

void unread_add(struct session *s)
{
	struct speaker *speaker = s->speaker;

	queue_add(&speaker->unread, &s->unread);
	timer_ensure(&speaker->reading, 0);
	read_on(speaker);
}
