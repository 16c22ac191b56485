/* The `neighbor` block. */
#include "config/grammar.h"

#define MAX_NEIGHBORS 1024

static struct neighbor_config *add_neighbor(struct parser *p, const struct scoped_addr *address)
{
	struct neighbor_config *neighbor;

	if (p->config->neighbors.count == MAX_NEIGHBORS) {
		fail_line(p, "neighbor: over the limit of %u neighbors", MAX_NEIGHBORS);
		return NULL;
	}
	neighbor = vec_add(&p->config->neighbors);
	keywords_init(neighbor_keywords, neighbor);
	neighbor->address = *address;
	neighbor->line = p->line.number;
	neighbor->began_inline = words_left(p);
	return neighbor;
}

/* As in FRR, a line that goes on with a setting may add to others. Only two blocks are a slip. */
void parse_neighbor(struct parser *p, void *object)
{
	struct neighbor_config *neighbor = NULL;
	struct scoped_addr address = { 0 };

	if (!words_left(p) || scoped_parse(p->line.words[p->next], &address))
		fail_expected(p, "an IPv4 or IPv6 address");
	p->next++;
	address.addr = addr_unmap(address.addr);
	if (addr_is_null(&address.addr) || addr_is_multicast(&address.addr))
		fail_line(p, "neighbor: expected a unicast address, found \"%s\"",
			  scoped_text(&address).s);
	vec_foreach(earlier, &p->config->neighbors)
		if ((words_left(p) || earlier->began_inline) &&
		    !memcmp(&earlier->address, &address, sizeof(address)))
			neighbor = earlier;
	if (p->failed || (!neighbor && !(neighbor = add_neighbor(p, &address))))
		return;
	p->opened = neighbor;
	p->opened_seen = &neighbor->keywords_seen;
	parse_rest_as_child(p);
}

void print_neighbor(struct printer *p, const void *object)
{
	vec_foreach(neighbor, &p->config->neighbors) {
		put_keyword(p);
		put(p, "%s", scoped_text(&neighbor->address).s);
		put_children(p, neighbor);
	}
}

static void parse_interface(struct parser *p, void *object)
{
	struct scoped_addr *address = &((struct neighbor_config *)object)->address;
	char *name = take_name(p, "an interface", IFNAMSIZ - 1);

	if (*address->dev)
		fail_line(p, "interface: the neighbor's address already names %s", address->dev);
	else if (!p->failed)
		memcpy(address->dev, name, strlen(name));
	free(name);
}

static void parse_family(struct parser *p, void *object)
{
	struct neighbor_config *neighbor = object;
	const char *names[FAMILY_COUNT + 1] = { NULL };

	for_each_family(f, ALL_FAMILIES)
		names[f] = families[f].name;
	do {
		neighbor->families |= BIT(take_choice(p, names));
	} while (words_left(p));
}

static void print_family(struct printer *p, const void *object)
{
	const struct neighbor_config *neighbor = object;

	put_keyword(p);
	for_each_family(f, neighbor->families)
		put(p, "%s", families[f].name);
}

static void parse_hold_time(struct parser *p, void *object)
{
	const struct neighbor_config *neighbor = object;

	parse_number(p, object);
	if (neighbor->hold_time == 1 || neighbor->hold_time == 2)
		fail_line(p, "hold-time: expected 0 or at least 3 seconds, found %u",
			  neighbor->hold_time);
}

static void parse_password(struct parser *p, void *object)
{
	p->secret = true;
	parse_string(p, object);
}

static void print_password(struct printer *p, const void *object)
{
	if (p->secrets) {
		print_string(p, object);
	} else if (((const struct neighbor_config *)object)->password) {
		put_hidden_keyword(p);
		put(p, SECRET_HIDDEN);
	}
}

static void parse_shutdown(struct parser *p, void *object)
{
	struct shutdown *shutdown = &((struct neighbor_config *)object)->shutdown;
	size_t len = 0;

	shutdown->on = true;
	if (!take_if(p, "message"))
		return;
	do {
		len += snprintf(shutdown->message + len, sizeof(shutdown->message) - len, "%s%s",
				len ? " " : "", take_word(p, "the text"));
		if (len > MAX_SHUTDOWN_MESSAGE)
			fail_line(p, "shutdown: the message is over the limit of %u octets",
				  MAX_SHUTDOWN_MESSAGE);
	} while (words_left(p));
	if (!p->failed && !text_is_utf8(shutdown->message, len))
		fail_line(p, "shutdown: the message is not UTF-8");
}

