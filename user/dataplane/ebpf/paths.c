/* Policies for the programs: the slots of srpm_policies, and which records they name. */
#include "dataplane/ebpf/policy.h"

static void policy_sync(struct tc_policy *tc);

static struct queue *falling_of(const struct tc_policy *tc)
{
	return &tc->ebpf->paths.falling[tc->depth];
}

static void tc_policy_mark(struct observer *observer)
{
	struct tc_policy *tc = container_of(observer, struct tc_policy, observer);

	queue_add(tc->policy->state == POLICY_DOWN ? falling_of(tc) : &tc->ebpf->paths.rising,
		  &tc->work);
}

struct tc_policy *tc_policy_hold(struct ebpf *ebpf, struct policy *policy)
{
	struct srpm_policy slot = { .path = SRPM_EMPTY, .color = policy->key.color };
	struct tc_policy *tc = policy->installed;
	uint32_t index;

	if (!tc) {
		memcpy(slot.endpoint, policy->key.endpoint.bytes, sizeof(slot.endpoint));
		if (!(index = table_add(&ebpf->program, TABLE_POLICIES, &slot, 1)))
			return NULL;
		policy->installed = tc = xzalloc(sizeof(*tc));
		*tc = (struct tc_policy){ policy, ebpf, .slot = index, .active = { SRPM_EMPTY, 1 },
					  .observer.mark = tc_policy_mark };
		tc_meter_attach(tc);
		observe(&tc->observer, &policy->evaluated);
		tc_policy_mark(&tc->observer);
	}
	tc->refs++;
	return tc;
}

struct tc_policy *tc_policy_get(struct ebpf *ebpf, struct policy *policy)
{
	struct tc_policy *tc = tc_policy_hold(ebpf, policy);

	if (tc && tc->work.queue)
		policy_sync(tc);
	return tc;
}

/* It is freed from the queue, so that a long chain of references costs no stack. */
void tc_policy_put(struct tc_policy *tc)
{
	if (tc && !--tc->refs)
		queue_add(falling_of(tc), &tc->work);
}

uint32_t tc_policy_slot(const struct tc_policy *tc)
{
	return tc ? tc->slot : 0;
}

const char *tc_policy_error(const struct tc_policy *tc)
{
	return tc ? tc->error : NULL;
}

static const struct srpm_path *published(const struct tc_policy *tc)
{
	return table_at(&tc->ebpf->program, TABLE_PATHS, tc->active.index);
}

int tc_policy_status(struct tc_policy *tc, struct observer *observer)
{
	if (tc && published(tc)->up)
		return 0;
	if (!tc || tc->error)
		return -ENOSPC;
	observe(observer, &tc->rose);
	return -EAGAIN;
}

void tc_policy_count_id(struct tc_policy *tc, int change)
{
	const struct candidate *standby = tc ? tc->policy->standby : NULL;
	bool had_ids = tc && tc->n_ids;

	if (!tc)
		return;
	tc->n_ids += change;
	if ((!tc->n_ids && tc->policy->state == POLICY_DOWN) ||
	    (had_ids != !!tc->n_ids && standby && standby->path->info.type != PATH_EXPLICIT))
		tc_policy_mark(&tc->observer);
}

void tc_policy_add_alias(struct tc_policy *tc, uint32_t slot)
{
	*vec_add(&tc->aliases) = slot;
	slot_set(&tc->ebpf->program, TABLE_POLICIES, slot, tc->active.index);
}

void tc_policy_remove_alias(struct tc_policy *tc, uint32_t slot)
{
	vec_foreach(alias, &tc->aliases)
		if (*alias == slot)
			*alias = vec_pop(&tc->aliases);
}

static void retire(struct tc_policy *tc, struct path_record record)
{
	table_retire(&tc->ebpf->program, TABLE_PATHS, record.index, record.length);
}

