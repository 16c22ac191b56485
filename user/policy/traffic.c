/* The ledger of traffic. */
#include "policy/policy.h"
#include "util/digest.h"

#define SAMPLE_MS 1000
#define SAMPLE_SLACK_MS 100 /* so that a timer of a second does not just miss */
#define REMEMBER_MS 3600000
#define MAX_REMEMBERED 65536
#define EXPIRED_AT_ONCE 4096
#define MAX_PARTS 256

/* The same for a list that is withdrawn and announced again. */
uint64_t part_of_list(const struct candidate *c, size_t list)
{
	const uint32_t place[] = { c->path->info.preference, list };
	const struct path_list *segments = &path_lists(c->path)[list];
	unsigned __int128 hash = digest_add(DIGEST_START, &c->id, sizeof(c->id));

	hash = digest_add(hash, place, sizeof(place));
	for (size_t i = 0; i < segments->count; i++) {
		struct segment s = path_segment(c->path, segments, i);
		const struct addr *name = s.sid.value.family ? &s.sid.value : &s.descriptor.local;

		hash = digest_add(hash, name, sizeof(*name));
	}
	return (uint64_t)(hash ^ hash >> 64) | 1ULL << 63;
}

void ledger_init(struct ledger *ledger)
{
	ledger->tree = TREE_BY(struct traffic, key, policy_key_cmp);
	queue_init(&ledger->metered);
	queue_init(&ledger->idle);
}

static void traffic_free(struct traffic *t)
{
	tree_remove(&t->ledger->tree, t);
	queue_cancel(&t->work);
	vec_free(&t->parts);
	free(t);
}

void ledger_free(struct ledger *ledger)
{
	while (ledger->tree.count)
		traffic_free(tree_first(&ledger->tree));
}

static struct traffic *traffic_get(struct ledger *ledger, const struct policy_key *key)
{
	struct traffic *t = tree_find(&ledger->tree, key);

	if (!t) {
		t = xmemdup(&(struct traffic){ .key = *key, ledger }, sizeof(*t));
		tree_insert(&ledger->tree, t);
	}
	if (!t->refs++) {
		t->older = t->newer = (struct sample){ ledger->now, t->total.ever };
		queue_add(&ledger->metered, &t->work);
	}
	return t;
}

static void traffic_put(struct traffic *t)
{
	if (--t->refs)
		return;
	t->newer.at = t->ledger->now;
	if (t->total.ever.packets || t->parts.count)
		queue_add(&t->ledger->idle, &t->work);
	else
		traffic_free(t);
}

void meter_attach(struct meter *meter, struct ledger *ledger, const struct policy_key *key,
		  void (*read)(struct meter *meter))
{
	*meter = (struct meter){ .traffic = traffic_get(ledger, key), read };
	LIST_INSERT_HEAD(&meter->traffic->meters, meter, link);
}

void meter_detach(struct meter *meter)
{
	LIST_REMOVE(meter, link);
	traffic_put(meter->traffic);
}

struct traffic *traffic_open_gap(struct ledger *ledger, const struct policy_key *key, enum gap gap)
{
	struct traffic *t = traffic_get(ledger, key);

	t->gaps[gap]++;
	return t;
}

void traffic_close_gap(struct traffic *t, enum gap gap)
{
	t->gaps[gap]--;
	traffic_put(t);
}

static void add_to(struct srpm_counter *sum, struct srpm_counter amount)
{
	sum->packets += amount.packets;
	sum->bytes += amount.bytes;
}

static struct part *find_part(const struct traffic *t, uint64_t id)
{
	for (size_t i = 0; t && i < t->parts.count; i++)
		if (t->parts.items[i].id == id)
			return &t->parts.items[i];
	return NULL;
}

/* At the limit, the list that began to count first makes room. The total keeps its share. */
static struct part *add_part(struct traffic *t, uint64_t id)
{
	struct part *part = t->parts.items;

	if (t->parts.count == MAX_PARTS) {
		while (part->id < PART_NONE)
			part++;
		memmove(part, part + 1,
			(--t->parts.count - (part - t->parts.items)) * sizeof(*part));
	}
	part = vec_add(&t->parts);
	*part = (struct part){ id };
	return part;
}

