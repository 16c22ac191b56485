/* `show topology`: its sources, and then a list for each kind of fact. */
#include "control/private.h"

#define MAX_LISTS_FOLLOWED 256

enum phase {
	SOURCES,
	FOLLOWING,
	FACTS /* and one more for each kind */
};

static json_t *frr_json(const struct view *view, enum frr_daemon daemon)
{
	static const char *const states[] = { "starting", "current", "held", "failed" };
	const struct frr_status *status = frr_status(view->frr[daemon]);
	json_t *object = json_object();
	uint64_t now = now_ms();

	jset_text(object, "source", message("frr-%s", frr_daemon_names[daemon]).s);
	jset_text(object, "state", states[status->state]);
	jset_number(object, "items", status->n_facts);
	jset_text(object, "error", status->error.s);
	jset(object, "seconds_since_read",
	     status->read_at ? json_integer((json_int_t)(now - status->read_at) / 1000) :
			       json_null());
	jset(object, "seconds_left",
	     status->state == FRR_HELD ?
		     json_integer((json_int_t)(MAX(status->held_until, now) - now) / 1000) :
		     json_null());
	return object;
}

static json_t *peer_json(const struct peer *peer)
{
	bool in_use =
		peer->session && peer->session->families & ~peer->source->dead & BIT(LINK_STATE);
	size_t count = peer_tally(peer, TALLY_LINK_STATE);
	json_t *object = json_object();

	jset_text(object, "source", scoped_text(&peer->address).s);
	jset_text(object, "state", in_use ? "current" : count ? "held" : "failed");
	jset_number(object, "items", count);
	jset_text(object, "error",
		  in_use	? NULL :
		  peer->session ? "the session does not carry link-state" :
				  "it has no session");
	jset(object, "seconds_since_read", json_null());
	jset(object, "seconds_left", json_null());
	return object;
}

static void send_sources(struct client *client)
{
	const struct view *view = client->view;
	const struct peer *peer;

	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++)
		if (view->config->frr[daemon].socket)
			client_send(client, "item", frr_json(view, daemon));
	tree_foreach(peer, &view->speaker->peers)
		if (peer->config->families & BIT(LINK_STATE))
			client_send(client, "item", peer_json(peer));
}

/* Of the lists that carry a policy's traffic, follows the one after `*skip` others. */
static bool follow_list(struct client *client, const struct policy *policy, size_t *skip,
			size_t depth)
{
	const struct candidate *c = policy && !policy_is_dirty(policy) && depth <= SRPM_MAX_DEPTH ?
					    policy->active :
					    NULL;
	struct resolved_segment resolved[SRPM_MAX_SEGMENTS];
	struct segment segments[SRPM_MAX_SEGMENTS];
	size_t count;

	for (size_t i = 0; c && i < c->n_members; i++) {
		if (c->members[i].fault)
			continue;
		if (!c->path->n_lists && follow_list(client, c->members[i].child, skip, depth + 1))
			return true;
		if (!c->path->n_lists || (*skip)--)
			continue;
		count = candidate_segments(c, i, resolved);
		for (size_t j = 0; j < count; j++)
			segments[j] = resolved[j].segment;
		topology_follow(&client->view->policies->topology, segments, count, &client->links);
		return true;
	}
	return false;
}

static int serial_cmp(const void *a, const void *b)
{
	return ORDER(*(const uint64_t *)a, *(const uint64_t *)b);
}

static struct policy *requested_policy(const struct client *client)
{
	const struct request *r = &client->request;
	struct policy *policy =
		policy_find(client->view->policies, &(struct policy_key){ r->color, r->endpoint });

	return policy && policy_exists(policy) ? policy : NULL;
}

/* One list in each step. */
static bool follow_policy(struct client *client)
{
	size_t skip = client->cursor.offset++;

	if (skip < MAX_LISTS_FOLLOWED && follow_list(client, requested_policy(client), &skip, 0))
		return false;
	vec_sort(&client->links, serial_cmp);
	return true;
}

static bool visit_fact(struct client *client, void *item)
{
	const struct fact *fact = item;
	const struct vertex *v = fact->vertex;
	json_t *object;

	if (fact->item.key.kind != client->phase - FACTS)
		return false;
	object = ls_item_json(&fact->item);
	jset_bool(object, "reachable", vertex_is_reached(v));
	if (fact->item.key.kind == LS_NODE) {
		jset_bool(object, "ours", v->ours);
		jset(object, "distance",
		     vertex_metric(v) < 0 ? json_null() : json_integer(vertex_metric(v)));
	} else if (fact->item.key.kind == LS_LINK) {
		jset_bool(object, "two_way", fact_is_two_way(fact));
		jset_bool(object, "on_path", vec_search(&client->links, &fact->serial, serial_cmp));
	}
	client_send(client, "item", object);
	return true;
}

static bool send_facts(struct client *client)
{
	static const char *const lists[LS_KINDS] = { "nodes", "links", "prefixes", "srv6_sids" };
	const struct fact first = { .item.key.kind = client->phase - FACTS };

	if (!client->resumed && client->cursor.offset != SIZE_MAX)
		client_send(client, "list", jtext(lists[first.item.key.kind]));
	if (!client->resumed)
		client->cursor.offset = SIZE_MAX;
	if (!stream_tree(client, &client->view->policies->topology.facts, &first.serial,
			 FACT_KEY_SIZE, visit_fact))
		return false;
	client->cursor.offset = 0;
	return true;
}

bool answer_topology(struct client *client)
{
	const struct request *r = &client->request;

	if (client->phase == SOURCES && r->color && !requested_policy(client)) {
		client_fail(client,
			    message("there is no %s",
				    policy_name(&(struct policy_key){ r->color, r->endpoint }).s)
				    .s);
		return true;
	}
	if (client->phase == SOURCES)
		send_sources(client);
	else if (!(client->phase == FOLLOWING ? follow_policy : send_facts)(client))
		return false;
	return ++client->phase == FACTS + LS_KINDS;
}
