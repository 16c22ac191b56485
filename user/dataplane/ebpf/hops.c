/*
 * Next hops for the tc program: srpm_nhts and srpm_hopsets. The program writes
 * Ethernet headers itself, so the kernel sees no packet that would keep a
 * neighbor fresh, and the agent asks for that instead.
 */
#include "dataplane/ebpf/private.h"

#define USE_INTERVAL_MS 900
#define FLUSH_ROUNDS 10
#define FLUSH_MS 100
#define RESOLVING_MS 200
/* In the time that an NHT slot takes. Writing next hops may take several netlink requests. */
#define RUN_BUDGET 16384
#define HOPSET_COST 64

struct tc_hopset {
	struct tree_node node;
	uintptr_t key; /* the address of `hops` */
	struct hopset *hops;
	struct addr destination; /* one of those that it serves, for choosing a source */
	struct ebpf *ebpf;
	uint32_t refs, record;
	uint64_t resolving_since; /* 0 once every MAC is known, or has been waited for */
	bool needs_attention;
	bool unrouted; /* `destination` was, so the source is chosen again each tick */
	struct observer observer;
	struct subject changed;
	struct work work;
};

struct tc_nht_key {
	struct nht_key to;
	bool strict;
};

struct tc_nht {
	struct tree_node node;
	struct tc_nht_key key;
	struct ebpf *ebpf;
	uint32_t refs, slot;
	struct tc_hopset *hopset, *awaited;
	struct observer observer;
	struct work work;
};

