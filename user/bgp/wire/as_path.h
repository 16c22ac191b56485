/* AS paths. Inside the agent they always have four-octet numbers (RFC 6793). */
#ifndef SRPM_BGP_AS_PATH_H
#define SRPM_BGP_AS_PATH_H

#include "util/wire.h"

struct as_path_summary {
	uint32_t length;	/* as best-path selection counts it */
	uint32_t first, origin; /* 0 for an empty path */
	bool has_confederation;
	bool has_wanted;
	bool needs_four_octets; /* outside the confederation */
};

/* False if malformed (RFC 7606 section 7.2, RFC 7607). `width` is the size of a number. */
bool as_path_summarize(struct reader path, size_t width, uint32_t wanted,
		       struct as_path_summary *summary);
/* Merges the AS_PATH and AS4_PATH of a two-octet speaker. Both must be sound. */
void as_path_widen(struct writer *w, struct reader path, struct reader as4_path);

struct as_path_form {
	size_t width;	  /* of a number */
	uint32_t prepend; /* or 0 */
	bool with_confederation;
};

void as_path_write(struct writer *w, struct reader path, const struct as_path_form *form);

#endif
