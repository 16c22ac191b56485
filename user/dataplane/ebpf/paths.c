/* Policies for the tc program: srpm_policies, srpm_paths and srpm_lists. */
#include "dataplane/ebpf/private.h"

#define LIST_RUN (SRPM_MAX_SEGMENTS / SRPM_LIST_SIDS)

struct tc_policy {
	struct policy *policy;
	struct ebpf *ebpf;
	uint32_t refs, slot;
	uint32_t n_ids;	 /* that lead straight to it */
	uint32_t length; /* of its path record */
	char *error;
	/*
	 * A list stays while its candidate path does, and so keeps its counters
	 * through failures.
	 */
	VEC(struct tc_list) lists;
	VEC(struct tc_policy *) children;
	VEC(uint32_t) aliases; /* inherited slots that follow its own */
	struct observer observer;
	struct work work;
};

/* A path record on its way to the map. */
struct draft {
	struct tc_policy *tc;
	struct srpm_path records[PATH_RUN];
	uint32_t weights[SRPM_MAX_MEMBERS];
	struct tc_policy *children[SRPM_MAX_MEMBERS];
	size_t n_children;
};

static void policy_sync(struct tc_policy *tc);

static uint32_t describe_list(const struct stack *stack, uint32_t nht, struct srpm_list *records)
{
	memset(records, 0, LIST_RUN * sizeof(*records));
	records->flags = (stack->srv6 ? SRPM_LIST_SRV6 : 0) |
			 (stack->pop_only ? SRPM_LIST_POP_ONLY : 0) |
			 (stack->null_ipv4 ? SRPM_LIST_NULL_IPV4 : 0) |
			 (stack->null_ipv6 ? SRPM_LIST_NULL_IPV6 : 0);
	records->count = stack->count;
	records->nht = nht;
	records->hop_entry = stack->hop_entry;
	if (!stack->srv6) {
		memcpy(records->entries, stack->entries, sizeof(records->entries));
		return 1;
	}
	for (size_t i = 0; i < stack->count; i++)
		memcpy(records[i / SRPM_LIST_SIDS].sids[i % SRPM_LIST_SIDS],
		       stack->sids[stack->count - 1 - i], sizeof(stack->sids[0]));
	return howmany(stack->count, SRPM_LIST_SIDS);
}

/* Gives 1 if it wrote a new record; the old one is then the caller's to release. */
static int list_write(struct ebpf *ebpf, const struct stack *stack, struct tc_list *list)
{
	struct tc_nht *nht = stack->pop_only ? NULL : tc_nht_get(ebpf, &stack->first, true);
	struct srpm_list records[LIST_RUN];
	uint32_t length = describe_list(stack, tc_nht_slot(nht), records), index = 0;
	bool same = list->index && list->length == length &&
		    !memcmp(table_at(&ebpf->program, TABLE_LISTS, list->index), records,
			    length * sizeof(records[0]));

	if (!same && (nht || stack->pop_only))
		index = table_add(&ebpf->program, TABLE_LISTS, records, length);
	if (!index) {
		tc_nht_put(ebpf, nht);
		return same ? 0 : -ENOSPC;
	}
	list->index = index;
	list->length = length;
	list->nht = nht;
	return 1;
}

int tc_list_create(struct ebpf *ebpf, const struct stack *stack, struct tc_list *list)
{
	return list_write(ebpf, stack, list) < 0 ? -ENOSPC : 0;
}

void tc_list_release(struct ebpf *ebpf, struct tc_list *list)
{
	table_retire(&ebpf->program, TABLE_LISTS, list->index, list->length);
	tc_nht_put(ebpf, list->nht);
}

static struct tc_list *find_list(const struct tc_policy *tc, uint32_t serial, uint32_t member)
{
	vec_foreach(list, &tc->lists)
		if (list->serial == serial && list->member == member)
			return list;
	return NULL;
}

struct srpm_counter tc_policy_list_counter(const struct tc_policy *tc, const struct candidate *c,
					   size_t list)
{
	const struct tc_list *found = tc ? find_list(tc, c->serial, list) : NULL;
	struct srpm_counter counter = { 0 };

	if (found)
		program_counters(&tc->ebpf->program, TABLE_LISTS, found->index, &counter);
	return counter;
}

void tc_policy_class_counters(const struct tc_policy *tc,
			      struct srpm_counter counters[SRPM_CLASSES])
{
	memset(counters, 0, SRPM_CLASSES * sizeof(*counters));
	if (tc)
		program_counters(&tc->ebpf->program, TABLE_POLICIES, tc->slot, counters);
}

static struct srpm_member *member_at(struct draft *d, size_t i)
{
	return &d->records[i / SRPM_PATH_MEMBERS].members[i % SRPM_PATH_MEMBERS];
}

static void add_member(struct draft *d, uint32_t index, uint32_t weight)
{
	d->weights[d->records->count] = weight;
	member_at(d, d->records->count++)->index = index;
}

