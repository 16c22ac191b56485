/* The two listeners, and the events that go to monitoring clients. */
#include <event2/listener.h>
#include <libgen.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/un.h>
#include <unistd.h>

#include "control/private.h"

#define BACKLOG 128
#define ACCEPT_PAUSE_MS 500

static void accepted(struct evconnlistener *listener, int fd, struct sockaddr *from, int len,
		     void *arg)
{
	client_accept(arg, fd);
}

/* Out of descriptors, the socket would stay readable and the loop would spin. */
static void accept_failed(struct evconnlistener *listener, void *arg)
{
	evconnlistener_disable(listener);
	timer_start(&((struct control_listener *)arg)->pause, ACCEPT_PAUSE_MS);
}

static void resume(void *arg)
{
	struct control_listener *listener = arg;

	if (listener->acceptor)
		evconnlistener_enable(listener->acceptor);
}

static int listener_open(struct control_listener *listener, const void *address, socklen_t len)
{
	listener->acceptor = evconnlistener_new_bind(
		listener->control->view->base, accepted, listener,
		LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE, BACKLOG, address,
		(int)len);
	if (!listener->acceptor)
		return -errno;
	evconnlistener_set_error_cb(listener->acceptor, accept_failed);
	return 0;
}

static void listener_close(struct control_listener *listener)
{
	if (listener->acceptor)
		evconnlistener_free(listener->acceptor);
	listener->acceptor = NULL;
}

/* Only a socket on which nobody listens is removed. */
static int clear_path(const struct sockaddr_un *address)
{
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), err;
	struct stat status;

	if (fd < 0)
		return -errno;
	if (lstat(address->sun_path, &status))
		err = 0;
	else if (!S_ISSOCK(status.st_mode))
		err = -EEXIST;
	else if (!connect(fd, (const struct sockaddr *)address, sizeof(*address)) ||
		 errno != ECONNREFUSED)
		err = -EADDRINUSE;
	else
		err = unlink(address->sun_path) ? -errno : 0;
	close(fd);
	return err;
}

static int give_to(const char *path, const struct account *owner)
{
	return owner->switches && lchown(path, owner->uid, owner->gid) ? -errno : 0;
}

static int open_socket(struct control *control, const char *path, const struct account *owner)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX }, copy;
	const char *folder;
	mode_t mask;
	int err;

	if (snprintf(address.sun_path, sizeof(address.sun_path), "%s", path) >=
	    (int)sizeof(address.sun_path))
		return -ENAMETOOLONG;
	copy = address;
	folder = dirname(copy.sun_path);
	if ((!mkdir(folder, 0755) && (err = give_to(folder, owner))) ||
	    (err = clear_path(&address)))
		return err;
	mask = umask(0177);
	err = listener_open(&control->socket, &address, sizeof(address));
	umask(mask);
	if (!err)
		control->path = xstrdup(path);
	return err ?: give_to(path, owner);
}

struct control *control_open(struct view *view, const char *path, const struct account *owner)
{
	struct control *control = xzalloc(sizeof(*control));
	int err;

	json_init();
	control->view = view;
	control->socket.control = control->metrics.control = control;
	control->metrics.http = true;
	timer_init(&control->socket.pause, view->base, resume, &control->socket);
	timer_init(&control->metrics.pause, view->base, resume, &control->metrics);
	if (!(err = open_socket(control, path, owner)))
		return control;
	log_error("cannot open the control socket %s: %s", path,
		  err == -EADDRINUSE ? "another srpmd is running on it" : strerror(-err));
	control_close(control);
	return NULL;
}

void control_close(struct control *control)
{
	if (!control)
		return;
	while (!LIST_EMPTY(&control->clients))
		client_free(LIST_FIRST(&control->clients));
	listener_close(&control->socket);
	listener_close(&control->metrics);
	timer_free(&control->socket.pause);
	timer_free(&control->metrics.pause);
	/* Without the right to, it stays until the next agent clears it. */
	if (control->path)
		unlink(control->path);
	free(control->path);
	free(control);
}

static int open_metrics(struct control *control, const struct listen_config *at)
{
	struct sockaddr_storage address;
	socklen_t len = addr_to_socket(&at->address, at->port, &address);

	listener_close(&control->metrics);
	return at->port ? listener_open(&control->metrics, &address, len) : 0;
}

int control_serve_metrics(struct control *control, const struct listen_config *at,
			  struct message *error)
{
	int err;

	if (at->port == control->metrics_at.port &&
	    addr_equal(&at->address, &control->metrics_at.address))
		return 0;
	if (!(err = open_metrics(control, at))) {
		control->metrics_at = *at;
		return 0;
	}
	*error = message("cannot serve metrics on %s port %u: %s", addr_text(&at->address).s,
			 at->port, strerror(-err));
	if (open_metrics(control, &control->metrics_at))
		control->metrics_at.port = 0;
	return err;
}

static json_t *new_event(const char *kind)
{
	json_t *event = json_object();
	char text[32] = "";
	struct timeval now;
	struct tm utc;

	gettimeofday(&now, NULL);
	if (gmtime_r(&now.tv_sec, &utc))
		strftime(text, sizeof(text), "%FT%T", &utc);
	jset_text(event, "time", message("%s.%03ldZ", text, now.tv_usec / 1000).s);
	jset_text(event, "event", kind);
	return event;
}

static void broadcast(struct control *control, json_t *event)
{
	struct client *client;

	LIST_FOREACH(client, &control->clients, link)
		if (client->state == CLIENT_MONITORING)
			client_notify(client, json_incref(event));
	json_decref(event);
}

void control_policy_changed(struct control *control, const struct policy *policy)
{
	json_t *event;

	if (!control->n_monitors)
		return;
	event = new_event("policy");
	jset_number(event, "color", policy->key.color);
	jset_addr(event, "endpoint", &policy->key.endpoint);
	jset_text(event, "state",
		  policy_exists(policy) ? policy_state_name(policy->state) : "removed");
	jset(event, "preference",
	     policy->active ? json_integer(policy->active->path->info.preference) : json_null());
	jset_text(event, "reason", policy_exists(policy) ? policy_reason(policy).s : NULL);
	broadcast(control, event);
}

void control_peer_changed(struct control *control, const struct peer *peer)
{
	json_t *event = new_event("neighbor");

	jset_addr(event, "address", &peer->address.addr);
	jset_text(event, "interface", peer->address.dev);
	jset_text(event, "state", peer->session ? "established" : "down");
	jset_text(event, "reason", peer->session ? NULL : peer->last_error.s);
	broadcast(control, event);
}

static json_t *reloaded_json(const struct view *view)
{
	json_t *result = json_pack("{sb}", "reloaded", true);

	jset_idle_drains(result, view, view->config);
	return result;
}

void control_reloaded(struct control *control, unsigned int request, const config_errors *errors)
{
	struct client *client;

	if (!errors->count)
		broadcast(control, new_event("reload"));
	LIST_FOREACH(client, &control->clients, link)
		if (client->state == CLIENT_RELOADING && client->phase <= request &&
		    !client->request.dry_run)
			client_reloaded(client, errors, reloaded_json(control->view));
}

void control_previewed(struct control *control, unsigned int request, const config_errors *errors,
		       const struct config *new, const struct config_changes *changes)
{
	struct client *client;

	LIST_FOREACH(client, &control->clients, link)
		if (client->state == CLIENT_RELOADING && client->phase <= request &&
		    client->request.dry_run)
			client_reloaded(client, errors,
					errors->count ? NULL :
							preview_json(control->view, new, changes));
}
