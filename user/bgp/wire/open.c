/* OPEN and its capabilities. */
#include <errno.h>

#include "bgp/wire/message.h"

#define BGP_VERSION 4
#define PARAMETER_CAPABILITIES 2
#define PARAMETERS_EXTENDED 255 /* RFC 9072 */
#define RESTART_STATE 0x8000
#define GRACEFUL_NOTIFICATION 0x4000
#define RESTART_TIME 0x0fff
#define FORWARDING_KEPT 0x80
#define AFI_IPV6 2
#define ADD_PATH_RECEIVE 1
#define ADD_PATH_SEND 2

enum capability {
	CAP_MULTIPROTOCOL = 1,
	CAP_ROUTE_REFRESH = 2,
	CAP_EXTENDED_NEXT_HOP = 5,
	CAP_EXTENDED_MESSAGE = 6,
	CAP_GRACEFUL_RESTART = 64,
	CAP_AS4 = 65,
	CAP_ADD_PATH = 69,
	CAP_ENHANCED_REFRESH = 70,
	CAP_LLGR = 71,
};

/* Reads an AFI and a SAFI of `safi_width` octets. An unknown family is the empty set. */
static unsigned int read_family(struct reader *r, size_t safi_width)
{
	uint16_t afi = read_u16(r);
	int family = family_find(afi, read_number(r, safi_width));

	return family < 0 ? 0 : BIT(family);
}

static void decode_next_hops(struct reader *r, struct bgp_open *open)
{
	while (r->left) {
		unsigned int family = read_family(r, 2);

		if (read_u16(r) == AFI_IPV6)
			open->ipv6_next_hop |= family;
	}
}

static void decode_restart(struct reader *r, struct bgp_open *open)
{
	uint16_t field = read_u16(r);

	open->graceful_restart = true;
	open->restarting = field & RESTART_STATE;
	open->graceful_notification = field & GRACEFUL_NOTIFICATION;
	open->restart_time = field & RESTART_TIME;
	open->restart_families = open->forwarding_kept = 0;
	while (r->left) {
		unsigned int family = read_family(r, 1);

		open->restart_families |= family;
		if (read_u8(r) & FORWARDING_KEPT)
			open->forwarding_kept |= family;
	}
}

static void decode_llgr(struct reader *r, struct bgp_open *open)
{
	open->long_lived = true;
	while (r->left) {
		unsigned int family = read_family(r, 1);
		uint8_t flags = read_u8(r);
		uint32_t time = read_number(r, 3);

		open->llgr_families |= family;
		if (flags & FORWARDING_KEPT)
			open->llgr_forwarding_kept |= family;
		for_each_family(f, family)
			open->llgr_time[f] = time;
	}
}

/* RFC 7911 section 4: one value that is not understood voids the capability. */
static void decode_add_path(struct reader *r, struct bgp_open *open)
{
	unsigned int sends = 0, takes = 0;
	bool understood = true;

	while (r->left) {
		unsigned int family = read_family(r, 1);
		uint8_t mode = read_u8(r);

		understood &= mode && mode <= (ADD_PATH_RECEIVE | ADD_PATH_SEND);
		sends |= mode & ADD_PATH_SEND ? family : 0;
		takes |= mode & ADD_PATH_RECEIVE ? family : 0;
	}
	open->sends_paths |= understood ? sends : 0;
	open->takes_paths |= understood ? takes : 0;
}

static void decode_capability(uint8_t code, struct reader *r, struct bgp_open *open)
{
	switch (code) {
	case CAP_MULTIPROTOCOL:
		open->families |= read_family(r, 2);
		break;
	case CAP_ROUTE_REFRESH:
		open->route_refresh = true;
		break;
	case CAP_EXTENDED_NEXT_HOP:
		decode_next_hops(r, open);
		break;
	case CAP_EXTENDED_MESSAGE:
		open->extended_message = true;
		break;
	case CAP_GRACEFUL_RESTART:
		decode_restart(r, open);
		break;
	case CAP_AS4:
		open->as4 = true;
		open->as = read_u32(r);
		break;
	case CAP_ADD_PATH:
		decode_add_path(r, open);
		break;
	case CAP_ENHANCED_REFRESH:
		open->enhanced_refresh = true;
		break;
	case CAP_LLGR:
		decode_llgr(r, open);
		break;
	default:
		read_skip(r, r->left);
	}
}

static int decode_parameters(struct reader r, size_t width, struct bgp_open *open,
			     struct notification *n)
{
	bool multiprotocol = false;

	while (r.left) {
		uint8_t type = read_u8(&r);
		struct reader caps = read_counted(&r, width);

		if (r.failed)
			return notification_set(n, ERR_OPEN, "a parameter overruns the OPEN");
		if (type != PARAMETER_CAPABILITIES)
			return notification_set(n, ERR_BAD_PARAMETER, "parameter type %u", type);
		while (caps.left) {
			uint8_t code = read_u8(&caps);
			struct reader value = read_counted(&caps, 1);

			decode_capability(code, &value, open);
			if (value.failed || value.left)
				return notification_set(n, ERR_OPEN,
							"capability %u has a wrong length", code);
			multiprotocol |= code == CAP_MULTIPROTOCOL;
		}
	}
	if (!multiprotocol)
		open->families = BIT(IPV4_UNICAST);
	/* RFC 9494 section 4.1. */
	open->long_lived &= open->graceful_restart;
	if (!open->long_lived)
		open->llgr_families = open->llgr_forwarding_kept = 0;
	return 0;
}

