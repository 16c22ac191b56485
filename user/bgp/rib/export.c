/*
 * What a neighbor is told (RFC 9830 section 4.2.3, RFC 4456).
 *
 * A session queues NLRI, not messages, and a message is built from the RIB only
 * when the socket has room. However long a neighbor stalls, its queue holds each
 * NLRI once, and nobody else waits for it.
 */
#include "bgp/rib/export.h"

#include "bgp/wire/link_state.h"

#define SCAN_STEP 4096
#define FREED_PER_STEP 8192
#define SERVICE_RANK (EXPORT_RANKS - 1)

struct adj_out {
	struct tree_node node;
	struct nlri nlri;
	bool sent;
	uint8_t rank;
	uint8_t size;
	struct work work;
	uint8_t octets[]; /* of a link-state NLRI, for its withdrawal */
};

void export_init(struct export *export, const struct rib *rib, const own_routes *own,
		 const struct export_terms *terms)
{
	*export = (struct export){ rib, own, *terms };
	export->adj_rib_out = TREE_BY_BYTES(struct adj_out, nlri);
	for (size_t i = 0; i < ARRAY_SIZE(export->queues); i++)
		queue_init(&export->queues[i]);
}

void export_end(struct export *export, discarded_exports *discarded)
{
	if (export->adj_rib_out.count)
		*vec_add(discarded) = export->adj_rib_out;
}

bool export_free_step(discarded_exports *discarded)
{
	for (int i = 0; discarded->count && i < FREED_PER_STEP; i++) {
		struct tree *last = &discarded->items[discarded->count - 1];

		free(tree_pop(last));
		discarded->count -= !last->count;
	}
	if (!discarded->count)
		vec_free(discarded);
	return discarded->count;
}

size_t export_pending(const struct export *export)
{
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(export->queues); i++)
		count += export->queues[i].count;
	return count;
}

bool export_has_sent(const struct export *export, const struct nlri *nlri)
{
	const struct adj_out *out = tree_find(&export->adj_rib_out, nlri);

	return out && out->sent;
}

bool export_is_idle(const struct export *export)
{
	return !export->scanning && !export->scan_again && !export_pending(export);
}

static bool may_send_own(const struct export_terms *terms, const struct attrs *attrs)
{
	const struct addr *only_to = &attrs->source->address.addr;

	if (attrs->family == LINK_STATE)
		return terms->neighbor->config->report_policies;
	if (attrs->family == IPV4_UNICAST && attrs->next_hop.family == AF_INET6)
		return terms->ipv6_next_hop & BIT(IPV4_UNICAST);
	return !only_to->family || addr_equal(only_to, &terms->neighbor->address.addr);
}

static bool may_send(const struct export_terms *terms, const struct rib_route *route)
{
	const struct neighbor_config *to = terms->neighbor->config;
	const struct rib_source *from;

	if (!route || !(terms->families & BIT(route->key.nlri.family)))
		return false;
	if (rib_is_local(route->attrs))
		return may_send_own(terms, route->attrs);
	from = route->attrs->source;
	if (!family_is_srpolicy(route->attrs->family) || route->attrs->no_advertise ||
	    from->slot == terms->neighbor->slot || !from->config)
		return false;
	if (terms->deferred & BIT(route->attrs->family) ||
	    (rib_is_long_lived(route->attrs) && !terms->long_lived))
		return false;
	if (terms->neighbor->external)
		return to->propagate && !route->attrs->no_export;
	return from->external || from->config->reflector_client || to->reflector_client;
}

static void forget(struct export *export, struct adj_out *out)
{
	queue_cancel(&out->work);
	tree_remove(&export->adj_rib_out, out);
	free(out);
}

