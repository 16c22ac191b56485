/*
 * One client: one request, and an answer that is produced only as fast as the
 * client reads it. Every buffer and every wait here has a limit.
 */
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <poll.h>
#include <stdarg.h>
#include <unistd.h>

#include "control/private.h"

#define MAX_WAITS 200 /* in one answer, for next hops */
#define WAIT_MS 5
#define MAX_CLIENTS 64 /* on each listener */
#define REQUEST_WAIT_MS 10000
#define STALL_SECONDS 600 /* long enough for a pager */
#define HTTP_STALL_SECONDS 30
#define OUTPUT_HIGH_WATER 65536
#define MONITOR_BACKLOG (4 << 20)

static struct evbuffer *output_of(const struct client *client)
{
	return bufferevent_get_output(client->connection);
}

static bool output_has_room(const struct client *client)
{
	return evbuffer_get_length(output_of(client)) < OUTPUT_HIGH_WATER;
}

/* The hops of a dynamic path are few octets, but take a search. */
bool client_has_room(const struct client *client)
{
	return output_has_room(client) &&
	       client->view->policies->cspf.effort - client->effort_before < CSPF_EFFORT_PER_RUN;
}

void client_append(struct client *client, const char *text)
{
	if (evbuffer_add(output_of(client), text, strlen(text)))
		must_have(NULL);
}

void client_send(struct client *client, const char *kind, json_t *value)
{
	char *text = must_have(json_dumps(value, JSON_COMPACT | JSON_ENCODE_ANY));

	if (evbuffer_add_printf(output_of(client), "{\"%s\":%s}\n", kind, text) < 0)
		must_have(NULL);
	free(text);
	json_decref(value);
}

void client_send_text(struct client *client, const char *format, ...)
{
	struct message line;
	va_list args;

	va_start(args, format);
	vsnprintf(line.s, sizeof(line.s), format, args);
	va_end(args);
	if (client->listener->http) {
		client_append(client, line.s);
		client_append(client, "\n");
	} else {
		client_send(client, "item", jtext(line.s));
	}
}

static void set_state(struct client *client, int state)
{
	struct control *control = client->listener->control;

	control->n_monitors += (state == CLIENT_MONITORING) - (client->state == CLIENT_MONITORING);
	client->state = state;
}

void client_fail(struct client *client, const char *error)
{
	client_send(client, "failure", json_pack("{so}", "error", jtext(error)));
	set_state(client, CLIENT_DONE);
}

void client_notify(struct client *client, json_t *event)
{
	client_send(client, "event", event);
	if (evbuffer_get_length(output_of(client)) > MONITOR_BACKLOG)
		client_fail(client,
			    "the monitor fell more than 4 MiB behind; later events were not sent");
}

bool client_has_left(const struct client *client)
{
	struct pollfd state = { bufferevent_getfd(client->connection) };

	return poll(&state, 1, 0) > 0 && state.revents & POLLHUP;
}

void client_free(struct client *client)
{
	set_state(client, CLIENT_DONE);
	client->listener->n_clients--;
	LIST_REMOVE(client, link);
	timer_free(&client->timer);
	bufferevent_free(client->connection);
	vec_free(&client->paths.arrivals);
	vec_free(&client->paths.present);
	if (client->test)
		path_test_free(client->test);
	vec_free(&client->links);
	free(client->text);
	free(client);
}

bool stream_tree(struct client *client, const struct tree *tree, const void *from, size_t key_size,
		 bool (*visit)(struct client *client, void *item))
{
	void *item = client->pause_ms ? tree_from(tree, &client->cursor) :
		     client->resumed  ? tree_after(tree, &client->cursor) :
		     from	      ? tree_from(tree, from) :
					tree_first(tree);

	for (int i = 0;
	     item && i < ITEMS_PER_STEP && client_has_room(client) && !client->paths.arrivals.count;
	     i++) {
		client->pause_ms = 0;
		memcpy(&client->cursor, (char *)item + tree->key_offset, key_size);
		client->resumed = true;
		if (!visit(client, item))
			item = NULL;
		else if (client->pause_ms)
			break;
		else
			item = tree_next(item);
	}
	client->resumed &= item != NULL;
	return !item;
}

