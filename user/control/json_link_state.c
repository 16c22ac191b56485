/* BGP-LS as JSON: the items of a topology, and the reports of policies. */
#include <math.h>

#include "bgp/wire/link_state.h"
#include "bgp/wire/report.h"
#include "control/json.h"

static json_t *numbers_json(const ls_numbers *numbers)
{
	json_t *array = json_array();

	vec_foreach(number, numbers)
		jappend(array, json_integer(*number));
	return array;
}

static json_t *bits_per_second(uint32_t bits)
{
	float octets;

	memcpy(&octets, &bits, sizeof(octets));
	return isfinite(octets) && octets >= 0 && octets < 1e17F ?
		       json_integer((json_int_t)(8.0 * octets)) :
		       json_null();
}

static void jset_te(json_t *object, const struct te_attributes *te)
{
	static const char *const keys[TE_VALUES] = { "te_metric",	    "delay",
						     "min_delay",	    "max_delay",
						     "delay_variation",	    "loss",
						     "bandwidth",	    "residual_bandwidth",
						     "available_bandwidth", "utilized_bandwidth" };

	for (enum te_value which = 0; which < TE_VALUES; which++)
		jset(object, keys[which],
		     !(te->present & BIT(which)) ? json_null() :
		     which >= TE_BANDWIDTH	 ? bits_per_second(te->values[which]) :
						   json_integer(te->values[which]));
	jset(object, "affinity", numbers_json(&te->affinity));
	jset(object, "srlgs", numbers_json(&te->srlgs));
}

static json_t *sid_json(const struct ls_sid *sid, uint8_t protocol)
{
	json_t *object = json_object();

	jset_sid(object, &sid->sid);
	if (!sid->sid.value.family)
		jset_number(object, "index", sid->index);
	if (sid->sid.value.family == AF_INET6)
		jset_number(object, "behavior", sid->sid.structure.behavior);
	jset_number(object, "algorithm", sid->algorithm);
	jset_number(object, "flags", sid->flags);
	jset_bool(object, "backup", sid->backup);
	jset_bool(object, "no_php", sid->no_php);
	jset_bool(object, "explicit_null", sid->explicit_null);
	jset_text(object, "neighbor", igp_id_text(protocol, sid->neighbor, sid->neighbor_len).s);
	return object;
}

static void jset_sids(json_t *object, const struct ls_item *item)
{
	json_t *array = jset_array(object, "sids");

	vec_foreach(sid, &item->sids)
		jappend(array, sid_json(sid, item->key.node.protocol));
}

static void jset_msds(json_t *object, const struct ls_item *item)
{
	json_t *array = jset_array(object, "msds");

	jset(object, "msd", json_null());
	vec_foreach(msd, &item->msds) {
		jappend(array, json_pack("{sisi}", "type", msd->type, "value", msd->value));
		if (msd->type == MSD_LABELS)
			jset_number(object, "msd", msd->value);
	}
}

static void jset_block(json_t *object, const char *key, const label_block *block)
{
	json_t *array = jset_array(object, key);

	vec_foreach(range, block)
		jappend(array, json_pack("{sIsI}", "first", (json_int_t)range->first, "size",
					 (json_int_t)range->size));
}

static json_t *definition_json(const struct flex_algo *d)
{
	return json_pack("{sisisisisosososo}", "algorithm", d->algorithm, "metric_type",
			 d->metric_type, "calculation", d->calculation, "priority", d->priority,
			 "exclude_any", numbers_json(&d->exclude_any), "include_any",
			 numbers_json(&d->include_any), "include_all",
			 numbers_json(&d->include_all), "exclude_srlgs",
			 numbers_json(&d->exclude_srlgs));
}

static void jset_router(json_t *object, const struct ls_item *item)
{
	static const struct ls_router nothing;
	const struct ls_router *router = item->router ?: &nothing;
	json_t *array;

	jset(object, "name", router->name ? json_string(router->name) : json_null());
	jset_addr(object, "router_id", &item->router_id[0]);
	jset_addr(object, "router_id_ipv6", &item->router_id[1]);
	jset_bool(object, "overloaded", router->overloaded);
	jset_block(object, "srgb", &router->srgb);
	jset_block(object, "srlb", &router->srlb);
	jset(object, "algorithms", numbers_json(&router->algorithms));
	jset(object, "topologies", numbers_json(&router->topologies));
	jset_bool(object, "srv6", router->srv6);
	jset_bool(object, "srv6_oam", router->srv6_oam);
	array = jset_array(object, "flex_algos");
	vec_foreach(definition, &router->definitions)
		jappend(array, definition_json(definition));
	jset_msds(object, item);
}

