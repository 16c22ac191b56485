/* Reading the statistics of a nexthop group into the ledger. They have packets, but no bytes. */
#include "dataplane/fib/private.h"
#include "util/digest.h"

struct group_meter {
	bool has_begun; /* an inherited group has counted before */
	size_t count;
	struct share {
		struct meter meter;
		struct nexthop *group;
		uint32_t member;
		uint64_t part, read;
		double fraction; /* lists that the kernel cannot tell apart are one member */
	} shares[];
};

/* Without the parts, so that routes stay as they are when another path has the same lists. */
uint64_t credits_digest(const struct credit *credits, size_t count)
{
	unsigned __int128 hash = DIGEST_START;

	for (size_t i = 0; i < count; i++)
		hash = digest_add(hash, &credits[i], offsetof(struct credit, part));
	return (uint64_t)(hash ^ hash >> 64) | 1;
}

static void note_member(uint32_t member, uint64_t packets, void *arg)
{
	struct group_meter *all = arg;

	for (struct share *s = all->shares; s < all->shares + all->count; s++) {
		uint64_t own = (uint64_t)((double)packets * s->fraction + 0.5);

		if (s->member != member)
			continue;
		if (all->has_begun && own > s->read)
			traffic_add(s->meter.traffic, s->part,
				    (struct srpm_counter){ own - s->read }, true);
		s->read = own;
	}
}

/* What a group has counted since it was last read is lost if the kernel deletes it. */
static void read_group(struct nexthop *group)
{
	struct host *host = group->fib->host;
	int err = group->gone || host->closing ? 0 :
						 nl_group_statistics(host->nl, group->number.id,
								     note_member, group->meter);

	if (err && err != -ENOENT)
		complain(host, "cannot read the statistics of nexthop %u: %s", group->number.id,
			 nl_error(host->nl));
	group->meter->has_begun = true;
}

static void read_share(struct meter *meter)
{
	read_group(container_of(meter, struct share, meter)->group);
}

static void rename_parts(struct nexthop *group, const struct credit *credits, size_t n_credits)
{
	struct share *shares = group->meter->shares;
	bool is_read = false;

	for (size_t i = 0; i < MIN(n_credits, group->meter->count); i++) {
		if (shares[i].part != credits[i].part && !is_read) {
			read_group(group);
			is_read = true;
		}
		shares[i].part = credits[i].part;
	}
}

void group_meter_attach(struct nexthop *group, const struct nl_nexthop *spec,
			const struct leaf *leaves, const struct credit *credits, size_t n_credits)
{
	struct share *s;

	if (group->meter) {
		rename_parts(group, credits, n_credits);
		return;
	}
	group->meter = xzalloc(sizeof(*group->meter) + n_credits * sizeof(*s));
	group->meter->count = n_credits;
	s = group->meter->shares;
	for (const struct credit *c = credits; c < credits + n_credits; c++, s++) {
		bool is_first = c == credits || policy_key_cmp(&c->policy, &c[-1].policy);

		*s = (struct share){ .group = group,
				     spec->members[c->leaf].id,
				     c->part,
				     .fraction = c->share / leaves[c->leaf].share };
		meter_attach(&s->meter, &group->fib->steer->policies->ledger, &c->policy,
			     is_first ? read_share : NULL);
	}
	/* Routes lead to it already. */
	if (group->refs > 1)
		read_group(group);
	group->meter->has_begun = true;
}

void group_meter_detach(struct nexthop *group)
{
	if (!group->meter)
		return;
	read_group(group);
	for (size_t i = 0; i < group->meter->count; i++)
		meter_detach(&group->meter->shares[i].meter);
	free(group->meter);
	group->meter = NULL;
}
