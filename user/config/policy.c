/* The `policy` block and its candidate paths, line by line. */
#include "config/grammar.h"

#define MAX_NAME 255
#define MAX_TARGETS 200

static const char *const path_types[] = { "explicit", "composite", "per-flow", "dynamic", NULL };
static const uint32_t dynamic_type = PATH_PER_FLOW + 1;
static const char *const actions[] = { "igp", "drop", NULL };

static void parse_bsid(struct parser *p, void *object)
{
	struct path_draft *draft = &((struct path_config *)object)->draft;
	struct sid bsid = { 0 };

	refuse_on_demand(p,
			 "a Binding SID is one policy's; \"binding-sids\" can give each its own");
	if (words_left(p) && strchr(p->line.words[p->next], ':')) {
		bsid.value = take_address(p, AF_INET6);
		while (take_structure(p, &bsid.structure))
			continue;
	} else {
		bsid.value = addr_from_u32(AF_MPLS, take_number(p, "an SRv6 SID, or a label",
								MPLS_FIRST_LABEL, MPLS_LAST_LABEL));
	}
	vec_foreach(other, &draft->bsids)
		if (addr_equal(&other->value, &bsid.value))
			fail_line(p, "duplicate binding-sid %s", addr_text(&bsid.value).s);
	if (draft->bsids.count == SRPM_MAX_BSIDS)
		fail_line(p, "binding-sid: over the limit of %u on a path", SRPM_MAX_BSIDS);
	if (!p->failed)
		*vec_add(&draft->bsids) = bsid;
}

static void print_bsid(struct printer *p, const void *object)
{
	vec_foreach(bsid, &((const struct path_config *)object)->draft.bsids) {
		put_keyword(p);
		put(p, "%s", addr_text(&bsid->value).s);
		put_structure(p, &bsid->structure);
	}
}

static void parse_priority(struct parser *p, void *object)
{
	struct path_config *path = object;

	path->draft.info.priority = take_number(p, "a priority", 0, UINT8_MAX);
	path->has_priority = true;
}

static void print_priority(struct printer *p, const void *object)
{
	const struct path_config *path = object;

	if (!path->has_priority)
		return;
	put_keyword(p);
	put(p, "%u", path->draft.info.priority);
}

static void parse_enlp(struct parser *p, void *object)
{
	((struct path_config *)object)->draft.info.enlp = take_choice(p, enlp_names);
}

static void print_enlp(struct printer *p, const void *object)
{
	uint8_t enlp = ((const struct path_config *)object)->draft.info.enlp;

	if (!enlp)
		return;
	put_keyword(p);
	put(p, "%s", enlp_names[enlp]);
}

static void require_type(struct parser *p, const struct path_config *path, enum path_type type)
{
	if (path->draft.info.type != type || path->dynamic)
		fail_line(p, "\"%s\" belongs in a candidate-path of type %s, but this one is %s",
			  p->keyword->name, path_types[type], path_type_name(&path->draft.info));
	else if (path->lists.count + path->draft.constituents.count == SRPM_MAX_MEMBERS)
		fail_line(p, "%s: over the limit of %u in a path", p->keyword->name,
			  SRPM_MAX_MEMBERS);
}

static uint32_t take_weight(struct parser *p)
{
	return take_if(p, "weight") ? take_number(p, "a weight", 0, UINT32_MAX) : 1;
}

static void put_weight(struct printer *p, uint32_t weight)
{
	if (weight != 1)
		put(p, "weight %u", weight);
}

static void parse_list_use(struct parser *p, void *object)
{
	struct list_use use = { .name = take_name(p, "a name", MAX_NAME), .line = p->line.number };
	struct path_config *path = object;

	require_type(p, path, PATH_EXPLICIT);
	use.weight = take_weight(p);
	if (p->failed)
		free(use.name);
	else
		*vec_add(&path->lists) = use;
}

static void print_list_use(struct printer *p, const void *object)
{
	vec_foreach(use, &((const struct path_config *)object)->lists) {
		put_keyword(p);
		put_name(p, use->name);
		put_weight(p, use->weight);
	}
}

