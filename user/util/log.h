/* One line per event on standard error. Control characters are escaped, whoever supplied them. */
#ifndef SRPM_UTIL_LOG_H
#define SRPM_UTIL_LOG_H

#include "util/base.h"

/* A token bucket for messages that a peer can cause; zero is a full bucket. */
struct log_limit {
	uint64_t paid_until;
	unsigned int suppressed;
};

void log_error(const char *format, ...) PRINTF_LIKE(1);
void log_warning(const char *format, ...) PRINTF_LIKE(1);
void log_info(const char *format, ...) PRINTF_LIKE(1);

/* An error with octets in hex, a line for each 4096. Each is charged to `limit`. */
void log_octets(struct log_limit *limit, const char *label, const uint8_t *octets, size_t len);

/* True if a message may be logged now: bursts of 20, then one a second. */
bool log_allowed(struct log_limit *limit);
/* For a further line of a message that was allowed. */
void log_charge(struct log_limit *limit);

#endif
