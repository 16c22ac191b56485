/* The commands of the control socket. srpmctl checks its arguments with the same table. */
#ifndef SRPM_CONTROL_REQUEST_H
#define SRPM_CONTROL_REQUEST_H

#include <net/if.h>

#include "config/config.h"

#define REQUEST_MAX_SIZE 4096
#define REQUEST_MAX_WORDS 32

enum command {
	SHOW_SUMMARY,
	SHOW_POLICY,
	SHOW_NEIGHBOR,
	SHOW_BGP,
	SHOW_ROUTE,
	SHOW_METRICS,
	SHOW_RUNNING_CONFIG,
	SHOW_SBFD,
	SHOW_DRAIN,
	SHOW_TOPOLOGY,
	SHOW_HEADENDS,
	TRACE,
	PING,
	TRACEROUTE,
	CLEAR_NEIGHBOR,
	CLEAR_COUNTERS,
	SHUTDOWN_NEIGHBOR,
	ENABLE_NEIGHBOR,
	DRAIN,
	UNDRAIN,
	LOG_LEVEL,
	RELOAD,
	MONITOR,
	COMMAND_COUNT
};

/* Zero stands for what was not given, unless a probe has a default for it. */
struct request {
	enum command command;
	uint32_t color, dscp, mark, table;
	uint32_t preference, discriminator;
	uint32_t count, interval, timeout, size, max_hops;
	struct addr endpoint, address, source;
	struct scoped_addr neighbor;
	struct prefix prefix;
	bool covering; /* the prefix was a bare address */
	bool detail, problems, strict, advertised, reflector, hard, soft, stale, dry_run, graphviz;
	bool has_preference, has_discriminator, has_level;
	enum log_level level;
	char text[MAX_SHUTDOWN_MESSAGE + 1]; /* a name or a message */
	int dot1p;			     /* -1 if not given */
	char vrf[IFNAMSIZ], interface[IFNAMSIZ];
};

struct command_info {
	const char *words[2];
	const char *arguments, *purpose;
	uint64_t options, required;
};

extern const struct command_info commands[COMMAND_COUNT];

int request_parse(size_t count, const char *const *words, struct request *request,
		  struct message *error);
/* From the line that a client sends: {"command": [WORD, ...]}. */
int request_decode(const char *line, size_t len, struct request *request, struct message *error);
/* The policy or the paths that it names. */
struct drain_key request_paths(const struct request *request);

#endif
