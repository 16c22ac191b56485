/* `doctor`: what could stop the agent from starting, or its packets from arriving. */
#include <bpf/libbpf.h>
#include <errno.h>
#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bgp/rib/origin.h"
#include "bgp/session/tcp_ao.h"
#include "doctor.h"

#define ETHERNET_MTU 1500
#define TWO_SIDS 80

void find(struct doctor *d, enum level level, const char *check, struct message finding,
	  struct message remedy)
{
	static const char *const levels[] = { "ok", "note", "warning", "error" };
	json_t *object = jappend(d->findings, json_object());

	jset_text(object, "check", check);
	jset_text(object, "level", levels[level]);
	jset_text(object, "finding", finding.s);
	jset_text(object, "remedy", remedy.s);
	d->worst = MAX(d->worst, level);
}

void pass(struct doctor *d, const char *check, const char *finding)
{
	find(d, OK, check, message("%s", finding), (struct message){ "" });
}

bool datapath_is(const struct doctor *d, enum datapath_mode mode)
{
	return d->config && d->config->datapath == mode;
}

static void check_config(struct doctor *d)
{
	const char *file = d->options->config ?: SRPM_CONFIG;
	config_errors errors = { 0 };
	own_routes own = { 0 };

	if ((d->config = config_load(file, &errors)))
		origin_build(d->config, &own, &errors);
	origin_free(&own);
	if (!errors.count)
		pass(d, "configuration", message("%s loads", file).s);
	else
		find(d, d->options->config || !access(file, F_OK) ? ERROR : NOTE, "configuration",
		     message("%s", errors.items->text),
		     message("run \"srpmd --check -c %s\", or name another file with -c", file));
	config_errors_free(&errors);
}

static void check_locator(struct doctor *d)
{
	bool hears_policies = false;

	vec_foreach(neighbor, &d->config->neighbors)
		hears_policies |= !!(neighbor->families & SRPOLICY_FAMILIES);
	if (hears_policies && !d->config->locators.count)
		find(d, WARNING, "locator",
		     message("no locator says which addresses BGP may give out as SRv6 Binding SIDs"),
		     message("name this router's locator with \"locator PREFIX\" in a \"binding-sids\" block"));
}

static bool takes_bgp_port(const struct config *config)
{
	vec_foreach(listener, &config->listens)
		if (listener->port == BGP_PORT)
			return config->neighbors.count;
	return config->neighbors.count && !config->listens.count && !config->listen_none;
}

/* Whichever starts first has the port, and a daemon that cannot have it exits. */
static void check_bgp_port(struct doctor *d)
{
	static const char *const daemons[] = { "/usr/lib/frr/bgpd", "/usr/libexec/frr/bgpd",
					       "/usr/sbin/bird", "/usr/sbin/bgpd" };

	for (size_t i = 0; takes_bgp_port(d->config) && i < ARRAY_SIZE(daemons); i++) {
		if (access(daemons[i], F_OK))
			continue;
		find(d, WARNING, "bgp-port",
		     message("srpmd listens on port 179, which %s needs if it is started later",
			     daemons[i]),
		     message("set \"listen none\" and let srpmd make the connections, or give \"listen\" another port"));
		return;
	}
}

static void check_tcp_ao(struct doctor *d)
{
	struct message obstacle = ao_obstacle(d->config);

	if (*obstacle.s)
		find(d, ERROR, "tcp-ao", obstacle,
		     message("boot a kernel that has it, or use \"password\" for TCP-MD5"));
}

static void note_summary(const char *kind, json_t *value, void *arg)
{
	if (!strcmp(kind, "result"))
		*(json_t **)arg = json_incref(value);
}

static void check_agent(struct doctor *d)
{
	static const char *const words[] = { "show", "summary" };
	struct message error;

	if (ask_agent(d->options->socket, ARRAY_SIZE(words), words, note_summary, &d->summary,
		      &error))
		find(d, NOTE, "agent", error,
		     message("run \"systemctl start srpmd\", and read \"journalctl -u srpmd\""));
	else if (number_at(d->summary, "failed"))
		find(d, ERROR, "agent",
		     message("the kernel has refused %lld of its writes",
			     number_at(d->summary, "failed")),
		     message("\"srpmctl show policy\" and \"srpmctl show route\" give the reasons"));
	else
		pass(d, "agent", "it answers");
}

