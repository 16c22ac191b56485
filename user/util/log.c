/* Logging. */
#include "util/log.h"

#include <stdarg.h>
#include <stdio.h>

#include "util/clock.h"

#define LINE_LIMIT 1024
#define OCTETS_PER_LINE 4096
#define BURST 20
#define COST_MS 1000

static void log_line(const char *level, const char *format, va_list args)
{
	char text[LINE_LIMIT], safe[4 * LINE_LIMIT], *out = safe;

	vsnprintf(text, sizeof(text), format, args);
	for (const unsigned char *in = (unsigned char *)text; *in; in++) {
		if (*in < ' ' || *in > '~')
			out += snprintf(out, 5, "\\x%02x", *in);
		else
			*out++ = (char)*in;
	}
	fprintf(stderr, "%s: %.*s\n", level, (int)(out - safe), safe);
}

#define DEFINE_LEVEL(level)                                                                        \
	void log_##level(const char *format, ...)                                                  \
	{                                                                                          \
		va_list args;                                                                      \
                                                                                                   \
		va_start(args, format);                                                            \
		log_line(#level, format, args);                                                    \
		va_end(args);                                                                      \
	}

DEFINE_LEVEL(error)
DEFINE_LEVEL(warning)
DEFINE_LEVEL(info)

void log_charge(struct log_limit *limit)
{
	limit->paid_until += COST_MS;
}

void log_octets(struct log_limit *limit, const char *label, const uint8_t *octets, size_t len)
{
	char hex[2 * OCTETS_PER_LINE + 1];

	for (size_t at = 0; at < len; at += OCTETS_PER_LINE) {
		for (size_t i = 0; i < MIN(len - at, OCTETS_PER_LINE); i++)
			snprintf(hex + 2 * i, 3, "%02x", octets[at + i]);
		fprintf(stderr, "error: %s%s: %s\n", label, at ? ", continued" : "", hex);
		log_charge(limit);
	}
}

bool log_allowed(struct log_limit *limit)
{
	uint64_t now = now_ms();

	if (limit->paid_until >= now + (uint64_t)BURST * COST_MS) {
		limit->suppressed++;
		return false;
	}
	limit->paid_until = MAX(limit->paid_until, now) + COST_MS;
	if (limit->suppressed)
		log_info("messages suppressed, of the kind or about the neighbor of the next: %u",
			 limit->suppressed);
	limit->suppressed = 0;
	return true;
}
