/*
 * The five steps of docs/steering.md. We change the path only of traffic that the
 * router would have sent to that next hop anyway.
 */
#include "defaults.h"
#include "steer/private.h"

/* Routing daemons install at this metric or below, after weighing a route against BGP's. */
#define DAEMON_METRIC 32

enum competition competition_of(struct foreign_summary other)
{
	if (other.kind == FOREIGN_NONE)
		return COMPETITION_NONE;
	/* The kernel would prefer a lower metric whatever we installed. */
	if (other.kind == FOREIGN_CONNECTED || other.metric < SRPM_METRIC)
		return COMPETITION_STRONGER;
	return other.kind != FOREIGN_OTHER && other.metric <= DAEMON_METRIC ? COMPETITION_STRONGER :
									      COMPETITION_WEAKER;
}

static struct contender contender_from(const struct fec *fec, const struct fec_member *member)
{
	enum standing standing = member->path->reach.standing;
	struct contender c = { .rank = member->rank, .barred = standing == STANDING_IGNORED };

	c.rank.at[BEST_RESOLVED] = standing != STANDING_RESOLVED;
	c.rank.at[BEST_FRESH] |= member->sender && member_is_fading(fec->steer, member);
	return c;
}

static bool has_path(const struct fec *fec, const struct service_path *path)
{
	vec_foreach(chosen, &fec->paths)
		if (*chosen == path)
			return true;
	return false;
}

static bool has_proven_path(const struct fec *fec)
{
	for (size_t i = 0; i < fec->key.count; i++)
		if (fec->members[i].path->steering == STEER_POLICY &&
		    !fec->members[i].path->unproven)
			return true;
	return false;
}

static bool has_chosen_unproven(const struct fec *fec)
{
	vec_foreach(path, &fec->paths)
		if ((*path)->unproven)
			return true;
	return false;
}

/* Gives whether any of the routes chosen is wanted without a policy. */
static bool choose_among(struct fec *fec, struct contender *all)
{
	bool wanted = false;

	fec->paths.count = 0;
	contenders_decide(all, fec->key.count);
	for (size_t i = 0; i < fec->key.count && fec->paths.count < fec->steer->maximum_paths;
	     i++) {
		if (!contender_is_equal_to_best(&all[i]))
			continue;
		wanted |= fec->members[i].wanted;
		if (!has_path(fec, fec->members[i].path))
			*vec_add(&fec->paths) = fec->members[i].path;
	}
	return wanted;
}

/* Steps 1 and 2. Routes whose lists await S-BFD give way to those whose lists have answered. */
static bool choose_best(struct fec *fec)
{
	struct contender *all = xzalloc(fec->key.count * sizeof(*all));
	bool wanted;

	for (size_t i = 0; i < fec->key.count; i++) {
		all[i] = contender_from(fec, &fec->members[i]);
		fec->echoed |= all[i].barred;
	}
	wanted = choose_among(fec, all);
	fec->stands_in = has_chosen_unproven(fec) && has_proven_path(fec);
	if (fec->stands_in) {
		for (size_t i = 0; i < fec->key.count; i++)
			all[i].rank.at[BEST_FRESH] |= fec->members[i].path->unproven;
		wanted = choose_among(fec, all);
	}
	free(all);
	return wanted;
}

/* Of routes that do not resolve, only those with a policy serve. False if none has one. */
static bool keep_those_with_a_way(struct fec *fec)
{
	bool has_policy = false;
	size_t kept = 0;

	vec_foreach(path, &fec->paths)
		has_policy |= service_has_policy(*path);
	if (!has_policy)
		return false;
	vec_foreach(path, &fec->paths)
		if ((*path)->steering != STEER_NOWHERE)
			fec->paths.items[kept++] = *path;
	fec->paths.count = kept;
	return true;
}

static enum decision decide_bgp(struct fec *fec)
{
	bool wanted = choose_best(fec), has_policy = keep_those_with_a_way(fec);

	if (!fec->paths.count)
		return DECIDED_IGNORED;
	if (!has_policy && fec->paths.items[0]->reach.standing != STANDING_RESOLVED)
		return DECIDED_BEST_PATH;
	if (!wanted)
		return DECIDED_COLOR;
	if (fec->key.competition == COMPETITION_STRONGER)
		return DECIDED_YIELDED;
	fec->installs = has_policy || fec->key.competition == COMPETITION_NONE;
	return has_policy ? DECIDED_COLOR : DECIDED_NO_POLICY;
}

bool fec_decide(struct fec *fec)
{
	for (size_t i = 0; i < fec->key.count; i++)
		if (service_is_dirty(fec->members[i].path))
			return false;
	fec->paths.count = 0;
	fec->installs = fec->echoed = false;
	if (fec_common(fec)->kind == ROUTE_BGP) {
		fec->decision = decide_bgp(fec);
	} else {
		*vec_add(&fec->paths) = fec->members->path;
		fec->installs = fec->members->path->steering != STEER_NOWHERE;
	}
	return true;
}
