/* The per-CPU counters, and what they had counted before their maps last grew. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>

#include "dataplane/ebpf/program.h"

/* Adds up one entry of a per-CPU map whose values are `count` 64-bit numbers. */
static void add_cpus(int fd, uint32_t index, void *sums, size_t count)
{
	size_t cpus = MAX(libbpf_num_possible_cpus(), 1);
	__u64 *values = xzalloc(cpus * count * sizeof(*values));

	if (!bpf_map_lookup_elem(fd, &index, values))
		for (size_t i = 0; i < cpus * count; i++)
			((__u64 *)sums)[i % count] += values[i];
	free(values);
}

static int counter_fd(const struct srpm_bpf *bpf, enum table table)
{
	return program_map_fd(bpf, tables[table].counter_map);
}

static struct srpm_counter *carried_at(struct pool *pool, enum table table, uint32_t index)
{
	size_t n = tables[table].n_counters;

	if (!pool->carried)
		pool->carried = xzalloc(pool->capacity * n * sizeof(*pool->carried));
	return &pool->carried[index * n];
}

void carry_counters(struct pool *pool, enum table table, const struct srpm_bpf *old,
		    uint32_t old_capacity)
{
	size_t n = tables[table].n_counters;
	struct srpm_counter *before = pool->carried;
	int fd = counter_fd(old, table);

	pool->carried = NULL;
	for (uint32_t i = 0; i < MIN(pool->top, old_capacity); i++) {
		if (before)
			memcpy(carried_at(pool, table, i), &before[i * n], n * sizeof(*before));
		add_cpus(fd, i, carried_at(pool, table, i), 2 * n);
	}
	free(before);
}

int program_clear_counters(struct program *program, enum table table, uint32_t index)
{
	size_t size = tables[table].n_counters * sizeof(struct srpm_counter);
	struct pool *pool = &program->pools[table];
	void *zeros;
	int err;

	if (!size)
		return 0;
	if (pool->carried)
		memset(carried_at(pool, table, index), 0, size);
	zeros = xzalloc(MAX(libbpf_num_possible_cpus(), 1) * size);
	err = bpf_map_update_elem(counter_fd(program->bpf, table), &index, zeros, BPF_ANY);
	free(zeros);
	return err;
}

void program_counters(const struct program *program, enum table table, uint32_t index,
		      struct srpm_counter *out)
{
	const struct srpm_counter *carried = program->pools[table].carried;
	size_t n = tables[table].n_counters;

	for (size_t i = 0; i < n; i++)
		out[i] = carried ? carried[index * n + i] : (struct srpm_counter){ 0 };
	add_cpus(counter_fd(program->bpf, table), index, out, 2 * n);
}

void program_carry(struct program *program, uint32_t list, const struct srpm_counter *amount)
{
	*carried_at(&program->pools[TABLE_LISTS], TABLE_LISTS, list) = *amount;
}

void program_drops(const struct program *program, struct srpm_drops *out)
{
	*out = (struct srpm_drops){ 0 };
	add_cpus(program_map_fd(program->bpf, "srpm_drops"), 0, out, sizeof(*out) / sizeof(__u64));
}