enum tc_result {
	TC_OK,
	TC_NOT_TRIED,
	TC_NO_VETH,
	TC_NO_CLSACT,
	TC_NO_BPF
};

static enum tc_result try_tc(void)
{
	struct nl_link link = { .name = "a", .mtu = ETHERNET_MTU, .mac = { 2, 1 } };
	struct nl_link peer = { .name = "b", .mtu = ETHERNET_MTU, .mac = { 2, 2 } };
	LIBBPF_OPTS(bpf_tc_hook, hook, .attach_point = BPF_TC_INGRESS);
	struct nl *nl;

	libbpf_set_print(NULL);
	if (unshare(CLONE_NEWNET) || nl_open(&nl))
		return TC_NOT_TRIED;
	if (nl_link_create_veth(nl, &link, &peer) || nl_link_get(nl, "a", &link))
		return TC_NO_VETH;
	hook.ifindex = (int)link.ifindex;
	if (bpf_tc_hook_create(&hook))
		return TC_NO_CLSACT;
	return libbpf_probe_bpf_helper(BPF_PROG_TYPE_SCHED_CLS, BPF_FUNC_redirect_neigh, NULL) ==
			       1 ?
		       TC_OK :
		       TC_NO_BPF;
}

/* Tried for real, in a network namespace that ends with the child. */
static void check_tc(struct doctor *d)
{
	static const char *const missing[] = {
		[TC_NO_VETH] = "CONFIG_VETH",
		[TC_NO_CLSACT] = "CONFIG_NET_SCH_INGRESS",
		[TC_NO_BPF] = "CONFIG_BPF_SYSCALL and CONFIG_NET_CLS_BPF"
	};
	int status = 0, result = TC_NOT_TRIED;
	pid_t child = fork();

	if (!child)
		_exit(try_tc());
	if (child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status))
		result = MIN(WEXITSTATUS(status), TC_NO_BPF);
	if (result == TC_OK)
		pass(d, "tc-bpf", "veth, clsact and tc BPF programs work");
	else if (result == TC_NOT_TRIED)
		find(d, WARNING, "tc-bpf", message("it could not be tried"),
		     message("run doctor as root"));
	else
		find(d, ERROR, "tc-bpf", message("the kernel lacks %s", missing[result]),
		     message("boot a kernel that has it, 6.1 or later, such as Debian's"));
}

static void check_feature(struct doctor *d, const char *name, bool present, const char *absence)
{
	if (present)
		pass(d, name, "the kernel has it");
	else
		find(d, datapath_is(d, DATAPATH_KERNEL) ? ERROR : NOTE, name,
		     message("%s", absence),
		     message("\"datapath auto\" then uses the tc program; for kernel routes, load the modules or boot Debian's kernel"));
}

static void note_link(const struct nl_event *event, void *arg)
{
	const struct nl_link *link = &event->link;
	struct doctor *d = arg;

	hazards_note_link(&d->hazards, d->nl, link, false);
	if (link->up && !link->loopback && !link->vrf_table &&
	    strncmp(link->name, SRPM_DEVICE, strlen(SRPM_DEVICE)) != 0)
		*vec_add(&d->links) = *link;
}

static void check_kernel(struct doctor *d)
{
	int err = nl_open(&d->nl) ?: kernel_probe(d->nl, &d->features);

	/* The firewall matters even without seg6. */
	if (d->nl) {
		int opened = hazards_open(&d->hazards, d->nl, true);
		int dumped = nl_dump(d->nl, NL_LINK, note_link, d);

		err = err ?: opened ?: dumped;
	}
	if (err) {
		find(d, WARNING, "kernel",
		     message("its features could not be probed: %s", strerror(-err)),
		     message("run doctor as root"));
	} else {
		check_feature(d, "seg6", d->features.seg6, NO_SEG6);
		check_feature(d, "mpls", d->features.mpls, NO_MPLS);
		check_hazards(d);
		check_filters(d);
		check_xdp(d);
	}
}

