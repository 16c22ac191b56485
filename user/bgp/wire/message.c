/* The header, NOTIFICATION and ROUTE-REFRESH. */
#include "bgp/wire/message.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

int notification_set(struct notification *n, uint16_t error, const char *format, ...)
{
	va_list args;

	*n = (struct notification){ .error = error };
	va_start(args, format);
	vsnprintf(n->detail.s, sizeof(n->detail.s), format, args);
	va_end(args);
	return -EPROTO;
}

const char *bgp_error_name(uint16_t error)
{
	static const char *const names[][12] = {
		[1] = { "message header error", "connection not synchronized", "bad message length",
			"bad message type" },
		[2] = { "OPEN message error", "unsupported version", "bad peer AS",
			"bad BGP identifier", "unsupported optional parameter", NULL,
			"unacceptable hold time", "unsupported capability" },
		[3] = { "UPDATE message error", "malformed attribute list",
			"unrecognized well-known attribute", "missing well-known attribute",
			"attribute flags error", "attribute length error", "invalid ORIGIN", NULL,
			"invalid NEXT_HOP", "optional attribute error", "invalid network field",
			"malformed AS_PATH" },
		[4] = { "hold timer expired" },
		[5] = { "finite state machine error" },
		[6] = { "cease", "maximum number of prefixes reached", "administrative shutdown",
			"peer de-configured", "administrative reset", "connection rejected",
			"other configuration change", "connection collision resolution",
			"out of resources", "hard reset" },
		[7] = { "ROUTE-REFRESH message error", "invalid ROUTE-REFRESH length" },
		[8] = { "send hold timer expired" },
	};
	unsigned int code = error >> 8, subcode = error & 0xff;

	if (!code || code >= ARRAY_SIZE(names))
		return "unknown error";
	return subcode < ARRAY_SIZE(names[0]) && names[code][subcode] ? names[code][subcode] :
									names[code][0];
}

/* RFC 8654 section 4: we offer extended messages, and so must take them from anyone. */
static bool length_fits(uint8_t type, size_t length)
{
	switch (type) {
	case BGP_OPEN:
		return length >= BGP_HEADER_SIZE + 10 && length <= BGP_MAX_SIZE;
	case BGP_KEEPALIVE:
		return length == BGP_HEADER_SIZE;
	case BGP_NOTIFICATION:
		return length >= BGP_HEADER_SIZE + 2;
	case BGP_UPDATE:
		return length >= BGP_HEADER_SIZE + 4;
	default:
		return length >= BGP_HEADER_SIZE;
	}
}

int message_check_header(struct reader header, uint8_t *type, struct notification *n)
{
	struct writer data = writer_of(n->data, sizeof(n->data));
	uint16_t length;

	for (int i = 0; i < BGP_MARKER_SIZE; i += 4)
		if (read_u32(&header) != UINT32_MAX)
			return notification_set(n, ERR_NOT_SYNCHRONIZED,
						"the marker is not all ones");
	length = read_u16(&header);
	*type = read_u8(&header);
	if (!length_fits(*type, length)) {
		notification_set(n, ERR_BAD_LENGTH, "a message of type %u cannot have length %u",
				 *type, length);
		write_u16(&data, length);
	} else if (*type < BGP_OPEN || *type > BGP_ROUTE_REFRESH) {
		notification_set(n, ERR_BAD_TYPE, "unknown message type %u", *type);
		write_u8(&data, *type);
	} else {
		return length;
	}
	n->data_len = data.len;
	return -EPROTO;
}

void message_begin(struct writer *w, enum message_type type)
{
	for (int i = 0; i < BGP_MARKER_SIZE; i += 4)
		write_u32(w, UINT32_MAX);
	write_u16(w, 0);
	write_u8(w, type);
}

void message_end(struct writer *w)
{
	struct writer length = writer_of(w->data + BGP_MARKER_SIZE, 2);

	if (!w->failed)
		write_u16(&length, w->len);
}

void notification_encode(struct writer *w, const struct notification *n)
{
	message_begin(w, BGP_NOTIFICATION);
	if (n->hard)
		write_u16(w, ERR_HARD_RESET);
	write_u16(w, n->error);
	write_bytes(w, n->data, n->data_len);
	write_bytes(w, n->quoted.at, MIN(n->quoted.left, w->capacity - w->len));
	message_end(w);
}

/* What a Hard Reset carries, or else the whole. */
static struct reader innermost(struct reader body)
{
	struct reader inner = body;

	return read_u16(&inner) == ERR_HARD_RESET && inner.left >= 2 ? inner : body;
}

struct reader notification_words(struct reader body)
{
	struct reader r = innermost(body);
	uint16_t error = read_u16(&r);

	return read_view(&r, error == ERR_SHUTDOWN || error == ERR_RESET ? read_u8(&r) : 0);
}

static struct message error_text(struct reader body)
{
	uint16_t error = read_u16(&body);

	return message("%s (%u/%u)", bgp_error_name(error), error >> 8, error & 0xff);
}

struct message notification_describe(struct reader body)
{
	struct reader words = notification_words(body);
	char *safe = text_escape(words.at, words.left);
	struct message text = error_text(body);

	if (innermost(body).left != body.left)
		text = message("%s, for %s", text.s, error_text(innermost(body)).s);
	text = message("%s%s%s", text.s, *safe ? ": " : "", safe);
	free(safe);
	return text;
}

void refresh_encode(struct writer *w, enum family family, enum refresh_subtype subtype)
{
	message_begin(w, BGP_ROUTE_REFRESH);
	write_u16(w, families[family].afi);
	write_u8(w, subtype);
	write_u8(w, families[family].safi);
	message_end(w);
}

int refresh_decode(struct reader message, bool enhanced, struct refresh *refresh,
		   struct notification *n)
{
	struct reader body = message_body(message);
	uint16_t afi = read_u16(&body);
	bool marker;

	refresh->subtype = read_u8(&body);
	refresh->family = family_find(afi, read_u8(&body));
	marker = refresh->subtype == REFRESH_BEGIN || refresh->subtype == REFRESH_END;
	/* A request may go on with outbound route filters. */
	if (!body.failed && !(enhanced && marker && body.left))
		return 0;
	notification_set(n, enhanced && marker ? ERR_REFRESH_LENGTH : ERR_BAD_LENGTH,
			 "a ROUTE-REFRESH cannot have length %zu", message.left);
	n->quoted = enhanced && marker ? message : reader_of(message.at + BGP_MARKER_SIZE, 2);
	return -EPROTO;
}
