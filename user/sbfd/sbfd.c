/* The main loop's side: giving the thread its orders, and taking its verdicts. */
#include <errno.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "sbfd/private.h"
#include "util/thread.h"

#define ROUTED_TTL 255
#define LABELLED_TTL 1
/* How long the verdict on a list that nothing uses is kept, and for how many. */
#define REMEMBER_UP_MS 2000
#define REMEMBER_DOWN_MS 600000
#define MAX_REMEMBERED 16384
#define SOURCES_PER_RUN 128
#define RETRIES_PER_TICK 64
#define INITIATOR_SILENCE_MS 300000

static void note_addresses(struct observer *observer)
{
	struct sbfd *sbfd = container_of(observer, struct sbfd, addresses);

	queue_move_all(&sbfd->unsourced, &sbfd->sourced);
}

struct sbfd *sbfd_open(struct steer *steer, struct host *host, struct ebpf *ebpf)
{
	struct sbfd *sbfd = xzalloc(sizeof(*sbfd));

	sbfd->steer = steer;
	sbfd->policies = steer->policies;
	sbfd->host = host;
	sbfd->ebpf = ebpf;
	sbfd->to_thread = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	sbfd->to_main = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	if (sbfd->to_thread < 0 || sbfd->to_main < 0 || pthread_mutex_init(&sbfd->lock, NULL))
		must_have(NULL);
	sbfd->frames = socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (sbfd->frames < 0)
		sbfd->frames = -errno;
	sbfd->next_discriminator = arc4random();
	queue_init(&sbfd->orders);
	queue_init(&sbfd->reports);
	queue_init(&sbfd->dirty_initiators);
	queue_init(&sbfd->sourced);
	queue_init(&sbfd->unsourced);
	queue_init(&sbfd->unprobed);
	queue_init(&sbfd->remembered[0]);
	queue_init(&sbfd->remembered[1]);
	sbfd->addresses.mark = note_addresses;
	observe(&sbfd->addresses, &steer->policies->underlay->links_changed);
	reflector_init(&sbfd->reflector, sbfd);
	return sbfd;
}

/* The thread starts at first need, which is after privileges have been dropped. */
static void wake_thread(struct sbfd *sbfd)
{
	if (!sbfd->started) {
		sbfd->base = loop_new();
		sbfd->thread = thread_start(prober_thread, sbfd);
		sbfd->started = true;
	}
	eventfd_write(sbfd->to_thread, 1);
}

static void give_order(struct prober *p, struct monitor *monitor)
{
	struct sbfd *sbfd = p->sbfd;

	pthread_mutex_lock(&sbfd->lock);
	p->monitor = monitor;
	queue_cancel(&p->report);
	queue_add(&sbfd->orders, &p->order);
	pthread_mutex_unlock(&sbfd->lock);
	wake_thread(sbfd);
}

/* RFC 7881 section 2: each session has a source port of its own. */
static int open_port(struct prober *p, int family)
{
	struct sockaddr_storage at;
	socklen_t len = addr_to_socket(&(struct addr){ .family = family }, 0, &at);

	p->fd = socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (p->fd < 0 || bind(p->fd, (struct sockaddr *)&at, len) ||
	    getsockname(p->fd, (struct sockaddr *)&at, &len))
		return -errno;
	p->ends.source_port = ntohs(((struct sockaddr_in *)&at)->sin_port);
	return 0;
}

/* RFC 7881 section 5.1: a labelled probe that loses its labels early must not be routed on. */
static void address_probe(struct prober *p, const struct monitor *monitor)
{
	const struct monitor_key *key = &monitor->key;
	struct addr loopback = addr_from_u32(AF_INET, INADDR_LOOPBACK);

	if (key->endpoint.family == AF_INET6)
		loopback = addr_map(loopback);
	p->ends.source = host_probe_source(p->sbfd->host, &key->endpoint);
	p->ends.destination = key->stack.srv6 ? key->endpoint : loopback;
	p->ends.destination_port = SBFD_PORT;
	p->ttl = key->stack.srv6 ? ROUTED_TTL : LABELLED_TTL;
	p->mine = ++p->sbfd->next_discriminator ?: ++p->sbfd->next_discriminator;
	p->yours = key->discriminator;
	p->detector = (struct detector){ key->interval, key->multiplier, key->hold_down,
					 .liveness = monitor->liveness, .flaps = monitor->flaps };
}

/* RFC 7881 section 5.1: labels have TTL 255, whatever the list says. */
static struct stack stack_of(const struct monitor_key *key)
{
	struct stack stack = key->stack;

