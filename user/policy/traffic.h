/*
 * What each policy has carried. The kernel's counters come and go with the paths and routes
 * that they belong to. They are read into a ledger, which outlasts those and the policy too.
 */
#ifndef SRPM_POLICY_TRAFFIC_H
#define SRPM_POLICY_TRAFFIC_H

#include "maps.h"
#include "policy/key.h"
#include "util/queue.h"
#include "util/tree.h"

struct candidate;
struct policies;

/* A part of a policy's traffic is a forwarding class, by its number, or a segment list. */
#define PART_NONE SRPM_CLASSES
uint64_t part_of_list(const struct candidate *c, size_t list);

/* Why some of it goes uncounted. */
enum gap {
	GAP_DROPPING,
	GAP_NO_STATISTICS,
	GAP_NO_GROUP,
	GAP_ONE_IPV4_HOP,
	GAP_BYTES, /* packets are counted */
	GAP_NONE
};

struct reading {
	struct srpm_counter ever;
	struct srpm_counter cleared; /* what `ever` was at the last clearing */
};

/* One of the places where the kernel counts for a policy. */
struct meter {
	LIST_ENTRY(meter) link;
	struct traffic *traffic;
	/* Calls traffic_add() for what is new. May be NULL. */
	void (*read)(struct meter *meter);
};

struct traffic {
	struct tree_node node;
	struct policy_key key;
	struct ledger *ledger;
	struct work work;
	LIST_HEAD(, meter) meters;
	uint32_t refs, gaps[GAP_NONE];
	bool lacks_bytes; /* of some packets since the last clearing */
	struct reading total;
	VEC(struct part {
		uint64_t id;
		struct reading reading;
	})
	parts;
	struct sample {
		uint64_t at;
		struct srpm_counter total;
	} older, newer;
};

/* Times are in milliseconds. */
struct ledger {
	struct tree tree;
	struct queue metered, idle;
	uint64_t now;
};

void ledger_init(struct ledger *ledger);
/* Every meter must have been detached, and every gap closed. */
void ledger_free(struct ledger *ledger);
/* Reads the policy whose turn it is. False if that has been read within the last second. */
bool ledger_sample(struct ledger *ledger, uint64_t now);
/* Forgets some of those that have long been gone. */
void ledger_expire(struct policies *all, uint64_t now);
/* Brings it up to date. NULL if the policy has never had a meter. */
struct traffic *ledger_read(struct ledger *ledger, const struct policy_key *key, uint64_t now);

void meter_attach(struct meter *meter, struct ledger *ledger, const struct policy_key *key,
		  void (*read)(struct meter *meter));
void meter_detach(struct meter *meter);
struct traffic *traffic_open_gap(struct ledger *ledger, const struct policy_key *key, enum gap gap);
void traffic_close_gap(struct traffic *traffic, enum gap gap);
void traffic_add(struct traffic *traffic, uint64_t part, struct srpm_counter amount, bool to_total);
void traffic_clear(struct traffic *traffic);

/* All of these take NULL. */
struct reading traffic_part(const struct traffic *traffic, uint64_t part);
/* For each second, over the last one or more. */
struct srpm_counter traffic_rate(const struct traffic *traffic, uint64_t now);
enum gap traffic_gap(const struct traffic *traffic);
const char *gap_text(enum gap gap);

static inline struct srpm_counter counter_minus(struct srpm_counter a, struct srpm_counter b)
{
	return (struct srpm_counter){ a.packets - MIN(a.packets, b.packets),
				      a.bytes - MIN(a.bytes, b.bytes) };
}

#endif
