/*
 * Prefixes that each have a service SID or label of their own. A FEC for each would take ten
 * times the memory, and a failover would have to rewrite them all. So beyond the first few, they
 * share the path of a block: all labels, or the SIDs that the underlay cannot tell apart. Each
 * prefix keeps its own value, which the programs look up for every packet.
 */
#include "steer/private.h"

#define PATHS_BEFORE_BLOCK 16
#define MAX_SHARERS 8 /* with more prefixes, a value is worth a path of its own */

static void copy_key(struct service_key *to, const struct service_key *from)
{
	memcpy(to, from, service_key_size(from));
}

void route_service_key(const struct route *route, const struct service_path *path,
		       struct service_key *key)
{
	copy_key(key, &path->key);
	if (!key->block_table)
		return;
	key->block_table = key->host_bits = 0;
	key->service = route->services[fec_member_of(route->fec, path)].key.value;
}

static bool has_many_alike(const struct steer *steer, const struct service_key *key)
{
	const struct service_path *path;
	struct service_key first;
	size_t count = 0;

	copy_key(&first, key);
	first.service = (struct addr){ 0 };
	for (path = tree_from(&steer->services, &first);
	     path && count < PATHS_BEFORE_BLOCK && !service_key_cmp_route(key, &path->key);
	     path = tree_next(path))
		count++;
	return count == PATHS_BEFORE_BLOCK;
}

static uint8_t block_len(const struct service_key *block)
{
	return block->service.family == AF_INET6 ? 128 - block->host_bits : 0;
}

/* Those who have the value so far are to follow the one that gives it a path. */
static bool is_widely_shared(const struct steer *steer, const struct service_path *block,
			     const struct addr *value)
{
	struct own_service_key key = { block_len(&block->key), *value, .path = block };
	const struct own_service *own = tree_from(&steer->own_services, &key);
	struct route *sharers[MAX_SHARERS];
	size_t count = 0;

	for (; own && count < MAX_SHARERS &&
	       !memcmp(&own->key, &key, offsetof(struct own_service_key, route));
	     own = tree_next(own))
		sharers[count++] = own->key.route;
	for (size_t i = 0; count == MAX_SHARERS && i < count; i++)
		route_contest(sharers[i]);
	return count == MAX_SHARERS;
}

/* False if the key is better off with a path of its own. */
static bool find_block(const struct route *route, const struct service_key *key,
		       struct service_key *block)
{
	const struct steer *steer = route->fec->steer;
	const struct service_path *path;

	if (!key->service.family || service_find(steer, key))
		return false;
	copy_key(block, key);
	block->block_table = route_id_table(&route->id);
	block->service = (struct addr){ key->service.family };
	if (key->service.family == AF_INET6) {
		unsigned int len = underlay_block(steer->policies->underlay, &key->service);

		block->service = prefix_make(&key->service, len).addr;
		block->host_bits = 128 - len;
	}
	if (addr_equal(&block->service, &key->service))
		return false;
	path = service_find(steer, block);
	return path ? !is_widely_shared(steer, path, &key->service) : has_many_alike(steer, key);
}

/* The programs know one value for each path. */
static bool is_taken(const struct service_key *keys, const struct addr *values, size_t count,
		     const struct service_key *block, const struct addr *value)
{
	for (size_t i = 0; i < count; i++)
		if (!service_key_cmp(&keys[i], block) && !addr_equal(&values[i], value))
			return true;
	return false;
}

static bool join_blocks(const struct route *route, struct service_key *keys, size_t count,
			struct addr *values)
{
	struct service_key block;
	bool any = false;

	for (size_t i = 0; i < count; i++) {
		if (!find_block(route, &keys[i], &block) ||
		    is_taken(keys, values, i, &block, &keys[i].service))
			continue;
		values[i] = keys[i].service;
		copy_key(&keys[i], &block);
		any = true;
	}
	return any;
}

static void file(struct steer *steer, struct own_service *own, bool present)
{
	if (own->key.value.family == AF_INET6)
		steer->blocks_of_length[own->key.block_len] += present ? 1 : -1;
	if (present)
		tree_insert(&steer->own_services, own);
	else
		tree_remove(&steer->own_services, own);
}

/* Of members that have the same path, only the first has a value. */
static void keep_values(struct route *route, const struct fec_member *members,
			const struct addr *values, size_t count)
{
	route->services = xzalloc(count * sizeof(*route->services));
	route->services_changed = true;
	for (size_t i = 0, first; i < count; i++) {
		for (first = 0; members[first].path != members[i].path;)
			first++;
		if (!values[i].family || first != i)
			continue;
		route->services[i].key =
			(struct own_service_key){ block_len(&members[i].path->key), values[i],
						  .path = members[i].path, route };
		file(route->fec->steer, &route->services[i], true);
	}
	route_touch(route);
}

void blocks_leave(struct route *route)
{
	for (size_t i = 0; route->services && i < route->fec->key.count; i++)
		if (route->services[i].key.value.family)
			file(route->fec->steer, &route->services[i], false);
	free(route->services);
	route->services = NULL;
}

void blocks_assign(struct route *route, struct fec_member *members, struct service_key *keys,
		   size_t count, bool may_join)
{
	struct addr values[MAX_OWN_SERVICES] = { 0 };
	bool joined;

	blocks_leave(route);
	joined = may_join && count <= MAX_OWN_SERVICES && join_blocks(route, keys, count, values);
	for (size_t i = 0; i < count; i++)
		members[i].path = service_get(route->fec->steer, &keys[i]);
	if (joined)
		keep_values(route, members, values, count);
}

static void block_split(const struct prefix *prefix, void *arg)
{
	struct steer *steer = arg;

	for (uint8_t len = 0; steer->own_services.count && len < prefix->len; len++) {
		struct own_service_key first = { len, prefix->addr };
		const struct own_service *own = steer->blocks_of_length[len] ?
							tree_from(&steer->own_services, &first) :
							NULL;

		for (; own && own->key.block_len == len && prefix_contains(prefix, &own->key.value);
		     own = tree_next(own))
			route_contest(own->key.route);
	}
}

void blocks_init(struct steer *steer)
{
	steer->own_services = TREE_BY_BYTES(struct own_service, key);
	steer->policies->underlay->block_split = block_split;
}
