/* `doctor`: what `xdp` does on this router, and what it passes by. */
#include <unistd.h>

#include "dataplane/host/xdp.h"
#include "doctor.h"

static bool has_vlans(const struct doctor *d, const struct nl_link *link)
{
	vec_foreach(upper, &d->links)
		if (upper->vlan && upper->peer == link->ifindex)
			return true;
	return false;
}

/* Empty if our program is on the link, or may yet be. */
static struct message why_unattached(struct doctor *d, struct nl *drivers,
				     const struct nl_link *link)
{
	int fd = xdp_open_ours(link),
	    features = drivers ? nl_xdp_features(drivers, link->ifindex) : -1;
	struct nl_link own;

	if (fd >= 0) {
		close(fd);
		return (struct message){ "" };
	}
	if (link->xdp_prog)
		return xdp_hook_is_taken(link);
	if (features >= 0 && !(features & NL_XDP_REDIRECT))
		return message("its driver lacks XDP");
	return message("%s",
		       nl_link_get(d->nl, SRPM_DEVICE, &own) ?
			       "" :
			       "the agent has not attached it; \"srpmctl show summary\" says why");
}

static void check_entry(struct doctor *d, struct nl *drivers, const struct nl_link *link)
{
	struct message why = why_unattached(d, drivers, link);

	if (!*why.s)
		why = message("%s", xdp_obstacle(d->nl, d->config, link, has_vlans(d, link)) ?: "");
	if (*why.s)
		find(d, WARNING, "xdp",
		     message("it is not used on %s, because %s", link->name, why.s),
		     message("do without that, or without xdp there; packets are steered either way"));
	else if (check_families(d, link, "xdp"))
		find(d, NOTE, "xdp",
		     message("what it steers on %s bypasses netfilter, and the egress queues and filters of the outgoing link",
			     link->name),
		     message("use fast-path where those queues must apply, and neither where the firewall must"));
}

static void check_exits(struct doctor *d, struct nl *drivers)
{
	struct message names = { "" };

	vec_foreach(link, &d->links)
		if (link->ethernet && !link->is_port && !xdp_link_can_send(d->nl, drivers, link))
			names = message("%s%s%s", names.s, *names.s ? ", " : "", link->name);
	if (*names.s)
		find(d, NOTE, "xdp",
		     message("packets go to the stack if they leave by a link that cannot send XDP frames: %s",
			     names.s),
		     message("for a core link, name it in xdp too; for a veth, give its peer %s",
			     drivers ? "GRO or an XDP program" : "an XDP program"));
}

static const struct nl_link *link_named(const struct doctor *d, const char *name)
{
	vec_foreach(link, &d->links)
		if (!strcmp(link->name, name))
			return link;
	return NULL;
}

void check_xdp(struct doctor *d)
{
	struct nl *drivers;

	if (!d->config || !d->config->xdp.count)
		return;
	nl_open_xdp(&drivers, false);
	vec_foreach(name, &d->config->xdp) {
		if (link_named(d, *name))
			check_entry(d, drivers, link_named(d, *name));
		else
			find(d, WARNING, "xdp",
			     message("%s is no Ethernet interface of the router that is up", *name),
			     message("check the name; the agent attaches when it appears"));
	}
	check_exits(d, drivers);
	nl_close(drivers);
}
