/* Logging. */
#include "util/log.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "util/clock.h"

#define LINE_LIMIT 1280 /* room for a shutdown message that is all escapes */
#define OCTETS_PER_LINE 4096
#define BURST 20
#define COST_MS 1000
#define DEBUG_PER_SECOND 1000

const char *const log_level_names[] = { "error", "warning", "info", "debug", NULL };

/* Other threads read only the level. */
static struct log_settings current;

void log_set(const struct log_settings *settings)
{
	__atomic_store_n(&current.level, settings->level, __ATOMIC_RELAXED);
	current.color = settings->color;
	current.neighbor = settings->neighbor;
}

const struct log_settings *log_get(void)
{
	return &current;
}

struct message log_settings_text(const struct log_settings *s)
{
	struct message text = message("%s", log_level_names[s->level - LOG_LEVEL_ERROR]);

	if (s->neighbor.family)
		text = message("%s neighbor %s", text.s, addr_text(&s->neighbor).s);
	return s->color ? message("%s color %u", text.s, s->color) : text;
}

bool log_follows(const struct addr *neighbor, uint32_t color)
{
	if (current.level < LOG_LEVEL_DEBUG)
		return false;
	return (!current.color && !current.neighbor.family) || (color && color == current.color) ||
	       (neighbor && current.neighbor.family && addr_equal(neighbor, &current.neighbor));
}

static void log_line(enum log_level level, const char *format, va_list args)
{
	char text[LINE_LIMIT], safe[4 * LINE_LIMIT], *out = safe;

	if (level > __atomic_load_n(&current.level, __ATOMIC_RELAXED))
		return;
	vsnprintf(text, sizeof(text), format, args);
	for (const unsigned char *in = (unsigned char *)text; *in; in++) {
		if (*in < ' ' || *in > '~')
			out += snprintf(out, 5, "\\x%02x", *in);
		else
			*out++ = (char)*in;
	}
	fprintf(stderr, "%s: %.*s\n", log_level_names[level - LOG_LEVEL_ERROR], (int)(out - safe),
		safe);
}

#define DEFINE_LEVEL(name, level)                                                                  \
	void log_##name(const char *format, ...)                                                   \
	{                                                                                          \
		va_list args;                                                                      \
                                                                                                   \
		va_start(args, format);                                                            \
		log_line(level, format, args);                                                     \
		va_end(args);                                                                      \
	}

DEFINE_LEVEL(error, LOG_LEVEL_ERROR)
DEFINE_LEVEL(warning, LOG_LEVEL_WARNING)
DEFINE_LEVEL(info, LOG_LEVEL_INFO)

void log_debug(const char *format, ...)
{
	static uint64_t second, count;
	va_list args;

	if (second != now_ms() / 1000) {
		if (count > DEBUG_PER_SECOND)
			log_info("debug messages suppressed: %" PRIu64, count - DEBUG_PER_SECOND);
		second = now_ms() / 1000;
		count = 0;
	}
	if (++count > DEBUG_PER_SECOND)
		return;
	va_start(args, format);
	log_line(LOG_LEVEL_DEBUG, format, args);
	va_end(args);
}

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
