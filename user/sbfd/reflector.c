/*
 * The reflector (RFC 7881 section 6). A probe that came with labels is addressed to
 * 127/8, which the stack discards, so those are picked up by packet sockets.
 */
#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <unistd.h>

#include "sbfd/private.h"

#define PROBES_PER_TURN 64
#define PACKET_ROOM 512
#define REPLY_TTL 255

union control {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

/* RFC 7881 section 7. */
static bool may_probe(const struct reflector *r, const struct addr *initiator)
{
	vec_foreach(prefix, &r->sources)
		if (prefix_contains(prefix, initiator))
			return true;
	return !r->sources.count;
}

/* With the lock held. False if the stack can send the answer. */
static bool answer_by_detour(struct reflector *r, struct udp_ends ends, const struct bfd *reply)
{
	const struct initiator *initiator = initiator_heard(r->sbfd, &ends.destination);

	if (!initiator || !initiator->detour)
		return false;
	if (!ends.source.family)
		ends.source = initiator->source;
	send_frame(r->sbfd, initiator->mac, &ends, REPLY_TTL, reply);
	return true;
}

/* `message` has the sender, and perhaps the address that the probe was sent to. */
static void answer(struct reflector *r, struct reader payload, struct msghdr *message)
{
	const struct sockaddr_in6 *sender = message->msg_name;
	const struct cmsghdr *info = CMSG_FIRSTHDR(message);
	struct udp_ends ends = { .destination = addr_from_socket(message->msg_name),
				 .source_port = SBFD_PORT,
				 .destination_port = ntohs(sender->sin6_port) };
	uint8_t packet[BFD_SIZE];
	struct writer w = writer_of(packet, sizeof(packet));
	struct iovec data = { packet, sizeof(packet) };
	struct bfd probe, reply;
	bool by_stack;

	if (info)
		ends.source = addr_unmap(addr_make(AF_INET6, CMSG_DATA(info)));
	pthread_mutex_lock(&r->sbfd->lock);
	by_stack = ends.destination_port != SBFD_PORT && may_probe(r, &ends.destination) &&
		   bfd_decode(payload, &probe) &&
		   bfd_reflect(&probe, r->discriminators.items, r->discriminators.count, &reply) &&
		   !answer_by_detour(r, ends, &reply);
	pthread_mutex_unlock(&r->sbfd->lock);
	if (!by_stack)
		return;
	bfd_encode(&w, &reply);
	message->msg_iov = &data;
	message->msg_iovlen = 1;
	/* The initiator notices a lost answer; there is nobody else to tell. */
	sendmsg(r->reading_fd, message, MSG_DONTWAIT);
	message->msg_iov = NULL;
}

static void read_routed(void *arg)
{
	struct reflector *r = arg;

	for (int i = 0; i < PROBES_PER_TURN; i++) {
		uint8_t packet[PACKET_ROOM];
		struct iovec data = { packet, sizeof(packet) };
		struct sockaddr_in6 sender;
		union control control = { 0 };
		struct msghdr message = { &sender, sizeof(sender), &data,
					  1,	   &control,	   sizeof(control) };
		ssize_t len = recvmsg(r->reading_fd, &message, 0);

		if (len < 0)
			return;
		/*
		 * The answer leaves from the same address, but by whichever
		 * interface routing says.
		 */
		((struct in6_pktinfo *)CMSG_DATA(&control.header))->ipi6_ifindex = 0;
		answer(r, reader_of(packet, len), &message);
	}
}

static bool is_loopback_net(struct addr addr)
{
	addr = addr_unmap(addr);
	return addr.family == AF_INET && addr.bytes[0] == 127;
}

static void read_tap(struct reflector *r, int fd)
{
	for (int i = 0; i < PROBES_PER_TURN; i++) {
		struct sockaddr_storage sender;
		struct msghdr message = { .msg_name = &sender };
		uint8_t packet[PACKET_ROOM];
		ssize_t len = recv(fd, packet, sizeof(packet), MSG_DONTWAIT);
		struct udp_ends ends;
		struct reader payload;

		if (len < 0)
			return;
		if (!datagram_decode(reader_of(packet, len), &ends, &payload) ||
		    ends.destination_port != SBFD_PORT || !is_loopback_net(ends.destination) ||
		    is_loopback_net(ends.source) || addr_is_multicast(&ends.source))
			continue;
		ends.source = addr_map(ends.source);
		message.msg_namelen = addr_to_socket(&ends.source, ends.source_port, &sender);
		answer(r, payload, &message);
	}
}

static void read_taps(void *arg)
{
	struct reflector *r = arg;

	read_tap(r, r->taps[0]);
	read_tap(r, r->taps[1]);
}

void reflector_follow(struct reflector *r)
{
	if (r->reading_fd == r->fd)
		return;
	timer_free(&r->reader);
	if (r->reading_fd >= 0)
		close(r->reading_fd);
	r->reading_fd = r->fd;
	if (r->fd >= 0)
		timer_init_reader(&r->reader, r->sbfd->base, r->fd, read_routed, r);
	for (size_t i = 0; i < ARRAY_SIZE(r->taps); i++)
		if (r->taps[i] >= 0 && !r->tap_readers[i].event)
			timer_init_reader(&r->tap_readers[i], r->sbfd->base, r->taps[i], read_taps,
					  r);
}

/* An unbound packet socket receives nothing, and binding it later needs no privilege. */
void reflector_init(struct reflector *r, struct sbfd *sbfd)
{
	*r = (struct reflector){ .sbfd = sbfd, .fd = -1, .reading_fd = -1 };
	r->initiators = TREE_BY_BYTES(struct initiator, address);
	queue_init(&r->arrivals);
	for (size_t i = 0; i < ARRAY_SIZE(r->taps); i++)
		r->taps[i] = socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
}

/* The filter passes what has 127 at the place where a probe's destination would. */
static int bind_tap(int fd, uint16_t protocol, uint32_t offset)
{
	struct sock_filter code[] = {
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, offset),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, 127, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, PACKET_ROOM),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	struct sock_fprog filter = { ARRAY_SIZE(code), code };
	struct sockaddr_ll everywhere = { .sll_family = AF_PACKET,
					  .sll_protocol = htons(protocol) };

