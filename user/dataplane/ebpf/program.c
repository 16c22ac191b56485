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

const struct table_info tables[TABLE_COUNT] = {
	[TABLE_IDS] = { "srpm_ids", NULL, sizeof(struct srpm_id), 2048, 1, 0 },
	[TABLE_FECS] = { "srpm_fecs", NULL, sizeof(struct srpm_fec), 2048, 1, 0 },
	[TABLE_POLICIES] = { "srpm_policies", "srpm_class_stat", sizeof(struct srpm_policy), 1024,
			     1, SRPM_CLASSES },
	[TABLE_PATHS] = { "srpm_paths", NULL, sizeof(struct srpm_path), 2048,
			  SRPM_MAX_MEMBERS / SRPM_PATH_MEMBERS, 0 },
	[TABLE_LISTS] = { "srpm_lists", "srpm_list_stat", sizeof(struct srpm_list), 2048,
			  SRPM_MAX_SEGMENTS / SRPM_LIST_SIDS, 1 },
	[TABLE_NHTS] = { "srpm_nhts", NULL, sizeof(struct srpm_nht), 2048, 1, 0 },
	[TABLE_HOPSETS] = { "srpm_hopsets", NULL, sizeof(struct srpm_hopset), 64, 1, 0 },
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

static int load(struct srpm_bpf *bpf)
{
	int err;

	libbpf_set_print(print_warning);
	err = srpm_bpf__load(bpf);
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
	const struct table_info *info = &tables[table];
	int err = bpf_map__set_max_entries(map_named(bpf, info->name), capacity);

	if (!err && info->counter_map)
		err = bpf_map__set_max_entries(map_named(bpf, info->counter_map), capacity);
	return err;
}

/*
 * Layout 1 has the same bytes, with a shorter srpm_meta, and other names for two maps
 * and some fields. Its tables are copied, so that bpftool gives today's names.
 */
static int layout1_table(const struct predecessor *old, enum table table)
{
	static const char *const names[TABLE_COUNT] = {
		[TABLE_FECS] = "srpm_targets", [TABLE_NHTS] = "srpm_reaches"
	};

	if (!old || old->layout != 1)
		return -1;
	return predecessor_map(old, names[table] ?: tables[table].name);
}

static uint32_t capacity_of(int fd)
{
	struct bpf_map_info info = { 0 };
	__u32 size = sizeof(info);

	return bpf_obj_get_info_by_fd(fd, &info, &size) ? 0 : info.max_entries;
}

static bool is_copied(const struct predecessor *old, const char *name)
{
	for (enum table t = 0; t < TABLE_COUNT; t++)
		if (!strcmp(name, tables[t].name))
			return old->layout == 1;
	return old->layout == 1 && !strcmp(name, "srpm_meta");
}

static int prepare(struct srpm_bpf *bpf, const struct predecessor *old)
{
	struct bpf_map *map;
	int err = 0;

	for (enum table t = 0; !err && t < TABLE_COUNT; t++) {
		int fd = layout1_table(old, t);

		err = set_capacity(bpf, t, fd < 0 ? tables[t].initial : capacity_of(fd));
	}
	for (map = NULL; old && !err && (map = bpf_object__next_map(bpf->obj, map));)
		if (!is_copied(old, bpf_map__name(map)))
			err = bpf_map__reuse_fd(map, predecessor_map(old, bpf_map__name(map)));
	return err;
}

static int copy_table(struct pool *pool, enum table table, int fd)
{
	size_t size = pool->capacity * tables[table].size;
	void *from = mmap(NULL, size, PROT_READ, MAP_SHARED, fd, 0);

	if (from == MAP_FAILED)
		return -errno;
	memcpy(pool->data, from, size);
	munmap(from, size);
	return 0;
}

static int map_pools(struct program *program)
{
	for (enum table t = 0; t < TABLE_COUNT; t++) {
		const struct bpf_map *map = map_named(program->bpf, tables[t].name);
		struct pool *pool = &program->pools[t];

		pool->capacity = bpf_map__max_entries(map);
		pool->top = SRPM_FIRST_INDEX;
		if (!(pool->data = map_memory(map)))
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
	err = program->bpf ? prepare(program->bpf, old) ?: load(program->bpf) : -errno;
	if (!err)
		err = map_pools(program);
	for (enum table t = 0; !err && t < TABLE_COUNT; t++)
		if (layout1_table(old, t) >= 0)
			err = copy_table(&program->pools[t], t, layout1_table(old, t));
	if (!err && old && old->layout == 1)
		err = bpf_map_lookup_elem(predecessor_map(old, "srpm_meta"), &(uint32_t){ 0 },
					  program->meta);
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
		vec_free(&pool->free[0]);
		vec_free(&pool->free[1]);
		vec_free(&pool->retired);
		free(pool->carried);
	}
	if (program->meta)
		munmap(program->meta, sizeof(*program->meta));
	srpm_bpf__destroy(program->bpf);
}

static bool is_resized(const struct program *program, const uint32_t *capacities, const char *name)
{
	for (enum table t = 0; t < TABLE_COUNT; t++)
		if (!strcmp(name, tables[t].name) || !strcmp(name, tables[t].counter_map ?: ""))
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
	err = err ?: load(bpf);
	for (enum table t = 0; !err && t < TABLE_COUNT; t++)
		if (growth->capacities[t] != program->pools[t].capacity &&
		    !(growth->data[t] = map_memory(map_named(bpf, tables[t].name))))
			err = -errno;
	return err;
}

void program_switch(struct program *program, struct growth *growth)
{
	struct srpm_bpf *old = program->bpf;

	for (enum table t = 0; t < TABLE_COUNT; t++) {
		const struct pool *pool = &program->pools[t];

		if (growth->data[t])
			memcpy(growth->data[t], pool->data,
			       MIN(pool->top, pool->capacity) * tables[t].size);
	}
	program->bpf = growth->bpf;
	/* A filter that cannot be swapped now is swapped when the device is next checked. */
	if (program->attach)
		program->attach(program->attach_arg);
	for (enum table t = 0; t < TABLE_COUNT; t++) {
		struct pool *pool = &program->pools[t];
		uint32_t old_capacity = pool->capacity;

		if (!growth->data[t])
			continue;
		unmap(pool, t);
		pool->data = growth->data[t];
		pool->capacity = growth->capacities[t];
		if (tables[t].counter_map)
			carry_counters(pool, t, old, old_capacity);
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
	const struct bpf_program *all[PROG_COUNT] = {
		program->bpf->progs.srpm_egress,
		program->bpf->progs.srpm_crossed,
		program->bpf->progs.srpm_fast,
		program->bpf->progs.srpm_classify,
	};

	return bpf_program__fd(all[which]);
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
