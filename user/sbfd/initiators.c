/*
 * Answers never enter a policy, or two routers that steer each other's addresses could keep
 * each other's policies down for good. While a route of ours covers an initiator, its
 * answers go into srpm0, with an id that leads along the route that it would have had without us.
 */
#include <sys/eventfd.h>

#include "sbfd/private.h"

#define MAX_INITIATORS 4096

static void initiator_mark(struct observer *observer)
{
	struct initiator *i = container_of(observer, struct initiator, observer);

	queue_add(&i->sbfd->dirty_initiators, &i->work);
}

const struct initiator *initiator_heard(struct sbfd *sbfd, const struct addr *address)
{
	struct reflector *r = &sbfd->reflector;
	struct initiator *i = tree_find(&r->initiators, address);

	if (i) {
		i->heard_at = now_ms();
		return i;
	}
	if (!sbfd->ebpf || r->initiators.count == MAX_INITIATORS || addr_is_martian(address))
		return NULL;
	i = xzalloc(sizeof(*i));
	*i = (struct initiator){ .address = *address,
				 .heard_at = now_ms(),
				 .sbfd = sbfd,
				 .observer.mark = initiator_mark };
	tree_insert(&r->initiators, i);
	queue_add(&r->arrivals, &i->work);
	eventfd_write(sbfd->to_main, 1);
	return NULL;
}

static void set_detour(struct initiator *i, struct probe_path *detour)
{
	struct addr source =
		detour ? host_probe_source(i->sbfd->host, &i->address) : (struct addr){ 0 };
	struct probe_path *old = i->detour;

	pthread_mutex_lock(&i->sbfd->lock);
	i->detour = detour;
	i->source = source;
	if (detour)
		probe_path_mac(detour, i->mac);
	pthread_mutex_unlock(&i->sbfd->lock);
	if (old && old != detour)
		probe_path_close(i->sbfd->ebpf, old);
}

static void review(struct initiator *i)
{
	struct sbfd *sbfd = i->sbfd;
	struct underlay *underlay = sbfd->policies->underlay;
	const struct nht *way = underlay_track_addr(underlay, &i->observer, &i->address);

	if (way->hops &&
	    steer_covers(sbfd->steer, &i->observer, &i->address, way->match_len, 128)) {
		observe(&i->observer, &underlay->links_changed);
		set_detour(i, i->detour ?:
					  probe_path_open_plain(sbfd->ebpf,
								&(struct nht_key){ i->address }));
	} else {
		set_detour(i, NULL);
	}
	observer_commit(&i->observer);
}

void initiators_run(struct sbfd *sbfd)
{
	for (struct initiator *i; (i = queue_pop(&sbfd->dirty_initiators, struct initiator, work));)
		review(i);
}

void initiators_expire(struct sbfd *sbfd, uint64_t since)
{
	struct initiator *i, *next;
	struct queue gone;

	queue_init(&gone);
	pthread_mutex_lock(&sbfd->lock);
	tree_foreach_safe(i, &sbfd->reflector.initiators, next) {
		if (i->heard_at >= since)
			continue;
		tree_remove(&sbfd->reflector.initiators, i);
		queue_add(&gone, &i->work);
	}
	pthread_mutex_unlock(&sbfd->lock);
	for (; (i = queue_pop(&gone, struct initiator, work)); free(i)) {
		observer_clear(&i->observer);
		set_detour(i, NULL);
	}
}