void hops_init(struct ebpf *ebpf)
{
	ebpf->hops.hopsets = TREE_BY_BYTES(struct tc_hopset, key);
	ebpf->hops.nhts = TREE_BY_BYTES(struct tc_nht, key);
	queue_init(&ebpf->hops.dirty_nhts);
	queue_init(&ebpf->hops.dirty_hopsets);
	queue_init(&ebpf->hops.failed_hopsets);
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

static struct addr outer_source(struct tc_hopset *tc)
{
	struct host *host = tc->ebpf->host;
	struct addr fixed = host_outer_source(host);

	if (fixed.family)
		return fixed;
	observe(&tc->observer, &tc->ebpf->underlay->addresses_changed);
	return host_source(host, &tc->destination, tc->hops->hops[0].ifindex, &tc->unrouted);
}

/* A deleted one is asked for at once, but not so often that `ip neighbor flush` gives up. */
static bool may_use_again(const struct neighbor *neighbor, uint64_t now)
{
	return now - neighbor->used_at >= USE_INTERVAL_MS ||
	       (neighbor->deleted && neighbor->uses < FLUSH_ROUNDS - 2);
}

static void keep_fresh(struct tc_hopset *tc, struct neighbor *neighbor)
{
	uint64_t now = now_ms();

	if (neighbor->info.fixed || (neighbor->info.has_mac && !neighbor->info.stale))
		return;
	tc->needs_attention = true;
	if (neighbor->info.resolving || !may_use_again(neighbor, now))
		return;
	neighbor->uses = now - neighbor->used_at < FLUSH_MS ? neighbor->uses + 1 : 1;
	neighbor->deleted = false;
	neighbor->used_at = now;
	if (nl_neighbor_use(tc->ebpf->host->nl, neighbor->key.ifindex, &neighbor->key.addr))
		complain(tc->ebpf->host, "cannot resolve next hop %s: %s",
			 addr_text(&neighbor->key.addr).s, nl_error(tc->ebpf->host->nl));
}

static void describe_hop(struct tc_hopset *tc, const struct nl_hop *from, struct srpm_hop *hop)
{
	const struct nl_link *link = underlay_link(tc->ebpf->underlay, from->ifindex);
	struct neighbor *neighbor;

	observe(&tc->observer, &underlay_watch_link(tc->ebpf->underlay, from->ifindex)->changed);
	hop->ifindex = from->ifindex;
	hop->mtu = MIN(link ? link->mtu : 0, UINT16_MAX);
	hop->flags = from->gateway.family == AF_INET6 ? SRPM_HOP_IPV6 : 0;
	hop->n_labels = from->n_labels;
	memcpy(hop->gateway, from->gateway.bytes, sizeof(hop->gateway));
	memcpy(hop->labels, from->labels, sizeof(hop->labels));
	if (from->opaque) {
		hop->flags |= SRPM_HOP_STACK | SRPM_HOP_RESOLVED;
		return;
	}
	if (!link_is_live(link) || !link->ethernet) {
		hop->flags |=
			SRPM_HOP_BARE | (!link_is_live(link) || link->bare ? SRPM_HOP_RESOLVED : 0);
		return;
	}
	neighbor =
		underlay_neighbor(tc->ebpf->underlay, &tc->observer, from->ifindex, &from->gateway);
	if (!link->no_arp)
		keep_fresh(tc, neighbor);
	if (!neighbor->info.has_mac && !link->no_arp)
		return;
	hop->flags |= SRPM_HOP_RESOLVED;
	if (xdp_can_send(tc->ebpf, &tc->observer, link))
		hop->flags |= SRPM_HOP_XDP;
	/* Without ARP, the kernel addresses a frame to the link itself. */
	memcpy(mempcpy(hop->macs, neighbor->info.has_mac ? neighbor->info.mac : link->mac,
		       NL_MAC_SIZE),
	       link->mac, NL_MAC_SIZE);
}

/* Gives whether every neighbor is known. */
static bool describe_hopset(struct tc_hopset *tc, struct srpm_hop *hops)
{
	struct addr source = outer_source(tc);
	uint32_t weights[SRPM_MAX_HOPS] = { 0 }, bounds[SRPM_MAX_HOPS] = { 0 };
	uint32_t count = tc->hops->count;
	bool resolved = true;

	for (size_t i = 0; i < count; i++)
		weights[i] = tc->hops->hops[i].weight;
	bounds_from_weights(weights, count, bounds);
	for (size_t i = 0; i < count; i++) {
		hops[i] = (struct srpm_hop){ bounds[i], .count = count };
		describe_hop(tc, &tc->hops->hops[i], &hops[i]);
		memcpy(hops[i].source, source.bytes, sizeof(hops[i].source));
		hops[i].flags |= source.family ? SRPM_HOP_SOURCE : 0;
		resolved &= !!(hops[i].flags & (SRPM_HOP_RESOLVED | SRPM_HOP_BARE));
	}
	return resolved;
}

static void end_resolving(struct tc_hopset *tc)
{
	if (!tc->resolving_since)
		return;
	tc->resolving_since = 0;
	tc->ebpf->hops.n_resolving--;
	subject_changed(&tc->changed);
}

static void hopset_sync(struct tc_hopset *tc)
{
	struct program *program = &tc->ebpf->program;
	uint32_t index, count = tc->hops->count;
	struct srpm_hop hops[SRPM_MAX_HOPS];

	tc->needs_attention = tc->unrouted = false;
	tc->ebpf->hops.spent += HOPSET_COST;
	observe(&tc->observer, &tc->ebpf->host->settings_changed);
	if (describe_hopset(tc, hops) || now_ms() - tc->resolving_since >= RESOLVING_MS)
		end_resolving(tc);
	observer_commit(&tc->observer);
	if (tc->record &&
	    !memcmp(table_at(program, TABLE_HOPSETS, tc->record), hops, count * sizeof(*hops)))
		return;
	index = table_add(program, TABLE_HOPSETS, hops, count);
	if (!index) {
		complain(tc->ebpf->host, "cannot write next hops: %s", program->error.s);
		queue_add(&tc->ebpf->hops.failed_hopsets, &tc->work);
		return;
	}
	table_retire(program, TABLE_HOPSETS, tc->record, count);
	tc->record = index;
	subject_changed(&tc->changed);
}

static void hopset_mark(struct observer *observer)
{
	struct tc_hopset *tc = container_of(observer, struct tc_hopset, observer);

	queue_add(&tc->ebpf->hops.dirty_hopsets, &tc->work);
}

static struct tc_hopset *tc_hopset_get(struct ebpf *ebpf, const struct nht *nht)
{
	uintptr_t key = (uintptr_t)nht->hops;
	struct tc_hopset *tc = tree_find(&ebpf->hops.hopsets, &key);

	if (!tc) {
		tc = xzalloc(sizeof(*tc));
		tc->key = key;
		tc->hops = hopset_hold(nht->hops);
		tc->destination = nht->key.addr.family == AF_INET6 ?
					  nht->key.addr :
					  (struct addr){ .family = AF_INET6 };
		tc->ebpf = ebpf;
		tc->observer.mark = hopset_mark;
		tc->resolving_since = now_ms();
		ebpf->hops.n_resolving++;
		tree_insert(&ebpf->hops.hopsets, tc);
		hopset_sync(tc);
	} else if (tc->unrouted && nht->key.addr.family == AF_INET6) {
		tc->destination = nht->key.addr;
	}
	tc->refs++;
	return tc;
}

/* One that is still observed is freed by hops_tick(). */
static void tc_hopset_put(struct tc_hopset *tc)
{
	if (tc && !--tc->refs)
		end_resolving(tc);
}

static void tc_hopset_free(struct tc_hopset *tc)
{
	struct ebpf *ebpf = tc->ebpf;

	table_retire(&ebpf->program, TABLE_HOPSETS, tc->record, tc->hops->count);
	queue_cancel(&tc->work);
	observer_clear(&tc->observer);
	hopset_put(ebpf->underlay, tc->hops);
	tree_remove(&ebpf->hops.hopsets, tc);
	free(tc);
}

/*
 * An address that loses its route is marked lost, which is the store that moves its lists' traffic
 * to their standbys. It keeps its last next hops for what has none: until that is rewritten, the
 * old way is better than none, and better than a route, such as the default, that a first SID or a
 * service label may not take. Labelled packets cannot wait for a neighbor, so they move only once
 * it is known.
 */
static void nht_sync(struct tc_nht *tc)
{
	const struct nht *nht = underlay_follow(tc->ebpf->underlay, &tc->observer, &tc->key.to);
	struct program *program = &tc->ebpf->program;
	bool allowed = !tc->key.strict || nht_resolves(nht);
	struct tc_hopset *next = nht->hops && allowed ? tc_hopset_get(tc->ebpf, nht) : NULL;
	uint32_t record;

	tc->ebpf->hops.spent++;
	tc_hopset_put(tc->awaited);
	tc->awaited = NULL;
	if (next && (!next->record ||
		     (tc->hopset && next->resolving_since &&
		      (tc->key.to.addr.family == AF_MPLS || next->hops->hops[0].n_labels)))) {
		tc->awaited = next;
		observe(&tc->observer, &next->changed);
	} else if (next) {
		tc_hopset_put(tc->hopset);
		tc->hopset = next;
	}
	if (tc->hopset)
		observe(&tc->observer, &tc->hopset->changed);
	record = tc->hopset ? tc->hopset->record : slot_get(program, TABLE_NHTS, tc->slot);
	slot_set(program, TABLE_NHTS, tc->slot,
		 next ? record & ~SRPM_NHT_LOST : record | SRPM_NHT_LOST);
	observer_commit(&tc->observer);
}

static void nht_mark(struct observer *observer)
{
	struct tc_nht *tc = container_of(observer, struct tc_nht, observer);

	queue_add(&tc->ebpf->hops.dirty_nhts, &tc->work);
}

static uint32_t new_slot(struct ebpf *ebpf, const struct tc_nht_key *key)
{
	struct srpm_nht slot = { .hopset = SRPM_EMPTY,
				 .family = key->to.addr.family,
				 .strict = key->strict,
				 .is_sid = key->to.is_sid,
				 .host_bits = key->to.host_bits };

	memcpy(slot.address, key->to.addr.bytes, sizeof(slot.address));
	memcpy(slot.dev, key->to.dev, sizeof(slot.dev));
	return table_add(&ebpf->program, TABLE_NHTS, &slot, 1);
}

/* With a slot other than 0, takes over that inherited one. */
static struct tc_nht *get_at(struct ebpf *ebpf, const struct tc_nht_key *key, uint32_t slot)
{
	struct tc_nht *tc = tree_find(&ebpf->hops.nhts, key);

	if (!tc) {
		if (!slot && !(slot = new_slot(ebpf, key)))
			return NULL;
		tc = xzalloc(sizeof(*tc));
		tc->key = *key;
		tc->ebpf = ebpf;
		tc->slot = slot;
		tc->observer.mark = nht_mark;
		tree_insert(&ebpf->hops.nhts, tc);
		nht_sync(tc);
	}
	tc->refs++;
	return tc;
}

struct tc_nht *tc_nht_get(struct ebpf *ebpf, const struct nht_key *to, bool strict)
{
	return get_at(ebpf, &(struct tc_nht_key){ *to, strict }, 0);
}

struct tc_nht *tc_nht_inherit(struct ebpf *ebpf, uint32_t slot)
{
	const struct srpm_nht *found = record_at(ebpf, TABLE_NHTS, slot);
	struct tc_nht_key key = { record_nht_key(ebpf, slot), found->strict };
	struct nl_hop hops[SRPM_MAX_HOPS];

	if (found->family == AF_MPLS && !(found->hopset & SRPM_NHT_LOST) &&
	    config_has_topology(ebpf->host->config))
		underlay_inherit_label(ebpf->underlay, &key.to.addr, hops,
				       record_hops(ebpf, slot, hops));
	return tree_find(&ebpf->hops.nhts, &key) ? NULL : get_at(ebpf, &key, slot);
}

void tc_nht_put(struct ebpf *ebpf, struct tc_nht *tc)
{
	if (!tc || --tc->refs)
		return;
	table_retire(&ebpf->program, TABLE_NHTS, tc->slot, 1);
	observer_clear(&tc->observer);
	tc_hopset_put(tc->hopset);
	tc_hopset_put(tc->awaited);
	queue_cancel(&tc->work);
	tree_remove(&ebpf->hops.nhts, tc);
	free(tc);
}

uint32_t tc_nht_slot(const struct tc_nht *tc)
{
	return tc ? tc->slot : 0;
}

bool tc_nht_resolving(struct tc_nht *tc, struct observer *observer)
{
	struct tc_hopset *hopset = tc ? tc->hopset : NULL;

	if (!hopset || !hopset->resolving_since)
		return false;
	observe(observer, &hopset->changed);
	return true;
}

bool hops_run(struct ebpf *ebpf)
{
	struct tc_hopset *hopset;
	struct tc_nht *nht;

	for (ebpf->hops.spent = 0; ebpf->hops.spent < RUN_BUDGET;) {
		if ((hopset = queue_pop(&ebpf->hops.dirty_hopsets, struct tc_hopset, work)))
			hopset_sync(hopset);
		else if ((nht = queue_pop(&ebpf->hops.dirty_nhts, struct tc_nht, work)))
			nht_sync(nht);
		else
			return false;
	}
	return true;
}

void hops_tick(struct ebpf *ebpf)
{
	struct tc_hopset *tc, *next;

	tree_foreach_safe(tc, &ebpf->hops.hopsets, next) {
		if (!tc->refs && !subject_observed(&tc->changed))
			tc_hopset_free(tc);
		else if (tc->needs_attention || tc->unrouted || tc->work.queue)
			hopset_mark(&tc->observer);
	}
}
