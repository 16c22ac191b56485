/*
 * An earlier agent's policies. Each keeps those of its lists that work. With none left, its slot
 * follows the policy of the same key as far as we know that, or else goes down. Once we know
 * the very path that it has, it follows ours for good. What it drops, ours drops too.
 */
#include "dataplane/ebpf/inherited.h"

#include "dataplane/ebpf/private.h"
#include "policy/monitor.h"

struct inherited {
	struct tree_node node;
	uint32_t slot;
	struct ebpf *ebpf;
	uint32_t original;	  /* the record that we found */
	uint32_t written, length; /* the one that we have put in its place, if any */
	struct policy *known;
	struct tc_policy *followed, *awaited;
	bool has_id, has_parent, may_fall, lingers;
	bool unheard_drop; /* it is drop-upon-invalid, and ours has not been yet */
	struct condition {
		bool confirmed; /* we know its path */
		bool works;	/* that path, or ours once it is confirmed */
		bool serves;	/* by that path or by ours */
		bool drops;	/* when it does not */
		uint8_t drop_classes;
	} is;
	struct observer observer;
	struct subject changed;
	struct work work;
};

static void inherited_mark(struct observer *observer)
{
	struct inherited *p = container_of(observer, struct inherited, observer);

	queue_add(&p->ebpf->inherited.dirty, &p->work);
}

static void next_hop_changed(struct observer *observer)
{
	container_of(observer, struct ebpf, inherited.next_hops)->inherited.changed = true;
}

void inherited_init(struct ebpf *ebpf)
{
	ebpf->inherited.policies = TREE_BY(struct inherited, slot, tree_cmp_u32);
	ebpf->inherited.next_hops.mark = next_hop_changed;
	queue_init(&ebpf->inherited.dirty);
	queue_init(&ebpf->inherited.falling);
}

static const struct srpm_path *original_of(const struct inherited *p)
{
	return record_at(p->ebpf, TABLE_PATHS, p->original);
}

static uint32_t color_of(const struct inherited *p)
{
	return ((const struct srpm_policy *)record_at(p->ebpf, TABLE_POLICIES, p->slot))->color;
}

static struct inherited *find(const struct ebpf *ebpf, uint32_t slot)
{
	return tree_find(&ebpf->inherited.policies, &slot);
}

/* NULL for a member that is a list, or a class with no constituent. */
static struct inherited *child_of(const struct inherited *p, size_t i)
{
	if (original_of(p)->type == SRPM_PATH_EXPLICIT)
		return NULL;
	return find(p->ebpf, record_member(p->ebpf, p->original, i)->index);
}

static uint8_t drop_classes_of(const struct srpm_path *path)
{
	return path->nested_drops | path->drops_when_down |
	       (path->type == SRPM_PATH_PER_FLOW ? path->dropped_classes : 0);
}

/*
 * The slot does not give the endpoint's family. With twelve octets of zeros it is taken for
 * IPv4, unless only the other is known.
 */
static struct policy *same_key(struct inherited *p)
{
	const struct srpm_policy *slot = record_at(p->ebpf, TABLE_POLICIES, p->slot);
	struct policy_key key = { slot->color, addr_make(AF_INET6, slot->endpoint) };
	struct policy *ipv6 = policy_observe(p->ebpf->policies, &p->observer, &key), *ipv4;

	key.endpoint = addr_make(AF_INET, slot->endpoint);
	if (memcmp(key.endpoint.bytes, slot->endpoint, sizeof(slot->endpoint)) != 0)
		return ipv6;
	ipv4 = policy_observe(p->ebpf->policies, &p->observer, &key);
	return policy_exists(ipv4) || !policy_exists(ipv6) ? ipv4 : ipv6;
}

static bool take_drops_back(const struct inherited *p)
{
	bool any = p->known && p->known->inherited_drops;

	if (any)
		policy_inherit_drops(p->known, 0);
	return any;
}

