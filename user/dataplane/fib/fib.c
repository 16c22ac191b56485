/* The life of the record, and what the routes of each FEC are to be. */
#include "dataplane/fib/private.h"

struct fib *fib_new(struct host *host, struct steer *steer, struct ebpf *ebpf,
		    void (*refused)(struct fib_entry *entry, const char *error))
{
	struct fib *fib = xzalloc(sizeof(*fib));

	*fib = (struct fib){ host, steer, ebpf, refused };
	nexthops_init(fib);
	return fib;
}

void fib_free(struct fib *fib)
{
	struct route *route;

	tree_foreach(route, &fib->steer->routes)
		route_note(fib, route, false, NULL, 0);
	nexthops_free(fib);
	free(fib);
}

void fib_set(struct fib *fib, struct fec *fec, bool wanted, struct nexthop *nexthop, uint16_t mtu)
{
	struct fib_entry *entry = fec->fib_entry;

	if (wanted != entry->wanted || nexthop != entry->nexthop || mtu != entry->mtu ||
	    entry->refused)
		fec_touch_routes(fec);
	else if (fec->n_unwritten)
		queue_add(&fib->steer->unwritten, &fec->route_work);
	nexthop_put(fib, entry->nexthop);
	*entry = (struct fib_entry){
		.ready = true, .wanted = wanted, .mtu = mtu, .nexthop = nexthop
	};
}

bool fib_busy(const struct fib *fib)
{
	return fib->nexthops_lost;
}

void fib_tick(struct fib *fib)
{
	if (fib->orphans_failed)
		fec_touch_routes(&fib->steer->orphans);
	fib->orphans_failed = false;
}

size_t fib_pending(const struct fib *fib)
{
	return fib->steer->n_unwritten + fib->unused_nexthops.count + fib->orphans_failed;
}

struct fib_counts fib_counts(const struct fib *fib)
{
	return fib->counts;
}

void fib_keep_inherited(struct fib *fib, bool keep)
{
	struct route *route;
	struct fec *fec;

	fib->keep_inherited = keep;
	if (keep) {
		tree_foreach(route, &fib->steer->routes)
			route->inherited = route->installed;
		return;
	}
	fec_touch_routes(&fib->steer->orphans);
	tree_foreach(fec, &fib->steer->fecs)
		fec_touch_routes(fec);
}