	stack.null_ipv4 = key->null_ipv4;
	stack.null_ipv6 = key->null_ipv6;
	if (stack.srv6)
		return stack;
	stack.hop_entry |= UINT8_MAX;
	for (size_t i = 0; i < stack.count; i++)
		stack.entries[i] |= UINT8_MAX;
	return stack;
}

static const char *start_probing(struct sbfd *sbfd, struct monitor *monitor)
{
	struct stack stack = stack_of(&monitor->key);
	struct prober *p;
	int err;

	if (sbfd->sourced.count + sbfd->unsourced.count == SBFD_MAX_SESSIONS)
		return "the limit of 4096 sessions is reached";
	if (sbfd->frames < 0)
		return "the agent started without CAP_NET_RAW";
	p = xzalloc(sizeof(*p));
	p->sbfd = sbfd;
	if ((err = open_port(p, monitor->key.endpoint.family)) ||
	    !(p->path = probe_path_open(sbfd->ebpf, &stack, &monitor->key.last_sid))) {
		prober_free(p);
		return err ? strerror(-err) : "the BPF maps are full";
	}
	probe_path_mac(p->path, p->mac);
	address_probe(p, monitor);
	monitor->prober = p;
	queue_add(&sbfd->sourced, &p->source);
	give_order(p, monitor);
	return NULL;
}

static void stop_probing(struct sbfd *sbfd, struct monitor *monitor)
{
	struct prober *p = monitor->prober;

	if (!p)
		return;
	probe_path_close(sbfd->ebpf, p->path);
	monitor->prober = NULL;
	queue_cancel(&p->source);
	give_order(p, NULL);
}

/* A list that cannot be probed is trusted, since the fault is ours and not the network's. */
static bool ensure_probing(struct sbfd *sbfd, struct monitor *monitor)
{
	const char *problem = monitor->prober ? NULL : start_probing(sbfd, monitor);

	if (problem && monitor->liveness == LIVENESS_PENDING && log_allowed(&sbfd->complaints))
		log_warning("S-BFD cannot probe a list to %s, which counts as up: %s",
			    addr_text(&monitor->key.endpoint).s, problem);
	if (!problem)
		return true;
	monitor_set(monitor, LIVENESS_UP);
	queue_add(&sbfd->unprobed, &monitor->work);
	return false;
}

static void abandon(struct sbfd *sbfd, struct monitor *monitor)
{
	stop_probing(sbfd, monitor);
	monitor_abandon(monitor, now_ms());
	if (monitor->liveness == LIVENESS_PENDING ||
	    sbfd->remembered[0].count + sbfd->remembered[1].count == MAX_REMEMBERED)
		monitor_free(monitor);
	else
		queue_add(&sbfd->remembered[monitor->liveness == LIVENESS_DOWN], &monitor->work);
}

/* Answers to an address that has gone would be lost. */
static void renew_sources(struct sbfd *sbfd)
{
	struct addr kept = { 0 };
	struct prober *p;

	for (size_t asked = 0;
	     asked < SOURCES_PER_RUN && (p = queue_pop(&sbfd->unsourced, struct prober, source));) {
		struct addr source;

		queue_add(&sbfd->sourced, &p->source);
		if (kept.family && addr_equal(&p->ends.source, &kept))
			continue;
		asked++;
		source = host_probe_source(sbfd->host, &p->monitor->key.endpoint);
		if (addr_equal(&source, &p->monitor->key.source))
			kept = source;
		pthread_mutex_lock(&sbfd->lock);
		p->ends.source = source;
		pthread_mutex_unlock(&sbfd->lock);
	}
}

size_t sbfd_pending(const struct sbfd *sbfd)
{
	return sbfd->unsourced.count;
}

void sbfd_run(struct sbfd *sbfd)
{
	struct monitor *monitor;
	struct queue wanted;

	__atomic_store_n(&sbfd->ifindex, sbfd->ebpf ? ebpf_ifindex(sbfd->ebpf) : 0,
			 __ATOMIC_RELAXED);
	/* The sessions that end make room for those that replace them. */
	queue_init(&wanted);
	while ((monitor = queue_pop(&sbfd->policies->changed_monitors, struct monitor, work))) {
		if (subject_observed(&monitor->changed))
			queue_add(&wanted, &monitor->work);
		else
			abandon(sbfd, monitor);
	}
	while ((monitor = queue_pop(&wanted, struct monitor, work)))
		ensure_probing(sbfd, monitor);
	renew_sources(sbfd);
	initiators_run(sbfd);
}

