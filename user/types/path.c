/*
 * The packed form of a candidate path. After the header come what a dynamic path asks for, the
 * lists, the constituents, the Binding SIDs, the two names, and the segments. All segments
 * of a list have one size: with descriptors if any of them needs one.
 */
#include "types/path.h"

#define SHORT_SEGMENT offsetof(struct segment, descriptor)
#define WITH_DESCRIPTORS 0x80000000U

void path_draft_init(struct path_draft *draft)
{
	*draft = (struct path_draft){
		.info = { .preference = PATH_DEFAULT_PREFERENCE,
			  .priority = PATH_DEFAULT_PRIORITY },
	};
}

struct path_list *path_draft_add_list(struct path_draft *draft, uint32_t weight)
{
	struct path_list *list = vec_add(&draft->lists);

	*list = (struct path_list){ .weight = weight };
	return list;
}

void path_draft_add_segment(struct path_draft *draft, const struct segment *segment)
{
	struct path_list *list = &draft->lists.items[draft->lists.count - 1];

	*vec_add(&draft->segments) = *segment;
	list->count++;
	if (segment_has_descriptor(segment))
		list->at = WITH_DESCRIPTORS;
}

void path_draft_free(struct path_draft *draft)
{
	vec_free(&draft->lists);
	vec_free(&draft->segments);
	vec_free(&draft->constituents);
	vec_free(&draft->bsids);
}

static size_t segment_size(const struct path_list *list)
{
	return list->at & WITH_DESCRIPTORS ? sizeof(struct segment) : SHORT_SEGMENT;
}

static char *append(char *to, const void *from, size_t len)
{
	return len ? mempcpy(to, from, len) : to;
}

struct path *path_from_draft(struct path_draft *draft)
{
	size_t lists = draft->lists.count * sizeof(struct path_list);
	size_t constituents = draft->constituents.count * sizeof(struct constituent);
	size_t bsids = draft->bsids.count * sizeof(struct sid);
	size_t dynamic = draft->info.is_dynamic ? sizeof(*draft->dynamic) : 0;
	size_t size =
		dynamic + lists + constituents + bsids + draft->name_len + draft->policy_name_len;
	const struct segment *segment = draft->segments.items;
	struct path *path;
	char *out;

	vec_foreach(list, &draft->lists) {
		list->at |= size;
		size += list->count * segment_size(list);
	}
	path = xzalloc(sizeof(*path) + size);
	path->refs = 1;
	path->size = sizeof(*path) + size;
	path->info = draft->info;
	path->n_lists = draft->lists.count;
	path->n_constituents = draft->constituents.count;
	path->n_bsids = draft->bsids.count;
	path->name_len = draft->name_len;
	path->policy_name_len = draft->policy_name_len;

	out = append((char *)path->data, draft->dynamic, dynamic);
	out = append(out, draft->lists.items, lists);
	out = append(out, draft->constituents.items, constituents);
	out = append(out, draft->bsids.items, bsids);
	out = append(out, draft->name, draft->name_len);
	out = append(out, draft->policy_name, draft->policy_name_len);
	vec_foreach(list, &draft->lists)
		for (size_t i = 0; i < list->count; i++)
			out = append(out, segment++, segment_size(list));
	path_draft_free(draft);
	return path;
}

struct path *path_get(struct path *path)
{
	path->refs++;
	return path;
}

void path_put(struct path *path)
{
	if (path && !--path->refs)
		free(path);
}

bool path_equal(const struct path *a, const struct path *b)
{
	size_t skip = offsetof(struct path, info);

	return a->size == b->size &&
	       !memcmp((const char *)a + skip, (const char *)b + skip, a->size - skip);
}

struct path *path_with_list(const struct path *path, const struct segment *segments, size_t count)
{
	struct path_draft draft = { path->info,	    .name = path_name(path), path_policy_name(path),
				    path->name_len, path->policy_name_len,   path_dynamic(path) };

	for (size_t i = 0; i < path->n_bsids; i++)
		*vec_add(&draft.bsids) = path_bsids(path)[i];
	path_draft_add_list(&draft, 1);
	for (size_t i = 0; i < count; i++)
		path_draft_add_segment(&draft, &segments[i]);
	return path_from_draft(&draft);
}

const struct dynamic_path *path_dynamic(const struct path *path)
{
	return (const struct dynamic_path *)path->data;
}

const struct path_list *path_lists(const struct path *path)
{
	return (const struct path_list *)(path_dynamic(path) + path->info.is_dynamic);
}

const struct constituent *path_constituents(const struct path *path)
{
	return (const struct constituent *)(path_lists(path) + path->n_lists);
}

const struct sid *path_bsids(const struct path *path)
{
	return (const struct sid *)(path_constituents(path) + path->n_constituents);
}

const char *path_name(const struct path *path)
{
	return (const char *)(path_bsids(path) + path->n_bsids);
}

const char *path_policy_name(const struct path *path)
{
	return path_name(path) + path->name_len;
}

struct segment path_segment(const struct path *path, const struct path_list *list, size_t index)
{
	const char *first = (const char *)path->data + (list->at & ~WITH_DESCRIPTORS);
	struct segment segment = { 0 };

	memcpy(&segment, first + index * segment_size(list), segment_size(list));
	return segment;
}

const char *path_type_name(const struct path_info *info)
{
	static const char *const names[] = { "explicit", "composite", "per-flow" };

	return info->is_dynamic ? "dynamic" : names[info->type];
}

static struct message node_or_adjacency(const struct segment *segment)
{
	const struct descriptor *d = &segment->descriptor;
	struct addr_text local = addr_text(&d->local), remote = addr_text(&d->remote);

	if (segment_is_node(segment))
		return message("node %s", local.s);
	if (segment->type == 'F' || segment->type == 'H' || segment->type == 'K')
		return message("adjacency %s remote %s", local.s, remote.s);
	if (addr_is_null(&d->remote) && !d->remote_id)
		return message("adjacency %s interface-id %u", local.s, d->local_id);
	return message("adjacency %s interface-id %u remote %s remote-interface-id %u", local.s,
		       d->local_id, remote.s, d->remote_id);
}

struct message descriptor_text(const struct segment *segment)
{
	struct message text = node_or_adjacency(segment);

	return segment->has_algorithm ? message("%s algorithm %u", text.s, segment->algorithm) :
					text;
}

/* RFC 9831 lets the remote side of an adjacency with an interface ID be zero. */
struct sid_key sid_key_of(const struct segment *s)
{
	struct sid_key key = { s->descriptor.local_id, s->type, s->algorithm,
			       .local = s->descriptor.local };

	if (!segment_has_descriptor(s))
		return (struct sid_key){ .local = s->sid.value };
	if (!addr_is_null(&s->descriptor.remote))
		key.remote = s->descriptor.remote;
	return key;
}

int sid_entry_cmp(const struct sid_entry *a, const struct sid_entry *b)
{
	struct sid_key left = sid_key_of(&a->segment), right = sid_key_of(&b->segment);

	return memcmp(&left, &right, sizeof(left));
}