void client_reloaded(struct client *client, const config_errors *errors, json_t *result)
{
	json_t *failure, *all;

	set_state(client, CLIENT_DONE);
	if (!errors->count) {
		client_send(client, "result", result);
		return;
	}
	json_decref(result);
	failure = json_pack("{so}", "error", jtext(errors->items->text));
	all = jset_array(failure, "errors");
	vec_foreach(error, errors)
		jappend(all, jtext(error->text));
	client_send(client, "failure", failure);
}

static const struct {
	bool (*step)(struct client *client);
	const char *list; /* the key under which its items stand */
	bool reads_next_hops;
} answers[COMMAND_COUNT] = {
	[SHOW_SUMMARY] = { answer_summary, NULL },
	[SHOW_POLICY] = { answer_policies, "policies", true },
	[SHOW_NEIGHBOR] = { answer_neighbors, "neighbors" },
	[SHOW_BGP] = { answer_bgp, "routes", true },
	[SHOW_ROUTE] = { answer_routes, "routes", true },
	[SHOW_METRICS] = { answer_metrics, "metrics" },
	[SHOW_RUNNING_CONFIG] = { answer_running_config, "lines" },
	[SHOW_SBFD] = { answer_sbfd, "sessions" },
	[SHOW_DRAIN] = { answer_drains, "drains" },
	[SHOW_TOPOLOGY] = { answer_topology, "sources" },
	[SHOW_HEADENDS] = { answer_headends, "paths" },
	[TRACE] = { answer_trace, NULL, true },
	[PING] = { answer_path_test, NULL, true },
	[TRACEROUTE] = { answer_path_test, NULL, true },
	[CLEAR_NEIGHBOR] = { answer_neighbor_action, NULL },
	[CLEAR_COUNTERS] = { answer_clear_counters, NULL },
	[SHUTDOWN_NEIGHBOR] = { answer_neighbor_action, NULL },
	[ENABLE_NEIGHBOR] = { answer_neighbor_action, NULL },
	[DRAIN] = { answer_drain, NULL },
	[UNDRAIN] = { answer_drain, NULL },
	[LOG_LEVEL] = { answer_log_level, NULL },
};

/* They must all be current. If they never come to rest, the loop is held up until they are. */
static bool awaits_next_hops(struct client *client)
{
	if (!answers[client->request.command].reads_next_hops || client->test)
		return false;
	if (underlay_is_resolving(client->view->underlay) && client->n_waits++ < MAX_WAITS)
		return true;
	underlay_run(client->view->underlay);
	return false;
}

static void step(struct client *client)
{
	bool complete;

	if (awaits_next_hops(client)) {
		timer_start(&client->timer, WAIT_MS);
		client->view->wake(client->view->arg);
		return;
	}
	client->effort_before = client->view->policies->cspf.effort;
	complete = answers[client->request.command].step(client);
	if (complete && client->state != CLIENT_DONE && answers[client->request.command].list &&
	    !client->listener->http)
		client_send(client, "result", json_object());
	if (complete)
		set_state(client, CLIENT_DONE);
	else if (output_has_room(client))
		timer_start(&client->timer, client->pause_ms);
	if (complete && !evbuffer_get_length(output_of(client)))
		timer_start(&client->timer, 0);
	if (client->view->pending(client->view->arg))
		client->view->wake(client->view->arg);
}

static void timer_fired(void *arg)
{
	struct client *client = arg;

	if (client->state == CLIENT_ANSWERING)
		step(client);
	else
		client_free(client);
}

static void drained(struct bufferevent *connection, void *arg)
{
	struct client *client = arg;

	if (client->state == CLIENT_DONE)
		client_free(client);
	else if (client->state == CLIENT_ANSWERING)
		timer_start(&client->timer, 0);
}

static void begin_command(struct client *client, const char *line, size_t len)
{
	struct message error;

	if (request_decode(line, len, &client->request, &error)) {
		client_fail(client, error.s);
	} else if (client->request.command == RELOAD) {
		client->phase = client->view->reload(client->view->arg, client->request.dry_run);
		set_state(client, CLIENT_RELOADING);
	} else if (client->request.command == MONITOR) {
		client_send(client, "list", jtext("events"));
		set_state(client, CLIENT_MONITORING);
	} else {
		const char *list = answers[client->request.command].list;

		if (list)
			client_send(client, "list",
				    jtext(client->request.reflector ? "initiators" : list));
		client->began = now_ms();
		set_state(client, CLIENT_ANSWERING);
	}
}

