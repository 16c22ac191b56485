/* `doctor`: where steering and what the operator has set up get in each other's way. */
#include <glob.h>
#include <unistd.h>

#include "doctor.h"

static void check_seg6_hazard(struct doctor *d, enum hazard hazard, const char *check,
			      const char *all_clear)
{
	const char *text = d->hazards.text[hazard].s;

	if (!*text)
		pass(d, check, all_clear);
	else if (datapath_is(d, DATAPATH_KERNEL))
		find(d, WARNING, check, message("%s", text), message("set \"datapath auto\""));
	else if (!d->features.seg6 || datapath_is(d, DATAPATH_BPF))
		pass(d, check, "the tc program does the encapsulating, and is not affected");
	else
		pass(d, check, message("the tc program is used, since %s", text).s);
}

static void check_firewall(struct doctor *d)
{
	struct nl_firewall *firewall = &d->hazards.firewall;

	if (d->hazards.nftables.requests &&
	    nl_firewall_rules(d->hazards.nftables.requests, firewall))
		find(d, WARNING, "firewall", message("its rules could not be read"),
		     message("run doctor again, as root"));
	if (*firewall->closed_forward)
		find(d, NOTE, "firewall",
		     message("the chain \"%s\" drops by default; steered packets leave by " SRPM_DEVICE
			     ", and those that are left to the stack come back by " SRPM_PEER,
			     firewall->closed_forward),
		     message("treat oifname " SRPM_DEVICE
			     " like a core link, and accept iifname " SRPM_PEER));
	if (*firewall->closed_input)
		find(d, NOTE, "firewall",
		     message("the chain \"%s\" drops by default, and connection tracking calls a Packet Too Big for our tunnels invalid",
			     firewall->closed_input),
		     message("accept \"icmpv6 type packet-too-big\" before any rule that drops invalid packets"));
	if (*firewall->reverse_path)
		find(d, WARNING, "reverse-path",
		     message("the chain \"%s\" has a strict reverse-path check, which drops replies from steered prefixes",
			     firewall->reverse_path),
		     message("use \"iifname != " SRPM_PEER
			     " fib saddr oif missing drop\", without \". iif\"; in firewalld, IPv6_rpfilter=no or loose"));
}

void check_hazards(struct doctor *d)
{
	hazards_survey(&d->hazards);
	check_seg6_hazard(d, HAZARD_NETFILTER, "firewall", "no netfilter hook follows routing");
	check_firewall(d);
	check_seg6_hazard(d, HAZARD_TOO_BIG, "path-mtu", "no input chain drops by default");
	check_seg6_hazard(d, HAZARD_IPSEC, "ipsec", "there is no policy for routed packets");
	check_seg6_hazard(d, HAZARD_GRO_LIST, "rx-gro-list", "it is off on every interface");
}

typedef VEC(uint32_t) ifindexes;

static void note_numbered(const struct nl_event *event, void *arg)
{
	if (event->address.family == AF_INET)
		*vec_add((ifindexes *)arg) = event->ifindex;
}

static bool is_among(const ifindexes *links, const struct nl_link *link)
{
	vec_foreach(ifindex, links)
		if (*ifindex == link->ifindex)
			return true;
	return false;
}

static bool is_trunk(const struct doctor *d, const struct nl_link *link)
{
	vec_foreach(upper, &d->links)
		if (upper->peer == link->ifindex && upper->ethernet && !upper->veth)
			return true;
	return false;
}

/* On a link with no address, __fib_validate_source() is strict even in loose mode. */
void check_reverse_path(struct doctor *d)
{
	bool all_is_on = sysctl_get("ipv4/conf/all/rp_filter") > 0, fine = true;
	ifindexes numbered = { 0 };
	int err = nl_dump(d->nl, NL_ADDRESS, note_numbered, &numbered);

	vec_foreach(link, &d->links) {
		long mode = link->is_port ? 0 : link_rp_filter(link);
		bool unnumbered = mode && !err && !is_trunk(d, link) && !is_among(&numbered, link);

		if (unnumbered)
			find(d, WARNING, "rp_filter",
			     message("it is on for %s, which has no IPv4 address; even loose mode then drops replies from steered prefixes",
				     link->name),
			     message("if that link faces the core, give it any IPv4 address and loose mode, or: sysctl -w net/ipv4/conf/%s/rp_filter=0%s",
				     link->name,
				     all_is_on ? " net/ipv4/conf/all/rp_filter=0" : ""));
		else if (mode == 1)
			find(d, WARNING, "rp_filter",
			     message("it is strict on %s, which drops replies from steered prefixes, whose routes lead to " SRPM_DEVICE,
				     link->name),
			     message("if that link faces the core: sysctl -w net/ipv4/conf/%s/rp_filter=2",
				     link->name));
		fine &= !unnumbered && mode != 1;
	}
	vec_free(&numbered);
	if (fine)
		pass(d, "rp_filter", "it is strict on no interface");
}

static void check_own_link(struct doctor *d, const char *name, bool egress)
{
	struct nl_link link;
	const char *other = nl_link_get(d->nl, name, &link) ?
				    NULL :
				    link_other_filter(d->nl, link.ifindex, egress);

	if (other)
		find(d, WARNING, "tc-filters",
		     message("%s has %s at its %s; if that accepts packets, they may lose their class or be dropped",
			     name, other, egress ? "egress" : "ingress"),
		     message("keep it off " SRPM_DEVICE " and " SRPM_PEER
			     ", or make it pass packets on (TCX_NEXT, \"continue\")"));
}

