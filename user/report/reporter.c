/*
 * Each evaluation of a policy has its paths described again. The RIB finds out which reports are
 * as they were, and those are not sent.
 */
#include "report/reporter.h"

#define PATHS_PER_STEP 256
#define POLICIES_PER_WALK 4096
#define MAX_ATTRIBUTES 3800 /* so that any session can carry it */

struct reported_path {
	struct tree_node node;
	struct nlri nlri;
	uint32_t pass;
};

struct reported {
	struct tree_node node;
	struct policy_key key;
	struct work work;
	struct tree paths;
	/* A pass over many paths takes several steps, from the newest to the oldest. */
	uint32_t pass, last_arrival;
	const struct candidate *next; /* good while the policy has this `revision` */
	uint32_t revision;
	bool passing, again;
};

static void mark(struct reporter *r, const struct policy_key *key)
{
	struct reported *policy = tree_find(&r->reported, key);

	if (!policy && !r->enabled)
		return;
	if (!policy) {
		policy = xzalloc(sizeof(*policy));
		*policy = (struct reported){ .key = *key,
					     .paths = TREE_BY_BYTES(struct reported_path, nlri) };
		tree_insert(&r->reported, policy);
	}
	policy->again = policy->passing;
	queue_add(&r->outdated, &policy->work);
}

static void evaluated(const struct policy *policy, void *arg)
{
	if (policy_exists(policy) || tree_find(&((struct reporter *)arg)->reported, &policy->key))
		mark(arg, &policy->key);
}

void reporter_init(struct reporter *r, struct policies *policies, struct rib *rib)
{
	*r = (struct reporter){ policies, rib };
	r->source = rib_source_new(RIB_LOCAL_SLOT, &(struct scoped_addr){ 0 });
	r->reported = TREE_BY(struct reported, key, policy_key_cmp);
	queue_init(&r->outdated);
	policies->on_evaluation_arg = r;
}

static void forget(struct reporter *r, struct reported *policy)
{
	queue_cancel(&policy->work);
	tree_remove(&r->reported, policy);
	tree_free_all(&policy->paths);
	free(policy);
}

void reporter_free(struct reporter *r)
{
	r->policies->on_evaluation = NULL;
	while (r->reported.count)
		forget(r, tree_first(&r->reported));
	rib_source_put(r->source);
}

void reporter_configure(struct reporter *r, const struct config *config)
{
	struct identity self = identity_from_config(config);
	bool enabled = config_reports_policies(config);

	if (enabled != r->enabled ||
	    (enabled && (self.as != r->self.as || self.router_id != r->self.router_id))) {
		r->walking = true;
		r->cursor = (struct policy_key){ 0 };
	}
	if (enabled)
		r->policies->on_evaluation = evaluated;
	r->enabled = enabled;
	r->self = self;
}

/* The body of an UPDATE that has nothing but the attributes. */
static bool encode(const struct report *report, struct writer *w)
{
	static const uint8_t igp;
	struct length_field all, own;

	*w = writer_of(w->data, w->capacity);
	write_u16(w, 0);
	all = write_open(w, 2);
	attr_write(w, ATTR_TRANSITIVE, ATTR_ORIGIN, &igp, sizeof(igp));
	attr_write(w, ATTR_TRANSITIVE, ATTR_AS_PATH, NULL, 0);
	own = attr_open(w, ATTR_OPTIONAL, ATTR_LINK_STATE);
	report_encode(w, report);
	write_close(w, own);
	write_close(w, all);
	return !w->failed;
}

/* Lists that do not fit are left out, the last first. */
static struct attrs *attrs_of(struct reporter *r, const struct candidate *c)
{
	const struct update_context context = { .families = BIT(LINK_STATE), .as4 = true };
	uint8_t buffer[MAX_ATTRIBUTES];
	struct writer w = writer_of(buffer, sizeof(buffer));
	struct report report;
	struct update update;

	report_describe(c, &report);
	while (!encode(&report, &w) && report.lists.count) {
		struct report_list *last = &vec_pop(&report.lists);

		vec_free(&last->segments);
	}
	report_clear(&report);
	update_decode(reader_of(buffer, w.len), &context, &update);
	return rib_attrs_adopt(r->source, attrs_new(&update, &(struct nlri_block){ LINK_STATE },
						    true, &(struct identity){ 0 }));
}

