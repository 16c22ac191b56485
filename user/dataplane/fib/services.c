/*
 * The service SIDs and labels that single prefixes have. They are in the maps before the route
 * leads there, and stay a little longer, for packets that were routed just before it changed.
 */
#include "dataplane/fib/private.h"
#include "util/clock.h"

#define LINGER_MS 50
#define DELETED_PER_STEP 1024

static struct tc_service service_of(const struct route_id *route, uint32_t id, uint32_t member)
{
	return (struct tc_service){ id, member, route_id_table(route), route->prefix };
}

int services_write(struct fib *fib, struct route *route, const struct nexthop *nexthop,
		   uint32_t *id)
{
	const struct tc_id *tc_id = route->services ? nexthop_tc_id(fib, nexthop) : NULL;
	int err = 0;

	*id = tc_id ? tc_id_index(tc_id) : 0;
	if (!*id || (*id == route->services_id && !route->services_changed))
		return 0;
	for (uint32_t i = 0; !err && i < route->fec->key.count; i++) {
		struct tc_service service = service_of(&route->id, *id, i);

		service.value = route->services[i].key.value;
		err = service.value.family ? tc_service_write(fib->ebpf, &service) : 0;
	}
	return err;
}

/* Takes over a reference to the id. */
static void leave(struct fib *fib, const struct route *route, uint32_t id, size_t count)
{
	if (id)
		*vec_add(&fib->stale_services) =
			(struct stale_services){ route->id, count, id, now_ms() };
}

void services_conclude(struct fib *fib, struct route *route, uint32_t id, bool written)
{
	route->services_changed &= !written;
	if (id == route->services_id)
		return;
	if (id)
		tc_index_hold(fib->ebpf, id);
	if (!written) {
		leave(fib, route, id, route->fec->key.count);
		return;
	}
	leave(fib, route, route->services_id, route->n_services);
	route->services_id = id;
	route->n_services = id ? route->fec->key.count : 0;
}

static void delete_stale(struct fib *fib, const struct stale_services *stale)
{
	const struct route *route = tree_find(&fib->steer->routes, &stale->route);
	bool is_back = route && route->services_id == stale->id;

	for (uint32_t i = 0; !is_back && !fib->host->closing && i < stale->count; i++) {
		struct tc_service service = service_of(&stale->route, stale->id, i);

		tc_service_delete(fib->ebpf, &service);
	}
	tc_index_put(fib->ebpf, stale->id);
}

bool fib_delete_stale_services(struct fib *fib)
{
	size_t *done = &fib->n_deleted_services, count = 0;
	uint64_t now = now_ms();

	for (; count < DELETED_PER_STEP && *done < fib->stale_services.count &&
	       now - fib->stale_services.items[*done].since >= LINGER_MS;
	     count++)
		delete_stale(fib, &fib->stale_services.items[(*done)++]);
	if (*done && *done >= fib->stale_services.count / 2) {
		fib->stale_services.count -= *done;
		memmove(fib->stale_services.items, fib->stale_services.items + *done,
			fib->stale_services.count * sizeof(*fib->stale_services.items));
		*done = 0;
	}
	if (!fib->stale_services.count)
		vec_free(&fib->stale_services);
	return count;
}

bool fib_waiting(const struct fib *fib)
{
	return fib->stale_services.count;
}

void services_free(struct fib *fib)
{
	while (fib->n_deleted_services < fib->stale_services.count)
		delete_stale(fib, &fib->stale_services.items[fib->n_deleted_services++]);
	vec_free(&fib->stale_services);
}

static bool inherit(const struct tc_service *service, void *arg)
{
	struct route_id id = route_id_make(service->table, &service->prefix);
	struct fib *fib = arg;
	struct route *route = tree_find(&fib->steer->routes, &id);
	const struct tc_id *tc_id = route ? fib_route_id(fib, route) : NULL;

	if (!tc_id || tc_id_index(tc_id) != service->id || service->member >= MAX_OWN_SERVICES)
		return false;
	if (!route->services_id)
		tc_index_hold(fib->ebpf, service->id);
	route->services_id = service->id;
	route->n_services = MAX(route->n_services, service->member + 1);
	return true;
}

void fib_adopt_services(struct fib *fib)
{
	tc_services_adopt(fib->ebpf, inherit, fib);
}
