/*
 * An earlier agent's policies. Each keeps those of its lists that work. With none left, its slot
 * follows the policy of the same key as far as we know that, or else goes down. Once we know
 * the very path that it has, it follows ours for good. What it drops, ours drops too.
 */
#include "dataplane/ebpf/inherited_policy.h"
#include "policy/monitor.h"

static void inherited_mark(struct observer *observer)
{
	struct inherited *p = container_of(observer, struct inherited, observer);

	if (!p->ebpf->inherited.forgetting)
		queue_add(&p->ebpf->inherited.dirty, &p->work);
}

/* An address that inherited routes lead to. Only whether it resolves bears on their health. */
struct inherited_hop {
	struct tree_node node;
	struct nht_key key;
	bool resolves;
	const struct nht *nht;
	struct ebpf *ebpf;
	struct observer observer;
};

static void next_hop_changed(struct observer *observer)
{
	struct inherited_hop *hop = container_of(observer, struct inherited_hop, observer);

	hop->ebpf->inherited.changed |= hop->resolves != nht_resolves(hop->nht);
	hop->resolves = nht_resolves(hop->nht);
}

void inherited_init(struct ebpf *ebpf)
{
	ebpf->inherited.policies = TREE_BY(struct inherited, slot, tree_cmp_u32);
	ebpf->inherited.next_hops = TREE_BY_BYTES(struct inherited_hop, key);
	queue_init(&ebpf->inherited.dirty);
	queue_init(&ebpf->inherited.falling);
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
	return inherited_is_drained(p) ? 0 : working;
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
		inherited_add_new_drops(p, records);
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

/* The programs have moved to it already. Gives its members that work. */
static uint64_t promote_standby(struct inherited *p, struct condition *is)
{
	const struct srpm_path *standby = record_at(p->ebpf, TABLE_PATHS, original_of(p)->standby);
	uint32_t failed = p->original;
	uint64_t working;

	if (standby->type != SRPM_PATH_EXPLICIT)
		return 0;
	p->original = original_of(p)->standby;
	if (!(working = survey_members(p, is)))
		p->original = failed;
	return working;
}

static void review(struct inherited *p)
{
	struct condition is = { .confirmed = p->is.confirmed,
				.drop_classes = p->known->drop_classes };
	bool is_up = p->known->state == POLICY_UP,
	     is_proven = is_up && p->known->proof == PROOF_ALL;
	uint64_t working = is.confirmed ? 0 : survey_members(p, &is);
	bool waits, follows = false;

	if (!working && !is.confirmed && !is_proven)
		working = promote_standby(p, &is);
	p->unheard_drop &= !policy_drops_upon_invalid(p->known);
	if (is.confirmed ? is_up || !(p->unheard_drop || p->known->inherited_drops) :
			   is_proven && (!working || inherited_is_succeeded(p, working)))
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
	struct inherited *p = inherited_at(ebpf, slot), *child;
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
	struct inherited_hop *hop;

	if (tree_find(&ebpf->inherited.next_hops, key))
		return;
	hop = xzalloc(sizeof(*hop));
	*hop = (struct inherited_hop){ .key = *key,
				       .ebpf = ebpf,
				       .observer.mark = next_hop_changed };
	hop->nht = underlay_track(ebpf->underlay, &hop->observer, key);
	hop->resolves = nht_resolves(hop->nht);
	tree_insert(&ebpf->inherited.next_hops, hop);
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

bool inherited_end_drops(struct ebpf *ebpf)
{
	struct inherited *p;
	bool any = false;

	ebpf->inherited.heard_all = true;
	tree_foreach(p, &ebpf->inherited.policies)
		any |= take_drops_back(p);
	return any;
}

static void forget_policy(struct inherited *p)
{
	p->known->shadowed = false;
	stop_following(p);
	tc_policy_put(p->awaited);
	replace_record(p, 0, 0);
	observer_clear(&p->observer);
	subject_vanish(&p->changed);
	queue_cancel(&p->work);
	free(p);
}

bool inherited_forget(struct ebpf *ebpf, size_t limit)
{
	struct inherited_hop *hop;
	struct inherited *p;

	ebpf->inherited.forgetting = true;
	for (; limit && (hop = tree_pop(&ebpf->inherited.next_hops)); limit--) {
		observer_clear(&hop->observer);
		free(hop);
	}
	for (; limit && (p = tree_pop(&ebpf->inherited.policies)); limit--)
		forget_policy(p);
	return ebpf->inherited.next_hops.count || ebpf->inherited.policies.count;
}