/* Kernel seg6 forwards the outer packet as IPv6, whatever is inside. */
static void check_forwarding(struct doctor *d)
{
	static const char *const names[][2] = { { "ipv4/ip_forward", "net.ipv4.ip_forward" },
						{ "ipv6/conf/all/forwarding",
						  "net.ipv6.conf.all.forwarding" } };

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		if (sysctl_get("%s", names[i][0]) > 0)
			pass(d, "forwarding", message("%s is on", names[i][1]).s);
		else
			find(d, ERROR, "forwarding",
			     message("%s is off, so transit packets are not steered", names[i][1]),
			     message("sysctl -w %s=1", names[i][1]));
	}
}

static void check_mpls(struct doctor *d)
{
	long labels = sysctl_get("mpls/platform_labels");
	uint32_t wanted = d->config ? d->config->label_range.last : 0;
	bool input = false;

	if (!d->features.mpls)
		return;
	vec_foreach(link, &d->links)
		input |= sysctl_get("mpls/conf/%s/input", link->name) > 0;
	if (labels <= wanted)
		find(d, WARNING, "mpls-labels",
		     message("net.mpls.platform_labels is %ld: no higher label can be resolved or be a Binding SID",
			     labels),
		     message("sysctl -w net.mpls.platform_labels=1048575"));
	else
		pass(d, "mpls-labels", message("net.mpls.platform_labels is %ld", labels).s);
	if (input)
		pass(d, "mpls-input", "labelled packets are accepted");
	else
		find(d, WARNING, "mpls-input",
		     message("no interface accepts labelled packets, so none can reach a Binding SID"),
		     message("sysctl -w net.mpls.conf.INTERFACE.input=1"));
}

static void check_hash(struct doctor *d, int family)
{
	bool matters = (d->features.seg6 || d->features.mpls) && !datapath_is(d, DATAPATH_BPF);

	if (kernel_hash_has_ports(family))
		pass(d, "ecmp-hash", message("%s includes ports", kernel_hash_sysctl(family)).s);
	else
		find(d, matters ? WARNING : NOTE, "ecmp-hash",
		     message("the kernel's ECMP hash ignores ports, so in kernel routes all flows between two hosts go one way"),
		     message("sysctl -w %s=1", kernel_hash_sysctl(family)));
}

static void check_mtu(struct doctor *d)
{
	bool short_of_room = false;

	vec_foreach(link, &d->links) {
		if (link->mtu >= ETHERNET_MTU + TWO_SIDS)
			continue;
		short_of_room = true;
		find(d, WARNING, "mtu",
		     message("%s has MTU %u, too little for a 1500-byte packet with two SIDs, so senders have to discover the path's MTU",
			     link->name, link->mtu),
		     message("if that link faces the core: ip link set %s mtu 1600 (48 octets, and 16 for each SID)",
			     link->name));
	}
	if (!short_of_room)
		pass(d, "mtu", "every link has room for 1500-byte packets with two SIDs");
}

static void print_findings(const json_t *findings)
{
	const json_t *f;
	size_t i;

	json_array_foreach(findings, i, f) {
		say("%s", text_at(f, "finding"));
		wrap_line(message("%-8s %-14s", text_at(f, "level"), text_at(f, "check")).s,
			  message("%23s", "").s);
		say("%s", text_at(f, "remedy"));
		wrap_line(message("%23s", "remedy: ").s, message("%23s", "").s);
	}
}

int run_doctor(const struct options *options)
{
	json_t *result = json_object();
	struct doctor d = { options, jset_array(result, "findings") };

	check_config(&d);
	check_agent(&d);
	if (d.config) {
		check_bgp_port(&d);
		check_tcp_ao(&d);
		check_topology(&d);
	}
	if (d.config && !datapath_is(&d, DATAPATH_NONE))
		check_locator(&d);
	if (!datapath_is(&d, DATAPATH_NONE)) {
		check_tc(&d);
		check_kernel(&d);
		check_forwarding(&d);
		check_reverse_path(&d);
		check_network_managers(&d);
		check_mpls(&d);
		check_hash(&d, AF_INET);
		check_hash(&d, AF_INET6);
		check_mtu(&d);
	}
	jset_bool(result, "healthy", d.worst < ERROR);
	if (options->json) {
		print_json(result);
		putchar('\n');
	} else {
		print_findings(d.findings);
	}
	json_decref(result);
	json_decref(d.summary);
	hazards_close(&d.hazards);
	nl_close(d.nl);
	vec_free(&d.links);
	config_free(d.config);
	return d.worst < ERROR ? EXIT_SUCCESS : EXIT_FAILURE;
}