/* Configured paths may share a discriminator, and so an NLRI. The active one has it then. */
static void publish(struct reporter *r, struct reported *policy, const struct candidate *c)
{
	const struct candidate *active = c->policy->active;
	struct report_key key = report_key_of(c, &r->self);
	uint8_t octets[REPORT_MAX_NLRI];
	struct writer w = writer_of(octets, sizeof(octets));
	struct reported_path *path;
	struct nlri_item item;
	struct attrs *attrs;

	if (active && c != active && c->id.origin == ORIGIN_CONFIG &&
	    active->id.origin == ORIGIN_CONFIG &&
	    report_key_of(active, &r->self).discriminator == key.discriminator)
		return;
	report_nlri_encode(&w, &key);
	item = nlri_link_state(reader_of(octets, w.len));
	if (!(path = tree_find(&policy->paths, &item.nlri))) {
		path = xmemdup(&(struct reported_path){ .nlri = item.nlri }, sizeof(*path));
		tree_insert(&policy->paths, path);
	} else if (path->pass == policy->pass) {
		return;
	}
	path->pass = policy->pass;
	attrs = attrs_of(r, c);
	rib_update(r->rib, &item, attrs);
	rib_attrs_put(attrs);
}

/* A path that was replaced during the pass may have been missed, and waits for the next. */
static void end_pass(struct reporter *r, struct reported *policy)
{
	struct reported_path *path, *next;

	tree_foreach_safe(path, &policy->paths, next) {
		if (policy->pass - path->pass <= policy->again)
			continue;
		rib_withdraw(r->rib, &(struct nlri_item){ path->nlri }, RIB_LOCAL_SLOT);
		tree_remove(&policy->paths, path);
		free(path);
	}
	policy->passing = false;
	if (policy->again)
		queue_add(&r->outdated, &policy->work);
	else if (!policy->paths.count)
		forget(r, policy);
}

static const struct candidate *next_of_pass(const struct reported *reported,
					    const struct policy *policy)
{
	const struct candidate *c = LIST_FIRST(&policy->candidates);

	if (reported->passing && reported->revision == policy->revision)
		return reported->next;
	while (reported->passing && c && (int32_t)(c->arrival - reported->last_arrival) >= 0)
		c = LIST_NEXT(c, link);
	return c;
}

/* One that is dirty is marked again by its evaluation. Gives the paths that it has taken. */
static size_t report_policy(struct reporter *r, struct reported *reported, size_t most)
{
	const struct policy *policy = r->enabled ? policy_find(r->policies, &reported->key) : NULL;
	const struct candidate *c;
	size_t count = 0;

	if (policy && policy_is_dirty(policy))
		return 0;
	c = policy ? next_of_pass(reported, policy) : NULL;
	reported->pass += !reported->passing;
	reported->again &= reported->passing;
	reported->passing = true;
	for (; c && count < most; c = LIST_NEXT(c, link), count++) {
		publish(r, reported, c);
		reported->last_arrival = c->arrival;
	}
	reported->next = c;
	reported->revision = c ? policy->revision : 0;
	if (c)
		queue_add(&r->outdated, &reported->work);
	else
		end_pass(r, reported);
	return count;
}

static void walk(struct reporter *r)
{
	const struct policy *policy = tree_from(&r->policies->tree, &r->cursor);

	for (int i = 0; policy && i < POLICIES_PER_WALK; i++, policy = tree_next(policy))
		evaluated(policy, r);
	r->walking = policy;
	if (policy)
		r->cursor = policy->key;
}

void reporter_run(struct reporter *r)
{
	struct reported *policy;

	if (r->walking)
		walk(r);
	for (size_t done = 0;
	     done < PATHS_PER_STEP && (policy = queue_pop(&r->outdated, struct reported, work));)
		done += report_policy(r, policy, PATHS_PER_STEP - done) ?: 1;
}

size_t reporter_pending(const struct reporter *r)
{
	return r->outdated.count + r->walking;
}
