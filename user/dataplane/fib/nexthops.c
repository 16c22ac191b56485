/*
 * Kernel nexthop objects, shared by content and never replaced: replacing a group
 * costs time in proportion to the whole routing table, while moving a route to a
 * new group costs microseconds. One that the kernel has altered is given up as
 * lost, and its users make another.
 */
#include "dataplane/fib/private.h"

#define WALKED_PER_STEP 4096
#define MAX_ID_TRIES 4096
#define MAX_INHERITED_SIZE 16384 /* half of the largest buffer that a dump can have */

static size_t key_size(const struct nexthop_key *key)
{
	return offsetof(struct nexthop_key, spec) + nl_nexthop_size(&key->spec);
}

static void key_init(struct nexthop_key *key, const struct nl_nexthop *spec, bool inline_only)
{
	key->inline_only = inline_only;
	memset(key->owner, 0, sizeof(key->owner));
	memcpy(&key->spec, spec, nl_nexthop_size(spec));
}

static int nexthop_key_cmp(const void *a, const void *b)
{
	return ORDER(key_size(a), key_size(b)) ?: memcmp(a, b, key_size(a));
}

void nexthops_init(struct fib *fib)
{
	fib->nexthops = TREE_BY(struct nexthop, key, nexthop_key_cmp);
	fib->nexthop_numbers = TREE_BY(struct nexthop_number, id, tree_cmp_u32);
	queue_init(&fib->unused_nexthops);
}

bool nexthop_is_lost(const struct nexthop *nexthop)
{
	return nexthop->lost;
}

void nexthop_observe(struct nexthop *nexthop, struct observer *observer)
{
	observe(observer, &nexthop->changed);
}

struct nexthop *nexthop_by_id(struct fib *fib, uint32_t id)
{
	struct nexthop_number *number;

	if (!id || (fib->last_nexthop && fib->last_nexthop->number.id == id))
		return id ? fib->last_nexthop : NULL;
	number = tree_find(&fib->nexthop_numbers, &id);
	return fib->last_nexthop = number ? container_of(number, struct nexthop, number) : NULL;
}

void nexthop_hold(struct nexthop *nexthop)
{
	if (nexthop && !nexthop->refs++)
		queue_cancel(&nexthop->work);
}

void nexthop_put(struct fib *fib, struct nexthop *nexthop)
{
	if (nexthop && !--nexthop->refs)
		queue_add(&fib->unused_nexthops, &nexthop->work);
}

/* Through a pointer to bytes, since the allocation is shorter than the type. */
static const struct nexthop_key *key_of(const struct nexthop *nexthop)
{
	return (const void *)((const char *)nexthop + offsetof(struct nexthop, key));
}

bool nexthop_is_inline(const struct nexthop *nexthop)
{
	return key_of(nexthop)->inline_only;
}

static size_t count_members(const struct nl_nexthop *spec)
{
	return spec->kind == NL_NH_GROUP ? spec->count : 0;
}

static void nexthop_lose(struct fib *fib, struct nexthop *nexthop, bool gone)
{
	nexthop->gone |= gone;
	if (nexthop->lost)
		return;
	if (!nexthop->duplicate)
		tree_remove(&fib->nexthops, nexthop);
	nexthop->lost = true;
	subject_changed(&nexthop->changed);
}

/* The kernel deletes the nexthops of a link without carrier, and takes them out of their groups. */
static void nexthop_mark(struct observer *observer)
{
	struct nexthop *nexthop = container_of(observer, struct nexthop, observer);

	nexthop_lose(nexthop->fib, nexthop, false);
}

static void hold_member(struct nexthop *group, struct nexthop *member)
{
	nexthop_hold(member);
	observe_for_good(&group->observer, &member->changed);
	if (member->lost)
		nexthop_mark(&group->observer);
}

