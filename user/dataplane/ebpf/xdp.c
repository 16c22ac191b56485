/* Our XDP program on the router's interfaces, and the links that it may send on. */
#include "dataplane/host/xdp.h"

#include <fcntl.h>
#include <unistd.h>

#include "dataplane/ebpf/private.h"

/* A driver may reset its link before it refuses. */
#define RETRY_MS 30000

/* An interface that has our program, or should. */
struct xdp_port {
	struct tree_node node;
	uint32_t ifindex;
	/* Without privileges, this is the only way to name the program that is to be replaced. */
	int fd;
	uint32_t prog_id;
	uint64_t retry_at;
	struct nl_link refused; /* the link as it then was */
	struct message reason;	/* why it does not steer there */
};

struct xdp_exit {
	struct tree_node node;
	uint32_t ifindex;
	bool can_send;
	struct veth_trial trial;
};

/* Without the sockets, drivers are judged as on a kernel that cannot be asked. */
void xdp_init(struct ebpf *ebpf)
{
	ebpf->xdp.ports = TREE_BY(struct xdp_port, ifindex, tree_cmp_u32);
	ebpf->xdp.exits = TREE_BY(struct xdp_exit, ifindex, tree_cmp_u32);
	if (!nl_open_xdp(&ebpf->xdp.events, true))
		nl_open_xdp(&ebpf->xdp.drivers, false);
}

static void hold(struct xdp_port *port, int fd, uint32_t prog_id)
{
	if (port->fd >= 0)
		close(port->fd);
	port->fd = fd;
	port->prog_id = prog_id;
}

static void port_free(struct ebpf *ebpf, struct xdp_port *port)
{
	hold(port, -1, 0);
	tree_remove(&ebpf->xdp.ports, port);
	free(port);
}

void xdp_free(struct ebpf *ebpf)
{
	while (ebpf->xdp.ports.count)
		port_free(ebpf, tree_first(&ebpf->xdp.ports));
	tree_free_all(&ebpf->xdp.exits);
	nl_close(ebpf->xdp.events);
	nl_close(ebpf->xdp.drivers);
}

static struct xdp_port *port_get(struct ebpf *ebpf, uint32_t ifindex)
{
	struct xdp_port *port = tree_find(&ebpf->xdp.ports, &ifindex);

	if (!port) {
		port = xmemdup(&(struct xdp_port){ .ifindex = ifindex, .fd = -1 }, sizeof(*port));
		tree_insert(&ebpf->xdp.ports, port);
	}
	return port;
}

void xdp_adopt(struct ebpf *ebpf)
{
	const struct link *link;
	int fd;

	tree_foreach(link, &ebpf->underlay->links)
		if ((fd = xdp_open_ours(&link->info)) >= 0)
			hold(port_get(ebpf, link->info.ifindex), fd, link->info.xdp_prog);
}

static struct message attach(struct ebpf *ebpf, struct xdp_port *port, const struct nl_link *link)
{
	int fd = fcntl(program_fd(&ebpf->program, PROG_XDP), F_DUPFD_CLOEXEC, 0), err;

	if (fd < 0)
		return message("%s", strerror(errno));
	if (!(err = nl_xdp_replace(ebpf->host->nl, link->ifindex, port->fd, fd))) {
		hold(port, fd, program_id(&ebpf->program, PROG_XDP));
		return (struct message){ "" };
	}
	close(fd);
	port->refused = *link;
	port->retry_at = now_ms() + RETRY_MS;
	return message("its driver %s: %s", err == -EOPNOTSUPP ? "lacks XDP" : "refuses",
		       nl_error(ebpf->host->nl));
}

static bool has_vlans(const struct underlay *underlay, uint32_t ifindex)
{
	const struct link *link;

	tree_foreach(link, &underlay->links)
		if (link->info.vlan && link->info.peer == ifindex)
			return true;
	return false;
}

/* The link is read afresh, since the mirror may not have heard of our own last change. */
static struct message serve(struct ebpf *ebpf, struct xdp_port *port, const char *name)
{
	struct message refusal = { "" };
	struct nl_link link;

	if (nl_link_get(ebpf->host->nl, name, &link) || link.ifindex != port->ifindex)
		return message("it has gone");
	if (!link.ethernet || device_has(ebpf, link.ifindex))
		return message("it is not an Ethernet interface of the router");
	if (link.xdp_prog != port->prog_id)
		hold(port, -1, 0);
	if (link.xdp_prog != port->prog_id)
		return xdp_hook_is_taken(&link);
	if (now_ms() < port->retry_at && !memcmp(&link, &port->refused, sizeof(link)))
		return port->reason;
	if (port->prog_id != program_id(&ebpf->program, PROG_XDP))
		refusal = attach(ebpf, port, &link);
	return *refusal.s ?
		       refusal :
		       message("%s",
			       xdp_obstacle(ebpf->host->nl, ebpf->host->config, &link, has_vlans(ebpf->underlay, link.ifindex)) ?:
				       "");
}

