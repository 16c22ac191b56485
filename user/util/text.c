/* Text helpers. */
#include "util/text.h"

#include <ctype.h>
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

struct message message(const char *format, ...)
{
	struct message text;
	va_list args;

	va_start(args, format);
	vsnprintf(text.s, sizeof(text.s), format, args);
	va_end(args);
	return text;
}

int text_hex_digit(int c)
{
	if (!isxdigit((unsigned char)c))
		return -1;
	return isdigit(c) ? c - '0' : tolower(c) - 'a' + 10;
}

int text_to_u32(const char *text, uint32_t min, uint32_t max, uint32_t *value)
{
	uint64_t number = 0;
	int base = 10;

	if (!strncasecmp(text, "0x", 2)) {
		base = 16;
		text += 2;
	}
	do {
		int digit = text_hex_digit(*text);

		if (digit < 0 || digit >= base)
			return -EINVAL;
		number = number * base + digit;
		if (number > max)
			return -ERANGE;
	} while (*++text);
	if (number < min)
		return -ERANGE;
	*value = number;
	return 0;
}

int text_to_asn(const char *text, uint32_t *asn)
{
	struct message copy = message("%s", text);
	char *dot = strchr(copy.s, '.');
	uint32_t high, low;

	if (!dot)
		return text_to_u32(text, 0, UINT32_MAX, asn);
	*dot = '\0';
	if (text_to_u32(copy.s, 0, UINT16_MAX, &high) || text_to_u32(dot + 1, 0, UINT16_MAX, &low))
		return -EINVAL;
	*asn = high << 16 | low;
	return 0;
}

bool text_is_utf8(const void *bytes, size_t len)
{
	static const uint32_t least[] = { 0, 0x80, 0x800, 0x10000 };
	const uint8_t *in = bytes;

	for (size_t at = 0; at < len;) {
		size_t more = (in[at] >= 0xc0) + (in[at] >= 0xe0) + (in[at] >= 0xf0);
		uint32_t code = in[at] & (more ? 0x3f >> more : 0x7f);

		if ((in[at] >= 0x80 && !more) || in[at] >= 0xf8 || ++at + more > len)
			return false;
		for (size_t end = at + more; at < end; at++) {
			if (in[at] >> 6 != 2)
				return false;
			code = code << 6 | (in[at] & 0x3f);
		}
		if (code < least[more] || code > 0x10ffff || (code >= 0xd800 && code < 0xe000))
			return false;
	}
	return true;
}

char *text_escape(const void *bytes, size_t len)
{
	char *text = xzalloc(4 * len + 1), *out = text;
	const uint8_t *in = bytes;

	for (size_t i = 0; i < len; i++) {
		if (in[i] < ' ' || in[i] > '~' || in[i] == '\\')
			out += snprintf(out, 5, "\\x%02x", in[i]);
		else
			*out++ = (char)in[i];
	}
	return text;
}
