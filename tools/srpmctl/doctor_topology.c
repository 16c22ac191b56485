/* `doctor`: whether there is a topology where one is needed. */
#include <errno.h>
#include <unistd.h>

#include "doctor.h"

static bool any_is_dynamic(const struct policy_config *policies, size_t count)
{
	for (size_t i = 0; i < count; i++)
		vec_foreach(path, &policies[i].paths)
			if (path->dynamic)
				return true;
	return false;
}

static bool lacks_socket(struct doctor *d, enum frr_daemon daemon)
{
	const char *path = d->config->frr[daemon].socket;

	if (!path || !access(path, F_OK) || errno != ENOENT)
		return false;
	find(d, WARNING, "topology", message("there is no socket %s", path),
	     message("start FRR's %sd, or name its socket in the \"frr\" line",
		     frr_daemon_names[daemon]));
	return true;
}

void check_topology(struct doctor *d)
{
	const struct config *config = d->config;
	bool is_explained = false;

	if (!config_has_topology(config)) {
		if (any_is_dynamic(config->policies.items, config->policies.count) ||
		    any_is_dynamic(config->templates.items, config->templates.count))
			find(d, WARNING, "topology",
			     message("dynamic paths are configured, but no source of a topology"),
			     message("add a \"topology\" block, or the family link-state to a neighbor"));
		return;
	}
	for (enum frr_daemon daemon = 0; daemon < FRR_DAEMONS; daemon++)
		is_explained |= lacks_socket(d, daemon);
	if (is_explained || !d->summary)
		return;
	if (number_at(d->summary, "topology_nodes") > 1)
		pass(d, "topology", "this router is in it, and reaches others");
	else
		find(d, NOTE, "topology", message("this router reaches no other in the topology"),
		     message("\"srpmctl show topology\" has the state of each source"));
}
