/*
 * Testing a policy's lists with real packets: `ping` and `traceroute`. Probes go into srpm0, and
 * so to the next hops that traffic would take. Answers come back by IP.
 */
#ifndef SRPM_OAM_OAM_H
#define SRPM_OAM_OAM_H

#include "dataplane/ebpf/ebpf.h"
#include "oam/echo.h"
#include "util/timer.h"

#define OAM_MAX_TESTS 8
#define OAM_MAX_LISTS 256

struct oam;

struct test_order {
	bool traces;
	struct drain_key paths;	    /* the policy, or those of its paths to test */
	struct addr target, source; /* family 0 for the endpoint, and for our choice */
	uint32_t count, interval_ms, timeout_ms, size, dscp, max_hops;
};

/* One probe, which may have gone out in both forms. */
struct shot {
	uint64_t sent_at; /* microseconds of the wall clock, which the kernel stamps answers with */
	uint64_t due;	  /* milliseconds; it is lost after that */
	struct answer answer;
	struct addr from;
	uint32_t rtt_us;
	uint8_t depth; /* of a traceroute with labels: how many of them followed the first */
};

/* In a traceroute, shot 0 is a ping and shot N is for hop N. */
struct list_test {
	struct path_test *test;
	/* Whose it is. */
	uint32_t color, preference, discriminator, index;
	bool active, drained;
	bool is_unused;	     /* it has weight 0, so that its failure is none */
	bool is_constituent; /* one that has no policy, and so no list */
	struct stack stack;
	struct message problem; /* why it is not probed */
	VEC(struct shot) shots;
	bool reached;  /* the whole list has carried a probe to its target, which has replied */
	bool has_form; /* a form has had a reply; the encapsulated one counts first */
	enum probe_form form;
	struct addr targets[FORM_COUNT], sources[FORM_COUNT], outer_source;
	/* The rest is private. */
	struct probe_path *path, *cut_path;
	uint16_t id;
	bool done;
	uint64_t next_at;
	uint8_t depth, hops_before[SRPM_MAX_SEGMENTS + 2];
};

struct path_test {
	LIST_ENTRY(path_test) link;
	struct oam *oam;
	struct test_order order;
	VEC(struct list_test) lists;
	uint64_t began;
	struct timer timer;
	bool done;
};

/* Needs CAP_NET_RAW, for the last time. Without it, each test says why it cannot run. */
struct oam *oam_open(struct event_base *base, struct policies *policies, struct host *host,
		     struct ebpf *ebpf);
/* Every test must have been freed. */
void oam_close(struct oam *oam);
/* The policy and its constituents are evaluated first if need be. NULL with *error set. */
struct path_test *path_test_start(struct oam *oam, const struct test_order *order,
				  struct message *error);
void path_test_free(struct path_test *test);

#endif
