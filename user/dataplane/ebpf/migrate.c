/*
 * Copying the maps of layouts 1 and 2 into the present ones. Every index keeps its meaning, but
 * for those of next hops. What is copied has no standby, and counts nothing.
 */
#include <bpf/bpf.h>
#include <errno.h>
#include <sys/mman.h>

#include "dataplane/ebpf/program.h"

struct old_path {
	__u8 head[8];
	struct srpm_member members[SRPM_PATH_MEMBERS];
};

struct old_hopset {
	__u32 count, has_source, source[4];
	struct old_hop {
		__u8 head[offsetof(struct srpm_hop, source)];
		__u32 gateway[4], labels[SRPM_MAX_HOP_LABELS];
	} hops[SRPM_MAX_HOPS];
};

_Static_assert(sizeof(struct old_path) == 72 && sizeof(struct old_hopset) == 4632, "released");

struct old_table {
	void *data;
	size_t size;
	uint32_t capacity;
};

static int open_table(const struct predecessor *old, enum table table, struct old_table *found)
{
	static const char *const in_layout_1[TABLE_COUNT] = {
		[TABLE_FECS] = "srpm_targets", [TABLE_NHTS] = "srpm_reaches"
	};
	int fd = predecessor_map(old, (old->layout == 1 ? in_layout_1[table] : NULL) ?:
					      tables[table].name);
	struct bpf_map_info info = { 0 };
	__u32 size = sizeof(info);
	int err = bpf_obj_get_info_by_fd(fd, &info, &size);

	*found = (struct old_table){ NULL, (size_t)info.max_entries * info.value_size,
				     info.max_entries };
	if (err)
		return err;
	found->data = mmap(NULL, found->size, PROT_READ, MAP_SHARED, fd, 0);
	return found->data == MAP_FAILED ? -errno : 0;
}

/* A table that cannot be opened fails in migrate(). */
uint32_t migration_capacity(const struct predecessor *old, enum table table)
{
	struct old_table from;
	uint32_t needed;

	if (!tables[table].size || open_table(old, table, &from))
		return 0;
	needed = from.capacity;
	for (uint32_t i = 0; table == TABLE_HOPSETS && i < from.capacity; i++)
		needed += MIN(((const struct old_hopset *)from.data)[i].count, SRPM_MAX_HOPS);
	munmap(from.data, from.size);
	return needed;
}

static void copy_paths(struct program *program, const struct old_table *from)
{
	for (uint32_t i = 0; i < from->capacity; i++) {
		const struct old_path *old = (const struct old_path *)from->data + i;
		struct srpm_path *path = table_at(program, TABLE_PATHS, i);

		memcpy(path, old->head, sizeof(old->head));
		memcpy(path->members, old->members, sizeof(old->members));
	}
}

static uint32_t copy_hopset(const struct old_hopset *old, struct srpm_hop *hops)
{
	uint32_t count = MIN(old->count, SRPM_MAX_HOPS);

	for (uint32_t i = 0; i < count; i++) {
		memcpy(&hops[i], old->hops[i].head, sizeof(old->hops[i].head));
		memcpy(hops[i].source, old->source, sizeof(old->source));
		memcpy(hops[i].gateway, old->hops[i].gateway, sizeof(hops[i].gateway));
		memcpy(hops[i].labels, old->hops[i].labels, sizeof(hops[i].labels));
		hops[i].flags |= old->has_source ? SRPM_HOP_SOURCE : 0;
		hops[i].count = count;
	}
	return count;
}

/* The NHT slots have been copied, and are given the new indices. */
static void copy_hopsets(struct program *program, const struct old_table *from)
{
	uint32_t *moved_to = xzalloc(from->capacity * sizeof(*moved_to)), next = SRPM_FIRST_INDEX;

	for (uint32_t i = SRPM_FIRST_INDEX; i < from->capacity; i++) {
		uint32_t count = copy_hopset((const struct old_hopset *)from->data + i,
					     table_at(program, TABLE_HOPSETS, next));

		moved_to[i] = count ? next : SRPM_EMPTY;
		next += count;
	}
	for (uint32_t i = SRPM_FIRST_INDEX; i < program->pools[TABLE_NHTS].capacity; i++) {
		uint32_t index = slot_get(program, TABLE_NHTS, i);

		if (index >= SRPM_FIRST_INDEX)
			slot_set(program, TABLE_NHTS, i,
				 index < from->capacity ? moved_to[index] : SRPM_EMPTY);
	}
	free(moved_to);
}

int migrate(struct program *program, const struct predecessor *old)
{
	for (enum table t = 0; t <= TABLE_HOPSETS; t++) {
		struct old_table from;
		int err = open_table(old, t, &from);

		if (err)
			return err;
		if (t == TABLE_PATHS)
			copy_paths(program, &from);
		else if (t == TABLE_HOPSETS)
			copy_hopsets(program, &from);
		else
			memcpy(program->pools[t].data, from.data, from.capacity * tables[t].size);
		munmap(from.data, from.size);
	}
	return bpf_map_lookup_elem(predecessor_map(old, "srpm_meta"), &(uint32_t){ 0 },
				   program->meta);
}
