/* What the files of the control folder share. */
#ifndef SRPM_CONTROL_PRIVATE_H
#define SRPM_CONTROL_PRIVATE_H

#include <errno.h>

#include "control/control.h"
#include "control/json.h"
#include "control/request.h"

#define ITEMS_PER_STEP 4096 /* looked at; fewer are sent if the client is behind */

struct control_listener {
	struct control *control;
	struct evconnlistener *acceptor;
	struct timer pause;
	size_t n_clients;
	bool http;
};

typedef VEC(const struct candidate *) candidate_list;

/* The paths of a policy that is being sent, which may take many steps. */
struct path_stream {
	VEC(uint32_t) arrivals; /* of those still to be sent, the best last */
	size_t sent;
	candidate_list present; /* newest first, as of `revision` */
	uint32_t revision;
};

struct client {
	LIST_ENTRY(client) link;
	struct view *view;
	struct control_listener *listener;
	struct bufferevent *connection;
	struct timer timer; /* the deadline for the request, and then the next step */
	struct request request;
	enum {
		CLIENT_ASKING,
		CLIENT_ANSWERING,
		CLIENT_RELOADING, /* `phase` is the number of its request */
		CLIENT_MONITORING,
		CLIENT_DONE
	} state;
	/* A long answer resumes from a key, so the tables may change between its steps. */
	bool resumed;
	unsigned int phase;
	union {
		struct policy_key policy;
		struct rib_key rib;
		struct route_id route;
		struct scoped_addr peer;
		struct monitor_key monitor;
		struct drain_key drain;
		uint32_t table;
		size_t offset;
		uint8_t fact[FACT_KEY_SIZE];
	} cursor;
	struct path_stream paths;
	unsigned int n_waits;  /* for next hops to be resolved */
	unsigned int pause_ms; /* before the next step, if that has only to look again */
	uint64_t began;
	uint64_t effort_before; /* of the path computation, as this step began */
	/* What a command holds between its steps. */
	char *text;
	struct path_test *test;
	serials links;
};

struct control {
	struct view *view;
	char *path;
	struct control_listener socket, metrics;
	struct listen_config metrics_at;
	LIST_HEAD(, client) clients;
	size_t n_monitors;
};

/* Sends one line, {"KIND": VALUE}, and takes over the value. */
void client_send(struct client *client, const char *kind, json_t *value);
/* Any part of a line. */
void client_append(struct client *client, const char *text);
/* A line of metrics, as an item or as HTTP. */
void client_send_text(struct client *client, const char *format, ...) PRINTF_LIKE(2);
void client_fail(struct client *client, const char *error);
bool client_has_room(const struct client *client);
void client_accept(struct control_listener *listener, int fd);
void client_free(struct client *client);
/* Takes over the result, which is sent unless there are errors. */
void client_reloaded(struct client *client, const config_errors *errors, json_t *result);
/* It has closed its socket, and not just its sending side. */
bool client_has_left(const struct client *client);
void client_notify(struct client *client, json_t *event);

/* Each does one step of a command, and returns true if the answer is complete. */
bool answer_summary(struct client *client);
bool answer_policies(struct client *client);
bool answer_neighbors(struct client *client);
bool answer_bgp(struct client *client);
bool answer_routes(struct client *client);
bool answer_metrics(struct client *client);
bool answer_trace(struct client *client);
bool answer_running_config(struct client *client);
bool answer_sbfd(struct client *client);
bool answer_topology(struct client *client);
bool answer_headends(struct client *client);
bool answer_drains(struct client *client);
bool answer_neighbor_action(struct client *client);
bool answer_drain(struct client *client);
bool answer_clear_counters(struct client *client);
bool answer_log_level(struct client *client);
bool answer_path_test(struct client *client);

/*
 * Visits items from the key `from`, or from the first, until `visit` gives false. True at the end.
 * A visit that sets `pause_ms` is made again after that.
 */
bool stream_tree(struct client *client, const struct tree *tree, const void *from, size_t key_size,
		 bool (*visit)(struct client *client, void *item));

/* How far to search BGP for what has become of a policy. */
enum effort {
	EFFORT_LISTING = 16,
	EFFORT_ONE_ROUTE = 32768
};

/* Why the traffic of a service path enters no policy; empty if it does. */
struct message service_reason(const struct view *view, const struct service_path *path,
			      enum effort effort);
/* For each of its colors that comes before the one in use, or for all: what is wrong with it. */
json_t *passed_over_json(const struct view *view, const struct service_path *path);
/* Another program's route, in words and as JSON. */
struct message foreign_text(struct foreign_summary other);
json_t *foreign_json(const struct addr *addr, struct foreign_summary other);
/* The step that decided, and why. The route's FEC must not be dirty. */
struct message route_reason(const struct view *view, const struct route *route, enum effort effort);
/* The table to which a routing rule sends the request's packet instead of the main one. */
void jset_rule_table(json_t *object, const struct view *view, uint32_t table,
		     const struct addr *address, const struct request *r);
/* True if the kernel prefers that route of another program's. */
bool route_is_beaten(const struct route *route, struct foreign_summary other);
#define HELD_BACK "it is left as it was during the adoption, until S-BFD has given its verdict"
/* With an address, for the packets to that. */
json_t *route_json(const struct view *view, const struct route *route, const struct addr *address,
		   enum effort effort);
/* For an SR Policy route of our own: each headend, and what it reports. */
json_t *headends_json(const struct view *view, const struct rib_route *route);
json_t *preview_json(const struct view *view, const struct config *new,
		     const struct config_changes *changes);
/* As "warnings": the `drain` lines of a configuration that name no path. */
void jset_idle_drains(json_t *result, const struct view *view, const struct config *config);
/* As "resolved_sids" and "resolved_labels"; both are empty for NULL. */
void jset_stack(json_t *object, const struct stack *stack);
/* An address without an interface stands for all that have it, and none for all. */
bool request_names_neighbor(const struct request *r, const struct scoped_addr *address);
/* The one neighbor that a request names, or NULL after failing the client. */
struct peer *requested_peer(struct client *client);
/* The policy's own counts and rates. Gives its entry in the ledger, or NULL. */
const struct traffic *jset_traffic(json_t *object, const struct view *view,
				   const struct policy *policy);
/* Since the last clearing. */
void jset_part(json_t *object, const struct traffic *traffic, uint64_t part);
/* Brings a policy, if any, up to date. True if the client must pause until it can be. */
bool client_awaits(struct client *client, struct policy *policy);
json_t *computation_json(const struct computation *c);
json_t *candidate_json(const struct view *view, const struct candidate *c);
/* The table that a request names, 0 for none, or -1 after failing the client. */
int64_t requested_table(struct client *client);

#endif
