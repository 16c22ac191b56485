/* Writing routes, in batches. A route's record changes only once the kernel has accepted it. */
#include <linux/rtnetlink.h>

#include "dataplane/fib/private.h"

#define BATCH 256
#define LOOKED_AT_PER_STEP 8192

struct write {
	struct route *route;
	struct fib_entry *entry; /* NULL for an orphan */
	bool wanted;
	uint8_t source;
	uint32_t services_id;
	int err;
};

uint8_t source_number(struct fib *fib, const struct addr *source)
{
	for (size_t i = 0; source->family && i < UINT8_MAX; i++) {
		if (i == fib->sources.count)
			*vec_add(&fib->sources) = *source;
		if (addr_equal(&fib->sources.items[i], source))
			return i + 1;
	}
	return 0;
}

void route_note(struct fib *fib, struct route *route, bool installed, struct nexthop *nexthop,
		uint16_t mtu)
{
	bool bsid = route_is(route, ROUTE_BSID) || route->id.prefix.addr.family == AF_MPLS;

	*(route->is_bsid ? &fib->counts.bsids : &fib->counts.routes) -= route->installed;
	*(bsid ? &fib->counts.bsids : &fib->counts.routes) += installed;
	nexthop_hold(nexthop);
	nexthop_put(fib, nexthop_by_id(fib, route->nexthop));
	route->installed = installed;
	route->is_bsid = bsid;
	route->inherited &= installed;
	route->nexthop = nexthop ? nexthop->number.id : 0;
	route->mtu = mtu;
}

static bool is_right(const struct write *w)
{
	const struct route *route = w->route;

	if (!w->wanted)
		return !route->installed;
	return route->installed && route->mtu == w->entry->mtu && route->source == w->source &&
	       route->nexthop == (w->entry->nexthop ? w->entry->nexthop->number.id : 0);
}

static bool is_kept(struct fib *fib, const struct write *w)
{
	const struct nexthop *nexthop;

	if (!fib->keep_inherited || (w->route->installed ? !w->route->inherited : !w->wanted))
		return false;
	nexthop = nexthop_by_id(fib, w->route->nexthop);
	if ((nexthop && nexthop->lost) || !fib->hooks.keeps(w->route, is_right(w), fib->hooks.arg))
		return false;
	if (w->entry) {
		w->entry->kept = true;
		w->entry->differs |= !is_right(w);
	}
	return true;
}

/*
 * Local sockets keep the source address that they had without us. A replacement would
 * hit another program's route of our metric, so ours then makes way for that.
 */
static struct write write_for(struct fib *fib, struct route *route, struct fib_entry *entry)
{
	const struct underlay *underlay = fib->steer->policies->underlay;
	struct write w = { route, entry, entry && entry->wanted };
	uint32_t table = route_id_table(&route->id);
	struct addr source = { 0 };

	if (!w.wanted || route->id.prefix.addr.family == AF_MPLS)
		return w;
	if (entry->nexthop)
		source = underlay_preferred_source(underlay, table, &route->id.prefix);
	w.source = source_number(fib, &source);
	w.wanted = !route->installed ||
		   !underlay_has_route(underlay, table, &route->id.prefix, SRPM_METRIC);
	return w;
}

static void describe(struct fib *fib, const struct write *w, struct nl_route *out)
{
	const struct nexthop *nexthop = w->wanted ? w->entry->nexthop : NULL;

	memset(out, 0, offsetof(struct nl_route, hops));
	out->dst = w->route->id.prefix;
	out->table = route_id_table(&w->route->id);
	out->metric = SRPM_METRIC;
	out->protocol = SRPM_PROTOCOL;
	out->type = nexthop ? RTN_UNICAST : RTN_BLACKHOLE;
	if (!nexthop)
		return;
	nexthop_describe(fib, nexthop, out);
	out->mtu = w->entry->mtu;
	if (w->source)
		out->source = fib->sources.items[w->source - 1];
}