static void add_constituent(struct parser *p, struct path_config *path, struct constituent new)
{
	if (new.color == p->policy->color)
		fail_line(p, "constituent color %u is the policy's own; expected another",
			  new.color);
	vec_foreach(other, &path->draft.constituents)
		if (other->color == new.color)
			fail_line(p, "duplicate constituent color %u; each must have its own",
				  new.color);
	if (!p->failed)
		*vec_add(&path->draft.constituents) = new;
}

static void parse_constituent(struct parser *p, void *object)
{
	struct constituent new = { .color = take_color(p) };

	require_type(p, object, PATH_COMPOSITE);
	new.weight = take_weight(p);
	add_constituent(p, object, new);
}

static void print_constituent(struct printer *p, const void *object)
{
	const struct path_draft *draft = &((const struct path_config *)object)->draft;

	if (draft->info.type != PATH_COMPOSITE)
		return;
	vec_foreach(c, &draft->constituents) {
		put_keyword(p);
		put(p, "%u", c->color);
		put_weight(p, c->weight);
	}
}

static void parse_class(struct parser *p, void *object)
{
	struct constituent new = { .weight = 1 };
	struct path_config *path = object;

	require_type(p, path, PATH_PER_FLOW);
	if (take_if(p, "default")) {
		take_keyword(p, "action");
		path->default_drop = take_choice(p, actions);
		return;
	}
	new.fc = take_class(p);
	if (path->classes_named & BIT(new.fc))
		fail_line(p, "duplicate forwarding-class %u", new.fc);
	path->classes_named |= BIT(new.fc);
	if (take_if(p, "action")) {
		path->draft.info.dropped_classes |= take_choice(p, actions) << new.fc;
		return;
	}
	if (!take_if(p, "color"))
		fail_expected(p, "color or action");
	new.color = take_color(p);
	new.drop = take_if(p, "fallback") && take_choice(p, actions);
	add_constituent(p, path, new);
}

static void print_class(struct printer *p, const void *object)
{
	const struct path_config *path = object;
	unsigned int fixed = path->classes_named;

	if (path->draft.info.type != PATH_PER_FLOW)
		return;
	vec_foreach(c, &path->draft.constituents) {
		put_keyword(p);
		put(p, "%u color %u%s", c->fc, c->color, c->drop ? " fallback drop" : "");
		fixed &= ~BIT(c->fc);
	}
	for (unsigned int fc = 0; fc < SRPM_CLASSES; fc++) {
		if (!(fixed & BIT(fc)))
			continue;
		put_keyword(p);
		put(p, "%u action %s", fc, actions[path->draft.info.dropped_classes >> fc & 1]);
	}
	put_keyword(p);
	put(p, "default action %s", actions[path->default_drop]);
}

/* These may stand in a candidate path or, for all its paths, in a policy. */
#define SHARED_KEYWORDS                                                                            \
	KEYWORD("priority", priority), KEYWORD("binding-sid", bsid, .repeats = true),              \
		SETTING("specified-bsid-only", flag, struct path_config,                           \
			draft.info.specified_bsid_only),                                           \
		SETTING("drop-upon-invalid", flag, struct path_config,                             \
			draft.info.drop_upon_invalid),                                             \
		KEYWORD("explicit-null", enlp)

#define DYNAMIC(word, ...) SETTING(word, dynamic_setting, struct dynamic_path, __VA_ARGS__)

static const struct keyword path_keywords[] = {
	SHARED_KEYWORDS,
	{ "drain", parse_path_drain, print_nothing },
	KEYWORD("segment-list", list_use, .repeats = true),
	KEYWORD("color", constituent, .repeats = true),
	KEYWORD("forwarding-class", class, .repeats = true),
	DYNAMIC("dataplane", goal.plane, .choices = plane_names, .initial = PLANE_OF_ENDPOINT),
	KEYWORD("metric", metric),
	DYNAMIC("max-metric", goal.max_metric, .min = 1, .max = UINT32_MAX),
	DYNAMIC("sid-depth", goal.sid_depth, .min = 1, .max = SRPM_MAX_SEGMENTS),
	KEYWORD("affinity", affinity, .repeats = true),
	KEYWORD("exclude", exclude, .repeats = true),
	KEYWORD("margin", margin),
	DYNAMIC("hold-time", hold_time, .max = 86400, .initial = DEFAULT_HOLD_TIME),
	{},
};