/* A list whose content changed stays, under serial 0, until the path that uses it is replaced. */
static int add_list(struct draft *d, const struct candidate *c, size_t i)
{
	struct tc_policy *tc = d->tc;
	struct tc_list *list = find_list(tc, c->serial, i);
	struct tc_list new = list ? *list : (struct tc_list){ .serial = c->serial, .member = i };
	struct program *program = &tc->ebpf->program;
	struct srpm_counter counted;
	struct stack stack;
	int written;

	candidate_stack(c, i, &stack);
	if ((written = list_write(tc->ebpf, &stack, &new)) < 0)
		return written;
	if (written && list) {
		program_counters(program, TABLE_LISTS, list->index, &counted);
		program_carry(program, new.index, &counted);
		list->serial = 0;
	}
	if (written)
		*vec_add(&tc->lists) = new;
	add_member(d, new.index, path_lists(c->path)[i].weight);
	/*
	 * Labelled packets cannot wait for a neighbour, so a working path is kept
	 * until it is known.
	 */
	return !stack.srv6 && tc_nht_resolving(new.nht, &tc->observer) ? -EAGAIN : 0;
}

static void tc_policy_mark(struct observer *observer)
{
	struct tc_policy *tc = container_of(observer, struct tc_policy, observer);
	struct ebpf *ebpf = tc->ebpf;

	queue_add(tc->policy->state == POLICY_DOWN ? &ebpf->paths.falling : &ebpf->paths.rising,
		  &tc->work);
}

static struct tc_policy *tc_policy_hold(struct ebpf *ebpf, struct policy *policy)
{
	struct srpm_policy slot = { .path = SRPM_EMPTY, .color = policy->key.color };
	struct tc_policy *tc = policy->installed;
	uint32_t index;

