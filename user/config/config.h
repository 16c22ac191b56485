/* The configuration: read whole, checked whole, and never changed afterwards. */
#ifndef SRPM_CONFIG_CONFIG_H
#define SRPM_CONFIG_CONFIG_H

#include <stdio.h>

#include "defaults.h"
#include "types/community.h"
#include "types/family.h"
#include "types/path.h"
#include "types/protocol.h"
#include "util/log.h"
#include "util/text.h"

#define CONFIG_MAX_SIZE (64 << 20)
#define NO_CLASS 0xff
#define MAX_SECRET 80 /* the kernel's limit, for TCP-MD5 and TCP-AO */
#define MAX_AO_KEYS 8
#define MAX_SHUTDOWN_MESSAGE 255 /* RFC 9003 */
#define MAX_DRAINS 65536

enum datapath_mode {
	DATAPATH_AUTO,
	DATAPATH_KERNEL,
	DATAPATH_BPF,
	DATAPATH_NONE
};

enum zebra_mode {
	ZEBRA_AUTO,
	ZEBRA_YES,
	ZEBRA_NO
};

struct range {
	uint32_t first, last;
};

struct listen_config {
	struct addr address;
	uint32_t port;
};

/* RFC 5926, and HMAC-SHA-256 with either length of MAC. */
enum ao_algorithm {
	AO_HMAC_SHA_1_96,
	AO_AES_128_CMAC_96,
	AO_HMAC_SHA_256_128,
	AO_HMAC_SHA_256_96,
	AO_ALGORITHMS
};

extern const char *const ao_algorithm_names[AO_ALGORITHMS + 1];

/* A master key tuple of TCP-AO (RFC 5925 section 3.1). It has no padding. */
struct ao_key {
	uint8_t send_id, receive_id, algorithm;
	bool excludes_options;
	uint8_t length, secret[MAX_SECRET];
};

/* The last is the one that the neighbor is asked to use. */
struct ao_keys {
	uint8_t count;
	struct ao_key items[MAX_AO_KEYS];
};

static inline bool ao_keys_equal(const struct ao_keys *a, const struct ao_keys *b)
{
	return a->count == b->count && !memcmp(a->items, b->items, a->count * sizeof(*a->items));
}

struct shutdown {
	bool on;
	char message[MAX_SHUTDOWN_MESSAGE + 1];
};

struct neighbor_config {
	struct scoped_addr address;
	struct addr local_address;
	char *description, *password;
	struct ao_keys ao_keys;
	struct shutdown shutdown;
	uint32_t remote_as, port, families;
	uint32_t hold_time, send_hold_time, connect_retry;
	uint32_t ttl_hops; /* 0 without TTL security */
	bool passive, reflector_client, propagate, accept_prefix_sid, report_policies;
	uint32_t max_paths, max_composite_paths, max_constituents, max_service_routes;
	uint32_t max_link_state;
	uint32_t max_memory;		/* MiB */
	VEC(struct range) steer_colors; /* empty allows all */
	unsigned int line;
	bool began_inline;
	uint64_t keywords_seen; /* they may be spread over several `neighbor` lines */
};

struct mark_rule {
	uint32_t value, mask, fc;
};

struct classifier_config {
	char *interface;			      /* NULL for the global classifier */
	uint8_t dscp[SRPM_DSCPS], dot1p[8], fallback; /* NO_CLASS where the file is silent */
	VEC(struct mark_rule) marks;
};

struct indexed_segment {
	uint32_t index;
	struct segment segment;
};

struct list_config {
	char *name;
	VEC(struct indexed_segment) segments;
	unsigned int line;
};

struct list_use {
	char *name;
	uint32_t weight;
	unsigned int line;
};

/* A candidate path, or the settings that a policy gives to all its paths. */
struct path_config {
	struct path *path;
	uint32_t discriminator;
	/* As written, for printing. */
	struct path_draft draft;
	char *name;
	VEC(struct list_use) lists;
	struct dynamic_path *dynamic; /* NULL for another type */
	uint8_t classes_named;
	bool has_discriminator, has_priority, has_margin, default_drop;
	unsigned int line;
};

struct policy_config {
	struct path_config settings; /* first: it shares keywords with candidate paths */
	uint32_t color;
	struct addr endpoint; /* family 0 in an `on-demand` block */
	VEC(struct path_config) paths;
	/* Sent to others instead of being installed here. Without targets, with NO_ADVERTISE. */
	bool advertised;
	VEC(struct addr) route_targets;
	struct addr only_neighbor;
	bool has_drain;
};

/* A `steer` or `announce` line. */
struct route_config {
	struct prefix prefix;
	struct addr next_hop, service;
	VEC(struct color) colors;
	char *vrf;
	uint32_t table;
	unsigned int line;
};

/* Among the sorted `steer` lines, those that name one table or VRF. */
struct steer_lines {
	size_t first, count;
};

/* What has come or changed, and of the old configuration, while that lasts, what has gone. */
struct config_delta {
	VEC(const struct policy_config *) policies; /* not those that are advertised */
	VEC(const struct route_config *) steers;
};

struct import_config {
	char *vrf; /* or NULL, with `table` */
	uint32_t table;
	VEC(struct ext_community) route_targets;
	bool uncolored;
};

struct monitor_config {
	uint32_t color;		/* 0 for any */
	struct addr endpoint;	/* family 0 for any */
	struct addr last_sid;	/* appended to the probes' segments */
	uint32_t discriminator; /* 0 takes the last 32 bits of the endpoint */
	uint32_t interval, multiplier, hold_down;
};

enum frr_daemon {
	FRR_ISIS,
	FRR_OSPF,
	FRR_DAEMONS
};

extern const char *const frr_daemon_names[];

