/* Finding an earlier agent's maps through the program that it attached. */
#include <bpf/bpf.h>
#include <errno.h>
#include <unistd.h>

#include "dataplane/ebpf/program.h"

int predecessor_map(const struct predecessor *old, const char *name)
{
	for (size_t i = 0; i < old->count; i++)
		if (!strcmp(old->names[i], name))
			return old->fds[i];
	return -1;
}

void predecessor_close(struct predecessor *old)
{
	while (old->count)
		close(old->fds[--old->count]);
}

static int read_meta(struct predecessor *old, int fd, size_t size)
{
	struct srpm_meta *meta = xzalloc(MAX(size, sizeof(*meta)));
	uint32_t key = 0;
	int err = bpf_map_lookup_elem(fd, &key, meta);

	if (!err &&
	    (meta->layout == SRPM_LAYOUT ? size == sizeof(*meta) :
					   meta->layout < SRPM_LAYOUT && size < sizeof(*meta)))
		old->layout = meta->layout;
	memcpy(old->tunnel_source, meta->tunnel_source, sizeof(old->tunnel_source));
	free(meta);
	return err;
}

static int open_map(struct predecessor *old, uint32_t id)
{
	struct bpf_map_info info = { 0 };
	int fd = bpf_map_get_fd_by_id(id), err;
	__u32 size = sizeof(info);

	if (fd < 0)
		return fd;
	err = bpf_obj_get_info_by_fd(fd, &info, &size);
	memcpy(old->names[old->count], info.name, sizeof(old->names[0]));
	old->fds[old->count++] = fd;
	return err || strcmp(info.name, "srpm_meta") != 0 ? err :
							    read_meta(old, fd, info.value_size);
}

int predecessor_open(struct predecessor *old, uint32_t prog_id)
{
	uint32_t ids[ARRAY_SIZE(old->fds)];
	struct bpf_prog_info info = { .nr_map_ids = ARRAY_SIZE(ids), .map_ids = (uintptr_t)ids };
	int fd = bpf_prog_get_fd_by_id(prog_id), err;
	__u32 size = sizeof(info);

	*old = (struct predecessor){ 0 };
	if (fd < 0)
		return fd;
	err = bpf_obj_get_info_by_fd(fd, &info, &size);
	close(fd);
	for (size_t i = 0; !err && i < MIN(info.nr_map_ids, ARRAY_SIZE(ids)); i++)
		err = open_map(old, ids[i]);
	if (err)
		predecessor_close(old);
	return err;
}
