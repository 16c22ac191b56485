/* The table of service paths. */
#include "steer/private.h"

size_t service_key_size(const struct service_key *key)
{
	return offsetof(struct service_key, colors) + key->n_colors * sizeof(key->colors[0]);
}

int service_key_cmp_route(const struct service_key *a, const struct service_key *b)
{
	return memcmp(a, b, offsetof(struct service_key, service)) ?:
		       memcmp(a->colors, b->colors, a->n_colors * sizeof(a->colors[0]));
}

int service_key_cmp(const void *left, const void *right)
{
	const struct service_key *a = left, *b = right;

	return service_key_cmp_route(a, b) ?: addr_cmp(&a->service, &b->service);
}

bool service_key_is_alike(const struct service_key *a, const struct service_key *b)
{
	struct service_key copy;

	memcpy(&copy, b, service_key_size(b));
	copy.family = a->family;
	copy.main_table = a->main_table;
	return !service_key_cmp(a, &copy);
}

void service_key_add_color(struct service_key *key, struct color color)
{
	size_t at = 0;

	while (at < key->n_colors && key->colors[at].value > color.value)
		at++;
	if (at < key->n_colors && key->colors[at].value == color.value) {
		key->colors[at].only = MAX(key->colors[at].only, color.only);
		return;
	}
	memmove(&key->colors[at + 1], &key->colors[at], (key->n_colors++ - at) * sizeof(color));
	key->colors[at] = color;
}

long service_bottom_label(const struct service_key *key, const struct stack *stack)
{
	bool ipv6 = key->family == AF_INET6 || service_key_has(key, AF_INET6);

	if (service_key_has(key, AF_MPLS))
		return addr_to_u32(&key->service);
	if (key->family == AF_MPLS || !(ipv6 ? stack->null_ipv6 : stack->null_ipv4))
		return -1;
	return ipv6 ? MPLS_IPV6_NULL : MPLS_IPV4_NULL;
}

/* RFC 9800 section 6.2. bpf/headers.h does the same for each packet. */
static bool pack(uint8_t *container, struct csid_shape open, const struct addr *sid,
		 struct csid_shape shape)
{
	struct prefix whole = prefix_make(sid, 8 * shape.end),
		      block = prefix_make(sid, 8 * shape.block);
	size_t size = shape.end - shape.block;

	if (!open.block || open.block != shape.block || open.end + size > sizeof(sid->bytes) ||
	    memcmp(container, sid->bytes, open.block) != 0 || !addr_equal(&whole.addr, sid) ||
	    addr_equal(&block.addr, sid))
		return false;
	memcpy(container + open.end, sid->bytes + shape.block, size);
	return true;
}

size_t service_sids(const struct service_key *key, struct csid_shape shape,
		    const struct stack *stack, uint8_t sids[SRPM_MAX_SEGMENTS + 1][16])
{
	size_t count = stack->srv6 ? stack->count : 0;

	memcpy(sids, stack->sids, count * sizeof(*sids));
	if (service_key_has(key, AF_INET6) &&
	    (!count || key->block_table ||
	     !pack(sids[count - 1], stack->container, &key->service, shape)))
		memcpy(sids[count++], key->service.bytes, sizeof(*sids));
	return count;
}

/* Its FECs are marked at once, so that nobody reads a result that is about to change. */
static void service_mark(struct observer *observer)
{
	struct service_path *path = container_of(observer, struct service_path, observer);

	if (!service_is_dirty(path))
		subject_changed(&path->changed);
	queue_add(&path->steer->dirty_services, &path->work);
}

static void service_free(struct subject *subject)
{
	struct service_path *path = container_of(subject, struct service_path, changed);

	if (path->steer->last_service == path)
		path->steer->last_service = NULL;
	queue_cancel(&path->work);
	observer_clear(&path->observer);
	tree_remove(&path->steer->services, path);
	free(path);
}

/* The routes of one UPDATE nearly always share a path, so the last one is tried first. */
struct service_path *service_find(const struct steer *steer, const struct service_key *key)
{
	struct service_path *path = steer->last_service;

	return path && !service_key_cmp(key, &path->key) ? path : tree_find(&steer->services, key);
}

void service_key_place(struct service_key *key, const struct route_id *id)
{
	key->family = id->prefix.addr.family;
	key->main_table = route_id_table(id) == RT_TABLE_MAIN;
}

struct service_path *service_get(struct steer *steer, const struct service_key *key)
{
	struct service_path *path = service_find(steer, key);

	if (!path) {
		path = xzalloc(offsetof(struct service_path, key) + service_key_size(key));
		memcpy((char *)path + offsetof(struct service_path, key), key,
		       service_key_size(key));
		path->steer = steer;
		path->observer.mark = service_mark;
		path->changed.unobserved = service_free;
		tree_insert(&steer->services, path);
		service_mark(&path->observer);
	}
	return steer->last_service = path;
}

void services_run(struct steer *steer, size_t limit)
{
	struct service_path *path;

	while (limit-- && (path = queue_pop(&steer->dirty_services, struct service_path, work))) {
		path->waiting = !service_resolve(path);
		if (!path->waiting)
			subject_changed(&path->changed);
	}
}

void service_renew_demand(struct service_path *path)
{
	if (!path->key.n_colors)
		return;
	/* Now, or a policy whose block the reload has removed would be found gone. */
	service_demand(path);
	service_mark(&path->observer);
}
