/*
 * The SR Policy module of RFC 9256: validation, selection and Binding SIDs.
 *
 * Changes only mark policies; policies_run() recomputes them, in order of
 * priority. This stage has no socket, no clock and no globals.
 */
#ifndef SRPM_POLICY_POLICY_H
#define SRPM_POLICY_POLICY_H

#include "cspf/cspf.h"
#include "config/config.h"
#include "policy/siddb.h"
#include "policy/traffic.h"
#include "util/log.h"

#define PRIORITY_LEVELS 256

enum policy_state {
	POLICY_DOWN,
	POLICY_UP,
	POLICY_DROP
};

/* How much of a path's traffic would take lists that have answered S-BFD, or need not. */
enum proof {
	PROOF_ALL,
	PROOF_SOME, /* some classes */
	PROOF_NONE
};

enum origin {
	ORIGIN_BGP,
	ORIGIN_CONFIG
};

/* Why a list, a constituent, a path or a Binding SID cannot be used. */
enum fault {
	FAULT_NONE,
	/* Lists, RFC 9256 section 5.1. */
	FAULT_EMPTY,
	FAULT_ZERO_WEIGHT,
	FAULT_TOO_LONG,
	FAULT_UNKNOWN_SEGMENT,
	FAULT_MIXED_PLANES,
	FAULT_BAD_STRUCTURE,
	FAULT_UNRESOLVED,
	FAULT_TOPOLOGY,
	FAULT_NO_OWN_SRGB,
	FAULT_NOT_IN_DATABASE,
	FAULT_SID_DIFFERS,
	FAULT_UNREACHABLE,
	FAULT_PROBE_DOWN,
	FAULT_PROBE_PENDING,
	/* Constituents. */
	FAULT_CHILD_DOWN,
	FAULT_TOO_DEEP,
	FAULT_CYCLE,
	/* Paths. */
	FAULT_DRAINED,
	FAULT_NO_VALID_MEMBER,
	FAULT_TOO_MANY_MEMBERS,
	FAULT_TOO_MANY_BSIDS,
	FAULT_BSID_REQUIRED,
	/* Binding SIDs, section 6.2. */
	FAULT_BSID_RESERVED,
	FAULT_BSID_NO_MPLS,
	FAULT_BSID_BEHAVIOR,
	FAULT_BSID_STRUCTURE,
	FAULT_BSID_OUTSIDE,
	FAULT_BSID_FOREIGN,
	FAULT_BSID_REMOTE,
	FAULT_BSID_SEGMENT,
	FAULT_BSID_NO_LOCATOR,
	FAULT_BSID_HELD,
	FAULT_BSID_LIMIT,
};

/* RFC 9256 section 2.6. BGP gives only IPv4 originator addresses. */
struct candidate_id {
	uint32_t origin;
	uint32_t asn, address;
	uint32_t discriminator;
};

/* A segment list as it goes on the wire. It has no padding. */
struct stack {
	uint8_t count;
	bool srv6;
	bool pop_only;		   /* nothing but implicit null: it has no first hop */
	bool null_ipv4, null_ipv6; /* push explicit null on such packets */
	struct nht_key first; /* not a SID of the list, if that began with an adjacency of ours */
	struct csid_shape container; /* of the last SID, if more can be packed into it */
	uint8_t unused[2];
	/* A label entry with only the TC and TTL for the labels that the first hop supplies. */
	uint32_t hop_entry;
	union {
		uint8_t sids[SRPM_MAX_SEGMENTS][16]; /* first first */
		uint32_t entries[SRPM_MAX_SEGMENTS]; /* top first; TC or TTL 0 is ours to choose */
	};
};

static inline bool stack_equal(const void *a, const void *b)
{
	return !memcmp(a, b, sizeof(struct stack));
}

/* The state of one list or constituent. */
struct member {
	uint8_t fault;
	uint8_t at; /* the segment at fault */
	bool monitored;
	bool unproven;
	uint8_t skipped; /* leading segments that are this router's own */
	union {
		const struct nht *nht;
		struct policy *child;
	};
};