	if (!tc) {
		memcpy(slot.endpoint, policy->key.endpoint.bytes, sizeof(slot.endpoint));
		if (!(index = table_add(&ebpf->program, TABLE_POLICIES, &slot, 1)))
			return NULL;
		policy->installed = tc = xzalloc(sizeof(*tc));
		*tc = (struct tc_policy){ policy, ebpf, .slot = index,
					  .observer.mark = tc_policy_mark };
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
		queue_add(&tc->ebpf->paths.falling, &tc->work);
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
	const struct program *program = &tc->ebpf->program;

	return table_at(program, TABLE_PATHS, slot_get(program, TABLE_POLICIES, tc->slot));
}

int tc_policy_status(struct tc_policy *tc, struct observer *observer)
{
	if (tc && published(tc)->up)
		return 0;
	if (!tc || tc->error)
		return -ENOSPC;
	observe(observer, &tc->ebpf->paths.rose);
	return -EAGAIN;
}

void tc_policy_count_id(struct tc_policy *tc, int change)
{
	if (!tc)
		return;
	tc->n_ids += change;
	if (!tc->n_ids && tc->policy->state == POLICY_DOWN)
		tc_policy_mark(&tc->observer);
}

void tc_policy_add_alias(struct tc_policy *tc, uint32_t slot)
{
	struct program *program = &tc->ebpf->program;

	*vec_add(&tc->aliases) = slot;
	slot_set(program, TABLE_POLICIES, slot, slot_get(program, TABLE_POLICIES, tc->slot));
}

void tc_policy_remove_alias(struct tc_policy *tc, uint32_t slot)
{
	vec_foreach(alias, &tc->aliases)
		if (*alias == slot)
			*alias = tc->aliases.items[--tc->aliases.count];
}

/*
 * A per-flow path keeps naming a constituent that is down. Failure and recovery
 * are then one store to that constituent's slot, however many parents it has.
 */
static int add_constituent(struct draft *d, const struct candidate *c, size_t i)
{
	const struct constituent *constituent = &path_constituents(c->path)[i];
	const struct member *member = &c->members[i];
	bool per_flow = c->path->info.type == PATH_PER_FLOW;
	struct tc_policy *child;
	int err;

	if (member->fault && !(per_flow && member->fault == FAULT_CHILD_DOWN)) {
		if (per_flow)
			member_at(d, constituent->fc)->index = SRPM_EMPTY;
		return 0;
	}
	child = member->fault ? tc_policy_hold(d->tc->ebpf, member->child) :
				tc_policy_get(d->tc->ebpf, member->child);
	if (!child)
		return -ENOSPC;
	d->children[d->n_children++] = child;
	if (!member->fault && (err = tc_policy_status(child, &d->tc->observer)))
		return err;
	if (per_flow)
		member_at(d, constituent->fc)->index = child->slot;
	else
		add_member(d, child->slot, constituent->weight);
	return 0;
}

static int describe_path(struct draft *d, const struct candidate *c)
{
	enum path_type type = c->path->info.type;
	bool drops = policy_drops_upon_invalid(c->policy);
	uint32_t bounds[SRPM_MAX_MEMBERS] = { 0 };
	int err = 0;

	d->records->type = record_type(c->path);
	d->records->up = c->policy->state == POLICY_UP;
	d->records->nested_drops = d->records->up ? c->nested_drops : c->policy->drop_classes;
	d->records->drops_when_down = c->policy->drop_classes;
	d->records->tag = record_tag(c);
	d->records->upon_invalid = drops ? SRPM_INVALID_DROPS : SRPM_INVALID_FALLS_BACK;
	d->records->dropped_classes =
		type == PATH_COMPOSITE ? drops : path_dropped_classes(c->path);
	for (size_t i = 0; !err && i < c->n_members; i++) {
		if (type != PATH_EXPLICIT)
			err = add_constituent(d, c, i);
		else if (!c->members[i].fault)
			err = add_list(d, c, i);
	}
	bounds_from_weights(d->weights, d->records->count, bounds);
	for (size_t i = 0; i < d->records->count; i++)
		member_at(d, i)->bound = bounds[i];
	return err;
}

static int publish(struct draft *d)
{
	struct program *program = &d->tc->ebpf->program;
	uint32_t old = slot_get(program, TABLE_POLICIES, d->tc->slot), new = SRPM_EMPTY;
	uint32_t length = howmany(d->records->count, SRPM_PATH_MEMBERS) ?: 1;

	if (length == d->tc->length && !memcmp(table_at(program, TABLE_PATHS, old), d->records,
					       length * sizeof(d->records[0])))
		return 0;
	if (d->records->type && !(new = table_add(program, TABLE_PATHS, d->records, length)))
		return -ENOSPC;
	if (d->records->up && !published(d->tc)->up)
		subject_changed(&d->tc->ebpf->paths.rose);
	slot_set(program, TABLE_POLICIES, d->tc->slot, new);
	vec_foreach(alias, &d->tc->aliases)
		slot_set(program, TABLE_POLICIES, *alias, new);
	table_retire(program, TABLE_PATHS, old, d->tc->length);
	d->tc->length = length;
	return 0;
}

static bool has_candidate(const struct policy *policy, uint32_t serial)
{
	const struct candidate *c;

	LIST_FOREACH(c, &policy->candidates, link)
		if (c->serial == serial)
			return true;
	return false;
}

static void release_parts(struct tc_policy *tc)
{
	size_t kept = 0;

	vec_foreach(list, &tc->lists) {
		if (tc->refs && has_candidate(tc->policy, list->serial))
			tc->lists.items[kept++] = *list;
		else
			tc_list_release(tc->ebpf, list);
	}
	tc->lists.count = kept;
	vec_foreach(child, &tc->children)
		tc_policy_put(*child);
	tc->children.count = 0;
}

static void tc_policy_free(struct tc_policy *tc)
{
	struct program *program = &tc->ebpf->program;

	table_retire(program, TABLE_PATHS, slot_get(program, TABLE_POLICIES, tc->slot), tc->length);
	table_retire(program, TABLE_POLICIES, tc->slot, 1);
	release_parts(tc);
	vec_free(&tc->lists);
	vec_free(&tc->children);
	vec_free(&tc->aliases);
	tc->policy->installed = NULL;
	observer_clear(&tc->observer);
	free(tc->error);
	free(tc);
}

/*
 * Ids may lag behind a policy that has gone down. Until they have all moved on,
 * it forwards for them as it did, and only its parents see that it is down. With
 * no room for that record it is emptied, since a drop class waits on the parents.
 */
static bool linger(struct draft *d)
{
	memcpy(d->records, published(d->tc), d->tc->length * sizeof(d->records[0]));
	d->records->up = false;
	if (!publish(d))
		return true;
	memset(d->records, 0, sizeof(d->records));
	return false;
}

static int policy_write(struct tc_policy *tc)
{
	const struct policy *policy = tc->policy;
	const struct candidate *c =
		policy->state == POLICY_UP ? policy->active : policy->fail_closed;
	struct draft d;
	int err;

	memset(&d, 0, offsetof(struct draft, weights));
	d.tc = tc;
	d.n_children = 0;
	if (policy->state == POLICY_DOWN && !c && tc->n_ids && linger(&d))
		return 0;
	if (policy->state == POLICY_DROP)
		d.records->type = SRPM_PATH_DROP;
	err = (c ? describe_path(&d, c) : 0) ?: publish(&d);
	/* After a failure the old record stands, and keeps everything that it names. */
	if (!err)
		release_parts(tc);
	for (size_t i = 0; i < d.n_children; i++) {
		if (err == -ENOSPC)
			tc_policy_put(d.children[i]);
		else
			*vec_add(&tc->children) = d.children[i];
	}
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
	}
}

/* Policies go down last, so that packets have been given another way by then. */
void paths_run(struct ebpf *ebpf)
{
	struct tc_policy *tc;

	while ((tc = queue_pop(&ebpf->paths.rising, struct tc_policy, work) ?:
			     queue_pop(&ebpf->paths.falling, struct tc_policy, work)))
		policy_sync(tc);
}
