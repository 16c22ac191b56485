/*
 * The maps, and what the stages of a program hand to each other. The stages see a frame
 * as two pointers and give tc's verdicts, so that tc and XDP can share them.
 */
#ifndef SRPM_BPF_COMMON_H
#define SRPM_BPF_COMMON_H

#include <linux/bpf.h>
#include <linux/if_ether.h>
#include <linux/in.h>
#include <linux/ip.h>
#include <linux/ipv6.h>
#include <linux/pkt_cls.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "maps.h"

#define AF_INET 2
#define AF_INET6 10

#define LABEL_SHIFT 12
#define LABEL_TC_SHIFT 9
#define LABEL_TC 0x0e00
#define LABEL_BOTTOM 0x0100
#define LABEL_TTL 0x00ff
#define SRH_TYPE 4
#define SRH_SIZE 8
#define SID_SIZE 16

/* The agent sets the sizes, and loads the program again with larger maps as they fill. */
#define ARRAY(name, map_type, value_type, flags)                                                   \
	struct {                                                                                   \
		__uint(type, map_type);                                                            \
		__uint(map_flags, flags);                                                          \
		__uint(max_entries, 1);                                                            \
		__type(key, __u32);                                                                \
		__type(value, value_type);                                                         \
	} name SEC(".maps")
#define TABLE(name, value_type) ARRAY(name, BPF_MAP_TYPE_ARRAY, value_type, BPF_F_MMAPABLE)
#define COUNTERS(name, value_type) ARRAY(name, BPF_MAP_TYPE_PERCPU_ARRAY, value_type, 0)
#define KEYED(name, map_type, key_type, value_type, size)                                          \
	struct {                                                                                   \
		__uint(type, map_type);                                                            \
		__uint(map_flags, BPF_F_NO_PREALLOC);                                              \
		__uint(max_entries, size);                                                         \
		__type(key, key_type);                                                             \
		__type(value, value_type);                                                         \
	} name SEC(".maps")

TABLE(srpm_meta, struct srpm_meta);
TABLE(srpm_ids, struct srpm_id);
TABLE(srpm_fecs, struct srpm_fec);
TABLE(srpm_policies, struct srpm_policy);
TABLE(srpm_paths, struct srpm_path);
TABLE(srpm_lists, struct srpm_list);
TABLE(srpm_nhts, struct srpm_nht);
TABLE(srpm_hopsets, struct srpm_hop);
COUNTERS(srpm_class_stat, struct srpm_class_counters);
COUNTERS(srpm_list_stat, struct srpm_counter);
COUNTERS(srpm_drops, struct srpm_drops);
KEYED(srpm_ports, BPF_MAP_TYPE_HASH, __u32, struct srpm_port, 8192);
KEYED(srpm_bsids, BPF_MAP_TYPE_HASH, struct srpm_bsid, struct srpm_bsid_holder, SRPM_MAX_BINDINGS);
KEYED(srpm_services, BPF_MAP_TYPE_LPM_TRIE, struct srpm_service_key, struct srpm_service,
      SRPM_MAX_SERVICES);

#define lookup(map, index)                                                                         \
	({                                                                                         \
		__u32 key_ = (index);                                                              \
		(__typeof__((map).value))bpf_map_lookup_elem(&(map), &key_);                       \
	})

#define unlikely(condition) __builtin_expect(!!(condition), false)

/* A slot is read once, so that a packet sees one record throughout. */
#define read_once(field) (*(const volatile __u32 *)&(field))

/* The same number, of which the compiler knows nothing, so that it leaves our bounds alone. */
static __always_inline __u32 opaque(__u32 number)
{
	barrier_var(number);
	return number;
}

/* Counts a drop under its name and gives the verdict. */
#define DROP(reason)                                                                               \
	({                                                                                         \
		struct srpm_drops *drops_ = lookup(srpm_drops, 0);                                 \
		if (drops_)                                                                        \
			drops_->reason++;                                                          \
		TC_ACT_SHOT;                                                                       \
	})

/* What a stage returns to let the next one run; no tc verdict has this value. */
#define CONTINUE (-2)

struct amount {
	__u32 packets, bytes;
};

/* With this on it, the fast path comes close to the 512 octets of stack that Linux 6.1 allows. */
struct packet {
	/* From the entry point. */
	__u32 fec;
	__u32 hash; /* the seed, until the flow is mixed in */
	struct amount amount;
	__u8 fc; /* SRPM_NO_CLASS until classified */
	/* From inspect(). */
	__u8 tclass, ttl;
	__u16 protocol; /* the Ethernet type, in network order */
	__u16 srh;	/* the offset of the routing header, or 0 */
	/* From choose(). */
	__u32 counters;			  /* of the classes, or 0 */
	__u32 nested[SRPM_MAX_DEPTH - 1]; /* the same for the levels below */
	__u32 list;			  /* 0 for the IGP path */
	__u32 hop;
};

/* The octets that a program may touch, from the Ethernet header on. */
struct frame {
	void *data, *end;
};

/* Written in C, these loads may be handled as 32-bit numbers, which the verifier refuses. */
#define context_pointer(ctx, field)                                                                \
	({                                                                                         \
		void *pointer_;                                                                    \
		asm volatile("%0 = *(u32 *)(%1 + %2)"                                              \
			     : "=r"(pointer_)                                                      \
			     : "r"(ctx), "i"(offsetof(__typeof__(*(ctx)), field)));                \
		pointer_;                                                                          \
	})
#define frame_of(ctx) ((struct frame){ context_pointer(ctx, data), context_pointer(ctx, data_end) })

static __always_inline void *frame_at(struct frame f, __u32 offset, __u32 size)
{
	void *at = f.data + offset;

	return at + size <= f.end ? at : NULL;
}

static __always_inline bool set_has(const struct srpm_set *set, __u32 number)
{
	return set->bits[srpm_set_bit(number) / 8] >> srpm_set_bit(number) % 8 & 1;
}

static __always_inline __u32 hash_add(__u32 hash, __u32 word)
{
	hash = (hash ^ word) * 0x9e3779b1;
	return hash ^ hash >> 15;
}

/* Each choice that a packet makes has its own salt, so that the choices are independent. */
static __always_inline __u32 hash_for(__u32 hash, __u32 salt)
{
	hash = (hash + salt * 0x632be5ab) * 0x85ebca6b;
	return (hash ^ hash >> 13) * 0xc2b2ae35;
}

static __always_inline void counter_add(struct srpm_counter *to, const struct amount *amount)
{
	to->packets += amount->packets;
	to->bytes += amount->bytes;
}

static __always_inline void count_in(__u32 index, const struct packet *p)
{
	struct srpm_class_counters *counters;

	if (index && (counters = lookup(srpm_class_stat, index)))
		counter_add(&counters->classes[p->fc % SRPM_CLASSES], &p->amount);
}

__noinline int srpm_count_nested(const struct packet *p)
{
	for (int i = 0; p && i < SRPM_MAX_DEPTH - 1; i++)
		count_in(p->nested[i], p);
	return 0;
}

static __always_inline void count_class(const struct packet *p)
{
	count_in(p->counters, p);
	if (unlikely(p->nested[0]))
		srpm_count_nested(p);
}

/* The record that an id's slot names, or 0. */
static __always_inline __u32 fec_of(const struct srpm_id *slot)
{
	__u32 fec = slot ? read_once(slot->fec) : 0;

	return fec >= SRPM_FIRST_INDEX ? fec : 0;
}

#endif
