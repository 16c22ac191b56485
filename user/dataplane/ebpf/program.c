/* Loading the programs, at first and again over larger maps. */
#include "dataplane/ebpf/program.h"

#include <bpf/bpf.h>
#include <bpf/libbpf.h>
#include <errno.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

/* The analyzer takes a function from a system header for one that frees nothing. */
#ifdef __clang_analyzer__
void skeleton_destroy(struct bpf_object_skeleton *skeleton);
#define bpf_object__destroy_skeleton skeleton_destroy
#endif
#include "srpm.skel.h"

/* Up to these sizes, loading the programs again would cost more than filling the maps does. */
const struct table_info tables[TABLE_COUNT] = {
	[TABLE_IDS] = { "srpm_ids", sizeof(struct srpm_id), 16384 },
	[TABLE_FECS] = { "srpm_fecs", sizeof(struct srpm_fec), 32768 },
	[TABLE_POLICIES] = { "srpm_policies", sizeof(struct srpm_policy), 16384 },
	[TABLE_PATHS] = { "srpm_paths", sizeof(struct srpm_path), 32768 },
	[TABLE_LISTS] = { "srpm_lists", sizeof(struct srpm_list), 32768 },
	[TABLE_NHTS] = { "srpm_nhts", sizeof(struct srpm_nht), 16384 },
	[TABLE_HOPSETS] = { "srpm_hopsets", sizeof(struct srpm_hop), 8192 },
	[TABLE_CLASS_STAT] = { "srpm_class_stat", 0, 2048, SRPM_CLASSES },
	[TABLE_LIST_STAT] = { "srpm_list_stat", 0, 16384, 1 },
};

/* libbpf's warnings matter only while loading; elsewhere they report expected errors. */
static int print_warning(enum libbpf_print_level level, const char *format, va_list args)
{
	return level == LIBBPF_WARN && !strstr(format, "memlock") ? vfprintf(stderr, format, args) :
								    0;
}

static struct bpf_map *map_named(const struct srpm_bpf *bpf, const char *name)
{
	return bpf_object__find_map_by_name(bpf->obj, name);
}

static void *map_memory(const struct bpf_map *map)
{
	void *data = mmap(NULL, (size_t)bpf_map__max_entries(map) * bpf_map__value_size(map),
			  PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(map), 0);

	return data == MAP_FAILED ? NULL : data;
}

static void unmap(struct pool *pool, enum table table)
{
	if (pool->data)
		munmap(pool->data, pool->capacity * tables[table].size);
	pool->data = NULL;
}

static struct bpf_program *entry_point(const struct srpm_bpf *bpf, enum entry_point which)
{
	struct bpf_program *all[PROG_COUNT] = {
		bpf->progs.srpm_egress,	  bpf->progs.srpm_crossed, bpf->progs.srpm_fast,
		bpf->progs.srpm_classify, bpf->progs.srpm_xdp,
	};

	return all[which];
}

/* The verifier takes up to a third of a second over each of the large programs. */
static int load(struct srpm_bpf *bpf, unsigned int wanted)
{
	int err = bpf_program__set_autoload(entry_point(bpf, PROG_FAST), wanted & BIT(PROG_FAST)) ?:
			  bpf_program__set_autoload(entry_point(bpf, PROG_XDP),
						    wanted & BIT(PROG_XDP));

	libbpf_set_print(print_warning);
	err = err ?: srpm_bpf__load(bpf);
	libbpf_set_print(NULL);
	/*
	 * The next agent finds the maps through this program, which does not itself read
	 * this one.
	 */
	if (!err)
		err = bpf_prog_bind_map(bpf_program__fd(bpf->progs.srpm_egress),
					bpf_map__fd(bpf->maps.srpm_bsids), NULL);
	return err;
}

static int set_capacity(struct srpm_bpf *bpf, enum table table, uint32_t capacity)
{
	return bpf_map__set_max_entries(map_named(bpf, tables[table].name), capacity);
}

static bool needs_migration(const struct predecessor *old)
{
	return old && old->layout != SRPM_LAYOUT;
}

static bool is_taken_over(const struct predecessor *old, const char *name)
{
	return !needs_migration(old) || !strcmp(name, "srpm_ports") ||
	       !strcmp(name, "srpm_bsids") || !strcmp(name, "srpm_drops");
}

static int prepare(const struct program *program, const struct predecessor *old)
{
	struct srpm_bpf *bpf = program->bpf;
	struct bpf_map *map;
	int err = 0;

	for (enum table t = 0; !err && t < TABLE_COUNT; t++) {
		uint32_t needed = needs_migration(old) ? migration_capacity(old, t) : 0;

		err = set_capacity(bpf, t, MAX(needed, initial_capacity(program, t)));
	}
	for (map = NULL; old && !err && (map = bpf_object__next_map(bpf->obj, map));)
		if (is_taken_over(old, bpf_map__name(map)))
			err = bpf_map__reuse_fd(map, predecessor_map(old, bpf_map__name(map)));
	return err;
}

static int map_pools(struct program *program)
{
	for (enum table t = 0; t < TABLE_COUNT; t++) {
		const struct bpf_map *map = map_named(program->bpf, tables[t].name);
		struct pool *pool = &program->pools[t];

		pool->capacity = bpf_map__max_entries(map);
		pool->top = SRPM_FIRST_INDEX;
		if (tables[t].size && !(pool->data = map_memory(map)))
			return -errno;
	}
	program->meta = map_memory(program->bpf->maps.srpm_meta);
	return program->meta ? 0 : -errno;
}

