/* Finding a family on the generic bus. */
#include "private.h"

#include <linux/genetlink.h>

#define VERSION 1 /* of every family that we use */

struct family {
	const char *group_name;
	uint16_t id;
	uint32_t group;
};

static void note_family(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[CTRL_ATTR_MAX + 1], *fields[CTRL_ATTR_MCAST_GRP_MAX + 1], *group;
	struct family *family = arg;
	char name[GENL_NAMSIZ];

	nl_index_message(reply, sizeof(struct genlmsghdr), attrs, CTRL_ATTR_MAX);
	if (attrs[CTRL_ATTR_FAMILY_ID])
		family->id = mnl_attr_get_u16(attrs[CTRL_ATTR_FAMILY_ID]);
	if (!family->group_name || !attrs[CTRL_ATTR_MCAST_GROUPS])
		return;
	mnl_attr_for_each_nested(group, attrs[CTRL_ATTR_MCAST_GROUPS]) {
		nl_index_nested(group, fields, CTRL_ATTR_MCAST_GRP_MAX);
		nl_string(fields[CTRL_ATTR_MCAST_GRP_NAME], name, sizeof(name));
		if (!strcmp(name, family->group_name))
			family->group = nl_u32(fields[CTRL_ATTR_MCAST_GRP_ID]);
	}
}

void nl_begin_generic(struct nl *nl, uint8_t command)
{
	struct genlmsghdr *header = nl_begin(nl, nl->family, 0, sizeof(*header));

	*header = (struct genlmsghdr){ .cmd = command, .version = VERSION };
}

int nl_open_generic(struct nl **out, const char *name, const char *group)
{
	struct family family = { group };
	int err = nl_open_bus(out, NETLINK_GENERIC);
	struct nl *nl = *out;

	if (err)
		return err;
	nl->family = GENL_ID_CTRL;
	nl_begin_generic(nl, CTRL_CMD_GETFAMILY);
	mnl_attr_put_strz(nl_request(nl), CTRL_ATTR_FAMILY_NAME, name);
	err = nl_talk(nl, note_family, &family);
	nl->family = family.id;
	if (!err && group)
		err = nl_subscribe(nl, (int)family.group);
	if (err) {
		nl_close(nl);
		*out = NULL;
	}
	return err;
}
