/*
 * The configured part of the SID database (RFC 9256 section 3). Its entries are stated
 * between siddb_begin() and siddb_end(). Only the readers of entries that really changed are
 * marked.
 */
#ifndef SRPM_POLICY_SIDDB_H
#define SRPM_POLICY_SIDDB_H

#include "types/path.h"
#include "util/observe.h"
#include "util/tree.h"

struct siddb {
	struct tree records;
	uint32_t generation;
};

void siddb_init(struct siddb *db);
void siddb_free(struct siddb *db);

void siddb_begin(struct siddb *db);
void siddb_put(struct siddb *db, const struct sid_entry *entry);
/* Removes the entries that were not put since siddb_begin(). */
void siddb_end(struct siddb *db);

/* By a segment's node or adjacency, and by SID or label. The observer may be NULL. */
const struct sid_entry *siddb_resolve(struct siddb *db, struct observer *observer,
				      const struct segment *segment);
const struct sid_entry *siddb_find_sid(struct siddb *db, struct observer *observer,
				       const struct addr *sid);

#endif
