/*
 * Next hops for the tc program: srpm_reaches and srpm_hopsets. The program writes
 * Ethernet headers itself, so the kernel sees no packet that would keep a
 * neighbour fresh, and the agent asks for that instead.
 */
#include "dataplane/private.h"

#define USE_INTERVAL_MS 900
#define WARMING_MS 200

struct tc_hopset {
	struct tree_node node;
	uintptr_t key; /* the address of `hops` */
	struct hopset *hops;
	struct addr destination; /* one of those that it serves, for choosing a source */
	struct dataplane *dp;
	uint32_t refs, record;
	uint64_t warming_since; /* 0 once every MAC is known, or has been waited for */
	bool needs_attention;
	struct observer observer;
	struct subject changed;
	struct work work;
};

struct tc_reach {
	struct tree_node node;
	struct tc_reach_key key;
	struct dataplane *dp;
	uint32_t refs, slot;
	struct tc_hopset *hopset, *awaited;
	struct observer observer;
	struct work work;
};

void hops_init(struct dataplane *dp)
{
	dp->hopsets = TREE_BY_BYTES(struct tc_hopset, key);
	dp->reaches = TREE_BY_BYTES(struct tc_reach, key);
}

void bounds_from_weights(const uint32_t *weights, size_t count, uint32_t *bounds)
{
	uint64_t total = 0, sum = 0;

	for (size_t i = 0; i < count; i++)
		total += weights[i];
	for (size_t i = 0; total && i < count; i++) {
		sum += weights[i];
		bounds[i] = (unsigned __int128)sum * UINT32_MAX / total;
	}
}

static void note_address(const struct nl_event *event, void *arg)
{
	struct addr *best = arg;
	bool loopback_net = event->address.family == AF_INET && event->address.bytes[0] == 127;

	if (event->address.family == best->family && addr_is_null(best) && !loopback_net)
		*best = event->address;
}

struct addr dataplane_source(struct dataplane *dp, const struct addr *destination, uint32_t ifindex)
{
	struct addr source;

	if (!addr_is_null(destination) && !nl_route_source(dp->nl, destination, ifindex, &source) &&
	    !addr_is_link_local(&source) && !addr_is_null(&source))
		return source;
	/* The first address of all is the loopback's, if that has one. */
	source = (struct addr){ .family = destination->family };
	if (nl_dump(dp->nl, NL_ADDRESS, note_address, &source) || addr_is_null(&source))
		source.family = 0;
	return source;
}

static struct addr outer_source(const struct tc_hopset *tc)
{
	struct dataplane *dp = tc->dp;

	if (dp->config->source_address.family)
		return dp->config->source_address;
	if (!addr_is_null(&dp->tunnel_source))
		return dp->tunnel_source;
	return dataplane_source(dp, &tc->destination, tc->hops->hops[0].ifindex);
}

static void keep_fresh(struct tc_hopset *tc, struct neighbor *neighbor)
{
	uint64_t now = now_ms();

	if (neighbor->info.fixed || (neighbor->info.has_mac && !neighbor->info.stale))
		return;
	tc->needs_attention = true;
	if (neighbor->info.resolving || now - neighbor->used_at < USE_INTERVAL_MS)
		return;
	neighbor->used_at = now;
	if (nl_neighbor_use(tc->dp->nl, neighbor->key.ifindex, &neighbor->key.addr))
		complain(tc->dp, "cannot resolve next hop %s: %s", addr_text(&neighbor->key.addr).s,
			 nl_error(tc->dp->nl));
}

static void describe_hop(struct tc_hopset *tc, const struct nl_hop *from, struct srpm_hop *hop)
{
	const struct nl_link *link = underlay_link(tc->dp->underlay, from->ifindex);
	struct neighbor *neighbor;

	hop->ifindex = from->ifindex;
	hop->mtu = MIN(link ? link->mtu : 0, UINT16_MAX);
	hop->flags = from->gateway.family == AF_INET6 ? SRPM_HOP_IPV6 : 0;
	hop->n_labels = from->n_labels;
	memcpy(hop->gateway, from->gateway.bytes, sizeof(hop->gateway));
	memcpy(hop->labels, from->labels, sizeof(hop->labels));
	if (!link_is_live(link) || !link->ethernet) {
		hop->flags |= SRPM_HOP_BARE | SRPM_HOP_RESOLVED;
		return;
	}
	neighbor =
		underlay_neighbor(tc->dp->underlay, &tc->observer, from->ifindex, &from->gateway);
	keep_fresh(tc, neighbor);
	if (!neighbor->info.has_mac)
		return;
	hop->flags |= SRPM_HOP_RESOLVED;
	memcpy(mempcpy(hop->macs, neighbor->info.mac, NL_MAC_SIZE), link->mac, NL_MAC_SIZE);
}

