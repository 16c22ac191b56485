/* The ICMP sockets, and the table of what has been learned. */
#include "dataplane/pmtu/pmtu.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>
#include <unistd.h>

#include "dataplane/host/kernel.h"
#include "maps.h"
#include "util/checksum.h"
#include "util/clock.h"

#define MAX_LEARNED 65536
#define DEFAULT_EXPIRY_S 600
#define ICMP_HEADER 8
#define QUOTED_IPV4 (576 - 20 - ICMP_HEADER)
#define QUOTED_IPV6 (MIN_IPV6_MTU - 40 - ICMP_HEADER)
#define RAW_ICMP_FILTER 1 /* <linux/icmp.h> does not go with the C library's headers */

int pmtu_open(struct pmtu *pmtu, bool enabled)
{
	const int type = SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC;
	const uint32_t nothing = UINT32_MAX;
	struct icmp6_filter filter;

	*pmtu = (struct pmtu){ TREE_BY_BYTES(struct learned_mtu, key), -1, -1, -1 };
	ICMP6_FILTER_SETBLOCKALL(&filter);
	ICMP6_FILTER_SETPASS(ICMP6_PACKET_TOO_BIG, &filter);
	if (enabled &&
	    ((pmtu->icmpv4 = socket(AF_INET, type, IPPROTO_ICMP)) < 0 ||
	     setsockopt(pmtu->icmpv4, SOL_RAW, RAW_ICMP_FILTER, &nothing, sizeof(nothing)) ||
	     (pmtu->icmpv6 = socket(AF_INET6, type, IPPROTO_ICMPV6)) < 0 ||
	     setsockopt(pmtu->icmpv6, IPPROTO_ICMPV6, ICMP6_FILTER, &filter, sizeof(filter)) ||
	     (pmtu->oversize = socket(AF_PACKET, type, htons(SRPM_OVERSIZE_TYPE))) < 0))
		return -errno;
	return 0;
}

void pmtu_close(struct pmtu *pmtu)
{
	if (pmtu->icmpv4 >= 0)
		close(pmtu->icmpv4);
	if (pmtu->icmpv6 >= 0)
		close(pmtu->icmpv6);
	if (pmtu->oversize >= 0)
		close(pmtu->oversize);
	tree_free_all(&pmtu->learned);
}

bool pmtu_receive(struct pmtu *pmtu, struct reader *message)
{
	ssize_t len =
		pmtu->icmpv6 < 0 ? -1 : recv(pmtu->icmpv6, pmtu->message, sizeof(pmtu->message), 0);

	*message = reader_of(pmtu->message, MAX(len, 0));
	return len >= 0;
}

bool pmtu_receive_oversize(struct pmtu *pmtu, struct reader *frame, uint32_t *ifindex)
{
	struct sockaddr_ll from = { 0 };
	socklen_t size = sizeof(from);
	ssize_t len = pmtu->oversize < 0 ?
			      -1 :
			      recvfrom(pmtu->oversize, pmtu->message, sizeof(pmtu->message), 0,
				       (struct sockaddr *)&from, &size);

	*frame = reader_of(pmtu->message, MAX(len, 0));
	*ifindex = from.sll_ifindex;
	return len >= 0;
}

/* If this is lost, the sender's next packet brings about another. */
static void send_icmp(const struct pmtu *pmtu, const struct addr *to, uint32_t vrf,
		      struct iovec data)
{
	union {
		struct cmsghdr header;
		char space[CMSG_SPACE(sizeof(struct in6_pktinfo))];
	} control = { { CMSG_LEN(sizeof(struct in6_pktinfo)), IPPROTO_IPV6, IPV6_PKTINFO } };
	struct sockaddr_storage name;
	struct msghdr message = { &name,    addr_to_socket(to, 0, &name), &data, 1,
				  &control, vrf ? sizeof(control) : 0 };

	*(struct in6_pktinfo *)CMSG_DATA(&control.header) =
		(struct in6_pktinfo){ .ipi6_ifindex = vrf };
	sendmsg(to->family == AF_INET6 ? pmtu->icmpv6 : pmtu->icmpv4, &message, 0);
}

void pmtu_tell_sender(const struct pmtu *pmtu, const struct quote *quote, uint32_t vrf)
{
	bool ipv6 = quote->sender.family == AF_INET6;
	uint32_t room = quote->mtu - MIN(quote->mtu, quote->outer);
	struct reader inner = quote->inner;
	size_t len = MIN(inner.left, ipv6 ? QUOTED_IPV6 : QUOTED_IPV4) / 2 * 2;
	uint8_t bytes[MIN_IPV6_MTU];
	struct writer w = writer_of(bytes, sizeof(bytes));

	room = MAX(room, ipv6 ? MIN_IPV6_MTU : MIN_IPV4_MTU);
	if (!quote->sender.family || addr_is_martian(&quote->sender) || quote->is_error ||
	    quote->may_fragment || quote->inner_size <= room)
		return;
	write_u16(&w, ipv6 ? ICMP6_PACKET_TOO_BIG << 8 : ICMP_DEST_UNREACH << 8 | ICMP_FRAG_NEEDED);
	write_u16(&w, 0);
	write_u32(&w, room);
	read_bytes(&inner, bytes + ICMP_HEADER, len);
	if (!ipv6)
		put_checksum(bytes + 2, sum_words(bytes, ICMP_HEADER + len));
	send_icmp(pmtu, &quote->sender, vrf, (struct iovec){ bytes, ICMP_HEADER + len });
}

struct learned_mtu *pmtu_find(const struct pmtu *pmtu, const struct sid_list *list)
{
	return tree_find(&pmtu->learned, list);
}

/* It lasts as long as the kernel's own discoveries do, and only a lower value renews it. */
bool pmtu_learn(struct pmtu *pmtu, const struct sid_list *list, uint16_t mtu, bool must_fragment)
{
	struct learned_mtu *entry = tree_find(&pmtu->learned, list);
	long seconds;

	if (entry ? mtu >= entry->mtu && must_fragment <= entry->must_fragment :
		    pmtu->learned.count == MAX_LEARNED)
		return false;
	if (!entry) {
		entry = xmemdup(&(struct learned_mtu){ .key = *list, mtu }, sizeof(*entry));
		tree_insert(&pmtu->learned, entry);
	}
	seconds = sysctl_get("ipv6/route/mtu_expires");
	entry->mtu = MIN(entry->mtu, mtu);
	entry->must_fragment |= must_fragment;
	entry->until = now_ms() + 1000ULL * (seconds > 0 ? seconds : DEFAULT_EXPIRY_S);
	return true;
}

void pmtu_expire(struct pmtu *pmtu)
{
	struct learned_mtu *entry, *next;
	uint64_t now = now_ms();

	tree_foreach_safe(entry, &pmtu->learned, next) {
		if (entry->until > now)
			continue;
		subject_vanish(&entry->expired);
		tree_remove(&pmtu->learned, entry);
		free(entry);
	}
}
