/* The generic netlink family that holds a namespace's seg6 tunnel source. */
#include "private.h"

#include <linux/genetlink.h>
#include <linux/seg6_genl.h>

static void note_source(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[SEG6_ATTR_MAX + 1];

	nl_index_message(reply, sizeof(struct genlmsghdr), attrs, SEG6_ATTR_MAX);
	*(struct addr *)arg = nl_addr(attrs[SEG6_ATTR_DST], AF_INET6);
}

static int request(uint8_t command, struct addr *source)
{
	struct nl *nl;
	int err = nl_open_generic(&nl, SEG6_GENL_NAME, NULL);

	if (err)
		return err;
	nl_begin_generic(nl, command);
	if (command == SEG6_CMD_SET_TUNSRC)
		mnl_attr_put(nl_request(nl), SEG6_ATTR_DST, 16, source->bytes);
	err = nl_talk(nl, note_source, source);
	nl_close(nl);
	return err;
}

int nl_seg6_source_get(struct addr *source)
{
	*source = (struct addr){ .family = AF_INET6 };
	return request(SEG6_CMD_GET_TUNSRC, source);
}

int nl_seg6_source_set(const struct addr *source)
{
	struct addr copy = *source;

	return request(SEG6_CMD_SET_TUNSRC, &copy);
}
