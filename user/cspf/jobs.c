/*
 * The order of the work. A change of the topology brings a new snapshot, and that a job for each
 * goal. The two lanes take turns, so that a long search within a SID depth holds up no other.
 */
#include "cspf/private.h"

#define EFFORT_OF_SNAPSHOT_STEP (CSPF_EFFORT_PER_RUN / 2)
#define EFFORT_OF_DESTINATION 100
#define AWAITED_MS 5000

/* The stale computations of one cohort, against one snapshot. */
struct job {
	enum lane lane;
	struct goal goal;
	struct snapshot *net;
	struct rules rules;
	struct survey survey;
	struct solver solver;
	struct checker checker;
	struct computation **members; /* NULL for one that has gone */
	size_t n_members, n_answered;
	bool is_solved;
};

void cspf_init(struct cspf *cspf, struct topology *topology)
{
	*cspf = (struct cspf){ topology, TREE_BY_BYTES(struct cohort, goal),
			       TREE_BY(struct computation, hold, hold_key_cmp) };
	for (enum lane lane = 0; lane < LANES; lane++)
		queue_init(&cspf->due[lane]);
}

static void mark(struct computation *c, enum lane lane)
{
	queue_add(&c->cohort->stale[lane], &c->work[lane]);
	queue_add(&c->cohort->cspf->due[lane], &c->cohort->work[lane]);
}

static void withdraw(struct computation *c, enum lane lane)
{
	queue_cancel(&c->work[lane]);
	if (c->in_job[lane])
		*c->in_job[lane] = NULL;
	c->in_job[lane] = NULL;
}

static struct cohort *cohort_get(struct cspf *cspf, const struct goal *goal)
{
	struct cohort *cohort = tree_find(&cspf->cohorts, goal);

	if (cohort)
		return cohort;
	cohort = xmemdup(&(struct cohort){ .goal = *goal, cspf }, sizeof(*cohort));
	for (enum lane lane = 0; lane < LANES; lane++)
		queue_init(&cohort->stale[lane]);
	tree_insert(&cspf->cohorts, cohort);
	LIST_INSERT_HEAD(&cspf->planes[goal->plane].cohorts, cohort, of_plane);
	return cohort;
}

static void cohort_free(struct cohort *cohort)
{
	struct plane_state *plane = &cohort->cspf->planes[cohort->goal.plane];

	for (enum lane lane = 0; lane < LANES; lane++)
		queue_cancel(&cohort->work[lane]);
	tree_remove(&cohort->cspf->cohorts, cohort);
	LIST_REMOVE(cohort, of_plane);
	free(cohort);
	if (!LIST_EMPTY(&plane->cohorts))
		return;
	snapshot_put(plane->net);
	snapshot_put(plane->next);
	plane->net = plane->next = NULL;
}

static struct cohort *cohort_for(struct cspf *cspf, const struct dynamic_path *wanted,
				 const struct addr *endpoint)
{
	struct goal goal = wanted->goal;

	if (goal.plane == PLANE_OF_ENDPOINT)
		goal.plane = endpoint->family == AF_INET6 ? PLANE_SRV6 : PLANE_MPLS;
	return cohort_get(cspf, &goal);
}

static void join(struct computation *c, struct cohort *cohort)
{
	c->cohort = cohort;
	c->is_new = true;
	c->new_since = cohort->cspf->now;
	cohort->cspf->n_new++;
	LIST_INSERT_HEAD(&cohort->members, c, of_cohort);
	mark(c, LANE_OPTIMAL);
}

static void leave(struct computation *c)
{
	for (enum lane lane = 0; lane < LANES; lane++)
		withdraw(c, lane);
	c->cohort->cspf->n_new -= c->is_new;
	LIST_REMOVE(c, of_cohort);
	if (LIST_EMPTY(&c->cohort->members))
		cohort_free(c->cohort);
}

struct computation *computation_new(struct cspf *cspf, const struct dynamic_path *wanted,
				    const struct addr *endpoint)
{
	struct computation *c = xzalloc(sizeof(*c));

	*c = (struct computation){ .hold.serial = ++cspf->serial,
				   .endpoint = *endpoint,
				   wanted->margin,
				   wanted->hold_time };
	join(c, cohort_for(cspf, wanted, endpoint));
	return c;
}

