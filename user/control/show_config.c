/* `show running-config`, and what a dry run of `reload` says. */
#include "control/private.h"
#include "policy/drains.h"

#define BY_COMMAND "! by command: "

static void print_neighbors(const struct view *view, FILE *out)
{
	const struct peer *peer;

	tree_foreach(peer, &view->speaker->peers)
		if (peer->overridden)
			fprintf(out, BY_COMMAND "%s neighbor %s\n",
				peer->shutdown.on ? "shutdown" : "enable",
				scoped_text(&peer->address).s);
}

static void print_drains(const struct view *view, FILE *out)
{
	const struct drain *drain;

	vec_foreach(key, &view->config->drains)
		if (!tree_find(&view->policies->drains, key))
			fprintf(out, BY_COMMAND "undrain %s\n", drain_text(key).s);
	tree_foreach(drain, &view->policies->drains)
		if (!drain->from_file)
			fprintf(out, BY_COMMAND "drain %s\n", drain_text(&drain->key).s);
}

/* A copy, since a reload may come while it is being sent. */
static char *running_text(const struct view *view)
{
	struct message level = log_settings_text(log_get());
	char *text = NULL;
	size_t len = 0;
	FILE *out = must_have(open_memstream(&text, &len));

	fputs(view->config->normal_form, out);
	print_neighbors(view, out);
	print_drains(view, out);
	if (strcmp(level.s, log_settings_text(&view->config->log).s) != 0)
		fprintf(out, BY_COMMAND "log-level %s\n", level.s);
	if (fclose(out))
		must_have(NULL);
	return text;
}

bool answer_running_config(struct client *client)
{
	client->text = client->text ?: running_text(client->view);
	while (client->text[client->cursor.offset] && client_has_room(client)) {
		const char *line = client->text + client->cursor.offset;
		size_t len = strcspn(line, "\n");

		client_send(client, "item", json_stringn_nocheck(line, len));
		client->cursor.offset += len + (line[len] == '\n');
	}
	return !client->text[client->cursor.offset];
}

static json_t *change_json(const struct config_change *change)
{
	static const char *const actions[] = { "add", "remove", "change" };
	json_t *object = json_object(), *lines;

	jset_text(object, "action", actions[change->action]);
	jset_text(object, "line", change->line);
	lines = jset_array(object, "removed");
	vec_foreach(line, &change->removed)
		jappend(lines, jtext(*line));
	lines = jset_array(object, "added");
	vec_foreach(line, &change->added)
		jappend(lines, jtext(*line));
	return object;
}

static void add_session(json_t *sessions, const struct scoped_addr *address,
			const struct peer *peer, struct session_effect effect)
{
	static const char *const actions[] = {
		NULL, "refresh", "rekey", "reset", "close", "start"
	};
	json_t *object;

	if (effect.action == SESSION_KEPT)
		return;
	object = jappend(sessions, json_object());
	jset_addr(object, "address", &address->addr);
	jset_text(object, "interface", address->dev);
	jset_text(object, "action", actions[effect.action]);
	jset_text(object, "reason", effect.reason);
	jset_bool(object, "established", peer && peer->session);
}

json_t *preview_json(const struct view *view, const struct config *new,
		     const struct config_changes *changes)
{
	json_t *result = json_pack("{sb}", "reloaded", false),
	       *list = jset_array(result, "changes");
	const struct peer *peer;

	vec_foreach(change, &changes->kept)
		jappend(list, change_json(change));
	jset_number(result, "more_changes", changes->total - changes->kept.count);
	jset_idle_drains(result, view, new);
	list = jset_array(result, "sessions");
	tree_foreach(peer, &view->speaker->peers)
		add_session(list, &peer->address, peer,
			    speaker_foresee(peer, new, config_neighbor(new, &peer->address)));
	vec_foreach(neighbor, &new->neighbors)
		if (!tree_find(&view->speaker->peers, &neighbor->address))
			add_session(list, &neighbor->address, NULL,
				    speaker_foresee(NULL, new, neighbor));
	return result;
}
