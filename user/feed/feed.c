/* The life of the feed, and the way from SR Policy routes to candidate paths. */
#include "feed/private.h"

#define LINES_PER_RUN 512

static bool is_usable(const struct attrs *attrs)
{
	return attrs && !attrs->cause && !rib_is_local(attrs);
}

/* A change of originator is a delete and an add, but nothing is evaluated between the two. */
static void follow_srpolicy(struct feed *feed, const struct rib_change *change)
{
	struct candidate *candidate = change->old ? change->old->use[0] : NULL;
	const struct attrs *attrs = change->new ? change->new->attrs : NULL;

	if (change->old)
		change->old->use[0] = NULL;
	if (is_usable(attrs)) {
		struct policy_key key = { nlri_color(change->nlri),
					  .endpoint = change->nlri->prefix.addr };
		struct candidate_id id = { ORIGIN_BGP, attrs->origin_as,
					   attrs_originator(attrs, attrs->source->id),
					   nlri_distinguisher(change->nlri) };

		change->new->use[0] =
			candidate_set(feed->steer->policies, candidate, &key, &id, attrs->path);
	} else if (candidate) {
		candidate_remove(candidate);
	}
}

void feed_route_changed(struct feed *feed, const struct rib_change *change)
{
	struct route_id id = route_id_make(RT_TABLE_MAIN, &change->nlri->prefix);

	if (family_is_srpolicy(change->nlri->family))
		follow_srpolicy(feed, change);
	else if (change->nlri->family == LINK_STATE)
		link_state_follow(feed, change);
	else if (family_is_vpn(change->nlri->family))
		imports_follow(feed, change);
	else
		prefix_update(feed, &id, change->new);
}

void feed_configure(struct feed *feed, const struct config *config)
{
	if (feed->config)
		configured_follow_vrfs(feed);
	feed->config = config;
	imports_update(feed);
	configured_follow_file(feed);
}

void feed_run(struct feed *feed)
{
	if (feed->links_changed) {
		feed->links_changed = false;
		imports_update(feed);
		configured_follow_vrfs(feed);
	}
	for (int i = 0; i < LINES_PER_RUN && feed_configure_step(feed); i++)
		;
	crowded_run(feed);
	if (rib_is_walking(feed->rib))
		return;
	vec_free(&feed->changed);
	steer_end_fading(feed->steer);
}

size_t feed_pending(const struct feed *feed)
{
	return feed->links_changed + feed->unranked.count + feed->restated.count -
	       feed->next_restated + (feed->steer->has_fading && !rib_is_walking(feed->rib));
}

size_t feed_waiting(const struct feed *feed)
{
	return feed->n_changed;
}

static void feed_mark(struct observer *observer)
{
	container_of(observer, struct feed, links)->links_changed = true;
}

void feed_init(struct feed *feed, struct steer *steer, struct rib *rib)
{
	*feed = (struct feed){ .steer = steer, .rib = rib, .links.mark = feed_mark };
	feed->imported = TREE_BY(struct imported, key, imported_cmp);
	feed->crowded = TREE_BY_BYTES(struct crowded, id);
	feed->heard_reports = TREE_BY(struct heard_report, key, heard_report_cmp);
	observe(&feed->links, &steer->policies->underlay->vrfs_changed);
	queue_init(&feed->unranked);
	queue_init(&feed->resting);
}

void feed_free(struct feed *feed)
{
	configured_free(feed);
	observer_clear(&feed->links);
	tree_free_all(&feed->crowded);
	vec_free(&feed->imports);
	vec_free(&feed->changed);
}