static void parse_path(struct parser *p, void *object)
{
	struct path_config new = { .line = p->line.number };
	struct policy_config *policy = object;
	uint32_t type;

	path_draft_init(&new.draft);
	for (;;) {
		if (take_if(p, "preference")) {
			new.draft.info.preference = take_number(p, "a preference", 0, UINT32_MAX);
		} else if (take_if(p, "discriminator")) {
			new.discriminator = take_number(p, "a discriminator", 0, UINT32_MAX);
			new.has_discriminator = true;
		} else if (!new.name && take_if(p, "name")) {
			new.name = take_name(p, "a name", MAX_NAME);
		} else {
			break;
		}
	}
	type = take_choice(p, path_types);
	if (p->failed) {
		free(new.name);
		return;
	}
	new.draft.info.is_dynamic = type == dynamic_type;
	new.draft.info.type = type == dynamic_type ? PATH_EXPLICIT : type;
	new.dynamic = type == dynamic_type ? dynamic_path_new() : NULL;
	p->opened = vec_add(&policy->paths);
	*(struct path_config *)p->opened = new;
}

static void print_path(struct printer *p, const void *object)
{
	vec_foreach(path, &((const struct policy_config *)object)->paths) {
		put_keyword(p);
		put(p, "preference %u", path->draft.info.preference);
		if (path->name) {
			put(p, "name");
			put_name(p, path->name);
		}
		if (path->has_discriminator)
			put(p, "discriminator %u", path->discriminator);
		put(p, "%s", path_type_name(&path->draft.info));
		put_children(p, path);
	}
}

static void parse_advertise(struct parser *p, void *object)
{
	struct policy_config *policy = object;

	refuse_on_demand(p, "such a policy is made for this router's own routes");
	policy->advertised = !p->failed;
	if (take_if(p, "route-target")) {
		do {
			*vec_add(&policy->route_targets) = take_address(p, AF_INET);
		} while (words_left(p));
	} else if (take_if(p, "neighbor")) {
		policy->only_neighbor = take_address(p, 0);
	} else if (!take_if(p, "no-advertise")) {
		fail_expected(p, "route-target, neighbor or no-advertise");
	}
	if (policy->route_targets.count > MAX_TARGETS)
		fail_line(p, "advertise: over the limit of %u route targets", MAX_TARGETS);
}

static void print_advertise(struct printer *p, const void *object)
{
	const struct policy_config *policy = object;

	if (!policy->advertised)
		return;
	put_keyword(p);
	if (policy->only_neighbor.family)
		put(p, "neighbor %s", addr_text(&policy->only_neighbor).s);
	else
		put(p, policy->route_targets.count ? "route-target" : "no-advertise");
	vec_foreach(target, &policy->route_targets)
		put(p, "%s", addr_text(target).s);
}

const struct keyword policy_keywords[] = {
	SETTING("name", string, struct path_config, name, .max = MAX_NAME),
	KEYWORD("advertise", advertise),
	SHARED_KEYWORDS,
	{ "drain", parse_policy_drain, print_nothing, .repeats = true },
	KEYWORD("candidate-path", path, path_keywords, true),
	{},
};

void parse_policy(struct parser *p, void *object)
{
	struct policy_config new = { .settings.line = p->line.number };

	path_draft_init(&new.settings.draft);
	take_keyword(p, "color");
	new.color = take_color(p);
	take_keyword(p, "endpoint");
	new.endpoint = take_address(p, 0);
	if (addr_is_multicast(&new.endpoint))
		fail_line(p, "policy: expected a unicast or null endpoint, found \"%s\"",
			  addr_text(&new.endpoint).s);
	if (p->failed)
		return;
	p->opened = p->policy = vec_add(&p->config->policies);
	*p->policy = new;
}

void print_policy(struct printer *p, const void *object)
{
	vec_foreach(policy, &p->config->policies) {
		put_keyword(p);
		put(p, "color %u endpoint %s", policy->color, addr_text(&policy->endpoint).s);
		put_children(p, policy);
	}
}
