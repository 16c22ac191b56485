/* A daemon's vty socket. A command ends in a zero, and its answer in three and a status. */
#include <errno.h>
#include <fcntl.h>
#include <sys/un.h>
#include <unistd.h>

#include "frr/private.h"

#define SILENCE_SECONDS 10
#define ANSWER_MS 60000
#define MAX_ANSWER (64 << 20)
#define TRAILER_SIZE 4
#define QUOTED 80

int vty_open(const char *path)
{
	const struct timeval silence = { SILENCE_SECONDS };
	struct sockaddr_un address = { AF_UNIX };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), err;

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
	if (fd >= 0 && !connect(fd, (struct sockaddr *)&address, sizeof(address)) &&
	    !fcntl(fd, F_SETFL, 0) &&
	    !setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &silence, sizeof(silence)) &&
	    !setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &silence, sizeof(silence)))
		return fd;
	err = errno;
	if (fd >= 0)
		close(fd);
	return -err;
}

/* Gives what has gone wrong, or NULL. */
static const char *receive(int fd, FILE *out, char *const *text, const size_t *len)
{
	uint64_t deadline = now_ms() + ANSWER_MS;
	char piece[65536];

	while (*len < TRAILER_SIZE ||
	       memcmp(*text + *len - TRAILER_SIZE, "\0\0", TRAILER_SIZE - 1) != 0) {
		ssize_t got = recv(fd, piece, sizeof(piece), 0);

		if (!got || (got < 0 && errno != EAGAIN))
			return "it closed the connection";
		if (got < 0 || now_ms() > deadline)
			return "it does not answer in time";
		if (*len + got > MAX_ANSWER)
			return "its answer is over the limit of 64 MiB";
		if (fwrite(piece, 1, got, out) != (size_t)got || fflush(out))
			must_have(NULL);
	}
	return NULL;
}

static struct message first_line(const char *text)
{
	text += strspn(text, " \r\n");
	return *text ? message("it says \"%.*s\"", (int)MIN(strcspn(text, "\r\n"), QUOTED), text) :
		       message("its answer is empty");
}

char *vty_ask(struct reading *r, const char *command)
{
	const char *problem = "it closed the connection";
	char *text = NULL;
	size_t len = 0;
	FILE *out;

	if (*r->error.s)
		return NULL;
	out = must_have(open_memstream(&text, &len));
	if (send(r->fd, command, strlen(command) + 1, MSG_NOSIGNAL) > 0)
		problem = receive(r->fd, out, &text, &len);
	if (fclose(out))
		must_have(NULL);
	if (!problem && !text[len - 1])
		return text;
	r->error = message("\"%s\": %s", command, problem ?: first_line(text).s);
	free(text);
	return NULL;
}

json_t *vty_ask_json(struct reading *r, const char *command)
{
	char *text = vty_ask(r, command);
	json_t *root = text ? json_loads(text, 0, NULL) : NULL;

	if (text && !json_is_object(root))
		r->error = message("\"%s\" gives no sound JSON: %s", command, first_line(text).s);
	free(text);
	return root;
}