static int publish(struct draft *d)
{
	struct tc_policy *tc = d->tc;
	struct path_record new = draft_store(d, tc->active);

	if (!new.index || new.index == tc->active.index)
		return new.index ? 0 : -ENOSPC;
	if (d->records->up != published(tc)->up)
		tc_meter_read_classes(tc);
	if (d->records->up && !published(tc)->up)
		subject_changed(&tc->rose);
	slot_set(&tc->ebpf->program, TABLE_POLICIES, tc->slot, new.index);
	vec_foreach(alias, &tc->aliases)
		slot_set(&tc->ebpf->program, TABLE_POLICIES, *alias, new.index);
	retire(tc, tc->active);
	tc->active = new;
	return 0;
}

static bool is_shortlisted(const struct policy *policy, uint32_t serial)
{
	const struct candidate *c;

	shortlist_foreach(c, policy)
		if (c->serial == serial)
			return true;
	return false;
}

/*
 * Its constituents linger for as long as it does. Only those that are still up are kept, and
 * they keep none themselves, so no two can keep each other.
 */
static void keep_constituents(struct tc_policy *tc)
{
	for (size_t i = tc->n_kept; i < tc->children.count; i++) {
		struct tc_policy *child = tc->children.items[i];

		if (!published(child)->up)
			continue;
		child->n_lingering_parents++;
		tc->children.items[i] = tc->children.items[tc->n_kept];
		tc->children.items[tc->n_kept++] = child;
	}
}

static void let_constituents_fall(struct tc_policy *tc)
{
	while (tc->n_kept) {
		struct tc_policy *child = tc->children.items[--tc->n_kept];

		if (!--child->n_lingering_parents && child->policy->state == POLICY_DOWN)
			tc_policy_mark(&child->observer);
	}
}

static void release_parts(struct tc_policy *tc)
{
	size_t kept = 0;

	let_constituents_fall(tc);
	vec_foreach(list, &tc->lists) {
		if (tc->refs && is_shortlisted(tc->policy, list->serial)) {
			tc->lists.items[kept++] = *list;
			continue;
		}
		tc_meter_read_list(tc, list);
		tc_list_release(tc->ebpf, list);
	}
	tc->lists.count = kept;
	vec_foreach(child, &tc->children)
		tc_policy_put(*child);
	tc->children.count = 0;
}

static void tc_policy_free(struct tc_policy *tc)
{
	release_parts(tc);
	tc_meter_detach(tc);
	retire(tc, tc->active);
	retire(tc, tc->standby);
	table_retire(&tc->ebpf->program, TABLE_POLICIES, tc->slot, 1);
	vec_free(&tc->lists);
	vec_free(&tc->children);
	vec_free(&tc->aliases);
	tc->policy->installed = NULL;
	subject_vanish(&tc->rose);
	observer_clear(&tc->observer);
	free(tc->error);
	free(tc);
}

/*
 * Ids may lag behind a policy that has gone down. Until they have all moved on,
 * it forwards for them as it did, and only parents that are up see that it is down. With
 * no room for that record it is emptied, since a drop class waits on the parents.
 */
static bool linger(struct draft *d)
{
	memcpy(d->records, published(d->tc), d->tc->active.length * sizeof(d->records[0]));
	d->records->lingers |= d->records->up;
	d->records->up = false;
	d->records->standby = 0;
	if (publish(d)) {
		memset(d->records, 0, sizeof(d->records));
		return false;
	}
	keep_constituents(d->tc);
	return true;
}

/*
 * The programs take one with constituents only at the top, and cannot work out what those would
 * drop. That it must have an id also keeps two standbys from holding each other for ever.
 */
static bool can_stand_by(const struct tc_policy *tc, const struct candidate *c)
{
	for (size_t i = 0; c->path->n_constituents && i < c->n_members; i++) {
		const struct policy *child = c->members[i].child;

		if (!tc->n_ids || child->depth || child->drop_classes)
			return false;
	}
	return table_has_room(&tc->ebpf->program, TABLE_PATHS) &&
	       table_has_room(&tc->ebpf->program, TABLE_LISTS);
}

