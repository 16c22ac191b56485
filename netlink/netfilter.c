/* What nftables does to routed packets, as far as that bears on steering. */
#include <stdio.h>

#include "private.h"

#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nf_tables_compat.h>
#include <linux/netfilter/nfnetlink.h>

int nl_open_netfilter(struct nl **nl, bool watcher)
{
	return nl_open_watcher(nl, NETLINK_NETFILTER, (int[]){ watcher ? NFNLGRP_NFTABLES : 0, 0 });
}

static const char *family_name(const struct nfgenmsg *header)
{
	switch (header ? header->nfgen_family : NFPROTO_UNSPEC) {
	case NFPROTO_IPV4:
		return "ip";
	case NFPROTO_IPV6:
		return "ip6";
	case NFPROTO_INET:
		return "inet";
	default:
		return NULL;
	}
}

static bool says(const struct nlattr *attr, const char *text)
{
	char found[32];

	nl_string(attr, found, sizeof(found));
	return !strcmp(found, text);
}

static void name_chain(char out[NL_CHAIN_NAME], const struct nfgenmsg *header,
		       const struct nlattr *table, const struct nlattr *chain)
{
	char names[2][NL_CHAIN_NAME / 2 - sizeof("inet")];

	nl_string(table, names[0], sizeof(names[0]));
	nl_string(chain, names[1], sizeof(names[1]));
	if (!*out)
		snprintf(out, NL_CHAIN_NAME, "%s %s %s", family_name(header), names[0], names[1]);
}

static void note_chain(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[NFTA_CHAIN_MAX + 1], *hook[NFTA_HOOK_MAX + 1];
	const struct nfgenmsg *header =
		nl_index_message(reply, sizeof(*header), attrs, NFTA_CHAIN_MAX);
	struct nl_firewall *firewall = arg;
	uint32_t number;
	char *name;

	if (!family_name(header) || !attrs[NFTA_CHAIN_HOOK])
		return;
	nl_index_nested(attrs[NFTA_CHAIN_HOOK], hook, NFTA_HOOK_MAX);
	number = ntohl(nl_u32(hook[NFTA_HOOK_HOOKNUM]));
	if (number == NF_INET_FORWARD || number == NF_INET_POST_ROUTING ||
	    says(attrs[NFTA_CHAIN_TYPE], "nat"))
		name_chain(firewall->transit, header, attrs[NFTA_CHAIN_TABLE],
			   attrs[NFTA_CHAIN_NAME]);
	if (header->nfgen_family == NFPROTO_IPV4 ||
	    (number != NF_INET_LOCAL_IN && number != NF_INET_FORWARD))
		return;
	name = number == NF_INET_FORWARD ? firewall->closed_forward : firewall->closed_input;
	if (ntohl(nl_u32(attrs[NFTA_CHAIN_POLICY])) != NF_DROP &&
	    firewall->n_open < sizeof(firewall->open) / sizeof(firewall->open[0])) {
		firewall->open[firewall->n_open].forward = number == NF_INET_FORWARD;
		name = firewall->open[firewall->n_open++].name;
	}
	name_chain(name, header, attrs[NFTA_CHAIN_TABLE], attrs[NFTA_CHAIN_NAME]);
}

static bool is_drop(const struct nlattr *immediate)
{
	const struct nlattr *attrs[NFTA_IMMEDIATE_MAX + 1], *data[NFTA_DATA_MAX + 1],
		*verdict[NFTA_VERDICT_MAX + 1];

	nl_index_nested(immediate, attrs, NFTA_IMMEDIATE_MAX);
	nl_index_nested(attrs[NFTA_IMMEDIATE_DATA], data, NFTA_DATA_MAX);
	nl_index_nested(data[NFTA_DATA_VERDICT], verdict, NFTA_VERDICT_MAX);
	return verdict[NFTA_VERDICT_CODE] && ntohl(nl_u32(verdict[NFTA_VERDICT_CODE])) == NF_DROP;
}

