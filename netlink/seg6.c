/* The generic netlink family that holds a namespace's seg6 tunnel source. */
#include "private.h"

#include <linux/genetlink.h>
#include <linux/seg6_genl.h>

static void note_family(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[CTRL_ATTR_MAX + 1];

	nl_index_message(reply, sizeof(struct genlmsghdr), attrs, CTRL_ATTR_MAX);
	if (attrs[CTRL_ATTR_FAMILY_ID])
		*(uint16_t *)arg = mnl_attr_get_u16(attrs[CTRL_ATTR_FAMILY_ID]);
}

static void note_source(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[SEG6_ATTR_MAX + 1];

	nl_index_message(reply, sizeof(struct genlmsghdr), attrs, SEG6_ATTR_MAX);
	*(struct addr *)arg = nl_addr(attrs[SEG6_ATTR_DST], AF_INET6);
}

static void begin(struct nl *nl, uint16_t family, uint8_t command)
{
	struct genlmsghdr *header = nl_begin(nl, family, 0, sizeof(*header));

	*header = (struct genlmsghdr){ .cmd = command, .version = SEG6_GENL_VERSION };
}

static int request(uint8_t command, struct addr *source)
{
	uint16_t family = 0;
	struct nl *nl;
	int err = nl_open_bus(&nl, NETLINK_GENERIC);

	if (err)
		return err;
	begin(nl, GENL_ID_CTRL, CTRL_CMD_GETFAMILY);
	mnl_attr_put_strz(nl_request(nl), CTRL_ATTR_FAMILY_NAME, SEG6_GENL_NAME);
	err = nl_talk(nl, note_family, &family);
	if (!err) {
		begin(nl, family, command);
		if (command == SEG6_CMD_SET_TUNSRC)
			mnl_attr_put(nl_request(nl), SEG6_ATTR_DST, 16, source->bytes);
		err = nl_talk(nl, note_source, source);
	}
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
