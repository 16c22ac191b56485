/* Why something is not in use, in words (RFC 9256 section 7). Built only when asked for. */
#include "policy/drains.h"
#include "policy/monitor.h"
#include "policy/on_demand.h"
#include "policy/private.h"

#define AWAITS_REPLY "S-BFD awaits the first reply"
#define PATHS_DEBUGGED 16
#define NO_REASON ((struct message){ "" })

const char *policy_state_name(enum policy_state state)
{
	static const char *const names[] = { "down", "up", "drop" };

	return names[state];
}

struct message policy_name(const struct policy_key *key)
{
	return message("policy color %u endpoint %s", key->color, addr_text(&key->endpoint).s);
}

static struct message first_hop_reason(const struct policies *all, const struct nht *nht, bool srv6)
{
	bool is_label = nht->key.addr.family == AF_MPLS;
	const char *problem = nht_status_text(nht);

	if (is_label && nht->status == NHT_NO_ROUTE)
		problem =
			all->topology.enabled ?
				"has no next hop in the kernel's label table, the topology or the sid-database" :
				"is not in the kernel's label table and has no next hop in the sid-database";
	if (is_label && addr_to_u32(&nht->key.addr) > MPLS_LAST_LABEL)
		return message("the first segment %s", problem);
	return message("%s %s %s",
		       srv6	? "first SID" :
		       is_label ? "first label" :
				  "the first label's next hop",
		       addr_text(&nht->key.addr).s, problem);
}

static struct message lookup_problem(const struct candidate *c, size_t index)
{
	struct resolved_segment all[SRPM_MAX_SEGMENTS], *r = &all[c->members[index].at];
	bool has_topology = c->policy->policies->topology.enabled;

	if (candidate_segments(c, index, all) <= c->members[index].at)
		return NO_REASON;
	if (r->fault == FAULT_SID_DIFFERS)
		return message("fails verification: it says %s, the %s %s",
			       addr_text(&r->segment.sid.value).s,
			       r->lookup == TOPOLOGY_FOUND ? "topology" : "sid-database",
			       addr_text(&r->expected).s);
	if (r->fault == FAULT_NOT_IN_DATABASE)
		return message("fails verification: it %s", has_topology ?
								    lookup_status_text(r->lookup) :
								    "is not in the sid-database");
	return message("%s", has_topology ? lookup_status_text(r->lookup) :
					    "does not resolve in the sid-database");
}

static struct message segment_reason(const struct candidate *c, size_t index)
{
	const struct member *member = &c->members[index];
	struct segment s = path_segment(c->path, &path_lists(c->path)[index], member->at);
	struct message name = segment_has_descriptor(&s) ? descriptor_text(&s) :
							   message("%s", addr_text(&s.sid.value).s);
	unsigned int number = member->at + 1;

	switch (member->fault) {
	case FAULT_UNKNOWN_SEGMENT:
		return message("segment %u is of an unknown type", number);
	case FAULT_NO_OWN_SRGB:
		return message("segment %u (%s) would be read by this router, which has no SRGB",
			       number, name.s);
	case FAULT_MIXED_PLANES:
		return message("the list mixes MPLS and SRv6 segments");
	case FAULT_BAD_STRUCTURE:
		return message("segment %u (%s) has a SID structure of more than 128 bits", number,
			       name.s);
	case FAULT_UNREACHABLE:
		return first_hop_reason(c->policy->policies, member->nht, segment_is_srv6(&s));
	default:
		return message("segment %u (%s) %s", number, name.s, lookup_problem(c, index).s);
	}
}

static struct message list_reason(const struct candidate *c, size_t index)
{
	switch (c->members[index].fault) {
	case FAULT_EMPTY:
		return c->computation ? computation_problem(c->computation) :
					message("the list is empty");
	case FAULT_TOO_LONG:
		return message("%u segments are over the limit of %u",
			       path_lists(c->path)[index].count, SRPM_MAX_SEGMENTS);
	case FAULT_PROBE_DOWN:
		return message("S-BFD is down");
	default:
		return segment_reason(c, index);
	}
}