struct frr_config {
	char *socket;	    /* NULL unless the daemon is read */
	uint32_t interval;  /* milliseconds */
	uint32_t hold_time; /* seconds */
};

struct sid_config {
	struct sid_entry entry;
	unsigned int line;
};

struct locator_config {
	struct prefix prefix;
	bool dynamic;
};

/* A policy, or with `parts` some of its paths. It has no padding. */
struct drain_key {
	uint32_t color;
	struct addr endpoint;
	uint8_t unused[2];
	uint8_t parts; /* 1 with a preference, 2 with a discriminator too */
	uint32_t preference, discriminator;
};

typedef VEC(char *) interface_names;

/*
 * A `line` here counts on through included files. From `first` on, until the next span, those
 * numbers stand for the lines of `file` from `first_in_file` on.
 */
struct span {
	unsigned int first, first_in_file;
	char *file;
};

struct config {
	char *file;
	VEC(struct span) spans;
	char *normal_form; /* without secrets; only the agent fills it in */
	struct log_settings log;
	struct addr router_id, cluster_id, source_address;
	uint32_t local_as;
	VEC(struct listen_config) listens;
	bool listen_none;
	struct listen_config metrics;
	char *user;
	uint32_t datapath, reduced, explicit_null, adoption_time, map_limit;
	uint32_t zebra, maximum_paths;
	struct resolution resolution;
	bool compression, keep_installed, ignore_unknown;
	uint32_t max_depth;
	uint32_t bgp_origin, config_origin;
	uint32_t constituent_type, fc_type;
	bool graceful_restart;
	uint32_t restart_time, long_lived_time, stale_time;
	interface_names fast_path, xdp;
	struct range label_range;
	VEC(struct locator_config) locators;
	VEC(uint32_t) reflector_discriminators;
	VEC(struct prefix) reflector_sources; /* empty allows all */
	VEC(struct monitor_config) monitors, sorted_monitors;
	VEC(struct neighbor_config) neighbors;
	VEC(struct classifier_config) classifiers;
	VEC(struct sid_config) sids;
	VEC(struct steer_lines) steer_tables;
	struct config_delta delta;
	struct frr_config frr[FRR_DAEMONS];
	VEC(struct list_config) lists;
	VEC(struct policy_config) policies, templates; /* sorted; the second are `on-demand` */
	uint32_t max_on_demand;
	VEC(struct drain_key) drains; /* sorted */
	VEC(struct import_config) imports;
	VEC(struct route_config) steers, announcements;
};

struct config_error {
	unsigned int line;
	char *text; /* FILE:LINE: cause */
};

typedef VEC(struct config_error) config_errors;

/* Both return NULL after adding at least one error. Only the first follows `include`. */
struct config *config_load(const char *file, config_errors *errors);
struct config *config_parse(const char *file, const void *data, size_t len, config_errors *errors);
void config_free(struct config *config);
/* Line 0 stands for the whole configuration. */
void config_error_add(config_errors *errors, const struct config *config, unsigned int line,
		      const char *cause);
/* As "line 7", and with its file if that is not the file of line `from`. */
struct message config_line_text(const struct config *config, unsigned int line, unsigned int from);
void config_errors_free(config_errors *errors);

/* The normal form, which the caller frees. A hidden secret leaves a comment in its line. */
char *config_text(const struct config *config, bool secrets);
/* As the words after `drain`. */
struct message drain_text(const struct drain_key *key);
int drain_key_cmp(const void *a, const void *b);

/* The class of each DSCP on an interface, or with NULL everywhere else. */
void config_dscp_map(const struct config *config, const char *interface, uint8_t map[SRPM_DSCPS]);
const struct classifier_config *config_classifier(const struct config *config,
						  const char *interface);
const struct monitor_config *config_monitor(const struct config *config, uint32_t color,
					    const struct addr *endpoint);

/* The block of one that is installed here, not advertised. */
const struct policy_config *config_policy(const struct config *config, uint32_t color,
					  const struct addr *endpoint);
const struct policy_config *config_template(const struct config *config, uint32_t color);
const struct route_config *config_steer_line(const struct config *config,
					     const struct steer_lines *lines,
					     const struct prefix *prefix);
/* Before it is applied. With no old one, all is new. It only reads that, so a thread may do it. */
void config_find_delta(struct config *config, const struct config *old);
/* Frees some of what there may be much of. False once config_free() would be quick. */
bool config_free_step(struct config *config);
bool config_adds_templates(const struct config *config, const struct config *old);

static inline bool config_has_sbfd(const struct config *config)
{
	return config->monitors.count || config->reflector_discriminators.count;
}

static inline bool config_reads_frr(const struct config *config)
{
	return config->frr[FRR_ISIS].socket || config->frr[FRR_OSPF].socket;
}

/* True if it names any source of one. */
bool config_has_topology(const struct config *config);
bool config_reports_policies(const struct config *config);
bool interface_is_among(const interface_names *names, const char *name);
/* How long stale routes wait for the end of a feed. */
uint64_t config_stale_ms(const struct config *config);
const struct neighbor_config *config_neighbor(const struct config *config,
					      const struct scoped_addr *address);
/* On any interface. */
const struct neighbor_config *config_neighbor_at(const struct config *config,
						 const struct addr *address);
/* We reach it from a loopback address, as the guides have it for FRR and BIRD. */
bool neighbor_is_local_daemon(const struct neighbor_config *neighbor);
/* Whether an external neighbor counts as part of our SR domain. */
bool neighbor_is_in_domain(const struct neighbor_config *neighbor);
bool neighbor_may_steer(const struct neighbor_config *neighbor, uint32_t color);
/* A number, or a name such as ef, af41 or cs3; -1 if it is neither. */
int dscp_parse(const char *text);

#endif
