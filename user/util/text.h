/* Numbers from text, and safe text from bytes. */
#ifndef SRPM_UTIL_TEXT_H
#define SRPM_UTIL_TEXT_H

#include "util/base.h"

/* A sentence for the operator, small enough to return by value. */
struct message {
	char s[256];
};

struct message message(const char *format, ...) PRINTF_LIKE(1);

/* Decimal, or hexadecimal after 0x, with no sign and nothing after it. */
int text_to_u32(const char *text, uint32_t min, uint32_t max, uint32_t *value);

/* Such a number, or the two halves of one with a dot between (RFC 5396). */
int text_to_asn(const char *text, uint32_t *asn);
/* In its shortest form, and without surrogates (RFC 3629). */
bool text_is_utf8(const void *bytes, size_t len);

/* The value of a hexadecimal digit, or -1. */
int text_hex_digit(int c);

/* Printable ASCII as it is; a backslash and all other octets as \xNN. The caller frees. */
char *text_escape(const void *bytes, size_t len);

#endif
