/*
 * Arrays are the fastest maps but cannot grow, so the programs are loaded again
 * over larger copies and the filters swapped. Indices do not change. An entry
 * point that was not wanted before arrives the same way. Loading
 * can take a second, so it begins ahead of need, in a thread. That also copies the records,
 * and those that are written meanwhile are copied again.
 */
#include <errno.h>

#include "dataplane/ebpf/program.h"
#include "util/clock.h"
#include "util/thread.h"

#define FAST_GROWTH_BELOW 65536
#define RETRY_MS 1000
#define INITIAL_COUNTER_BYTES (2 << 20) /* in one map, for all CPUs together */
#define MIN_COUNTERS 512

uint32_t initial_capacity(const struct program *program, enum table table)
{
	size_t size = tables[table].n_counters * sizeof(struct srpm_counter) * possible_cpus();
	uint32_t capacity = tables[table].initial;

	while (capacity > MIN_COUNTERS && capacity * size > INITIAL_COUNTER_BYTES)
		capacity /= 2;
	return MIN(capacity, program->limit);
}

static uint32_t next_capacity(uint32_t capacity)
{
	return capacity * (capacity < FAST_GROWTH_BELOW ? 4 : 2);
}

/* Every record may be rewritten at once in a failover, so records get room for that. */
static uint32_t comfortable_capacity(const struct program *program, enum table table)
{
	const struct pool *pool = &program->pools[table];
	bool holds_records = !holds_slots(table) && !tables[table].n_counters;
	uint32_t capacity = pool->capacity,
		 wanted = MAX(pool->used, pool->expected) * (holds_records ? 10 : 5) / 4;

	while (capacity < wanted && capacity < program->limit)
		capacity = next_capacity(capacity);
	return MAX(pool->capacity, MIN(capacity, program->limit));
}

static void *load_in_thread(void *arg)
{
	struct program *program = arg;

	program->growth.err = program_load_larger(program, &program->growth);
	__atomic_store_n(&program->growth.loaded, true, __ATOMIC_RELEASE);
	return NULL;
}

/* All maps that are filling up grow together, and so do those that began small. */
static void begin(struct program *program, enum table table, uint32_t at_least)
{
	struct growth *growth = &program->growth;

	if (now_ms() < program->next_growth)
		return;
	*growth = (struct growth){ .running = true, .cause = table, .wanted = program->wanted };
	for (enum table t = 0; t < TABLE_COUNT; t++) {
		struct pool *pool = &program->pools[t];

		growth->capacities[t] =
			MAX(comfortable_capacity(program, t), initial_capacity(program, t));
		growth->copied[t] = holds_slots(t) ? 0 : MIN(pool->top, pool->capacity);
		vec_free(&pool->written);
	}
	while (growth->capacities[table] < at_least)
		growth->capacities[table] = next_capacity(growth->capacities[table]);
	growth->thread = thread_start(load_in_thread, program);
}

void growth_cancel(struct program *program)
{
	if (!program->growth.running)
		return;
	pthread_join(program->growth.thread, NULL);
	program->growth.running = false;
	program_discard(&program->growth);
}

/* A failure shows on the policies that it comes to affect. */
static void finish(struct program *program)
{
	struct growth *growth = &program->growth;

	if (!growth->running)
		return;
	pthread_join(growth->thread, NULL);
	growth->running = false;
	if (!growth->err) {
		program_switch(program, growth);
		return;
	}
	program_discard(growth);
	program->next_growth = now_ms() + RETRY_MS;
	program->error = message("BPF map %s is full and cannot grow: %s",
				 tables[growth->cause].name, strerror(-growth->err));
}

int grow_now(struct program *program, enum table table, uint32_t at_least)
{
	finish(program);
	if (program->pools[table].capacity < at_least) {
		begin(program, table, at_least);
		finish(program);
	}
	return program->pools[table].capacity < at_least ? -ENOSPC : 0;
}

bool program_growing(struct program *program)
{
	if (__atomic_load_n(&program->growth.loaded, __ATOMIC_ACQUIRE))
		finish(program);
	for (enum table t = 0; !program->growth.running && t < TABLE_COUNT; t++)
		if (comfortable_capacity(program, t) > program->pools[t].capacity)
			begin(program, t, 0);
	for (enum entry_point which = 0; !program->growth.running && which < PROG_COUNT; which++)
		if (program->wanted & BIT(which) && program_fd(program, which) < 0)
			begin(program, TABLE_IDS, 0);
	return program->growth.running;
}
