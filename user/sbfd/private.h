/* What the two threads share. Everything here is guarded by `lock`. */
#ifndef SRPM_SBFD_PRIVATE_H
#define SRPM_SBFD_PRIVATE_H

#include <pthread.h>

#include "sbfd/packet.h"
#include "sbfd/sbfd.h"
#include "util/timer.h"

struct prober {
	struct sbfd *sbfd;
	struct monitor *monitor; /* NULL once abandoned; the thread then frees the prober */
	struct probe_path *path;
	struct work order, report;
	struct work source; /* for the main loop alone: in `sourced` or `unsourced` */
	int fd;
	uint8_t mac[NL_MAC_SIZE];
	struct udp_ends ends;
	uint8_t ttl;
	uint32_t mine, yours;
	struct detector detector;
	struct sbfd_counts counts;
	struct timer reader, timer;
};

/* Somebody whose probes we answer. */
struct initiator {
	struct tree_node node;
	struct addr address;
	uint64_t heard_at;
	struct work work; /* in `arrivals`, and afterwards the main loop's */
	/* While a route of ours covers it: a way past that, and an address to answer from. */
	struct probe_path *detour;
	uint8_t mac[NL_MAC_SIZE];
	struct addr source;
	/* For the main loop alone. */
	struct sbfd *sbfd;
	struct observer observer;
};

struct reflector {
	struct sbfd *sbfd;
	VEC(uint32_t) discriminators;
	VEC(struct prefix) sources;
	struct tree initiators;
	struct queue arrivals;
	int fd;	     /* -1 while it is off */
	int taps[2]; /* packet sockets, for IPv4 and IPv6 probes that came with labels */
	struct timer reader, tap_readers[2];
	int reading_fd;
};

struct sbfd {
	struct steer *steer;
	struct policies *policies;
	struct host *host;
	struct ebpf *ebpf;
	pthread_mutex_t lock;
	pthread_t thread;
	bool started, stopping;
	struct event_base *base; /* the thread's */
	int to_thread, to_main;	 /* eventfds */
	struct timer orders_reader;
	struct queue orders, reports;
	int frames; /* a packet socket for sending on srpm0, or a negative errno */
	uint32_t ifindex;
	uint32_t next_discriminator;
	struct reflector reflector;
	/* For the main loop alone. */
	struct log_limit complaints;
	struct queue dirty_initiators;
	struct queue sourced, unsourced; /* all probers, by whether their source is up to date */
	struct queue unprobed;
	struct queue
		remembered[2]; /* abandoned monitors, oldest first: those that are up, and down */
	struct observer addresses;
};

/* In the thread. */
void *prober_thread(void *arg);
/* Into srpm0. One that cannot be sent is as good as lost, which its initiator notices. */
void send_frame(const struct sbfd *sbfd, const uint8_t mac[NL_MAC_SIZE],
		const struct udp_ends *ends, uint8_t ttl, const struct bfd *bfd);
/* With the lock held. NULL if it is new, or there are too many. */
const struct initiator *initiator_heard(struct sbfd *sbfd, const struct addr *address);
void reflector_follow(struct reflector *reflector);

/* In the main loop. */
void reflector_init(struct reflector *reflector, struct sbfd *sbfd);
int reflector_listen(struct reflector *reflector);
void reflector_free(struct reflector *reflector);
void initiators_run(struct sbfd *sbfd);
/* Forgets those not heard since then. */
void initiators_expire(struct sbfd *sbfd, uint64_t since);
void prober_free(struct prober *prober);

#endif
