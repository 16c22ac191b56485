/* The agent under the fuzzers. */
#include "harness.h"

#include <signal.h>
#include <unistd.h>

#define QUIET_TURNS 4

static const char text[] =
	"router-id 192.0.2.2\n"
	"local-as 65000\n"
	"listen 127.0.0.1 port 1790\n"
	"datapath none\n"
	"compression\n"
	"maximum-paths 3\n"
	"composite-nesting depth 3\n"
	"graceful-restart long-lived 100\n"
	"neighbor 192.0.2.10\n"
	"  remote-as 65000\n"
	"  passive\n"
	"  family ipv4-srpolicy ipv6-srpolicy ipv4-unicast ipv6-unicast ipv4-vpn ipv6-vpn link-state\n"
	"  report-policies\n"
	"  max-candidate-paths 20\n"
	"  max-service-routes 50\n"
	"neighbor 192.0.2.11\n"
	"  remote-as 65001\n"
	"  passive\n"
	"  propagate\n"
	"  family ipv4-srpolicy ipv6-srpolicy ipv4-unicast ipv6-unicast ipv4-vpn\n"
	"neighbor 192.0.2.12\n"
	"  remote-as 65000\n"
	"  passive\n"
	"  route-reflector-client\n"
	"sid-database\n"
	"  node 192.0.2.9 mpls-label 16009 via 192.0.2.130\n"
	"  node 2001:db8::9 srv6-sid 2001:db8:900::1\n"
	"binding-sids\n"
	"  label-range 100-110\n"
	"segment-list A\n"
	"  index 1 srv6-sid 2001:db8:100::1\n"
	"policy color 100 endpoint 2001:db8::1\n"
	"  candidate-path preference 100 explicit\n"
	"    segment-list A\n"
	"policy color 300 endpoint 2001:db8::1\n"
	"  candidate-path preference 100 per-flow\n"
	"    forwarding-class 1 color 100\n"
	"    forwarding-class 2 color 200 fallback drop\n"
	"policy color 7 endpoint 192.0.2.3\n"
	"  candidate-path dynamic\n"
	"    sid-depth 1\n"
	"    metric delay\n"
	"policy color 8 endpoint 192.0.2.3\n"
	"  candidate-path dynamic\n"
	"    dataplane srv6\n"
	"    affinity exclude-any 9\n"
	"    exclude srlg 9\n"
	"table 10\n"
	"  route-target 65000:1\n"
	"steer 2001:db8:a::/48 color 300 endpoint 2001:db8::1\n";

static char folder[] = "/tmp/srpm-fuzz-XXXXXX";

static void remove_folder(void)
{
	unlink(message("%s/conf", folder).s);
	unlink(message("%s/sock", folder).s);
	rmdir(folder);
}

/* Half of each address space is reachable, so that both valid and invalid paths are common. */
static void add_underlay(struct underlay *underlay)
{
	static const char *const prefixes[] = { "2000::/3", "128.0.0.0/1" };
	struct nl_event event = { NL_LINK, .link = { 99, 1500, .up = true, .carrier = true } };

	underlay_event(underlay, &event);
	for (size_t i = 0; i < ARRAY_SIZE(prefixes); i++) {
		event = (struct nl_event){ NL_ROUTE,
					   .route = { .table = 254, .type = 1, .n_hops = 1 } };
		event.route.hops[0] = (struct nl_hop){ 99, 1 };
		prefix_parse(prefixes[i], &event.route.dst);
		underlay_event(underlay, &event);
	}
}

struct agent *harness_agent(void)
{
	static struct agent *agent;
	config_errors errors = { 0 };
	own_routes own = { 0 };
	struct config *config;
	FILE *file;

	if (agent)
		return agent;
	signal(SIGPIPE, SIG_IGN);
	file = mkdtemp(folder) ? fopen(message("%s/conf", folder).s, "w") : NULL;
	if (!file || atexit(remove_folder) || fputs(text, file) < 0 || fclose(file) ||
	    !(config = agent_load(message("%s/conf", folder).s, &own, &errors)) ||
	    !(agent = agent_open(config, &own, message("%s/sock", folder).s)))
		abort();
	add_underlay(&agent->underlay);
	return agent;
}

int harness_pair(int *theirs)
{
	int ends[2];

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends))
		abort();
	*theirs = ends[1];
	return ends[0];
}

void harness_exchange(int fd, const void *data, size_t size)
{
	struct agent *agent = harness_agent();
	static char answer[1 << 16];

	for (int quiet = 0; quiet < QUIET_TURNS; quiet++) {
		ssize_t sent = size ? write(fd, data, size) : 0;

		if (sent > 0) {
			data = (const char *)data + sent;
			size -= sent;
		}
		agent_poll(agent, false);
		if (read(fd, answer, sizeof(answer)) > 0 || sent > 0 || agent_pending(agent))
			quiet = 0;
	}
}

void harness_control(const void *data, size_t size, bool http)
{
	struct control *control = harness_agent()->control;
	int theirs, fd = harness_pair(&theirs);

	client_accept(http ? &control->metrics : &control->socket, theirs);
	harness_exchange(fd, data, size);
	close(fd);
	harness_exchange(-1, NULL, 0);
}
