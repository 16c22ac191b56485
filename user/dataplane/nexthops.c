/*
 * Kernel nexthop objects, shared by content and never replaced: replacing a group
 * costs time in proportion to the whole routing table, while moving a route to a
 * new group costs microseconds. One that the kernel has altered is given up as
 * lost, and its users make another.
 */
#include "dataplane/private.h"

#define MAX_ID_TRIES 4096

static size_t key_size(const struct nexthop_key *key)
{
	return offsetof(struct nexthop_key, spec) + nl_nexthop_size(&key->spec);
}

int nexthop_key_cmp(const void *a, const void *b)
{
	return ORDER(key_size(a), key_size(b)) ?: memcmp(a, b, key_size(a));
}

struct nexthop *nexthop_by_id(struct dataplane *dp, uint32_t id)
{
	struct nexthop_number *number;

	if (!id || (dp->last_nexthop && dp->last_nexthop->number.id == id))
		return id ? dp->last_nexthop : NULL;
	number = tree_find(&dp->nexthop_numbers, &id);
	return dp->last_nexthop = number ? container_of(number, struct nexthop, number) : NULL;
}

void nexthop_hold(struct nexthop *nexthop)
{
	if (nexthop && !nexthop->refs++)
		queue_cancel(&nexthop->work);
}

void nexthop_put(struct dataplane *dp, struct nexthop *nexthop)
{
	if (nexthop && !--nexthop->refs)
		queue_add(&dp->unused_nexthops, &nexthop->work);
}

/* Through a pointer to bytes, since the allocation is shorter than the type. */
static const struct nexthop_key *key_of(const struct nexthop *nexthop)
{
	return (const void *)((const char *)nexthop + offsetof(struct nexthop, key));
}

static size_t count_members(const struct nl_nexthop *spec)
{
	return spec->kind == NL_NH_GROUP ? spec->count : 0;
}

static struct nexthop *nexthop_new(struct dataplane *dp, uint32_t id, const struct nexthop_key *key)
{
	size_t size =
		MAX(key_size(key), offsetof(struct nexthop_key, spec.hop) + sizeof(struct nl_hop));
	struct nexthop *nexthop = xzalloc(offsetof(struct nexthop, key) + size);
	const struct nl_nexthop *spec = &key->spec;

	memcpy((char *)nexthop + offsetof(struct nexthop, key), key, key_size(key));
	nexthop->number.id = id;
	nexthop->generation = dp->generation;
	tree_insert(&dp->nexthop_numbers, &nexthop->number);
	nexthop->twin = tree_insert(&dp->nexthops, nexthop);
	queue_add(&dp->unused_nexthops, &nexthop->work);
	for (size_t i = 0; i < count_members(spec); i++)
		nexthop_hold(nexthop_by_id(dp, spec->members[i].id));
	if (spec->kind == NL_NH_HOP && spec->hop.ifindex == dp->ifindex) {
		uint32_t index = tc_id_of_gateway(&spec->hop.gateway);

		if ((nexthop->tc_id = tree_find(&dp->ids, &index)))
			nexthop->tc_id->refs++;
	}
	return nexthop;
}

static uint32_t next_id(struct dataplane *dp)
{
	do {
		if (++dp->next_nexthop < SRPM_FIRST_NEXTHOP)
			dp->next_nexthop = SRPM_FIRST_NEXTHOP;
	} while (nexthop_by_id(dp, dp->next_nexthop));
	return dp->next_nexthop;
}

struct nexthop *nexthop_get(struct dataplane *dp, const struct nl_nexthop *spec, bool inline_only)
{
	struct nexthop_key key;
	struct nexthop *nexthop;
	int err = -EEXIST;
	uint32_t id = 0;

	key.inline_only = inline_only;
	memcpy(&key.spec, spec, nl_nexthop_size(spec));
	nexthop = tree_find(&dp->nexthops, &key);
	for (int tries = 0; !nexthop && err == -EEXIST && tries < MAX_ID_TRIES; tries++) {
		id = next_id(dp);
		err = inline_only ? 0 : nl_nexthop_create(dp->nl, id, SRPM_PROTOCOL, spec);
	}
	if (!nexthop && !err)
		nexthop = nexthop_new(dp, id, &key);
	nexthop_hold(nexthop);
	return nexthop;
}

