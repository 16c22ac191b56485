/* A rejected route withdraws the one before it, and is itself kept only to be shown. */
#include "bgp/rib/import.h"

struct importer {
	struct rib *rib;
	struct rib_source *source;
	struct import_stats *stats;
	struct verdict *worst; /* on any route of the UPDATE */
};

/* The route that this one would replace does not count against it. */
static bool is_over(const struct importer *im, const struct nlri_item *item, enum tally tally,
		    size_t limit)
{
	size_t count = im->source->tally[tally];
	const struct rib_route *old =
		count == limit ? rib_find(im->rib, item, im->source->slot) : NULL;

	return count >= limit &&
	       !(old && old->attrs->source == im->source && attrs_tallied(old->attrs, tally));
}

static bool is_out_of_memory(const struct rib_source *source)
{
	return source->memory->bytes >> 20 >= source->config->max_memory;
}

struct limit {
	const char *name;
	uint32_t value;
};

static struct limit limit_of(const struct rib_source *source, enum tally tally)
{
	const struct limit limits[] = {
		[TALLY_PATHS] = { "max-candidate-paths", source->config->max_paths },
		[TALLY_COMPOSITE] = { "max-composite-paths", source->config->max_composite_paths },
		[TALLY_SERVICES] = { "max-service-routes", source->config->max_service_routes },
		[TALLY_LINK_STATE] = { "max-link-state-routes", source->config->max_link_state },
	};

	return limits[tally];
}

static bool has_room(const struct rib_source *source, enum tally tally)
{
	return source->tally[tally] < limit_of(source, tally).value;
}

/* Gives the tally that the route could wait for room in, or else TALLY_REJECTED. */
static enum tally check_limits(const struct importer *im, const struct nlri_item *item,
			       const struct attrs *attrs, struct verdict *verdict)
{
	const struct neighbor_config *config = im->source->config;

	if (attrs->path && attrs->path->n_constituents > config->max_constituents) {
		verdict_add(verdict, CAUSE_LIMIT,
			    "%u constituents are over the limit of %u (max-constituents)",
			    attrs->path->n_constituents, config->max_constituents);
		return TALLY_REJECTED;
	}
	for (enum tally t = 0; t < TALLY_REJECTED; t++) {
		struct limit limit = limit_of(im->source, t);

		if (attrs_tallied(attrs, t) && is_over(im, item, t, limit.value)) {
			verdict_add(verdict, CAUSE_LIMIT,
				    "the neighbor is over its limit of %u (%s)", limit.value,
				    limit.name);
			return t;
		}
	}
	if (is_out_of_memory(im->source))
		verdict_add(verdict, CAUSE_LIMIT,
			    "the neighbor is over its limit of %u MiB (max-memory)",
			    config->max_memory);
	return TALLY_REJECTED;
}

/*
 * A route for another headend, or one that came back to us, is everyday business
 * behind a reflector.
 */
static void report(const struct importer *im, const struct nlri_item *item, enum cause cause,
		   const char *reason)
{
	im->stats->refused[cause]++;
	verdict_add(im->worst, cause, "%s", reason);
	if (cause != CAUSE_OTHER_HEADEND && cause != CAUSE_LOOP && log_allowed(&im->stats->log))
		log_warning("neighbor %s: %s is %s: %s", scoped_text(&im->source->address).s,
			    nlri_text(item).s,
			    cause_rejects(cause) ? "treated as withdrawn" : "unusable", reason);
}

/* Every route of a prefix is looked at when one changes, so beyond the limit none is kept. */
static bool has_too_many_paths(const struct importer *im, const struct nlri_item *item)
{
	const struct rib_route *route = rib_first(im->rib, &item->nlri, im->source->slot);
	size_t others = 0;

	for (; route && route->attrs->source->slot == im->source->slot; route = rib_sibling(route))
		others += route->attrs->source == im->source && rib_path_id(route) != item->path_id;
	return others >= RIB_MAX_PATH_IDS;
}

static void reject(const struct importer *im, const struct nlri_item *item, struct attrs *sound,
		   const struct verdict *verdict, enum tally limit)
{
	struct attrs *attrs = attrs_new_rejected(sound, verdict);

	attrs->waiting = limit == TALLY_REJECTED ? NULL : sound;
	attrs->limit = limit;
	attrs = rib_attrs_adopt(im->source, attrs);
	rib_update(im->rib, item, attrs);
	rib_attrs_put(attrs);
}

