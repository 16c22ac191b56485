/* ARP and neighbor discovery entries. */
#include "private.h"

#define NUD_USABLE (NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE)

bool nl_parse_neighbor(const struct nlmsghdr *message, struct nl_event *event)
{
	const struct nlattr *attrs[NDA_MAX + 1];
	const struct ndmsg *nd = nl_index_message(message, sizeof(*nd), attrs, NDA_MAX);
	struct nl_neighbor *neighbor = &event->neighbor;

	if (!nd || (nd->ndm_family != AF_INET && nd->ndm_family != AF_INET6) ||
	    nd->ndm_flags & NTF_PROXY)
		return false;
	*neighbor = (struct nl_neighbor){
		.ifindex = nd->ndm_ifindex,
		.addr = nl_addr(attrs[NDA_DST], nd->ndm_family),
		.has_mac = nd->ndm_state & NUD_USABLE && attrs[NDA_LLADDR] &&
			   mnl_attr_get_payload_len(attrs[NDA_LLADDR]) == NL_MAC_SIZE,
		.fixed = nd->ndm_state & (NUD_PERMANENT | NUD_NOARP) ||
			 nd->ndm_flags & NTF_EXT_LEARNED ||
			 nl_u32(attrs[NDA_FLAGS_EXT]) & NTF_EXT_MANAGED,
		.stale = nd->ndm_state & NUD_STALE,
		.resolving = nd->ndm_state & NUD_INCOMPLETE,
	};
	if (neighbor->has_mac)
		memcpy(neighbor->mac, mnl_attr_get_payload(attrs[NDA_LLADDR]), NL_MAC_SIZE);
	return neighbor->addr.family;
}

static struct ndmsg *begin(struct nl *nl, uint16_t type, uint16_t flags, uint32_t ifindex,
			   const struct addr *addr)
{
	struct ndmsg *nd = nl_begin(nl, type, flags, sizeof(*nd));

	nd->ndm_family = addr->family;
	nd->ndm_ifindex = (int)ifindex;
	nl_put_addr(nl_request(nl), NDA_DST, addr);
	return nd;
}

int nl_neighbor_set(struct nl *nl, const struct nl_neighbor *neighbor)
{
	begin(nl, RTM_NEWNEIGH, NLM_F_CREATE | NLM_F_REPLACE, neighbor->ifindex, &neighbor->addr)
		->ndm_state = NUD_PERMANENT;
	mnl_attr_put(nl_request(nl), NDA_LLADDR, NL_MAC_SIZE, neighbor->mac);
	return nl_talk(nl, NULL, NULL);
}

int nl_neighbor_delete(struct nl *nl, const struct nl_neighbor *neighbor)
{
	begin(nl, RTM_DELNEIGH, 0, neighbor->ifindex, &neighbor->addr);
	return nl_talk(nl, NULL, NULL);
}

static void note_fixed(const struct nlmsghdr *reply, void *arg)
{
	struct nl_event event;

	*(bool *)arg = nl_parse_neighbor(reply, &event) && event.neighbor.fixed;
}

/* NTF_USE turns a permanent entry into an ordinary one, so the entry is read afresh first. */
int nl_neighbor_use(struct nl *nl, uint32_t ifindex, const struct addr *addr)
{
	bool fixed = false;
	int err;

	begin(nl, RTM_GETNEIGH, 0, ifindex, addr);
	err = nl_talk(nl, note_fixed, &fixed);
	if (fixed || (err && err != -ENOENT))
		return err;
	begin(nl, RTM_NEWNEIGH, NLM_F_CREATE, ifindex, addr)->ndm_flags = NTF_USE;
	return nl_talk(nl, NULL, NULL);
}