static struct message constituent_reason(const struct member *member)
{
	const struct policy *child = member->child;
	uint32_t color = child->key.color, max_depth = child->policies->config->max_depth;

	if (member->fault == FAULT_CYCLE)
		return message("color %u leads back to this policy in a cycle", color);
	if (member->fault == FAULT_TOO_DEEP && max_depth == 1)
		return message("color %u is itself composite, and composite-nesting is off", color);
	if (member->fault == FAULT_TOO_DEEP)
		return message("color %u nests deeper than the limit of %u", color, max_depth);
	if (!policy_exists(child) && demand_state(child->policies, &child->key) == DEMAND_REFUSED)
		return message("color %u is not made on demand: max-on-demand-policies is reached",
			       color);
	if (!policy_exists(child))
		return message("there is no policy of color %u to this endpoint", color);
	if (policy_is_drained(child))
		return message("color %u is drained", color);
	return message("color %u has no valid candidate path", color);
}

static struct message awaited_proof(const struct candidate *c)
{
	return message(c->computation && c->policy->policies->cspf.is_provisional ?
			       "waiting for the whole topology, after the restart" :
			       AWAITS_REPLY);
}

struct message member_reason(const struct candidate *c, size_t index)
{
	const struct member *member = &c->members[index];

	if (index >= c->n_members)
		return candidate_reason(c);
	if (member->fault == FAULT_PROBE_PENDING ||
	    (!member->fault && member->unproven && candidate_awaits_proof(c)))
		return awaited_proof(c);
	if (!member->fault)
		return NO_REASON;
	if (member->fault == FAULT_ZERO_WEIGHT)
		return message("its weight is 0");
	return c->path->n_lists ? list_reason(c, index) : constituent_reason(member);
}

struct message unmonitored_reason(const struct candidate *c, size_t index)
{
	const struct policy *policy = c->policy;
	struct stack stack;

	if (index >= c->n_members || c->members[index].fault || c->members[index].monitored ||
	    !config_monitor(policy->policies->config, policy->key.color, &policy->key.endpoint))
		return NO_REASON;
	candidate_stack(c, index, &stack);
	return message("%s", monitor_obstacle(policy->policies, &policy->key, &stack) ?: "");
}

static struct message lost_reason(const struct candidate *c, const struct candidate *active)
{
	int step;

	candidate_cmp(active, c, &step);
	switch (step) {
	case STEP_PREFERENCE:
		return message("lost on preference: %u is below %u", c->path->info.preference,
			       active->path->info.preference);
	case STEP_ORIGIN:
		return message("lost on protocol origin");
	case STEP_INSTALLED:
		return message("lost to the installed path, which is kept");
	case STEP_ORIGINATOR:
		return message("lost on originator: the lower one wins");
	default:
		return message("lost on discriminator: %u is not above %u", c->id.discriminator,
			       active->id.discriminator);
	}
}

static struct message missing_bsid_reason(const struct candidate *c)
{
	struct observer passing = { 0 };
	size_t count;
	const struct sid *bsids = candidate_bsids(c->policy, c, &count);
	struct message why = message("it has no Binding SID");

	if (count)
		why = bsid_reason(c->policy->policies, bsids,
				  bsid_check(c->policy, &passing, bsids));
	observer_clear(&passing);
	return message("Specified-BSID-only, and %s", why.s);
}

struct message candidate_reason(const struct candidate *c)
{
	const char *member = c->path->info.type == PATH_EXPLICIT ? "segment list" : "constituent";