void computation_amend(struct computation *c, const struct dynamic_path *wanted)
{
	struct cohort *cohort = cohort_for(c->cohort->cspf, wanted, &c->endpoint);

	if (cohort == c->cohort && c->margin == wanted->margin && c->hold_time == wanted->hold_time)
		return;
	c->margin = wanted->margin;
	c->hold_time = wanted->hold_time;
	choice_drop_better(c);
	if (cohort == c->cohort) {
		mark(c, LANE_OPTIMAL);
		return;
	}
	if (cohort->goal.plane != c->cohort->goal.plane || !c->taken.legs.count) {
		choice_clear(c);
		c->taken = (struct solution){ NOT_COMPUTED };
	}
	leave(c);
	join(c, cohort);
}

void computation_free(struct computation *c)
{
	choice_clear(c);
	leave(c);
	free(c);
}

bool computation_is_awaited(const struct computation *c)
{
	return c->is_new && !c->taken.legs.count &&
	       c->cohort->cspf->now < c->new_since + AWAITED_MS;
}

uint32_t computation_unknown_nodes(const struct computation *c)
{
	return c->cohort->unknown_nodes;
}

const struct goal *computation_goal(const struct computation *c)
{
	return &c->cohort->goal;
}

static struct job *job_new(struct cohort *cohort, enum lane lane)
{
	struct queue *stale = &cohort->stale[lane];
	struct job *job = xzalloc(sizeof(*job));

	*job = (struct job){ lane, cohort->goal,
			     snapshot_get(cohort->cspf->planes[cohort->goal.plane].net),
			     .survey.rules = &job->rules,
			     .members = xzalloc((stale->count + 1) * sizeof(void *)) };
	rules_init(&job->rules, cohort, &job->goal);
	solver_init(&job->solver, &job->rules, lane);
	checker_init(&job->checker, &job->rules, &job->solver);
	for (struct computation *c; (c = queue_pop(stale, struct computation, work[lane]));)
		*(c->in_job[lane] = &job->members[job->n_members++]) = c;
	cohort->cspf->effort += job->net->places.count;
	return job;
}

static void job_free(struct job *job)
{
	if (!job)
		return;
	checker_free(&job->checker);
	solver_free(&job->solver);
	survey_free(&job->survey);
	rules_free(&job->rules);
	snapshot_put(job->net);
	free(job->members);
	free(job);
}

void cspf_free(struct cspf *cspf)
{
	for (enum lane lane = 0; lane < LANES; lane++)
		job_free(cspf->jobs[lane]);
}

/* The optimum has no list that fits. A list that still meets the goal stays meanwhile. */
static void pass_on(struct computation *c, struct solution *best)
{
	c->shortfall = *best;
	mark(c, LANE_WITHIN_DEPTH);
	if (c->taken.legs.count || c->is_new)
		best->outcome = NOT_COMPUTED;
	else
		*best = c->taken;
}

static void take_answer(struct computation *c, struct solution *best, int64_t metric,
			bool turns_back)
{
	choice_make(c, best, metric, turns_back);
	if (c->is_new && best->outcome != NOT_COMPUTED) {
		c->is_new = false;
		c->cohort->cspf->n_new--;
	}
}

/* It is used if it still meets the goal, or constant change would leave no time for any. */
static void take_late_answer(struct computation *c, struct solution *best)
{
	if ((best->metric = computation_follow(c, best, NULL)) == NO_WAY)
		vec_free(&best->legs);
	else
		take_answer(c, best, computation_follow(c, &c->taken, NULL), false);
}

static void answer(struct job *job, struct computation *c, const struct destination *destination)
{
	struct solution best = solver_solution(&job->solver, destination);

	c->in_job[job->lane] = NULL;
	if (job->lane == LANE_WITHIN_DEPTH && !best.legs.count)
		best = c->shortfall;
	else if (best.outcome == OVER_SID_DEPTH || best.outcome == SIDS_LACKING)
		pass_on(c, &best);
	else if (job->lane == LANE_OPTIMAL)
		withdraw(c, LANE_WITHIN_DEPTH);
	if (job->net != c->cohort->cspf->planes[job->goal.plane].net) {
		take_late_answer(c, &best);
	} else if (best.legs.count && solutions_have_same_legs(&best, &c->taken)) {
		take_answer(c, &best, best.metric, false);
	} else {
		int64_t metric = checker_follow(&job->checker, &c->taken, &c->endpoint);

		take_answer(c, &best, metric, job->checker.turns_back);
	}
}

