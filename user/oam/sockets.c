/* Sending probes into srpm0, and reading the ICMP that comes back. */
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <sys/time.h>
#include <unistd.h>

#include "oam/private.h"

#define RAW_ICMP_FILTER 1 /* <linux/icmp.h> does not go with the C library's headers */
#define ANSWERS_PER_TURN 256
#define ANSWER_ROOM 1500
#define RECEIVE_BUFFER (4 << 20)

static uint64_t microseconds(struct timeval time)
{
	return time.tv_sec * 1000000ULL + time.tv_usec;
}

static uint64_t wall_us(void)
{
	struct timeval now;

	gettimeofday(&now, NULL);
	return microseconds(now);
}

/* By the kernel's stamp, so that a busy agent does not lengthen a round trip. */
static uint64_t arrival_of(struct msghdr *message)
{
	const struct cmsghdr *header = CMSG_FIRSTHDR(message);
	struct timeval stamp;

	if (!header || header->cmsg_level != SOL_SOCKET || header->cmsg_type != SCM_TIMESTAMP)
		return wall_us();
	memcpy(&stamp, CMSG_DATA(header), sizeof(stamp));
	return microseconds(stamp);
}

static bool read_one(const struct icmp_socket *s)
{
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct timeval))];
	struct sockaddr_storage from = { 0 };
	uint8_t data[ANSWER_ROOM];
	struct iovec buffer = { data, sizeof(data) };
	struct msghdr message = { &from, sizeof(from), &buffer, 1, control, sizeof(control) };
	ssize_t len = recvmsg(s->fd, &message, 0);
	struct reader r = reader_of(data, MAX(len, 0));
	struct addr sender = addr_from_socket(&from);
	struct answer answer;

	if (len <= 0)
		return false;
	if (s->family == AF_INET)
		read_skip(&r, 4UL * (data[0] & 0xf));
	if (answer_decode(r, s->family, &answer))
		oam_answered(s->oam, &answer, &sender, arrival_of(&message));
	return true;
}

static void readable(void *arg)
{
	for (int i = 0; i < ANSWERS_PER_TURN && read_one(arg); i++)
		continue;
}

/* While any socket wants time stamps, the kernel takes one for every packet. */
static int set_filter(const struct icmp_socket *s, int on)
{
	uint32_t blocked = on ? ~(BIT(ICMP_ECHOREPLY) | BIT(ICMP_UNREACH) | BIT(ICMP_TIMXCEED) |
				  BIT(ICMP_PARAMPROB)) :
				UINT32_MAX;
	struct icmp6_filter filter;

	ICMP6_FILTER_SETBLOCKALL(&filter);
	for (int type = ICMP6_DST_UNREACH; on && type <= ICMP6_PARAM_PROB; type++)
		ICMP6_FILTER_SETPASS(type, &filter);
	if (on)
		ICMP6_FILTER_SETPASS(ICMP6_ECHO_REPLY, &filter);
	if (s->family == AF_INET ?
		    setsockopt(s->fd, SOL_RAW, RAW_ICMP_FILTER, &blocked, sizeof(blocked)) :
		    setsockopt(s->fd, IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof(filter)))
		return -errno;
	return setsockopt(s->fd, SOL_SOCKET, SO_TIMESTAMP, &on, sizeof(on)) ? -errno : 0;
}

int oam_listen(struct oam *oam, bool on)
{
	if (oam->frames < 0 || oam->icmp[0].fd < 0 || oam->icmp[1].fd < 0)
		return -EPERM;
	return set_filter(&oam->icmp[0], on) ?: set_filter(&oam->icmp[1], on);
}

/* A smaller buffer than we ask for only loses answers in a burst. */
static void open_icmp(struct oam *oam, struct icmp_socket *s, int family, int protocol)
{
	const int size = RECEIVE_BUFFER;

	*s = (struct icmp_socket){ oam, -1, family };
	if (!oam->ebpf ||
	    (s->fd = socket(family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol)) < 0)
		return;
	setsockopt(s->fd, SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof(size));
	timer_init_reader(&s->reader, oam->base, s->fd, readable, s);
}

struct oam *oam_open(struct event_base *base, struct policies *policies, struct host *host,
		     struct ebpf *ebpf)
{
	struct oam *oam = xmemdup(&(struct oam){ base, policies, host, ebpf }, sizeof(*oam));

	oam->next_id = arc4random();
	oam->frames = ebpf ? socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, 0) : -1;
	open_icmp(oam, &oam->icmp[0], AF_INET, IPPROTO_ICMP);
	open_icmp(oam, &oam->icmp[1], AF_INET6, IPPROTO_ICMPV6);
	oam_listen(oam, false);
	return oam;
}

void oam_close(struct oam *oam)
{
	if (!oam)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(oam->icmp); i++) {
		timer_free(&oam->icmp[i].reader);
		if (oam->icmp[i].fd >= 0)
			close(oam->icmp[i].fd);
	}
	if (oam->frames >= 0)
		close(oam->frames);
	free(oam);
}

/* One that cannot be sent is as good as lost. */
void shot_send(struct list_test *list, const struct probe_path *path, enum probe_form form,
	       uint8_t ttl)
{
	const struct test_order *order = &list->test->order;
	const struct oam *oam = list->test->oam;
	struct shot *shot = &list->shots.items[list->shots.count - 1];
	const struct echo echo = {
		list->sources[form],
		list->targets[form],
		list->id,
		SEQUENCE(form, list->shots.count - 1, shot->depth),
		order->size,
		list->stack.srv6 ? FULL_TTL : ttl,
		order->dscp,
	};
	const struct srv6_wrapping in = { &list->stack, form, list->outer_source,
					  oam->host->config->reduced, ttl };
	uint8_t packet[ECHO_MAX_SIZE + ECHO_MAX_OVERHEAD];
	struct writer w = writer_of(packet, sizeof(packet));
	struct sockaddr_ll to = { AF_PACKET, .sll_ifindex = (int)ebpf_ifindex(oam->ebpf),
				  .sll_halen = NL_MAC_SIZE };

	echo_encode(&w, &echo, list->stack.srv6 ? &in : NULL);
	to.sll_protocol = htons(packet[0] >> 4 == 4 ? ETH_P_IP : ETH_P_IPV6);
	probe_path_mac(path, to.sll_addr);
	shot->sent_at = shot->sent_at ?: wall_us();
	sendto(oam->frames, packet, w.len, MSG_DONTWAIT, (struct sockaddr *)&to, sizeof(to));
}
