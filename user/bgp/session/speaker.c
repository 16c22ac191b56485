/* The speaker's life, and its turn in the loop. */
#include "bgp/session/private.h"

static void route_changed(const struct rib_change *change, void *arg)
{
	struct speaker *speaker = arg;
	struct peer *peer;

	speaker->hooks.route_changed(change, speaker->hooks.arg);
	if (!family_is_srpolicy(change->nlri->family) &&
	    !(change->old && rib_is_local(change->old_attrs)) &&
	    !(change->new &&rib_is_local(change->new->attrs)))
		return;
	tree_foreach(peer, &speaker->peers)
		if (peer->session)
			export_note(&peer->session->export, change);
}

void speaker_init(struct speaker *speaker, struct event_base *base,
		  const struct speaker_hooks *hooks)
{
	memset(speaker, 0, sizeof(*speaker));
	speaker->base = base;
	speaker->hooks = *hooks;
	speaker->peers = TREE_BY_BYTES(struct peer, address);
	speaker->restarting = true;
	rib_init(&speaker->rib, route_changed, speaker);
}

void speaker_hang_up(struct speaker *speaker)
{
	struct notification n;

	notification_set(&n, ERR_SHUTDOWN, "stopping");
	listeners_close(speaker);
	for (struct peer *peer; (peer = tree_first(&speaker->peers));)
		peer_free(peer, speaker->config->graceful_restart ? NULL : &n);
	while (!LIST_EMPTY(&speaker->closing))
		session_free(LIST_FIRST(&speaker->closing));
}

void speaker_free(struct speaker *speaker)
{
	speaker_hang_up(speaker);
	rib_free(&speaker->rib);
	origin_free(&speaker->own);
}

bool speaker_step(struct speaker *speaker)
{
	bool worked = rib_is_walking(&speaker->rib), rolled = false;
	struct peer *peer;

	if (worked)
		rib_walk_step(&speaker->rib);
	tree_foreach(peer, &speaker->peers) {
		/* One in a step, since the kernel may keep us waiting. */
		if (peer->session && peer->session->keys_are_due && !rolled) {
			keys_roll(peer->session);
			worked = rolled = true;
		}
		if (!peer->session)
			continue;
		refresh_readmit(peer);
		worked |= send_step(peer->session);
	}
	return worked;
}

bool speaker_has_heard_all(const struct speaker *speaker)
{
	const struct peer *peer;

	tree_foreach(peer, &speaker->peers)
		if (!peer->has_spoken)
			return false;
	return true;
}
