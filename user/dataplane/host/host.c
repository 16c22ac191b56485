/* The things of which a network namespace has only one. */
#include "dataplane/host/host.h"

#include <linux/rtnetlink.h>
#include <sys/un.h>
#include <unistd.h>

#define LOCK_NAME "\0srpmd"

/* An abstract socket belongs to a network namespace, and dies with its process. */
int host_lock(void)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX, .sun_path = LOCK_NAME };
	int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0), err;

	if (fd >= 0 && !bind(fd, (struct sockaddr *)&address,
			     offsetof(struct sockaddr_un, sun_path) + sizeof(LOCK_NAME) - 1))
		return fd;
	err = errno;
	if (err == EADDRINUSE)
		log_error("another srpmd is already running in this network namespace");
	else
		log_error("cannot lock the network namespace: %s", strerror(err));
	if (fd >= 0)
		close(fd);
	return -err;
}

static int check_features(struct host *host)
{
	int err = kernel_probe(host->nl, &host->features);

	if (err) {
		log_error("cannot program the kernel: %s%s", nl_error(host->nl),
			  err == -EPERM ? "; run as root, or set \"datapath none\"" : "");
		return err;
	}
	if (host->config->datapath == DATAPATH_KERNEL &&
	    !(host->features.seg6 && host->features.mpls)) {
		if (!host->features.seg6)
			log_error("datapath kernel: " NO_SEG6);
		if (!host->features.mpls)
			log_error("datapath kernel: " NO_MPLS);
		return -EOPNOTSUPP;
	}
	if (!host->features.seg6)
		log_info(NO_SEG6 "; the tc program does that work");
	if (!host->features.mpls)
		log_info(NO_MPLS "; the tc program pushes labels");
	return 0;
}

int host_open(struct host *host, const struct config *config)
{
	int err;

	*host = (struct host){ config, config->datapath != DATAPATH_NONE, .lock = -1 };
	if ((err = nl_open(&host->nl))) {
		log_error("cannot open a netlink socket: %s", strerror(-err));
		return err;
	}
	if (!host->enabled)
		return 0;
	host->lock = host_lock();
	if ((err = host->lock < 0 ? host->lock : check_features(host)))
		return err;
	if ((err = hazards_open(&host->hazards, host->nl, host->features.seg6)))
		log_error("cannot watch netfilter and IPsec: %s", strerror(-err));
	return err;
}

void host_close(struct host *host)
{
	hazards_close(&host->hazards);
	nl_close(host->nl);
	if (host->lock >= 0)
		close(host->lock);
}

static void warn_of(const struct host *host, enum hazard hazard)
{
	if (host->config->datapath == DATAPATH_KERNEL && *host->hazards.text[hazard].s)
		log_warning("datapath kernel: %s", host->hazards.text[hazard].s);
}

void host_survey(struct host *host)
{
	struct message before[HAZARD_COUNT];

	memcpy(before, host->hazards.text, sizeof(before));
	hazards_survey(&host->hazards);
	host->hazards_stale = false;
	for (enum hazard h = 0; host->features.seg6 && h < HAZARD_COUNT; h++) {
		if (!strcmp(before[h].s, host->hazards.text[h].s))
			continue;
		warn_of(host, h);
		subject_changed(&host->settings_changed);
	}
}

const char *host_hazard(const struct host *host)
{
	for (enum hazard h = 0; h < HAZARD_COUNT; h++)
		if (*host->hazards.text[h].s)
			return host->hazards.text[h].s;
	return NULL;
}

struct addr host_outer_source(const struct host *host)
{
	if (host->config->source_address.family || addr_is_null(&host->seg6_source))
		return host->config->source_address;
	return host->seg6_source;
}

void host_configure(struct host *host, const struct config *config)
{
	const struct config *old = host->config;

	host->config = config;
	for (enum hazard h = 0; config->datapath != old->datapath && h < HAZARD_COUNT; h++)
		warn_of(host, h);
	if (config->reduced != old->reduced || config->datapath != old->datapath ||
	    config->zebra != old->zebra || config_has_sbfd(config) != config_has_sbfd(old) ||
	    !addr_equal(&config->source_address, &old->source_address))
		subject_changed(&host->settings_changed);
}

