/* Keys are only ever added here, and a key's type never depends on a count. */
#include "control/json.h"

static void *checked_malloc(size_t size)
{
	return must_have(malloc(size));
}

void json_init(void)
{
	json_set_alloc_funcs(checked_malloc, free);
}

void jset(json_t *object, const char *key, json_t *value)
{
	json_object_set_new_nocheck(object, key, value);
}

json_t *jappend(json_t *array, json_t *value)
{
	json_array_append_new(array, value);
	return value;
}

json_t *jset_array(json_t *object, const char *key)
{
	json_t *array = json_array();

	jset(object, key, array);
	return array;
}

void jset_nonzero(json_t *object, const char *key, uint64_t value)
{
	jset(object, key, value ? json_integer((json_int_t)value) : json_null());
}

json_t *jbytes(const char *bytes, size_t len)
{
	char *safe = text_escape(bytes, len);
	json_t *string = json_string_nocheck(safe);

	free(safe);
	return string;
}

/* Text that is printable already may hold escapes, whose backslashes must stay as they are. */
json_t *jtext(const char *text)
{
	if (!text || !*text)
		return json_null();
	for (const char *c = text; *c; c++)
		if (*c < ' ' || *c > '~')
			return jbytes(text, strlen(text));
	return json_string_nocheck(text);
}

void jset_text(json_t *object, const char *key, const char *text)
{
	jset(object, key, jtext(text));
}

void jset_addr(json_t *object, const char *key, const struct addr *addr)
{
	jset_text(object, key, addr->family ? addr_text(addr).s : NULL);
}

void jset_sid(json_t *object, const struct sid *sid)
{
	const struct sid_structure *s = &sid->structure;

	if (sid->value.family == AF_MPLS)
		jset_number(object, "label", addr_to_u32(&sid->value));
	else if (sid->value.family)
		jset_addr(object, "sid", &sid->value);
	if (!s->present)
		return;
	jset_number(object, "behavior", s->behavior);
	jset(object, "structure",
	     json_pack("{sisisisi}", "block", s->block, "node", s->node, "function", s->function,
		       "argument", s->argument));
}

void jset_service(json_t *object, const struct addr *service)
{
	jset_text(object, "service_sid", service->family == AF_INET6 ? addr_text(service).s : NULL);
	jset(object, "service_label",
	     service->family == AF_MPLS ? json_integer(addr_to_u32(service)) : json_null());
}

json_t *families_json(unsigned int set)
{
	json_t *array = json_array();

	for_each_family(f, set)
		jappend(array, jtext(families[f].name));
	return array;
}

json_t *color_json(struct color color)
{
	return json_pack("{sIsi}", "color", (json_int_t)color.value, "color_only", color.only);
}

static void jset_descriptor(json_t *object, const struct segment *s)
{
	const struct descriptor *d = &s->descriptor;
	bool by_id = strchr("EGJ", s->type);

	if (segment_takes_algorithm(s))
		jset(object, "algorithm",
		     s->has_algorithm ? json_integer(s->algorithm) : json_null());
	if (segment_is_node(s)) {
		jset_addr(object, "node", &d->local);
		return;
	}
	jset_addr(object, "local", &d->local);
	if (by_id)
		jset_number(object, "interface_id", d->local_id);
	if (d->remote.family)
		jset_addr(object, "remote", &d->remote);
	if (by_id && d->remote.family)
		jset_number(object, "remote_interface_id", d->remote_id);
}

json_t *segment_json(const struct segment *s)
{
	json_t *object = json_object();

	jset_text(object, "type", s->type == '?' ? "unknown" : (char[]){ s->type, '\0' });
	if (segment_has_descriptor(s))
		jset_descriptor(object, s);
	jset_sid(object, &s->sid);
	if (s->tc)
		jset_number(object, "tc", s->tc);
	if (s->ttl)
		jset_number(object, "ttl", s->ttl);
	if (s->verify)
		jset_bool(object, "verify", true);
	return object;
}

static json_t *list_json(const struct path *path, const struct path_list *list)
{
	json_t *object = json_object(), *segments;

	jset_number(object, "weight", list->weight);
	segments = jset_array(object, "segments");
	for (size_t i = 0; i < list->count; i++) {
		struct segment segment = path_segment(path, list, i);

		jappend(segments, segment_json(&segment));
	}
	return object;
}

static json_t *constituent_json(const struct constituent *c, bool per_flow)
{
	json_t *object = json_object();

	jset_number(object, "color", c->color);
	jset_number(object, "weight", c->weight);
	jset(object, "fc", per_flow ? json_integer(c->fc) : json_null());
	jset_text(object, "fallback", !per_flow ? NULL : c->drop ? "drop" : "igp");
	return object;
}