void traffic_add(struct traffic *t, uint64_t id, struct srpm_counter amount, bool to_total)
{
	t->lacks_bytes |= amount.packets && !amount.bytes;
	if (to_total)
		add_to(&t->total.ever, amount);
	if (amount.packets && id != PART_NONE)
		add_to(&(find_part(t, id) ?: add_part(t, id))->reading.ever, amount);
}

static bool is_due(const struct traffic *t, uint64_t now)
{
	return now - t->newer.at >= SAMPLE_MS - SAMPLE_SLACK_MS;
}

static void traffic_read(struct traffic *t, uint64_t now)
{
	struct meter *meter;

	t->ledger->now = now;
	LIST_FOREACH(meter, &t->meters, link)
		if (meter->read)
			meter->read(meter);
	if (!t->refs || !is_due(t, now))
		return;
	t->older = t->newer;
	t->newer = (struct sample){ now, t->total.ever };
	queue_cancel(&t->work);
	queue_add(&t->ledger->metered, &t->work);
}

static struct traffic *first_of(const struct queue *queue)
{
	return queue->count ? container_of(TAILQ_FIRST(&queue->items), struct traffic, work) : NULL;
}

bool ledger_sample(struct ledger *ledger, uint64_t now)
{
	struct traffic *t = first_of(&ledger->metered);

	ledger->now = now;
	if (!t || !is_due(t, now))
		return false;
	traffic_read(t, now);
	return true;
}

void ledger_expire(struct policies *all, uint64_t now)
{
	struct ledger *ledger = &all->ledger;
	const struct policy *policy;
	struct traffic *t;

	for (size_t i = 0; i < EXPIRED_AT_ONCE && (t = first_of(&ledger->idle)); i++) {
		if (now - t->newer.at < REMEMBER_MS &&
		    ledger->idle.count <= all->n_policies + MAX_REMEMBERED)
			return;
		queue_cancel(&t->work);
		t->newer.at = now;
		if ((policy = policy_find(all, &t->key)) && policy_exists(policy))
			queue_add(&ledger->idle, &t->work);
		else
			traffic_free(t);
	}
}

struct traffic *ledger_read(struct ledger *ledger, const struct policy_key *key, uint64_t now)
{
	struct traffic *t = tree_find(&ledger->tree, key);

	if (t)
		traffic_read(t, now);
	return t;
}

void traffic_clear(struct traffic *t)
{
	t->lacks_bytes = false;
	t->total.cleared = t->total.ever;
	vec_foreach(part, &t->parts)
		part->reading.cleared = part->reading.ever;
}

struct reading traffic_part(const struct traffic *t, uint64_t id)
{
	const struct part *part = find_part(t, id);

	return part ? part->reading : (struct reading){ 0 };
}

struct srpm_counter traffic_rate(const struct traffic *t, uint64_t now)
{
	struct srpm_counter amount;
	uint64_t ms;

	if (!t || !t->refs || !(ms = now - t->older.at))
		return (struct srpm_counter){ 0 };
	amount = counter_minus(t->total.ever, t->older.total);
	return (struct srpm_counter){ howmany(1000 * amount.packets, ms),
				      howmany(1000 * amount.bytes, ms) };
}

enum gap traffic_gap(const struct traffic *t)
{
	enum gap gap = 0;

	while (gap < GAP_NONE && !(t && t->gaps[gap]))
		gap++;
	return gap;
}

const char *gap_text(enum gap gap)
{
	static const char *const texts[GAP_NONE + 1] = {
		[GAP_DROPPING] = "what it drops under drop-upon-invalid",
		[GAP_NO_STATISTICS] =
			"before Linux 6.9, the kernel counts nothing for its own routes",
		[GAP_NO_GROUP] = "the kernel counts nothing for routes that have no nexthop group",
		[GAP_ONE_IPV4_HOP] = "the kernel counts nothing for IPv4 routes with one next hop",
		[GAP_BYTES] = "the kernel counts no bytes for its own routes",
	};

	return texts[gap];
}