static void find_known(struct inherited *p)
{
	struct policy *known = same_key(p);

	if (known == p->known)
		return;
	if (p->known)
		p->known->shadowed = false;
	take_drops_back(p);
	p->known = known;
	if (drop_classes_of(original_of(p)) && !p->ebpf->inherited.heard_all)
		policy_inherit_drops(known, drop_classes_of(original_of(p)));
}

static bool list_works(struct inherited *p, uint32_t list)
{
	const struct monitor *monitor;
	struct stack stack;

	record_stack(p->ebpf, list, &stack);
	if (stack.pop_only)
		return true;
	if (!nht_resolves(underlay_track(p->ebpf->underlay, &p->observer, &stack.first)))
		return false;
	monitor = monitor_observe(p->ebpf->policies, &p->known->key, &p->observer, &stack);
	return !monitor || monitor->liveness != LIVENESS_DOWN;
}

/* Gives the members that work, a bit for each. */
static uint64_t survey_members(struct inherited *p, struct condition *is)
{
	const struct srpm_path *path = original_of(p);
	uint64_t working = 0;

	is->drop_classes |= drop_classes_of(path);
	for (size_t i = 0; i < record_members(path); i++) {
		struct inherited *child = child_of(p, i);

		if (child) {
			observe(&p->observer, &child->changed);
			is->drop_classes |= child->is.drop_classes &
					    (path->type == SRPM_PATH_PER_FLOW ? BIT(i) : UINT8_MAX);
			working |= (uint64_t)child->is.serves << i;
		} else if (path->type == SRPM_PATH_EXPLICIT && path->up) {
			working |= (uint64_t)list_works(
					   p, record_member(p->ebpf, p->original, i)->index)
				   << i;
		}
	}
	return working;
}

static bool has_member(const struct inherited *p, size_t at, const struct candidate *c, size_t i)
{
	const struct inherited *child = child_of(p, at);
	struct stack theirs, ours;

	if (c->path->info.type != PATH_EXPLICIT)
		return child && child->is.confirmed && child->known == c->members[i].child;
	record_stack(p->ebpf, record_member(p->ebpf, p->original, at)->index, &theirs);
	candidate_stack(c, i, &ours);
	return stack_equal(&theirs, &ours);
}

static bool is_our_path(const struct inherited *p, uint64_t working, const struct candidate *c)
{
	if (original_of(p)->type != record_type(c->path))
		return false;
	for (size_t i = 0; i < c->n_members; i++) {
		size_t at;

		if (c->members[i].fault)
			continue;
		if (!working)
			return false;
		at = c->path->info.type == PATH_PER_FLOW ? path_constituents(c->path)[i].fc :
							   (size_t)__builtin_ctzll(working);
		if (!(working >> at & 1) || !has_member(p, at, c, i))
			return false;
		working &= ~(1ULL << at);
	}
	return !working;
}

/* The candidate path that it was made from, as we know that. It may have been changed since. */
static const struct candidate *successor_of(const struct inherited *p)
{
	const struct candidate *c;

	LIST_FOREACH(c, &p->known->candidates, link)
		if (record_tag(c) == original_of(p)->tag)
			return c;
	return NULL;
}

static bool has_constituent(const struct path *path, uint32_t color)
{
	for (size_t i = 0; i < path->n_constituents; i++)
		if (path_constituents(path)[i].color == color)
			return true;
	return false;
}

/* Ours is that path or a better one, and lacks nothing that still works for it. */
static bool is_succeeded(const struct inherited *p, uint64_t working)
{
	const struct candidate *c = successor_of(p), *active = p->known->active;

	if (!c || (c != active && candidate_cmp(active, c, NULL) > 0))
		return false;
	for (size_t i = 0; i < active->n_members; i++)
		if (active->members[i].fault == FAULT_PROBE_PENDING)
			return false;
	for (size_t i = 0; i < record_members(original_of(p)); i++) {
		const struct inherited *child = working >> i & 1 ? child_of(p, i) : NULL;

		if (child && !child->is.confirmed && has_constituent(c->path, color_of(child)))
			return false;
	}
	return true;
}

