/* A rejected route withdraws the one before it, and is itself kept only to be shown. */
#include "bgp/rib/import.h"

struct importer {
	struct rib *rib;
	struct rib_source *source;
	struct import_stats *stats;
};

/* The route that this one would replace does not count against it. */
static bool is_over(const struct importer *im, const struct nlri *nlri, enum tally tally,
		    size_t limit)
{
	size_t count = im->source->tally[tally];
	const struct rib_route *old =
		count == limit ? rib_find(im->rib, nlri, im->source->slot) : NULL;

	return count >= limit &&
	       !(old && old->attrs->source == im->source && attrs_tallied(old->attrs, tally));
}

static bool is_out_of_memory(const struct rib_source *source)
{
	return source->bytes >> 20 >= source->config->max_memory;
}

static void check_limits(const struct importer *im, const struct nlri *nlri,
			 const struct attrs *attrs, struct verdict *verdict)
{
	const struct neighbor_config *config = im->source->config;
	const struct {
		const char *name;
		uint32_t value;
	} limits[] = {
		[TALLY_PATHS] = { "max-candidate-paths", config->max_paths },
		[TALLY_COMPOSITE] = { "max-composite-paths", config->max_composite_paths },
		[TALLY_SERVICES] = { "max-service-routes", config->max_service_routes },
	};

	if (attrs->path && attrs->path->n_constituents > config->max_constituents)
		verdict_add(verdict, CAUSE_LIMIT,
			    "%u constituents are over the limit of %u (max-constituents)",
			    attrs->path->n_constituents, config->max_constituents);
	for (enum tally t = 0; t < ARRAY_SIZE(limits); t++)
		if (attrs_tallied(attrs, t) && is_over(im, nlri, t, limits[t].value))
			verdict_add(verdict, CAUSE_LIMIT,
				    "the neighbor is over its limit of %u (%s)", limits[t].value,
				    limits[t].name);
	if (is_out_of_memory(im->source))
		verdict_add(verdict, CAUSE_LIMIT,
			    "the neighbor is over its limit of %u MiB (max-memory)",
			    config->max_memory);
}

/*
 * A route for another headend, or one that came back to us, is everyday business
 * behind a reflector.
 */
static void report(const struct importer *im, const struct nlri *nlri, enum cause cause,
		   const char *reason)
{
	im->stats->refused[cause]++;
	if (cause != CAUSE_OTHER_HEADEND && cause != CAUSE_LOOP && log_allowed(&im->stats->log))
		log_warning("neighbor %s: %s is %s: %s", addr_text(&im->source->address).s,
			    nlri_text(nlri).s,
			    cause_rejects(cause) ? "treated as withdrawn" : "unusable", reason);
}

static void announce(const struct importer *im, const struct nlri *nlri, struct attrs *attrs,
		     uint32_t label)
{
	struct verdict own;
	enum cause cause;

	own.cause = attrs->cause;
	attrs_check_route(attrs, nlri, &own);
	if (!cause_rejects(own.cause))
		check_limits(im, nlri, attrs, &own);
	cause = own.cause;
	if (cause)
		report(im, nlri, cause, cause == attrs->cause ? attrs->reason : own.reason.s);
	if (cause_rejects(cause) &&
	    (is_over(im, nlri, TALLY_REJECTED, RIB_MAX_REJECTED) || is_out_of_memory(im->source))) {
		rib_withdraw(im->rib, nlri, im->source->slot);
	} else if (cause == attrs->cause) {
		rib_update(im->rib, nlri, attrs, label);
	} else {
		attrs = rib_attrs_adopt(im->source, attrs_new_rejected(attrs, &own));
		rib_update(im->rib, nlri, attrs, label);
		rib_attrs_put(attrs);
	}
}

void import_update(struct rib *rib, struct rib_source *source, const struct update *update,
		   bool as4, const struct identity *self, struct import_stats *stats)
{
	const struct importer im = { rib, source, stats };

	for (const struct nlri_block *block = update->blocks;
	     block < update->blocks + update->n_blocks; block++) {
		struct attrs *attrs = NULL;
		struct reader r = block->nlri;
		struct nlri nlri;
		uint32_t label;

		if (source->dead & BIT(block->family))
			continue;
		if (!block->withdrawn)
			attrs = rib_attrs_adopt(source, attrs_new(update, block, as4, self));
		while (r.left && !nlri_read(&r, block->family, &nlri, &label)) {
			if (attrs)
				announce(&im, &nlri, attrs, label);
			else
				rib_withdraw(rib, &nlri, source->slot);
		}
		rib_attrs_put(attrs);
	}
}