/* False once it is done. */
static bool job_step(struct cspf *cspf, struct job *job)
{
	struct solver *solver = &job->solver;
	struct computation *c;

	cspf->effort += EFFORT_OF_DESTINATION;
	if (solver->destinations.count < job->n_members) {
		c = job->members[solver->destinations.count];
		*vec_add(&solver->destinations) =
			c ? survey_destination(&job->survey, &c->endpoint) :
			    (struct destination){ .router = NOWHERE };
	} else if (!job->is_solved) {
		job->is_solved = !solver_step(solver);
	} else if (job->n_answered < job->n_members) {
		if ((c = job->members[job->n_answered]))
			answer(job, c, &solver->destinations.items[job->n_answered]);
		job->n_answered++;
	} else {
		return false;
	}
	return true;
}

/* A cohort whose plane has no snapshot yet is marked again when it has. */
static bool lane_step(struct cspf *cspf, enum lane lane)
{
	struct job **job = &cspf->jobs[lane];
	struct cohort *cohort;

	if (*job && !job_step(cspf, *job)) {
		job_free(*job);
		*job = NULL;
	} else if (!*job) {
		if (!(cohort = queue_pop(&cspf->due[lane], struct cohort, work[lane])))
			return false;
		cspf->n_owed -= lane == LANE_OPTIMAL && cspf->n_owed;
		if (cspf->planes[cohort->goal.plane].net)
			*job = job_new(cohort, lane);
	}
	return true;
}

static bool is_outdated(const struct cspf *cspf, const struct plane_state *plane)
{
	return !LIST_EMPTY(&plane->cohorts) &&
	       (!plane->net || plane->net->revision != cspf->topology->revision);
}

static void put_in_force(struct plane_state *plane)
{
	struct computation *c;
	struct cohort *cohort;

	snapshot_put(plane->net);
	plane->net = plane->next;
	plane->next = NULL;
	LIST_FOREACH(cohort, &plane->cohorts, of_plane)
		LIST_FOREACH(c, &cohort->members, of_cohort)
			mark(c, LANE_OPTIMAL);
}

/* False if it has nothing to do. */
static bool plane_step(struct cspf *cspf, enum plane which)
{
	struct plane_state *plane = &cspf->planes[which];

	if (!is_outdated(cspf, plane) || !topology_is_steady(cspf->topology))
		return false;
	plane->next = plane->next ?: snapshot_begin(cspf->topology, which);
	if (snapshot_fill(plane->next, cspf->topology)) {
		put_in_force(plane);
		cspf->n_owed = cspf->due[LANE_OPTIMAL].count;
	} else {
		cspf->effort += EFFORT_OF_SNAPSHOT_STEP;
	}
	return true;
}

static bool snapshot_step(struct cspf *cspf)
{
	for (enum plane i = 0; i < PLANES; i++) {
		if (plane_step(cspf, cspf->turn)) {
			cspf->turn ^= !cspf->planes[cspf->turn].next;
			return true;
		}
		cspf->turn ^= 1;
	}
	return false;
}

/* A snapshot waits for the jobs that the one before brought, and no others: none can starve. */
static bool first_lane_step(struct cspf *cspf)
{
	cspf->n_owed = MIN(cspf->n_owed, cspf->due[LANE_OPTIMAL].count);
	return (!cspf->jobs[LANE_OPTIMAL] && !cspf->n_owed && snapshot_step(cspf)) ||
	       lane_step(cspf, LANE_OPTIMAL);
}

void cspf_run(struct cspf *cspf, uint64_t now)
{
	uint64_t end = cspf->effort + CSPF_EFFORT_PER_RUN;

	cspf->now = now;
	/* Jobs ask the topology itself who has an address. */
	if (cspf->topology->holds)
		return;
	while (cspf->effort < end && first_lane_step(cspf))
		continue;
	end = MAX(end, cspf->effort + CSPF_EFFORT_PER_RUN / 4);
	while (cspf->effort < end && lane_step(cspf, LANE_WITHIN_DEPTH))
		continue;
	choices_ripen(cspf);
}

size_t cspf_pending(const struct cspf *cspf)
{
	size_t count = 0;

	for (enum lane lane = 0; lane < LANES; lane++)
		count += cspf->due[lane].count + !!cspf->jobs[lane];
	for (enum plane plane = 0; plane < PLANES; plane++)
		count += is_outdated(cspf, &cspf->planes[plane]);
	return count;
}