struct candidate {
	LIST_ENTRY(candidate) link, on_shortlist;
	struct policy *policy;
	struct batch *batch; /* see shortlist.c */
	struct path *path;
	struct computation *computation; /* of a dynamic path */
	struct observer observer;
	struct candidate_id id;
	uint32_t serial;  /* tells it from others that had its address */
	uint32_t arrival; /* the serial of the first path with its identity; orders `link` */
	uint8_t fault;
	bool dirty : 1, is_shortlisted : 1;
	uint8_t proof : 2;
	uint8_t nested_drops; /* the classes that its constituents drop rather than fall back */
	uint8_t n_members;    /* 0 if the path has too many */
	struct member members[];
};

/* A Binding SID that a policy holds, or that somebody is waiting for. */
struct binding {
	struct tree_node node;
	struct addr sid;
	bool dynamic, reduced;
	bool yielding; /* its holder is down, and gives it up to one that is not */
	struct policy *holder;
	struct policy *senior; /* it has held it while up, and gets it back after a failure */
	struct reservation *reservation;
	struct subject changed;
	struct work work; /* in `changed_bindings` */
	struct policies *policies;
};

struct policy {
	struct tree_node node;
	struct policy_key key;
	LIST_HEAD(, candidate) candidates; /* the last to arrive first */
	LIST_HEAD(, candidate) shortlist;
	struct batches *batches;
	struct candidate *active;
	struct candidate *standby; /* while it is up: the proven path that would be next */
	/* While the policy is down: its best path that has drop classes, if any. */
	struct candidate *fail_closed;
	struct candidate *best_explicit; /* of those that are valid and proven */
	struct path *settings;		 /* what the configuration says of the policy itself */
	VEC(struct binding *) bindings;
	struct subject evaluated; /* after every evaluation */
	struct subject way;	  /* when anything changed that its routes depend on */
	struct subject validity;  /* when anything changed that a parent depends on */
	struct observer observer;
	struct work work;
	struct policies *policies;
	/* For the dataplane. */
	struct tc_policy *installed;
	LIST_HEAD(, policy_use) uses;
	uint64_t changed_at;
	uint32_t revision;    /* changes when a path comes or goes */
	uint32_t visit;	      /* for walks over constituents */
	uint32_t rests_until; /* if `is_crowded`: the low bits of a time */
	uint32_t n_paths;
	uint16_t bsid_alerts; /* a digest of those last logged */
	uint8_t state, priority, proof;
	uint8_t drop_classes;	 /* those that it drops while it is down */
	uint8_t inherited_drops; /* those of them that only an earlier agent has known of */
	uint8_t depth;		 /* levels of composite paths, its own included */
	bool fixed_priority : 1, counted : 1, had_composite : 1;
	bool has_more : 1; /* some path or member besides those two could carry traffic */
	bool has_dropping_path : 1;
	bool evaluating : 1, is_crowded : 1;
	bool shadowed : 1;    /* for the dataplane: an earlier agent's path stands in its place */
	bool reshaped : 1;    /* its composite paths changed */
	bool bar_moved : 1;   /* its best explicit path did, against which those are ranked */
	bool rerouted : 1;    /* its active path was replaced or withdrawn */
	bool revalidated : 1; /* or has been validated again */
	bool would_drop : 1;  /* policy_drops_upon_invalid(), at its last evaluation */
};

/* Where dynamic Binding SIDs come from. */
struct dynamic_range {
	uint32_t next;	 /* where the search goes on */
	uint32_t tried;	 /* since one was taken or released */
	uint32_t effort; /* tried in this round */
	bool exhausted;
	VEC(struct addr) released; /* while it is, no others are free */
	struct subject waiting;
};

struct demands {
	struct tree tree;
	struct queue lingering, ended, refused;
	size_t n_met;
	bool is_ending;
	struct log_limit refusals;
};

/* What is left of taking in a configuration. */
struct intake {
	enum {
		INTAKE_DONE,
		INTAKE_BLOCKS,
		INTAKE_DEMANDS,
		INTAKE_PATHS,
		INTAKE_LATER_STAGES
	} phase;
	size_t next_block;
	bool rules_differ, adds_templates;
};

