/* The top level of the grammar. */
#include <net/if.h>

#include "config/grammar.h"
#include "types/sub_tlv.h"

#define DEFAULT_RESTART_TIME 120
#define DEFAULT_STALE_TIME 180 /* RFC 8538 section 4.1 */
#define DEFAULT_NESTING 2
#define DEFAULT_METRICS_PORT 9473
#define MAX_LISTENS 16

static const char *const datapaths[] = { "auto", "kernel", "bpf", "none", NULL };
static const char *const encapsulations[] = { "full", "reduced", NULL };
static const char *const zebra_modes[] = { "auto", "yes", "no", NULL };
const char *const enlp_names[] = { "", "ipv4", "ipv6", "both", "none", NULL };

static struct listen_config take_listener(struct parser *p, uint32_t port)
{
	struct listen_config listener = { take_address(p, 0), port };

	if (take_if(p, "port"))
		listener.port = take_number(p, "a port", 1, UINT16_MAX);
	return listener;
}

static void put_listener(struct printer *p, const struct listen_config *listener)
{
	put_keyword(p);
	put(p, "%s port %u", addr_text(&listener->address).s, listener->port);
}

static void parse_listen(struct parser *p, void *object)
{
	struct config *config = object;

	if (take_if(p, "none")) {
		config->listen_none = true;
	} else {
		struct listen_config listener = take_listener(p, BGP_PORT);

		vec_foreach(other, &config->listens)
			if (addr_equal(&other->address, &listener.address) &&
			    other->port == listener.port)
				fail_line(p, "duplicate \"listen %s\"",
					  addr_text(&other->address).s);
		if (config->listens.count == MAX_LISTENS)
			fail_line(p, "listen: over the limit of %u addresses", MAX_LISTENS);
		else
			*vec_add(&config->listens) = listener;
	}
	if (config->listen_none && config->listens.count)
		fail_line(p, "\"listen none\" contradicts another \"listen\" line");
}

static void print_listen(struct printer *p, const void *object)
{
	if (p->config->listen_none) {
		put_keyword(p);
		put(p, "none");
	}
	vec_foreach(listener, &p->config->listens)
		put_listener(p, listener);
}

static void parse_metrics(struct parser *p, void *object)
{
	p->config->metrics = take_listener(p, DEFAULT_METRICS_PORT);
}

static void print_metrics(struct printer *p, const void *object)
{
	if (p->config->metrics.port)
		put_listener(p, &p->config->metrics);
}

static void parse_log_level(struct parser *p, void *object)
{
	struct log_settings *log = &p->config->log;

	log->level = take_choice(p, log_level_names) + LOG_LEVEL_ERROR;
	while (log->level == LOG_LEVEL_DEBUG && words_left(p)) {
		if (!log->neighbor.family && take_if(p, "neighbor"))
			log->neighbor = addr_unmap(take_address(p, 0));
		else if (!log->color && take_if(p, "color"))
			log->color = take_color(p);
		else
			fail_expected(p, "neighbor or color");
	}
}

static void print_log_level(struct printer *p, const void *object)
{
	if (p->config->log.level == LOG_LEVEL_INFO)
		return;
	put_keyword(p);
	put(p, "%s", log_settings_text(&p->config->log).s);
}

static void parse_restart(struct parser *p, void *object)
{
	struct config *config = object;

	config->graceful_restart = true;
	config->restart_time = DEFAULT_RESTART_TIME;
	while (words_left(p)) {
		if (take_if(p, "restart-time"))
			config->restart_time = take_number(p, "seconds", 0, 4095);
		else if (take_if(p, "long-lived"))
			config->long_lived_time = take_number(p, "seconds", 1, 0xffffff);
		else if (take_if(p, "stale-time"))
			config->stale_time = take_number(p, "seconds", 1, 86400);
		else
			fail_expected(p, "restart-time, stale-time or long-lived");
	}
}

static void print_restart(struct printer *p, const void *object)
{
	if (!p->config->graceful_restart)
		return;
	put_keyword(p);
	if (p->config->restart_time != DEFAULT_RESTART_TIME)
		put(p, "restart-time %u", p->config->restart_time);
	if (p->config->stale_time)
		put(p, "stale-time %u", p->config->stale_time);
	if (p->config->long_lived_time)
		put(p, "long-lived %u", p->config->long_lived_time);
}

uint64_t config_stale_ms(const struct config *config)
{
	return 1000ULL * (config->stale_time ?: DEFAULT_STALE_TIME);
}

static void parse_interfaces(struct parser *p, interface_names *names)
{
	if (take_if(p, "none"))
		return;
	do {
		*vec_add(names) = take_name(p, "an interface", IFNAMSIZ - 1);
	} while (words_left(p));
}

static void print_interfaces(struct printer *p, const interface_names *names)
{
	for (size_t i = 0; i < names->count; i++) {
		if (i % 8 == 0)
			put_keyword(p);
		put_name(p, names->items[i]);
	}
}

