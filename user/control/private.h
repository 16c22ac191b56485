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
	VEC(uint32_t) serials; /* of those still to be sent, the best last */
	size_t sent;
	candidate_list present; /* newest first, as of `revision` */
	uint32_t revision;
};

struct client {
	LIST_ENTRY(client) link;
	const struct view *view;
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
		uint32_t table;
	} cursor;
	struct path_stream paths;
};

struct control {
	const struct view *view;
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
void client_reloaded(struct client *client, const config_errors *errors);
void client_notify(struct client *client, json_t *event);

/* Each does one step of a command, and returns true if the answer is complete. */
bool answer_summary(struct client *client);
bool answer_policies(struct client *client);
bool answer_neighbors(struct client *client);
bool answer_bgp(struct client *client);
bool answer_routes(struct client *client);
bool answer_metrics(struct client *client);
bool answer_trace(struct client *client);

/* Visits items from the key `from`, or from the first, until `visit` gives false. True at the end.
 */
bool stream_tree(struct client *client, const struct tree *tree, const void *from, size_t key_size,
		 bool (*visit)(struct client *client, void *item));

/* Why the traffic of a service path enters no policy; empty if it does. */
struct message service_reason(const struct service_path *path);
/* Another program's route, in words and as JSON. */
struct message foreign_text(struct foreign_summary other);
json_t *foreign_json(const struct addr *addr, struct foreign_summary other);
/* The step that decided, and why. The route's FEC must not be dirty. */
struct message route_reason(const struct route *route);
json_t *route_json(const struct view *view, const struct route *route);
json_t *candidate_json(const struct view *view, const struct candidate *c);
/* The table that a request names, 0 for none, or -1 after failing the client. */
int64_t requested_table(struct client *client);

#endif