static void jset_metric(json_t *object, const struct ls_item *item)
{
	jset(object, "metric", item->has_metric ? json_integer(item->metric) : json_null());
}

static void jset_link_attributes(json_t *object, const struct ls_item *item)
{
	json_t *array;

	jset_metric(object, item);
	jset_te(object, &item->te);
	jset_msds(object, item);
	jset_sids(object, item);
	array = jset_array(object, "applications");
	vec_foreach(te, &item->other_te)
		jset_te(jappend(array, json_pack("{sI}", "mask", (json_int_t)te->applications)),
			te);
}

static void jset_link(json_t *object, const struct ls_item *item)
{
	const struct ls_key *key = &item->key;

	jset_text(object, "remote_node", igp_node_text(&key->remote).s);
	jset_addr(object, "local_address", &key->local[0]);
	jset_addr(object, "remote_address", &key->neighbor[0]);
	jset_addr(object, "local_address_ipv6", &key->local[1]);
	jset_addr(object, "remote_address_ipv6", &key->neighbor[1]);
	jset_nonzero(object, "interface_id", key->local_id);
	jset_nonzero(object, "remote_interface_id", key->remote_id);
	jset_link_attributes(object, item);
}

static void jset_prefix(json_t *object, const struct ls_item *item)
{
	jset_text(object, "prefix", prefix_text(&item->key.prefix).s);
	jset_metric(object, item);
	jset_bool(object, "leaked", item->leaked);
	jset(object, "locator_algorithm",
	     item->is_locator ? json_integer(item->locator_algorithm) : json_null());
	jset_sids(object, item);
}

static void jset_node_id(json_t *object, const struct igp_node *node)
{
	struct addr area = addr_from_u32(igp_is_ospf(node->protocol) ? AF_INET : 0, node->area);
	struct reader r = reader_of(node->instance, sizeof(node->instance));
	uint64_t high = read_u32(&r);

	jset_text(object, "protocol", igp_name(node->protocol).s);
	jset_number(object, "instance", high << 32 | read_u32(&r));
	jset_nonzero(object, "as", node->as);
	jset_addr(object, "area", &area);
	jset_text(object, "node", igp_node_text(node).s);
}

json_t *ls_item_json(const struct ls_item *item)
{
	static const char *const kinds[LS_KINDS] = { "node", "link", "prefix", "srv6-sid" };
	json_t *object = json_pack("{ss}", "kind", kinds[item->key.kind]);

	jset_node_id(object, &item->key.node);
	if (item->key.kind == LS_NODE) {
		jset_bool(object, "lan", igp_node_is_lan(&item->key.node));
		jset_router(object, item);
		return object;
	}
	jset_number(object, "topology", item->key.topology);
	(item->key.kind == LS_LINK   ? jset_link :
	 item->key.kind == LS_PREFIX ? jset_prefix :
				       jset_sids)(object, item);
	return object;
}

static json_t *reported_segment_json(const struct report_segment *from)
{
	json_t *object = segment_json(&from->segment);

	jset_bool(object, "verified", from->flags & SEGMENT_IS_VERIFIED);
	jset_bool(object, "resolved", from->flags & SEGMENT_IS_RESOLVED);
	return object;
}

static json_t *reported_list_json(const struct report_list *list)
{
	json_t *object = json_object(), *segments = jset_array(object, "segments");

	jset_number(object, "weight", list->weight);
	jset_bool(object, "srv6", list->flags & LIST_IS_SRV6);
	jset_bool(object, "explicit", list->flags & LIST_IS_EXPLICIT);
	jset_bool(object, "verified", list->flags & LIST_IS_VERIFIED);
	jset_bool(object, "resolved", list->flags & LIST_IS_RESOLVED);
	jset_bool(object, "computation_failed", list->flags & LIST_FAILS_COMPUTATION);
	jset_bool(object, "monitoring_failed", list->flags & LIST_FAILS_MONITORING);
	jset(object, "metric_type",
	     list->has_metric ? json_integer(list->metric_type) : json_null());
	jset(object, "metric", list->has_metric ? json_integer(list->metric) : json_null());
	jset(object, "bandwidth",
	     list->has_bandwidth ? bits_per_second(list->bandwidth) : json_null());
	jset_nonzero(object, "identifier", list->identifier);
	vec_foreach(segment, &list->segments)
		jappend(segments, reported_segment_json(segment));
	return object;
}

