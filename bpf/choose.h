/*
 * Stage two: from the FEC, through composite paths, to a segment list or the IGP and a next hop,
 * or to a drop.
 *
 * A list whose first SID has lost its route is passed over for what the agent is about to
 * choose: another list, the standby path, or a class's fallback (RFC 9256 section 9.3). Where
 * the maps cannot tell what that will be, the packet keeps to the list and its last next hops.
 */
#ifndef SRPM_BPF_CHOOSE_H
#define SRPM_BPF_CHOOSE_H

#include "common.h"

#define SALT_HOP 8
#define SALT_MULTIPATH 10

/* The records that a packet has been given. */
struct way {
	const struct srpm_fec *fec;
	const struct srpm_list *list;
	const struct srpm_hop *hop;
};

static __always_inline __u32 path_of(__u32 policy)
{
	const struct srpm_policy *slot = lookup(srpm_policies, policy);

	return slot ? read_once(slot->path) : 0;
}

static __always_inline const struct srpm_member *member_of(__u32 path_index, __u32 i)
{
	const struct srpm_path *path = lookup(srpm_paths, path_index + i / SRPM_PATH_MEMBERS);

	if (!path)
		return NULL;
	barrier_var(path); /* or the compiler adds to it before testing it */
	return &path->members[i % SRPM_PATH_MEMBERS];
}

static __always_inline __u32 hopset_of(__u32 nht)
{
	const struct srpm_nht *slot = lookup(srpm_nhts, nht);

	return slot ? read_once(slot->hopset) : 0;
}

static __always_inline bool list_is_lost(__u32 index)
{
	const struct srpm_list *list = lookup(srpm_lists, index);

	return !list || hopset_of(list->nht) & SRPM_NHT_LOST;
}

/* The member whose share holds the hash. */
__noinline __u32 srpm_weigh(__u32 path_index, __u32 hash)
{
	const struct srpm_member *member;
	__u32 i = 0;

	while (i < SRPM_MAX_MEMBERS - 1 && (member = member_of(path_index, i)) &&
	       hash > member->bound)
		i++;
	return i;
}

__noinline __u32 srpm_nth_fec(__u32 index, __u32 n)
{
	const struct srpm_fec *fec;

	for (__u32 i = 0; i < SRPM_MAX_MULTIPATH && i < n && (fec = lookup(srpm_fecs, index)); i++)
		index = fec->next;
	return index;
}

__noinline __u32 srpm_list_if_live(__u32 path_index, __u32 i)
{
	const struct srpm_member *member = member_of(path_index, i);

	return member && !list_is_lost(member->index) ? member->index : 0;
}

/* Of an explicit path: the first list from this one on that is not lost, or 0. */
__noinline __u32 srpm_live_list(__u32 path_index, __u32 first)
{
	const struct srpm_path *path = lookup(srpm_paths, path_index);
	__u32 list;

	if (!path || path->type != SRPM_PATH_EXPLICIT)
		return 0;
	for (__u32 i = 0; i < SRPM_MAX_MEMBERS && i < path->count; i++)
		if ((list = srpm_list_if_live(path_index, (first + i) % path->count)))
			return list;
	return 0;
}

/* The path by which a constituent serves, or 0. If `wary`, lost lists count against it. */
__noinline __u32 srpm_serving_path(__u32 path_index, __u32 i, __u32 wary)
{
	const struct srpm_member *member = member_of(path_index, i);
	__u32 index = member ? path_of(member->index) : 0;
	const struct srpm_path *path = lookup(srpm_paths, index), *parent;

	if (!path)
		return 0;
	if (!path->up)
		return path->lingers && (parent = lookup(srpm_paths, path_index)) &&
				       parent->lingers ?
			       index :
			       0;
	if (!wary || path->type != SRPM_PATH_EXPLICIT || srpm_live_list(index, 0))
		return index;
	if (srpm_live_list(path->standby, 0))
		return path->standby;
	return path->is_last ? 0 : index;
}

/*
 * A constituent that has just failed gives its flows to the next one. That
 * lasts until the agent has written the parent again with exact shares.
 */
