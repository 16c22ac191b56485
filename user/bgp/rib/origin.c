/* Our own routes take the same way into the RIB as received ones. */
#include "bgp/rib/origin.h"

/* Left for the NLRI, the next hop, and what a reflector adds. */
#define MESSAGE_MARGIN 160

struct builder {
	const struct config *config;
	own_routes *routes;
	config_errors *errors;
	struct writer w;
	struct length_field attrs_length;
	uint8_t buffer[BGP_MAX_EXTENDED_SIZE - MESSAGE_MARGIN];
};

struct identity identity_from_config(const struct config *config)
{
	return (struct identity){
		.as = config->local_as,
		.router_id = addr_to_u32(&config->router_id),
		.cluster_id = addr_to_u32(&config->cluster_id) ?: addr_to_u32(&config->router_id),
		.tunnel = { config->constituent_type, config->fc_type, config->ignore_unknown },
	};
}

static void begin_route(struct builder *b)
{
	static const uint8_t igp;

	b->w = writer_of(b->buffer, sizeof(b->buffer));
	write_u16(&b->w, 0);
	b->attrs_length = write_open(&b->w, 2);
	attr_write(&b->w, ATTR_TRANSITIVE, ATTR_ORIGIN, &igp, sizeof(igp));
	attr_write(&b->w, ATTR_TRANSITIVE, ATTR_AS_PATH, NULL, 0);
}

static struct length_field open_optional(struct writer *w, enum attr_type type)
{
	write_u8(w, ATTR_OPTIONAL | ATTR_TRANSITIVE | ATTR_EXTENDED);
	write_u8(w, type);
	return write_open(w, 2);
}

static void refuse(struct builder *b, unsigned int line, const char *why)
{
	config_error_add(b->errors, b->config->file, line,
			 message("cannot be advertised: %s", why).s);
}

static void end_route(struct builder *b, const struct nlri *nlri, const struct addr *next_hop,
		      const struct addr *only_to, unsigned int line)
{
	const struct update_context context = { .families = ALL_FAMILIES, .as4 = true };
	const struct nlri_block block = { .family = nlri->family, .next_hop = *next_hop };
	const struct identity anyone = { .tunnel = identity_from_config(b->config).tunnel };
	struct rib_source *source;
	struct update update;
	struct attrs *attrs;

	write_close(&b->w, b->attrs_length);
	if (b->w.failed || update_decode(reader_of(b->buffer, b->w.len), &context, &update)) {
		refuse(b, line, "it does not fit in a BGP message of 65535 octets");
		return;
	}
	source = rib_source_new(RIB_LOCAL_SLOT, &(struct scoped_addr){ *only_to });
	attrs = rib_attrs_adopt(source, attrs_new(&update, &block, true, &anyone));
	rib_source_put(source);
	*vec_add(b->routes) = (struct own_route){ *nlri, attrs, line };
	if (attrs->cause)
		refuse(b, line, message("a receiver would call it malformed: %s", attrs->reason).s);
}

static void build_path(struct builder *b, const struct policy_config *policy,
		       const struct path_config *path)
{
	struct nlri nlri = nlri_srpolicy(path->discriminator, policy->color, &policy->endpoint);
	struct tunnel_options options = identity_from_config(b->config).tunnel;
	struct length_field length;

	begin_route(b);
	length = open_optional(&b->w, policy->route_targets.count ? ATTR_EXT_COMMUNITIES :
								    ATTR_COMMUNITIES);
	if (!policy->route_targets.count)
		write_u32(&b->w, COMMUNITY_NO_ADVERTISE);
	vec_foreach(target, &policy->route_targets) {
		write_u16(&b->w, EXT_ROUTE_TARGET_IPV4);
		write_addr(&b->w, target);
		write_u16(&b->w, 0);
	}
	write_close(&b->w, length);
	length = open_optional(&b->w, ATTR_TUNNEL);
	tunnel_encode(&b->w, path->path, &options);
	write_close(&b->w, length);
	end_route(b, &nlri, &(struct addr){ 0 }, &policy->only_neighbor, path->line);
}