static void parse_fast_path(struct parser *p, void *object)
{
	parse_interfaces(p, &p->config->fast_path);
}

static void print_fast_path(struct printer *p, const void *object)
{
	print_interfaces(p, &p->config->fast_path);
}

static void parse_xdp(struct parser *p, void *object)
{
	parse_interfaces(p, &p->config->xdp);
	if (p->config->xdp.count > SRPM_MAX_XDP_LINKS)
		fail_line(p, "there are more than %u interfaces", SRPM_MAX_XDP_LINKS);
}

static void print_xdp(struct printer *p, const void *object)
{
	print_interfaces(p, &p->config->xdp);
}

static void parse_nesting(struct parser *p, void *object)
{
	p->config->max_depth = take_if(p, "depth") ? take_number(p, "a depth", 1, SRPM_MAX_DEPTH) :
						     DEFAULT_NESTING;
}

static void print_nesting(struct printer *p, const void *object)
{
	if (p->config->max_depth == 1)
		return;
	put_keyword(p);
	put(p, "depth %u", p->config->max_depth);
}

static void parse_constituent_type(struct parser *p, void *object)
{
	parse_number(p, object);
	if (sub_tlv_is_assigned(p->config->constituent_type))
		fail_line(p,
			  "constituent: sub-TLV type %u already has a meaning; expected a free one",
			  p->config->constituent_type);
}

#define GLOBAL(word, kind, ...) SETTING(word, kind, struct config, __VA_ARGS__)

static const struct keyword code_point_keywords[] = {
	{ "constituent", parse_constituent_type, print_number,
	  .offset = offsetof(struct config, constituent_type), .min = 1, .max = 127,
	  .initial = 126 },
	GLOBAL("forwarding-class", number, fc_type, .min = 1, .max = 254, .initial = 1),
	{},
};

static const struct keyword origin_keywords[] = {
	GLOBAL("bgp", number, bgp_origin, .max = 255, .initial = 20),
	GLOBAL("config", number, config_origin, .max = 255, .initial = 30),
	{},
};

const struct keyword top_keywords[] = {
	GLOBAL("router-id", address, router_id, .max = AF_INET),
	GLOBAL("local-as", as_number, local_as),
	GLOBAL("cluster-id", address, cluster_id, .max = AF_INET),
	KEYWORD("listen", listen, .repeats = true),
	KEYWORD("metrics", metrics),
	KEYWORD("log-level", log_level),
	GLOBAL("user", string, user, .max = 32),
	GLOBAL("source-address", address, source_address, .max = AF_INET6),
	GLOBAL("datapath", choice, datapath, .choices = datapaths),
	GLOBAL("encapsulation", choice, reduced, .choices = encapsulations),
	GLOBAL("compression", flag, compression),
	GLOBAL("explicit-null", choice, explicit_null, .choices = enlp_names),
	KEYWORD("fast-path", fast_path, .repeats = true),
	KEYWORD("xdp", xdp, .repeats = true),
	KEYWORD("graceful-restart", restart),
	GLOBAL("adoption-time", number, adoption_time, .max = 86400, .initial = 60),
	GLOBAL("map-limit", number, map_limit, .min = 8, .max = 1 << 22, .initial = 1 << 22),
	GLOBAL("resolve-via-default", flag, resolution.via_default),
	GLOBAL("maximum-paths", number, maximum_paths, .min = 1, .max = SRPM_MAX_MULTIPATH,
	       .initial = 1),
	GLOBAL("zebra", choice, zebra, .choices = zebra_modes),
	GLOBAL("ignore-unknown-sub-tlvs", flag, ignore_unknown),
	GLOBAL("keep-installed-path", flag, keep_installed),
	GLOBAL("composite-nesting", nesting, max_depth, .initial = 1),
	GLOBAL("max-on-demand-policies", number, max_on_demand, .max = 1000000, .initial = 10000),
	KEYWORD("protocol-origin", section, origin_keywords),
	KEYWORD("resolve-via", section, resolution_keywords),
	KEYWORD("code-points", section, code_point_keywords),
	KEYWORD("neighbor", neighbor, neighbor_keywords, true),
	KEYWORD("classifier", classifier, classifier_keywords, true),
	KEYWORD("sid-database", section, sid_database_keywords, true),
	KEYWORD("topology", section, topology_keywords),
	KEYWORD("binding-sids", section, binding_sid_keywords),
	KEYWORD("s-bfd", section, sbfd_keywords),
	KEYWORD("segment-list", segment_list, segment_list_keywords, true),
	KEYWORD("policy", policy, policy_keywords, true),
	KEYWORD("on-demand", on_demand, policy_keywords, true),
	KEYWORD("vrf", import, import_keywords, true),
	KEYWORD("table", import, import_keywords, true),
	KEYWORD("drain", drain, .repeats = true),
	KEYWORD("steer", steer, .repeats = true),
	KEYWORD("announce", announce, .repeats = true),
	{},
};
