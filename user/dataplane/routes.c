/* Writing routes, in batches. A route's record changes only once the kernel has accepted it. */
#include <linux/rtnetlink.h>

#include "dataplane/private.h"

#define BATCH 256
#define LOOKED_AT_PER_STEP 8192

struct write {
	struct route *route;
	struct target *target; /* NULL for an orphan */
	bool wanted;
	int err;
};

void route_note(struct dataplane *dp, struct route *route, bool installed, struct nexthop *nexthop,
		uint16_t mtu)
{
	bool bsid = route->offers ? route->offers->group->key.kind == OFFER_BSID :
				    route->id.prefix.addr.family == AF_MPLS;

	*(route->is_bsid ? &dp->n_bsids : &dp->n_routes) -= route->installed;
	*(bsid ? &dp->n_bsids : &dp->n_routes) += installed;
	nexthop_hold(nexthop);
	nexthop_put(dp, nexthop_by_id(dp, route->nexthop));
	route->installed = installed;
	route->is_bsid = bsid;
	route->inherited &= installed;
	route->nexthop = nexthop ? nexthop->number.id : 0;
	route->mtu = mtu;
}

/* Until the peers have spoken, an earlier agent's route is better than ours, if it still works. */
static bool is_kept(struct dataplane *dp, const struct route *route)
{
	const struct nexthop *nexthop;

	if (!dp->adopting || !route->inherited)
		return false;
	nexthop = nexthop_by_id(dp, route->nexthop);
	return !nexthop || !nexthop->lost;
}

static bool is_right(const struct route *route, const struct target *t)
{
	if (!t || !t->wants_routes)
		return !route->installed;
	return route->installed && route->mtu == t->mtu &&
	       route->nexthop == (t->nexthop ? t->nexthop->number.id : 0);
}

static void send_route(struct dataplane *dp, struct write *w)
{
	const struct nexthop *nexthop = w->wanted ? w->target->nexthop : NULL;
	struct nl_route out;

	memset(&out, 0, offsetof(struct nl_route, hops));
	out.dst = w->route->id.prefix;
	out.table = route_table(w->route);
	out.metric = SRPM_METRIC;
	out.protocol = SRPM_PROTOCOL;
	out.type = nexthop ? RTN_UNICAST : RTN_BLACKHOLE;
	if (nexthop && out.dst.addr.family == AF_MPLS) {
		out.n_hops = nexthop_hops(dp, nexthop, out.hops);
	} else if (nexthop) {
		out.nexthop_id = nexthop->number.id;
		out.mtu = w->target->mtu;
	}
	nl_batch_route(dp->nl,
		       !w->wanted	   ? NL_ROUTE_DELETE :
		       w->route->installed ? NL_ROUTE_REPLACE :
					     NL_ROUTE_CREATE,
		       &out, w);
}

static void refused(void *cookie, int err, const char *text, void *arg)
{
	struct dataplane *dp = arg;
	struct write *w = cookie;
	struct message error;

	if (!w->wanted && (err == -ESRCH || err == -ENOENT))
		return;
	w->err = err;
	/* The route in the way may be our own, which we had taken for gone. */
	if (err == -EEXIST && w->route->error != EEXIST)
		audit_request(dp);
	if (w->target && w->target->routes_failed)
		return;
	error = message("the kernel refused route %s: %s", prefix_text(&w->route->id.prefix).s,
			err == -EEXIST ? "another program has one with our metric" : text);
	if (w->target) {
		w->target->routes_failed = true;
		target_fail(w->target, error.s);
	} else {
		dp->orphans_failed = true;
		complain(dp, "%s", error.s);
	}
}

static void conclude(struct dataplane *dp, const struct write *w)
{
	struct route *route = w->route;

	route->error = MIN(-w->err, UINT8_MAX);
	if (w->err)
		return;
	route->inherited = false;
	route_note(dp, route, w->wanted, w->wanted ? w->target->nexthop : NULL,
		   w->wanted ? w->target->mtu : 0);
	if (!route->offers)
		route_free(dp->steer, route);
}

/* The next group that knows what its routes should be. Others return when they do. */
static struct group *next_group(struct dataplane *dp)
{
	struct queue *queue = &dp->steer->unwritten;

	while (queue->count) {
		struct group *group =
			container_of(TAILQ_FIRST(&queue->items), struct group, route_work);

		if (group == &dp->steer->orphans || !dp->enabled ||
		    (group->target && group->target->ready && !group->work.queue &&
		     !group->waiting))
			return group;
		queue_cancel(&group->route_work);
	}
	return NULL;
}

bool routes_write(struct dataplane *dp)
{
	struct group *group = NULL;
	struct write writes[BATCH];
	size_t count = 0, seen = 0;

	for (; count < BATCH && !nl_batch_full(dp->nl) && seen < LOOKED_AT_PER_STEP &&
	       (group = next_group(dp));
	     seen++) {
		struct write *w = &writes[count];

		*w = (struct write){ group_next_route(group), group->target,
				     group->target && group->target->wants_routes, 0 };
		if (is_kept(dp, w->route))
			continue;
		if (is_right(w->route, w->target))
			conclude(dp, w);
		else
			send_route(dp, &writes[count++]);
	}
	nl_batch_flush(dp->nl, refused, dp);
	for (size_t i = 0; i < count; i++)
		conclude(dp, &writes[i]);
	/* A large group waits its turn again, so that a small change is not held up behind it. */
	if (group && group->route_work.queue) {
		queue_cancel(&group->route_work);
		queue_add(&dp->steer->unwritten, &group->route_work);
	}
	return seen;
}
