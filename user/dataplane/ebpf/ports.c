/* The classifier, and our filters on the router's own interfaces. */
#include <bpf/bpf.h>

#include "dataplane/ebpf/private.h"

#define PORTS_PER_RUN 32

/* An interface that has, or may have, filters of ours. */
struct port {
	struct tree_node node;
	uint32_t ifindex;
};

/* The idle half is written and then chosen, so a packet sees all the old rules or all the new. */
void classifier_sync(struct ebpf *ebpf)
{
	const struct classifier_config *global = config_classifier(ebpf->host->config, NULL);
	struct srpm_meta *meta = ebpf->program.meta;
	struct srpm_classifier rules = { 0 };
	uint32_t idle = !meta->classifier;

	meta->has_ports = ebpf->host->config->classifiers.count > (global != NULL);
	config_dscp_map(ebpf->host->config, NULL, rules.dscp);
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

static void port_note(struct ebpf *ebpf, uint32_t ifindex)
{
	struct port *port = xzalloc(sizeof(*port));

	port->ifindex = ifindex;
	if (tree_insert(&ebpf->ports.tree, port))
		free(port);
}

void ports_init(struct ebpf *ebpf)
{
	ebpf->ports.tree = TREE_BY(struct port, ifindex, tree_cmp_u32);
}

void ebpf_count_tc_readers(struct ebpf *ebpf, int change)
{
	ebpf->ports.suspect |= !ebpf->ports.n_tc_readers || !(ebpf->ports.n_tc_readers + change);
	ebpf->ports.n_tc_readers += change;
}

void ebpf_review_ports(struct ebpf *ebpf)
{
	ebpf->ports.shortcut_suspect = true;
}

void ports_adopt(struct ebpf *ebpf)
{
	const struct link *link;

	tree_foreach(link, &ebpf->underlay->links)
		port_note(ebpf, link->info.ifindex);
}

static bool has_mac_header(const struct nl_link *link)
{
	return link->ethernet || link->loopback;
}

/* False if the interface needs no classifier. */
static bool describe_port(const struct ebpf *ebpf, const struct nl_link *link,
			  struct srpm_port *port)
{
	const struct classifier_config *own = config_classifier(ebpf->host->config, link->name);

	memset(port, SRPM_NO_CLASS, sizeof(*port));
	if (!own)
		return ebpf->ports.n_tc_readers && has_mac_header(link) &&
		       sysctl_get("mpls/conf/%s/input", link->name) > 0;
	config_dscp_map(ebpf->host->config, link->name, port->dscp);
	memcpy(port->dot1p, own->dot1p, sizeof(port->dot1p));
	return true;
}

static int remove_unwanted(struct ebpf *ebpf, uint32_t ifindex, bool classify, bool fast)
{
	struct filter_list list;
	int err = filters_list(ebpf->host->nl, ifindex, false, &list);

	vec_foreach(filter, &list.ours)
		if (!err && !(classify && filter_is(filter, PROG_CLASSIFY)) &&
		    !(fast && filter_is(filter, PROG_FAST)))
			err = filter_remove(ebpf->host->nl, filter);
	filters_free(&list);
	return err;
}

static void port_forget(struct ebpf *ebpf, struct port *port)
{
	bpf_map_delete_elem(program_ports_fd(&ebpf->program), &port->ifindex);
	tree_remove(&ebpf->ports.tree, port);
	free(port);
}

static int port_sync(struct ebpf *ebpf, const struct nl_link *link)
{
	struct port *port = tree_find(&ebpf->ports.tree, &link->ifindex);
	struct srpm_port rules;
	bool classify = describe_port(ebpf, link, &rules);
	bool fast = interface_is_among(&ebpf->host->config->fast_path, link->name);
	int err;

	if ((classify || fast) && !has_mac_header(link)) {
		complain(
			ebpf->host,
			"%s is not an Ethernet interface, so its classifier or fast-path is ignored",
			link->name);
		return 0;
	}
	err = port ? remove_unwanted(ebpf, link->ifindex, classify, fast) : 0;
	if (port && !classify)
		bpf_map_delete_elem(program_ports_fd(&ebpf->program), &link->ifindex);
	if (classify || fast)
		port_note(ebpf, link->ifindex);
	else if (port && !err)
		port_forget(ebpf, port);
	if (!err && classify)
		err = bpf_map_update_elem(program_ports_fd(&ebpf->program), &link->ifindex, &rules, BPF_ANY) ?:
			      filter_ensure(ebpf->host->nl, &ebpf->program, link->ifindex,
					    PROG_CLASSIFY, 0);
	if (!err && fast && program_fd(&ebpf->program, PROG_FAST) >= 0)
		err = filter_ensure(ebpf->host->nl, &ebpf->program, link->ifindex, PROG_FAST, 0);
	return err;
}

static void link_sync(struct ebpf *ebpf, uint32_t ifindex)
{
	const struct nl_link *link = underlay_link(ebpf->underlay, ifindex);
	struct port *port = tree_find(&ebpf->ports.tree, &ifindex);
	int err = !link || device_has(ebpf, ifindex) ? 0 : port_sync(ebpf, link);

	if (err)
		complain(ebpf->host, "cannot update our tc filters on %s: %s", link->name,
			 strerror(-err));
	ebpf->ports.broken |= err != 0;
	if (!link && port)
		port_forget(ebpf, port);
}

/* All at once, for when the filters would otherwise go on reading maps that have been left. */
void ports_sync(struct ebpf *ebpf)
{
	struct port *port, *next;

	shortcut_sync(ebpf);
	tree_foreach_safe(port, &ebpf->ports.tree, next)
		link_sync(ebpf, port->ifindex);
	ebpf->ports.suspect = true;
}

static void suspect_all(struct ebpf *ebpf)
{
	const struct link *link;
	const struct port *port;

	ebpf->ports.suspect = ebpf->ports.broken = false;
	ebpf->ports.shortcut_suspect = true;
	ebpf->ports.changed.count = 0;
	tree_foreach(link, &ebpf->underlay->links)
		*vec_add(&ebpf->ports.changed) = link->info.ifindex;
	tree_foreach(port, &ebpf->ports.tree)
		if (!underlay_link(ebpf->underlay, port->ifindex))
			*vec_add(&ebpf->ports.changed) = port->ifindex;
}

void ports_run(struct ebpf *ebpf)
{
	if (ebpf->ports.suspect)
		suspect_all(ebpf);
	if (ebpf->ports.shortcut_suspect)
		shortcut_sync(ebpf);
	for (size_t n = 0; n < PORTS_PER_RUN && ebpf->ports.changed.count; n++)
		link_sync(ebpf, vec_pop(&ebpf->ports.changed));
}
