/*
 * What a neighbour is told (RFC 9830 section 4.2.3, RFC 4456).
 *
 * A session queues NLRI, not messages, and a message is built from the RIB only
 * when the socket has room. However long a neighbour stalls, its queue holds each
 * NLRI once, and nobody else waits for it.
 */
#include "bgp/announce.h"
#include "bgp/private.h"

#define SCAN_STEP 4096
#define SEND_STEP 256
#define SERVICE_RANK (EXPORT_RANKS - 1)

struct told {
	struct tree_node node;
	struct nlri nlri;
	bool sent;
	uint8_t rank;
	struct work work;
};

void export_init(struct export *export)
{
	export->told = TREE_BY_BYTES(struct told, nlri);
	for (size_t i = 0; i < ARRAY_SIZE(export->queues); i++)
		queue_init(&export->queues[i]);
}

void export_free(struct export *export)
{
	tree_free_all(&export->told);
}

size_t export_pending(const struct export *export)
{
	size_t count = 0;

	for (size_t i = 0; i < ARRAY_SIZE(export->queues); i++)
		count += export->queues[i].count;
	return count;
}

static bool may_send_own(const struct session *s, const struct attrs *attrs)
{
	const struct addr *only_to = &attrs->source->address;

	if (attrs->family == IPV4_UNICAST && attrs->next_hop.family == AF_INET6)
		return s->open.ipv6_next_hop & BIT(IPV4_UNICAST);
	return !only_to->family || addr_equal(only_to, &s->peer->address);
}

static bool may_send(const struct session *s, const struct rib_route *route)
{
	const struct neighbor_config *to = s->peer->config;
	const struct rib_source *from;

	if (!route || !(s->families & BIT(route->key.nlri.family)))
		return false;
	if (rib_is_local(route->attrs))
		return may_send_own(s, route->attrs);
	from = route->attrs->source;
	if (!family_is_srpolicy(route->attrs->family) || route->attrs->no_advertise ||
	    from->slot == s->peer->slot || !from->config)
		return false;
	if (rib_is_long_lived(route->attrs) && !(s->open.llgr_families & BIT(route->attrs->family)))
		return false;
	if (peer_is_external(s->peer))
		return to->propagate && !route->attrs->no_export;
	return from->external || from->config->reflector_client || to->reflector_client;
}

static void forget(struct export *export, struct told *told)
{
	queue_cancel(&told->work);
	tree_remove(&export->told, told);
	free(told);
}

/* Constituents are announced before their parents and withdrawn after them (draft section 6.1). */
static void consider(struct session *s, const struct nlri *nlri, const struct rib_route *best,
		     bool resend)
{
	struct export *export = &s->export;
	struct told *told = tree_find(&export->told, nlri);

	if (!may_send(s, best)) {
		if (told && told->sent)
			queue_add(&export->queues[2 * EXPORT_RANKS - 1 - told->rank], &told->work);
		else if (told)
			forget(export, told);
		return;
	}
	if (!told) {
		told = xzalloc(sizeof(*told));
		told->nlri = *nlri;
		tree_insert(&export->told, told);
	}
	told->rank = family_is_srpolicy(nlri->family) ? best->attrs->depth : SERVICE_RANK;
	if (resend || !told->sent || told->work.queue)
		queue_add(&export->queues[told->rank], &told->work);
}

void export_note(struct session *s, const struct rib_change *change)
{
	consider(s, change->nlri, change->new, !change->same);
}

/* A scan under way is finished first, so that endless requests cannot starve the sending. */
void export_scan(struct export *export, unsigned int resend)
{
	export->scan_again = true;
	export->resend_next |= resend;
}

