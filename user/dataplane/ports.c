/* The classifier, and our filters on the router's own interfaces. */
#include <bpf/bpf.h>

#include "dataplane/private.h"

/* An interface that has, or may have, filters of ours. */
struct port {
	struct tree_node node;
	uint32_t ifindex;
};

/* The idle half is written and then chosen, so a packet sees all the old rules or all the new. */
void classifier_sync(struct dataplane *dp)
{
	const struct classifier_config *global = config_classifier(dp->config, NULL);
	struct srpm_meta *meta = dp->program.meta;
	struct srpm_classifier rules = { 0 };
	uint32_t idle = !meta->classifier;

	config_dscp_map(dp->config, NULL, rules.dscp);
	for (; global && rules.n_marks < global->marks.count; rules.n_marks++) {
		const struct mark_rule *rule = &global->marks.items[rules.n_marks];

		rules.marks[rules.n_marks] =
			(struct srpm_mark){ rule->value, rule->mask, rule->fc };
	}
	if (!memcmp(&meta->classifiers[!idle], &rules, sizeof(rules)))
		return;
	meta->classifiers[idle] = rules;
	__atomic_store_n(&meta->classifier, idle, __ATOMIC_RELEASE);
}

static void port_note(struct dataplane *dp, uint32_t ifindex)
{
	struct port *port = xzalloc(sizeof(*port));

	port->ifindex = ifindex;
	if (tree_insert(&dp->ports, port))
		free(port);
}

void ports_adopt(struct dataplane *dp)
{
	const struct link *link;

	dp->ports = TREE_BY(struct port, ifindex, tree_cmp_u32);
	tree_foreach(link, &dp->underlay->links)
		port_note(dp, link->info.ifindex);
}

static bool has_mac_header(const struct nl_link *link)
{
	return link->ethernet || link->loopback;
}

static bool wants_fast_path(const struct dataplane *dp, const struct nl_link *link)
{
	vec_foreach(name, &dp->config->fast_path)
		if (!strcmp(*name, link->name))
			return true;
	return false;
}

/* False if the interface needs no classifier. */
static bool describe_port(const struct dataplane *dp, const struct nl_link *link,
			  struct srpm_port *port)
{
	const struct classifier_config *own = config_classifier(dp->config, link->name);

	memset(port, SRPM_NO_CLASS, sizeof(*port));
	if (!own)
		return dp->n_label_bsids && has_mac_header(link) &&
		       sysctl_get("mpls/conf/%s/input", link->name) > 0;
	config_dscp_map(dp->config, link->name, port->dscp);
	memcpy(port->dot1p, own->dot1p, sizeof(port->dot1p));
	return true;
}

static int remove_unwanted(struct dataplane *dp, uint32_t ifindex, bool classify, bool fast)
{
	struct filter_list list;
	int err = filters_list(dp->nl, ifindex, false, &list);

	vec_foreach(filter, &list.ours)
		if (!err && !(classify && filter_is(filter, PROG_CLASSIFY)) &&
		    !(fast && filter_is(filter, PROG_FAST)))
			err = filter_remove(dp->nl, filter);
	filters_free(&list);
	return err;
}

static void port_forget(struct dataplane *dp, struct port *port)
{
	bpf_map_delete_elem(program_ports_fd(&dp->program), &port->ifindex);
	tree_remove(&dp->ports, port);
	free(port);
}

static int port_sync(struct dataplane *dp, const struct nl_link *link)
{
	struct port *port = tree_find(&dp->ports, &link->ifindex);
	struct srpm_port rules;
	bool classify = describe_port(dp, link, &rules), fast = wants_fast_path(dp, link);
	int err;

	if ((classify || fast) && !has_mac_header(link)) {
		complain(
			dp,
			"%s is not an Ethernet interface, so its classifier or fast-path is ignored",
			link->name);
		return 0;
	}
	err = port ? remove_unwanted(dp, link->ifindex, classify, fast) : 0;
	if (classify || fast)
		port_note(dp, link->ifindex);
	else if (port && !err)
		port_forget(dp, port);
	if (!err && classify)
		err = bpf_map_update_elem(program_ports_fd(&dp->program), &link->ifindex, &rules, BPF_ANY) ?:
			      filter_ensure(dp, link->ifindex, PROG_CLASSIFY, 0);
	if (!err && fast)
		err = filter_ensure(dp, link->ifindex, PROG_FAST, 0);
	return err;
}

void ports_sync(struct dataplane *dp)
{
	const struct link *link;
	struct port *port, *next;

	dp->ports_suspect = dp->ports_broken = false;
	tree_foreach(link, &dp->underlay->links) {
		int err = link_is_ours(&link->info) ? 0 : port_sync(dp, &link->info);

		if (err)
			complain(dp, "cannot update our tc filters on %s: %s", link->info.name,
				 strerror(-err));
		dp->ports_broken |= err != 0;
	}
	tree_foreach_safe(port, &dp->ports, next)
		if (!underlay_link(dp->underlay, port->ifindex))
			port_forget(dp, port);
}