static struct nexthop *nexthop_new(struct fib *fib, uint32_t id, const struct nexthop_key *key)
{
	size_t size =
		MAX(key_size(key), offsetof(struct nexthop_key, spec.hop) + sizeof(struct nl_hop));
	struct nexthop *nexthop = xzalloc(offsetof(struct nexthop, key) + size);
	const struct nl_nexthop *spec = &key->spec;

	memcpy((char *)nexthop + offsetof(struct nexthop, key), key, key_size(key));
	nexthop->number.id = id;
	nexthop->fib = fib;
	nexthop->observer.mark = nexthop_mark;
	nexthop->generation = fib->generation;
	tree_insert(&fib->nexthop_numbers, &nexthop->number);
	nexthop->duplicate = tree_insert(&fib->nexthops, nexthop);
	queue_add(&fib->unused_nexthops, &nexthop->work);
	for (size_t i = 0; i < count_members(spec); i++)
		hold_member(nexthop, nexthop_by_id(fib, spec->members[i].id));
	if (spec->kind != NL_NH_GROUP)
		observe_for_good(
			&nexthop->observer,
			&underlay_watch_link(fib->steer->policies->underlay, spec->ifindex)->lost);
	if (spec->kind == NL_NH_HOP)
		nexthop->tc_id = tc_id_behind(fib->ebpf, &spec->hop);
	return nexthop;
}

static uint32_t next_id(struct fib *fib)
{
	do {
		if (++fib->next_nexthop < SRPM_FIRST_NEXTHOP)
			fib->next_nexthop = SRPM_FIRST_NEXTHOP;
	} while (nexthop_by_id(fib, fib->next_nexthop));
	return fib->next_nexthop;
}

struct nexthop *nexthop_group_around(struct fib *fib, const struct nexthop *member)
{
	struct nexthop_key key;

	key.inline_only = key.owner[0] = key.owner[1] = 0;
	key.spec.kind = NL_NH_GROUP;
	key.spec.count = 1;
	key.spec.members[0] = (struct nl_member){ member->number.id, 1 };
	return tree_find(&fib->nexthops, &key);
}

static struct nexthop *get_by_key(struct fib *fib, const struct nexthop_key *key)
{
	struct nexthop *nexthop = tree_find(&fib->nexthops, key);
	int err = -EEXIST;
	uint32_t id = 0;

	for (int tries = 0; !nexthop && err == -EEXIST && tries < MAX_ID_TRIES; tries++) {
		id = next_id(fib);
		err = key->inline_only ?
			      0 :
			      nl_nexthop_create(fib->host->nl, id, SRPM_PROTOCOL, &key->spec);
	}
	if (!nexthop && !err)
		nexthop = nexthop_new(fib, id, key);
	if (nexthop)
		nexthop->unclaimed = false;
	nexthop_hold(nexthop);
	return nexthop;
}

struct nexthop *nexthop_get(struct fib *fib, const struct nl_nexthop *spec, bool inline_only)
{
	struct nexthop_key key;

	key_init(&key, spec, inline_only);
	return get_by_key(fib, &key);
}

static bool can_claim(const struct nexthop *found, const struct nexthop_key *unowned)
{
	return found && found->unclaimed && !found->lost && !found->trimmed &&
	       !nexthop_key_cmp(unowned, key_of(found));
}

/* The kernel does not say whose a group is, so one that is found there has no owner at first. */
struct nexthop *nexthop_owned_get(struct fib *fib, const struct nl_nexthop *spec, uint64_t owner,
				  struct nexthop *inherited)
{
	struct nexthop_key key;
	bool claims;

	key_init(&key, spec, false);
	if (!can_claim(inherited, &key))
		inherited = tree_find(&fib->nexthops, &key);
	claims = can_claim(inherited, &key);
	memcpy(key.owner, &owner, sizeof(key.owner));
	if (claims && !tree_find(&fib->nexthops, &key)) {
		if (!inherited->duplicate)
			tree_remove(&fib->nexthops, inherited);
		memcpy((char *)inherited + offsetof(struct nexthop, key), &key, key_size(&key));
		inherited->duplicate = tree_insert(&fib->nexthops, inherited);
	}
	return get_by_key(fib, &key);
}