__noinline __u32 srpm_constituent(__u32 path_index, __u32 first, __u32 count, __u32 wary)
{
	__u32 child;

	for (__u32 i = 0; i < SRPM_MAX_MEMBERS && i < count; i++)
		if ((child = srpm_serving_path(path_index, (first + i) % count, wary)))
			return child;
	return 0;
}

__noinline int srpm_path_works(__u32 index)
{
	const struct srpm_path *path = lookup(srpm_paths, index);

	if (!path)
		return false;
	if (path->type == SRPM_PATH_EXPLICIT)
		return srpm_live_list(index, 0) != 0;
	return srpm_constituent(index, 0,
				path->type == SRPM_PATH_PER_FLOW ? SRPM_CLASSES : path->count,
				true) != 0;
}

static __always_inline int drop_class(const struct packet *p)
{
	count_class(p);
	return DROP(class_drop);
}

static __always_inline __u32 choose_list(__u32 path_index, __u32 hash, __u32 wary)
{
	__u32 i = srpm_weigh(path_index, hash), list = wary ? srpm_live_list(path_index, i) : 0;
	const struct srpm_member *member = member_of(path_index, i);

	return list ?: member ? member->index : 0;
}

static __always_inline void note_counters(struct packet *p, const struct srpm_path *path, int depth)
{
	if (!depth)
		p->counters = path->counters;
#pragma unroll
	for (int i = 1; i < SRPM_MAX_DEPTH; i++)
		if (depth == i)
			p->nested[i - 1] = path->counters;
}

/* From a policy's path down. With `must_enter`, a packet that no list takes is dropped. */
__noinline int srpm_descend(struct packet *p, __u32 index, __u32 must_enter, __u32 wary)
{
	const struct srpm_path *path;
	bool drop = false; /* some class on the way here forbids the fallback */
	__u32 fc;

	if (!p)
		return TC_ACT_SHOT;
	fc = p->fc % SRPM_CLASSES;
	p->list = 0;
	__builtin_memset(p->nested, 0, sizeof(p->nested));
	for (int depth = 0; depth <= SRPM_MAX_DEPTH && (path = lookup(srpm_paths, index));
	     depth++) {
		switch (path->type) {
		case SRPM_PATH_EXPLICIT:
			p->list = choose_list(index, hash_for(p->hash, depth), wary);
			return CONTINUE;
		case SRPM_PATH_PER_FLOW:
			note_counters(p, path, depth);
			drop |= path->dropped_classes >> fc & 1;
			index = srpm_serving_path(index, fc, wary);
			if (!index)
				return drop || path->nested_drops >> fc & 1 ? drop_class(p) :
									      CONTINUE;
			break;
		case SRPM_PATH_COMPOSITE:
			note_counters(p, path, depth);
			index = srpm_constituent(index, srpm_weigh(index, hash_for(p->hash, depth)),
						 path->count, wary);
			if (!index && path->nested_drops >> fc & 1)
				return drop_class(p);
			drop |= !index && path->dropped_classes;
			break;
		default:
			if (path->nested_drops >> fc & 1)
				return drop_class(p);
			drop |= path->type == SRPM_PATH_DROP || must_enter;
			return drop ? DROP(policy_invalid) : CONTINUE;
		}
	}
	return drop ? DROP(policy_invalid) : CONTINUE;
}

static __always_inline int enter_policy(struct packet *p, const struct srpm_fec *fec)
{
	__u32 index = path_of(fec->policy), must_enter = fec->flags & SRPM_FEC_BSID;
	const struct srpm_path *path = lookup(srpm_paths, index);
	int verdict = srpm_descend(p, index, must_enter, false);

	if (verdict != CONTINUE || !path || !p->list || !list_is_lost(p->list))
		return verdict;
	if (srpm_path_works(index))
		return srpm_descend(p, index, must_enter, true);
	if (srpm_path_works(path->standby))
		return srpm_descend(p, path->standby, must_enter, true);
	return CONTINUE;
}

