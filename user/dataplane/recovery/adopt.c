/* Setting inherited state aside, and sweeping it away. */
#include "dataplane/recovery/adopt.h"

#include "dataplane/ebpf/inherited.h"

#define RELEASED_PER_STEP 1024

struct adoption {
	struct host *host;
	struct ebpf *ebpf;
	struct fib *fib;
	struct program *program;
	uint32_t handle; /* of our filters on srpm0 */
	bool has_predecessor, keeping, sweep_due;
	VEC(uint32_t) inherited[TABLE_COUNT];
	VEC(struct tc_nht *) inherited_nhts;
	VEC(struct tc_id *) inherited_ids;
};

struct survey {
	struct adoption *adoption;
	bool *in_use[TABLE_COUNT];
	uint32_t size[TABLE_COUNT];
};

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
			*vec_add(&s->adoption->inherited[table]) = i;
}

static void set_aside_list(struct survey *s, uint32_t index)
{
	const struct srpm_list *list = record_at(s->adoption->ebpf, TABLE_LISTS, index);

	set_aside(s, TABLE_LISTS, index,
		  list->flags & SRPM_LIST_SRV6 ? howmany(list->count, SRPM_LIST_SIDS) : 1);
	set_aside(s, TABLE_LIST_STAT, list->counter, 1);
}

static void set_aside_path(struct survey *s, uint32_t index)
{
	const struct srpm_path *path = record_at(s->adoption->ebpf, TABLE_PATHS, index);

	set_aside(s, TABLE_PATHS, index, howmany(path->count, SRPM_PATH_MEMBERS) ?: 1);
	set_aside(s, TABLE_CLASS_STAT, path->counters, 1);
	for (uint32_t i = 0; path->type == SRPM_PATH_EXPLICIT && i < path->count; i++)
		set_aside_list(s, record_member(s->adoption->ebpf, index, i)->index);
}

/* We hold one reference until the sweep. */
static void inherit_id(struct adoption *adoption, const struct addr *gateway)
{
	struct tc_id *id = tc_id_inherit(adoption->ebpf, gateway);

	if (id)
		*vec_add(&adoption->inherited_ids) = id;
}

static void note_gateway(const struct nl_event *event, void *arg)
{
	struct adoption *adoption = arg;

	if (event->object == NL_NEIGHBOR && event->neighbor.ifindex == ebpf_ifindex(adoption->ebpf))
		inherit_id(adoption, &event->neighbor.addr);
	else if (event->object == NL_NEXTHOP && event->nexthop.kind == NL_NH_HOP &&
		 event->nexthop.hop.ifindex == ebpf_ifindex(adoption->ebpf))
		inherit_id(adoption, &event->nexthop.hop.gateway);
}

static bool note_fecs(struct survey *s, uint32_t index)
{
	const struct srpm_fec *record = record_at(s->adoption->ebpf, TABLE_FECS, index);

	if (!note(s, TABLE_FECS, index))
		return false;
	while (record->others && note(s, TABLE_FECS, record->next))
		record = record_at(s->adoption->ebpf, TABLE_FECS, record->next);
	return true;
}

static void survey_ids(struct survey *s)
{
	struct adoption *adoption = s->adoption;

	vec_foreach(item, &adoption->inherited_ids) {
		const struct srpm_id *slot =
			record_at(s->adoption->ebpf, TABLE_IDS, tc_id_index(*item));

		note(s, TABLE_IDS, tc_id_index(*item));
		if (note_fecs(s, slot->fec))
			tc_id_allow_claim(adoption->ebpf, *item);
	}
	/* No route leads to the others: they were probes, or were being given up. */
	for (uint32_t i = SRPM_FIRST_INDEX; i < adoption->program->pools[TABLE_IDS].capacity; i++)
		if (!s->in_use[TABLE_IDS][i])
			slot_set(adoption->program, TABLE_IDS, i, 0);
}

static void survey_slots(struct survey *s)
{
	struct program *program = s->adoption->program;

	for (uint32_t i = SRPM_FIRST_INDEX; i < s->size[TABLE_POLICIES]; i++) {
		uint32_t index = slot_get(program, TABLE_POLICIES, i);
		const struct srpm_path *path = record_at(s->adoption->ebpf, TABLE_PATHS, index);

		if (index) {
			set_aside(s, TABLE_POLICIES, i, 1);
			set_aside_path(s, index);
			set_aside_path(s, path->standby);
		}
	}
	for (uint32_t i = SRPM_FIRST_INDEX; i < s->size[TABLE_NHTS]; i++) {
		uint32_t index = slot_get(program, TABLE_NHTS, i) & ~SRPM_NHT_LOST;
		const struct srpm_hop *hops = record_at(s->adoption->ebpf, TABLE_HOPSETS, index);

		if (index) {
			set_aside(s, TABLE_NHTS, i, 1);
			set_aside(s, TABLE_HOPSETS, index, hops->count);
		}
	}
}

