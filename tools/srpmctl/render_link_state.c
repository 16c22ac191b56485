/* The text of one link-state item, for `show topology`, `show bgp` and `decode`. */
#include "srpmctl.h"

struct detail {
	const char *key, *format;
};

static void say_details(const json_t *item, const struct detail *details)
{
	for (const struct detail *d = details; d->key; d++) {
		const json_t *value = json_object_get(item, d->key);

		if (!has(item, d->key) || json_is_false(value))
			continue;
		say("%s", d->format);
		if (json_is_array(value))
			say_all(value);
		else if (json_is_string(value))
			say("%s", json_string_value(value));
		else if (json_is_integer(value))
			say("%lld", json_integer_value(value));
	}
}

#define SAY_DETAILS(item, ...) say_details(item, (const struct detail[]){ __VA_ARGS__, {} })

static void say_te(const json_t *item)
{
	const json_t *word;
	size_t i;

	SAY_DETAILS(item, { "te_metric", " te-metric " }, { "delay", " delay " },
		    { "min_delay", " min " }, { "max_delay", " max " },
		    { "delay_variation", " variation " }, { "loss", " loss " },
		    { "srlgs", " srlg " });
	if (has(item, "bandwidth"))
		say(" %sbit/s", amount_text(number_at(item, "bandwidth")).s);
	json_array_foreach(json_object_get(item, "affinity"), i, word)
		say("%s0x%llx", i ? "," : " affinity ", json_integer_value(word));
}

static void say_block(const json_t *item, const char *key, const char *name)
{
	const json_t *range;
	size_t i;

	json_array_foreach(json_object_get(item, key), i, range)
		say("%s%lld-%lld", i ? "," : name, number_at(range, "first"),
		    number_at(range, "first") + number_at(range, "size") - 1);
}

static void say_attributes(const json_t *item)
{
	SAY_DETAILS(item, { "metric", " metric " }, { "leaked", " leaked" },
		    { "locator_algorithm", " locator algorithm " },
		    { "overloaded", " overloaded" });
	say_te(item);
	say_block(item, "srgb", " SRGB ");
	say_block(item, "srlb", " SRLB ");
	SAY_DETAILS(item, { "msd", " MSD " }, { "algorithms", " algorithms " }, { "srv6", " SRv6" },
		    { "topologies", " topologies " });
}

static void say_ls_sid(const json_t *sid)
{
	say(has(sid, "index") ? "index %lld" :
	    has(sid, "label") ? "label " :
				"SID ",
	    number_at(sid, "index"));
	say_sid(sid);
	if (has(sid, "behavior") && !has(sid, "structure"))
		say("(behavior %lld)", number_at(sid, "behavior"));
	if (number_at(sid, "algorithm"))
		say(" algorithm %lld", number_at(sid, "algorithm"));
	SAY_DETAILS(sid, { "neighbor", " to " }, { "backup", " backup" }, { "no_php", " no-php" },
		    { "explicit_null", " explicit-null" });
}

static void say_reported_list(const json_t *list)
{
	const json_t *segment;
	size_t i;

	say("list weight %lld:", number_at(list, "weight"));
	json_array_foreach(json_object_get(list, "segments"), i, segment) {
		say(" ");
		say_segment(segment);
	}
	SAY_DETAILS(list, { "metric", ", metric " }, { "identifier", ", identifier " },
		    { "monitoring_failed", ", down by monitoring" });
	say("%s%s", true_at(list, "verified") ? "" : ", not verified",
	    true_at(list, "resolved") ? "" : ", not resolved");
}

static void say_reported_bsid(const json_t *bsid)
{
	say("binding SID ");
	say_sid(bsid);
	say("%s", true_at(bsid, "bound") ? ", bound" : "not bound");
	SAY_DETAILS(bsid, { "specified", "; specified " }, { "unavailable", ", unavailable" });
}

static void say_definition(const json_t *d)
{
	SAY_DETAILS(d, { "algorithm", "flex-algo " }, { "metric_type", " metric-type " },
		    { "priority", " priority " }, { "exclude_any", " exclude-any " },
		    { "include_any", " include-any " }, { "include_all", " include-all " },
		    { "exclude_srlgs", " exclude-srlg " });
}

static void say_application(const json_t *te)
{
	say("for applications 0x%08llx:", number_at(te, "mask"));
	say_te(te);
}

static void print_each(const json_t *item, const char *key, void (*say_one)(const json_t *))
{
	const json_t *each;
	size_t i;

	json_array_foreach(json_object_get(item, key), i, each) {
		say_one(each);
		wrap_line("      ", "        ");
	}
}

static void say_name(const json_t *item)
{
	say("%s", text_at(item, "kind"));
	SAY_DETAILS(item, { "nlri_type", " type " }, { "color", " color " },
		    { "endpoint", " endpoint " }, { "discriminator", " discriminator " },
		    { "headend", " at " }, { "prefix", " " });
	if (has(item, "node"))
		say(" %s%s",
		    has(item, "prefix") || !strcmp(text_at(item, "kind"), "srv6-sid") ? "of " : "",
		    text_at(item, "node"));
	SAY_DETAILS(item, { "remote_node", " to " }, { "lan", " LAN" }, { "name", " name " },
		    { "policy_name", " policy name " }, { "router_id", " router-id " },
		    { "router_id_ipv6", " " }, { "local_address", " from " },
		    { "remote_address", " to " }, { "local_address_ipv6", " from " },
		    { "remote_address_ipv6", " to " }, { "interface_id", " interface-id " },
		    { "remote_interface_id", "/" });
	if (number_at(item, "topology"))
		say(" topology %lld", number_at(item, "topology"));
}

void print_link_state(const json_t *item, const char *mark, bool detail)
{
	say_name(item);
	if (has(item, "protocol") && (!has(item, "reachable") || has(item, "ours"))) {
		SAY_DETAILS(item, { "protocol", " (" }, { "area", " area " }, { "as", " AS " });
		say(number_at(item, "instance") ? " instance %lld)" : ")",
		    number_at(item, "instance"));
	}
	SAY_DETAILS(item, { "preference", ": preference " }, { "active", ", active" },
		    { "standby", ", standby" }, { "valid", ", valid" }, { "drained", ", drained" },
		    { "dropping", ", dropping" });
	if (detail)
		say_attributes(item);
	SAY_DETAILS(item, { "distance", " distance " }, { "ours", " -- this router" });
	if (json_is_false(json_object_get(item, "two_way")))
		say(" -- one-way");
	else if (json_is_false(json_object_get(item, "reachable")))
		say(" -- unreachable");
	wrap_line(mark, "      ");
	if (!detail)
		return;
	print_each(item, "sids", say_ls_sid);
	print_each(item, "flex_algos", say_definition);
	print_each(item, "applications", say_application);
	print_each(item, "binding_sids", say_reported_bsid);
	print_each(item, "segment_lists", say_reported_list);
}
