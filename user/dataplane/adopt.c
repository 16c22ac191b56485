/*
 * Taking over from an earlier agent.
 *
 * Everything that its routes lead to is set aside untouched, and new state is
 * built beside it. An id passes only to the group that it stood for. When the
 * peers have spoken, routes move to the new state and the rest is swept away.
 * A program of another layout stays attached behind ours until then, and goes
 * on serving its own ids.
 */
#include <bpf/bpf.h>

#include "dataplane/private.h"

struct survey {
	struct dataplane *dp;
	bool *in_use[TABLE_COUNT];
	uint32_t size[TABLE_COUNT];
};

static struct srpm_bsid bsid_key(const struct addr *sid)
{
	struct srpm_bsid key = { .family = sid->family };

	memcpy(key.value, sid->bytes, sizeof(key.value));
	return key;
}

void bsid_remember(struct dataplane *dp, const struct group_key *group, bool held)
{
	struct srpm_bsid_holder holder = { .family = group->next_hop.family,
					   .dynamic = group->dynamic };
	struct srpm_bsid key = bsid_key(&group->service);
	const struct binding *b;
	int fd, err = 0;

	if (group->kind != OFFER_BSID || dp->closing)
		return;
	fd = program_bsids_fd(&dp->program);
	holder.color = group->colors[0].value;
	memcpy(holder.endpoint, group->next_hop.bytes, sizeof(holder.endpoint));
	b = tree_find(&dp->policies->bindings, &group->service);
	if (held)
		err = bpf_map_update_elem(fd, &key, &holder, BPF_ANY);
	else if (!b || (!b->holder && !b->reservation))
		err = bpf_map_delete_elem(fd, &key);
	if (err && err != -ENOENT)
		complain(dp, "Binding SID %s may not survive a restart: %s",
			 addr_text(&group->service).s, strerror(-err));
}

static int inherit_bsids(struct dataplane *dp, int from)
{
	struct srpm_bsid key, *previous = NULL;
	struct srpm_bsid_holder holder;
	int to = program_bsids_fd(&dp->program), err = 0;
	VEC(struct srpm_bsid) keys = { 0 };

	for (; from >= 0 && !bpf_map_get_next_key(from, previous, &key); previous = &key)
		*vec_add(&keys) = key;
	vec_foreach(k, &keys) {
		struct addr sid = addr_make(k->family, k->value);
		const struct binding *b = tree_find(&dp->policies->bindings, &sid);
		struct policy_key policy;

		if (b || (err = bpf_map_lookup_elem(from, k, &holder) ?:
					bpf_map_update_elem(to, k, &holder, BPF_ANY)))
			continue;
		policy =
			(struct policy_key){ holder.color, .endpoint = addr_make(holder.family,
										 holder.endpoint) };
		policies_reserve(dp->policies, &sid, &policy, holder.dynamic);
	}
	vec_free(&keys);
	return err;
}

/* False for an index that names nothing, or that was noted before. */
static bool note(struct survey *s, enum table table, uint32_t index)
{
	if (index < SRPM_FIRST_INDEX || index >= s->size[table] || s->in_use[table][index])
		return false;
	return s->in_use[table][index] = true;
}

static void set_aside(struct survey *s, enum table table, uint32_t index, uint32_t length)
{
	for (uint32_t i = index; index >= SRPM_FIRST_INDEX && i < index + length; i++)
		if (note(s, table, i))
			*vec_add(&s->dp->inherited[table]) = i;
}

static const void *record_at(const struct survey *s, enum table table, uint32_t index)
{
	return table_at(&s->dp->program, table,
			index < s->dp->program.pools[table].capacity ? index : 0);
}

static void set_aside_list(struct survey *s, uint32_t index)
{
	const struct srpm_list *list = record_at(s, TABLE_LISTS, index);

	set_aside(s, TABLE_LISTS, index,
		  list->flags & SRPM_LIST_SRV6 ? howmany(list->count, SRPM_LIST_SIDS) : 1);
}

static void set_aside_path(struct survey *s, uint32_t index)
{
	const struct srpm_path *path = record_at(s, TABLE_PATHS, index);

	set_aside(s, TABLE_PATHS, index, howmany(path->count, SRPM_PATH_MEMBERS) ?: 1);
	for (uint32_t i = 0; path->type == SRPM_PATH_EXPLICIT && i < path->count; i++) {
		const struct srpm_path *part =
			record_at(s, TABLE_PATHS, index + i / SRPM_PATH_MEMBERS);

		set_aside_list(s, part->members[i % SRPM_PATH_MEMBERS].index);
	}
}