	if (candidate_awaits_proof(c))
		return awaited_proof(c);
	switch (c->fault) {
	case FAULT_NONE:
		return c->policy->active && c != c->policy->active ?
			       lost_reason(c, c->policy->active) :
			       NO_REASON;
	case FAULT_DRAINED:
		return message(policy_is_drained(c->policy) ? "the policy is drained" :
							      "the path is drained");
	case FAULT_TOO_MANY_MEMBERS:
		return message("%zu %ss are over the limit of %u", path_members(c->path), member,
			       SRPM_MAX_MEMBERS);
	case FAULT_TOO_MANY_BSIDS:
		return message("%u Binding SIDs are over the limit of %u", c->path->n_bsids,
			       SRPM_MAX_BSIDS);
	case FAULT_BSID_REQUIRED:
		return missing_bsid_reason(c);
	default:
		if (!c->n_members)
			return message("it has no %s", member);
		if (c->computation && c->members->fault == FAULT_EMPTY)
			return member_reason(c, 0);
		return message("no valid %s: %s", member, member_reason(c, 0).s);
	}
}

/* A drained path is no news beside one that should have taken over. */
static bool explains_better(const struct candidate *c, const struct candidate *best)
{
	int order = ORDER(c->fault == FAULT_DRAINED, best->fault == FAULT_DRAINED);

	return (order ?: candidate_cmp(c, best, NULL)) < 0;
}

struct message policy_reason(const struct policy *policy)
{
	const struct candidate *c, *best = NULL;

	if (policy->state == POLICY_UP)
		return NO_REASON;
	shortlist_foreach(c, policy)
		if (!best || explains_better(c, best))
			best = c;
	return best ? candidate_reason(best) : message("it has no candidate path");
}

void policy_debug(const struct policy *policy)
{
	const struct candidate *c = LIST_FIRST(&policy->candidates);

	for (size_t i = 0; c && i < PATHS_DEBUGGED; i++, c = LIST_NEXT(c, link))
		log_debug("%s: path of preference %u and discriminator %u: %s",
			  policy_name(&policy->key).s, c->path->info.preference,
			  c->id.discriminator,
			  c == policy->active && !c->fault ? "active" : candidate_reason(c).s);
	log_debug("%s: evaluated, and %s", policy_name(&policy->key).s,
		  policy_exists(policy) ? policy_state_name(policy->state) : "absent");
}

static struct message holder_reason(const struct policies *all, const struct addr *sid)
{
	const struct binding *b = tree_find(&all->bindings, sid);

	if (b && b->holder)
		return message("%s holds it", policy_name(&b->holder->key).s);
	return message("it is kept for the policy that held it before the restart");
}

struct message bsid_reason(const struct policies *all, const struct sid *bsid, enum fault fault)
{
	struct message why;

	switch (fault) {
	case FAULT_NONE:
		return NO_REASON;
	case FAULT_BSID_RESERVED:
		why = message("the value is reserved");
		break;
	case FAULT_BSID_NO_MPLS:
		why = message("it is not below net.mpls.platform_labels (%u%s)", all->label_limit,
			      all->label_limit ? "" : ", or the kernel has no MPLS");
		break;
	case FAULT_BSID_BEHAVIOR:
		why = message("behavior %u is not a binding one", bsid->structure.behavior);
		break;
	case FAULT_BSID_STRUCTURE:
		why = message("its structure has more than 128 bits");
		break;
	case FAULT_BSID_SEGMENT:
		why = message("the sid-database gives it to a node or an adjacency");
		break;
	case FAULT_BSID_OUTSIDE:
		why = message("it is outside every locator");
		break;
	case FAULT_BSID_FOREIGN:
		why = message("another program's route or address uses it");
		break;
	case FAULT_BSID_REMOTE:
		why = message("it is the endpoint of a policy, or the address of a neighbor");
		break;
	case FAULT_BSID_NO_LOCATOR:
		why = message(
			"a route leads it to another router, and no locator says that it is ours");
		break;
	case FAULT_BSID_HELD:
		why = holder_reason(all, &bsid->value);
		break;
	default:
		why = message("the limit of %u Binding SIDs is reached", SRPM_MAX_BINDINGS);
	}
	return message("Binding SID %s is unavailable: %s", addr_text(&bsid->value).s, why.s);
}
