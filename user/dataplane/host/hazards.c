/* Watching netfilter, IPsec and the links' features. What cannot be read counts as a hazard. */
#include "dataplane/host/hazards.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "util/clock.h"

/* Each change has everything read again. A reading that is not quick is followed by a rest. */
#define QUICK_US 200
#define REST_FACTOR 20

static int watch(struct watched *w, int (*open_bus)(struct nl **nl, bool watcher))
{
	int err = open_bus(&w->events, true) ?: open_bus(&w->requests, false);

	w->changed = !err;
	return err == -EPROTONOSUPPORT ? 0 : err;
}

int hazards_open(struct hazards *h, struct nl *nl, bool has_seg6)
{
	*h = (struct hazards){ .legacy_tables = { -1, -1 }, .has_seg6 = has_seg6 };
	h->gro_list = has_seg6 ? nl_feature_number(nl, "rx-gro-list") : -1;
	return watch(&h->ipsec, nl_open_ipsec) ?:
		       has_seg6		       ? watch(&h->nftables, nl_open_netfilter) :
						 0;
}

void hazards_close(struct hazards *h)
{
	struct nl *sockets[] = { h->nftables.requests, h->nftables.events, h->ipsec.requests,
				 h->ipsec.events };

	for (size_t i = 0; i < ARRAY_SIZE(sockets); i++)
		nl_close(sockets[i]);
	for (size_t i = 0; h->has_seg6 && i < ARRAY_SIZE(h->legacy_tables); i++)
		if (h->legacy_tables[i] >= 0)
			close(h->legacy_tables[i]);
	vec_free(&h->ipsec_policies);
	vec_free(&h->gro_links);
}

void hazards_read_events(struct hazards *h)
{
	h->nftables.changed |= h->nftables.events && nl_drain(h->nftables.events);
	h->ipsec.changed |= h->ipsec.events && nl_drain(h->ipsec.events);
}

bool hazards_have_changed(const struct hazards *h)
{
	return h->nftables.changed || h->ipsec.changed;
}

static bool is_due(const struct watched *w)
{
	return w->changed && now_us() >= w->rests_until_us;
}

bool hazards_are_due(const struct hazards *h)
{
	return is_due(&h->nftables) || is_due(&h->ipsec);
}

static void read_if_due(struct hazards *h, struct watched *w, int (*read_all)(struct hazards *h))
{
	uint64_t began = cpu_us(), took;

	if (!is_due(w) && !w->unreadable)
		return;
	w->changed = false;
	w->unreadable = read_all(h);
	took = cpu_us() - began;
	w->rests_until_us = took > QUICK_US ? now_us() + REST_FACTOR * took : 0;
}

bool hazards_note_link(struct hazards *h, struct nl *nl, const struct nl_link *link, bool deleted)
{
	bool has_it = !deleted && h->gro_list >= 0 &&
		      nl_link_has_feature(nl, link->name, h->gro_list) > 0;

	vec_foreach(known, &h->gro_links) {
		if (known->ifindex == link->ifindex) {
			*known = has_it ? *link : vec_pop(&h->gro_links);
			return true;
		}
	}
	if (has_it)
		*vec_add(&h->gro_links) = *link;
	return has_it;
}

static void note_policy(const struct nl_ipsec_policy *policy, void *arg)
{
	struct hazards *h = arg;

	if (!*h->text[HAZARD_IPSEC].s)
		h->text[HAZARD_IPSEC] = message("kernel seg6 would skip IPsec policies");
	if (policy->outbound && policy->to.addr.family == AF_INET6)
		*vec_add(&h->ipsec_policies) = *policy;
}

static int read_ipsec(struct hazards *h)
{
	const struct prefix all = { .addr.family = AF_INET6 };
	int err;

	h->ipsec_policies.count = 0;
	h->text[HAZARD_IPSEC] = (struct message){ "" };
	if ((err = nl_ipsec_policies(h->ipsec.requests, note_policy, h)))
		note_policy(&(struct nl_ipsec_policy){ all, all, true }, h);
	return err;
}

/* The file lists the tables in use, of which only "raw" has no hook after routing. */
static struct message legacy_hazard(struct hazards *h, int ipv6)
{
	const char *program = ipv6 ? "ip6tables" : "iptables";
	int *fd = &h->legacy_tables[ipv6];
	char names[128] = "", *rest = names, *name;

	if (*fd < 0)
		*fd = open(ipv6 ? "/proc/self/net/ip6_tables_names" :
				  "/proc/self/net/ip_tables_names",
			   O_RDONLY | O_CLOEXEC);
	if (*fd < 0 ? errno != ENOENT : pread(*fd, names, sizeof(names) - 1, 0) < 0)
		return message("kernel seg6 would skip legacy %s, whose tables cannot be read",
			       program);
	while ((name = strsep(&rest, "\n")))
		if (*name && strcmp(name, "raw") != 0)
			return message("kernel seg6 would skip the %s table of legacy %s", name,
				       program);
	return (struct message){ "" };
}

static struct message netfilter_hazard(struct hazards *h)
{
	struct message legacy = legacy_hazard(h, 0), legacy6 = legacy_hazard(h, 1);

	if (h->nftables.unreadable)
		return message("kernel seg6 would skip nftables, whose chains cannot be read");
	if (*h->firewall.transit)
		return message(
			"kernel seg6 would skip netfilter, such as the nftables chain \"%s\"",
			h->firewall.transit);
	/* A connection is recorded only at the postrouting hook. */
	if (*h->firewall.conntrack)
		return message(
			"kernel seg6 would skip netfilter's connection tracking, which the nftables chain \"%s\" uses",
			h->firewall.conntrack);
	return *legacy.s ? legacy : legacy6;
}

static int read_nftables(struct hazards *h)
{
	struct nl *nl = h->nftables.requests;

	memset(&h->firewall, 0, sizeof(h->firewall));
	return nl_firewall_chains(nl, &h->firewall) ?:
		       *h->firewall.transit	    ? 0 :
						      nl_firewall_rules(nl, &h->firewall);
}

void hazards_survey(struct hazards *h)
{
	read_if_due(h, &h->ipsec, read_ipsec);
	if (!h->has_seg6)
		return;
	read_if_due(h, &h->nftables, read_nftables);
	h->text[HAZARD_NETFILTER] = netfilter_hazard(h);
	h->text[HAZARD_GRO_LIST] = h->text[HAZARD_TOO_BIG] = (struct message){ "" };
	if (h->gro_links.count)
		h->text[HAZARD_GRO_LIST] = message(
			"kernel seg6 can crash the kernel while rx-gro-list is on, as on %s",
			h->gro_links.items->name);
	if (*h->firewall.closed_input)
		h->text[HAZARD_TOO_BIG] = message(
			"kernel seg6 needs ICMPv6 to report packets that are too large, and the nftables chain \"%s\" may drop that",
			h->firewall.closed_input);
}
