/* From a segment list to what goes on the wire, or to why it is invalid (RFC 9256 section 5.1). */
#include "policy/private.h"

struct resolver {
	struct policies *all;
	struct observer *observer;
	struct member *member;
	struct stack *stack;
	size_t count;
	struct segment segments[SRPM_MAX_SEGMENTS]; /* last: not initialised */
};

static enum fault check_form(const struct resolver *r, const struct segment *s)
{
	if (s->type == '?')
		return FAULT_UNKNOWN_SEGMENT;
	if (segment_is_srv6(s) != segment_is_srv6(&r->segments[0]))
		return FAULT_MIXED_PLANES;
	if (!sid_structure_fits(&s->sid.structure))
		return FAULT_BAD_STRUCTURE;
	return FAULT_NONE;
}

static enum fault resolve_sids(struct resolver *r, size_t followed)
{
	struct segment_walk walk = { r->all, r->observer, HERE };
	enum fault first = FAULT_NONE;
	struct resolved_segment one;

	r->member->at = 0;
	/* Those behind a fault are watched too, since reports tell of them. */
	for (size_t i = 0; i < r->count; i++) {
		one.segment = r->segments[i];
		segment_resolve(&walk, &one, i < followed);
		r->segments[i] = one.segment;
		first = first ?: one.fault;
		r->member->at += !first;
	}
	return first;
}

static enum fault resolve_first(const struct resolver *r)
{
	const struct nht *nht;

	if (!r->observer)
		return FAULT_NONE;
	r->member->nht = nht = underlay_track(r->all->underlay, r->observer, &r->stack->first);
	return nht_resolves(nht) ? FAULT_NONE : FAULT_UNREACHABLE;
}

/* Where the kernel has no route for an End.X SID of ours, the topology knows its neighbor. */
static bool is_own_adjacency(const struct resolver *r, const struct nht *nht,
			     struct nht_key *neighbor)
{
	const struct nl_hop *hop;

	if (nht->status == NHT_ADJACENCY) {
		neighbor->addr = nht->adjacency.addr;
		memcpy(neighbor->dev, nht->adjacency.dev, sizeof(neighbor->dev));
	} else if ((hop = topology_own_adjacency(&r->all->topology, r->observer, &nht->key.addr))) {
		neighbor->addr = hop->gateway;
	}
	return neighbor->addr.family;
}

/*
 * A list may begin with segments of this router, which a packet that starts here
 * need not visit. Gives the neighbor of the End.X SID that ends them, if one does.
 */
static struct nht_key skip_own_sids(const struct resolver *r)
{
	struct nht_key neighbor = { 0 };

	for (r->member->skipped = 0; !neighbor.addr.family && r->member->skipped + 1U < r->count;
	     r->member->skipped++) {
		struct nht_key key = { r->segments[r->member->skipped].sid.value, .is_sid = true };
		const struct nht *nht = underlay_track(r->all->underlay, r->observer, &key);

		if (!is_own_adjacency(r, nht, &neighbor) && nht->status != NHT_LOCAL)
			break;
	}
	return neighbor;
}

static enum fault stack_sids(const struct resolver *r)
{
	struct nht_key first = r->observer ? skip_own_sids(r) : r->member->nht->key;
	size_t count = r->count - r->member->skipped;
	struct sid sids[SRPM_MAX_SEGMENTS];
	struct stack *stack = r->stack;

	for (size_t i = 0; i < count; i++)
		sids[i] = r->segments[r->member->skipped + i].sid;
	stack->srv6 = true;
	stack->count =
		r->all->config->compression ? csid_compress(sids, count, &stack->container) : count;
	for (size_t i = 0; i < stack->count; i++)
		memcpy(stack->sids[i], sids[i].value.bytes, sizeof(stack->sids[i]));
	stack->first =
		first.addr.family ? first : (struct nht_key){ sids[0].value, .is_sid = true };
	return resolve_first(r);
}

static uint32_t label_entry(const struct segment *s, uint32_t label)
{
	return label << 12 | s->tc << 9 | s->ttl;
}

/*
 * The kernel's label table says what the first label becomes, next hop by next
 * hop. Failing that, the database may name a next hop and an outgoing label.
 */
static enum fault stack_first_label(const struct resolver *r, const struct segment *s)
{
	const struct nht *known = r->member->nht;
	const struct sid_entry *entry;
	enum fault fault;

	r->stack->first.addr = s->sid.value;
	r->stack->hop_entry = label_entry(s, 0);
	fault = resolve_first(r);
	if (r->observer ? !fault : known->key.addr.family == AF_MPLS)
		return FAULT_NONE;
	entry = siddb_find_sid(&r->all->siddb, r->observer, &s->sid.value);
	if (!entry || !entry->via.family)
		return fault;
	r->stack->first.addr = entry->via;
	memcpy(r->stack->first.dev, entry->dev, sizeof(entry->dev));
	r->stack->hop_entry = 0;
	if (entry->out_label != MPLS_IMPLICIT_NULL)
		r->stack->entries[r->stack->count++] = label_entry(s, entry->out_label);
	return resolve_first(r);
}