/* Index 0 if there is none, or it cannot be written now. */
static struct path_record write_standby(struct draft *d)
{
	const struct candidate *c = d->tc->policy->standby;

	if (!c || !can_stand_by(d->tc, c) || draft_describe(d, c))
		return (struct path_record){ 0 };
	return draft_store(d, d->tc->standby);
}

static int publish_with_standby(struct draft *d, struct draft *spare)
{
	struct tc_policy *tc = d->tc;
	struct path_record standby = write_standby(spare);
	int err;

	d->records->standby = standby.index;
	d->records->is_last = d->records->type && !tc->policy->has_more &&
			      (!tc->policy->standby ||
			       (standby.index && spare->records->type == SRPM_PATH_EXPLICIT));
	err = publish(d);
	if (standby.index != tc->standby.index)
		retire(tc, err ? standby : tc->standby);
	if (!err)
		tc->standby = standby;
	return err;
}

static void keep_children(const struct draft *d, bool keep)
{
	for (size_t i = 0; i < d->n_children; i++) {
		if (keep)
			*vec_add(&d->tc->children) = d->children[i];
		else
			tc_policy_put(d->children[i]);
	}
}

static int policy_write(struct tc_policy *tc)
{
	const struct policy *policy = tc->policy;
	const struct candidate *c =
		policy->state == POLICY_UP ? policy->active : policy->fail_closed;
	struct draft d, spare;
	int err;

	draft_init(&d, tc, false);
	draft_init(&spare, tc, true);
	if (policy->state == POLICY_DOWN && !c && (tc->n_ids || tc->n_lingering_parents) &&
	    linger(&d))
		return 0;
	if (policy->state == POLICY_DROP)
		d.records->type = SRPM_PATH_DROP;
	err = (c ? draft_describe(&d, c) : 0) ?: publish_with_standby(&d, &spare);
	/* After a failure the old record stands, and keeps everything that it names. */
	if (!err) {
		release_parts(tc);
		tc->depth = MIN(policy->depth, SRPM_MAX_DEPTH);
	}
	keep_children(&d, err != -ENOSPC);
	keep_children(&spare, !err);
	return err;
}

static void policy_sync(struct tc_policy *tc)
{
	struct ebpf *ebpf = tc->ebpf;
	int err;

	queue_cancel(&tc->work);
	if (!tc->refs) {
		tc_policy_free(tc);
		return;
	}
	if (policy_is_dirty(tc->policy))
		return;
	observe(&tc->observer, &tc->policy->evaluated);
	err = policy_write(tc);
	observer_commit(&tc->observer);
	free(tc->error);
	tc->error = err == -ENOSPC ? xstrdup(ebpf->program.error.s) : NULL;
	if (tc->error) {
		complain(ebpf->host, "%s: %s", policy_name(&tc->policy->key).s, tc->error);
		queue_add(&ebpf->paths.failed, &tc->work);
		subject_changed(&tc->rose);
	}
}

/*
 * Policies go down last, so that packets have been given another way by then, also by parents.
 * For the same reason, parents go down before their constituents.
 */
static struct tc_policy *next_to_write(struct ebpf *ebpf)
{
	struct tc_policy *tc = queue_pop(&ebpf->paths.rising, struct tc_policy, work);

	if (ebpf->policies->urgent.count && !ebpf->host->closing)
		return tc;
	for (size_t depth = ARRAY_SIZE(ebpf->paths.falling); !tc && depth--;)
		tc = queue_pop(&ebpf->paths.falling[depth], struct tc_policy, work);
	return tc;
}

size_t paths_pending(const struct ebpf *ebpf)
{
	size_t count = ebpf->paths.rising.count;

	for (size_t depth = 0; depth < ARRAY_SIZE(ebpf->paths.falling); depth++)
		count += ebpf->paths.falling[depth].count;
	return count;
}

void paths_run(struct ebpf *ebpf, size_t limit)
{
	for (struct tc_policy *tc; limit-- && (tc = next_to_write(ebpf));)
		policy_sync(tc);
}
