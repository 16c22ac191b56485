/* What drivers can do with XDP, and what it would not see. */
#include "dataplane/host/xdp.h"

#include <bpf/bpf.h>
#include <unistd.h>

#include "maps.h"

/* In Linux 6.1, these send frames for XDP while they have a program of their own. */
static const char *const sending_drivers[] = {
	"atlantic", "bnxt_en", "ena",	    "hv_netvsc", "i40e",  "ice",  "igb", "igc",
	"ixgbe",    "mana",    "mlx5_core", "mvneta",	 "mvpp2", "qede", "sfc", "virtio_net",
};

bool xdp_link_can_send(struct nl *nl, struct nl *drivers, const struct nl_link *link)
{
	int features = drivers ? nl_xdp_features(drivers, link->ifindex) : 0;
	char driver[NL_DRIVER_NAME];
	struct nl_link peer;

	if (drivers)
		return features > 0 && features & NL_XDP_TRANSMIT;
	if (link->veth)
		return !nl_link_get_peer(nl, link, &peer) && peer.xdp_in_driver;
	if (!link->xdp_in_driver || nl_link_driver(nl, link->name, driver))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(sending_drivers); i++)
		if (!strcmp(driver, sending_drivers[i]))
			return true;
	return false;
}

bool xdp_veth_loses_frames(struct nl *nl, const struct nl_link *link, struct veth_trial *trial)
{
	struct veth_trial now = { .begun = true };
	struct nl_link peer;
	bool goes_on;

	if (nl_link_counts(nl, link->ifindex, &now.counts))
		return trial->failed;
	goes_on = trial->begun && now.counts.carrier_changes == trial->counts.carrier_changes;
	if (goes_on &&
	    (trial->passed || trial->failed || now.counts.tx_dropped == trial->counts.tx_dropped))
		return trial->failed;
	if (nl_veth_frames_sent(nl, link->name, &now.frames))
		return trial->failed;
	now.passed = goes_on && (now.frames != trial->frames ||
				 (!nl_link_get_peer(nl, link, &peer) && peer.xdp_in_driver));
	now.failed = goes_on && !now.passed;
	*trial = now;
	return now.failed;
}

static bool reads_dot1p(const struct classifier_config *classifier)
{
	for (size_t i = 0; classifier && i < ARRAY_SIZE(classifier->dot1p); i++)
		if (classifier->dot1p[i] != SRPM_NO_CLASS)
			return true;
	return false;
}

const char *xdp_obstacle(struct nl *nl, const struct config *config, const struct nl_link *link,
			 bool has_vlans)
{
	int stripping;

	if (link->is_port)
		return "it is a port of another interface";
	if (link_other_filter(nl, link->ifindex, false))
		return "another program has a tc filter at its ingress, which XDP would bypass";
	if (!has_vlans && !reads_dot1p(config_classifier(config, link->name)))
		return NULL;
	if (link->veth)
		return "it carries VLANs, and a veth hides their tags from XDP";
	stripping = nl_feature_number(nl, "rx-vlan-hw-parse");
	if (stripping < 0 || nl_link_has_feature(nl, link->name, stripping))
		return "it carries VLANs, and rx-vlan-offload hides their tags from XDP";
	return NULL;
}

struct message xdp_hook_is_taken(const struct nl_link *link)
{
	return message("another program, with id %u, holds its XDP hook", link->xdp_prog);
}

int xdp_open_ours(const struct nl_link *link)
{
	int fd = link->xdp_in_driver ? bpf_prog_get_fd_by_id(link->xdp_prog) : -1;
	struct bpf_prog_info info = { 0 };
	__u32 size = sizeof(info);

	if (fd < 0)
		return -1;
	if (!bpf_obj_get_info_by_fd(fd, &info, &size) && !strcmp(info.name, "srpm_xdp"))
		return fd;
	close(fd);
	return -1;
}