static int survey(struct adoption *adoption)
{
	struct survey s = { .adoption = adoption };
	int err = nl_dump(adoption->host->nl, NL_NEIGHBOR, note_gateway, adoption) ?:
			  nl_dump(adoption->host->nl, NL_NEXTHOP, note_gateway, adoption);

	for (enum table t = 0; t < TABLE_COUNT; t++)
		s.size[t] = adoption->program->pools[t].capacity;
	vec_foreach(id, &adoption->inherited_ids)
		s.size[TABLE_IDS] = MAX(s.size[TABLE_IDS], tc_id_index(*id) + 1);
	for (enum table t = 0; t < TABLE_COUNT; t++)
		s.in_use[t] = xzalloc(s.size[t]);
	survey_ids(&s);
	survey_slots(&s);
	/* Ids last: only they can make the maps grow, which copies what has been adopted. */
	for (int t = TABLE_COUNT - 1; t >= 0; t--) {
		err = err ?: table_adopt(adoption->program, t, s.in_use[t], s.size[t]);
		free(s.in_use[t]);
	}
	return err;
}

/* Inherited next hops follow the underlay from the start, so adoption strands no traffic. */
static void adopt_nhts(struct adoption *adoption)
{
	size_t kept = 0;

	vec_foreach(index, &adoption->inherited[TABLE_NHTS]) {
		struct tc_nht *nht = tc_nht_inherit(adoption->ebpf, *index);

		if (nht)
			*vec_add(&adoption->inherited_nhts) = nht;
		else
			adoption->inherited[TABLE_NHTS].items[kept++] = *index;
	}
	adoption->inherited[TABLE_NHTS].count = kept;
}

static int open_program(struct adoption *adoption, const struct filter_list *filters,
			struct predecessor *olds)
{
	const struct predecessor *same = NULL;
	int err = 0;

	adoption->handle = 1;
	for (size_t i = 0; !err && i < filters->ours.count; i++) {
		err = predecessor_open(&olds[i], filters->ours.items[i].prog_id);
		if (!same)
			adoption->handle = olds[i].layout ? filters->ours.items[i].handle :
							    MAX(adoption->handle,
								filters->ours.items[i].handle + 1);
		same = same ?: olds[i].layout ? &olds[i] : NULL;
	}
	if (err) {
		log_error("cannot open the earlier agent's BPF maps: %s", strerror(-err));
	} else if ((err = program_open(adoption->program, same))) {
		log_error("cannot load the tc program: %s%s", strerror(-err),
			  err == -EPERM ? "; it needs CAP_BPF and CAP_PERFMON" :
					  "; it needs CONFIG_BPF_SYSCALL and Linux 6.1 or later");
	} else {
		adoption->program->meta->beside = filters->ours.count > (same != NULL);
	}
	return err;
}

int adoption_open_program(struct adoption *adoption)
{
	struct filter_list filters;
	int err = filters_list(adoption->host->nl, ebpf_ifindex(adoption->ebpf), true, &filters);
	struct predecessor *olds = xzalloc(filters.ours.count * sizeof(*olds));

	err = err ?: open_program(adoption, &filters, olds);
	if (!err && adoption->program->meta->beside)
		log_info("found a tc program of another layout; building beside it");
	for (size_t i = 0; i < filters.ours.count; i++) {
		if (!err && !i)
			memcpy(adoption->program->meta->tunnel_source, olds->tunnel_source,
			       sizeof(olds->tunnel_source));
		err = err   ?:
			      ebpf_inherit_bsids(adoption->ebpf,
						 predecessor_map(&olds[i], "srpm_bsids"));
		predecessor_close(&olds[i]);
	}
	if (!err && filters.ours.count && (err = survey(adoption)))
		log_error("cannot adopt the earlier agent's state: %s", strerror(-err));
	adoption->has_predecessor = filters.ours.count;
	free(olds);
	filters_free(&filters);
	return err ?: ebpf_attach(adoption->ebpf, adoption->handle);
}

static int remove_other_layouts(struct adoption *adoption, uint32_t ifindex, bool egress)
{
	struct filter_list filters;
	int err = filters_list(adoption->host->nl, ifindex, egress, &filters);

	vec_foreach(filter, &filters.ours)
		if (!err && filter->handle != adoption->handle)
			err = filter_remove(adoption->host->nl, filter);
	filters_free(&filters);
	return err;
}

