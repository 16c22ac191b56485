/* What the checks of `doctor` share. */
#ifndef SRPM_SRPMCTL_DOCTOR_H
#define SRPM_SRPMCTL_DOCTOR_H

#include "config/config.h"
#include "dataplane/host/hazards.h"
#include "srpmctl.h"

enum level {
	OK,
	NOTE,
	WARNING,
	ERROR
};

struct doctor {
	const struct options *options;
	json_t *findings;
	enum level worst;
	struct config *config; /* NULL if it could not be read */
	json_t *summary;       /* NULL unless the agent has answered */
	struct kernel_features features;
	struct nl *nl;	/* NULL if the kernel cannot be asked */
	nl_links links; /* those that are up, but for ours, the loopback and VRFs */
	struct hazards hazards;
};

void find(struct doctor *d, enum level level, const char *check, struct message finding,
	  struct message remedy);
void pass(struct doctor *d, const char *check, const char *finding);
bool datapath_is(const struct doctor *d, enum datapath_mode mode);

/* doctor_operator.c */
void check_hazards(struct doctor *d);
void check_reverse_path(struct doctor *d);
void check_filters(struct doctor *d);
void check_network_managers(struct doctor *d);
/* For the shortcut of that keyword. True if it takes both IPv4 and IPv6. */
bool check_families(struct doctor *d, const struct nl_link *link, const char *keyword);

/* doctor_topology.c */
void check_topology(struct doctor *d);

/* doctor_xdp.c */
void check_xdp(struct doctor *d);

#endif