static void print_shutdown(struct printer *p, const void *object)
{
	const struct shutdown *shutdown = &((const struct neighbor_config *)object)->shutdown;

	if (shutdown->on)
		put_keyword(p);
	if (!*shutdown->message)
		return;
	put(p, "message");
	put_name(p, shutdown->message);
}

static void parse_ttl_security(struct parser *p, void *object)
{
	struct neighbor_config *neighbor = object;

	neighbor->ttl_hops = take_if(p, "hops") ? take_number(p, "a hop count", 1, 254) : 1;
}

static void print_ttl_security(struct printer *p, const void *object)
{
	const struct neighbor_config *neighbor = object;

	if (!neighbor->ttl_hops)
		return;
	put_keyword(p);
	put(p, "hops %u", neighbor->ttl_hops);
}

static void parse_colors(struct parser *p, void *object)
{
	struct neighbor_config *neighbor = object;

	do {
		*vec_add(&neighbor->steer_colors) = take_range(p, "a color", 1, UINT32_MAX);
	} while (words_left(p));
}

static void print_colors(struct printer *p, const void *object)
{
	const struct neighbor_config *neighbor = object;

	vec_foreach(range, &neighbor->steer_colors) {
		put_keyword(p);
		put(p, range->first == range->last ? "%u" : "%u-%u", range->first, range->last);
	}
}

bool neighbor_may_steer(const struct neighbor_config *neighbor, uint32_t color)
{
	vec_foreach(range, &neighbor->steer_colors)
		if (color >= range->first && color <= range->last)
			return true;
	return !neighbor->steer_colors.count;
}

/* RFC 8669 section 4. Who exchanges VPN or SR Policy routes with us is trusted with SIDs anyway. */
bool neighbor_is_in_domain(const struct neighbor_config *neighbor)
{
	return neighbor->accept_prefix_sid ||
	       neighbor->families & (SRPOLICY_FAMILIES | VPN_FAMILIES);
}

static bool is_loopback(const struct addr *addr)
{
	static const struct addr ipv6 = { AF_INET6, { [15] = 1 } };

	return addr->family == AF_INET ? addr->bytes[0] == IN_LOOPBACKNET : addr_equal(addr, &ipv6);
}

bool neighbor_is_local_daemon(const struct neighbor_config *neighbor)
{
	return neighbor && is_loopback(&neighbor->local_address) &&
	       !is_loopback(&neighbor->address.addr);
}

const struct neighbor_config *config_neighbor(const struct config *config,
					      const struct scoped_addr *address)
{
	vec_foreach(neighbor, &config->neighbors)
		if (!memcmp(&neighbor->address, address, sizeof(*address)))
			return neighbor;
	return NULL;
}

const struct neighbor_config *config_neighbor_at(const struct config *config,
						 const struct addr *address)
{
	vec_foreach(neighbor, &config->neighbors)
		if (addr_equal(&neighbor->address.addr, address))
			return neighbor;
	return NULL;
}

#define NEIGHBOR(word, kind, ...) SETTING(word, kind, struct neighbor_config, __VA_ARGS__)

const struct keyword neighbor_keywords[] = {
	NEIGHBOR("remote-as", as_number, remote_as),
	{ "interface", parse_interface, print_nothing },
	NEIGHBOR("description", string, description, .max = 255),
	KEYWORD("shutdown", shutdown),
	NEIGHBOR("port", number, port, .min = 1, .max = UINT16_MAX, .initial = BGP_PORT),
	NEIGHBOR("local-address", address, local_address),
	NEIGHBOR("passive", flag, passive),
	KEYWORD("family", family, .repeats = true),
	{ "hold-time", parse_hold_time, print_number,
	  .offset = offsetof(struct neighbor_config, hold_time), .max = UINT16_MAX, .initial = 90 },
	NEIGHBOR("send-hold-time", number, send_hold_time, .max = 86400, .initial = 480),
	NEIGHBOR("connect-retry", number, connect_retry, .min = 1, .max = 3600, .initial = 5),
	{ "password", parse_password, print_password,
	  .offset = offsetof(struct neighbor_config, password), .max = MAX_SECRET },
	KEYWORD("tcp-ao", ao_key, .repeats = true),
	KEYWORD("ttl-security", ttl_security),
	NEIGHBOR("route-reflector-client", flag, reflector_client),
	NEIGHBOR("propagate", flag, propagate),
	NEIGHBOR("report-policies", flag, report_policies),
	NEIGHBOR("accept-prefix-sid", flag, accept_prefix_sid),
	KEYWORD("steer-colors", colors, .repeats = true),
	NEIGHBOR("max-candidate-paths", number, max_paths, .max = UINT32_MAX, .initial = 1000000),
	NEIGHBOR("max-composite-paths", number, max_composite_paths, .max = UINT32_MAX,
		 .initial = 100000),
	NEIGHBOR("max-constituents", number, max_constituents, .max = SRPM_MAX_MEMBERS,
		 .initial = SRPM_MAX_MEMBERS),
	NEIGHBOR("max-service-routes", number, max_service_routes, .max = UINT32_MAX,
		 .initial = 4000000),
	NEIGHBOR("max-link-state-routes", number, max_link_state, .max = UINT32_MAX,
		 .initial = 1000000),
	NEIGHBOR("max-memory", number, max_memory, .min = 1, .max = 1 << 20, .initial = 4096),
	{},
};

