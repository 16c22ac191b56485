/* S-BFD packets, bare and in IP, as the reflector and the initiator take them. */
#include "sbfd/packet.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* An answer must decode, and must never itself be answered, or two reflectors would loop. */
static void reflect(const struct udp_ends *ends, struct reader payload)
{
	uint8_t packet[128];
	struct writer w = writer_of(packet, sizeof(packet));
	struct bfd probe, reply, again;
	struct udp_ends read_back;

	if (!bfd_decode(payload, &probe) || !probe.yours ||
	    !bfd_reflect(&probe, &probe.yours, 1, &reply))
		return;
	datagram_encode(&w, ends, UINT8_MAX, &reply);
	if (!datagram_decode(reader_of(packet, w.len), &read_back, &payload) ||
	    !addr_equal(&read_back.source, &ends->source) || !bfd_decode(payload, &again) ||
	    again.yours != probe.mine || bfd_reflect(&again, &again.yours, 1, &reply))
		abort();
}

/* No answer may make the initiator probe faster than it was told to, or stop for good. */
static void initiate(struct reader r)
{
	struct detector detector = { .interval = 10, .multiplier = 3, .hold_down = 50 };
	uint64_t now = 1;

	while (r.left) {
		uint32_t interval = 0;
		struct bfd reply;

		for (int probes = 1 + read_u8(&r) % 8; probes--; now += interval)
			interval = detector_sending(&detector, now);
		if (interval < detector.interval || interval > 60000)
			abort();
		if (bfd_decode(read_view(&r, BFD_SIZE), &reply))
			detector_reply(&detector, &reply, now);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct udp_ends ends = { { AF_INET }, { AF_INET } };
	struct reader payload;

	reflect(&ends, reader_of(data, size));
	if (datagram_decode(reader_of(data, size), &ends, &payload))
		reflect(&ends, payload);
	initiate(reader_of(data, size));
	return 0;
}
