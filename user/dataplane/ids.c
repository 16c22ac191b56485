/* What stands behind the id of a FEC in the tc program. */
#include "dataplane/private.h"
#include "util/digest.h"

/*
 * What goes into it is part of the map layout. Neighbors' slots differ from agent to
 * agent, and are left out.
 */
void fec_digest(const struct fec *fec, uint64_t digest[2])
{
	unsigned __int128 hash = DIGEST_START;

	for (const struct fec_member *m = fec->members; m < fec->members + fec->key.count; m++) {
		const struct service_key *key = &m->path->key;
		size_t skipped = key->block_table ? 0 :
				 *key->dev	  ? offsetof(struct service_key, dev) :
						    offsetof(struct service_key, n_colors);

		hash = digest_add(hash, (const char *)key + skipped,
				  service_key_size(key) - skipped);
		if (fec->key.count > 1)
			hash = digest_add(hash, &m->rank, sizeof(m->rank));
	}
	digest[0] = hash >> 64;
	digest[1] = hash;
}

static struct srpm_fec describe(const struct config *config, const struct service_path *path)
{
	struct srpm_fec record = { .dropped_classes = path->dropped_classes };
	const struct service_key *key = &path->key;

	if (key->kind == ROUTE_BSID ? key->reduced : config->reduced)
		record.flags |= SRPM_FEC_REDUCED;
	if (path->steering == STEER_DROP ||
	    (key->kind == ROUTE_BSID && path->steering == STEER_NOWHERE))
		record.flags |= SRPM_FEC_DROP;
	if (key->kind == ROUTE_BSID) {
		record.flags |= key->family == AF_MPLS ? SRPM_FEC_LABEL_BSID : SRPM_FEC_SRV6_BSID;
	} else if (key->service.family == AF_MPLS) {
		record.flags |= SRPM_FEC_SERVICE_LABEL;
		record.service_label = addr_to_u32(&key->service);
	} else if (key->service.family) {
		record.flags |= SRPM_FEC_SERVICE_SID;
		record.service_shape.block = path->shape.block;
		record.service_shape.end = path->shape.end;
		memcpy(record.service_sid, key->service.bytes, sizeof(record.service_sid));
	}
	return record;
}

/* Whatever it gives, `tc` holds what it has got. */
static int prepare(struct forwarding *f, const struct tc_id *id, const struct service_path *path,
		   struct tc_fec *tc)
{
	struct ebpf *ebpf = f->dp->ebpf;

	*tc = (struct tc_fec){ describe(f->dp->host.config, path) };
	if (path->key.block_table)
		tc_fec_use_services(tc, id, fec_member_of(f->fec, path));
	if (path->fail_closed && !(tc->fail_closed = tc_policy_get(ebpf, path->fail_closed)))
		return -ENOSPC;
	if (path->igp && path->igp->hops &&
	    !(tc->igp = tc_nht_get(ebpf, &path->igp->key, nht_resolves(path->igp))))
		return -ENOSPC;
	if (path->steering != STEER_POLICY)
		return 0;
	return tc_policy_status(tc->policy = tc_policy_get(ebpf, path->policy), &f->observer);
}

/*
 * The policies of the first routes are all kept in the maps, so that a failover only
 * rewrites ids.
 */
static void hold_standbys(struct forwarding *f)
{
	const struct fec *fec = f->fec;

	for (size_t i = 0; fec->key.count > 1 && i < MIN(fec->key.count, fec->paths.count + 1); i++)
		if (fec->members[i].path->steering == STEER_POLICY)
			*vec_add(&f->held) =
				tc_policy_get(f->dp->ebpf, fec->members[i].path->policy);
}

int forwarding_write_id(struct forwarding *f, struct tc_id *id)
{
	struct tc_fec parts[SRPM_MAX_MULTIPATH];
	size_t count = f->fec->paths.count;
	int err = 0;

	if (!count)
		return 0;
	for (size_t i = 0; i < count; i++) {
		int status = prepare(f, id, f->fec->paths.items[i], &parts[i]);

		err = err == -ENOSPC ? err : status ?: err;
	}
	if (!err) {
		err = tc_id_write(f->dp->ebpf, id, parts, count);
		hold_standbys(f);
		return err;
	}
	for (size_t i = 0; i < count; i++) {
		*vec_add(&f->held) = parts[i].policy;
		parts[i].policy = NULL;
	}
	tc_fecs_put(f->dp->ebpf, parts, count);
	return err;
}

void forwarding_release_held(struct forwarding *f, size_t count)
{
	for (size_t i = 0; i < count; i++)
		tc_policy_put(f->held.items[i]);
	f->held.count -= count;
	if (f->held.count)
		memmove(f->held.items, f->held.items + count,
			f->held.count * sizeof(*f->held.items));
	else
		vec_free(&f->held);
}