static void port_sync(struct ebpf *ebpf, const struct nl_link *link)
{
	struct xdp_port *port = port_get(ebpf, link->ifindex);
	bool was_serving = port->fd >= 0 && !*port->reason.s;
	struct message reason = serve(ebpf, port, link->name);

	if (*reason.s && strcmp(reason.s, port->reason.s) != 0)
		complain(ebpf->host, "xdp is not used on %s, because %s", link->name, reason.s);
	else if (!*reason.s && !was_serving)
		log_info("xdp is in use on %s", link->name);
	port->reason = reason;
}

/* The kernel refuses if the program there is no longer ours. */
static void port_remove(struct ebpf *ebpf, struct xdp_port *port)
{
	int err = port->fd < 0 ? 0 : nl_xdp_replace(ebpf->host->nl, port->ifindex, port->fd, -1);

	if (err && err != -ENODEV && err != -EEXIST && err != -EBUSY)
		complain(ebpf->host, "cannot remove our XDP program from interface %u: %s",
			 port->ifindex, nl_error(ebpf->host->nl));
	port_free(ebpf, port);
}

void ebpf_remove_xdp(struct ebpf *ebpf)
{
	while (ebpf->xdp.ports.count)
		port_remove(ebpf, tree_first(&ebpf->xdp.ports));
}

static bool examine(struct ebpf *ebpf, struct xdp_exit *exit, const struct nl_link *link)
{
	if (!xdp_link_can_send(ebpf->host->nl, ebpf->xdp.drivers, link)) {
		exit->trial = (struct veth_trial){ 0 };
		return false;
	}
	return !link->veth || !xdp_veth_loses_frames(ebpf->host->nl, link, &exit->trial);
}

static bool exit_changed(struct ebpf *ebpf, struct xdp_exit *exit, const struct nl_link *link)
{
	if (exit->can_send == examine(ebpf, exit, link))
		return false;
	exit->can_send = !exit->can_send;
	if (exit->trial.failed)
		complain(
			ebpf->host,
			"%s says that it can send XDP frames, but has lost them all, so its packets go to the stack; turn GRO on at its peer, and set that down and up",
			link->name);
	else
		log_info("%s %s send XDP frames", link->name,
			 exit->can_send ? "can now" : "can no longer");
	return true;
}

static void review_exits(struct ebpf *ebpf)
{
	bool wanted = ebpf->host->config->xdp.count, changed = wanted != ebpf->xdp.wanted;
	struct xdp_exit *exit, *next;

	ebpf->xdp.wanted = wanted;
	tree_foreach_safe(exit, &ebpf->xdp.exits, next) {
		const struct nl_link *link = underlay_link(ebpf->underlay, exit->ifindex);

		if (wanted && link) {
			changed |= exit_changed(ebpf, exit, link);
			continue;
		}
		tree_remove(&ebpf->xdp.exits, exit);
		free(exit);
		changed = true;
	}
	if (changed)
		subject_changed(&ebpf->xdp.exits_changed);
}

bool xdp_can_send(struct ebpf *ebpf, struct observer *observer, const struct nl_link *link)
{
	struct xdp_exit *exit = tree_find(&ebpf->xdp.exits, &link->ifindex);

	observe(observer, &ebpf->xdp.exits_changed);
	if (!exit && ebpf->xdp.wanted) {
		exit = xzalloc(sizeof(*exit));
		exit->ifindex = link->ifindex;
		exit->can_send = examine(ebpf, exit, link);
		tree_insert(&ebpf->xdp.exits, exit);
	}
	return exit && exit->can_send;
}

void xdp_sync(struct ebpf *ebpf)
{
	const interface_names *names = &ebpf->host->config->xdp;
	const struct nl_link *link;
	struct xdp_port *port, *next;

	review_exits(ebpf);
	tree_foreach_safe(port, &ebpf->xdp.ports, next) {
		link = underlay_link(ebpf->underlay, port->ifindex);
		if (link && interface_is_among(names, link->name))
			continue;
		if (link && port->fd >= 0)
			log_info("xdp is no longer in use on %s, which it does not name",
				 link->name);
		port_remove(ebpf, port);
	}
	if (program_fd(&ebpf->program, PROG_XDP) < 0)
		return;
	vec_foreach(name, names)
		if ((link = underlay_link_named(ebpf->underlay, *name)))
			port_sync(ebpf, link);
}

void xdp_warn_of_missing(const struct ebpf *ebpf)
{
	vec_foreach(name, &ebpf->host->config->xdp)
		if (!underlay_link_named(ebpf->underlay, *name))
			log_warning("xdp is not used on %s, because %s", *name,
				    ebpf_xdp_obstacle(ebpf, *name).s);
}

struct message ebpf_xdp_obstacle(const struct ebpf *ebpf, const char *name)
{
	const struct nl_link *link = underlay_link_named(ebpf->underlay, name);
	const struct xdp_port *port = link ? tree_find(&ebpf->xdp.ports, &link->ifindex) : NULL;

	if (!link)
		return message("there is no such interface");
	return port ? port->reason : message("the program is not loaded yet");
}

int ebpf_xdp_event_fd(const struct ebpf *ebpf)
{
	return ebpf->xdp.events ? nl_fd(ebpf->xdp.events) : -1;
}

void ebpf_read_xdp_events(struct ebpf *ebpf)
{
	if (ebpf->xdp.events && nl_drain(ebpf->xdp.events))
		review_exits(ebpf);
}