/* One step of a walk. Gives the id at which the next begins, or 0. */
static uint32_t walk(struct fib *fib, uint32_t from, void (*visit)(struct fib *, struct nexthop *))
{
	struct nexthop_number *number = tree_from(&fib->nexthop_numbers, &from);

	for (size_t n = 0; number && n < WALKED_PER_STEP; n++, number = tree_next(number))
		visit(fib, container_of(number, struct nexthop, number));
	return number ? number->id : 0;
}

void fib_begin_nexthops(struct fib *fib)
{
	fib->generation++;
}

static void sweep(struct fib *fib, struct nexthop *nexthop)
{
	if (nexthop->generation != fib->generation && !key_of(nexthop)->inline_only)
		nexthop_lose(fib, nexthop, true);
}

uint32_t fib_sweep_nexthops(struct fib *fib, uint32_t from)
{
	return walk(fib, from, sweep);
}

/* Its routes go on with the first of its members, until they are written anew. */
static void trim(struct fib *fib, struct nexthop *group)
{
	const struct nl_nexthop *spec = &key_of(group)->spec;
	struct nl_nexthop kept = { NL_NH_GROUP };

	for (size_t size = 0; kept.count < spec->count && size < MAX_INHERITED_SIZE; kept.count++) {
		kept.members[kept.count] = spec->members[kept.count];
		size += nl_nexthop_dump_size(
			&key_of(nexthop_by_id(fib, spec->members[kept.count].id))->spec);
	}
	if (kept.count == spec->count)
		return;
	if (nl_nexthop_replace(fib->host->nl, group->number.id, SRPM_PROTOCOL, &kept))
		complain(fib->host, "cannot cut nexthop group %u down: %s", group->number.id,
			 nl_error(fib->host->nl));
	if (!group->duplicate)
		tree_remove(&fib->nexthops, group);
	group->duplicate = group->trimmed = true;
}

static void trim_if_whole(struct fib *fib, struct nexthop *nexthop)
{
	if (key_of(nexthop)->spec.kind == NL_NH_GROUP && !nexthop->lost && !nexthop->trimmed)
		trim(fib, nexthop);
}

uint32_t fib_trim_groups(struct fib *fib, uint32_t from)
{
	return walk(fib, from, trim_if_whole);
}

static void nexthop_found(struct fib *fib, uint32_t id, const struct nl_nexthop *spec)
{
	struct nexthop *nexthop = nexthop_by_id(fib, id);
	struct nexthop_key key;

	key_init(&key, spec, false);
	if (nexthop) {
		memcpy(key.owner, key_of(nexthop)->owner, sizeof(key.owner));
		nexthop->generation = fib->generation;
		if (!nexthop->trimmed && nexthop_key_cmp(&key, key_of(nexthop)))
			nexthop_lose(fib, nexthop, false);
		return;
	}
	/* A group with a member that is not ours is kept only to be deleted. */
	for (size_t i = 0; i < count_members(&key.spec); i++)
		if (!nexthop_by_id(fib, spec->members[i].id))
			key.spec.count = 0;
	nexthop_new(fib, id, &key)->unclaimed = true;
	fib->next_nexthop = MAX(fib->next_nexthop, id);
}

void fib_nexthop_event(struct fib *fib, const struct nl_event *event)
{
	struct nexthop *ours = nexthop_by_id(fib, event->nexthop_id);

	if (ours && (event->deleted || event->nexthop_protocol != SRPM_PROTOCOL))
		nexthop_lose(fib, ours, true);
	else if (fib->host->enabled && !event->deleted && event->nexthop_protocol == SRPM_PROTOCOL)
		nexthop_found(fib, event->nexthop_id, &event->nexthop);
}

