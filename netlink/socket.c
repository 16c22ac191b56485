/* Sockets, single requests, and the kernel's error text. */
#include <stdio.h>
#include <stdlib.h>

#include "private.h"

static int open_socket(struct nl *nl, int bus)
{
	static const int options[] = { NETLINK_CAP_ACK, NETLINK_EXT_ACK, NETLINK_GET_STRICT_CHK };
	struct mnl_socket *socket = mnl_socket_open2(bus, SOCK_CLOEXEC);
	int on = 1, err = !socket || mnl_socket_bind(socket, 0, MNL_SOCKET_AUTOPID) ? -errno : 0;
	struct mnl_socket *unused;

	for (size_t i = 0; !err && i < sizeof(options) / sizeof(options[0]); i++)
		err = mnl_socket_setsockopt(socket, options[i], &on, sizeof(on)) ? -errno : 0;
	unused = err ? socket : nl->socket;
	if (unused)
		mnl_socket_close(unused);
	if (!err)
		nl->socket = socket;
	return err;
}

int nl_open_bus(struct nl **out, int bus)
{
	struct nl *nl = calloc(1, sizeof(*nl));
	int err = nl ? open_socket(nl, bus) : -ENOMEM;

	if (err)
		nl_close(nl);
	*out = err ? NULL : nl;
	return err;
}

int nl_reopen(struct nl *nl)
{
	return open_socket(nl, NETLINK_ROUTE);
}

int nl_subscribe(struct nl *nl, int group)
{
	return mnl_socket_setsockopt(nl->socket, NETLINK_ADD_MEMBERSHIP, &group, sizeof(group)) ?
		       nl_fail(nl, -errno) :
		       0;
}

void nl_close(struct nl *nl)
{
	if (nl && nl->socket)
		mnl_socket_close(nl->socket);
	free(nl);
}

int nl_open(struct nl **nl)
{
	/*
	 * Room for a refusal of every route in a batch. Without privileges, there
	 * are no batches.
	 */
	int size = 1 << 20, err = nl_open_bus(nl, NETLINK_ROUTE);

	if (!err)
		setsockopt(nl_fd(*nl), SOL_SOCKET, SO_RCVBUFFORCE, &size, sizeof(size));
	return err;
}

int nl_open_watcher(struct nl **nl, int bus, const int *groups)
{
	int err = nl_open_bus(nl, bus);

	while (!err && *groups)
		err = nl_subscribe(*nl, *groups++);
	if (err) {
		nl_close(*nl);
		*nl = NULL;
	}
	return err;
}

bool nl_drain(struct nl *nl)
{
	size_t count = 0;

	while (count < NL_BATCH_LIMIT &&
	       (recv(nl_fd(nl), nl->reply, 1, MSG_DONTWAIT) >= 0 || errno == ENOBUFS))
		count++;
	return count;
}

int nl_fd(const struct nl *nl)
{
	return mnl_socket_get_fd(nl->socket);
}

const char *nl_error(const struct nl *nl)
{
	return nl->error;
}

int nl_fail(struct nl *nl, int err)
{
	snprintf(nl->error, sizeof(nl->error), "%s", strerror(-err));
	return err;
}

int nl_take_error(struct nl *nl, const struct nlmsghdr *message)
{
	size_t size = message->nlmsg_type == NLMSG_ERROR ? sizeof(struct nlmsgerr) : sizeof(int);
	const struct nlattr *attrs[NLMSGERR_ATTR_MSG + 1];
	const int *err = nl_index_message(message, size, attrs, NLMSGERR_ATTR_MSG);

	if (!err)
		return nl_fail(nl, -EBADMSG);
	if (*err < 0 && message->nlmsg_flags & NLM_F_ACK_TLVS && attrs[NLMSGERR_ATTR_MSG])
		nl_string(attrs[NLMSGERR_ATTR_MSG], nl->error, sizeof(nl->error));
	else if (*err < 0)
		nl_fail(nl, *err);
	return *err < 0 ? *err : 0;
}

struct nlmsghdr *nl_request(struct nl *nl)
{
	return (struct nlmsghdr *)nl->request;
}

void *nl_begin(struct nl *nl, uint16_t type, uint16_t flags, size_t header_size)
{
	struct nlmsghdr *message = mnl_nlmsg_put_header(nl->request);

	message->nlmsg_type = type;
	message->nlmsg_flags = NLM_F_REQUEST | flags;
	return mnl_nlmsg_put_extra_header(message, header_size);
}

int nl_send(struct nl *nl)
{
	struct nlmsghdr *request = nl_request(nl);

	request->nlmsg_seq = ++nl->seq;
	if (mnl_socket_sendto(nl->socket, request, request->nlmsg_len) < 0)
		return nl_fail(nl, -errno);
	return 0;
}

int nl_talk(struct nl *nl, nl_reply_handler handler, void *arg)
{
	int interrupted = 0, err;

	nl_request(nl)->nlmsg_flags |= NLM_F_ACK;
	for (err = nl_send(nl); !err;) {
		int len = (int)mnl_socket_recvfrom(nl->socket, nl->reply, sizeof(nl->reply));
		const struct nlmsghdr *reply = (struct nlmsghdr *)nl->reply;

		if (len < 0 && errno != EINTR)
			return nl_fail(nl, -errno);
		for (; mnl_nlmsg_ok(reply, len); reply = mnl_nlmsg_next(reply, &len)) {
			if (reply->nlmsg_seq != nl->seq)
				continue;
			if (reply->nlmsg_flags & NLM_F_DUMP_INTR)
				interrupted = nl_fail(nl, -EINTR);
			if (reply->nlmsg_type == NLMSG_ERROR || reply->nlmsg_type == NLMSG_DONE)
				return nl_take_error(nl, reply) ?: interrupted;
			if (handler)
				handler(reply, arg);
		}
	}
	return err;
}