static void build_service(struct builder *b, const struct route_config *route)
{
	struct nlri nlri = { route->prefix.addr.family == AF_INET ? IPV4_UNICAST : IPV6_UNICAST,
			     .prefix = route->prefix };
	struct length_field length;

	begin_route(b);
	length = open_optional(&b->w, ATTR_EXT_COMMUNITIES);
	vec_foreach(color, &route->colors) {
		write_u16(&b->w, EXT_COLOR);
		write_u16(&b->w, color->only << COLOR_ONLY_SHIFT);
		write_u32(&b->w, color->value);
	}
	write_close(&b->w, length);
	if (route->service.family) {
		length = open_optional(&b->w, ATTR_PREFIX_SID);
		prefix_sid_encode(&b->w, &route->service);
		write_close(&b->w, length);
	}
	end_route(b, &nlri, &route->next_hop, &(struct addr){ 0 }, route->line);
}

static int nlri_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct nlri));
}

static int by_nlri_and_line(const void *left, const void *right)
{
	const struct own_route *a = left, *b = right;

	return nlri_cmp(a, b) ?: ORDER(a->line, b->line);
}

/* A composite path that is a constituent of `parent` must be sent before it. */
static void deepen(struct own_route *parent, const struct own_route *child)
{
	const struct path *path = parent->attrs->path;

	if (!addr_equal(&parent->nlri.prefix.addr, &child->nlri.prefix.addr))
		return;
	for (size_t i = 0; i < path->n_constituents; i++)
		if (path_constituents(path)[i].color == nlri_color(&child->nlri))
			parent->attrs->depth = MIN(
				SRPM_MAX_DEPTH, MAX(parent->attrs->depth, child->attrs->depth + 1));
}

static const struct own_route *first_from(const own_routes *routes, const struct nlri *nlri)
{
	size_t low = 0, high = routes->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (nlri_cmp(&routes->items[middle], nlri) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return routes->items + low;
}

static void deepen_by_children(const own_routes *routes, struct own_route *parent)
{
	const struct path *path = parent->attrs->path;

	for (size_t i = 0; path && i < path->n_constituents; i++) {
		struct nlri from = nlri_srpolicy(0, path_constituents(path)[i].color,
						 &parent->nlri.prefix.addr);

		for (const struct own_route *child = first_from(routes, &from);
		     child < routes->items + routes->count && child->nlri.family == from.family &&
		     nlri_color(&child->nlri) == nlri_color(&from);
		     child++)
			if (child->attrs->depth)
				deepen(parent, child);
	}
}

void origin_build(const struct config *config, own_routes *routes, config_errors *errors)
{
	struct builder *b = xzalloc(sizeof(*b));

	b->config = config;
	b->routes = routes;
	b->errors = errors;
	vec_foreach(policy, &config->policies)
		for (size_t i = 0; policy->advertised && i < policy->paths.count; i++)
			build_path(b, policy, &policy->paths.items[i]);
	vec_foreach(route, &config->announcements)
		build_service(b, route);
	vec_sort(routes, by_nlri_and_line);
	vec_foreach(route, routes)
		if (route > routes->items && !nlri_cmp(route, route - 1))
			refuse(b, route->line,
			       message("duplicate %s; the first is on line %u",
				       nlri_text(&route->nlri).s, route[-1].line)
				       .s);
	for (int pass = 1; pass < SRPM_MAX_DEPTH; pass++)
		vec_foreach(route, routes)
			deepen_by_children(routes, route);
	free(b);
}

void origin_apply(struct rib *rib, const own_routes *routes, const own_routes *old)
{
	vec_foreach(route, routes)
		rib_update(rib, &(struct nlri_item){ route->nlri }, route->attrs);
	vec_foreach(route, old)
		if (!routes->count ||
		    !bsearch(route, routes->items, routes->count, sizeof(*route), nlri_cmp))
			rib_withdraw(rib, &(struct nlri_item){ route->nlri }, RIB_LOCAL_SLOT);
}

void origin_free(own_routes *routes)
{
	vec_foreach(route, routes)
		rib_attrs_put(route->attrs);
	vec_free(routes);
}