static bool drops_everything(const struct nlattr *expressions)
{
	const struct nlattr *attrs[NFTA_EXPR_MAX + 1], *expression;

	mnl_attr_for_each_nested(expression, expressions) {
		nl_index_nested(expression, attrs, NFTA_EXPR_MAX);
		if (!says(attrs[NFTA_EXPR_NAME], "counter") && !says(attrs[NFTA_EXPR_NAME], "log"))
			return says(attrs[NFTA_EXPR_NAME], "reject") ||
			       (says(attrs[NFTA_EXPR_NAME], "immediate") &&
				is_drop(attrs[NFTA_EXPR_DATA]));
	}
	return false;
}

static void close_chain(struct nl_firewall *firewall, const char name[NL_CHAIN_NAME])
{
	for (const struct nl_open_chain *c = firewall->open; c < firewall->open + firewall->n_open;
	     c++)
		if (!strcmp(c->name, name))
			memcpy(c->forward ? firewall->closed_forward : firewall->closed_input, name,
			       NL_CHAIN_NAME);
}

/* Where a chain with this expression is to be named, or NULL. iptables-nft makes the matches. */
static char *sort_of(const struct nlattr *expression, struct nl_firewall *firewall)
{
	const uint32_t strict = NFTA_FIB_F_SADDR | NFTA_FIB_F_IIF;
	const struct nlattr *attrs[NFTA_EXPR_MAX + 1], *data[NFTA_FIB_MAX + 1], *match;

	nl_index_nested(expression, attrs, NFTA_EXPR_MAX);
	nl_index_nested(attrs[NFTA_EXPR_DATA], data, NFTA_FIB_MAX);
	match = says(attrs[NFTA_EXPR_NAME], "match") ? data[NFTA_MATCH_NAME] : NULL;
	if (says(attrs[NFTA_EXPR_NAME], "ct") || says(match, "conntrack") || says(match, "state") ||
	    says(match, "connmark"))
		return firewall->conntrack;
	if (says(match, "rpfilter") ||
	    (says(attrs[NFTA_EXPR_NAME], "fib") &&
	     ntohl(nl_u32(data[NFTA_FIB_RESULT])) != NFT_FIB_RESULT_ADDRTYPE &&
	     (ntohl(nl_u32(data[NFTA_FIB_FLAGS])) & strict) == strict))
		return firewall->reverse_path;
	return NULL;
}

static void note_rule(const struct nlmsghdr *reply, void *arg)
{
	const struct nlattr *attrs[NFTA_RULE_MAX + 1], *expression;
	const struct nfgenmsg *header =
		nl_index_message(reply, sizeof(*header), attrs, NFTA_RULE_MAX);
	char chain[NL_CHAIN_NAME] = "";

	if (!family_name(header) || !attrs[NFTA_RULE_EXPRESSIONS])
		return;
	if (drops_everything(attrs[NFTA_RULE_EXPRESSIONS])) {
		name_chain(chain, header, attrs[NFTA_RULE_TABLE], attrs[NFTA_RULE_CHAIN]);
		close_chain(arg, chain);
	}
	mnl_attr_for_each_nested(expression, attrs[NFTA_RULE_EXPRESSIONS]) {
		char *name = sort_of(expression, arg);

		if (name)
			name_chain(name, header, attrs[NFTA_RULE_TABLE], attrs[NFTA_RULE_CHAIN]);
	}
}

/* A kernel without nftables calls the request invalid. */
static int dump(struct nl *nl, uint16_t type, nl_reply_handler handler, void *arg)
{
	int err;

	nl_begin(nl, NFNL_SUBSYS_NFTABLES << 8 | type, NLM_F_DUMP, sizeof(struct nfgenmsg));
	err = nl_talk(nl, handler, arg);
	return err == -EINVAL ? 0 : err;
}

int nl_firewall_chains(struct nl *nl, struct nl_firewall *firewall)
{
	return dump(nl, NFT_MSG_GETCHAIN, note_chain, firewall);
}

int nl_firewall_rules(struct nl *nl, struct nl_firewall *firewall)
{
	return dump(nl, NFT_MSG_GETRULE, note_rule, firewall);
}