static void refused(void *cookie, int err, const char *text, void *arg)
{
	struct fib *fib = arg;
	struct write *w = cookie;
	struct message error;

	if (!w && err != -ESRCH)
		complain(fib->host, "the kernel refused a marker route for zebra: %s", text);
	if (!w || (!w->wanted && (err == -ESRCH || err == -ENOENT)))
		return;
	w->err = err;
	/* The route in the way may be our own, which we had taken for gone. */
	if (err == -EEXIST && w->route->error != EEXIST)
		fib->steer->policies->underlay->wants_dump |=
			BIT(route_family(w->route->id.prefix.addr.family));
	if (w->entry)
		*vec_add(&w->entry->refused) = w->route->id;
	if (w->entry && w->entry->refused.count > 1)
		return;
	error = message("the kernel refused route %s: %s", prefix_text(&w->route->id.prefix).s,
			err == -EEXIST ? "another program has one with our metric" : text);
	if (w->entry) {
		fib->hooks.refused(w->entry, error.s);
	} else {
		fib->orphans_failed = true;
		complain(fib->host, "%s", error.s);
	}
}

/* False if it has sent nothing whose answer matters. */
static bool send_route(struct fib *fib, struct write *w)
{
	bool right = is_right(w);
	struct nl_route out;
	int err = w->wanted ? services_write(fib, w->route, w->entry->nexthop, &w->services_id) : 0;

	if (err) {
		refused(w, err, message("its service SID or label: %s", strerror(-err)).s, fib);
		return false;
	}
	if (!w->wanted)
		marker_remove(fib, w->route);
	if (right && (!w->wanted || (w->route->marked == fib->uses_markers &&
				     w->route->has_marker == marker_is_wanted(fib, w->route))))
		return false;
	describe(fib, w, &out);
	if (!right)
		nl_batch_route(fib->host->nl,
			       !w->wanted	   ? NL_ROUTE_DELETE :
			       w->route->installed ? NL_ROUTE_REPLACE :
						     NL_ROUTE_CREATE,
			       &out, w);
	if (w->wanted)
		marker_renew(fib, w->route, &out);
	return !right;
}

static void conclude(struct fib *fib, const struct write *w)
{
	struct route *route = w->route;

	route->error = MIN(-w->err, INT8_MAX);
	services_conclude(fib, route, w->services_id, !w->err);
	if (w->err)
		return;
	if (!is_right(w))
		route->seen = audit_of(fib, &route->id)->generation;
	audit_of(fib, &route->id)->deleted |= route->installed && !w->wanted;
	route->inherited = false;
	route->source = w->source;
	route_note(fib, route, w->wanted, w->wanted ? w->entry->nexthop : NULL,
		   w->wanted ? w->entry->mtu : 0);
	/* Having made way, it is refused like any other, and so reported and retried. */
	if (w->entry && w->entry->wanted && !w->wanted)
		route_touch(route);
	if (route_is_orphan(route))
		route_free(fib->steer, route);
}

/* The next FEC that knows what its routes should be. Others return when they do. */
static struct fec *next_fec(struct fib *fib)
{
	struct queue *queue = &fib->steer->unwritten;

	while (queue->count) {
		struct fec *fec = container_of(TAILQ_FIRST(&queue->items), struct fec, route_work);

		if (fec == fib->steer->orphans || !fib->host->enabled ||
		    (fec->fib_entry && fec->fib_entry->ready && !fec->work.queue && !fec->waiting))
			return fec;
		queue_cancel(&fec->route_work);
	}
	return NULL;
}

bool fib_write(struct fib *fib)
{
	struct fec *fec = NULL;
	struct write writes[BATCH];
	size_t count = 0, seen = 0;

	for (; count < BATCH && !nl_batch_full(fib->host->nl, 1 + MARKER_WRITES) &&
	       seen < LOOKED_AT_PER_STEP && (fec = next_fec(fib));
	     seen++) {
		struct write *w = &writes[count];

		*w = write_for(fib, fec_next_route(fec), fec->fib_entry);
		w->route->echoed |= fec->echoed;
		if (is_kept(fib, w))
			continue;
		if (send_route(fib, w))
			count++;
		else
			conclude(fib, w);
	}
	nl_batch_flush(fib->host->nl, refused, fib);
	for (size_t i = 0; i < count; i++)
		conclude(fib, &writes[i]);
	/* A large FEC waits its turn again, so that a small change is not held up behind it. */
	if (fec && fec->route_work.queue) {
		queue_cancel(&fec->route_work);
		queue_add(&fib->steer->unwritten, &fec->route_work);
	}
	return seen;
}
