/* Talking to the agent. Items are printed as they arrive, so a million cost no memory. */
#include <errno.h>
#include <sys/un.h>
#include <unistd.h>

#include "srpmctl.h"

#define ANSWER_WAIT_SECONDS 60

static int connect_to(const char *path, bool patient)
{
	struct timeval wait = { .tv_sec = patient ? 0 : ANSWER_WAIT_SECONDS };
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	int fd, err;

	if (snprintf(address.sun_path, sizeof(address.sun_path), "%s", path) >=
	    (int)sizeof(address.sun_path))
		return -ENAMETOOLONG;
	fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	if (fd >= 0 && !setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &wait, sizeof(wait)) &&
	    !setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &wait, sizeof(wait)) &&
	    !connect(fd, (struct sockaddr *)&address, sizeof(address)))
		return fd;
	err = errno;
	if (fd >= 0)
		close(fd);
	return -err;
}

/* If sending fails, the agent has refused us, and its reason is waiting to be read. */
static void send_command(int fd, size_t count, const char *const *words)
{
	json_t *request = json_object(), *list = jset_array(request, "command");
	char *text;

	for (size_t i = 0; i < count; i++)
		jappend(list, json_string(words[i]) ?: jtext(words[i]));
	text = must_have(json_dumps(request, JSON_COMPACT));
	send(fd, text, strlen(text), MSG_NOSIGNAL);
	send(fd, "\n", 1, MSG_NOSIGNAL);
	free(text);
	json_decref(request);
}

int ask_agent(const char *socket, size_t count, const char *const *words,
	      void (*handle)(const char *kind, json_t *value, void *arg), void *arg,
	      struct message *error)
{
	int fd = connect_to(socket, !strcmp(words[0], "monitor") || !strcmp(words[0], "ping"));
	bool complete = false;
	char *line = NULL;
	size_t size = 0;
	FILE *in;

	if (fd < 0) {
		*error = message("cannot reach the agent at %s: %s%s", socket, strerror(-fd),
				 fd == -ENOENT || fd == -ECONNREFUSED ? "; is srpmd running?" : "");
		return -1;
	}
	send_command(fd, count, words);
	in = must_have(fdopen(fd, "r"));
	for (json_t *reply;
	     !complete && getline(&line, &size, in) > 0 && (reply = json_loads(line, 0, NULL));) {
		void *only = json_object_iter(reply);
		const char *kind = json_object_iter_key(only) ?: "";

		complete = !strcmp(kind, "result") || !strcmp(kind, "failure");
		handle(kind, json_object_iter_value(only), arg);
		json_decref(reply);
	}
	*error = message("the agent %s", ferror(in) && errno == EAGAIN ?
						 "did not answer within 60 seconds" :
						 "closed the connection");
	free(line);
	fclose(in);
	return complete ? 0 : -1;
}

struct output {
	const struct options *options;
	const struct request *request;
	struct message list; /* the key of the items */
	size_t n_lists, n_items;
	int status;
};

static render_fn *const renderers[COMMAND_COUNT] = {
	[SHOW_SUMMARY] = render_summary,
	[SHOW_POLICY] = render_policy,
	[SHOW_NEIGHBOR] = render_neighbor,
	[SHOW_BGP] = render_bgp,
	[SHOW_ROUTE] = render_route,
	[SHOW_METRICS] = render_line,
	[SHOW_RUNNING_CONFIG] = render_line,
	[SHOW_SBFD] = render_sbfd,
	[SHOW_DRAIN] = render_drain,
	[SHOW_TOPOLOGY] = render_topology,
	[SHOW_HEADENDS] = render_headends,
	[TRACE] = render_trace,
	[PING] = render_path_test,
	[TRACEROUTE] = render_path_test,
	[CLEAR_NEIGHBOR] = render_neighbor_action,
	[CLEAR_COUNTERS] = render_cleared,
	[SHUTDOWN_NEIGHBOR] = render_neighbor_action,
	[ENABLE_NEIGHBOR] = render_neighbor_action,
	[DRAIN] = render_drain_action,
	[UNDRAIN] = render_drain_action,
	[LOG_LEVEL] = render_log_level,
	[RELOAD] = render_reload,
	[MONITOR] = render_event,
};

static void put_item(struct output *out, const json_t *item)
{
	if (!out->options->json) {
		renderers[out->request->command](item, out->request, out->n_items++);
		return;
	}
	if (out->n_items++)
		fputs(", ", stdout);
	else
		printf("%s\"%s\": [", out->n_lists ? ", " : "{", out->list.s);
	print_json(item);
}

static void put_whole(struct output *out, const json_t *value)
{
	if (out->options->json) {
		print_json(value);
		putchar('\n');
	} else {
		renderers[out->request->command](value, out->request, 0);
	}
	if (json_is_false(json_object_get(value, "reached")))
		out->status = EXIT_FAILURE;
	fflush(stdout);
}

static void end_list(struct output *out)
{
	if (out->options->json && out->n_items)
		putchar(']');
	else if (out->options->json)
		printf("%s\"%s\": []", out->n_lists ? ", " : "{", out->list.s);
	out->n_lists++;
	out->n_items = 0;
}

static void put_end(struct output *out)
{
	if (out->options->json) {
		end_list(out);
		puts("}");
	} else if (out->request->command == SHOW_TOPOLOGY) {
		finish_topology(out->request);
	} else if (!out->n_items && out->request->command != SHOW_RUNNING_CONFIG) {
		printf("No %s.\n", out->list.s);
	}
}

/* Even after some items, the output stays one JSON object. */
static void put_failure(struct output *out, const json_t *failure)
{
	const json_t *error;
	size_t i;

	out->status = EXIT_FAILURE;
	if (out->options->json && (out->n_items || out->n_lists)) {
		end_list(out);
		fputs(", \"error\": ", stdout);
		print_json(json_object_get(failure, "error"));
		puts("}");
	} else if (out->options->json) {
		put_whole(out, failure);
	} else if (!has(failure, "errors")) {
		fail(out->options, "%s", text_at(failure, "error"));
	} else {
		json_array_foreach(json_object_get(failure, "errors"), i, error)
			fprintf(stderr, "%s\n", json_string_value(error));
		fail(out->options, out->request->dry_run ?
					   "a reload would fail" :
					   "reload failed; the configuration is unchanged");
	}
}

static void handle_line(const char *kind, json_t *value, void *arg)
{
	struct output *out = arg;

	if (!strcmp(kind, "list") && *out->list.s)
		end_list(out);
	if (!strcmp(kind, "list"))
		out->list = message("%s", json_string_value(value) ?: "items");
	else if (!strcmp(kind, "item"))
		put_item(out, value);
	else if (!strcmp(kind, "failure"))
		put_failure(out, value);
	else if (!strcmp(kind, "result") && *out->list.s)
		put_end(out);
	else if (!strcmp(kind, "result") || !strcmp(kind, "event"))
		put_whole(out, value);
}

int run_remote(const struct options *options, const struct request *request, size_t count,
	       const char *const *words)
{
	struct output out = { options, request };
	struct message error;

	if (ask_agent(options->socket, count, words, handle_line, &out, &error)) {
		json_t *failure = json_pack("{so}", "error", jtext(error.s));

		put_failure(&out, failure);
		json_decref(failure);
	}
	return out.status;
}
