/* Why a computation has no list, in the words of the configuration. */
#include "cspf/private.h"

#define VALUES_NAMED 4

static const char *const metric_words[] = { "IGP metric", "TE metric", "delay" };

static void name_value(struct message *text, size_t *count, const char *value)
{
	if (++*count <= VALUES_NAMED + 1)
		*text = message("%s %s", text->s, *count > VALUES_NAMED ? "..." : value);
}

static struct message constraint_text(const struct goal *goal, unsigned int obstacle)
{
	struct message text =
		obstacle < AFFINITY_RULES ?
			message("affinity %s", affinity_rule_names[obstacle]) :
			message("exclude %s", obstacle == AVOIDED_SRLG ? "srlg" : "node");
	size_t count = 0;

	for (size_t bit = 0; obstacle < AFFINITY_RULES && bit < 32UL * AFFINITY_WORDS; bit++)
		if (goal->affinity[obstacle][bit / 32] & BIT(bit % 32))
			name_value(&text, &count, message("%zu", bit).s);
	for (size_t i = 0; obstacle == AVOIDED_SRLG && i < goal->n_srlgs; i++)
		name_value(&text, &count, message("%u", goal->srlgs[i]).s);
	for (size_t i = 0; obstacle == AVOIDED_NODE && i < goal->n_nodes; i++)
		name_value(&text, &count, addr_text(&goal->nodes[i]).s);
	return text;
}

static struct message obstacle_text(const struct goal *goal, unsigned int obstacle)
{
	if (obstacle == UNMEASURED)
		return message("has a delay for each link");
	if (obstacle == OVERLOADED)
		return message("avoids the overloaded routers");
	return message("meets \"%s\"", constraint_text(goal, obstacle).s);
}

static struct message obstacles_text(const struct goal *goal, uint8_t obstacles)
{
	struct message text = { "no path" };
	const char *joint = "";

	for (unsigned int each = 0; each < OBSTACLES; each++) {
		if (!(obstacles & BIT(each)))
			continue;
		text = message("%s%s %s", text.s, joint, obstacle_text(goal, each).s);
		joint = " and";
	}
	return text;
}

static struct message limits_text(const struct goal *goal, const struct solution *solution)
{
	return message(
		"\"sid-depth %u\"%s%s", solution->sid_depth,
		goal->sid_depth || solution->sid_depth == SRPM_MAX_SEGMENTS ? "" : " (our MSD)",
		goal->max_metric ? message(" and \"max-metric %u\"", goal->max_metric).s : "");
}

struct message computation_problem(const struct computation *c)
{
	const struct solution *solution = &c->taken;
	const struct goal *goal = &c->cohort->goal;

	switch (solution->outcome) {
	case HEADEND_UNKNOWN:
		return message(c->cohort->cspf->topology->enabled ?
				       "this router is not in the topology" :
				       "no source of a topology is configured");
	case ENDPOINT_UNKNOWN:
		return message("no router in the topology has the endpoint's address");
	case ENDPOINT_IS_HERE:
		return message("the endpoint is this router");
	case ENDPOINT_UNREACHED:
		return message("the endpoint cannot be reached over two-way links");
	case ENDPOINT_HAS_NO_SID:
		return message("the endpoint has no End SID, which \"dataplane srv6\" needs");
	case OBSTRUCTED:
		return obstacles_text(goal, solution->obstacles);
	case OVER_MAX_METRIC:
		return message("no path meets \"max-metric %u\": the lowest %s is %lld",
			       goal->max_metric, metric_words[goal->metric],
			       (long long)solution->metric);
	case OVER_SID_DEPTH:
		return message("no path meets %s: the best takes %u SIDs",
			       limits_text(goal, solution).s, solution->sids_needed);
	case SIDS_LACKING:
		return message("no path has the SIDs that \"dataplane %s\" needs, within %s",
			       plane_names[goal->plane], limits_text(goal, solution).s);
	default:
		return message("it is being computed");
	}
}
