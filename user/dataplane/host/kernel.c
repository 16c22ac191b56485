/* Kernel features and sysctls. */
#include "dataplane/host/kernel.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/lwtunnel.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#define HASH_POLICY_L4 1
#define HASH_POLICY_CUSTOM 3
#define HASH_FIELD_PORTS 0x30
/* Attach types of Linux 6.6, which older headers lack. */
#define TCX_INGRESS 46
#define TCX_EGRESS 47

static int probe(struct nl *nl, uint16_t type, bool *present)
{
	int err = nl_encap_probe(nl, type);

	*present = !err;
	return err == -EOPNOTSUPP ? 0 : err;
}

int kernel_probe(struct nl *nl, struct kernel_features *features)
{
	int err = nl_group_statistics(nl, UINT32_MAX, NULL, NULL);

	features->group_statistics = !err || err == -ENOENT;
	return probe(nl, LWTUNNEL_ENCAP_SEG6, &features->seg6) ?:
		       probe(nl, LWTUNNEL_ENCAP_MPLS, &features->mpls);
}

static __attribute__((format(printf, 2, 0))) int open_sysctl(int mode, const char *format,
							     va_list args)
{
	char name[128];

	vsnprintf(name, sizeof(name), format, args);
	return open(message("/proc/sys/net/%s", name).s, mode | O_CLOEXEC);
}

long sysctl_get(const char *format, ...)
{
	char text[32] = "";
	va_list args;
	ssize_t len;
	int fd;

	va_start(args, format);
	fd = open_sysctl(O_RDONLY, format, args);
	va_end(args);
	if (fd < 0)
		return -1;
	len = read(fd, text, sizeof(text) - 1);
	close(fd);
	return len > 0 ? strtol(text, NULL, 10) : -1;
}

int sysctl_set(long value, const char *format, ...)
{
	va_list args;
	int fd, err;

	va_start(args, format);
	fd = open_sysctl(O_WRONLY, format, args);
	va_end(args);
	if (fd < 0)
		return -errno;
	err = dprintf(fd, "%ld\n", value) < 0 ? -errno : 0;
	close(fd);
	return err;
}

long link_rp_filter(const struct nl_link *link)
{
	long all = sysctl_get("ipv4/conf/all/rp_filter");
	long own = sysctl_get("ipv4/conf/%s/rp_filter", link->name);

	return MAX(MAX(all, own), 0);
}

const char *link_needs_stack(const struct nl_link *link, int family)
{
	if (link->is_port)
		return "it is a port of another interface";
	if (family == AF_INET)
		return link_rp_filter(link) ? "rp_filter is on" : NULL;
	if (sysctl_get("ipv6/conf/%s/disable_ipv6", link->name) ||
	    sysctl_get("ipv6/conf/all/forwarding") <= 0)
		return "IPv6 is not forwarded from it";
	return NULL;
}

static bool has_tcx_program(uint32_t ifindex, int type)
{
	uint32_t count = 0;

	return !bpf_prog_query((int)ifindex, type, 0, NULL, NULL, &count) && count;
}

static void note_foreign_filter(const struct nl_event *event, void *arg)
{
	*(bool *)arg |= event->filter.handle && !filter_is_ours(&event->filter);
}

const char *link_other_filter(struct nl *nl, uint32_t ifindex, bool egress)
{
	bool found = false;

	if (has_tcx_program(ifindex, egress ? TCX_EGRESS : TCX_INGRESS))
		return "a tcx program";
	return !nl_filter_dump(nl, ifindex, egress, note_foreign_filter, &found) && found ?
		       "another tc filter" :
		       NULL;
}

bool kernel_hash_has_ports(int family)
{
	int version = family == AF_INET ? 4 : 6;
	long policy = sysctl_get("ipv%d/fib_multipath_hash_policy", version);

	if (policy == HASH_POLICY_CUSTOM)
		return sysctl_get("ipv%d/fib_multipath_hash_fields", version) & HASH_FIELD_PORTS;
	return policy == HASH_POLICY_L4;
}

const char *kernel_hash_sysctl(int family)
{
	return family == AF_INET ? "net.ipv4.fib_multipath_hash_policy" :
				   "net.ipv6.fib_multipath_hash_policy";
}
