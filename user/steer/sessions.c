/*
 * Our own BGP sessions never enter a policy, or the policy could cut off the
 * neighbor that would mend it. While a route of ours covers a neighbor, that
 * neighbor gets a host route along the way that it would have had without us.
 */
#include "steer/private.h"

struct protected
{
	struct tree_node node;
	struct addr address;
	struct steer *steer;
	struct observer observer;
	struct work work;
	bool configured;
};

static void protected_mark(struct observer *observer)
{
	struct protected *p = container_of(observer, struct protected, observer);

	queue_add(&p->steer->dirty_sessions, &p->work);
}

void sessions_init(struct steer *steer)
{
	steer->sessions = TREE_BY_BYTES(struct protected, address);
}

static struct route_id host_route(const struct protected *p)
{
	struct prefix host = prefix_host(&p->address);

	return route_id_make(RT_TABLE_MAIN, &host);
}

/*
 * While a FEC is undecided its last result stands, and an orphan counts while the
 * kernel has it.
 */
static bool is_covered(struct protected *p, unsigned int shortest)
{
	struct route_id id = host_route(p);
	struct fec *hidden = steer_overruled(p->steer, &id, ROUTE_BGP);
	const struct route *route;

	watches_observe(&p->steer->covers, &p->observer, &p->address);
	if (hidden) {
		observe(&p->observer, &hidden->changed);
		if (hidden->installs)
			return true;
	}
	for (int len = id.prefix.len;
	     (route = steer_lookup(p->steer, RT_TABLE_MAIN, &p->address, len)) &&
	     route->id.prefix.len >= shortest;
	     len = route->id.prefix.len - 1) {
		if (route_is(route, ROUTE_SESSION))
			continue;
		observe(&p->observer, &route->fec->changed);
		if (route_is_orphan(route) ?
			    route->installed && route->id.prefix.len < id.prefix.len :
			    route->fec->installs)
			return true;
	}
	return false;
}

static void protect(struct protected *p)
{
	const struct nht *way =
		underlay_track_addr(p->steer->policies->underlay, &p->observer, &p->address);
	struct service_key key = { .kind = ROUTE_SESSION, .next_hop = p->address };
	struct route_id id = host_route(p);

	if (way->hops && is_covered(p, way->match_len))
		steer_set_one(p->steer, &id, &key);
	else
		steer_remove(p->steer, &id, ROUTE_SESSION);
	observer_commit(&p->observer);
}

void sessions_run(struct steer *steer)
{
	struct protected *p;

	for (size_t n = steer->dirty_sessions.count;
	     n-- && (p = queue_pop(&steer->dirty_sessions, struct protected, work));)
		protect(p);
}

static void protected_add(struct steer *steer, const struct addr *address)
{
	struct protected *p = tree_find(&steer->sessions, address);

	if (!p) {
		p = xzalloc(sizeof(*p));
		*p = (struct protected){ .address = *address,
					 .steer = steer,
					 .observer.mark = protected_mark };
		tree_insert(&steer->sessions, p);
		protected_mark(&p->observer);
	}
	p->configured = true;
}

static void protected_free(struct protected *p)
{
	struct route_id id = host_route(p);

	observer_clear(&p->observer);
	queue_cancel(&p->work);
	steer_remove(p->steer, &id, ROUTE_SESSION);
	tree_remove(&p->steer->sessions, p);
	free(p);
}

void sessions_configure(struct steer *steer, const struct config *config)
{
	struct protected *p, *next;

	tree_foreach(p, &steer->sessions)
		p->configured = false;
	for (size_t i = 0; config && i < config->neighbors.count; i++)
		if (!addr_is_martian(&config->neighbors.items[i].address.addr))
			protected_add(steer, &config->neighbors.items[i].address.addr);
	tree_foreach_safe(p, &steer->sessions, next)
		if (!p->configured)
			protected_free(p);
}