static json_t *reported_bsid_json(const struct report_bsid *bsid)
{
	json_t *object = json_object();

	jset_sid(object, &bsid->sid);
	jset_addr(object, "specified", &bsid->specified);
	jset_bool(object, "bound", bsid->bound);
	jset_bool(object, "unavailable", bsid->unavailable);
	jset_bool(object, "from_srlb", bsid->from_srlb);
	jset_bool(object, "fallback", bsid->fallback);
	return object;
}

static json_t *name_json(struct reader name)
{
	return name.at ? jbytes((const char *)name.at, name.left) : json_null();
}

/* False if the attribute has nothing of a report. */
static bool jset_report(json_t *object, struct reader attribute)
{
	struct report report = { 0 };
	json_t *array;
	bool any;

	report_decode(attribute, &report);
	any = report.has_state || report.lists.count || report.bsids.count;
	jset(object, "preference",
	     report.has_state ? json_integer(report.preference) : json_null());
	jset(object, "priority", report.has_state ? json_integer(report.priority) : json_null());
	jset_bool(object, "active", report.flags & PATH_IS_ACTIVE);
	jset_bool(object, "standby", report.flags & PATH_IS_BACKUP);
	jset_bool(object, "evaluated", report.flags & PATH_IS_EVALUATED);
	jset_bool(object, "valid", report.flags & PATH_IS_VALID);
	jset_bool(object, "on_demand", report.flags & PATH_IS_ON_DEMAND);
	jset_bool(object, "drained", report.flags & PATH_IS_SHUT);
	jset_bool(object, "dropping", report.flags & PATH_IS_DROPPING);
	jset(object, "name", name_json(report.name));
	jset(object, "policy_name", name_json(report.policy_name));
	array = jset_array(object, "binding_sids");
	vec_foreach(bsid, &report.bsids)
		jappend(array, reported_bsid_json(bsid));
	array = jset_array(object, "segment_lists");
	vec_foreach(list, &report.lists)
		jappend(array, reported_list_json(list));
	report_clear(&report);
	return any;
}

static json_t *report_json(const struct report_key *key, struct reader attribute)
{
	json_t *object = json_pack("{ss}", "kind", "policy");

	jset_addr(object, "headend", &key->headend);
	jset_addr(object, "router_id", &key->router_id);
	jset_nonzero(object, "as", key->as);
	jset_number(object, "color", key->color);
	jset_addr(object, "endpoint", &key->endpoint);
	jset_number(object, "origin", key->origin);
	jset_number(object, "originator_as", key->originator_as);
	jset_addr(object, "originator", &key->originator);
	jset_number(object, "discriminator", key->discriminator);
	jset_report(object, attribute);
	return object;
}

json_t *link_state_json(struct reader nlri, struct reader attribute)
{
	struct ls_item item = { 0 };
	struct report_key report;
	json_t *object;

	if (report_nlri_decode(nlri, &report))
		return report_json(&report, attribute);
	if (!ls_nlri_decode(nlri, &item.key))
		return json_pack("{sssi}", "kind", "other", "nlri_type", ls_nlri_type(nlri));
	ls_attribute_decode(attribute, &item);
	object = ls_item_json(&item);
	ls_item_clear(&item);
	return object;
}

json_t *link_state_attribute_json(struct reader attribute)
{
	json_t *object = json_pack("{ss}", "kind", "attribute");
	struct ls_item item = { 0 };

	if (jset_report(object, attribute))
		return object;
	json_object_clear(object);
	jset_text(object, "kind", "attribute");
	ls_attribute_decode(attribute, &item);
	jset_router(object, &item);
	jset_link_attributes(object, &item);
	ls_item_clear(&item);
	return object;
}