/* The adopter holds one reference until the sweep. */
static void inherit_id(struct dataplane *dp, const struct addr *gateway)
{
	uint32_t index = tc_id_of_gateway(gateway);
	struct tc_id *id;

	if (!index || tree_find(&dp->ids, &index))
		return;
	id = tc_id_at(dp, index);
	id->inherited = id->needs_neighbor = true;
	*vec_add(&dp->inherited_ids) = id;
}

static void note_gateway(const struct nl_event *event, void *arg)
{
	struct dataplane *dp = arg;

	if (event->object == NL_NEIGHBOR && event->neighbor.ifindex == dp->ifindex)
		inherit_id(dp, &event->neighbor.addr);
	else if (event->object == NL_NEXTHOP && event->nexthop.kind == NL_NH_HOP &&
		 event->nexthop.hop.ifindex == dp->ifindex)
		inherit_id(dp, &event->nexthop.hop.gateway);
}

static void survey_ids(struct survey *s)
{
	struct dataplane *dp = s->dp;

	vec_foreach(item, &dp->inherited_ids) {
		const struct srpm_id *slot = record_at(s, TABLE_IDS, (*item)->index);

		note(s, TABLE_IDS, (*item)->index);
		if (!note(s, TABLE_TARGETS, slot->target))
			continue;
		memcpy((*item)->owner.digest, slot->owner, sizeof(slot->owner));
		tree_insert(&dp->owners, &(*item)->owner);
	}
	/* No route leads to the others: they were probes, or were being given up. */
	for (uint32_t i = SRPM_FIRST_INDEX; i < dp->program.pools[TABLE_IDS].capacity; i++)
		if (!s->in_use[TABLE_IDS][i])
			slot_set(&dp->program, TABLE_IDS, i, 0);
}

static void survey_slots(struct survey *s)
{
	struct program *program = &s->dp->program;

	for (uint32_t i = SRPM_FIRST_INDEX; i < s->size[TABLE_POLICIES]; i++) {
		if (slot_get(program, TABLE_POLICIES, i)) {
			set_aside(s, TABLE_POLICIES, i, 1);
			set_aside_path(s, slot_get(program, TABLE_POLICIES, i));
		}
	}
	for (uint32_t i = SRPM_FIRST_INDEX; i < s->size[TABLE_REACHES]; i++) {
		if (slot_get(program, TABLE_REACHES, i)) {
			set_aside(s, TABLE_REACHES, i, 1);
			set_aside(s, TABLE_HOPSETS, slot_get(program, TABLE_REACHES, i), 1);
		}
	}
}

static int survey(struct dataplane *dp)
{
	struct survey s = { .dp = dp };
	int err = nl_dump(dp->dumps, NL_NEIGHBOR, note_gateway, dp) ?:
			  nl_dump(dp->dumps, NL_NEXTHOP, note_gateway, dp);

	for (enum table t = 0; t < TABLE_COUNT; t++)
		s.size[t] = dp->program.pools[t].capacity;
	vec_foreach(id, &dp->inherited_ids)
		s.size[TABLE_IDS] = MAX(s.size[TABLE_IDS], (*id)->index + 1);
	for (enum table t = 0; t < TABLE_COUNT; t++)
		s.in_use[t] = xzalloc(s.size[t]);
	survey_ids(&s);
	survey_slots(&s);
	/* Ids last: only they can make the maps grow, which copies what has been adopted. */
	for (int t = TABLE_COUNT - 1; t >= 0; t--) {
		err = err ?: table_adopt(&dp->program, t, s.in_use[t], s.size[t]);
		free(s.in_use[t]);
	}
	return err;
}

/* Inherited next hops follow the underlay from the start, so adoption strands no traffic. */
void adopt_reaches(struct dataplane *dp)
{
	size_t kept = 0;

	vec_foreach(index, &dp->inherited[TABLE_REACHES]) {
		const struct srpm_reach *slot = table_at(&dp->program, TABLE_REACHES, *index);
		struct tc_reach_key key = { .to.addr = addr_make(slot->family, slot->address),
					    .first_sid = slot->first_sid };

		memcpy(key.to.dev, slot->dev, sizeof(key.to.dev) - 1);
		if (tree_find(&dp->reaches, &key))
			dp->inherited[TABLE_REACHES].items[kept++] = *index;
		else
			*vec_add(&dp->inherited_reaches) = tc_reach_get(dp, &key, *index);
	}
	dp->inherited[TABLE_REACHES].count = kept;
}

