/*
 * FRR sends no events, so it is asked again and again. A thread reads and parses its answers. The
 * loop then changes only the facts that differ, while the topology holds its readers back.
 */
#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "frr/private.h"
#include "util/log.h"
#include "util/thread.h"

#define FACTS_PER_STEP 1024
#define REST_FACTOR 10 /* the daemon spends no more than that part of its time on us */
#define MAX_REST_MS 60000

struct entry {
	unsigned __int128 digest;
	union {
		struct ls_item *item;
		struct fact *fact;
	};
};

typedef VEC(struct entry) entries;

struct frr {
	enum frr_daemon daemon;
	struct frr_config config;
	struct frr_status status;
	struct topology *topology;
	void (*wake)(void *arg);
	void *arg;
	struct timer poll, hold, reader;
	int done_fd;
	/* The thread's, while it runs. */
	pthread_t thread;
	bool running, is_news;
	uint64_t began, took;
	struct reading reading;
	entries read; /* these three are sorted */
	/* What is in the topology, and what will be once the two have been merged. */
	entries present, merged;
	size_t n_read_merged, n_present_merged;
	bool merging;
};

static int entry_cmp(const void *a, const void *b)
{
	return ORDER(((const struct entry *)a)->digest, ((const struct entry *)b)->digest);
}

static void discard_reading(struct frr *frr)
{
	vec_foreach(item, &frr->reading.items)
		ls_item_clear(item);
	vec_free(&frr->reading.items);
	vec_free(&frr->read);
}

static void *read_in_thread(void *arg)
{
	struct frr *frr = arg;

	(frr->daemon == FRR_ISIS ? isis_read : ospf_read)(&frr->reading);
	vec_foreach(item, &frr->reading.items) {
		if (item->key.kind == LS_LINK && !item->key.remote.len)
			continue;
		*vec_add(&frr->read) = (struct entry){ ls_item_digest(item), .item = item };
	}
	vec_sort(&frr->read, entry_cmp);
	frr->is_news = frr->read.count != frr->present.count;
	for (size_t i = 0; !frr->is_news && i < frr->read.count; i++)
		frr->is_news = entry_cmp(&frr->read.items[i], &frr->present.items[i]);
	if (!frr->is_news || *frr->reading.error.s)
		discard_reading(frr);
	eventfd_write(frr->done_fd, 1);
	return NULL;
}

static void begin_merge(struct frr *frr)
{
	frr->merging = true;
	frr->n_read_merged = frr->n_present_merged = 0;
	frr->topology->holds++;
	frr->wake(frr->arg);
}

static void end_merge(struct frr *frr)
{
	vec_free(&frr->present);
	vec_free(&frr->read);
	frr->present = frr->merged;
	frr->merged = (entries){ 0 };
	frr->status.n_facts = frr->present.count;
	discard_reading(frr);
	frr->merging = false;
	frr->topology->holds--;
}

static void merge_one(struct frr *frr, struct entry *old, struct entry *new)
{
	int order = !old ? 1 : !new ? -1 : entry_cmp(old, new);

	frr->n_present_merged += order <= 0;
	frr->n_read_merged += order >= 0;
	if (order < 0)
		topology_remove(frr->topology, old->fact);
	else if (order > 0)
		*vec_add(&frr->merged) =
			(struct entry){ new->digest,
					.fact = topology_add(frr->topology, new->item) };
	else
		*vec_add(&frr->merged) = *old;
}

void frr_run(struct frr *frr)
{
	for (int i = 0; frr->merging && i < FACTS_PER_STEP; i++) {
		struct entry *old = frr->n_present_merged < frr->present.count ?
					    &frr->present.items[frr->n_present_merged] :
					    NULL;
		struct entry *new = frr->n_read_merged < frr->read.count ?
					    &frr->read.items[frr->n_read_merged] :
					    NULL;

		if (old || new)
			merge_one(frr, old, new);
		else
			end_merge(frr);
	}
}

static void join(struct frr *frr)
{
	eventfd_t count;

	pthread_join(frr->thread, NULL);
	eventfd_read(frr->done_fd, &count);
	close(frr->reading.fd);
	frr->running = false;
}

static void cancel_reading(struct frr *frr)
{
	if (!frr->running)
		return;
	shutdown(frr->reading.fd, SHUT_RDWR);
	join(frr);
	discard_reading(frr);
}

static void remove_facts(struct frr *frr)
{
	cancel_reading(frr);
	while (frr->merging)
		frr_run(frr);
	if (frr->present.count)
		begin_merge(frr);
}

static void give_up(void *arg)
{
	struct frr *frr = arg;

	log_warning("FRR's %sd has given no topology for %u s, so the last good copy is dropped",
		    frr_daemon_names[frr->daemon], frr->config.hold_time);
	frr->status.state = FRR_FAILED;
	frr->status.held_until = 0;
	remove_facts(frr);
	timer_ensure(&frr->poll, frr->config.interval);
}

