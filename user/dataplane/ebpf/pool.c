/* Allocating the entries of the array maps. */
#include "dataplane/ebpf/program.h"
#include "util/clock.h"

/* A packet holds a record for microseconds, or for as long as it waits to cross the veth. */
#define GRACE_MS 1000

void *table_at(const struct program *program, enum table table, uint32_t index)
{
	return program->pools[table].data + index * tables[table].size;
}

void slot_set(struct program *program, enum table table, uint32_t slot, uint32_t record)
{
	__atomic_store_n((uint32_t *)table_at(program, table, slot), record, __ATOMIC_RELEASE);
}

uint32_t slot_get(const struct program *program, enum table table, uint32_t slot)
{
	return *(const uint32_t *)table_at(program, table, slot);
}

/* A record takes a run of entries whose length is a power of two. Gives the exponent. */
static unsigned int run_size(uint32_t length)
{
	return length > 1 ? 32 - __builtin_clz(length - 1) : 0;
}

static void reclaim(struct program *program, enum table table)
{
	struct pool *pool = &program->pools[table];
	uint64_t now = now_ms();
	size_t done = 0;

	for (; done < pool->retired.count && now - pool->retired.items[done].at >= GRACE_MS;
	     done++) {
		const struct retired *r = &pool->retired.items[done];

		if (holds_slots(table))
			slot_set(program, table, r->index, 0);
		*vec_add(&pool->free[run_size(r->length)]) = r->index;
	}
	pool->retired.count -= done;
	if (done)
		memmove(pool->retired.items, pool->retired.items + done,
			pool->retired.count * sizeof(struct retired));
}

static uint32_t allocate(struct program *program, enum table table, uint32_t length)
{
	struct pool *pool = &program->pools[table];
	__typeof__(pool->free[0]) *list = &pool->free[run_size(length)];

	if (!list->count && pool->top + length > MIN(pool->capacity, program->limit))
		reclaim(program, table);
	if (list->count)
		return vec_pop(list);
	if (pool->top + length > program->limit) {
		program->error = message("BPF map %s is full at the map-limit of %u entries",
					 tables[table].name, program->limit);
		return 0;
	}
	if (pool->top + length > pool->capacity && grow_now(program, table, pool->top + length))
		return 0;
	pool->top += length;
	return pool->top - length;
}

uint32_t table_add(struct program *program, enum table table, const void *entries, uint32_t length)
{
	uint32_t span = BIT(run_size(length));
	struct pool *pool = &program->pools[table];
	uint32_t index = allocate(program, table, span);
	int err;

	if (!index)
		return 0;
	pool->used += span;
	if (index < pool->counted_top && (err = program_clear_counters(program, table, index))) {
		program->error = message("cannot clear a counter: %s", strerror(-err));
		table_retire(program, table, index, span);
		return 0;
	}
	pool->counted_top = MAX(pool->counted_top, pool->top);
	if (tables[table].size)
		memcpy(table_at(program, table, index), entries, length * tables[table].size);
	if (program->growth.running && index < program->growth.copied[table])
		*vec_add(&pool->written) = (struct entries){ index, length };
	return index;
}

bool table_has_room(const struct program *program, enum table table)
{
	return program->pools[table].used < program->limit / 2;
}

void table_retire(struct program *program, enum table table, uint32_t index, uint32_t length)
{
	struct pool *pool = &program->pools[table];
	uint32_t span = BIT(run_size(length));

	if (index < SRPM_FIRST_INDEX)
		return;
	pool->used -= span;
	*vec_add(&pool->retired) = (struct retired){ index, span, now_ms() };
}

int table_adopt(struct program *program, enum table table, const bool *in_use, uint32_t count)
{
	struct pool *pool = &program->pools[table];

	pool->counted_top = pool->capacity;
	for (uint32_t i = SRPM_FIRST_INDEX; i < count; i++) {
		if (!in_use[i])
			continue;
		for (; pool->top < i; pool->top++)
			*vec_add(&pool->free[0]) = pool->top;
		pool->top++;
		pool->used++;
	}
	pool->expected = table == TABLE_IDS || table == TABLE_NHTS ? 0 : 2 * pool->used;
	return pool->top > pool->capacity ? grow_now(program, table, pool->top) : 0;
}

void program_maintain(struct program *program)
{
	for (enum table t = 0; t < TABLE_COUNT; t++)
		reclaim(program, t);
	program_growing(program);
}