struct policies {
	struct tree tree, colors, endpoints, bindings, reservations, monitors, drains;
	struct ledger ledger;
	struct siddb siddb;
	struct topology topology;
	struct cspf cspf;
	struct demands demands;
	struct queue awaiting; /* marked, and left so until a first list has been computed */
	uint64_t awaiting_seen_at;
	struct queue resting; /* marked, and left so for a moment because of their many paths */
	struct underlay *underlay;
	const struct config *config;
	struct intake intake;
	uint32_t label_limit; /* the size of the kernel's label table; 0 without MPLS */
	struct subject labels_changed, bindings_freed, neighbors_changed, provisional_changed;
	struct dynamic_range dynamic[2]; /* the label range, and the locator */
	struct queue urgent, by_priority[PRIORITY_LEVELS], stale_colors;
	size_t n_dirty;
	size_t effort; /* the paths ranked and members validated in this run */
	bool running;
	bool every_path_matters; /* to routes, as it does while they may be an earlier agent's */
	uint32_t visit, serial;
	/* Output for the later stages. */
	struct queue changed_bindings, changed_monitors;
	void (*on_change)(const struct policy *policy, void *arg);
	void *on_change_arg;
	void (*on_evaluation)(const struct policy *policy, void *arg);
	void *on_evaluation_arg;
	uint64_t now; /* set by the caller */
	size_t n_policies, n_up, n_drop, n_candidates, n_bindings;
	size_t n_monitors[3]; /* that are not abandoned, by enum liveness */
	uint64_t n_validations;
	struct log_limit alerts;
};

void policies_init(struct policies *all, struct underlay *underlay, const struct config *config);
/* Every observer must have been cleared. */
void policies_free(struct policies *all);
/* Begins to take in a configuration; `old` is the one before, or NULL. */
void policies_configure(struct policies *all, const struct config *config,
			const struct config *old);
/* Goes on with one policy. Until this gives false, `old` must stay. */
bool policies_configure_step(struct policies *all);
/* Once the later stages have taken it in too. No policy may be evaluated before. */
void policies_end_configuring(struct policies *all);
void policies_set_label_limit(struct policies *all, uint32_t limit);
/* While it is, no dynamic path counts as proven, and each takes a better list at once. */
void policies_set_topology_incomplete(struct policies *all, bool is_incomplete);
/*
 * Evaluates about `limit` policies, and with them their parents, up to eight times as many.
 * Of large ones it evaluates fewer.
 */
void policies_run(struct policies *all, size_t limit);
size_t policies_pending(const struct policies *all);
/* The policies that it will evaluate in a moment, with no event to say so. */
size_t policies_waiting(const struct policies *all);

/* Adds a path in place of `old`, if that is not NULL. An unchanged path keeps its state. */
struct candidate *candidate_set(struct policies *all, struct candidate *old,
				const struct policy_key *key, const struct candidate_id *id,
				struct path *path);
void candidate_remove(struct candidate *candidate);
/* NULL for the observer of anything else. */
const struct candidate *candidate_of(const struct observer *observer);

struct policy *policy_find(const struct policies *all, const struct policy_key *key);
/* Gives a policy that is down if none exists yet. That lasts only if it is then observed. */
struct policy *policy_get(struct policies *all, const struct policy_key *key);
/* The same, and the observer hears of each evaluation. */
struct policy *policy_observe(struct policies *all, struct observer *observer,
			      const struct policy_key *key);
/*
 * The observer hears of its state, its drops and its active path, but not of its other paths.
 * False while it is dirty, and the observer then hears of its evaluation.
 */
bool policy_follow(struct policy *policy, struct observer *observer);
typedef VEC(struct policy *) policy_list;
/*
 * Those of a color and family that a route must consider, by endpoint, up to the first that
 * is up and proven. The observer hears when the list changes, but not when its policies do.
 */
const policy_list *policies_of_color(struct policies *all, struct observer *observer,
				     uint32_t color, uint8_t family);
/* Evaluates one policy that exists, if it is marked. False while it has to wait. */
bool policy_bring_up_to_date(struct policy *policy);
/* Adds drop classes that hold until one of its own paths has them. 0 takes them all away. */
void policy_inherit_drops(struct policy *policy, uint8_t classes);