void nexthop_lose(struct dataplane *dp, struct nexthop *nexthop, bool gone)
{
	nexthop->gone |= gone;
	if (nexthop->lost)
		return;
	if (!nexthop->twin)
		tree_remove(&dp->nexthops, nexthop);
	nexthop->lost = dp->nexthops_lost = true;
	subject_changed(&nexthop->changed);
}

#define nexthops_foreach(nexthop, dp)                                                              \
	for (struct nexthop_number *n_ = tree_first(&(dp)->nexthop_numbers);                       \
	     n_ && ((nexthop) = container_of(n_, struct nexthop, number)); n_ = tree_next(n_))

void nexthops_lose_link(struct dataplane *dp, uint32_t ifindex)
{
	struct nexthop *nexthop;

	nexthops_foreach(nexthop, dp)
		if (key_of(nexthop)->spec.kind != NL_NH_GROUP &&
		    key_of(nexthop)->spec.ifindex == ifindex)
			nexthop_lose(dp, nexthop, false);
}

void nexthops_sweep_unseen(struct dataplane *dp)
{
	struct nexthop *nexthop;

	nexthops_foreach(nexthop, dp)
		if (nexthop->generation != dp->generation && !key_of(nexthop)->inline_only)
			nexthop_lose(dp, nexthop, true);
}

/* The kernel takes a deleted nexthop out of its groups. */
void nexthops_spread_loss(struct dataplane *dp)
{
	struct nexthop *nexthop;

	nexthops_foreach(nexthop, dp) {
		const struct nl_nexthop *spec = &key_of(nexthop)->spec;

		for (size_t i = 0; i < count_members(spec); i++)
			if (nexthop_by_id(dp, spec->members[i].id)->lost)
				nexthop_lose(dp, nexthop, false);
	}
	dp->nexthops_lost = false;
}

void nexthop_found(struct dataplane *dp, uint32_t id, const struct nl_nexthop *spec)
{
	struct nexthop *nexthop = nexthop_by_id(dp, id);
	struct nexthop_key key;

	key.inline_only = false;
	memcpy(&key.spec, spec, nl_nexthop_size(spec));
	if (nexthop) {
		nexthop->generation = dp->generation;
		if (nexthop_key_cmp(&key, key_of(nexthop)))
			nexthop_lose(dp, nexthop, false);
		return;
	}
	/* A group with a member that is not ours is kept only to be deleted. */
	for (size_t i = 0; i < count_members(&key.spec); i++)
		if (!nexthop_by_id(dp, spec->members[i].id))
			key.spec.count = 0;
	nexthop_new(dp, id, &key);
	dp->next_nexthop = MAX(dp->next_nexthop, id);
}

void nexthop_free(struct dataplane *dp, struct nexthop *nexthop)
{
	const struct nl_nexthop *spec = &key_of(nexthop)->spec;

	for (size_t i = 0; i < count_members(spec); i++)
		nexthop_put(dp, nexthop_by_id(dp, spec->members[i].id));
	if (nexthop->tc_id)
		tc_id_put(dp, nexthop->tc_id);
	if (!nexthop->lost && !nexthop->twin)
		tree_remove(&dp->nexthops, nexthop);
	tree_remove(&dp->nexthop_numbers, &nexthop->number);
	queue_cancel(&nexthop->work);
	dp->last_nexthop = NULL;
	free(nexthop);
}

/* If the kernel refuses, the next audit finds the object again. */
void nexthop_destroy(struct dataplane *dp, struct nexthop *nexthop)
{
	int err = nexthop->gone || key_of(nexthop)->inline_only ?
			  0 :
			  nl_nexthop_delete(dp->nl, nexthop->number.id);

	if (err && err != -ENOENT) {
		complain(dp, "cannot delete nexthop %u: %s", nexthop->number.id, nl_error(dp->nl));
		audit_request(dp);
	}
	nexthop_free(dp, nexthop);
}

size_t nexthop_hops(struct dataplane *dp, const struct nexthop *group, struct nl_hop *hops)
{
	const struct nl_nexthop *spec = &key_of(group)->spec;

	for (size_t i = 0; i < spec->count; i++)
		hops[i] = key_of(nexthop_by_id(dp, spec->members[i].id))->spec.hop;
	return spec->count;
}