void sbfd_collect(struct sbfd *sbfd)
{
	struct prober *p;
	eventfd_t count;

	eventfd_read(sbfd->to_main, &count);
	pthread_mutex_lock(&sbfd->lock);
	while ((p = queue_pop(&sbfd->reports, struct prober, report))) {
		p->monitor->flaps = p->detector.flaps;
		monitor_set(p->monitor, p->detector.liveness);
	}
	queue_move_all(&sbfd->dirty_initiators, &sbfd->reflector.arrivals);
	pthread_mutex_unlock(&sbfd->lock);
}

static void set_reflector(struct sbfd *sbfd, int fd)
{
	pthread_mutex_lock(&sbfd->lock);
	if (sbfd->reflector.fd >= 0 && sbfd->reflector.fd != sbfd->reflector.reading_fd)
		close(sbfd->reflector.fd);
	sbfd->reflector.fd = fd;
	pthread_mutex_unlock(&sbfd->lock);
	wake_thread(sbfd);
}

static void sync_reflector(struct sbfd *sbfd)
{
	struct reflector *r = &sbfd->reflector;
	int fd;

	if (!r->discriminators.count && r->fd >= 0)
		set_reflector(sbfd, -1);
	if (!r->discriminators.count || r->fd >= 0)
		return;
	if ((fd = reflector_listen(r)) >= 0)
		set_reflector(sbfd, fd);
	else if (log_allowed(&sbfd->complaints))
		log_error("the S-BFD reflector cannot listen on port %u: %s", SBFD_PORT,
			  strerror(-fd));
}

void sbfd_configure(struct sbfd *sbfd, const struct config *config)
{
	pthread_mutex_lock(&sbfd->lock);
	vec_free(&sbfd->reflector.discriminators);
	vec_foreach(discriminator, &config->reflector_discriminators)
		*vec_add(&sbfd->reflector.discriminators) = *discriminator;
	vec_free(&sbfd->reflector.sources);
	vec_foreach(prefix, &config->reflector_sources)
		*vec_add(&sbfd->reflector.sources) = *prefix;
	pthread_mutex_unlock(&sbfd->lock);
	sync_reflector(sbfd);
}

static void forget_verdicts(struct queue *remembered, uint64_t age)
{
	for (uint64_t now = now_ms(); remembered->count;) {
		struct monitor *oldest =
			container_of(TAILQ_FIRST(&remembered->items), struct monitor, work);

		if (now - oldest->abandoned_at < age)
			return;
		monitor_free(oldest);
	}
}

static void retry_unprobed(struct sbfd *sbfd)
{
	size_t failures = MIN(sbfd->unprobed.count, RETRIES_PER_TICK);
	struct monitor *monitor;

	while (failures && (monitor = queue_pop(&sbfd->unprobed, struct monitor, work)))
		failures -= !ensure_probing(sbfd, monitor);
}

/* The kernel's choice of source also changes with its routes. */
static void doubt_sources(struct sbfd *sbfd)
{
	struct work *work, *next;

	TAILQ_FOREACH_SAFE(work, &sbfd->sourced.items, link, next)
		if (container_of(work, struct prober, source)->monitor->liveness == LIVENESS_DOWN)
			queue_add(&sbfd->unsourced, work);
}

void sbfd_tick(struct sbfd *sbfd)
{
	uint64_t now = now_ms();

	sync_reflector(sbfd);
	initiators_expire(sbfd, now - MIN(now, INITIATOR_SILENCE_MS));
	forget_verdicts(&sbfd->remembered[0], REMEMBER_UP_MS);
	forget_verdicts(&sbfd->remembered[1], REMEMBER_DOWN_MS);
	retry_unprobed(sbfd);
	doubt_sources(sbfd);
}

void sbfd_count(const struct sbfd *sbfd, size_t counts[3])
{
	memcpy(counts, sbfd->policies->n_monitors, sizeof(sbfd->policies->n_monitors));
}

int sbfd_fd(const struct sbfd *sbfd)
{
	return sbfd->to_main;
}

void sbfd_close(struct sbfd *sbfd)
{
	struct monitor *monitor;

	tree_foreach(monitor, &sbfd->policies->monitors) {
		stop_probing(sbfd, monitor);
		queue_cancel(&monitor->work);
	}
	if (sbfd->started) {
		pthread_mutex_lock(&sbfd->lock);
		sbfd->stopping = true;
		pthread_mutex_unlock(&sbfd->lock);
		wake_thread(sbfd);
		pthread_join(sbfd->thread, NULL);
	}
	initiators_expire(sbfd, UINT64_MAX);
	observer_clear(&sbfd->addresses);
	reflector_free(&sbfd->reflector);
	if (sbfd->base)
		event_base_free(sbfd->base);
	if (sbfd->frames >= 0)
		close(sbfd->frames);
	close(sbfd->to_thread);
	close(sbfd->to_main);
	free(sbfd);
}
