/*
 * The only code that touches bytes on the wire.
 *
 * A reader cannot pass its end: such a read gives zeros and sets `failed` for
 * good, so a decoder reads its fields and checks once. A nested TLV gets a
 * reader of its own. A writer likewise stops at its capacity.
 */
#ifndef SRPM_UTIL_WIRE_H
#define SRPM_UTIL_WIRE_H

#include "addr.h"
#include "util/base.h"

struct reader {
	const uint8_t *at;
	size_t left;
	bool failed;
};

struct writer {
	uint8_t *data;
	size_t len;
	size_t capacity;
	bool failed;
};

static inline struct reader reader_of(const void *data, size_t len)
{
	return (struct reader){ .at = data, .left = len };
}

/* Consumes len octets and returns a reader confined to them. */
static inline struct reader read_view(struct reader *r, size_t len)
{
	struct reader view = { .at = r->at, .left = len };

	if (r->failed || len > r->left) {
		r->left = 0;
		r->failed = true;
		return *r;
	}
	if (len)
		r->at += len;
	r->left -= len;
	return view;
}

static inline void read_skip(struct reader *r, size_t len)
{
	read_view(r, len);
}

static inline void read_bytes(struct reader *r, void *out, size_t len)
{
	struct reader view = read_view(r, len);

	if (view.left)
		memcpy(out, view.at, len);
	else
		memset(out, 0, len);
}

/* A big-endian number of one to four octets. */
static inline uint32_t read_number(struct reader *r, size_t len)
{
	struct reader view = read_view(r, len);
	uint32_t value = 0;

	for (size_t i = 0; i < view.left; i++)
		value = value << 8 | view.at[i];
	return value;
}

static inline uint8_t read_u8(struct reader *r)
{
	return read_number(r, 1);
}

static inline uint16_t read_u16(struct reader *r)
{
	return read_number(r, 2);
}

static inline uint32_t read_u32(struct reader *r)
{
	return read_number(r, 4);
}

/* A length of `width` octets, and the value that it counts. */
static inline struct reader read_counted(struct reader *r, size_t width)
{
	return read_view(r, read_number(r, width));
}

static inline struct addr read_addr(struct reader *r, int family)
{
	struct addr addr = { .family = family };

	read_bytes(r, addr.bytes, addr_size(family));
	return addr;
}

static inline struct writer writer_of(void *data, size_t capacity)
{
	return (struct writer){ .data = data, .capacity = capacity };
}

static inline void write_bytes(struct writer *w, const void *bytes, size_t len)
{
	if (w->failed || len > w->capacity - w->len) {
		w->failed = true;
	} else if (len) {
		memcpy(w->data + w->len, bytes, len);
		w->len += len;
	}
}

static inline void write_number(struct writer *w, uint32_t value, size_t len)
{
	uint8_t bytes[4] = { value >> 24, value >> 16, value >> 8, value };

	write_bytes(w, bytes + sizeof(bytes) - len, len);
}

static inline void write_u8(struct writer *w, uint8_t value)
{
	write_number(w, value, 1);
}

static inline void write_u16(struct writer *w, uint16_t value)
{
	write_number(w, value, 2);
}

static inline void write_u32(struct writer *w, uint32_t value)
{
	write_number(w, value, 4);
}

static inline void write_addr(struct writer *w, const struct addr *addr)
{
	write_bytes(w, addr->bytes, addr_size(addr->family));
}

/* A length field of one or two octets, filled in once what it counts has been written. */
struct length_field {
	size_t at;
	size_t width;
};

static inline struct length_field write_open(struct writer *w, size_t width)
{
	struct length_field field = { w->len, width };

	write_number(w, 0, width);
	return field;
}

static inline void write_close(struct writer *w, struct length_field field)
{
	size_t len = w->len - field.at - field.width;
	struct writer patch = writer_of(w->data + field.at, field.width);

	if (w->failed || len >> 8 * field.width)
		w->failed = true;
	else
		write_number(&patch, len, field.width);
}

#endif
