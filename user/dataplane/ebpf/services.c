/* The service SIDs and labels of single prefixes: srpm_services. */
#include <bpf/bpf.h>

#include "dataplane/ebpf/private.h"

#define BITS_BEFORE_PREFIX (8 * (offsetof(struct srpm_service_key, prefix) - sizeof(__u32)))

void tc_fec_use_services(struct tc_fec *fec, const struct tc_id *id, uint32_t member)
{
	memset(fec->record.service_sid, 0, sizeof(fec->record.service_sid));
	fec->record.flags |= SRPM_FEC_OWN_SERVICES;
	fec->record.services.id = tc_id_index(id);
	fec->record.services.member = member;
}

static struct srpm_service_key key_of(uint32_t id, uint32_t member, const struct prefix *prefix)
{
	struct srpm_service_key key = { BITS_BEFORE_PREFIX + prefix->len, id, member };

	memcpy(key.prefix, prefix->addr.bytes, sizeof(key.prefix));
	return key;
}

int tc_service_write(struct ebpf *ebpf, const struct tc_service *service)
{
	struct srpm_service_key key = key_of(service->id, service->member, &service->prefix);
	struct srpm_service entry = { .table = service->table, service->prefix.addr.family };

	memcpy(entry.value, service->value.bytes, sizeof(entry.value));
	if (service->value.family == AF_MPLS)
		entry.value[0] = addr_to_u32(&service->value);
	return bpf_map_update_elem(program_services_fd(&ebpf->program), &key, &entry, BPF_ANY);
}

/* It can fail only because there is none. */
void tc_service_delete(struct ebpf *ebpf, const struct tc_service *service)
{
	struct srpm_service_key key = key_of(service->id, service->member, &service->prefix);

	bpf_map_delete_elem(program_services_fd(&ebpf->program), &key);
}

struct addr record_service(const struct ebpf *ebpf, const struct srpm_fec *fec,
			   const struct prefix *prefix)
{
	struct srpm_service_key key = key_of(fec->services.id, fec->services.member, prefix);
	struct srpm_service own;

	if (fec->flags & SRPM_FEC_OWN_SERVICES &&
	    bpf_map_lookup_elem(program_services_fd(&ebpf->program), &key, &own))
		return (struct addr){ 0 };
	if (fec->flags & SRPM_FEC_SERVICE_SID)
		return addr_make(AF_INET6,
				 fec->flags & SRPM_FEC_OWN_SERVICES ? own.value : fec->service_sid);
	if (fec->flags & SRPM_FEC_SERVICE_LABEL)
		return addr_from_u32(AF_MPLS, fec->flags & SRPM_FEC_OWN_SERVICES ?
						      own.value[0] :
						      fec->service_label);
	return (struct addr){ 0 };
}

/* The next key is read first, since the walk would begin again after one that has gone. */
void tc_services_adopt(struct ebpf *ebpf, bool (*keep)(const struct tc_service *, void *),
		       void *arg)
{
	int fd = program_services_fd(&ebpf->program);
	struct srpm_service_key key, next;
	struct srpm_service entry;

	for (int end = bpf_map_get_next_key(fd, NULL, &next); !end;) {
		struct tc_service found;

		key = next;
		end = bpf_map_get_next_key(fd, &key, &next);
		if (bpf_map_lookup_elem(fd, &key, &entry))
			continue;
		found = (struct tc_service){ key.id,
					     key.member,
					     entry.table,
					     { addr_make((int)entry.family, key.prefix),
					       key.bits - BITS_BEFORE_PREFIX } };
		if (!keep(&found, arg))
			tc_service_delete(ebpf, &found);
	}
}
