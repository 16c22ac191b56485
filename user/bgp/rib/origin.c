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
	return attr_open(w, ATTR_OPTIONAL | ATTR_TRANSITIVE, type);
}

static void refuse(struct builder *b, unsigned int line, const char *why)
{
	config_error_add(b->errors, b->config, line, message("cannot be advertised: %s", why).s);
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

/* A composite path, under the key of its policy. */
struct parent {
	struct parent_key {
		uint32_t color;
		struct addr endpoint;
		uint8_t unused[3];
	} key;
	struct attrs *attrs;
};

typedef VEC(struct parent) parents;

static int parent_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct parent_key));
}

static int deepest_first(const void *left, const void *right)
{
	const struct parent *a = left, *b = right;

	return parent_cmp(a, b) ?: ORDER(b->attrs->depth, a->attrs->depth);
}

/* Gives true if that has made it deeper. */
static bool deepen(const parents *deepest, const struct parent *parent)
{
	const struct path *path = parent->attrs->path;
	uint8_t before = parent->attrs->depth;

	for (size_t i = 0; i < path->n_constituents; i++) {
		struct parent_key key = { path_constituents(path)[i].color, parent->key.endpoint };
		const struct parent *child =
			bsearch(&key, deepest->items, deepest->count, sizeof(*child), parent_cmp);

		if (child && child->attrs->depth >= parent->attrs->depth)
			parent->attrs->depth = MIN(SRPM_MAX_DEPTH, child->attrs->depth + 1);
	}
	return parent->attrs->depth != before;
}

/* A composite path that is a constituent of another must be sent before it. */
static void find_depths(const own_routes *routes)
{
	parents all = { 0 }, deepest = { 0 };
	bool deeper = true;

	vec_foreach(route, routes)
		if (route->attrs->depth)
			*vec_add(&all) = (struct parent){
				{ nlri_color(&route->nlri), route->nlri.prefix.addr }, route->attrs
			};
	for (int pass = 1; deeper && pass < SRPM_MAX_DEPTH; pass++) {
		vec_sort(&all, deepest_first);
		vec_foreach(parent, &all)
			if (parent == all.items || parent_cmp(parent, parent - 1))
				*vec_add(&deepest) = *parent;
		deeper = false;
		vec_foreach(parent, &all)
			deeper |= deepen(&deepest, parent);
		vec_free(&deepest);
	}
	vec_free(&all);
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
			       message("duplicate %s; the first is on %s",
				       nlri_text(&(struct nlri_item){ route->nlri }).s,
				       config_line_text(config, route[-1].line, route->line).s)
				       .s);
	find_depths(routes);
	free(b);
}

static bool is_unchanged(const struct attrs *a, const struct attrs *b)
{
	return !attrs_cmp(a, b) && a->depth == b->depth &&
	       addr_equal(&a->source->address.addr, &b->source->address.addr);
}

/* Both are sorted, so *at only goes forward. NULL if `routes` has no such NLRI. */
static const struct own_route *advance_to(const own_routes *routes, size_t *at,
					  const struct own_route *wanted)
{
	while (*at < routes->count && nlri_cmp(&routes->items[*at], wanted) < 0)
		++*at;
	return *at < routes->count && !nlri_cmp(&routes->items[*at], wanted) ? &routes->items[*at] :
									       NULL;
}

void origin_spare_unchanged(own_routes *routes, const own_routes *old)
{
	const struct own_route *before;
	size_t at = 0;

	vec_foreach(route, routes) {
		if (!(before = advance_to(old, &at, route)) ||
		    !is_unchanged(before->attrs, route->attrs))
			continue;
		rib_attrs_put(route->attrs);
		route->attrs = NULL;
	}
}

static struct own_route *route_at(const own_routes *routes, size_t index)
{
	return index < routes->count ? &routes->items[index] : NULL;
}

bool origin_apply_step(struct rib *rib, own_routes *routes, struct origin_change *change)
{
	struct own_route *old = route_at(&change->old, change->next_old),
			 *new = route_at(routes, change->next_new);
	int order = old && new ? nlri_cmp(old, new) : 0;

	if (!old && !new) {
		vec_free(&change->old);
		return false;
	}
	if (order < 0)
		new = NULL;
	else if (order > 0)
		old = NULL;
	if (!new) {
		rib_withdraw(rib, &(struct nlri_item){ old->nlri }, RIB_LOCAL_SLOT);
	} else if (old && !new->attrs) {
		new->attrs = old->attrs;
		new->attrs->refs++;
	} else {
		rib_update(rib, &(struct nlri_item){ new->nlri }, new->attrs);
	}
	if (old)
		rib_attrs_put(old->attrs);
	change->next_old += !!old;
	change->next_new += !!new;
	return true;
}

const struct own_route *origin_after(const own_routes *routes, const struct nlri *nlri)
{
	size_t low = 0, high = routes->count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (nlri_cmp(&routes->items[middle], nlri) <= 0)
			low = middle + 1;
		else
			high = middle;
	}
	return route_at(routes, low);
}

void origin_free(own_routes *routes)
{
	vec_foreach(route, routes)
		rib_attrs_put(route->attrs);
	vec_free(routes);
}
