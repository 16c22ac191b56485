/* One line per event on standard error. Control characters are escaped, whoever supplied them. */
#ifndef SRPM_UTIL_LOG_H
#define SRPM_UTIL_LOG_H

#include "addr.h"
#include "util/text.h"

/* Zero is the default. */
enum log_level {
	LOG_LEVEL_ERROR = -2,
	LOG_LEVEL_WARNING,
	LOG_LEVEL_INFO,
	LOG_LEVEL_DEBUG
};

/* From LOG_LEVEL_ERROR on, and ended by NULL. */
extern const char *const log_level_names[];

struct log_settings {
	enum log_level level;
	/* If either is set, debug messages are only about that. */
	uint32_t color;
	struct addr neighbor;
};

void log_set(const struct log_settings *settings);
const struct log_settings *log_get(void);
/* As the words after `log-level`. */
struct message log_settings_text(const struct log_settings *settings);

/* A token bucket for messages that a peer can cause; zero is a full bucket. */
struct log_limit {
	uint64_t paid_until;
	unsigned int suppressed;
};

void log_error(const char *format, ...) PRINTF_LIKE(1);
void log_warning(const char *format, ...) PRINTF_LIKE(1);
void log_info(const char *format, ...) PRINTF_LIKE(1);

/* Whether debug messages are wanted about this neighbor or color. NULL and 0 are none. */
bool log_follows(const struct addr *neighbor, uint32_t color);
/* For those who have asked log_follows(). Beyond 1000 a second, they are only counted. */
void log_debug(const char *format, ...) PRINTF_LIKE(1);

/* An error with octets in hex, a line for each 4096. Each is charged to `limit`. */
void log_octets(struct log_limit *limit, const char *label, const uint8_t *octets, size_t len);

/* True if a message may be logged now: bursts of 20, then one a second. */
bool log_allowed(struct log_limit *limit);
/* For a further line of a message that was allowed. */
void log_charge(struct log_limit *limit);

#endif
