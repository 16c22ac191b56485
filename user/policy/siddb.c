/*
 * Each entry is filed under what it names and under its SID; an adjacency under its
 * interface too.
 */
#include "policy/siddb.h"

#define ALGORITHM_SPF 0
#define ALGORITHM_STRICT_SPF 1

struct record {
	struct tree_node node;
	struct sid_key key;
	struct sid_entry entry, staged;
	bool present;
	uint32_t generation; /* of `staged` */
	struct subject changed;
	struct siddb *db;
};

static void record_release(struct subject *subject)
{
	struct record *record = container_of(subject, struct record, changed);

	if (record->present || subject_observed(subject))
		return;
	tree_remove(&record->db->records, record);
	free(record);
}

static struct record *record_get(struct siddb *db, const struct sid_key *key)
{
	struct record *record = tree_find(&db->records, key);

	if (!record) {
		record = xzalloc(sizeof(*record));
		record->key = *key;
		record->db = db;
		record->changed.unobserved = record_release;
		tree_insert(&db->records, record);
	}
	return record;
}

void siddb_init(struct siddb *db)
{
	*db = (struct siddb){ .records = TREE_BY_BYTES(struct record, key) };
}

void siddb_free(struct siddb *db)
{
	tree_free_all(&db->records);
}

void siddb_begin(struct siddb *db)
{
	db->generation++;
}

/* Where entries share a SID, the first with a next hop stands for it. */
static void stage(struct siddb *db, struct sid_key key, const struct sid_entry *entry)
{
	struct record *record = record_get(db, &key);

	if (record->generation != db->generation ||
	    (entry->via.family && !record->staged.via.family))
		record->staged = *entry;
	record->generation = db->generation;
}

static bool names_interface_and_neighbor(const struct sid_key *key)
{
	return key->type == 'G' || key->type == 'J';
}

static struct sid_key of_any_neighbor(struct sid_key key)
{
	key.remote = (struct addr){ AF_INET6 };
	return key;
}

void siddb_put(struct siddb *db, const struct sid_entry *entry)
{
	struct sid_key key = sid_key_of(&entry->segment);

	stage(db, key, entry);
	if (names_interface_and_neighbor(&key))
		stage(db, of_any_neighbor(key), entry);
	stage(db, (struct sid_key){ .local = entry->segment.sid.value }, entry);
}

void siddb_end(struct siddb *db)
{
	struct record *record, *next;

	tree_foreach_safe(record, &db->records, next) {
		bool present = record->generation == db->generation;

		if (present != record->present ||
		    memcmp(&record->entry, &record->staged, sizeof(record->entry)) != 0)
			subject_changed(&record->changed);
		record->present = present;
		record->entry = record->staged;
		record_release(&record->changed);
	}
}

static const struct sid_entry *find(struct siddb *db, struct observer *observer, struct sid_key key)
{
	struct record *record = observer ? record_get(db, &key) : tree_find(&db->records, &key);

	if (observer)
		observe(observer, &record->changed);
	return record && record->present ? &record->entry : NULL;
}

/* RFC 9256 section 4: on a LAN the neighbor matters. Only one that is left out matches any. */
static const struct sid_entry *match(struct siddb *db, struct observer *observer,
				     struct sid_key key)
{
	const struct sid_entry *entry = find(db, observer, key);

	if (entry || !names_interface_and_neighbor(&key))
		return entry;
	if (!key.remote.family)
		return find(db, observer, of_any_neighbor(key));
	key.remote = (struct addr){ 0 };
	return find(db, observer, key);
}

/* RFC 9256 section 4: with no algorithm given, Strict SPF is used if there is one. */
const struct sid_entry *siddb_resolve(struct siddb *db, struct observer *observer,
				      const struct segment *segment)
{
	struct sid_key key = sid_key_of(segment), strict = key;

	if (!segment_takes_algorithm(segment) || segment->has_algorithm)
		return match(db, observer, key);
	strict.algorithm = ALGORITHM_STRICT_SPF;
	key.algorithm = ALGORITHM_SPF;
	return match(db, observer, strict) ?: match(db, observer, key);
}

const struct sid_entry *siddb_find_sid(struct siddb *db, struct observer *observer,
				       const struct addr *sid)
{
	return find(db, observer, (struct sid_key){ .local = *sid });
}