static void scan_step(struct session *s)
{
	const struct speaker *speaker = s->speaker;
	struct export *export = &s->export;
	const struct rib_route *route = tree_from(&speaker->rib.routes, &export->cursor);

	/*
	 * SR Policy routes sort first. Of the others only our own are sent, and
	 * those are listed.
	 */
	for (int i = 0; route && i < SCAN_STEP; i++, route = tree_next(route)) {
		if (!family_is_srpolicy(route->key.nlri.family))
			break;
		if (route->best)
			consider(s, &route->key.nlri, route,
				 export->resend & BIT(route->key.nlri.family));
	}
	export->scanning = route && family_is_srpolicy(route->key.nlri.family);
	if (export->scanning) {
		export->cursor = route->key;
		return;
	}
	vec_foreach(own, &speaker->own)
		if (!family_is_srpolicy(own->nlri.family))
			consider(s, &own->nlri, rib_best(&speaker->rib, &own->nlri),
				 export->resend & BIT(own->nlri.family));
}

static bool send_announcement(struct session *s, const struct nlri *nlri)
{
	const struct audience to = { s->speaker->self, s->local_address, peer_is_external(s->peer),
				     s->open.as4 };
	const struct rib_route *best = rib_best(&s->speaker->rib, nlri);
	struct writer w = session_writer(s);

	if (!may_send(s, best))
		return false;
	announce_encode(&w, nlri, best->attrs, &to);
	if (!w.failed)
		session_send(s, &w);
	else if (log_allowed(&s->peer->stats.log))
		log_warning(
			"neighbor %s: %s is not sent: it is over the session's limit of %zu octets",
			addr_text(&s->peer->address).s, nlri_text(nlri).s, w.capacity);
	return !w.failed;
}

static void send_withdrawal(struct session *s, enum family family, const struct nlri *nlri)
{
	struct writer w = session_writer(s);

	withdraw_encode(&w, family, nlri);
	session_send(s, &w);
}

static bool send_next(struct session *s)
{
	struct told *told = NULL;

	for (size_t i = 0; !told && i < ARRAY_SIZE(s->export.queues); i++)
		told = queue_pop(&s->export.queues[i], struct told, work);
	if (!told)
		return false;
	if (send_announcement(s, &told->nlri)) {
		told->sent = true;
		s->peer->updates_out++;
		return true;
	}
	if (told->sent)
		send_withdrawal(s, told->nlri.family, &told->nlri);
	s->peer->updates_out += told->sent;
	forget(&s->export, told);
	return true;
}

/*
 * RFC 4724 section 4.1: End-of-RIB would make the neighbour sweep what we have
 * not yet learned again, so it waits for those whose routes we pass on. One that
 * is restarting too is not waited for, or each would wait for the other.
 */
static bool may_end(const struct session *s)
{
	const struct neighbor_config *to = s->peer->config;
	const struct peer *from;

	if (!s->speaker->restarting || !s->speaker->config->graceful_restart ||
	    !s->open.graceful_restart)
		return true;
	tree_foreach(from, &s->speaker->peers) {
		bool passes = peer_is_external(s->peer) ?
				      to->propagate :
				      to->reflector_client || from->config->reflector_client ||
					      peer_is_external(from);
		bool awaited = !from->session || !from->session->open.restarting;

		if (from != s->peer && passes && awaited && !from->has_spoken)
			return false;
	}
	return true;
}

bool export_step(struct session *s)
{
	struct export *export = &s->export;
	int sent = 0;

	if (export->scanning) {
		scan_step(s);
		return true;
	}
	while (sent < SEND_STEP && session_has_room(s) && send_next(s))
		sent++;
	if (export_pending(export))
		return sent;
	if (export->scan_again) {
		export->scanning = true;
		export->cursor = (struct rib_key){ 0 };
		export->resend = export->resend_next;
		export->resend_next = export->scan_again = 0;
		return true;
	}
	if (export->owes_end_of_rib && may_end(s)) {
		for_each_family(f, export->owes_end_of_rib)
			send_withdrawal(s, f, NULL);
		export->owes_end_of_rib = 0;
	}
	return sent;
}
