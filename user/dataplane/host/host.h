/* This router as all parts of the dataplane see it: its kernel, its settings and the way to ask. */
#ifndef SRPM_DATAPLANE_HOST_HOST_H
#define SRPM_DATAPLANE_HOST_HOST_H

#include <errno.h>

#include "config/config.h"
#include "dataplane/host/hazards.h"
#include "util/log.h"
#include "util/observe.h"

struct host {
	const struct config *config;
	bool enabled;	  /* false under `datapath none` */
	bool closing;	  /* objects are being forgotten, and the kernel must keep them */
	bool wants_audit; /* the kernel may not have what we believe */
	bool saw_zebra, saw_bird, saw_vrf;
	int lock;
	struct nl *nl;
	struct kernel_features features;
	bool hash_has_ports[2]; /* IPv4, IPv6 */
	struct addr seg6_source;
	struct hazards hazards;
	bool hazards_stale;
	/* Anything above, or srpm0's index, has changed in a way that forwarding depends on. */
	struct subject settings_changed;
	struct log_limit complaints;
};

/* Logs the cause if it fails. Either way, host_close() must follow. */
int host_open(struct host *host, const struct config *config);
void host_close(struct host *host);
/* A descriptor that keeps other agents out of this network namespace while it is open. */
int host_lock(void);
void host_configure(struct host *host, const struct config *config);

/* It then counts as present for good, since it will be back. */
void host_note_zebra(struct host *host);
void host_note_bird(struct host *host);
bool host_has_zebra(const struct host *host);

/* Looks at the hazards again, and warns of new ones under `datapath kernel`. */
void host_survey(struct host *host);
/* The first reason to keep away from kernel seg6, or NULL. */
const char *host_hazard(const struct host *host);
/* The source of our outer headers; family 0 if it depends on the destination. */
struct addr host_outer_source(const struct host *host);

/* Sysctls send no events, so they are read again from time to time. */
void host_read_sysctls(struct host *host);
/* Reads the kernel's seg6 source, and sets it if that is ours to do. `ours` is what we last set. */
void host_sync_seg6_source(struct host *host, uint8_t ours[16]);
/*
 * An address of this router that `destination` can answer to; family 0 if there is none.
 * If it is `unrouted`, the kernel may yet prefer another.
 */
struct addr host_source(struct host *host, const struct addr *destination, uint32_t ifindex,
			bool *unrouted);
/* The same for a probe: the router ID or the source-address, if the router has that. */
struct addr host_probe_source(struct host *host, const struct addr *destination);
/* The table to which a routing rule sends such a packet before the main one has its say, or 0. */
uint32_t host_rule_table(struct host *host, const struct addr *destination, uint8_t dscp,
			 uint32_t mark);
bool host_has_address(const struct addr *addr);

#define complain(host, ...) (log_allowed(&(host)->complaints) ? log_warning(__VA_ARGS__) : (void)0)

#endif