	return fd >= 0 && (setsockopt(fd, SOL_SOCKET, SO_ATTACH_FILTER, &filter, sizeof(filter)) ||
			   bind(fd, (struct sockaddr *)&everywhere, sizeof(everywhere)));
}

int reflector_listen(struct reflector *r)
{
	struct sockaddr_in6 any = { .sin6_family = AF_INET6, .sin6_port = htons(SBFD_PORT) };
	int fd = socket(AF_INET6, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int on = 1, off = 0, ttl = REPLY_TTL, class = NETWORK_CONTROL, err;

	if (fd >= 0 && !setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof(off)) &&
	    !setsockopt(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, &on, sizeof(on)) &&
	    !setsockopt(fd, IPPROTO_IPV6, IPV6_UNICAST_HOPS, &ttl, sizeof(ttl)) &&
	    !setsockopt(fd, IPPROTO_IP, IP_TTL, &ttl, sizeof(ttl)) &&
	    !setsockopt(fd, IPPROTO_IPV6, IPV6_TCLASS, &class, sizeof(class)) &&
	    !setsockopt(fd, IPPROTO_IP, IP_TOS, &class, sizeof(class)) &&
	    !bind(fd, (struct sockaddr *)&any, sizeof(any)) &&
	    !bind_tap(r->taps[0], ETH_P_IP, 16) && !bind_tap(r->taps[1], ETH_P_IPV6, 36))
		return fd;
	err = errno;
	if (fd >= 0)
		close(fd);
	return -err;
}

void reflector_free(struct reflector *r)
{
	timer_free(&r->reader);
	if (r->fd >= 0)
		close(r->fd);
	for (size_t i = 0; i < ARRAY_SIZE(r->taps); i++) {
		timer_free(&r->tap_readers[i]);
		if (r->taps[i] >= 0)
			close(r->taps[i]);
	}
	vec_free(&r->discriminators);
	vec_free(&r->sources);
}
