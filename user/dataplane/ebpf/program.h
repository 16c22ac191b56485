/* The loaded programs and their maps, as pools of slots and records that grow on demand. */
#ifndef SRPM_DATAPLANE_PROGRAM_H
#define SRPM_DATAPLANE_PROGRAM_H

#include <pthread.h>

#include "maps.h"
#include "util/text.h"

enum table {
	TABLE_IDS,
	TABLE_FECS,
	TABLE_POLICIES,
	TABLE_PATHS,
	TABLE_LISTS,
	TABLE_NHTS,
	TABLE_HOPSETS,
	TABLE_CLASS_STAT,
	TABLE_LIST_STAT,
	TABLE_COUNT
};

enum entry_point {
	PROG_EGRESS,
	PROG_CROSSED,
	PROG_FAST,
	PROG_CLASSIFY,
	PROG_XDP,
	PROG_COUNT
};

#define RUN_SIZES 7 /* runs of 1, 2, 4 and so on to 64 entries */

struct entries {
	uint32_t index, length;
};

struct retired {
	uint32_t index, length;
	uint64_t at;
};

struct pool {
	char *data; /* the map, mapped; NULL for counters */
	uint32_t capacity;
	uint32_t top;	      /* nothing from here up has been given out */
	uint32_t counted_top; /* nothing from here up has ever counted a packet */
	uint32_t used;
	uint32_t expected; /* once a new agent has built its own beside those that it adopted */
	VEC(uint32_t) free[RUN_SIZES];
	VEC(struct retired) retired;
	VEC(struct entries) written; /* records, while the map is being copied */
	/* Counts from before the map last grew. From `next` to `end`, they are still in that map.
	 */
	struct srpm_counter *carried;
	size_t carried_size;
	struct {
		int fd;
		uint32_t next, end;
	} outgrown;
};

/* Larger maps on their way. */
struct growth {
	pthread_t thread;
	bool running, loaded;
	enum table cause;
	uint32_t capacities[TABLE_COUNT];
	uint32_t copied[TABLE_COUNT]; /* the entries that the thread copies: records, which hardly
					 change */
	unsigned int wanted;
	/* The thread's results. */
	struct srpm_bpf *bpf;
	char *data[TABLE_COUNT]; /* NULL for a map that stays */
	int err;
};

struct program {
	struct srpm_bpf *bpf;
	struct srpm_meta *meta;
	struct pool pools[TABLE_COUNT];
	uint32_t limit;	     /* on the entries of one map */
	unsigned int wanted; /* entry points beyond those of srpm0, a bit for each */
	struct growth growth;
	uint64_t next_growth; /* after a failure */
	/* Makes the filters run the programs as they now are. */
	int (*attach)(void *arg);
	void *attach_arg;
	struct message error;
};

/* What the program of an earlier agent left. */
struct predecessor {
	int fds[64];
	char names[64][16];
	size_t count;
	uint32_t layout; /* 0 if we cannot take its maps over */
	uint8_t tunnel_source[16];
};

int predecessor_open(struct predecessor *old, uint32_t prog_id);
/* The descriptor of one of its maps, or -1. */
int predecessor_map(const struct predecessor *old, const char *name);
void predecessor_close(struct predecessor *old);

/* Takes over the maps of `old`, which must have a layout that we know, unless that is NULL. */
int program_open(struct program *program, const struct predecessor *old);
void program_close(struct program *program);
/* Negative until it has been wanted and loaded. */
int program_fd(const struct program *program, enum entry_point which);
uint32_t program_id(const struct program *program, enum entry_point which);
int program_ports_fd(const struct program *program);
int program_bsids_fd(const struct program *program);
int program_services_fd(const struct program *program);

/* Valid until something is next allocated, which may move every map. */
void *table_at(const struct program *program, enum table table, uint32_t index);
/*
 * Copies in a slot or a record of `length` entries; counters start at zero. Gives 0, with `error`
 * set, if it cannot.
 */
uint32_t table_add(struct program *program, enum table table, const void *entries, uint32_t length);
/* False when it is so near its limit that only what carries traffic should be added. */
bool table_has_room(const struct program *program, enum table table);
/* The entries stay as they are for the grace period. Index 0 and SRPM_EMPTY are ignored. */
void table_retire(struct program *program, enum table table, uint32_t index, uint32_t length);
/* After adopting maps: frees all but the entries for which `in_use` is set. */
int table_adopt(struct program *program, enum table table, const bool *in_use, uint32_t count);
/* Points a slot at a record, in one store. */
void slot_set(struct program *program, enum table table, uint32_t slot, uint32_t record);
uint32_t slot_get(const struct program *program, enum table table, uint32_t slot);
/* Reclaims what has served its grace period, and grows maps ahead of need. */
void program_maintain(struct program *program);
/* Begins or completes growth as need be. While this is true, new users of the maps should wait. */
bool program_growing(struct program *program);

/* Sums over the CPUs. An entry of TABLE_CLASS_STAT has SRPM_CLASSES counters. */
void program_counters(const struct program *program, enum table table, uint32_t index,
		      struct srpm_counter *out);
/* Reads some of the counters that growth has left behind. False if there are none. */
bool program_carry_counters(struct program *program);
void program_drops(const struct program *program, struct srpm_drops *out);

/* For program.c, pool.c, growth.c, counters.c and migrate.c. */
struct table_info {
	const char *name;
	size_t size;
	uint32_t initial, n_counters;
};

extern const struct table_info tables[TABLE_COUNT];

static inline bool holds_slots(enum table table)
{
	return table == TABLE_IDS || table == TABLE_POLICIES || table == TABLE_NHTS;
}

int program_map_fd(const struct srpm_bpf *bpf, const char *name);
int program_load_larger(const struct program *program, struct growth *growth);
void program_switch(struct program *program, struct growth *growth);
void program_discard(struct growth *growth);
uint32_t initial_capacity(const struct program *program, enum table table);
int grow_now(struct program *program, enum table table, uint32_t at_least);
void growth_cancel(struct program *program);
size_t possible_cpus(void);
void counters_outgrow(struct pool *pool, enum table table, const struct srpm_bpf *old,
		      uint32_t capacity);
void counters_free(struct pool *pool);
/* The entries that a table needs for an earlier layout's, and the copying. */
uint32_t migration_capacity(const struct predecessor *old, enum table table);
int migrate(struct program *program, const struct predecessor *old);
int program_clear_counters(struct program *program, enum table table, uint32_t index);

#endif
