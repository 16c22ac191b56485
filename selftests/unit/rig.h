/*
 * The stages from the RIB to steering, with no sockets and no kernel.
 * Links 1 to 3 are up, and 2001:db8:N00::/48 is behind link N, as is 2001:db8::N.
 */
#ifndef SRPM_TESTS_RIG_H
#define SRPM_TESTS_RIG_H

#include "bgp/rib/import.h"
#include "feed/feed.h"

#define RIG_PEERS 4
#define RIG_LINKS 3

struct rig {
	struct config *config, *old_config; /* the second only during a reload */
	struct underlay underlay;
	struct policies policies;
	struct steer steer;
	struct feed feed;
	struct rib rib;
	struct neighbor_config neighbor;
	struct rib_source *peers[RIG_PEERS]; /* peer N has address and identifier 192.0.2.(10+N) */
	struct import_stats stats;
};

/* Aborts if the text does not load. */
struct config *rig_parse(const char *text);
struct rig *rig_new(const char *config);
void rig_free(struct rig *rig);

/* None of these runs the stages. */
void rig_reload(struct rig *rig, const char *config);
/* It is left for rig_step() to take in. */
void rig_begin_reload(struct rig *rig, const char *config);
void rig_link(struct rig *rig, uint32_t ifindex, bool up);
void rig_route(struct rig *rig, const char *prefix, uint32_t ifindex, bool present);
/* A peer sends what the text advertises and announces. `extra` is more attributes, or NULL. */
void rig_announce(struct rig *rig, int peer, const char *text, const struct writer *extra);
void rig_withdraw(struct rig *rig, int peer, const char *text);

/* One round of at most `limit` policies and FECs; and rounds until nothing is left. */
bool rig_step(struct rig *rig, size_t limit);
void rig_run(struct rig *rig);
/* Both run the stages first. The caller frees the description, which holds every decision. */
struct policy *rig_policy(struct rig *rig, uint32_t color, const char *endpoint);
char *rig_describe(struct rig *rig);

#endif
