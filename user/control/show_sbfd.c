/* `show s-bfd`. */
#include "control/private.h"
#include "util/tree.h"

#define MAX_USERS_SEEN 64

static void jset_colors(json_t *object, const struct monitor *monitor)
{
	struct observer *users[MAX_USERS_SEEN];
	size_t count = subject_observers(&monitor->changed, users, ARRAY_SIZE(users));
	json_t *array = jset_array(object, "colors");
	VEC(uint32_t) colors = { 0 };

	for (size_t i = 0; i < count; i++)
		if (candidate_of(users[i]))
			*vec_add(&colors) = candidate_of(users[i])->policy->key.color;
	vec_sort(&colors, tree_cmp_u32);
	vec_foreach(color, &colors)
		if (color == colors.items || *color != color[-1])
			jappend(array, json_integer(*color));
	vec_free(&colors);
}

static bool visit_monitor(struct client *client, void *item)
{
	const struct addr *wanted = &client->request.endpoint;
	const struct monitor *monitor = item;
	struct sbfd_session session;
	json_t *object;

	if (monitor->abandoned_at ||
	    (wanted->family && !addr_equal(wanted, &monitor->key.endpoint)))
		return true;
	object = json_object();
	jset_addr(object, "endpoint", &monitor->key.endpoint);
	jset_colors(object, monitor);
	jset_stack(object, &monitor->key.stack);
	jset_text(object, "state", liveness_name(monitor->liveness));
	jset_bool(object, "probed", sbfd_describe(client->view->sbfd, monitor, &session));
	jset_number(object, "seconds_since_change",
		    session.since ? (now_ms() - session.since) / 1000 : 0);
	jset_addr(object, "source", &session.source);
	jset_nonzero(object, "local_discriminator", session.discriminator);
	jset_number(object, "remote_discriminator", monitor->key.discriminator);
	jset_number(object, "interval_ms", session.interval);
	jset_number(object, "multiplier", monitor->key.multiplier);
	jset_number(object, "sent", session.counts.sent);
	jset_number(object, "received", session.counts.received);
	jset_number(object, "failures", session.counts.failures);
	client_send(client, "item", object);
	return true;
}

static void send_initiator(const struct addr *address, uint64_t heard_at, void *arg)
{
	json_t *object = json_object();

	jset_addr(object, "address", address);
	jset_number(object, "seconds_since_probe", (now_ms() - heard_at) / 1000);
	client_send(arg, "item", object);
}

bool answer_sbfd(struct client *client)
{
	if (!client->request.reflector)
		return stream_tree(client, &client->view->policies->monitors, NULL,
				   sizeof(struct monitor_key), visit_monitor);
	sbfd_visit_initiators(client->view->sbfd, send_initiator, client);
	return true;
}