int program_open(struct program *program, const struct predecessor *old)
{
	int err;

	libbpf_set_print(NULL);
	program->bpf = srpm_bpf__open();
	err = program->bpf ? prepare(program, old) ?: load(program->bpf, program->wanted) : -errno;
	if (!err)
		err = map_pools(program);
	if (!err && needs_migration(old))
		err = migrate(program, old);
	if (err)
		return err;
	program->meta->layout = SRPM_LAYOUT;
	return !old && getrandom(&program->meta->seed, sizeof(program->meta->seed), 0) < 0 ?
		       -errno :
		       0;
}

void program_close(struct program *program)
{
	growth_cancel(program);
	for (enum table t = 0; t < TABLE_COUNT; t++) {
		struct pool *pool = &program->pools[t];

		unmap(pool, t);
		for (size_t i = 0; i < RUN_SIZES; i++)
			vec_free(&pool->free[i]);
		vec_free(&pool->retired);
		vec_free(&pool->written);
		counters_free(pool);
	}
	if (program->meta)
		munmap(program->meta, sizeof(*program->meta));
	srpm_bpf__destroy(program->bpf);
}

static bool is_resized(const struct program *program, const uint32_t *capacities, const char *name)
{
	for (enum table t = 0; t < TABLE_COUNT; t++)
		if (!strcmp(name, tables[t].name))
			return capacities[t] != program->pools[t].capacity;
	return false;
}

int program_load_larger(const struct program *program, struct growth *growth)
{
	struct srpm_bpf *bpf = growth->bpf = srpm_bpf__open();
	struct bpf_map *map = NULL;
	int err = bpf ? 0 : -errno;

	for (enum table t = 0; !err && t < TABLE_COUNT; t++)
		err = set_capacity(bpf, t, growth->capacities[t]);
	while (!err && (map = bpf_object__next_map(bpf->obj, map)))
		if (!is_resized(program, growth->capacities, bpf_map__name(map)))
			err = bpf_map__reuse_fd(map,
						program_map_fd(program->bpf, bpf_map__name(map)));
	err = err ?: load(bpf, growth->wanted);
	for (enum table t = 0; !err && t < TABLE_COUNT; t++)
		if (growth->capacities[t] != program->pools[t].capacity && tables[t].size &&
		    !(growth->data[t] = map_memory(map_named(bpf, tables[t].name))))
			err = -errno;
	for (enum table t = 0; !err && t < TABLE_COUNT; t++)
		if (growth->data[t])
			memcpy(growth->data[t], program->pools[t].data,
			       growth->copied[t] * tables[t].size);
	return err;
}

static void copy_run(char *to, const struct pool *pool, enum table table, struct entries run)
{
	size_t offset = run.index * tables[table].size;

	memcpy(to + offset, pool->data + offset, run.length * tables[table].size);
}

/* What the thread has left, or may have read while it was being written. */
static void finish_copy(char *to, const struct pool *pool, enum table table, uint32_t copied)
{
	copy_run(to, pool, table,
		 (struct entries){ copied, MIN(pool->top, pool->capacity) - copied });
	vec_foreach(run, &pool->written)
		copy_run(to, pool, table, *run);
}

void program_switch(struct program *program, struct growth *growth)
{
	struct srpm_bpf *old = program->bpf;

	for (enum table t = 0; t < TABLE_COUNT; t++)
		if (growth->data[t])
			finish_copy(growth->data[t], &program->pools[t], t, growth->copied[t]);
	program->bpf = growth->bpf;
	/* A filter that cannot be swapped now is swapped when the device is next checked. */
	if (program->attach)
		program->attach(program->attach_arg);
	for (enum table t = 0; t < TABLE_COUNT; t++) {
		struct pool *pool = &program->pools[t];

		if (pool->capacity == growth->capacities[t])
			continue;
		if (tables[t].n_counters)
			counters_outgrow(pool, t, old, growth->capacities[t]);
		unmap(pool, t);
		pool->data = growth->data[t];
		pool->capacity = growth->capacities[t];
	}
	srpm_bpf__destroy(old);
}

void program_discard(struct growth *growth)
{
	for (enum table t = 0; t < TABLE_COUNT; t++)
		unmap(&(struct pool){ growth->data[t], growth->capacities[t] }, t);
	srpm_bpf__destroy(growth->bpf);
}

int program_map_fd(const struct srpm_bpf *bpf, const char *name)
{
	return bpf_map__fd(map_named(bpf, name));
}

int program_fd(const struct program *program, enum entry_point which)
{
	const struct bpf_program *found = entry_point(program->bpf, which);

	return bpf_program__autoload(found) ? bpf_program__fd(found) : -ENOENT;
}

uint32_t program_id(const struct program *program, enum entry_point which)
{
	struct bpf_prog_info info = { 0 };
	__u32 size = sizeof(info);

	return bpf_obj_get_info_by_fd(program_fd(program, which), &info, &size) ? 0 : info.id;
}

int program_ports_fd(const struct program *program)
{
	return bpf_map__fd(program->bpf->maps.srpm_ports);
}

int program_bsids_fd(const struct program *program)
{
	return bpf_map__fd(program->bpf->maps.srpm_bsids);
}

int program_services_fd(const struct program *program)
{
	return bpf_map__fd(program->bpf->maps.srpm_services);
}