__noinline int srpm_choose(struct packet *p)
{
	const struct srpm_path *closed;
	const struct srpm_list *list;
	const struct srpm_fec *fec;
	int verdict = CONTINUE;

	if (!p || !(fec = lookup(srpm_fecs, p->fec)))
		return TC_ACT_SHOT;
	if (fec->others) {
		p->fec = srpm_nth_fec(
			p->fec, (__u64)hash_for(p->hash, SALT_MULTIPATH) * (fec->others + 1) >> 32);
		if (!(fec = lookup(srpm_fecs, p->fec)))
			return TC_ACT_SHOT;
	}
	closed = lookup(srpm_paths, path_of(fec->fail_closed));
	p->counters = closed ? closed->counters : 0;
	if (fec->dropped_classes >> p->fc % SRPM_CLASSES & 1)
		return drop_class(p);
	if (fec->flags & SRPM_FEC_DROP)
		return DROP(policy_invalid);
	p->list = fec->others ? 0 : fec->list;
	/* A labelled probe has an IP TTL of 1, which its explicit null must not take. */
	if (p->list)
		p->ttl = LABEL_TTL;
	else
		verdict = enter_policy(p, fec);
	list = lookup(srpm_lists, p->list);
	p->hop = hopset_of(list && list->nht ? list->nht : fec->igp) & ~SRPM_NHT_LOST;
	return verdict;
}

/* 0 for a member that lies in a later record. */
static __always_inline __u32 weigh_briefly(const struct srpm_path *path, __u32 hash, __u32 salt)
{
	if (path->count == 1)
		return path->members[0].index;
	hash = hash_for(hash, salt);
#pragma unroll
	for (int i = 0; i < SRPM_PATH_MEMBERS; i++)
		if (hash <= path->members[i].bound)
			return path->members[i].index;
	return 0;
}

/* What srpm_choose() would, with no call, where nothing has failed and nothing is unusual. */
static __always_inline bool choose_briefly(struct packet *p, struct way *way)
{
	const struct srpm_fec *fec = way->fec = lookup(srpm_fecs, p->fec);
	const struct srpm_path *path;
	__u32 depth = 0;

	if (!fec || fec->others | fec->fail_closed | (fec->flags & SRPM_FEC_DROP) ||
	    !(path = lookup(srpm_paths, path_of(fec->policy))))
		return false;
	p->counters = path->counters;
	if (path->type != SRPM_PATH_EXPLICIT) {
		__u32 child = path->type == SRPM_PATH_PER_FLOW ?
				      path->members[p->fc % SRPM_CLASSES].index :
				      weigh_briefly(path, p->hash, depth);

		path = lookup(srpm_paths, path_of(child));
		if (unlikely(!path || !path->up || path->type != SRPM_PATH_EXPLICIT))
			return false;
		depth++;
	}
	p->list = weigh_briefly(path, p->hash, depth);
	if (unlikely(!p->list || !(way->list = lookup(srpm_lists, p->list))))
		return false;
	/* A lost one lies beyond the map. */
	p->hop = hopset_of(way->list->nht);
	way->hop = lookup(srpm_hopsets, p->hop);
	return way->hop && way->hop->count;
}

__noinline __u32 srpm_pick_hop(__u32 first, __u32 hash)
{
	const struct srpm_hop *hop;
	__u32 i = 0;

	while (i < SRPM_MAX_HOPS - 1 && (hop = lookup(srpm_hopsets, first + i)) &&
	       hash > hop->bound)
		i++;
	return first + i;
}

static __always_inline bool way_of(const struct packet *p, struct way *way)
{
	*way = (struct way){ lookup(srpm_fecs, p->fec), lookup(srpm_lists, p->list),
			     lookup(srpm_hopsets, p->hop) };
	return way->fec && way->list && way->hop;
}

/* The hop that it gives has a count of 0 if there is none. */
static __always_inline int choose(struct packet *p, struct way *way)
{
	if (unlikely(!choose_briefly(p, way))) {
		int verdict = srpm_choose(p);

		if (verdict != CONTINUE)
			return verdict;
		if (!way_of(p, way))
			return TC_ACT_SHOT;
	}
	if (way->hop->count <= 1)
		return CONTINUE;
	p->hop = srpm_pick_hop(p->hop, hash_for(p->hash, SALT_HOP));
	return (way->hop = lookup(srpm_hopsets, p->hop)) ? CONTINUE : TC_ACT_SHOT;
}

#endif