/* RFC 9256 section 4.1 and RFC 9830 section 2.4.5. */
static void choose_nulls(struct stack *stack, const struct candidate *c)
{
	const struct policy *policy = c->policy;
	uint32_t bottom = stack->count ? stack->entries[stack->count - 1] >> 12 : MPLS_LAST_LABEL;
	enum enlp enlp = policy->settings ? policy->settings->info.enlp : ENLP_ABSENT;

	enlp = enlp ?: c->path->info.enlp ?: policy->policies->config->explicit_null;
	if (!enlp && policy->key.endpoint.family == AF_INET)
		enlp = ENLP_IPV6;
	stack->null_ipv4 = (enlp == ENLP_IPV4 || enlp == ENLP_BOTH) && bottom != MPLS_IPV4_NULL;
	stack->null_ipv6 = (enlp == ENLP_IPV6 || enlp == ENLP_BOTH) && bottom != MPLS_IPV6_NULL;
}

static bool is_implicit_null(const struct segment *s)
{
	return addr_to_u32(&s->sid.value) == MPLS_IMPLICIT_NULL;
}

/* Those that the label table pops to the loopback, as long as another follows. */
static void skip_own_labels(const struct resolver *r)
{
	size_t end = r->count;

	while (end && is_implicit_null(&r->segments[end - 1]))
		end--;
	for (r->member->skipped = 0; r->member->skipped + 1U < end; r->member->skipped++) {
		const struct segment *s = &r->segments[r->member->skipped];

		if (!is_implicit_null(s) &&
		    underlay_track_addr(r->all->underlay, r->observer, &s->sid.value)->status !=
			    NHT_LOCAL)
			break;
	}
}

static enum fault stack_labels(const struct resolver *r, const struct candidate *c)
{
	struct stack *stack = r->stack;
	enum fault fault = FAULT_NONE;

	if (r->observer)
		skip_own_labels(r);
	stack->pop_only = true;
	for (size_t i = r->member->skipped; i < r->count; i++) {
		const struct segment *s = &r->segments[i];
		uint32_t label = addr_to_u32(&s->sid.value);

		if (is_implicit_null(s))
			continue;
		if (!stack->pop_only && label > MPLS_LAST_LABEL) {
			r->member->at = i;
			return FAULT_NO_OWN_SRGB;
		}
		if (stack->pop_only)
			fault = stack_first_label(r, s);
		else
			stack->entries[stack->count++] = label_entry(s, label);
		stack->pop_only = false;
	}
	if (!stack->pop_only)
		choose_nulls(stack, c);
	return fault;
}

enum fault list_resolve(const struct candidate *c, size_t index, struct observer *observer,
			struct stack *stack, struct member *member)
{
	const struct path_list *list = &path_lists(c->path)[index];
	enum fault fault;
	struct resolver r;

	memset(stack, 0, sizeof(*stack));
	if (!list->count)
		return FAULT_EMPTY;
	if (!list->weight)
		return FAULT_ZERO_WEIGHT;
	if (list->count > SRPM_MAX_SEGMENTS)
		return FAULT_TOO_LONG;
	r.all = c->policy->policies;
	r.observer = observer;
	r.member = member;
	r.stack = stack;
	for (r.count = 0; r.count < list->count; r.count++) {
		member->at = r.count;
		r.segments[r.count] = path_segment(c->path, list, r.count);
		if ((fault = check_form(&r, &r.segments[r.count])))
			return fault;
	}
	if ((fault = resolve_sids(&r, segments_followed(r.all, c->path, list))))
		return fault;
	member->at = 0;
	return segment_is_srv6(&r.segments[0]) ? stack_sids(&r) : stack_labels(&r, c);
}

/* Stacks are worked out again when needed, since few of a million paths ever carry traffic. */
bool member_has_stack(const struct candidate *candidate, size_t list)
{
	enum fault fault = candidate->members[list].fault;

	return !fault || fault == FAULT_PROBE_DOWN || fault == FAULT_PROBE_PENDING;
}

void candidate_stack(const struct candidate *candidate, size_t list, struct stack *stack)
{
	struct member member = candidate->members[list];

	list_resolve(candidate, list, NULL, stack, &member);
}

static void visit_lists(struct policy *policy, list_visitor visit, void *arg)
{
	const struct candidate *c = policy->active;
	struct stack stack;

	if (policy_is_dirty(policy) || !c || policy->visit == policy->policies->visit)
		return;
	policy->visit = policy->policies->visit;
	for (size_t i = 0; i < c->n_members; i++) {
		if (c->members[i].fault)
			continue;
		if (c->path->n_lists) {
			candidate_stack(c, i, &stack);
			visit(&stack, stack.pop_only ? NULL : c->members[i].nht, policy, arg);
		} else {
			visit_lists(c->members[i].child, visit, arg);
		}
	}
}

void policy_visit_lists(struct policy *policy, list_visitor visit, void *arg)
{
	policy->policies->visit++;
	visit_lists(policy, visit, arg);
}
