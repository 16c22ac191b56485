/* Debug messages about routes. */
#include "bgp/rib/rib.h"

bool route_has_color(const struct nlri *nlri, const struct attrs *attrs, uint32_t wanted)
{
	struct color color;
	size_t count = 0;

	if (family_is_srpolicy(nlri->family))
		return nlri_color(nlri) == wanted;
	for (const struct ext_community *ext = attrs ? attrs_ext(attrs, &count) : NULL; count--;
	     ext++)
		if (ext_to_color(ext, &color) && color.value == wanted)
			return true;
	return false;
}

static struct message details(const struct attrs *attrs)
{
	if (!attrs)
		return (struct message){ "" };
	if (attrs->cause)
		return message(", %s: %s", cause_status(attrs->cause), attrs->reason);
	if (attrs->path)
		return message(", preference %u %s", attrs->path->info.preference,
			       path_type_name(&attrs->path->info));
	return message(", next hop %s", addr_text(&attrs->next_hop).s);
}

void rib_debug(const struct rib_source *neighbor, const char *verb, const struct nlri_item *item,
	       const struct attrs *attrs)
{
	uint32_t color = log_get()->color;

	if (log_follows(&neighbor->address.addr,
			color && route_has_color(&item->nlri, attrs, color) ? color : 0))
		log_debug("neighbor %s: %s %s%s", scoped_text(&neighbor->address).s, verb,
			  nlri_text(item).s, details(attrs).s);
}