int open_decode(struct reader body, struct bgp_open *open, struct notification *n)
{
	uint8_t version = read_u8(&body);
	size_t length, width = 1;
	struct reader peek;

	*open = (struct bgp_open){ .as = read_u16(&body) };
	open->hold_time = read_u16(&body);
	open->id = read_u32(&body);
	length = read_u8(&body);
	peek = body;
	if (length && read_u8(&peek) == PARAMETERS_EXTENDED) {
		length = read_u16(&peek);
		body = peek;
		width = 2;
	}
	if (version != BGP_VERSION) {
		notification_set(n, ERR_BAD_VERSION, "version %u", version);
		n->data[1] = BGP_VERSION;
		n->data_len = 2;
		return -EPROTO;
	}
	if (body.failed || length != body.left)
		return notification_set(n, ERR_OPEN, "the parameters do not fill the OPEN");
	if (open->hold_time == 1 || open->hold_time == 2)
		return notification_set(n, ERR_BAD_HOLD_TIME, "hold time %u", open->hold_time);
	if (!open->id)
		return notification_set(n, ERR_BAD_IDENTIFIER, "BGP identifier 0");
	return decode_parameters(body, width, open, n);
}

static struct length_field open_capability(struct writer *w, enum capability code)
{
	write_u8(w, code);
	return write_open(w, 1);
}

static void write_family(struct writer *w, enum family family, size_t safi_width)
{
	write_u16(w, families[family].afi);
	write_number(w, families[family].safi, safi_width);
}

static void encode_families(struct writer *w, const struct bgp_open *open)
{
	struct length_field length;

	for_each_family(f, open->families) {
		length = open_capability(w, CAP_MULTIPROTOCOL);
		write_family(w, f, 2);
		write_close(w, length);
	}
	if (!open->ipv6_next_hop)
		return;
	length = open_capability(w, CAP_EXTENDED_NEXT_HOP);
	for_each_family(f, open->ipv6_next_hop) {
		write_family(w, f, 2);
		write_u16(w, AFI_IPV6);
	}
	write_close(w, length);
}

static void encode_add_path(struct writer *w, const struct bgp_open *open)
{
	struct length_field length = open_capability(w, CAP_ADD_PATH);

	for_each_family(f, open->sends_paths | open->takes_paths) {
		write_family(w, f, 1);
		write_u8(w, (open->sends_paths & BIT(f) ? ADD_PATH_SEND : 0) |
				    (open->takes_paths & BIT(f) ? ADD_PATH_RECEIVE : 0));
	}
	write_close(w, length);
}

static void encode_restart(struct writer *w, const struct bgp_open *open)
{
	struct length_field length = open_capability(w, CAP_GRACEFUL_RESTART);

	write_u16(w, (open->restarting ? RESTART_STATE : 0) |
			     (open->graceful_notification ? GRACEFUL_NOTIFICATION : 0) |
			     open->restart_time);
	for_each_family(f, open->restart_families) {
		write_family(w, f, 1);
		write_u8(w, open->forwarding_kept & BIT(f) ? FORWARDING_KEPT : 0);
	}
	write_close(w, length);
	if (!open->long_lived)
		return;
	length = open_capability(w, CAP_LLGR);
	for_each_family(f, open->llgr_families) {
		write_family(w, f, 1);
		write_u8(w, open->llgr_forwarding_kept & BIT(f) ? FORWARDING_KEPT : 0);
		write_number(w, open->llgr_time[f], 3);
	}
	write_close(w, length);
}

/* We always offer four-octet AS numbers, both route refreshes, long messages and End-of-RIB. */
void open_encode(struct writer *w, const struct bgp_open *open)
{
	struct length_field parameters, capabilities, as4;

	message_begin(w, BGP_OPEN);
	write_u8(w, BGP_VERSION);
	write_u16(w, open->as > UINT16_MAX ? AS_TRANS : open->as);
	write_u16(w, open->hold_time);
	write_u32(w, open->id);
	parameters = write_open(w, 1);
	write_u8(w, PARAMETER_CAPABILITIES);
	capabilities = write_open(w, 1);
	encode_families(w, open);
	write_close(w, open_capability(w, CAP_ROUTE_REFRESH));
	write_close(w, open_capability(w, CAP_ENHANCED_REFRESH));
	write_close(w, open_capability(w, CAP_EXTENDED_MESSAGE));
	as4 = open_capability(w, CAP_AS4);
	write_u32(w, open->as);
	write_close(w, as4);
	if (open->sends_paths | open->takes_paths)
		encode_add_path(w, open);
	encode_restart(w, open);
	write_close(w, capabilities);
	write_close(w, parameters);
	message_end(w);
}
