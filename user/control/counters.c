/* Counts of traffic as `show` gives them, and `clear counters`. */
#include "control/private.h"

/* What the kernel does not count is null rather than 0. */
static void jset_amount(json_t *object, const char *key, uint64_t amount, bool is_counted)
{
	jset(object, key, amount || is_counted ? json_integer((json_int_t)amount) : json_null());
}

const struct traffic *jset_traffic(json_t *object, const struct view *view,
				   const struct policy *policy)
{
	uint64_t now = now_ms();
	const struct traffic *t = ledger_read(&view->policies->ledger, &policy->key, now);
	struct srpm_counter total =
		t ? counter_minus(t->total.ever, t->total.cleared) : (struct srpm_counter){ 0 };
	struct srpm_counter rate = traffic_rate(t, now);
	enum gap gap = policy->state == POLICY_DROP ? GAP_DROPPING : traffic_gap(t);

	jset_amount(object, "packets", total.packets, gap >= GAP_BYTES);
	jset_amount(object, "bytes", total.bytes, gap == GAP_NONE);
	jset_amount(object, "packets_per_second", rate.packets, gap >= GAP_BYTES);
	jset_amount(object, "bits_per_second", 8 * rate.bytes, gap == GAP_NONE);
	jset_text(object, "uncounted",
		  gap == GAP_NONE && t && t->lacks_bytes ?
			  "the bytes of the packets that took kernel routes earlier" :
			  gap_text(gap));
	return t;
}

void jset_part(json_t *object, const struct traffic *traffic, uint64_t part)
{
	struct reading reading = traffic_part(traffic, part);
	struct srpm_counter since = counter_minus(reading.ever, reading.cleared);

	jset_number(object, "packets", since.packets);
	jset_number(object, "bytes", since.bytes);
}

static bool clear_policy(struct client *client, void *item)
{
	const struct traffic *t = item;

	traffic_clear(ledger_read(&client->view->policies->ledger, &t->key, now_ms()));
	return true;
}

bool answer_clear_counters(struct client *client)
{
	struct view *view = client->view;
	struct dataplane_stats stats;
	struct peer *peer;

	if (!stream_tree(client, &view->policies->ledger.tree, NULL, sizeof(struct policy_key),
			 clear_policy))
		return false;
	dataplane_stats(view->dp, &stats);
	view->cleared_drops = stats.drops;
	view->longest_turn = 0;
	tree_foreach(peer, &view->speaker->peers) {
		peer->cleared_in = peer->updates_in;
		peer->cleared_out = peer->updates_out;
	}
	sbfd_clear_counts(view->sbfd);
	log_info("counters cleared");
	client_send(client, "result", json_pack("{sb}", "cleared", true));
	return true;
}