static int open_program(struct dataplane *dp, const struct filter_list *filters,
			struct predecessor *olds)
{
	const struct predecessor *same = NULL;
	int err = 0;

	dp->handle = 1;
	for (size_t i = 0; !err && i < filters->ours.count; i++) {
		err = predecessor_open(&olds[i], filters->ours.items[i].prog_id);
		if (!same)
			dp->handle = olds[i].same_layout ?
					     filters->ours.items[i].handle :
					     MAX(dp->handle, filters->ours.items[i].handle + 1);
		same = same ?: olds[i].same_layout ? &olds[i] : NULL;
	}
	if (err) {
		log_error("cannot open the earlier agent's BPF maps: %s", strerror(-err));
	} else if ((err = program_open(&dp->program, same))) {
		log_error("cannot load the tc program: %s%s", strerror(-err),
			  err == -EPERM ? "; it needs CAP_BPF and CAP_PERFMON" :
					  "; it needs CONFIG_BPF_SYSCALL and Linux 6.1 or later");
	} else {
		dp->program.meta->beside = filters->ours.count > (same != NULL);
	}
	return err;
}

int adopt_program(struct dataplane *dp)
{
	struct filter_list filters;
	int err = filters_list(dp->nl, dp->ifindex, true, &filters);
	struct predecessor *olds = xzalloc(filters.ours.count * sizeof(*olds));

	err = err ?: open_program(dp, &filters, olds);
	if (!err && dp->program.meta->beside)
		log_info("found a tc program of another layout; building beside it");
	for (size_t i = 0; i < filters.ours.count; i++) {
		if (!err && !i)
			memcpy(dp->program.meta->tunnel_source, olds->tunnel_source,
			       sizeof(olds->tunnel_source));
		err = err ?: inherit_bsids(dp, predecessor_map(&olds[i], "srpm_bsids"));
		predecessor_close(&olds[i]);
	}
	if (!err && filters.ours.count && (err = survey(dp)))
		log_error("cannot adopt the earlier agent's state: %s", strerror(-err));
	free(olds);
	filters_free(&filters);
	return err;
}

static int remove_other_layouts(struct dataplane *dp, uint32_t ifindex)
{
	struct filter_list filters;
	int err = filters_list(dp->nl, ifindex, ifindex == dp->ifindex, &filters);

	vec_foreach(filter, &filters.ours)
		if (!err && filter->handle != dp->handle)
			err = filter_remove(dp->nl, filter);
	filters_free(&filters);
	return err;
}

static void forget_stale_bsids(struct dataplane *dp)
{
	struct srpm_bsid key, *previous = NULL;
	VEC(struct addr) sids = { 0 };

	for (; !bpf_map_get_next_key(program_bsids_fd(&dp->program), previous, &key);
	     previous = &key)
		*vec_add(&sids) = addr_make(key.family, key.value);
	vec_foreach(sid, &sids)
		bsid_remember(dp, &(struct group_key){ .kind = OFFER_BSID, .service = *sid },
			      false);
	vec_free(&sids);
}

void adopt_release(struct dataplane *dp)
{
	dp->owners = TREE_BY_BYTES(struct tc_owner, digest);
	vec_foreach(item, &dp->inherited_ids) {
		struct tc_id *id = *item;

		/* If the kernel refused to move a route off it, that route drops from now on. */
		if (id->inherited && !dp->closing) {
			table_retire(&dp->program, TABLE_TARGETS,
				     slot_get(&dp->program, TABLE_IDS, id->index), 1);
			slot_set(&dp->program, TABLE_IDS, id->index, SRPM_EMPTY);
		}
		tc_id_put(dp, id);
	}
	vec_free(&dp->inherited_ids);
	vec_foreach(reach, &dp->inherited_reaches)
		tc_reach_put(dp, *reach);
	vec_free(&dp->inherited_reaches);
	for (enum table t = 0; t < TABLE_COUNT; t++) {
		vec_foreach(index, &dp->inherited[t])
			table_retire(&dp->program, t, *index, 1);
		vec_free(&dp->inherited[t]);
	}
}

void adopt_sweep(struct dataplane *dp)
{
	int err = 0;

	dp->sweep_due = false;
	adopt_release(dp);
	forget_stale_bsids(dp);
	if (dp->program.meta->beside)
		err = remove_other_layouts(dp, dp->ifindex) ?:
			      remove_other_layouts(dp, dp->peer_ifindex);
	if (err)
		log_warning("cannot remove the earlier tc program: %s", strerror(-err));
	dp->program.meta->beside = err != 0;
}