static void begin_http(struct client *client, const char *head)
{
	static const char path[] = "GET /metrics";
	bool found = !strncmp(head, path, strlen(path)) && strchr(" ?", head[strlen(path)]);

	client->request =
		(struct request){ SHOW_METRICS,
				  .strict = strstr(head, "application/openmetrics-text") };
	client_append(client, found ? "HTTP/1.0 200 OK\r\n" : "HTTP/1.0 404 Not Found\r\n");
	client_append(
		client,
		found && client->request.strict ?
			"Content-Type: application/openmetrics-text; version=1.0.0; charset=utf-8\r\n\r\n" :
			"Content-Type: text/plain; version=0.0.4; charset=utf-8\r\n\r\n");
	if (!found)
		client_append(client, "Only GET /metrics is served here.\n");
	set_state(client, found ? CLIENT_ANSWERING : CLIENT_DONE);
}

static void readable(struct bufferevent *connection, void *arg)
{
	struct evbuffer *input = bufferevent_get_input(connection);
	char request[REQUEST_MAX_SIZE + 1] = "";
	ssize_t len = evbuffer_copyout(input, request, REQUEST_MAX_SIZE);
	struct client *client = arg;
	const char *end;

	if (client->state != CLIENT_ASKING) {
		evbuffer_drain(input, len);
		return;
	}
	end = client->listener->http ? strstr(request, "\r\n\r\n") ?: strstr(request, "\n\n") :
				       memchr(request, '\n', len);
	if (!end && len < REQUEST_MAX_SIZE)
		return;
	timer_stop(&client->timer);
	if (client->listener->http)
		begin_http(client, end ? request : "");
	else if (end)
		begin_command(client, request, end - request);
	else
		client_fail(client, "the request is over the limit of 4096 bytes");
	evbuffer_drain(input, len);
	/* Only a monitor is still read from, to notice when it leaves. */
	if (client->state != CLIENT_MONITORING)
		bufferevent_disable(connection, EV_READ);
	if (client->state == CLIENT_ANSWERING)
		step(client);
}

static void ended(struct bufferevent *connection, short what, void *arg)
{
	client_free(arg);
}

/* In a burst of connections, we may not yet have come to read it. */
static bool has_sent_a_line(const struct client *client)
{
	char waiting[REQUEST_MAX_SIZE];
	ssize_t len = recv(bufferevent_getfd(client->connection), waiting, sizeof(waiting),
			   MSG_PEEK | MSG_DONTWAIT);

	return len > 0 && memchr(waiting, '\n', len);
}

/* Clients that connect and say nothing must not be able to keep the operator out. */
static bool make_room(struct control_listener *listener)
{
	struct client *client, *oldest = NULL;

	LIST_FOREACH(client, &listener->control->clients, link)
		if (client->listener == listener && client->state == CLIENT_ASKING &&
		    !has_sent_a_line(client))
			oldest = client;
	if (oldest)
		client_free(oldest);
	return oldest;
}

void client_accept(struct control_listener *listener, int fd)
{
	static const char busy[] =
		"{\"failure\":{\"error\":\"the agent is at its limit of 64 clients\"}}\n";
	struct timeval stall = { .tv_sec = listener->http ? HTTP_STALL_SECONDS : STALL_SECONDS };
	struct view *view = listener->control->view;
	struct client *client;

	if (listener->n_clients == MAX_CLIENTS && !make_room(listener)) {
		if (!listener->http)
			send(fd, busy, strlen(busy), MSG_DONTWAIT);
		close(fd);
		return;
	}
	client = xzalloc(sizeof(*client));
	client->view = view;
	client->listener = listener;
	client->connection =
		must_have(bufferevent_socket_new(view->base, fd, BEV_OPT_CLOSE_ON_FREE));
	listener->n_clients++;
	LIST_INSERT_HEAD(&listener->control->clients, client, link);
	timer_init(&client->timer, view->base, timer_fired, client);
	timer_start(&client->timer, REQUEST_WAIT_MS);
	bufferevent_setcb(client->connection, readable, drained, ended, client);
	bufferevent_setwatermark(client->connection, EV_READ, 0, REQUEST_MAX_SIZE);
	if (bufferevent_set_timeouts(client->connection, NULL, &stall) ||
	    bufferevent_enable(client->connection, EV_READ))
		client_free(client);
}
