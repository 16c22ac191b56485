/* srpm_bsids: who holds which Binding SID, so that the next agent gives out the same. */
#include <bpf/bpf.h>

#include "dataplane/ebpf/private.h"

typedef VEC(struct srpm_bsid) bsid_keys;

static struct srpm_bsid key_of(const struct addr *sid)
{
	struct srpm_bsid key = { .family = sid->family };

	memcpy(key.value, sid->bytes, sizeof(key.value));
	return key;
}

static bsid_keys list_keys(int fd)
{
	struct srpm_bsid key, *previous = NULL;
	bsid_keys keys = { 0 };

	for (; fd >= 0 && !bpf_map_get_next_key(fd, previous, &key); previous = &key)
		*vec_add(&keys) = key;
	return keys;
}

static void check(struct ebpf *ebpf, const struct addr *sid, int err)
{
	if (err && err != -ENOENT)
		complain(ebpf->host, "Binding SID %s may not survive a restart: %s",
			 addr_text(sid).s, strerror(-err));
}

void ebpf_remember_bsid(struct ebpf *ebpf, const struct addr *sid, const struct policy_key *holder,
			bool dynamic)
{
	struct srpm_bsid_holder value = { holder->color, holder->endpoint.family,
					  .dynamic = dynamic };
	struct srpm_bsid key = key_of(sid);

	memcpy(value.endpoint, holder->endpoint.bytes, sizeof(value.endpoint));
	check(ebpf, sid,
	      bpf_map_update_elem(program_bsids_fd(&ebpf->program), &key, &value, BPF_ANY));
}

void ebpf_forget_bsid(struct ebpf *ebpf, const struct addr *sid)
{
	const struct binding *b = tree_find(&ebpf->policies->bindings, sid);
	struct srpm_bsid key = key_of(sid);

	if (!ebpf->host->closing && (!b || (!b->holder && !b->reservation)))
		check(ebpf, sid, bpf_map_delete_elem(program_bsids_fd(&ebpf->program), &key));
}

bool ebpf_forget_stale_bsids(struct ebpf *ebpf, size_t limit)
{
	__typeof__(ebpf->inherited.bsids) *sids = &ebpf->inherited.bsids;

	while (limit-- && sids->count)
		ebpf_forget_bsid(ebpf, &vec_pop(sids));
	if (!sids->count)
		vec_free(sids);
	return sids->count;
}

int ebpf_inherit_bsids(struct ebpf *ebpf, int map_fd)
{
	int ours = program_bsids_fd(&ebpf->program), err = 0;
	bsid_keys keys = list_keys(map_fd);

	vec_foreach(key, &keys) {
		struct addr sid = addr_make(key->family, key->value);
		struct srpm_bsid_holder holder;

		*vec_add(&ebpf->inherited.bsids) = sid;
		if (tree_find(&ebpf->policies->bindings, &sid) ||
		    (err = bpf_map_lookup_elem(map_fd, key, &holder) ?:
				   bpf_map_update_elem(ours, key, &holder, BPF_ANY)))
			continue;
		policies_reserve(ebpf->policies, &sid,
				 &(struct policy_key){ holder.color,
						       addr_make(holder.family, holder.endpoint) },
				 holder.dynamic);
	}
	vec_free(&keys);
	return err;
}