static void fail(struct frr *frr, struct message error)
{
	struct frr_status *status = &frr->status;
	const char *name = frr_daemon_names[frr->daemon];

	if (status->state == FRR_CURRENT) {
		log_warning(
			"cannot read the topology from FRR's %sd, so the last good copy serves for %u s: %s",
			name, frr->config.hold_time, error.s);
		status->state = FRR_HELD;
		status->held_until = now_ms() + 1000ULL * frr->config.hold_time;
		timer_start(&frr->hold, 1000ULL * frr->config.hold_time);
	} else if (status->state == FRR_STARTING) {
		log_warning("cannot read the topology from FRR's %sd: %s", name, error.s);
		status->state = FRR_FAILED;
	}
	status->error = error;
	timer_start(&frr->poll, frr->config.interval);
	frr->wake(frr->arg);
}

/* One slow answer is a daemon that was busy, as when the topology changes, and earns no rest. */
static uint64_t rest_ms(struct frr *frr)
{
	uint64_t before = frr->took;

	frr->took = now_ms() - frr->began;
	return MAX(frr->config.interval, MIN(REST_FACTOR * MIN(frr->took, before), MAX_REST_MS));
}

static void succeed(struct frr *frr)
{
	if (frr->status.state != FRR_CURRENT)
		log_info("the topology is read from FRR's %sd", frr_daemon_names[frr->daemon]);
	frr->status = (struct frr_status){ FRR_CURRENT, .read_at = now_ms(),
					   .n_facts = frr->status.n_facts };
	timer_stop(&frr->hold);
	timer_start(&frr->poll, rest_ms(frr));
	if (frr->is_news)
		begin_merge(frr);
}

static bool has_router(const struct frr *frr, const struct igp_node *id, bool with_links)
{
	bool described = false, out = false, in = false;

	vec_foreach(entry, &frr->read) {
		const struct ls_key *key = &entry->item->key;
		bool its_own = !memcmp(&key->node, id, sizeof(*id));

		described |= its_own && key->kind == LS_NODE;
		out |= its_own && key->kind == LS_LINK;
		in |= !memcmp(&key->remote, id, sizeof(*id));
	}
	return described && (!with_links || (out && in));
}

/* A daemon that has just been restarted has not yet put this router back. The copy is better. */
static bool has_lost_us(const struct frr *frr)
{
	vec_foreach(entry, &frr->present) {
		const struct fact *fact = entry->fact;

		if (fact->item.key.kind == LS_NODE && fact->vertex->ours)
			return !has_router(frr, &fact->item.key.node,
					   frr->status.state == FRR_HELD);
	}
	return false;
}

static void reading_done(void *arg)
{
	struct frr *frr = arg;

	if (!frr->running)
		return;
	join(frr);
	if (*frr->reading.error.s) {
		fail(frr, frr->reading.error);
	} else if (frr->is_news && has_lost_us(frr)) {
		discard_reading(frr);
		fail(frr, message("it does not yet have this router with a link both ways"));
	} else {
		succeed(frr);
	}
}

static void begin_reading(void *arg)
{
	struct frr *frr = arg;
	int fd = frr->merging ? -EBUSY : vty_open(frr->config.socket);

	if (frr->merging) {
		timer_start(&frr->poll, frr->config.interval);
	} else if (fd < 0) {
		fail(frr,
		     message("%s: %s%s", frr->config.socket,
			     fd == -EAGAIN ? "it takes no connection" : strerror(-fd),
			     fd == -EACCES ? "; srpmd joins group " FRR_GROUP " only as it starts" :
					     ""));
	} else {
		frr->reading = (struct reading){ fd };
		frr->began = now_ms();
		frr->running = true;
		frr->thread = thread_start(read_in_thread, frr);
	}
}

struct frr *frr_new(enum frr_daemon daemon, struct event_base *base, struct topology *topology,
		    void (*wake)(void *), void *arg)
{
	struct frr *frr = xzalloc(sizeof(*frr));

	*frr = (struct frr){ daemon, .topology = topology, wake, arg };
	if ((frr->done_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) < 0)
		must_have(NULL);
	timer_init(&frr->poll, base, begin_reading, frr);
	timer_init(&frr->hold, base, give_up, frr);
	timer_init_reader(&frr->reader, base, frr->done_fd, reading_done, frr);
	return frr;
}

void frr_configure(struct frr *frr, const struct frr_config *config)
{
	bool moves = strcmp(config->socket ?: "", frr->config.socket ?: "") != 0;

	free(frr->config.socket);
	frr->config = *config;
	frr->config.socket = config->socket ? xstrdup(config->socket) : NULL;
	if (moves)
		cancel_reading(frr);
	if (config->socket && !frr->running)
		timer_start(&frr->poll, 0);
	if (config->socket || !moves)
		return;
	timer_stop(&frr->poll);
	timer_stop(&frr->hold);
	remove_facts(frr);
	frr->status = (struct frr_status){ FRR_STARTING };
}

void frr_free(struct frr *frr)
{
	frr_configure(frr, &(struct frr_config){ 0 });
	while (frr->merging)
		frr_run(frr);
	timer_free(&frr->poll);
	timer_free(&frr->hold);
	timer_free(&frr->reader);
	close(frr->done_fd);
	free(frr);
}

const struct frr_status *frr_status(const struct frr *frr)
{
	return &frr->status;
}

bool frr_is_starting(const struct frr *frr)
{
	return frr->config.socket && (frr->status.state == FRR_STARTING || frr->merging);
}
