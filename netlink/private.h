/* What the files of this folder share. */
#ifndef SRPM_NETLINK_PRIVATE_H
#define SRPM_NETLINK_PRIVATE_H

#include <errno.h>

#include "netlink.h"

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#define NL_BUFFER_SIZE 131072
#define NL_REQUEST_SIZE 16384 /* the largest: a label route with every hop and label */
#define NL_BATCH_LIMIT 256

struct nl {
	struct mnl_socket *socket;
	uint32_t seq;
	uint16_t family; /* on the generic bus */
	bool unsent;	 /* the request for a dump */
	int fetched;	 /* the length of `reply`, or an error */
	bool interrupted;
	bool ends_in_local_table;
	bool awaits_last_route; /* of IPv6, in a dump */
	char error[160];
	size_t batch_len, batch_count;
	void *cookies[NL_BATCH_LIMIT];
	_Alignas(8) char request[NL_REQUEST_SIZE];
	_Alignas(8) char batch[NL_BUFFER_SIZE];
	_Alignas(8) char reply[NL_BUFFER_SIZE];
};

typedef void (*nl_reply_handler)(const struct nlmsghdr *reply, void *arg);

int nl_open_bus(struct nl **nl, int bus);
/* Gives it a new socket, as the only way to end a dump early. */
int nl_reopen(struct nl *nl);
int nl_subscribe(struct nl *nl, int group);
/* The groups end with 0. */
int nl_open_watcher(struct nl **nl, int bus, const int *groups);
/* Opens the generic bus for one family, and joins its group of that name unless that is NULL. */
int nl_open_generic(struct nl **nl, const char *family, const char *group);
void nl_begin_generic(struct nl *nl, uint8_t command);
/* Starts a request in the socket's own buffer, and gives its family header, zeroed. */
void *nl_begin(struct nl *nl, uint16_t type, uint16_t flags, size_t header_size);
struct nlmsghdr *nl_request(struct nl *nl);
/* Sends the request and waits for the acknowledgement, or for the end of a dump. */
int nl_talk(struct nl *nl, nl_reply_handler handler, void *arg);
int nl_send(struct nl *nl);
/* Notes the error in an NLMSG_ERROR or NLMSG_DONE message, and returns it. */
int nl_take_error(struct nl *nl, const struct nlmsghdr *message);
int nl_fail(struct nl *nl, int err);

/* Sorts attributes into table[0..max] by type. */
void nl_index(const void *payload, size_t len, const struct nlattr **table, unsigned int max);
/* Gives the family header, or NULL if the message is too short for one. */
const void *nl_index_message(const struct nlmsghdr *message, size_t header_size,
			     const struct nlattr **table, unsigned int max);
void nl_index_nested(const struct nlattr *nest, const struct nlattr **table, unsigned int max);
/* These give zeros for an attribute that is absent or too short. */
uint32_t nl_u32(const struct nlattr *attr);
struct addr nl_addr(const struct nlattr *attr, int family);
void nl_string(const struct nlattr *attr, char *out, size_t size);
void nl_put_addr(struct nlmsghdr *message, uint16_t type, const struct addr *addr);

void nl_parse_labels(const struct nlattr *attr, struct nl_hop *hop);
void nl_parse_encap(const struct nlattr *type, const struct nlattr *encap, struct nl_hop *hop);
void nl_put_labels(struct nlmsghdr *message, uint16_t type, const struct nl_hop *hop);

/* Each is false for a message that is of no interest. */
bool nl_parse_route(const struct nlmsghdr *message, struct nl_event *event);
bool nl_parse_nexthop(const struct nlmsghdr *message, struct nl_event *event);
bool nl_parse_link(const struct nlmsghdr *message, struct nl_event *event);
bool nl_parse_address(const struct nlmsghdr *message, struct nl_event *event);
bool nl_parse_rule(const struct nlmsghdr *message, struct nl_event *event);
bool nl_parse_neighbor(const struct nlmsghdr *message, struct nl_event *event);

/* Routes and nexthop objects number the same two attributes differently. */
struct nl_encap_attrs {
	uint16_t type, value;
};

/* False for anything but the three SRv6 forms that we write. */
bool nl_parse_srv6_encap(const struct nlattr **attrs, struct nl_encap_attrs which, uint32_t ifindex,
			 struct nl_nexthop *nh);
void nl_put_label_encap(struct nlmsghdr *message, struct nl_encap_attrs attrs,
			const struct nl_hop *hop);
void nl_put_srv6_encap(struct nlmsghdr *message, struct nl_encap_attrs attrs,
		       const struct nl_nexthop *nh);

#endif
