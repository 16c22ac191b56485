/* The thread: sending probes into srpm0, where the tc program gives them their list's headers. */
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "sbfd/private.h"

#define REPLIES_PER_TURN 16
#define FRAME_ROOM 128

static void report_change(struct prober *p, enum liveness before)
{
	if (p->detector.liveness == before || !p->monitor)
		return;
	p->counts.failures += p->detector.liveness == LIVENESS_DOWN;
	queue_add(&p->sbfd->reports, &p->report);
	eventfd_write(p->sbfd->to_main, 1);
}

static void read_replies(struct prober *p)
{
	uint8_t packet[UINT8_MAX];
	struct bfd reply;
	ssize_t len;

	for (int i = 0; i < REPLIES_PER_TURN && (len = recv(p->fd, packet, sizeof(packet), 0)) >= 0;
	     i++)
		if (bfd_decode(reader_of(packet, len), &reply) && !reply.demand &&
		    reply.yours == p->mine && ++p->counts.received)
			detector_reply(&p->detector, &reply, now_ms());
}

static void readable(void *arg)
{
	struct prober *p = arg;
	enum liveness before;

	pthread_mutex_lock(&p->sbfd->lock);
	before = p->detector.liveness;
	read_replies(p);
	report_change(p, before);
	pthread_mutex_unlock(&p->sbfd->lock);
}

void send_frame(const struct sbfd *sbfd, const uint8_t mac[NL_MAC_SIZE],
		const struct udp_ends *ends, uint8_t ttl, const struct bfd *bfd)
{
	struct sockaddr_ll to = {
		.sll_family = AF_PACKET,
		.sll_protocol = htons(ends->source.family == AF_INET ? ETH_P_IP : ETH_P_IPV6),
		.sll_ifindex = (int)__atomic_load_n(&sbfd->ifindex, __ATOMIC_RELAXED),
		.sll_halen = NL_MAC_SIZE,
	};
	uint8_t packet[FRAME_ROOM];
	struct writer w = writer_of(packet, sizeof(packet));

	memcpy(to.sll_addr, mac, NL_MAC_SIZE);
	datagram_encode(&w, ends, ttl, bfd);
	if (ends->source.family)
		sendto(sbfd->frames, packet, w.len, MSG_DONTWAIT, (struct sockaddr *)&to,
		       sizeof(to));
}

static void transmit(struct prober *p)
{
	const struct bfd probe = {
		.state = p->detector.answering_since ? BFD_UP : BFD_DOWN,
		.multiplier = p->detector.multiplier,
		.final = p->detector.owes_final,
		.demand = true,
		.mine = p->mine,
		.yours = p->yours,
		.tx_us = 1000 * p->detector.interval,
	};

	p->detector.owes_final = false;
	p->counts.sent++;
	send_frame(p->sbfd, p->mac, &p->ends, p->ttl, &probe);
}

static void probe(void *arg)
{
	struct prober *p = arg;
	enum liveness before;
	uint32_t interval;

	pthread_mutex_lock(&p->sbfd->lock);
	before = p->detector.liveness;
	if (p->detector.unanswered)
		read_replies(p);
	interval = detector_sending(&p->detector, now_ms());
	report_change(p, before);
	if (p->monitor)
		transmit(p);
	pthread_mutex_unlock(&p->sbfd->lock);
	/* The jitter of RFC 5880 section 6.8.7. */
	timer_start(&p->timer, interval - arc4random_uniform(interval / 4 + 1));
}

void prober_free(struct prober *p)
{
	queue_cancel(&p->order);
	queue_cancel(&p->report);
	timer_free(&p->reader);
	timer_free(&p->timer);
	if (p->fd >= 0)
		close(p->fd);
	free(p);
}

static void take_orders(void *arg)
{
	struct sbfd *sbfd = arg;
	struct prober *p;
	eventfd_t count;

	eventfd_read(sbfd->to_thread, &count);
	pthread_mutex_lock(&sbfd->lock);
	while ((p = queue_pop(&sbfd->orders, struct prober, order))) {
		if (!p->monitor) {
			prober_free(p);
			continue;
		}
		timer_init_reader(&p->reader, sbfd->base, p->fd, readable, p);
		timer_init(&p->timer, sbfd->base, probe, p);
		timer_start(&p->timer, 0);
	}
	reflector_follow(&sbfd->reflector);
	if (sbfd->stopping)
		event_base_loopbreak(sbfd->base);
	pthread_mutex_unlock(&sbfd->lock);
}

void *prober_thread(void *arg)
{
	struct sbfd *sbfd = arg;

	timer_init_reader(&sbfd->orders_reader, sbfd->base, sbfd->to_thread, take_orders, sbfd);
	event_base_dispatch(sbfd->base);
	timer_free(&sbfd->orders_reader);
	return NULL;
}