static void note_own_filter(const struct nl_event *event, void *arg)
{
	*(bool *)arg |= filter_is_ours(&event->filter);
}

/* False, with a finding, if an agent has been here and could not attach to the link. */
static bool check_attached(struct doctor *d, const struct nl_link *link, const char *check)
{
	struct nl_link own;
	bool found = false;

	if (nl_link_get(d->nl, SRPM_DEVICE, &own) ||
	    (!nl_filter_dump(d->nl, link->ifindex, false, note_own_filter, &found) && found))
		return true;
	find(d, WARNING, check, message("our filter is not on %s", link->name),
	     message("reload the agent and read its log; the link must be Ethernet, with no shared tc block"));
	return false;
}

static void check_classifier(struct doctor *d, const struct nl_link *link)
{
	const char *other =
		config_classifier(d->config, link->name) && check_attached(d, link, "classifier") ?
			link_other_filter(d->nl, link->ifindex, false) :
			NULL;

	if (other)
		find(d, WARNING, "classifier",
		     message("%s has %s; packets that it accepts lose a class from dot1p, and any from this interface if they go on through a VLAN, bond or VRF",
			     link->name, other),
		     message("make it pass packets on (TCX_NEXT, \"continue\"), or classify by DSCP or mark"));
}

static void note_late_filter(const struct nl_event *event, void *arg)
{
	const struct nl_filter *filter = &event->filter;

	*(bool *)arg |=
		filter->handle && filter->priority >= SRPM_FAST_PRIORITY && !filter_is_ours(filter);
}

bool check_families(struct doctor *d, const struct nl_link *link, const char *keyword)
{
	const char *ipsec = *d->hazards.text[HAZARD_IPSEC].s ? "there are IPsec policies" : NULL;
	bool open = true;

	for (int version = 4; version <= 6; version += 2) {
		const char *why =
			ipsec ?: link_needs_stack(link, version == 4 ? AF_INET : AF_INET6);

		if (why)
			find(d, WARNING, keyword,
			     message("on %s it leaves IPv%d to the stack, because %s", link->name,
				     version, why),
			     message("do without that, or without %s there; packets are steered either way",
				     keyword));
		open &= !why;
	}
	return open;
}

static void check_fast_path(struct doctor *d, const struct nl_link *link)
{
	bool late = false;

	if (nl_filter_dump(d->nl, link->ifindex, false, note_late_filter, &late) || late)
		find(d, WARNING, "fast-path",
		     message("on %s it takes steered packets before another tc filter can see them",
			     link->name),
		     message("give that filter a priority below %d", SRPM_FAST_PRIORITY));
	if (check_families(d, link, "fast-path") && !late)
		pass(d, "fast-path", message("on %s it bypasses netfilter alone", link->name).s);
}

void check_filters(struct doctor *d)
{
	check_own_link(d, SRPM_DEVICE, true);
	check_own_link(d, SRPM_DEVICE, false);
	check_own_link(d, SRPM_PEER, false);
	if (!d->config)
		return;
	vec_foreach(link, &d->links) {
		check_classifier(d, link);
		if (interface_is_among(&d->config->fast_path, link->name) &&
		    check_attached(d, link, "fast-path"))
			check_fast_path(d, link);
	}
}

static int by_file_name(const void *a, const void *b)
{
	return strcmp(strrchr(*(char *const *)a, '/'), strrchr(*(char *const *)b, '/'));
}

static void read_switch(const char *file, const char *name, bool *on)
{
	FILE *stream = fopen(file, "re");
	char line[256], key[64], value[16];

	while (stream && fgets(line, sizeof(line), stream))
		if (sscanf(line, " %63[A-Za-z] = %15s", key, value) == 2 && !strcmp(key, name))
			*on = !strchr("nNfF0", *value) && strcasecmp(value, "off") != 0;
	if (stream)
		fclose(stream);
}

/* As systemd reads them: the main file, then the drop-ins in order of their names. */
static bool networkd_has_on(const char *name)
{
	glob_t files;
	bool on = true;

	read_switch("/etc/systemd/networkd.conf", name, &on);
	if (glob("/{usr/lib,usr/local/lib,run,etc}/systemd/networkd.conf.d/*.conf", GLOB_BRACE,
		 NULL, &files))
		return on;
	qsort(files.gl_pathv, files.gl_pathc, sizeof(*files.gl_pathv), by_file_name);
	for (size_t i = 0; i < files.gl_pathc; i++)
		read_switch(files.gl_pathv[i], name, &on);
	globfree(&files);
	return on;
}

void check_network_managers(struct doctor *d)
{
	bool in_use =
		!access("/run/systemd/netif/state", F_OK) ||
		!access("/etc/systemd/system/multi-user.target.wants/systemd-networkd.service",
			F_OK);

	if (!in_use)
		pass(d, "networkd", "systemd-networkd is not in use");
	else if (networkd_has_on("ManageForeignRoutes") || networkd_has_on("ManageForeignNextHops"))
		find(d, WARNING, "networkd",
		     message("systemd-networkd deletes our nexthop groups and blackholes when it starts or sets up a link, and packets leak until they are back"),
		     message("set ManageForeignRoutes=no and ManageForeignNextHops=no in networkd.conf; before systemd 256, also KeepConfiguration=yes in each .network file"));
	else
		pass(d, "networkd",
		     "it is set to leave our routes and nexthops alone; before systemd 256 that also takes KeepConfiguration=yes");
}
