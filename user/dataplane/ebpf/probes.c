/* Ids that no route leads to, for frames that the agent itself sends on srpm0. */
#include "dataplane/ebpf/private.h"

struct probe_path {
	struct tc_id *id;
	struct tc_list list;
	uint8_t mac[NL_MAC_SIZE];
};

/* Takes over the references in `fec`. NULL for that says that making it has failed. */
static struct probe_path *finish(struct ebpf *ebpf, struct probe_path *path, struct tc_fec *fec)
{
	static const uint64_t nobody[2];

	if (fec && !(path->id = tc_id_new(ebpf, nobody)))
		tc_fecs_put(ebpf, fec, 1);
	if (path->id && !tc_id_write(ebpf, path->id, fec, 1)) {
		tc_id_mac(ebpf, path->id, path->mac);
		return path;
	}
	complain(ebpf->host, "cannot make a way for probes: %s", ebpf->program.error.s);
	probe_path_close(ebpf, path);
	return NULL;
}

/* The list is the probe's own and has no counter, so that probes do not count as traffic. */
struct probe_path *probe_path_open(struct ebpf *ebpf, const struct stack *stack,
				   const struct addr *last_sid)
{
	struct tc_fec fec = { .record.flags = ebpf->host->config->reduced ? SRPM_FEC_REDUCED : 0 };
	struct probe_path *path = xzalloc(sizeof(*path));
	bool failed = tc_list_write(ebpf, stack, &path->list) < 0;

	fec.record.list = path->list.index;
	if (last_sid->family) {
		fec.record.flags |= SRPM_FEC_SERVICE_SID;
		memcpy(fec.record.service_sid, last_sid->bytes, sizeof(fec.record.service_sid));
	}
	return finish(ebpf, path, failed ? NULL : &fec);
}

struct probe_path *probe_path_open_plain(struct ebpf *ebpf, const struct nht_key *to)
{
	struct tc_fec fec = { .igp = tc_nht_get(ebpf, to, false) };

	return finish(ebpf, xzalloc(sizeof(struct probe_path)), fec.igp ? &fec : NULL);
}

bool probe_path_is_resolving(const struct probe_path *path)
{
	struct observer passing = { 0 };
	bool resolving = tc_nht_resolving(path->list.nht, &passing);

	observer_clear(&passing);
	return resolving;
}

void probe_path_close(struct ebpf *ebpf, struct probe_path *path)
{
	if (path->id)
		tc_id_put(ebpf, path->id);
	tc_list_release(ebpf, &path->list);
	free(path);
}

void probe_path_mac(const struct probe_path *path, uint8_t mac[NL_MAC_SIZE])
{
	memcpy(mac, path->mac, NL_MAC_SIZE);
}
