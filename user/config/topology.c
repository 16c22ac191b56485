/* The `topology` block. */
#include <sys/un.h>

#include "config/grammar.h"

#define MAX_SOCKET_PATH (sizeof(((struct sockaddr_un *)NULL)->sun_path) - 1)

const char *const frr_daemon_names[] = { "isis", "ospf", NULL };

static void take_frr_option(struct parser *p, struct frr_config *frr)
{
	if (take_if(p, "socket")) {
		free(frr->socket);
		frr->socket = take_name(p, "the path of a socket", MAX_SOCKET_PATH);
	} else if (take_if(p, "interval")) {
		frr->interval = take_number(p, "milliseconds", 100, 3600000);
	} else if (take_if(p, "hold-time")) {
		frr->hold_time = take_number(p, "seconds", 0, 86400);
	} else {
		fail_expected(p, "socket, interval or hold-time");
	}
}

static void parse_frr(struct parser *p, void *object)
{
	enum frr_daemon daemon = take_choice(p, frr_daemon_names);
	struct frr_config *frr = &p->config->frr[daemon];

	if (frr->socket)
		fail_line(p, "duplicate \"frr %s\"; expected it once", frr_daemon_names[daemon]);
	if (p->failed)
		return;
	*frr = (struct frr_config){
		xstrdup(message("/run/frr/%sd.vty", frr_daemon_names[daemon]).s), 1000, 120
	};
	while (words_left(p))
		take_frr_option(p, frr);
}

static void print_frr(struct printer *p, const void *object)
{
	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++) {
		const struct frr_config *frr = &p->config->frr[daemon];

		if (!frr->socket)
			continue;
		put_keyword(p);
		put(p, "%s socket", frr_daemon_names[daemon]);
		put_name(p, frr->socket);
		put(p, "interval %u hold-time %u", frr->interval, frr->hold_time);
	}
}

bool config_has_topology(const struct config *config)
{
	vec_foreach(neighbor, &config->neighbors)
		if (neighbor->families & BIT(LINK_STATE))
			return true;
	return config_reads_frr(config);
}

bool config_reports_policies(const struct config *config)
{
	vec_foreach(neighbor, &config->neighbors)
		if (neighbor->report_policies)
			return true;
	return false;
}

const struct keyword topology_keywords[] = {
	KEYWORD("frr", frr, .repeats = true),
	{},
};