static void nexthop_free(struct fib *fib, struct nexthop *nexthop)
{
	const struct nl_nexthop *spec = &key_of(nexthop)->spec;

	for (size_t i = 0; i < count_members(spec); i++)
		nexthop_put(fib, nexthop_by_id(fib, spec->members[i].id));
	group_meter_detach(nexthop);
	observer_clear(&nexthop->observer);
	if (nexthop->tc_id)
		tc_id_put(fib->ebpf, nexthop->tc_id);
	if (!nexthop->lost && !nexthop->duplicate)
		tree_remove(&fib->nexthops, nexthop);
	tree_remove(&fib->nexthop_numbers, &nexthop->number);
	queue_cancel(&nexthop->work);
	fib->last_nexthop = NULL;
	free(nexthop);
}

void nexthops_free(struct fib *fib)
{
	for (struct nexthop *nexthop;
	     (nexthop = queue_pop(&fib->unused_nexthops, struct nexthop, work));)
		nexthop_free(fib, nexthop);
}

/* If the kernel refuses, the next audit finds the object again. */
bool fib_delete_unused(struct fib *fib)
{
	struct nexthop *nexthop = queue_pop(&fib->unused_nexthops, struct nexthop, work);
	int err = 0;

	if (!nexthop)
		return false;
	group_meter_detach(nexthop);
	if (!nexthop->gone && !key_of(nexthop)->inline_only)
		err = nl_nexthop_delete(fib->host->nl, nexthop->number.id);
	if (err && err != -ENOENT) {
		complain(fib->host, "cannot delete nexthop %u: %s", nexthop->number.id,
			 nl_error(fib->host->nl));
		fib->host->wants_audit = true;
	}
	nexthop_free(fib, nexthop);
	return true;
}

void nexthop_describe(struct fib *fib, const struct nexthop *group, struct nl_route *route)
{
	const struct nl_nexthop *spec = &key_of(group)->spec;

	if (!nexthop_is_inline(group)) {
		route->nexthop_id = group->number.id;
		return;
	}
	for (size_t i = 0; i < spec->count; i++) {
		const struct nl_nexthop *member =
			&key_of(nexthop_by_id(fib, spec->members[i].id))->spec;

		if (member->kind != NL_NH_HOP) {
			route->srv6 = member;
			return;
		}
		route->hops[route->n_hops] = member->hop;
		route->hops[route->n_hops++].weight = spec->members[i].weight;
	}
}

size_t fib_route_leaves(struct fib *fib, const struct route *route,
			struct leaf leaves[NL_MAX_GROUP])
{
	const struct nexthop *group = nexthop_by_id(fib, route->nexthop);
	size_t count = group ? count_members(&key_of(group)->spec) : 0;
	const struct nl_member *members = count ? key_of(group)->spec.members : NULL;
	double total = 0;

	for (size_t i = 0; i < count; i++)
		total += members[i].weight;
	for (size_t i = 0; i < count; i++)
		leaves[i] = (struct leaf){ &key_of(nexthop_by_id(fib, members[i].id))->spec,
					   members[i].weight / total };
	return count;
}

struct tc_id *nexthop_tc_id(struct fib *fib, const struct nexthop *nexthop)
{
	if (nexthop && count_members(&key_of(nexthop)->spec) == 1)
		nexthop = nexthop_by_id(fib, key_of(nexthop)->spec.members->id);
	return nexthop ? nexthop->tc_id : NULL;
}

struct tc_id *fib_route_id(struct fib *fib, const struct route *route)
{
	return nexthop_tc_id(fib, nexthop_by_id(fib, route->nexthop));
}

void fib_visit_leaves(struct fib *fib, void (*visit)(const struct nl_nexthop *spec, void *arg),
		      void *arg)
{
	struct nexthop_number *number;

	tree_foreach(number, &fib->nexthop_numbers) {
		const struct nl_nexthop *spec =
			&key_of(container_of(number, struct nexthop, number))->spec;

		if (spec->kind != NL_NH_GROUP)
			visit(spec, arg);
	}
}
