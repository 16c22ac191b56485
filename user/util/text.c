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
