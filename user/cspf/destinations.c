/* Finding an endpoint's router, or what keeps every path from it. */
#include "cspf/private.h"

static const int64_t *lowest_with(struct survey *survey, uint8_t heeded)
{
	struct rules rules = *survey->rules;

	rules.heeded = heeded;
	if (!survey->lowest[heeded])
		survey->lowest[heeded] = metrics_from_here(&rules);
	return survey->lowest[heeded];
}

void survey_free(struct survey *survey)
{
	for (size_t i = 0; i < ARRAY_SIZE(survey->lowest); i++)
		free(survey->lowest[i]);
}

/* Of those who share an anycast address. */
static uint32_t nearest(struct survey *survey, const routers *owners, uint8_t heeded)
{
	const int64_t *lowest = lowest_with(survey, heeded);
	uint32_t best = NOWHERE;

	vec_foreach(router, owners)
		if (lowest[*router] != NO_WAY &&
		    (best == NOWHERE ||
		     (ORDER(lowest[*router], lowest[best]) ?: ORDER(*router, best)) < 0))
			best = *router;
	return best;
}

/* Each is waived in turn, and stays so if the others still leave no path. */
static uint8_t to_blame(struct survey *survey, const routers *owners)
{
	uint8_t blamed = survey->rules->heeded;

	for (enum obstacle each = OBSTACLES; each--;)
		if (nearest(survey, owners, blamed & ~BIT(each)) == NOWHERE)
			blamed &= ~BIT(each);
	return blamed;
}

static bool has_node_sid(const struct snapshot *net, uint32_t router)
{
	for_each_twin(twin, net, router) if (place_at(net, twin)->sids.count) return true;
	return false;
}

static enum outcome examine(struct survey *survey, const routers *owners,
			    struct destination *destination)
{
	const struct rules *rules = survey->rules;
	uint32_t router;

	if (rules->net->here == NOWHERE)
		return HEADEND_UNKNOWN;
	if (!owners->count)
		return ENDPOINT_UNKNOWN;
	if ((router = nearest(survey, owners, rules->heeded)) == rules->net->here)
		return ENDPOINT_IS_HERE;
	if (router == NOWHERE)
		return (destination->obstacles = to_blame(survey, owners)) ? OBSTRUCTED :
									     ENDPOINT_UNREACHED;
	if (rules->net->plane == PLANE_SRV6 && !has_node_sid(rules->net, router))
		return ENDPOINT_HAS_NO_SID;
	if ((destination->lowest = survey->lowest[rules->heeded][router]) > rules->max_metric)
		return OVER_MAX_METRIC;
	destination->router = router;
	return NOT_COMPUTED;
}

struct destination survey_destination(struct survey *survey, const struct addr *endpoint)
{
	routers owners = snapshot_owners(survey->rules->net, survey->rules->topology, endpoint);
	struct destination destination = { *endpoint, NOWHERE };

	destination.outcome = examine(survey, &owners, &destination);
	vec_free(&owners);
	return destination;
}
