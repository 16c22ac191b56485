/* Next-hop tracking: lookups whose answers follow the kernel. */
#include "underlay/private.h"

#define RESOLVED_PER_STEP 8192
#define RULES_PER_LOOKUP 32 /* so many take as long as the rest of it */
#define OBSERVERS_PER_STEP 16384
#define ANNOUNCED_PER_STEP 2048

/* True if its answer has changed. */
static bool resolve(struct nht *nht)
{
	struct hopset *old = nht->hops;
	struct lookup l;
	const struct lookup_result *found = &l.found;
	bool changed;

	if (!*nht->key.dev)
		underlay_consult(nht->underlay, &nht->key.addr);
	lookup_run(&l, nht);
	observer_commit(&nht->observer);
	nht->hops = found->status ? NULL :
				    hopset_get(l.underlay, l.hops, found->count, found->mtu,
					       &found->source);
	changed = nht->hops != old || nht->status != found->status || nht->taken != l.taken ||
		  nht->match_len != found->match_len || nht->diverges != l.diverges ||
		  nht->refusal != found->refusal || nht->by_rule != l.by_rule ||
		  memcmp(&nht->adjacency, &found->adjacency, sizeof(nht->adjacency)) != 0;
	hopset_put(l.underlay, old);
	nht->status = found->status;
	nht->match_len = found->match_len;
	nht->searched_to = l.searched_to;
	nht->refusal = found->refusal;
	nht->adjacency = found->adjacency;
	nht->taken = l.taken;
	nht->diverges = l.diverges;
	nht->by_rule = l.by_rule;
	return changed;
}

void underlay_resolve(struct underlay *u)
{
	size_t cost = 1 + u->outer.general_rules.count / RULES_PER_LOOKUP;
	struct nht *nht;

	nhts_mark_more(u);
	for (size_t n = 0; n < RESOLVED_PER_STEP && (nht = queue_pop(&u->dirty, struct nht, work));
	     n += cost) {
		if (resolve(nht)) {
			subject_changed(&nht->rerouted);
			nht->unannounced = true;
		}
		if (nht->unannounced)
			queue_add(&u->changed, &nht->work);
	}
}

void underlay_announce(struct underlay *u)
{
	size_t left = OBSERVERS_PER_STEP;
	struct nht *nht;

	while ((left = announcement_step(&u->announcement, left)) &&
	       (nht = queue_pop(&u->changed, struct nht, work))) {
		nht->unannounced = false;
		announcement_begin(&u->announcement, &nht->changed);
	}
	lingering_run(u, ANNOUNCED_PER_STEP);
}

bool underlay_is_resolving(const struct underlay *u)
{
	return u->unmarked.tree.count || u->dirty.count || u->changed.count ||
	       announcement_is_running(&u->announcement);
}

size_t underlay_pending(const struct underlay *u)
{
	return u->dirty.count + u->unmarked.tree.count + u->changed.count +
	       announcement_is_running(&u->announcement) + u->relinked.count;
}

void underlay_run(struct underlay *u)
{
	do {
		underlay_resolve(u);
		underlay_announce(u);
	} while (underlay_is_resolving(u));
}

static void nht_release(struct nht *nht)
{
	if (subject_observed(&nht->changed) || subject_observed(&nht->rerouted))
		return;
	queue_cancel(&nht->work);
	observer_clear(&nht->observer);
	tree_remove(&nht->underlay->nhts, nht);
	hopset_put(nht->underlay, nht->hops);
	free(nht);
}

static void release_changed(struct subject *subject)
{
	nht_release(container_of(subject, struct nht, changed));
}

static void release_rerouted(struct subject *subject)
{
	nht_release(container_of(subject, struct nht, rerouted));
}

static void nht_mark(struct observer *observer)
{
	struct nht *nht = container_of(observer, struct nht, observer);

	queue_add(&nht->underlay->dirty, &nht->work);
}

static struct nht *nht_get(struct underlay *u, const struct nht_key *key)
{
	struct nht *nht = tree_find(&u->nhts, key);

	if (!nht) {
		nht = xzalloc(sizeof(*nht));
		nht->key = *key;
		nht->underlay = u;
		nht->changed.unobserved = release_changed;
		nht->rerouted.unobserved = release_rerouted;
		nht->observer.mark = nht_mark;
		tree_insert(&u->nhts, nht);
		resolve(nht);
	}
	return nht;
}

const struct nht *underlay_follow(struct underlay *u, struct observer *observer,
				  const struct nht_key *key)
{
	struct nht *nht = nht_get(u, key);

	observe(observer, &nht->rerouted);
	return nht;
}

const struct nht *underlay_track(struct underlay *u, struct observer *observer,
				 const struct nht_key *key)
{
	struct nht *nht = nht_get(u, key);

	observe(observer, &nht->changed);
	return nht;
}

const struct nht *underlay_track_addr(struct underlay *u, struct observer *observer,
				      const struct addr *addr)
{
	return underlay_track(u, observer, &(struct nht_key){ .addr = *addr });
}

bool underlay_resolves(struct underlay *u, const struct nht_key *key)
{
	struct observer passing = { 0 };
	bool resolves = nht_resolves(underlay_track(u, &passing, key));

	observer_clear(&passing);
	return resolves;
}

struct addr_text nht_key_text(const struct nht_key *key)
{
	struct scoped_addr scoped = { key->addr };

	if (key->host_bits)
		return prefix_text(&(struct prefix){ key->addr, 128 - key->host_bits });
	memcpy(scoped.dev, key->dev, sizeof(scoped.dev));
	return scoped_text(&scoped);
}

const char *nht_status_text(const struct nht *nht)
{
	static const char *const texts[] = {
		[NHT_OK] = "is reachable",
		[NHT_NO_ROUTE] = "has no route",
		[NHT_LINK_DOWN] = "has no route over a link that is up",
		[NHT_DISCARDED] = "has a blackhole or unreachable route",
		[NHT_LOCAL] = "belongs to this router",
		[NHT_ADJACENCY] = "is an End.X SID of this router, and no segment follows it",
		[NHT_OPAQUE] = "has a route whose encapsulation or gateway cannot be followed",
		[NHT_LOOP] = "has a route that leads through a steered route",
		[NHT_TOO_LARGE] = "has a route over the limit of 64 next hops or 8 labels",
	};
	static const char *const refusals[] = {
		[NHT_ONLY_DEFAULT] =
			"matches only the default route, and resolve-via-default is off",
		[NHT_TOO_SHORT] = "has a route that is shorter than resolve-via allows",
		[NHT_WRONG_PROTOCOL] = "has a route of a protocol that resolve-via does not allow",
	};

	return !nht->status && nht->refusal ? refusals[nht->refusal] : texts[nht->status];
}

void underlay_set_resolution(struct underlay *u, const struct resolution *resolution)
{
	if (memcmp(&u->resolution, resolution, sizeof(*resolution)) != 0)
		nhts_mark_all(u);
	u->resolution = *resolution;
}
