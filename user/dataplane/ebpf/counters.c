/* The per-CPU counters, and what they had counted before their maps last grew. */
#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "dataplane/ebpf/program.h"

#define NUMBERS_PER_BATCH 16384

size_t possible_cpus(void)
{
	return MAX(libbpf_num_possible_cpus(), 1);
}

/* Adds up one entry of a per-CPU map whose values are `count` 64-bit numbers. */
static void add_entry(const __u64 *values, void *sums, size_t count)
{
	for (size_t cpus = possible_cpus(); cpus--;)
		for (size_t i = 0; i < count; i++)
			((__u64 *)sums)[i] += *values++;
}

static void add_cpus(int fd, uint32_t index, void *sums, size_t count)
{
	__u64 *values = xzalloc(possible_cpus() * count * sizeof(*values));

	if (!bpf_map_lookup_elem(fd, &index, values))
		add_entry(values, sums, count);
	free(values);
}

static int counter_fd(const struct srpm_bpf *bpf, enum table table)
{
	return program_map_fd(bpf, tables[table].name);
}

static bool is_outgrown(const struct pool *pool, uint32_t index)
{
	return index >= pool->outgrown.next && index < pool->outgrown.end;
}

/* One batch, which begins after the key that it is given. One that cannot be read is lost. */
static bool carry(struct pool *pool, enum table table)
{
	size_t n = tables[table].n_counters, stride = possible_cpus() * 2 * n;
	uint32_t first = pool->outgrown.next, before = first - 1, last, *keys, count;
	__u64 *values;

	if (!is_outgrown(pool, first))
		return false;
	count = MIN(pool->outgrown.end - first, MAX(NUMBERS_PER_BATCH / stride, 1));
	pool->outgrown.next += count;
	keys = xzalloc(count * sizeof(*keys));
	values = xzalloc(count * stride * sizeof(*values));
	if (!bpf_map_lookup_batch(pool->outgrown.fd, first ? &before : NULL, &last, keys, values,
				  &count, NULL))
		for (size_t i = 0; i < count; i++)
			add_entry(&values[i * stride], &pool->carried[keys[i] * n], 2 * n);
	free(values);
	free(keys);
	if (!is_outgrown(pool, pool->outgrown.next))
		close(pool->outgrown.fd);
	return true;
}

bool program_carry_counters(struct program *program)
{
	for (enum table t = 0; t < TABLE_COUNT; t++)
		if (carry(&program->pools[t], t))
			return true;
	return false;
}

/* Pages, which grow with no copy and come zeroed only when they are used. */
static void enlarge_carried(struct pool *pool, size_t size)
{
	void *larger = pool->carried ?
			       mremap(pool->carried, pool->carried_size, size, MREMAP_MAYMOVE) :
			       mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS,
				    -1, 0);

	pool->carried = must_have(larger == MAP_FAILED ? NULL : larger);
	pool->carried_size = size;
}

/* With no descriptor to spare, the old counts are lost. */
void counters_outgrow(struct pool *pool, enum table table, const struct srpm_bpf *old,
		      uint32_t capacity)
{
	while (carry(pool, table))
		;
	enlarge_carried(pool, sizeof(*pool->carried) * tables[table].n_counters * capacity);
	pool->outgrown.fd = fcntl(counter_fd(old, table), F_DUPFD_CLOEXEC, 0);
	pool->outgrown.next = 0;
	pool->outgrown.end = pool->outgrown.fd < 0 ? 0 : MIN(pool->top, pool->capacity);
}

void counters_free(struct pool *pool)
{
	if (is_outgrown(pool, pool->outgrown.next))
		close(pool->outgrown.fd);
	if (pool->carried)
		munmap(pool->carried, pool->carried_size);
}

int program_clear_counters(struct program *program, enum table table, uint32_t index)
{
	size_t n = tables[table].n_counters, size = n * sizeof(struct srpm_counter);
	struct pool *pool = &program->pools[table];
	void *zeros;
	int err;

	if (!size)
		return 0;
	if (pool->carried)
		memset(&pool->carried[index * n], 0, size);
	zeros = xzalloc(possible_cpus() * size);
	err = bpf_map_update_elem(counter_fd(program->bpf, table), &index, zeros, BPF_ANY);
	if (!err && is_outgrown(pool, index))
		err = bpf_map_update_elem(pool->outgrown.fd, &index, zeros, BPF_ANY);
	free(zeros);
	return err;
}

void program_counters(const struct program *program, enum table table, uint32_t index,
		      struct srpm_counter *out)
{
	const struct pool *pool = &program->pools[table];
	size_t n = tables[table].n_counters;

	for (size_t i = 0; i < n; i++)
		out[i] = pool->carried ? pool->carried[index * n + i] : (struct srpm_counter){ 0 };
	add_cpus(counter_fd(program->bpf, table), index, out, 2 * n);
	if (is_outgrown(pool, index))
		add_cpus(pool->outgrown.fd, index, out, 2 * n);
}

void program_drops(const struct program *program, struct srpm_drops *out)
{
	*out = (struct srpm_drops){ 0 };
	add_cpus(program_map_fd(program->bpf, "srpm_drops"), 0, out, sizeof(*out) / sizeof(__u64));
}
