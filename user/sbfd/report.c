/* What the thread knows, for `show s-bfd`. */
#include "sbfd/private.h"

bool sbfd_describe(struct sbfd *sbfd, const struct monitor *monitor, struct sbfd_session *session)
{
	const struct prober *p = monitor->prober;

	*session = (struct sbfd_session){ .interval = monitor->key.interval };
	if (!p)
		return false;
	pthread_mutex_lock(&sbfd->lock);
	*session = (struct sbfd_session){ p->ends.source, p->mine,
					  MAX(p->detector.interval, p->detector.slowest),
					  p->detector.since, p->counts };
	pthread_mutex_unlock(&sbfd->lock);
	return true;
}

void sbfd_visit_initiators(struct sbfd *sbfd,
			   void (*visit)(const struct addr *address, uint64_t heard_at, void *arg),
			   void *arg)
{
	VEC(struct heard {
		struct addr address;
		uint64_t at;
	})
	all = { 0 };
	const struct initiator *i;

	pthread_mutex_lock(&sbfd->lock);
	tree_foreach(i, &sbfd->reflector.initiators)
		*vec_add(&all) = (struct heard){ i->address, i->heard_at };
	pthread_mutex_unlock(&sbfd->lock);
	vec_foreach(heard, &all)
		visit(&heard->address, heard->at, arg);
	vec_free(&all);
}

static void clear_counts(struct queue *probers)
{
	struct work *work;

	TAILQ_FOREACH(work, &probers->items, link)
		container_of(work, struct prober, source)->counts = (struct sbfd_counts){ 0 };
}

void sbfd_clear_counts(struct sbfd *sbfd)
{
	pthread_mutex_lock(&sbfd->lock);
	clear_counts(&sbfd->sourced);
	clear_counts(&sbfd->unsourced);
	pthread_mutex_unlock(&sbfd->lock);
}