/* A listening socket has one key for an address, whatever the interface. */
static void check_address(struct parser *p, const struct neighbor_config *n)
{
	struct addr_text name = scoped_text(&n->address);

	if (addr_is_link_local(&n->address.addr) && !*n->address.dev)
		fail_at(p, n->line,
			"neighbor %s: a link-local address needs its interface, as in %s%%eth0",
			name.s, name.s);
	else if (!addr_is_link_local(&n->address.addr) && *n->address.dev)
		fail_at(p, n->line,
			"neighbor %s: only an IPv6 link-local address takes an interface", name.s);
	for (const struct neighbor_config *other = p->config->neighbors.items; other < n; other++) {
		if (!addr_equal(&other->address.addr, &n->address.addr))
			continue;
		if (!strcmp(other->address.dev, n->address.dev))
			fail_at(p, n->line, "duplicate neighbor %s; the first is on %s", name.s,
				config_line_text(p->config, other->line, n->line).s);
		else if (strcmp(other->password ?: "", n->password ?: "") != 0 ||
			 !ao_keys_equal(&other->ao_keys, &n->ao_keys))
			fail_at(p, n->line,
				"neighbor %s: expected the same password and tcp-ao keys as on %s, since the address is the same",
				name.s, config_line_text(p->config, other->line, n->line).s);
	}
}

static void finish_neighbor(struct parser *p, struct neighbor_config *n)
{
	bool internal = n->remote_as == p->config->local_as;
	struct addr_text name = scoped_text(&n->address);

	check_address(p, n);
	/* RFC 9012 section 11: SR Policy crosses an AS border only if the operator says so. */
	if (!n->families)
		n->families = UNICAST_FAMILIES | (internal ? SRPOLICY_FAMILIES : 0);
	if (!n->remote_as)
		fail_at(p, n->line, "neighbor %s: expected \"remote-as\" indented beneath it",
			name.s);
	else if (n->reflector_client && !internal)
		fail_at(p, n->line, "neighbor %s: a route-reflector-client must be in our own AS",
			name.s);
	if (n->local_address.family && n->local_address.family != n->address.addr.family)
		fail_at(p, n->line, "neighbor %s: local-address %s is of the other address family",
			name.s, addr_text(&n->local_address).s);
	if (n->password && n->ao_keys.count)
		fail_at(p, n->line,
			"neighbor %s: expected either \"password\" or \"tcp-ao\", not both",
			name.s);
	if (n->report_policies && !(n->families & BIT(LINK_STATE)))
		fail_at(p, n->line,
			"neighbor %s: \"report-policies\" needs link-state in its \"family\"",
			name.s);
	if (n->passive && p->config->listen_none)
		fail_at(p, n->line, "neighbor %s: \"passive\" contradicts \"listen none\"", name.s);
}

void finish_neighbors(struct parser *p)
{
	const struct config *config = p->config;

	if (!config->neighbors.count)
		return;
	if (!config->router_id.family)
		fail_at(p, config->neighbors.items->line,
			"a file with neighbors needs \"router-id\"");
	if (!config->local_as)
		fail_at(p, config->neighbors.items->line,
			"a file with neighbors needs \"local-as\"");
	vec_foreach(neighbor, &config->neighbors)
		finish_neighbor(p, neighbor);
}
