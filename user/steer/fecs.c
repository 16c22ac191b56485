/* The table of FECs, and the routes that Binding SIDs need. */
#include <linux/rtnetlink.h>

#include "steer/private.h"

size_t fec_key_size(const struct fec_key *key)
{
	return offsetof(struct fec_key, colors) + key->n_colors * sizeof(key->colors[0]);
}

static int fec_key_cmp(const void *left, const void *right)
{
	const struct fec_key *a = left, *b = right;

	return ORDER(a->n_colors, b->n_colors) ?: memcmp(a, b, fec_key_size(a));
}

void fec_key_add_color(struct fec_key *key, struct color color)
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

long fec_bottom_label(const struct fec_key *key, const struct stack *stack)
{
	bool ipv6 = key->family == AF_INET6 || fec_has_service(key, AF_INET6);

	if (fec_has_service(key, AF_MPLS))
		return addr_to_u32(&key->service);
	if (key->family == AF_MPLS || !(ipv6 ? stack->null_ipv6 : stack->null_ipv4))
		return -1;
	return ipv6 ? MPLS_IPV6_NULL : MPLS_IPV4_NULL;
}

static void fec_mark(struct observer *observer)
{
	struct fec *fec = container_of(observer, struct fec, observer);

	queue_add(&fec->steer->dirty, &fec->work);
}

static void fec_init(struct fec *fec, struct steer *steer)
{
	fec->steer = steer;
	fec->observer.mark = fec_mark;
	ring_init(&fec->written);
	ring_init(&fec->unwritten);
}

void steer_init(struct steer *steer, struct policies *policies,
		int (*bgp_cmp)(const void *, const void *))
{
	*steer = (struct steer){
		.policies = policies,
		.fecs = TREE_BY(struct fec, key, fec_key_cmp),
		.routes = TREE_BY_BYTES(struct route, id),
		.cover_watches = TREE_BY_BYTES(struct cover_watch, addr),
		.bgp_cmp = bgp_cmp,
	};
	fec_init(&steer->orphans, steer);
	queue_init(&steer->dirty);
	queue_init(&steer->resolved);
	queue_init(&steer->unwritten);
}

void steer_free(struct steer *steer)
{
	struct fec *fec, *next;

	for (struct route *route; (route = tree_pop(&steer->routes)); free(route))
		for (struct route_entry *entry; (entry = route->entries); free(entry))
			route->entries = entry->next;
	tree_foreach_safe(fec, &steer->fecs, next)
		fec_free(fec);
}

/* The routes of one UPDATE nearly always share a FEC, so the last one is tried first. */
struct fec *fec_get(struct steer *steer, const struct fec_key *key)
{
	struct fec *fec = steer->last_fec;

	if (!fec || fec_key_cmp(key, &fec->key))
		fec = tree_find(&steer->fecs, key);
	if (!fec) {
		fec = xzalloc(offsetof(struct fec, key) + fec_key_size(key));
		memcpy((char *)fec + offsetof(struct fec, key), key, fec_key_size(key));
		fec_init(fec, steer);
		tree_insert(&steer->fecs, fec);
	}
	if (!fec->n_entries++)
		fec_mark(&fec->observer);
	return steer->last_fec = fec;
}

void fec_put(struct fec *fec)
{
	if (!--fec->n_entries)
		fec_mark(&fec->observer);
}

void fec_free(struct fec *fec)
{
	struct steer *steer = fec->steer;

	if (steer->last_fec == fec)
		steer->last_fec = NULL;
	queue_cancel(&fec->work);
	queue_cancel(&fec->route_work);
	observer_clear(&fec->observer);
	tree_remove(&steer->fecs, fec);
	free(fec);
}

static void follow_binding(struct steer *steer, const struct binding *b)
{
	struct prefix prefix = prefix_host(&b->sid);
	struct route_id id = route_id_make(RT_TABLE_MAIN, &prefix);
	struct fec_key key = { .kind = ROUTE_BSID, .service = b->sid };

	if (!b->holder) {
		steer_remove(steer, &id, b);
		return;
	}
	key.reduced = b->reduced;
	key.dynamic = b->dynamic;
	key.next_hop = b->holder->key.endpoint;
	fec_key_add_color(&key, (struct color){ .value = b->holder->key.color });
	steer_add(steer, &id, b, &key);
}

void steer_run(struct steer *steer, size_t limit)
{
	struct binding *binding;
	struct fec *fec;

	while ((binding = queue_pop(&steer->policies->changed_bindings, struct binding, work))) {
		follow_binding(steer, binding);
		binding_done(binding);
	}
	while (limit-- && (fec = queue_pop(&steer->dirty, struct fec, work))) {
		fec->waiting = fec->n_entries && !fec_resolve(fec);
		if (!fec->waiting)
			queue_add(&steer->resolved, &fec->work);
	}
}