/* Gives whether every neighbour is known. */
static bool describe_hopset(struct tc_hopset *tc, struct srpm_hopset *record)
{
	struct addr source = outer_source(tc);
	uint32_t weights[SRPM_MAX_HOPS] = { 0 }, bounds[SRPM_MAX_HOPS] = { 0 };
	bool resolved = true;

	record->count = tc->hops->count;
	record->has_source = source.family != 0;
	memcpy(record->source, source.bytes, sizeof(record->source));
	for (size_t i = 0; i < record->count; i++)
		weights[i] = tc->hops->hops[i].weight;
	bounds_from_weights(weights, record->count, bounds);
	for (size_t i = 0; i < record->count; i++) {
		record->hops[i].bound = bounds[i];
		describe_hop(tc, &tc->hops->hops[i], &record->hops[i]);
		resolved &= !!(record->hops[i].flags & SRPM_HOP_RESOLVED);
	}
	return resolved;
}

static void end_warming(struct tc_hopset *tc)
{
	if (!tc->warming_since)
		return;
	tc->warming_since = 0;
	tc->dp->n_warming--;
	subject_changed(&tc->changed);
}

static void hopset_sync(struct tc_hopset *tc)
{
	struct program *program = &tc->dp->program;
	struct srpm_hopset record = { 0 };
	uint32_t index;

	tc->needs_attention = false;
	observe(&tc->observer, &tc->dp->underlay->links_changed);
	observe(&tc->observer, &tc->dp->settings_changed);
	if (describe_hopset(tc, &record) || now_ms() - tc->warming_since >= WARMING_MS)
		end_warming(tc);
	observer_commit(&tc->observer);
	if (tc->record &&
	    !memcmp(table_at(program, TABLE_HOPSETS, tc->record), &record, sizeof(record)))
		return;
	index = table_add(program, TABLE_HOPSETS, &record, 1);
	if (!index) {
		complain(tc->dp, "cannot write next hops: %s", program->error.s);
		queue_add(&tc->dp->failed_hopsets, &tc->work);
		return;
	}
	table_retire(program, TABLE_HOPSETS, tc->record, 1);
	tc->record = index;
	subject_changed(&tc->changed);
}

static void hopset_mark(struct observer *observer)
{
	struct tc_hopset *tc = container_of(observer, struct tc_hopset, observer);

	queue_add(&tc->dp->dirty_hopsets, &tc->work);
}

static struct tc_hopset *tc_hopset_get(struct dataplane *dp, const struct reach *reach)
{
	uintptr_t key = (uintptr_t)reach->hops;
	struct tc_hopset *tc = tree_find(&dp->hopsets, &key);

	if (!tc) {
		tc = xzalloc(sizeof(*tc));
		tc->key = key;
		tc->hops = hopset_hold(reach->hops);
		tc->destination = reach->key.addr.family == AF_INET6 ?
					  reach->key.addr :
					  (struct addr){ .family = AF_INET6 };
		tc->dp = dp;
		tc->observer.mark = hopset_mark;
		tc->warming_since = now_ms();
		dp->n_warming++;
		tree_insert(&dp->hopsets, tc);
		hopset_sync(tc);
	}
	tc->refs++;
	return tc;
}

/* One that is still observed is freed by hops_tick(). */
static void tc_hopset_put(struct tc_hopset *tc)
{
	if (tc && !--tc->refs)
		end_warming(tc);
}

static void tc_hopset_free(struct tc_hopset *tc)
{
	struct dataplane *dp = tc->dp;

	table_retire(&dp->program, TABLE_HOPSETS, tc->record, 1);
	queue_cancel(&tc->work);
	observer_clear(&tc->observer);
	hopset_put(dp->underlay, tc->hops);
	tree_remove(&dp->hopsets, tc);
	free(tc);
}