/* While this is true, `active` and the members' state must not be read. */
static inline bool policy_is_dirty(const struct policy *policy)
{
	return policy->work.queue;
}

/*
 * The paths that bear on a policy. Of very many explicit ones from BGP, those are the best of each
 * validity, and any that bring a priority or a Binding SID.
 */
#define shortlist_foreach(c, policy) LIST_FOREACH(c, &(policy)->shortlist, on_shortlist)

static inline bool policy_exists(const struct policy *policy)
{
	return policy->settings || !LIST_EMPTY(&policy->candidates);
}

static inline bool policy_has_users(const struct policy *policy)
{
	return subject_observed(&policy->way) || subject_observed(&policy->evaluated);
}

/* True if it would drop rather than go down. */
bool policy_drops_upon_invalid(const struct policy *policy);

static inline bool policy_must_not_leak(const struct policy *policy)
{
	return policy->drop_classes || policy_drops_upon_invalid(policy);
}

/* The classes that a per-flow path drops when they have no live constituent. */
uint8_t path_dropped_classes(const struct path *path);
/* Those, and the ones that its constituents would drop if they failed. */
uint8_t candidate_drop_classes(const struct candidate *candidate);
/* True for a valid path that carries no traffic because another has been proven first. */
bool candidate_awaits_proof(const struct candidate *candidate);
/* A valid member's part of the traffic of a weighted path. */
double member_share(const struct candidate *candidate, size_t index);
/* True for a list that is valid, or would be but for S-BFD. */
bool member_has_stack(const struct candidate *candidate, size_t list);
/* The stack of such a list. */
void candidate_stack(const struct candidate *candidate, size_t list, struct stack *stack);
/* The lists that carry its traffic, at any depth. `first_hop` is NULL for one of implicit null. */
typedef void (*list_visitor)(const struct stack *stack, const struct nht *first_hop,
			     struct policy *owner, void *arg);
void policy_visit_lists(struct policy *policy, list_visitor visit, void *arg);
/* One segment of a list, with the SID that it has been given, or why it has none. */
struct resolved_segment {
	struct segment segment;
	bool is_given; /* the SID is the one that came with it */
	enum fault fault;
	enum lookup_status lookup;
	struct addr expected; /* with FAULT_SID_DIFFERS */
};

/* Gives their number, which is 0 for a list that is too long. */
size_t candidate_segments(const struct candidate *candidate, size_t list,
			  struct resolved_segment segments[SRPM_MAX_SEGMENTS]);
/* What the sid-database or the topology knows of an SRv6 SID. */
struct sid_structure policies_structure_of(struct policies *all, struct observer *observer,
					   const struct addr *sid);
/* Negative if `a` is preferred. *step, if not NULL, is the rule that decided. */
int candidate_cmp(const struct candidate *a, const struct candidate *b, int *step);
/* For sorting pointers to them. */
int candidates_best_first(const void *a, const void *b);

/* Keeps a Binding SID for the policy that an earlier agent had given it to. */
void policies_reserve(struct policies *all, const struct addr *sid, const struct policy_key *holder,
		      bool dynamic);
void policies_end_reservations(struct policies *all);
/* To be called when a binding has been taken from `changed_bindings` and dealt with. */
void binding_done(struct binding *binding);
enum fault bsid_check(struct policy *policy, struct observer *observer, const struct sid *bsid);
/* The Binding SIDs that a path asks for: its own, or else its policy's. */
const struct sid *candidate_bsids(const struct policy *policy, const struct candidate *candidate,
				  size_t *count);

/* Reasons, in words. Each is empty where there is nothing to explain. */
const char *policy_state_name(enum policy_state state);
struct message policy_name(const struct policy_key *key);
struct message policy_reason(const struct policy *policy);
struct message candidate_reason(const struct candidate *candidate);
struct message member_reason(const struct candidate *candidate, size_t index);
/* Why a list is not probed, although a `monitor` line matches its policy. */
struct message unmonitored_reason(const struct candidate *candidate, size_t index);
struct message bsid_reason(const struct policies *all, const struct sid *bsid, enum fault fault);

#endif
