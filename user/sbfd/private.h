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
	int fd;
	uint8_t mac[NL_MAC_SIZE];
	struct udp_ends ends;
	uint8_t ttl;
	uint32_t mine, yours;
	struct detector detector;
	struct timer reader, timer;
};

struct reflector {
	struct sbfd *sbfd;
	VEC(uint32_t) discriminators;
	int fd;	     /* -1 while it is off */
	int taps[2]; /* packet sockets, for IPv4 and IPv6 probes that came with labels */
	struct timer reader, tap_readers[2];
	int reading_fd;
};

struct sbfd {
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
	size_t n_probers;
	struct reflector reflector;
	struct log_limit complaints;
};

/* In the thread. */
void *prober_thread(void *arg);
void reflector_follow(struct reflector *reflector);

/* In the main loop. */
void reflector_init(struct reflector *reflector, struct sbfd *sbfd);
int reflector_listen(struct reflector *reflector);
void reflector_free(struct reflector *reflector);
void prober_free(struct prober *prober);

#endif