static void announce(const struct importer *im, const struct nlri_item *item, struct attrs *attrs)
{
	enum tally limit = TALLY_REJECTED;
	struct verdict own;
	enum cause cause;

	if (im->source->add_path & BIT(attrs->family) && has_too_many_paths(im, item)) {
		report(im, item, CAUSE_LIMIT,
		       message("the neighbor is over the limit of %u paths for one prefix",
			       RIB_MAX_PATH_IDS)
			       .s);
		rib_withdraw(im->rib, item, im->source->slot);
		return;
	}
	own.cause = attrs->cause;
	attrs_check_route(attrs, item, &own);
	if (!cause_rejects(own.cause))
		limit = check_limits(im, item, attrs, &own);
	cause = own.cause;
	if (cause)
		report(im, item, cause, cause == attrs->cause ? attrs->reason : own.reason.s);
	if (cause_rejects(cause) &&
	    (is_over(im, item, TALLY_REJECTED, RIB_MAX_REJECTED) || is_out_of_memory(im->source))) {
		if (cause == CAUSE_LIMIT && attrs->cause != cause)
			im->source->turned_away |= BIT(attrs->family);
		rib_withdraw(im->rib, item, im->source->slot);
	} else if (cause == attrs->cause) {
		rib_update(im->rib, item, attrs);
	} else {
		reject(im, item, attrs, &own, limit);
	}
}

/* A withdrawal has the colors of the route that it takes away. */
static void debug_item(const struct importer *im, const struct nlri_item *item,
		       const struct attrs *attrs)
{
	const struct rib_route *old = rib_find(im->rib, item, im->source->slot);

	rib_debug(im->source, attrs ? "it announces" : "it withdraws", item,
		  attrs	      ?:
			  old ? old->attrs :
				NULL);
}

/* Consumes at least one route of the block, and without `progress` all of them. */
static void take_routes(const struct importer *im, struct nlri_block *block, struct attrs *attrs,
			const struct import_progress *progress)
{
	for (struct nlri_item item; nlri_block_read(block, &item);) {
		if (log_get()->level == LOG_LEVEL_DEBUG)
			debug_item(im, &item, attrs);
		if (attrs)
			announce(im, &item, attrs);
		else
			rib_withdraw(im->rib, &item, im->source->slot);
		if (block->nlri.left && progress && progress->must_pause(progress))
			break;
	}
}

/*
 * A route may enter thousands of tables, so an UPDATE may take many turns. One with several
 * blocks, which RFC 7606 section 5.1 forbids, is taken whole: one route may replace another.
 */
bool import_update(struct rib *rib, struct rib_source *source, const struct update *update,
		   bool as4, const struct identity *self, struct import_stats *stats,
		   struct import_progress *progress)
{
	const struct importer im = { rib, source, stats, &progress->worst };
	bool may_pause = progress->must_pause && update->n_blocks == 1 && !update->broken_families;

	for (const struct nlri_block *block = update->blocks;
	     block < update->blocks + update->n_blocks; block++) {
		struct attrs *attrs = NULL;
		struct nlri_block rest = *block;

		if (source->dead & BIT(block->family))
			continue;
		if (!block->withdrawn)
			attrs = rib_attrs_adopt(source, attrs_new(update, block, as4, self));
		read_view(&rest.nlri, progress->taken);
		take_routes(&im, &rest, attrs, may_pause ? progress : NULL);
		rib_attrs_put(attrs);
		if (may_pause && rest.nlri.left) {
			progress->taken = block->nlri.left - rest.nlri.left;
			return false;
		}
	}
	progress->taken = 0;
	return true;
}

/* One that a refresh has still to confirm stays stale. */
static void readmit(const struct importer *im, struct rib_route *route)
{
	struct nlri_item item = rib_item(route);
	struct attrs *attrs = route->attrs->waiting;
	uint8_t refresh = route->refresh;

	attrs->refs++;
	if (rib_is_gone(route))
		rib_withdraw(im->rib, &item, im->source->slot);
	else
		announce(im, &item, attrs);
	if ((route = rib_find(im->rib, &item, im->source->slot)))
		route->refresh = refresh;
	rib_attrs_put(attrs);
}

static struct rib_route *next_to_readmit(const struct rib_source *source)
{
	struct rib_route *route = NULL;

	for (enum tally t = 0; !route && source->waiting.count && t < TALLY_REJECTED; t++)
		route = has_room(source, t) ? rib_first_waiting(source, t) : NULL;
	return route;
}

bool import_can_readmit(const struct rib_source *source)
{
	return next_to_readmit(source);
}

bool import_readmit(struct rib *rib, struct rib_source *source, struct import_stats *stats)
{
	struct verdict ignored;
	const struct importer im = { rib, source, stats, &ignored };
	struct rib_route *route = next_to_readmit(source);

	ignored.cause = CAUSE_COUNT;
	if (route)
		readmit(&im, route);
	return route;
}

unsigned int import_missing(const struct rib_source *source)
{
	unsigned int with_room = (has_room(source, TALLY_PATHS) ? SRPOLICY_FAMILIES : 0) |
				 (has_room(source, TALLY_SERVICES) ? SERVICE_FAMILIES : 0) |
				 (has_room(source, TALLY_LINK_STATE) ? BIT(LINK_STATE) : 0);

	if (is_out_of_memory(source) || source->tally[TALLY_REJECTED] >= RIB_MAX_REJECTED)
		return 0;
	return source->turned_away & with_room;
}
