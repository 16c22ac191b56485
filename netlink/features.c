/* The offloads and other features of a link, as `ethtool -k` names them. */
#include <fnmatch.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>

#include "private.h"

#include <linux/ethtool.h>
#include <linux/sockios.h>

#define MAX_FEATURES 256
/* Some ten for each of at most 4,096 queues. */
#define MAX_VETH_STATS (16 * 4096UL)
#define BLOCKS (MAX_FEATURES / 32)

struct features {
	uint32_t cmd, size;
	struct ethtool_get_features_block blocks[BLOCKS];
};

static int ask(struct nl *nl, const char *link, void *command)
{
	struct ifreq request = { .ifr_data = command };

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", link);
	return ioctl(nl_fd(nl), SIOCETHTOOL, &request) < 0 ? nl_fail(nl, -errno) : 0;
}

static int get_features(struct nl *nl, const char *link, struct features *features)
{
	*features = (struct features){ ETHTOOL_GFEATURES, BLOCKS };
	return ask(nl, link, features) ?: features->size > BLOCKS ? nl_fail(nl, -E2BIG) : 0;
}

/* The numbers differ from kernel to kernel. */
int nl_feature_number(struct nl *nl, const char *name)
{
	struct {
		uint32_t cmd, set, count;
		char names[MAX_FEATURES][ETH_GSTRING_LEN];
	} strings = { ETHTOOL_GSTRINGS, ETH_SS_FEATURES };
	struct features features;
	int err = get_features(nl, "lo", &features) ?: ask(nl, "lo", &strings);

	for (uint32_t i = 0; !err && i < strings.count; i++)
		if (!strncmp(strings.names[i], name, ETH_GSTRING_LEN))
			return (int)i;
	return err ?: nl_fail(nl, -ENOENT);
}

int nl_link_has_feature(struct nl *nl, const char *link, int number)
{
	struct features features;

	return get_features(nl, link, &features) ?:
		       (int)(features.blocks[number / 32].active >> number % 32 & 1);
}

int nl_link_set_features(struct nl *nl, const char *link, int only)
{
	struct {
		uint32_t cmd, size;
		struct ethtool_set_features_block blocks[BLOCKS];
	} wanted = { ETHTOOL_SFEATURES };
	struct features features;
	int err = get_features(nl, link, &features);

	wanted.size = features.size;
	for (size_t i = 0; i < BLOCKS; i++)
		wanted.blocks[i].valid = features.blocks[i].available;
	if (only >= 0)
		wanted.blocks[only / 32].requested = 1U << only % 32;
	return err ?: ask(nl, link, &wanted);
}

int nl_link_driver(struct nl *nl, const char *link, char name[NL_DRIVER_NAME])
{
	struct ethtool_drvinfo info = { ETHTOOL_GDRVINFO };
	int err = ask(nl, link, &info);

	snprintf(name, NL_DRIVER_NAME, "%s", info.driver);
	return err;
}

/* The kernel fills in as many as there are by then, so there is room for all that could be. */
int nl_veth_frames_sent(struct nl *nl, const char *link, uint64_t *frames)
{
	struct ethtool_gstrings *names =
		calloc(1, sizeof(*names) + MAX_VETH_STATS * ETH_GSTRING_LEN);
	struct ethtool_stats *stats = calloc(1, sizeof(*stats) + MAX_VETH_STATS * sizeof(uint64_t));
	int err;

	if (names && stats) {
		*names = (struct ethtool_gstrings){ ETHTOOL_GSTRINGS, ETH_SS_STATS };
		stats->cmd = ETHTOOL_GSTATS;
	}
	err = !names || !stats ? -ENOMEM : ask(nl, link, names) ?: ask(nl, link, stats);
	*frames = 0;
	for (size_t i = 0; !err && i < names->len && i < stats->n_stats; i++)
		if (!fnmatch("tx_queue_*_xdp_xmit", (char *)names->data + i * ETH_GSTRING_LEN, 0))
			*frames += stats->data[i];
	free(names);
	free(stats);
	return err;
}
