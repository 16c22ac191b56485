/* The selectors of IPsec policies. */
#include <sys/param.h>

#include "private.h"

#include <linux/xfrm.h>

struct delivery {
	void (*handler)(const struct nl_ipsec_policy *policy, void *arg);
	void *arg;
};

int nl_open_ipsec(struct nl **nl, bool watcher)
{
	return nl_open_watcher(nl, NETLINK_XFRM,
			       (int[]){ watcher ? XFRMNLGRP_POLICY : 0, XFRMNLGRP_EXPIRE, 0 });
}

static struct prefix selected(int family, const xfrm_address_t *bytes, unsigned int len)
{
	struct addr addr = addr_make(family == AF_INET ? AF_INET : AF_INET6, bytes);

	return prefix_make(&addr, MIN(len, 8 * addr_size(addr.family)));
}

/* One with an interface id applies only to what is routed into that interface. */
static void note_policy(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[XFRMA_IF_ID + 1];
	struct xfrm_userpolicy_info info;
	const void *header = nl_index_message(reply, sizeof(info), attrs, XFRMA_IF_ID);
	const struct xfrm_selector *s = &info.sel;
	const struct delivery *to = arg;

	if (!header || nl_u32(attrs[XFRMA_IF_ID]))
		return;
	memcpy(&info, header, sizeof(info));
	if (info.dir == XFRM_POLICY_OUT || info.dir == XFRM_POLICY_FWD)
		to->handler(
			&(struct nl_ipsec_policy){ selected(s->family, &s->saddr, s->prefixlen_s),
						   selected(s->family, &s->daddr, s->prefixlen_d),
						   info.dir == XFRM_POLICY_OUT },
			to->arg);
}

static void note_default(const struct nlmsghdr *reply, void *arg)
{
	const struct xfrm_userpolicy_default *verdicts = mnl_nlmsg_get_payload(reply);
	const struct prefix all = { .addr.family = AF_INET6 };
	const struct delivery *to = arg;

	if (mnl_nlmsg_get_payload_len(reply) >= sizeof(*verdicts) &&
	    (verdicts->out == XFRM_USERPOLICY_BLOCK || verdicts->fwd == XFRM_USERPOLICY_BLOCK))
		to->handler(&(struct nl_ipsec_policy){ all, all,
						       verdicts->out == XFRM_USERPOLICY_BLOCK },
			    to->arg);
}

int nl_ipsec_policies(struct nl *nl, void (*handler)(const struct nl_ipsec_policy *, void *),
		      void *arg)
{
	struct delivery to = { handler, arg };
	int err;

	nl_begin(nl, XFRM_MSG_GETDEFAULT, 0, sizeof(struct xfrm_userpolicy_default));
	if ((err = nl_talk(nl, note_default, &to)))
		return err;
	nl_begin(nl, XFRM_MSG_GETPOLICY, NLM_F_DUMP, 0);
	return nl_talk(nl, note_policy, &to);
}
