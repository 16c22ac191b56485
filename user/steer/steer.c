/* The life of the steering stage, the order of its work, and the routes of Binding SIDs. */
#include "steer/private.h"

void steer_init(struct steer *steer, struct policies *policies)
{
	*steer = (struct steer){
		.policies = policies,
		.maximum_paths = 1,
		.services = TREE_BY(struct service_path, key, service_key_cmp),
		.routes = TREE_BY_BYTES(struct route, id),
	};
	queue_init(&steer->dirty_services);
	queue_init(&steer->dirty_sessions);
	queue_init(&steer->dirty);
	queue_init(&steer->resolved);
	queue_init(&steer->unwritten);
	fecs_init(steer);
	owners_init(steer);
	blocks_init(steer);
	watches_init(&steer->covers);
	sessions_init(steer);
}

void steer_free(struct steer *steer)
{
	struct fec *fec, *next;

	steer->policies->underlay->prefix_changed = NULL;
	steer->policies->underlay->block_split = NULL;
	sessions_configure(steer, NULL);
	steer_end_fading(steer);
	tree_free_all(&steer->routes);
	tree_free_all(&steer->overruled);
	tree_foreach_safe(fec, &steer->fecs, next)
		fec_free(fec);
	vec_free(&steer->contested);
	ranges_free(&steer->ranges);
	free(steer->orphans);
}

void steer_configure(struct steer *steer, const struct config *config)
{
	sessions_configure(steer, config);
	if (steer->maximum_paths != config->maximum_paths)
		tree_walk_begin(&steer->fecs);
	steer->maximum_paths = config->maximum_paths;
	if (steer->policies->intake.adds_templates)
		tree_walk_begin(&steer->services);
}

bool steer_configure_step(struct steer *steer)
{
	struct service_path *path = tree_walk_next(&steer->services);
	struct fec *fec = tree_walk_next(&steer->fecs);

	if (path)
		service_renew_demand(path);
	if (fec && fec->key.count > 1)
		fec_mark(&fec->observer);
	return path || fec;
}

static void follow_binding(struct steer *steer, const struct binding *b)
{
	struct prefix prefix = prefix_host(&b->sid);
	struct route_id id = route_id_make(RT_TABLE_MAIN, &prefix);
	struct service_key key = { .kind = ROUTE_BSID, .service = b->sid };

	if (!b->holder) {
		steer_remove(steer, &id, ROUTE_BSID);
		return;
	}
	key.reduced = b->reduced;
	key.dynamic = b->dynamic;
	key.next_hop = b->holder->key.endpoint;
	service_key_add_color(&key, (struct color){ .value = b->holder->key.color });
	steer_set_one(steer, &id, &key);
}

static void fecs_run(struct steer *steer, size_t limit)
{
	struct fec *fec;

	while (limit-- && (fec = queue_pop(&steer->dirty, struct fec, work))) {
		fec->waiting = fec->refs && !fec_decide(fec);
		if (fec->waiting)
			continue;
		queue_add(&steer->resolved, &fec->work);
		subject_changed(&fec->changed);
	}
}

void steer_run(struct steer *steer, size_t limit)
{
	struct binding *binding;

	for (size_t n = 0; n < limit && (binding = queue_pop(&steer->policies->changed_bindings,
							     struct binding, work));
	     n++) {
		follow_binding(steer, binding);
		binding_done(binding);
	}
	owners_run(steer, limit);
	services_run(steer, limit);
	fecs_run(steer, limit);
	sessions_run(steer);
}

size_t steer_undecided(const struct steer *steer)
{
	return steer->contested.count + steer->ranges.tree.count + steer->dirty_services.count +
	       steer->dirty.count + steer->dirty_sessions.count;
}