/*
 * A reach that is lost keeps its last next hops. Whatever uses it is about to be
 * rewritten, and until then the old way is better than none, and better than a
 * default route that a first SID may not take. Labelled packets cannot wait for
 * a neighbour, so they move only once it is known.
 */
static void reach_sync(struct tc_reach *tc)
{
	const struct reach *reach = underlay_reach(tc->dp->underlay, &tc->observer, &tc->key.to);
	bool allowed =
		reach->match_len || !tc->key.first_sid || tc->dp->config->resolve_via_default;
	struct tc_hopset *next = reach->hops && allowed ? tc_hopset_get(tc->dp, reach) : NULL;

	if (!allowed)
		observe(&tc->observer, &tc->dp->settings_changed);
	tc_hopset_put(tc->awaited);
	tc->awaited = NULL;
	if (next && (!next->record ||
		     (tc->hopset && next->warming_since &&
		      (tc->key.to.addr.family == AF_MPLS || next->hops->hops[0].n_labels)))) {
		tc->awaited = next;
		observe(&tc->observer, &next->changed);
	} else if (next) {
		tc_hopset_put(tc->hopset);
		tc->hopset = next;
	}
	if (tc->hopset) {
		observe(&tc->observer, &tc->hopset->changed);
		slot_set(&tc->dp->program, TABLE_REACHES, tc->slot, tc->hopset->record);
	}
	observer_commit(&tc->observer);
}

static void reach_mark(struct observer *observer)
{
	struct tc_reach *tc = container_of(observer, struct tc_reach, observer);

	queue_add(&tc->dp->dirty_reaches, &tc->work);
}

static uint32_t new_slot(struct dataplane *dp, const struct tc_reach_key *key)
{
	struct srpm_reach slot = { .hopset = SRPM_EMPTY,
				   .family = key->to.addr.family,
				   .first_sid = key->first_sid };

	memcpy(slot.address, key->to.addr.bytes, sizeof(slot.address));
	memcpy(slot.dev, key->to.dev, sizeof(slot.dev));
	return table_add(&dp->program, TABLE_REACHES, &slot, 1);
}

struct tc_reach *tc_reach_get(struct dataplane *dp, const struct tc_reach_key *key, uint32_t slot)
{
	struct tc_reach *tc = tree_find(&dp->reaches, key);

	if (!tc) {
		if (!slot && !(slot = new_slot(dp, key)))
			return NULL;
		tc = xzalloc(sizeof(*tc));
		tc->key = *key;
		tc->dp = dp;
		tc->slot = slot;
		tc->observer.mark = reach_mark;
		tree_insert(&dp->reaches, tc);
		reach_sync(tc);
	}
	tc->refs++;
	return tc;
}

void tc_reach_put(struct dataplane *dp, struct tc_reach *tc)
{
	if (!tc || --tc->refs)
		return;
	table_retire(&dp->program, TABLE_REACHES, tc->slot, 1);
	observer_clear(&tc->observer);
	tc_hopset_put(tc->hopset);
	tc_hopset_put(tc->awaited);
	queue_cancel(&tc->work);
	tree_remove(&dp->reaches, tc);
	free(tc);
}

uint32_t tc_reach_slot(const struct tc_reach *tc)
{
	return tc ? tc->slot : 0;
}

bool tc_reach_warming(struct tc_reach *tc, struct observer *observer)
{
	struct tc_hopset *hopset = tc ? tc->hopset : NULL;

	if (!hopset || !hopset->warming_since)
		return false;
	observe(observer, &hopset->changed);
	return true;
}

void hops_run(struct dataplane *dp)
{
	struct tc_hopset *hopset;
	struct tc_reach *reach;

	while ((hopset = queue_pop(&dp->dirty_hopsets, struct tc_hopset, work)))
		hopset_sync(hopset);
	while ((reach = queue_pop(&dp->dirty_reaches, struct tc_reach, work)))
		reach_sync(reach);
}

void hops_tick(struct dataplane *dp)
{
	struct tc_hopset *tc, *next;

	tree_foreach_safe(tc, &dp->hopsets, next) {
		if (!tc->refs && !subject_observed(&tc->changed))
			tc_hopset_free(tc);
		else if (tc->needs_attention || tc->work.queue)
			hopset_mark(&tc->observer);
	}
}
