/* Recognising an inherited path among ours: by its content, or by its identity. */
#include "dataplane/ebpf/inherited_policy.h"
#include "policy/drains.h"

static bool has_member(const struct inherited *p, size_t at, const struct candidate *c, size_t i)
{
	const struct inherited *child = child_of(p, at);
	struct stack theirs, ours;

	if (c->path->info.type != PATH_EXPLICIT)
		return child && child->is.confirmed && child->known == c->members[i].child;
	record_stack(p->ebpf, record_member(p->ebpf, p->original, at)->index, &theirs);
	candidate_stack(c, i, &ours);
	return stack_equal(&theirs, &ours);
}

static bool is_our_path(const struct inherited *p, uint64_t working, const struct candidate *c)
{
	if (original_of(p)->type != record_type(c->path))
		return false;
	for (size_t i = 0; i < c->n_members; i++) {
		size_t at;

		if (c->members[i].fault)
			continue;
		if (!working)
			return false;
		at = c->path->info.type == PATH_PER_FLOW ? path_constituents(c->path)[i].fc :
							   (size_t)__builtin_ctzll(working);
		if (!(working >> at & 1) || !has_member(p, at, c, i))
			return false;
		working &= ~(1ULL << at);
	}
	return !working;
}

/* The candidate path that it was made from, as we know that. It may have been changed since. */
static const struct candidate *successor_of(const struct inherited *p)
{
	const struct candidate *c;

	LIST_FOREACH(c, &p->known->candidates, link)
		if (record_tag(c) == original_of(p)->tag)
			return c;
	return NULL;
}

bool inherited_is_drained(const struct inherited *p)
{
	const struct candidate *c = p->ebpf->policies->drains.count ? successor_of(p) : NULL;

	return c ? candidate_is_drained(c) : policy_is_drained(p->known);
}

static bool has_constituent(const struct path *path, uint32_t color)
{
	for (size_t i = 0; i < path->n_constituents; i++)
		if (path_constituents(path)[i].color == color)
			return true;
	return false;
}

/* Ours is that path or a better one, and lacks nothing that still works for it. */
static bool has_taken_over(const struct inherited *p, uint64_t working)
{
	const struct candidate *c = successor_of(p), *active = p->known->active;

	if (!c || (c != active && candidate_cmp(active, c, NULL) > 0))
		return false;
	for (size_t i = 0; i < active->n_members; i++)
		if (active->members[i].fault == FAULT_PROBE_PENDING)
			return false;
	for (size_t i = 0; i < record_members(original_of(p)); i++) {
		const struct inherited *child = working >> i & 1 ? child_of(p, i) : NULL;

		if (child && !child->is.confirmed && has_constituent(c->path, color_of(child)))
			return false;
	}
	return true;
}

bool inherited_is_succeeded(const struct inherited *p, uint64_t working)
{
	return is_our_path(p, working, p->known->active) || has_taken_over(p, working);
}

void inherited_add_new_drops(const struct inherited *p, struct srpm_path *record)
{
	const struct candidate *c = successor_of(p);
	uint8_t drops = c ? path_dropped_classes(c->path) : 0;

	record->dropped_classes |= drops;
	for (size_t fc = 0; fc < SRPM_CLASSES; fc++)
		if (drops & BIT(fc) && child_of(p, fc) &&
		    !has_constituent(c->path, color_of(child_of(p, fc))))
			record->members[fc].index = SRPM_EMPTY;
}
