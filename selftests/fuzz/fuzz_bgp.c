/*
 * The BGP stream, through sessions, the RIB, policies, steering, reflection and `show`.
 * The first octet chooses how the rest is sent.
 */
#include <unistd.h>

#include "bgp/session/private.h"
#include "harness.h"

enum mode {
	EXTERNAL = BIT(0),
	FROM_THE_START = BIT(1), /* the input must bring its own OPEN */
	UNFRAMED = BIT(2),	 /* and its own markers; otherwise: length, type, body */
	TWO_OCTET_AS = BIT(3),
	SHOWN = BIT(4),
	PATH_IDS = BIT(5),
};

static struct peer *peer_at(uint8_t last_octet)
{
	struct scoped_addr address = { { AF_INET, { 192, 0, 2, last_octet } } };

	return tree_find(&harness_agent()->speaker.peers, &address);
}

static int dial(struct peer *peer, bool establish)
{
	int theirs, fd = harness_pair(&theirs);
	uint8_t buffer[BGP_MAX_SIZE];
	struct writer w = writer_of(buffer, sizeof(buffer));
	struct bgp_open open;

	peer_accept(peer, theirs);
	if (!establish)
		return fd;
	peer_describe_open(peer, &open);
	open.as = peer->config->remote_as;
	open.id = addr_to_u32(&peer->address.addr);
	open.hold_time = 0;
	open_encode(&w, &open);
	message_begin(&w, BGP_KEEPALIVE);
	buffer[w.len - 2] = BGP_HEADER_SIZE;
	harness_exchange(fd, buffer, w.len);
	if (!peer->session)
		abort();
	return fd;
}

static void send_framed(int fd, struct reader r)
{
	static uint8_t buffer[BGP_MAX_EXTENDED_SIZE];

	while (r.left > 3) {
		struct writer w = writer_of(buffer, sizeof(buffer));
		size_t len = read_u16(&r);
		struct reader body;

		message_begin(&w, read_u8(&r));
		body = read_view(&r, MIN(len, r.left));
		write_bytes(&w, body.at, body.left);
		message_end(&w);
		harness_exchange(fd, buffer, w.len);
	}
}

static void show(const char *request)
{
	harness_control(request, strlen(request), false);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static int listener = -1;
	struct reader r = reader_of(data, size);
	uint8_t mode = read_u8(&r);
	struct peer *peer = peer_at(mode & EXTERNAL ? 11 : 10);
	int fd = dial(peer, !(mode & FROM_THE_START));

	if (listener < 0)
		listener = dial(peer_at(12), true);
	if (mode & TWO_OCTET_AS && peer->session)
		peer->session->open.as4 = false;
	if (mode & PATH_IDS && peer->session)
		peer->source->add_path = SERVICE_FAMILIES;
	if (mode & UNFRAMED)
		harness_exchange(fd, r.at, r.left);
	else
		send_framed(fd, r);
	if (mode & SHOWN) {
		show("{\"command\":[\"show\",\"bgp\"]}\n");
		show("{\"command\":[\"show\",\"policy\"]}\n");
		show("{\"command\":[\"show\",\"route\"]}\n");
		show("{\"command\":[\"show\",\"topology\",\"color\",\"1\",\"endpoint\",\"2001:db8::1\"]}\n");
		show("{\"command\":[\"trace\",\"2001:db8:a::1\",\"dscp\",\"16\"]}\n");
	}
	close(fd);
	harness_exchange(listener, NULL, 0);
	restart_flush(peer, ALL_FAMILIES);
	agent_wake(harness_agent());
	harness_exchange(listener, NULL, 0);
	/* Whatever it said, a neighbor that has gone leaves only our reports, and has harmed no
	 * other. */
	if (peer->session ||
	    harness_agent()->speaker.rib.routes.count != harness_agent()->policies.n_candidates ||
	    harness_agent()->policies.topology.facts.count || !peer_at(12)->session ||
	    harness_agent()->policies.n_candidates != 4)
		abort();
	return 0;
}