/* Where nobody can tell, dropping is the lesser harm. */
static bool drops_upon_invalid(const struct inherited *p)
{
	const struct srpm_path *path = original_of(p);

	if (p->unheard_drop)
		return true;
	if (p->is.confirmed || (policy_exists(p->known) && policy_drops_upon_invalid(p->known)))
		return policy_drops_upon_invalid(p->known);
	if (path->upon_invalid)
		return path->upon_invalid == SRPM_INVALID_DROPS;
	if (path->type == SRPM_PATH_COMPOSITE)
		return path->dropped_classes;
	return path->type == SRPM_PATH_DROP || (path->up && !policy_exists(p->known));
}

/* While it lingers, a policy that is down goes on forwarding for us as for an id. */
static void linger(struct inherited *p, bool lingers)
{
	tc_policy_count_id(p->followed, lingers - p->lingers);
	p->lingers = lingers && p->followed;
}

static void stop_following(struct inherited *p)
{
	linger(p, false);
	if (p->followed)
		tc_policy_remove_alias(p->followed, p->slot);
	tc_policy_put(p->followed);
	p->followed = NULL;
}

static void replace_record(struct inherited *p, uint32_t record, uint32_t length)
{
	table_retire(&p->ebpf->program, TABLE_PATHS, p->written, p->length);
	p->written = record;
	p->length = length;
}

/* False until our policy is up in the maps. */
static bool follow(struct inherited *p)
{
	struct tc_policy *tc;

	if (p->followed)
		return true;
	tc = tc_policy_get(p->ebpf, p->known);
	if (tc_policy_status(tc, &p->observer)) {
		p->awaited = tc;
		return false;
	}
	p->followed = tc;
	tc_policy_add_alias(tc, p->slot);
	replace_record(p, 0, 0);
	return true;
}

static size_t keep_lists(const struct inherited *p, uint64_t working, struct srpm_path *records)
{
	uint32_t weights[SRPM_MAX_MEMBERS] = { 0 }, bounds[SRPM_MAX_MEMBERS] = { 0 };
	size_t count = 0;

	for (size_t i = 0; i < SRPM_MAX_MEMBERS; i++) {
		if (!(working >> i & 1))
			continue;
		weights[count] = record_weight(p->ebpf, p->original, i) ?: 1;
		records[count / SRPM_PATH_MEMBERS].members[count % SRPM_PATH_MEMBERS].index =
			record_member(p->ebpf, p->original, i)->index;
		count++;
	}
	bounds_from_weights(weights, count, bounds);
	for (size_t i = 0; i < count; i++)
		records[i / SRPM_PATH_MEMBERS].members[i % SRPM_PATH_MEMBERS].bound = bounds[i];
	return count;
}

/* A class that has been marked drop meanwhile does not wait for the rest of its path. */
static void add_new_drops(const struct inherited *p, struct srpm_path *record)
{
	const struct candidate *c = successor_of(p);
	uint8_t drops = c ? path_dropped_classes(c->path) : 0;

	record->dropped_classes |= drops;
	for (size_t fc = 0; fc < SRPM_CLASSES; fc++)
		if (drops & BIT(fc) && child_of(p, fc) &&
		    !has_constituent(c->path, color_of(child_of(p, fc))))
			record->members[fc].index = SRPM_EMPTY;
}

/* What is left of the original. With no room for that record, the slot stays as it is. */
static void write_remains(struct inherited *p, uint64_t working)
{
	struct program *program = &p->ebpf->program;
	uint32_t length = howmany(original_of(p)->count, SRPM_PATH_MEMBERS) ?: 1,
		 index = p->original;
	struct srpm_path records[PATH_RUN];

	memcpy(records, original_of(p), length * sizeof(*records));
	records->up = working != 0;
	if (records->type == SRPM_PATH_EXPLICIT &&
	    (size_t)__builtin_popcountll(working) != records->count)
		records->count = keep_lists(p, working, records);
	if (records->type == SRPM_PATH_PER_FLOW)
		add_new_drops(p, records);
	if (!working && p->is.drops)
		*records = (struct srpm_path){ SRPM_PATH_DROP };
	else if (!working && records->type == SRPM_PATH_EXPLICIT)
		*records = (struct srpm_path){ SRPM_PATH_NONE };
	if (!working)
		records->nested_drops |= p->is.drop_classes;
	if (memcmp(records, original_of(p), length * sizeof(*records)) != 0 &&
	    !(index = table_add(program, TABLE_PATHS, records, length)))
		return;
	stop_following(p);
	slot_set(program, TABLE_POLICIES, p->slot, index);
	replace_record(p, index == p->original ? 0 : index, length);
}

