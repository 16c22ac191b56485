/* Finding our objects, and removing them in an order that drops no packet. */
#include "dataplane/recovery/cleanup.h"

#include <unistd.h>

#include "dataplane/ebpf/ebpf.h"
#include "dataplane/host/xdp.h"

#define MAX_PASSES 8

struct found_route {
	struct prefix dst;
	uint32_t table, metric;
	uint8_t protocol;
};

struct sweep {
	struct nl *nl;
	VEC(struct found_route) routes;
	VEC(uint32_t) nexthops;
	nl_links links;
	int err;
};

static void collect(const struct nl_event *event, void *arg)
{
	const struct nl_route *route = &event->route;
	struct sweep *s = arg;

	if (event->object == NL_LINK)
		*vec_add(&s->links) = event->link;
	else if (event->object == NL_NEXTHOP && event->nexthop_protocol == SRPM_PROTOCOL)
		*vec_add(&s->nexthops) = event->nexthop_id;
	else if (event->object == NL_ROUTE && route_is_ours(route))
		*vec_add(&s->routes) = (struct found_route){ route->dst, route->table,
							     route->metric, route->protocol };
}

static void check(struct sweep *s, int err, const char *what, const char *cause)
{
	if (!err || err == -ESRCH || err == -ENOENT || err == -ENODEV)
		return;
	if (!s->err)
		log_error("cannot remove %s: %s", what, cause ?: strerror(-err));
	s->err = err;
}

static void route_refused(void *cookie, int err, const char *text, void *arg)
{
	check(arg, err, "a route", text);
}

static int dump(struct sweep *s, enum nl_object object)
{
	int err = -EINTR;

	for (int pass = 0; err == -EINTR && pass < MAX_PASSES; pass++)
		err = nl_dump(s->nl, object, collect, s);
	return err;
}

static void find(struct sweep *s, enum nl_object object)
{
	check(s, dump(s, object), "what cannot be listed", nl_error(s->nl));
}

/* Their routes go with them. */
static void remove_nexthops(struct sweep *s)
{
	find(s, NL_NEXTHOP);
	for (; s->nexthops.count; s->nexthops.count--)
		check(s, nl_nexthop_delete(s->nl, s->nexthops.items[s->nexthops.count - 1]),
		      "a nexthop", nl_error(s->nl));
}

static void remove_routes(struct sweep *s)
{
	struct nl_route out = { 0 };

	/* An earlier agent may have made a group that is too large for a dump. */
	if (dump(s, NL_ROUTE)) {
		remove_nexthops(s);
		s->routes.count = 0;
		find(s, NL_ROUTE);
	}
	/* From the last, so that a marker goes before the route that hides it. */
	for (size_t i = s->routes.count; i--;) {
		const struct found_route *route = &s->routes.items[i];

		out.protocol = route->protocol;
		out.dst = route->dst;
		out.table = route->table;
		out.metric = route->metric;
		nl_batch_route(s->nl, NL_ROUTE_DELETE, &out, NULL);
		if (nl_batch_full(s->nl, 1))
			nl_batch_flush(s->nl, route_refused, s);
	}
	nl_batch_flush(s->nl, route_refused, s);
}

static void restore_source(struct sweep *s, const uint8_t *ours)
{
	struct addr current;

	if (!nl_seg6_source_get(&current) && !addr_is_null(&current) &&
	    !memcmp(current.bytes, ours, sizeof(current.bytes)))
		check(s, nl_seg6_source_set(&(struct addr){ .family = AF_INET6 }),
		      "the seg6 source", NULL);
}

static void restore_source_from_maps(struct sweep *s, uint32_t ifindex)
{
	struct filter_list filters;
	struct predecessor old;

	check(s, filters_list(s->nl, ifindex, true, &filters), "filters", nl_error(s->nl));
	vec_foreach(filter, &filters.ours) {
		int err = predecessor_open(&old, filter->prog_id);

		check(s, err, "the seg6 source", NULL);
		if (!err)
			restore_source(s, old.tunnel_source);
		predecessor_close(&old);
	}
	filters_free(&filters);
}

static void remove_filters(struct sweep *s, uint32_t ifindex)
{
	struct filter_list filters;

	check(s, filters_list(s->nl, ifindex, false, &filters), "filters", nl_error(s->nl));
	vec_foreach(filter, &filters.ours)
		check(s, filter_remove(s->nl, filter), "a tc filter", NULL);
	filters_free(&filters);
}

static void remove_xdp(struct sweep *s, const struct nl_link *link)
{
	int fd = xdp_open_ours(link);

	if (fd < 0)
		return;
	check(s, nl_xdp_replace(s->nl, link->ifindex, fd, -1), "an XDP program", nl_error(s->nl));
	close(fd);
}

/* Routes first, so that packets fall back to other programs' routes and are not dropped. */
int cleanup_kernel(struct nl *nl, const uint8_t *tunnel_source)
{
	struct sweep s = { .nl = nl };

	remove_routes(&s);
	if (tunnel_source)
		restore_source(&s, tunnel_source);
	find(&s, NL_LINK);
	vec_foreach(link, &s.links)
		if (!tunnel_source && !strcmp(link->name, SRPM_DEVICE))
			restore_source_from_maps(&s, link->ifindex);
	vec_foreach(link, &s.links) {
		if (link_is_ours(nl, link))
			check(&s, nl_link_delete(nl, link->ifindex), SRPM_DEVICE, nl_error(nl));
		else
			remove_filters(&s, link->ifindex);
		remove_xdp(&s, link);
	}
	remove_nexthops(&s);
	vec_free(&s.routes);
	vec_free(&s.nexthops);
	vec_free(&s.links);
	return s.err;
}

int cleanup_namespace(void)
{
	int lock = host_lock(), err;
	struct nl *nl = NULL;

	if (lock < 0)
		return lock;
	if ((err = nl_open(&nl)))
		log_error("cannot open a netlink socket: %s", strerror(-err));
	else
		err = cleanup_kernel(nl, NULL);
	nl_close(nl);
	close(lock);
	return err;
}
