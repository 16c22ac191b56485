/* From a candidate path to its record in srpm_paths. */
#include "dataplane/ebpf/policy.h"

void draft_init(struct draft *d, struct tc_policy *tc, bool is_standby)
{
	memset(d, 0, offsetof(struct draft, weights));
	d->tc = tc;
	d->is_standby = is_standby;
}

static struct tc_list *tc_policy_list(const struct tc_policy *tc, uint32_t serial, uint32_t member)
{
	vec_foreach(list, &tc->lists)
		if (list->serial == serial && list->member == member)
			return list;
	return NULL;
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
	struct tc_list *list = tc_policy_list(tc, c->serial, i);
	struct tc_list new = list ? *list :
				    (struct tc_list){ .serial = c->serial,
						      .member = i,
						      .part = part_of_list(c, i) };
	struct program *program = &tc->ebpf->program;
	struct stack stack;
	int written;

	candidate_stack(c, i, &stack);
	if (!list && !(new.counter = table_add(program, TABLE_LIST_STAT, NULL, 1)))
		return -ENOSPC;
	if ((written = tc_list_write(tc->ebpf, &stack, &new)) < 0) {
		table_retire(program, TABLE_LIST_STAT, list ? 0 : new.counter, 1);
		return written;
	}
	if (written && list)
		list->serial = list->counter = 0;
	if (written)
		*vec_add(&tc->lists) = new;
	add_member(d, new.index, path_lists(c->path)[i].weight);
	/*
	 * Labelled packets cannot wait for a neighbor, so a working path is kept
	 * until it is known.
	 */
	return !stack.srv6 && tc_nht_resolving(new.nht, &tc->observer) ? -EAGAIN : 0;
}

/*
 * A per-flow path keeps naming a constituent that is down. Failure and recovery
 * are then one store to that constituent's slot, however many parents it has. A standby
 * waits for none, since standbys may name each other without end.
 */
static int add_constituent(struct draft *d, const struct candidate *c, size_t i)
{
	const struct constituent *constituent = &path_constituents(c->path)[i];
	const struct member *member = &c->members[i];
	bool per_flow = c->path->info.type == PATH_PER_FLOW;
	bool is_needed = !member->fault && !d->is_standby;
	struct tc_policy *child;
	int err;

	if (member->fault && !(per_flow && member->fault == FAULT_CHILD_DOWN)) {
		if (per_flow)
			member_at(d, constituent->fc)->index = SRPM_EMPTY;
		return 0;
	}
	child = is_needed ? tc_policy_get(d->tc->ebpf, member->child) :
			    tc_policy_hold(d->tc->ebpf, member->child);
	if (!child)
		return -ENOSPC;
	d->children[d->n_children++] = child;
	if (is_needed && (err = tc_policy_status(child, &d->tc->observer)))
		return err;
	if (per_flow)
		member_at(d, constituent->fc)->index = child->slot;
	else
		add_member(d, child->slot, constituent->weight);
	return 0;
}

int draft_describe(struct draft *d, const struct candidate *c)
{
	enum path_type type = c->path->info.type;
	bool drops = policy_drops_upon_invalid(c->policy);
	uint32_t bounds[SRPM_MAX_MEMBERS] = { 0 };
	int err = 0;

	if (type != PATH_EXPLICIT && !(d->records->counters = tc_class_counters(d->tc, type)))
		return -ENOSPC;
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

struct path_record draft_store(const struct draft *d, struct path_record old)
{
	struct program *program = &d->tc->ebpf->program;
	uint32_t length = howmany(d->records->count, SRPM_PATH_MEMBERS) ?: 1;

	if (!d->records->type)
		return (struct path_record){ SRPM_EMPTY, 1 };
	if (length == old.length && !memcmp(table_at(program, TABLE_PATHS, old.index), d->records,
					    length * sizeof(d->records[0])))
		return old;
	return (struct path_record){ table_add(program, TABLE_PATHS, d->records, length), length };
}