static void set_condition(struct inherited *p, const struct condition *is)
{
	if (memcmp(is, &p->is, sizeof(*is)) != 0)
		subject_changed(&p->changed);
	p->ebpf->inherited.changed |= is->works != p->is.works || is->serves != p->is.serves ||
				      (!is->works && is->drops != p->is.drops);
	p->is = *is;
}

static void review(struct inherited *p)
{
	struct condition is = { .confirmed = p->is.confirmed,
				.drop_classes = p->known->drop_classes };
	bool is_up = p->known->state == POLICY_UP,
	     is_proven = is_up && p->known->proof == PROOF_ALL;
	uint64_t working = is.confirmed ? 0 : survey_members(p, &is);
	bool waits, follows = false;

	p->unheard_drop &= !policy_drops_upon_invalid(p->known);
	if (is.confirmed ? is_up || !(p->unheard_drop || p->known->inherited_drops) :
			   is_proven && (!working || is_our_path(p, working, p->known->active) ||
					 is_succeeded(p, working)))
		follows = follow(p);
	is.confirmed |= follows && working;
	is.works = is.confirmed ? is_up : working != 0;
	is.serves = is.works || (follows && is_up);
	is.drops = drops_upon_invalid(p);
	set_condition(p, &is);
	/* Its routes may know of a better way than its fallback, and get the first go. */
	p->may_fall &= !is.serves;
	waits = !is.serves && !is.drops && p->has_id && !p->has_parent && !p->may_fall;
	if (waits)
		queue_add(&p->ebpf->inherited.falling, &p->work);
	else if (!follows)
		write_remains(p, working);
	linger(p, p->has_id && (is.serves || waits));
	p->known->shadowed = !p->followed && working;
}

static void inherited_sync(struct inherited *p)
{
	struct tc_policy *awaited = p->awaited;

	p->awaited = NULL;
	find_known(p);
	if (!policy_is_dirty(p->known)) {
		review(p);
		observer_commit(&p->observer);
	}
	tc_policy_put(awaited);
}

void inherited_run(struct ebpf *ebpf, size_t limit)
{
	struct inherited *p;

	while (limit-- && (p = queue_pop(&ebpf->inherited.dirty, struct inherited, work)))
		inherited_sync(p);
}

bool inherited_fall(struct ebpf *ebpf)
{
	bool any = ebpf->inherited.falling.count;

	for (struct inherited *p;
	     (p = queue_pop(&ebpf->inherited.falling, struct inherited, work));) {
		p->may_fall = true;
		inherited_mark(&p->observer);
	}
	return any;
}

/* Constituents first, so that a parent's first review finds them as they are. */
static struct inherited *watch_policy(struct ebpf *ebpf, uint32_t slot)
{
	struct inherited *p = find(ebpf, slot), *child;
	const struct srpm_policy *found = record_at(ebpf, TABLE_POLICIES, slot);

	if (p || slot < SRPM_FIRST_INDEX || !found->path)
		return p;
	p = xzalloc(sizeof(*p));
	*p = (struct inherited){ .slot = slot, ebpf, found->path, .observer.mark = inherited_mark };
	p->is.works = p->is.serves = original_of(p)->up;
	p->unheard_drop = original_of(p)->upon_invalid == SRPM_INVALID_DROPS ||
			  original_of(p)->type == SRPM_PATH_DROP;
	tree_insert(&ebpf->inherited.policies, p);
	for (size_t i = 0;
	     original_of(p)->type != SRPM_PATH_EXPLICIT && i < record_members(original_of(p)); i++)
		if ((child = watch_policy(ebpf, record_member(ebpf, p->original, i)->index)))
			child->has_parent = true;
	find_known(p);
	inherited_mark(&p->observer);
	return p;
}

