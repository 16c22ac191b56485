/* The addresses that policies lead to, which are therefore other routers'. */
#include "policy/private.h"

static void endpoint_release(struct subject *subject)
{
	struct endpoint *endpoint = container_of(subject, struct endpoint, changed);

	if (endpoint->n_policies || subject_observed(subject))
		return;
	tree_remove(&endpoint->policies->endpoints, endpoint);
	free(endpoint);
}

static struct endpoint *endpoint_get(struct policies *all, const struct addr *address)
{
	struct endpoint *endpoint = tree_find(&all->endpoints, address);

	if (!endpoint) {
		endpoint = xzalloc(sizeof(*endpoint));
		endpoint->address = *address;
		endpoint->policies = all;
		endpoint->changed.unobserved = endpoint_release;
		tree_insert(&all->endpoints, endpoint);
	}
	return endpoint;
}

bool endpoint_in_use(struct policies *all, struct observer *observer, const struct addr *address)
{
	struct endpoint *endpoint = endpoint_get(all, address);

	observe(observer, &endpoint->changed);
	return endpoint->n_policies;
}

void endpoint_count(struct policies *all, const struct addr *address, int change)
{
	struct endpoint *endpoint = endpoint_get(all, address);
	bool was_used = endpoint->n_policies;

	endpoint->n_policies += change;
	if (was_used != (endpoint->n_policies > 0))
		subject_changed(&endpoint->changed);
	endpoint_release(&endpoint->changed);
}