void host_note_zebra(struct host *host)
{
	if (!host->saw_zebra && host->enabled && host->config->zebra == ZEBRA_AUTO) {
		log_info("found FRR's zebra; routes are written in the form that it understands");
		subject_changed(&host->settings_changed);
	}
	host->saw_zebra = true;
}

void host_note_bird(struct host *host)
{
	if (!host->saw_bird && host->features.seg6)
		subject_changed(&host->settings_changed);
	host->saw_bird = true;
}

bool host_has_zebra(const struct host *host)
{
	return host->config->zebra == ZEBRA_AUTO ? host->saw_zebra :
						   host->config->zebra == ZEBRA_YES;
}

void host_read_sysctls(struct host *host)
{
	for (int ipv6 = 0; host->enabled && ipv6 < 2; ipv6++) {
		bool has_ports = kernel_hash_has_ports(ipv6 ? AF_INET6 : AF_INET);

		if (has_ports != host->hash_has_ports[ipv6])
			subject_changed(&host->settings_changed);
		host->hash_has_ports[ipv6] = has_ports;
	}
}

/* The map remembers the address before it is set, so that it is never set and forgotten. */
void host_sync_seg6_source(struct host *host, uint8_t ours[16])
{
	const struct config *config = host->config;
	struct addr wanted = { .family = AF_INET6 }, current;

	if (!host->features.seg6 || nl_seg6_source_get(&current))
		return;
	if (config->datapath != DATAPATH_BPF)
		memcpy(wanted.bytes, config->source_address.bytes, sizeof(wanted.bytes));
	if (!addr_equal(&current, &wanted) &&
	    (addr_is_null(&current) || !memcmp(current.bytes, ours, sizeof(current.bytes)))) {
		memcpy(ours, wanted.bytes, sizeof(wanted.bytes));
		if (nl_seg6_source_set(&wanted))
			memcpy(ours, current.bytes, sizeof(current.bytes));
		else
			current = wanted;
	}
	if (!addr_equal(&current, &host->seg6_source))
		subject_changed(&host->settings_changed);
	host->seg6_source = current;
}

static void note_address(const struct nl_event *event, void *arg)
{
	struct addr *best = arg;
	bool loopback_net = event->address.family == AF_INET && event->address.bytes[0] == 127;

	if (event->address.family == best->family && addr_is_null(best) && !loopback_net)
		*best = event->address;
}

struct addr host_source(struct host *host, const struct addr *destination, uint32_t ifindex,
			bool *unrouted)
{
	struct addr source = { 0 };

	*unrouted = !addr_is_null(destination) &&
		    nl_route_source(host->nl, destination, ifindex, &source);
	if (source.family && !addr_is_link_local(&source) && !addr_is_null(&source))
		return source;
	/* The first address of all is the loopback's, if that has one. */
	source = (struct addr){ .family = destination->family };
	if (nl_dump(host->nl, NL_ADDRESS, note_address, &source) || addr_is_null(&source))
		source.family = 0;
	return source;
}

bool host_has_address(const struct addr *addr)
{
	int fd = socket(addr->family, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	struct sockaddr_storage at;
	bool local = fd >= 0 && !bind(fd, (struct sockaddr *)&at, addr_to_socket(addr, 0, &at));

	if (fd >= 0)
		close(fd);
	return local;
}

struct addr host_probe_source(struct host *host, const struct addr *destination)
{
	const struct config *config = host->config;
	const struct addr *steady =
		destination->family == AF_INET ? &config->router_id : &config->source_address;

	return steady->family && host_has_address(steady) ?
		       *steady :
		       host_source(host, destination, 0, &(bool){ false });
}

uint32_t host_rule_table(struct host *host, const struct addr *destination, uint8_t dscp,
			 uint32_t mark)
{
	uint32_t table;

	if (nl_route_table(host->nl, destination, dscp, mark, &table))
		return 0;
	return table == RT_TABLE_MAIN || table == RT_TABLE_LOCAL || table == RT_TABLE_DEFAULT ?
		       0 :
		       table;
}
