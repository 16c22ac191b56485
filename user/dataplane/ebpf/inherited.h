/* What an earlier agent's ids lead to, and how that fares while the adoption lasts. */
#ifndef SRPM_DATAPLANE_EBPF_INHERITED_H
#define SRPM_DATAPLANE_EBPF_INHERITED_H

#include "dataplane/ebpf/ebpf.h"

/* What must be known before a route may leave an inherited path, or its drops would leak. */
enum caution {
	CAUTION_NONE,
	CAUTION_KNOWN,	/* the policy of the route's highest color, whatever its state */
	CAUTION_POLICY, /* the same, and it must have the route */
	CAUTION_COLOR,	/* a policy of the color that is given, likewise */
};

struct health {
	const struct tc_id *id; /* NULL for a kernel route */
	bool known;		/* if not, neither is the rest */
	bool failed;		/* for some of its packets at least */
	bool egress_lost;	/* its next hop or service SID no longer resolves */
	bool useless;		/* it neither carries nor drops anything on purpose */
	bool only_igp;		/* the same, but for what it sends by the IGP path */
	bool per_flow;
	/* It drops for a path that we have not heard of: some classes, or upon invalid. */
	bool unheard_classes, unheard_drop;
	enum caution caution;
	uint32_t color;
	uint32_t entered; /* the highest color of its policies, or 0 */
};

/* Once the underlay is known: follows the policies behind an inherited id from now on. */
void inherited_watch(struct ebpf *ebpf, const struct tc_id *id);
/* The same for an address on which inherited routes depend. */
void inherited_watch_address(struct ebpf *ebpf, const struct nht_key *key);
/* True once after the health of anything may have changed. */
bool inherited_changed(struct ebpf *ebpf);
struct health inherited_health(struct ebpf *ebpf, const struct tc_id *id);
/* Once routes have had their chance to leave them: takes failed policies down, if any. */
bool inherited_fall(struct ebpf *ebpf);
/* Our policies stop dropping for paths that were never heard of. False if none did. */
bool inherited_end_drops(struct ebpf *ebpf);
/* Writes no slot. True while more is left. */
bool inherited_forget(struct ebpf *ebpf, size_t limit);

#endif
