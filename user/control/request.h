/* The commands of the control socket. srpmctl checks its arguments with the same table. */
#ifndef SRPM_CONTROL_REQUEST_H
#define SRPM_CONTROL_REQUEST_H

#include <net/if.h>

#include "addr.h"
#include "util/text.h"

#define REQUEST_MAX_SIZE 4096
#define REQUEST_MAX_WORDS 32

enum command {
	SHOW_SUMMARY,
	SHOW_POLICY,
	SHOW_NEIGHBOR,
	SHOW_BGP,
	SHOW_ROUTE,
	SHOW_METRICS,
	TRACE,
	RELOAD,
	MONITOR,
	COMMAND_COUNT
};

/* Zero stands for what was not given. */
struct request {
	enum command command;
	uint32_t color, dscp, mark, table;
	struct addr endpoint, address;
	struct scoped_addr neighbor;
	struct prefix prefix;
	bool covering; /* the prefix was a bare address */
	bool detail, problems, strict;
	int dot1p; /* -1 if not given */
	char vrf[IFNAMSIZ], interface[IFNAMSIZ];
};

struct command_info {
	const char *words[2];
	const char *arguments, *purpose;
	unsigned int options;
};

extern const struct command_info commands[COMMAND_COUNT];

int request_parse(size_t count, const char *const *words, struct request *request,
		  struct message *error);
/* From the line that a client sends: {"command": [WORD, ...]}. */
int request_decode(const char *line, size_t len, struct request *request, struct message *error);

#endif
