/* Stage two: from the FEC, through composite paths, to one segment list, the IGP or a drop. */
#ifndef SRPM_BPF_CHOOSE_H
#define SRPM_BPF_CHOOSE_H

#include "common.h"

#define SALT_MULTIPATH 10
#define BSID_FECS (SRPM_FEC_SRV6_BSID | SRPM_FEC_LABEL_BSID)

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

/* A policy's path, or 0 if it is not up. */
static __always_inline __u32 live_path(__u32 policy)
{
	__u32 index = path_of(policy);
	const struct srpm_path *path = lookup(srpm_paths, index);

	return path && path->up ? index : 0;
}

__noinline __u32 srpm_live_member(__u32 path_index, __u32 i)
{
	const struct srpm_member *member = member_of(path_index, i);

	return member ? live_path(member->index) : 0;
}

/*
 * A constituent that has just failed gives its flows to the next one. That
 * lasts until the agent has written the parent again with exact shares.
 */
__noinline __u32 srpm_constituent(__u32 path_index, __u32 count, __u32 hash)
{
	__u32 first = srpm_weigh(path_index, hash);

	for (__u32 i = 0; i < SRPM_MAX_MEMBERS && i < count; i++) {
		__u32 child = srpm_live_member(path_index, (first + i) % count);

		if (child)
			return child;
	}
	return 0;
}

static __always_inline int drop_class(const struct __sk_buff *skb, const struct packet *p)
{
	struct srpm_counter amount = measure(skb);

	count_class(p, &amount);
	return DROP(class_drop);
}

__noinline int srpm_choose(struct __sk_buff *skb, struct packet *p)
{
	const struct srpm_fec *fec;
	const struct srpm_member *member;
	const struct srpm_path *path;
	bool drop = false; /* some class on the way here forbids the fallback */
	__u32 index, fc;

	if (!p || !(fec = lookup(srpm_fecs, p->fec)))
		return TC_ACT_SHOT;
	if (fec->others) {
		p->fec = srpm_nth_fec(
			p->fec, (__u64)hash_for(p->hash, SALT_MULTIPATH) * (fec->others + 1) >> 32);
		if (!(fec = lookup(srpm_fecs, p->fec)))
			return TC_ACT_SHOT;
	}
	fc = p->fc % SRPM_CLASSES;
	p->counted = fec->fail_closed;
	p->list = fec->others ? 0 : fec->list;
	/* A labelled probe has an IP TTL of 1, which its explicit null must not take. */
	if (p->list)
		p->ttl = LABEL_TTL;
	if (fec->dropped_classes >> fc & 1)
		return drop_class(skb, p);
	if (fec->flags & SRPM_FEC_DROP)
		return DROP(policy_invalid);
	index = path_of(fec->policy);
	for (int depth = 0; depth <= SRPM_MAX_DEPTH && (path = lookup(srpm_paths, index));
	     depth++) {
		switch (path->type) {
		case SRPM_PATH_EXPLICIT:
			member = path->members;
			if (path->count > 1)
				member = member_of(index,
						   srpm_weigh(index, hash_for(p->hash, depth)));
			p->list = member ? member->index : 0;
			return CONTINUE;
		case SRPM_PATH_PER_FLOW:
			p->counted = depth ? p->counted : fec->policy;
			drop |= path->dropped_classes >> fc & 1;
			index = live_path(path->members[fc].index);
			if (!index)
				return drop || path->nested_drops >> fc & 1 ? drop_class(skb, p) :
									      CONTINUE;
			break;
		case SRPM_PATH_COMPOSITE:
			index = srpm_constituent(index, path->count, hash_for(p->hash, depth));
			if (!index && path->nested_drops >> fc & 1)
				return drop_class(skb, p);
			drop |= !index && path->dropped_classes;
			break;
		default:
			if (path->nested_drops >> fc & 1)
				return drop_class(skb, p);
			drop |= path->type == SRPM_PATH_DROP || fec->flags & BSID_FECS;
			return drop ? DROP(policy_invalid) : CONTINUE;
		}
	}
	return drop ? DROP(policy_invalid) : CONTINUE;
}

#endif
