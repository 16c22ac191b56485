/* The life of the record, and what the routes of each FEC are to be. */
#include "dataplane/fib/private.h"

#define MAX_RETRIED_SINGLY 16384

struct fib *fib_new(struct host *host, struct steer *steer, struct ebpf *ebpf,
		    const struct fib_hooks *hooks)
{
	struct fib *fib = xzalloc(sizeof(*fib));

	*fib = (struct fib){ host, steer, ebpf, *hooks };
	nexthops_init(fib);
	return fib;
}

void fib_free(struct fib *fib)
{
	struct route *route;

	tree_foreach(route, &fib->steer->routes) {
		route_note(fib, route, false, NULL, 0);
		services_conclude(fib, route, 0, true);
	}
	services_free(fib);
	nexthops_free(fib);
	vec_free(&fib->sources);
	free(fib);
}

static void retry_refused(struct fib *fib, struct fec *fec)
{
	vec_foreach(id, &fec->fib_entry->refused) {
		struct route *route = tree_find(&fib->steer->routes, id);

		if (route && route->fec == fec)
			route_touch(route);
	}
}

void fib_set(struct fib *fib, struct fec *fec, const struct fib_entry *new)
{
	struct fib_entry *entry = fec->fib_entry;

	if (new->wanted != entry->wanted || new->nexthop != entry->nexthop ||
	    new->mtu != entry->mtu || entry->kept || entry->refused.count > MAX_RETRIED_SINGLY)
		fec_touch_routes(fec);
	else
		retry_refused(fib, fec);
	if (fec->n_unwritten)
		queue_add(&fib->steer->unwritten, &fec->route_work);
	vec_free(&entry->refused);
	nexthop_put(fib, entry->nexthop);
	*entry = *new;
	entry->ready = true;
}

static void fib_touch_all(struct fib *fib)
{
	struct fec *fec;

	fec_touch_routes(fib->steer->orphans);
	tree_foreach(fec, &fib->steer->fecs)
		fec_touch_routes(fec);
}

void fib_run(struct fib *fib)
{
	if (fib->uses_markers != host_has_zebra(fib->host)) {
		fib->uses_markers = !fib->uses_markers;
		fib_touch_all(fib);
	}
	if (fib->uses_markers && fib->hides_routes != fib->steer->policies->underlay->looped) {
		fib->hides_routes = !fib->hides_routes;
		if (fib->hides_routes)
			log_warning(
				"zebra has resolved the route to a SID through a steered route; ours are hidden from it until the next reload");
		fib_touch_all(fib);
	}
}

void fib_tick(struct fib *fib)
{
	if (fib->orphans_failed)
		fec_touch_routes(fib->steer->orphans);
	fib->orphans_failed = false;
}

size_t fib_pending(const struct fib *fib)
{
	return fib->steer->n_unwritten + fib->orphans_failed + fib->stale_services.count -
	       fib->n_deleted_services + (fib->keep_inherited ? 0 : fib->unused_nexthops.count);
}

struct fib_counts fib_counts(const struct fib *fib)
{
	return fib->counts;
}

uint32_t fib_nexthop_id(struct fib *fib, const struct route *route)
{
	const struct nexthop *nexthop = nexthop_by_id(fib, route->nexthop);

	return nexthop && !nexthop_is_inline(nexthop) ? route->nexthop : 0;
}

void fib_keep_inherited(struct fib *fib, bool keep)
{
	struct route *route;

	fib->keep_inherited = keep;
	for (route = keep ? tree_first(&fib->steer->routes) : NULL; route; route = tree_next(route))
		route->inherited = route->installed;
}
