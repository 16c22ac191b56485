/* The table of groups, and the routes that Binding SIDs need. */
#include <linux/rtnetlink.h>

#include "steer/private.h"

size_t group_key_size(const struct group_key *key)
{
	return offsetof(struct group_key, colors) + key->n_colors * sizeof(key->colors[0]);
}

static int group_key_cmp(const void *left, const void *right)
{
	const struct group_key *a = left, *b = right;

	return ORDER(a->n_colors, b->n_colors) ?: memcmp(a, b, group_key_size(a));
}

void group_key_add_color(struct group_key *key, struct color color)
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

long group_bottom_label(const struct group_key *key, const struct stack *stack)
{
	bool ipv6 = key->family == AF_INET6 || group_has_service(key, AF_INET6);

	if (group_has_service(key, AF_MPLS))
		return addr_to_u32(&key->service);
	if (key->family == AF_MPLS || !(ipv6 ? stack->null_ipv6 : stack->null_ipv4))
		return -1;
	return ipv6 ? MPLS_IPV6_NULL : MPLS_IPV4_NULL;
}

static void group_mark(struct observer *observer)
{
	struct group *group = container_of(observer, struct group, observer);

	queue_add(&group->steer->dirty, &group->work);
}

static void group_init(struct group *group, struct steer *steer)
{
	group->steer = steer;
	group->observer.mark = group_mark;
	ring_init(&group->written);
	ring_init(&group->unwritten);
}

void steer_init(struct steer *steer, struct policies *policies,
		int (*bgp_cmp)(const void *, const void *))
{
	*steer = (struct steer){
		.policies = policies,
		.groups = TREE_BY(struct group, key, group_key_cmp),
		.routes = TREE_BY_BYTES(struct route, id),
		.shadows = TREE_BY_BYTES(struct shadow, addr),
		.bgp_cmp = bgp_cmp,
	};
	group_init(&steer->orphans, steer);
	queue_init(&steer->dirty);
	queue_init(&steer->resolved);
	queue_init(&steer->unwritten);
}

void steer_free(struct steer *steer)
{
	struct group *group, *next;

	for (struct route *route; (route = tree_pop(&steer->routes)); free(route))
		for (struct offer *offer; (offer = route->offers); free(offer))
			route->offers = offer->next;
	tree_foreach_safe(group, &steer->groups, next)
		group_free(group);
}

/* The routes of one UPDATE nearly always share a group, so the last one is tried first. */
struct group *group_get(struct steer *steer, const struct group_key *key)
{
	struct group *group = steer->last_group;

	if (!group || group_key_cmp(key, &group->key))
		group = tree_find(&steer->groups, key);
	if (!group) {
		group = xzalloc(offsetof(struct group, key) + group_key_size(key));
		memcpy((char *)group + offsetof(struct group, key), key, group_key_size(key));
		group_init(group, steer);
		tree_insert(&steer->groups, group);
	}
	if (!group->n_offers++)
		group_mark(&group->observer);
	return steer->last_group = group;
}

void group_put(struct group *group)
{
	if (!--group->n_offers)
		group_mark(&group->observer);
}

void group_free(struct group *group)
{
	struct steer *steer = group->steer;

	if (steer->last_group == group)
		steer->last_group = NULL;
	queue_cancel(&group->work);
	queue_cancel(&group->route_work);
	observer_clear(&group->observer);
	tree_remove(&steer->groups, group);
	free(group);
}

static void follow_binding(struct steer *steer, const struct binding *b)
{
	struct prefix prefix = prefix_host(&b->sid);
	struct route_id id = route_id_make(RT_TABLE_MAIN, &prefix);
	struct group_key key = { .kind = OFFER_BSID, .service = b->sid };

	if (!b->holder) {
		steer_retract(steer, &id, b);
		return;
	}
	key.reduced = b->reduced;
	key.dynamic = b->dynamic;
	key.next_hop = b->holder->key.endpoint;
	group_key_add_color(&key, (struct color){ .value = b->holder->key.color });
	steer_offer(steer, &id, b, &key);
}

void steer_run(struct steer *steer, size_t limit)
{
	struct binding *binding;
	struct group *group;

	while ((binding = queue_pop(&steer->policies->changed_bindings, struct binding, work))) {
		follow_binding(steer, binding);
		binding_done(binding);
	}
	while (limit-- && (group = queue_pop(&steer->dirty, struct group, work))) {
		group->waiting = group->n_offers && !group_resolve(group);
		if (!group->waiting)
			queue_add(&steer->resolved, &group->work);
	}
}
