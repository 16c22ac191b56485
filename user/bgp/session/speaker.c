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
	unread_init(speaker);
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
	while (export_free_step(&speaker->discarded))
		;
	timer_free(&speaker->reading);
}

static bool serve(struct peer *peer, bool *rolled)
{
	/* One in a step, since the kernel may keep us waiting. */
	bool rolls = peer->session && peer->session->keys_are_due && !*rolled;

	if (rolls)
		keys_roll(peer->session);
	*rolled |= rolls;
	if (!peer->session)
		return rolls;
	refresh_readmit(peer);
	return send_step(peer->session) || rolls || import_can_readmit(peer->source);
}

/* Once round, from where the last step ended. */
static bool serve_peers(struct speaker *speaker)
{
	struct peer *peer = tree_from(&speaker->peers, &speaker->next_to_send);
	uint64_t until = now_us() + STEP_US;
	bool worked = false, rolled = false;

	for (size_t n = speaker->peers.count; n--; peer = tree_next(peer)) {
		peer = peer ?: tree_first(&speaker->peers);
		if (worked && now_us() >= until) {
			speaker->next_to_send = peer->address;
			break;
		}
		worked |= serve(peer, &rolled);
	}
	return worked;
}

bool speaker_step(struct speaker *speaker)
{
	bool worked = rib_is_walking(&speaker->rib);

	for (uint64_t until = now_us() + STEP_US;
	     rib_is_walking(&speaker->rib) && now_us() < until;)
		rib_walk_step(&speaker->rib);
	worked |= export_free_step(&speaker->discarded);
	return serve_peers(speaker) || worked;
}

size_t speaker_pending(const struct speaker *speaker)
{
	size_t count = speaker->unread.count + rib_is_walking(&speaker->rib);
	const struct peer *peer;

	tree_foreach(peer, &speaker->peers)
		count += peer->session && import_can_readmit(peer->source);
	return count;
}

bool speaker_has_heard_all(const struct speaker *speaker)
{
	const struct peer *peer;

	tree_foreach(peer, &speaker->peers)
		if (!peer->has_spoken)
			return false;
	return true;
}