void inherited_watch_address(struct ebpf *ebpf, const struct nht_key *key)
{
	struct observer passing = { 0 };
	struct nht *nht = (struct nht *)underlay_track(ebpf->underlay, &passing, key);

	observe_for_good(&ebpf->inherited.next_hops, &nht->changed);
	observer_clear(&passing);
}

void inherited_watch(struct ebpf *ebpf, const struct tc_id *id)
{
	for (const struct srpm_fec *fec = record_of_id(ebpf, id); fec;
	     fec = record_after(ebpf, fec)) {
		struct inherited *p = watch_policy(ebpf, fec->policy);
		struct nht_key igp = record_nht_key(ebpf, fec->igp);

		if (p)
			p->has_id = true;
		watch_policy(ebpf, fec->fail_closed);
		if (fec->igp)
			inherited_watch_address(ebpf, &igp);
	}
}

bool inherited_changed(struct ebpf *ebpf)
{
	bool changed = ebpf->inherited.changed && !ebpf->inherited.dirty.count;

	ebpf->inherited.changed &= !changed;
	return changed;
}

static bool has_lost_its_egress(struct ebpf *ebpf, const struct srpm_fec *fec)
{
	const struct srpm_nht *slot = record_at(ebpf, TABLE_NHTS, fec->igp);
	struct nht_key key = record_nht_key(ebpf, fec->igp);

	return fec->igp && slot->strict && !underlay_resolves(ebpf->underlay, &key);
}

static void add_health(struct ebpf *ebpf, const struct srpm_fec *fec, struct health *health)
{
	const struct inherited *p = find(ebpf, fec->policy), *closed = find(ebpf, fec->fail_closed);
	const struct inherited *guard = closed						 ?:
						p && (p->is.drops || p->is.drop_classes) ? p :
											   NULL;
	bool lost = has_lost_its_egress(ebpf, fec), drops = fec->flags & SRPM_FEC_DROP;

	health->failed |= drops || (p ? !p->is.works : lost) || (closed && closed->is.serves);
	health->egress_lost |= lost;
	health->entered = MAX(health->entered, p ? color_of(p) : 0);
	health->useless &= !drops && !guard && (p ? !p->is.serves : lost) &&
			   !(fec->flags & (SRPM_FEC_SRV6_BSID | SRPM_FEC_LABEL_BSID));
	health->per_flow |= p && original_of(p)->type == SRPM_PATH_PER_FLOW;
	if (guard) {
		health->caution = CAUTION_COLOR;
		health->color = color_of(guard);
		health->unheard_classes |= guard->known->inherited_drops;
		health->unheard_drop |= guard->unheard_drop;
	} else if (drops) {
		health->caution = MAX(health->caution, CAUTION_POLICY);
	}
}

struct health inherited_health(struct ebpf *ebpf, const struct tc_id *id)
{
	const struct srpm_fec *fec = record_of_id(ebpf, id);
	struct health health = { .id = id, .known = fec, .useless = fec };

	for (; fec; fec = record_after(ebpf, fec))
		add_health(ebpf, fec, &health);
	return health;
}

bool inherited_end_drops(struct ebpf *ebpf)
{
	struct inherited *p;
	bool any = false;

	ebpf->inherited.heard_all = true;
	tree_foreach(p, &ebpf->inherited.policies)
		any |= take_drops_back(p);
	return any;
}

void inherited_forget(struct ebpf *ebpf)
{
	struct inherited *p;

	observer_clear(&ebpf->inherited.next_hops);
	tree_foreach(p, &ebpf->inherited.policies) {
		p->known->shadowed = false;
		stop_following(p);
		tc_policy_put(p->awaited);
		replace_record(p, 0, 0);
		observer_clear(&p->observer);
		queue_cancel(&p->work);
	}
	tree_free_all(&ebpf->inherited.policies);
}
