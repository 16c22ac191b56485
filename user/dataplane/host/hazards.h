/*
 * What the operator has set up that kernel seg6 would slip past, or crash on.
 * Shared with `srpmctl doctor`.
 */
#ifndef SRPM_DATAPLANE_HOST_HAZARDS_H
#define SRPM_DATAPLANE_HOST_HAZARDS_H

#include "dataplane/host/kernel.h"

enum hazard {
	HAZARD_NETFILTER,
	HAZARD_IPSEC,
	HAZARD_GRO_LIST,
	HAZARD_TOO_BIG, /* senders would not be told */
	HAZARD_COUNT
};

/* A part of the kernel that announces its changes. Both are NULL if the kernel lacks it. */
struct watched {
	struct nl *requests, *events;
	bool changed; /* since it was last read */
	bool unreadable;
	uint64_t rests_until_us;
};

struct hazards {
	struct message text[HAZARD_COUNT];	    /* empty where there is none */
	VEC(struct nl_ipsec_policy) ipsec_policies; /* the outbound ones for IPv6 */
	struct nl_firewall firewall;
	struct watched nftables, ipsec;
	int legacy_tables[2]; /* IPv4, IPv6; kept open, since only root may open them */
	int gro_list;	      /* the feature's number; negative if it is of no concern */
	nl_links gro_links;
	bool has_seg6;
};

/* Without seg6, only IPsec is watched. */
int hazards_open(struct hazards *h, struct nl *nl, bool has_seg6);
void hazards_close(struct hazards *h);
void hazards_read_events(struct hazards *h);
/* Something has changed. Where reading it takes long, it is not due at once. */
bool hazards_have_changed(const struct hazards *h);
bool hazards_are_due(const struct hazards *h);
/* True if hazards_survey() has something to look at. */
bool hazards_note_link(struct hazards *h, struct nl *nl, const struct nl_link *link, bool deleted);
/*
 * Brings the texts up to date. Legacy iptables announces nothing, so this is also done
 * regularly.
 */
void hazards_survey(struct hazards *h);

#endif
