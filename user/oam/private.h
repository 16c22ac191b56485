/* What the files of this folder share. */
#ifndef SRPM_OAM_PRIVATE_H
#define SRPM_OAM_PRIVATE_H

#include "oam/oam.h"

#define FULL_TTL 64

/* What a sequence number says: the form, the number of the shot, and its depth. */
#define SEQUENCE(form, shot, depth) ((form) | (shot) << 1 | (depth) << 11)
#define SEQUENCE_FORM(sequence) ((sequence)&1)
#define SEQUENCE_SHOT(sequence) ((sequence) >> 1 & 0x3ffU)
#define SEQUENCE_DEPTH(sequence) ((sequence) >> 11)

struct oam {
	struct event_base *base;
	struct policies *policies;
	struct host *host;
	struct ebpf *ebpf;
	int frames; /* a packet socket for sending on srpm0 */
	struct icmp_socket {
		struct oam *oam;
		int fd, family;
		struct timer reader;
	} icmp[2];
	LIST_HEAD(, path_test) tests;
	size_t n_tests;
	uint16_t next_id;
};

/* sockets.c: the ICMP sockets take nothing in while no test runs. */
int oam_listen(struct oam *oam, bool on);
/* `ttl` is that of the outermost IP header. */
void shot_send(struct list_test *list, const struct probe_path *path, enum probe_form form,
	       uint8_t ttl);

/* lists.c: fills in the lists of a test. Empty, or why it cannot run. */
struct message lists_prepare(struct path_test *test);

/* test.c */
struct shot *shot_add(struct list_test *list, uint64_t now);
/* In every form that may work. */
void ping_once(struct list_test *list, uint64_t now);
/* The time is that of the wall clock. */
void oam_answered(struct oam *oam, const struct answer *answer, const struct addr *from,
		  uint64_t at_us);

static inline bool shot_is_over(const struct shot *shot, uint64_t now)
{
	return shot->answer.kind == ANSWER_REPLY || now >= shot->due;
}

/* traceroute.c: sends what is due. True when there is nothing more to wait for. */
bool traceroute_step(struct list_test *list, uint64_t now);
/* False for a shot whose label stack was cut short. */
bool traceroute_is_whole(const struct list_test *list, const struct shot *shot);

#endif