/* True while more is left. */
static bool release(struct adoption *adoption, size_t limit)
{
	struct ebpf *ebpf = adoption->ebpf;

	if (inherited_forget(ebpf, limit))
		return true;
	for (; limit && adoption->inherited_ids.count; limit--)
		tc_id_disinherit(ebpf, vec_pop(&adoption->inherited_ids));
	for (; limit && adoption->inherited_nhts.count; limit--)
		tc_nht_put(ebpf, vec_pop(&adoption->inherited_nhts));
	for (enum table t = 0; t < TABLE_COUNT; t++)
		for (; limit && adoption->inherited[t].count; limit--)
			table_retire(adoption->program, t, vec_pop(&adoption->inherited[t]), 1);
	if (!limit)
		return true;
	vec_free(&adoption->inherited_ids);
	vec_free(&adoption->inherited_nhts);
	for (enum table t = 0; t < TABLE_COUNT; t++) {
		vec_free(&adoption->inherited[t]);
		adoption->program->pools[t].expected = 0;
	}
	return false;
}

bool adoption_sweep(struct adoption *adoption)
{
	int err;

	if (!adoption->sweep_due)
		return false;
	if (release(adoption, RELEASED_PER_STEP) ||
	    ebpf_forget_stale_bsids(adoption->ebpf, RELEASED_PER_STEP))
		return true;
	adoption->sweep_due = false;
	err = remove_other_layouts(adoption, ebpf_ifindex(adoption->ebpf), true);
	err = err ?: remove_other_layouts(adoption, ebpf_ifindex(adoption->ebpf), false);
	err = err ?: remove_other_layouts(adoption, ebpf_peer_ifindex(adoption->ebpf), false);
	if (err)
		log_warning("cannot remove the earlier tc program: %s", strerror(-err));
	adoption->program->meta->beside = err != 0;
	return true;
}

struct adoption *adoption_new(struct host *host, struct ebpf *ebpf, struct fib *fib)
{
	struct adoption *adoption = xzalloc(sizeof(*adoption));

	*adoption = (struct adoption){ host, ebpf, fib, ebpf_program(ebpf) };
	return adoption;
}

void adoption_free(struct adoption *adoption)
{
	if (adoption && adoption->program->meta)
		release(adoption, SIZE_MAX);
	free(adoption);
}

static void watch_first_sid(const struct nl_nexthop *spec, void *arg)
{
	if (nl_nexthop_has_sids(spec))
		inherited_watch_address(
			arg, &(struct nht_key){ nl_nexthop_first_sid(spec), .is_sid = true });
}

static void watch(struct adoption *adoption)
{
	vec_foreach(id, &adoption->inherited_ids)
		inherited_watch(adoption->ebpf, *id);
	fib_visit_leaves(adoption->fib, watch_first_sid, adoption->ebpf);
}

bool adoption_covers_next_hops(const struct adoption *adoption, const struct steer *steer)
{
	vec_foreach(index, &adoption->inherited[TABLE_NHTS]) {
		const struct srpm_nht *nht = table_at(adoption->program, TABLE_NHTS, *index);
		struct addr address = addr_make(AF_INET6, nht->address);

		if (nht->family == AF_INET6 && steer_lookup(steer, RT_TABLE_MAIN, &address, 128))
			return true;
	}
	return false;
}

void adoption_begin(struct adoption *adoption)
{
	struct fib_counts found = fib_counts(adoption->fib);

	adopt_nhts(adoption);
	fib_adopt_services(adoption->fib);
	/* With S-BFD, that it had no route may be knowledge too. */
	adoption->keeping = found.routes || found.bsids ||
			    (adoption->has_predecessor && adoption->host->config->monitors.count);
	adoption->sweep_due = !adoption->keeping;
	fib_keep_inherited(adoption->fib, adoption->keeping);
	if (!adoption->keeping)
		return;
	watch(adoption);
	log_info("adopted %zu routes from an earlier agent", found.routes + found.bsids);
}

void adoption_end(struct adoption *adoption)
{
	adoption->keeping = false;
	adoption->sweep_due = true;
	fib_keep_inherited(adoption->fib, false);
}

bool adoption_is_keeping(const struct adoption *adoption)
{
	return adoption && adoption->keeping;
}

bool adoption_is_over(const struct adoption *adoption)
{
	return !adoption || (!adoption->keeping && !adoption->sweep_due);
}
