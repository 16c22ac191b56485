/* From BGP-LS routes to facts of the topology, and to what headends report of their policies. */
#include "bgp/wire/link_state.h"
#include "feed/private.h"

int heard_report_cmp(const void *left, const void *right)
{
	const struct heard_report *a = container_of(left, struct heard_report, key),
				  *b = container_of(right, struct heard_report, key);

	return ORDER(a->key.color, b->key.color)		    ?:
		       addr_cmp(&a->key.endpoint, &b->key.endpoint) ?:
		       addr_cmp(&a->key.headend, &b->key.headend)   ?:
		       ORDER((uintptr_t)a->route, (uintptr_t)b->route);
}

static struct heard_report *add_report(struct feed *feed, const struct rib_route *route)
{
	struct heard_report entry = { .route = route }, *heard;
	struct report report = { 0 };

	if (!report_nlri_decode(rib_item(route).octets, &entry.key))
		return NULL;
	report_decode(attrs_find(route->attrs, ATTR_LINK_STATE), &report);
	entry.flags = report.flags;
	entry.preference = report.preference;
	report_clear(&report);
	tree_insert(&feed->heard_reports, heard = xmemdup(&entry, sizeof(entry)));
	return heard;
}

static struct fact *add_fact(struct feed *feed, const struct rib_route *route)
{
	struct ls_item item = { 0 };

	if (!ls_nlri_decode(rib_item(route).octets, &item.key))
		return NULL;
	ls_attribute_decode(attrs_find(route->attrs, ATTR_LINK_STATE), &item);
	return topology_add(&feed->steer->policies->topology, &item);
}

static void remove_report(struct feed *feed, struct heard_report *heard)
{
	tree_remove(&feed->heard_reports, heard);
	free(heard);
}

void link_state_follow(struct feed *feed, const struct rib_change *change)
{
	bool is_report = ls_nlri_type(reader_of(change->nlri->head, 2)) == LS_NLRI_POLICY;
	void *old = change->old ? change->old->use[0] : NULL;

	if (change->same)
		return;
	if (change->old)
		change->old->use[0] = NULL;
	if (old && is_report)
		remove_report(feed, old);
	else if (old)
		topology_remove(&feed->steer->policies->topology, old);
	if (change->new && !rib_is_local(change->new->attrs))
		change->new->use[0] = is_report ? (void *)add_report(feed, change->new) :
						  add_fact(feed, change->new);
}