/* Constituents are announced before their parents and withdrawn after them (draft section 6.1). */
static void consider(struct export *export, const struct nlri *nlri, const struct rib_route *best,
		     bool resend)
{
	struct adj_out *out = tree_find(&export->adj_rib_out, nlri);

	if (!may_send(&export->terms, best)) {
		if (out && out->sent)
			queue_add(&export->queues[2 * EXPORT_RANKS - 1 - out->rank], &out->work);
		else if (out)
			forget(export, out);
		return;
	}
	if (!out) {
		struct reader octets = rib_item(best).octets;

		out = xzalloc(sizeof(*out) + octets.left);
		out->size = octets.left;
		read_bytes(&octets, out->octets, out->size);
		out->nlri = *nlri;
		tree_insert(&export->adj_rib_out, out);
	}
	out->rank = family_is_srpolicy(nlri->family) ? best->attrs->depth : SERVICE_RANK;
	if (resend || !out->sent || out->work.queue)
		queue_add(&export->queues[out->rank], &out->work);
}

void export_note(struct export *export, const struct rib_change *change)
{
	consider(export, change->nlri, change->new, !change->same);
}

/* A scan under way is finished first, so that endless requests cannot starve the sending. */
void export_scan(struct export *export, unsigned int resend)
{
	export->scan_again = true;
	export->resend_next |= resend;
}

static bool is_for_export(const struct rib_route *route, const struct rib_key *reports)
{
	return family_is_srpolicy(route->key.nlri.family) || rib_is_local(route->attrs) ||
	       memcmp(&route->key, reports, sizeof(*reports)) >= 0;
}

/* Of the families between SR Policy and its reports only our own are sent, and those are listed. */
static const struct rib_route *next_to_scan(const struct export *export,
					    const struct rib_route *route)
{
	const struct rib_key reports = { { LINK_STATE, { 0, LS_NLRI_POLICY } } };
	const struct own_route *own;

	if (!route || is_for_export(route, &reports))
		return route;
	own = origin_after(export->own, &route->key.nlri);
	return tree_from(&export->rib->routes, own ? &(struct rib_key){ own->nlri } : &reports);
}

static void scan_some(struct export *export)
{
	const struct rib_route *route =
		next_to_scan(export, tree_from(&export->rib->routes, &export->cursor));

	for (int i = 0; route && i < SCAN_STEP; i++, route = next_to_scan(export, tree_next(route)))
		if (route->best)
			consider(export, &route->key.nlri, route,
				 export->resend & BIT(route->key.nlri.family));
	export->scanning = route;
	if (route)
		export->cursor = route->key;
}

bool export_scan_step(struct export *export)
{
	if (export->scanning) {
		scan_some(export);
		return true;
	}
	if (!export->scan_again || export_pending(export))
		return false;
	export->scanning = true;
	export->cursor = (struct rib_key){ 0 };
	export->resend = export->resend_next;
	export->resend_next = export->scan_again = 0;
	return true;
}

static bool write_announcement(struct export *export, const struct nlri_item *item,
			       const struct rib_route *best, const struct recipient *to,
			       struct writer *w)
{
	const struct rib_source *source;

	if (!may_send(&export->terms, best))
		return false;
	source = best->attrs->source;
	announce_encode(w, item, best->attrs,
			&(struct provenance){ rib_is_local(best->attrs),
					      rib_is_long_lived(best->attrs),
					      source->external ? 0 : source->id },
			to);
	if (w->failed && log_allowed(export->terms.log))
		log_warning(
			"neighbor %s: %s is not sent: it is over the session's limit of %zu octets",
			scoped_text(&export->terms.neighbor->address).s, nlri_text(item).s,
			w->capacity);
	return !w->failed;
}

bool export_next(struct export *export, const struct recipient *to, struct writer *w)
{
	struct adj_out *out = NULL;
	const struct rib_route *best;
	struct nlri_item item;
	bool was_sent;

	for (size_t i = 0; !out && i < ARRAY_SIZE(export->queues); i++)
		out = queue_pop(&export->queues[i], struct adj_out, work);
	if (!out)
		return false;
	item = (struct nlri_item){ out->nlri, .octets = reader_of(out->octets, out->size) };
	best = rib_best(export->rib, &out->nlri);
	if (write_announcement(export, &item, best, to, w)) {
		rib_debug(export->terms.neighbor, "announcing", &item, best->attrs);
		return out->sent = true;
	}
	if ((was_sent = out->sent))
		rib_debug(export->terms.neighbor, "withdrawing", &item, NULL);
	*w = writer_of(w->data, w->capacity);
	withdraw_encode(w, out->nlri.family, &item);
	forget(export, out);
	return was_sent;
}