void jset_path(json_t *object, const struct path *path)
{
	const struct path_info *info = &path->info;
	json_t *array;

	jset_number(object, "preference", info->preference);
	jset(object, "name",
	     info->has_name ? jbytes(path_name(path), path->name_len) : json_null());
	jset(object, "policy_name",
	     info->has_policy_name ? jbytes(path_policy_name(path), path->policy_name_len) :
				     json_null());
	jset_text(object, "type", path_type_name(info));
	jset_number(object, "priority", info->priority);
	jset_nonzero(object, "enlp", info->enlp);
	jset_bool(object, "specified_bsid_only", info->specified_bsid_only);
	jset_bool(object, "drop_upon_invalid", info->drop_upon_invalid);
	array = jset_array(object, "binding_sids");
	for (size_t i = 0; i < path->n_bsids; i++)
		jset_sid(jappend(array, json_object()), &path_bsids(path)[i]);
	array = jset_array(object, "segment_lists");
	for (size_t i = 0; i < path->n_lists; i++)
		jappend(array, list_json(path, &path_lists(path)[i]));
	array = jset_array(object, "constituents");
	for (size_t i = 0; i < path->n_constituents; i++)
		jappend(array,
			constituent_json(&path_constituents(path)[i], info->type == PATH_PER_FLOW));
}

void jset_nlri(json_t *object, const struct nlri_item *item, const struct attrs *attrs)
{
	const struct nlri *nlri = &item->nlri;

	jset_text(object, "family", families[nlri->family].name);
	if (nlri->family == LINK_STATE) {
		jset(object, "link_state",
		     link_state_json(item->octets, attrs ? attrs_find(attrs, ATTR_LINK_STATE) :
							   (struct reader){ 0 }));
		return;
	}
	if (family_is_srpolicy(nlri->family)) {
		jset_number(object, "distinguisher", nlri_distinguisher(nlri));
		jset_number(object, "color", nlri_color(nlri));
		jset_addr(object, "endpoint", &nlri->prefix.addr);
		return;
	}
	jset_text(object, "prefix", prefix_text(&nlri->prefix).s);
	if (family_is_vpn(nlri->family))
		jset_text(object, "rd", rd_text(nlri->head[1], nlri->head + 2).s);
}

void jset_path_id(json_t *object, bool present, uint32_t path_id)
{
	jset(object, "path_id", present ? json_integer(path_id) : json_null());
}

void jset_verdict(json_t *object, enum cause cause, const char *reason)
{
	jset_text(object, "status", cause_status(cause));
	jset_text(object, "cause", cause ? cause_name(cause) : NULL);
	jset_text(object, "reason", cause ? reason : NULL);
}

void jset_tunnel(json_t *object, const struct path *path, unsigned int ignored)
{
	json_t *described = path ? json_object() : json_null(), *types;

	if (path)
		jset_path(described, path);
	jset(object, "candidate_path", described);
	types = jset_array(object, "ignored_sub_tlvs");
	for (unsigned int type = 0; ignored >> type; type++)
		if (ignored & BIT(type))
			jappend(types, json_integer(type));
}

static void jset_communities(json_t *object, const struct attrs *attrs)
{
	json_t *targets = jset_array(object, "route_targets"),
	       *colors = jset_array(object, "colors");
	struct color color;
	size_t count;

	for (const struct ext_community *ext = attrs_ext(attrs, &count); count--; ext++) {
		if (ext_is_route_target(ext))
			jappend(targets, jtext(rd_text(ext->bytes[0], ext->bytes + 2).s));
		else if (ext_to_color(ext, &color))
			jappend(colors, color_json(color));
	}
	jset_bool(object, "no_advertise", attrs->no_advertise);
}

static void jset_identifier(json_t *object, const char *key, uint32_t id)
{
	struct addr addr = addr_from_u32(id ? AF_INET : 0, id);

	jset_addr(object, key, &addr);
}

void jset_attrs(json_t *object, const struct attrs *attrs, uint32_t label)
{
	struct addr service = attrs_service(attrs, label);

	jset_addr(object, "next_hop", &attrs->next_hop);
	jset_number(object, "local_pref", attrs->local_pref);
	jset_number(object, "med", attrs->med);
	jset_number(object, "as_path_length", attrs->as_path_len);
	jset_nonzero(object, "origin_as", attrs->origin_as);
	jset_identifier(object, "originator_id", attrs->originator_id);
	jset_identifier(object, "route_origin", attrs->route_origin);
	jset_communities(object, attrs);
	if (family_is_srpolicy(attrs->family))
		jset_tunnel(object, attrs->path, attrs->ignored_sub_tlvs);
	else if (family_is_service(attrs->family))
		jset_service(object, &service);
}
