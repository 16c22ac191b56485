/* Segments, as written in `segment-list` blocks and in the `sid-database`. */
#include <net/if.h>

#include "config/grammar.h"
#include "util/tree.h"

#define MAX_WRITTEN_SEGMENTS 255

static void take_node(struct parser *p, struct segment *s)
{
	s->descriptor.local = take_address(p, 0);
	s->type = s->descriptor.local.family == AF_INET ? 'C' : 'D';
}

static void take_adjacency(struct parser *p, struct segment *s)
{
	struct descriptor *d = &s->descriptor;

	d->local = take_address(p, 0);
	if (take_if(p, "remote")) {
		s->type = d->local.family == AF_INET ? 'F' : 'H';
		d->remote = take_address(p, d->local.family);
		return;
	}
	if (!take_if(p, "interface-id"))
		fail_expected(p, "remote or interface-id");
	d->local_id = take_number(p, "an interface ID", 0, UINT32_MAX);
	s->type = d->local.family == AF_INET ? 'E' : 'G';
	if (s->type == 'E')
		return;
	d->remote = take_if(p, "remote") ? take_address(p, AF_INET6) :
					   (struct addr){ .family = AF_INET6 };
	if (take_if(p, "remote-interface-id"))
		d->remote_id = take_number(p, "an interface ID", 0, UINT32_MAX);
}

static void take_descriptor(struct parser *p, struct segment *s, bool adjacency)
{
	(adjacency ? take_adjacency : take_node)(p, s);
	s->has_algorithm = take_if(p, "algorithm");
	if (s->has_algorithm)
		s->algorithm = take_number(p, "an algorithm", 0, UINT8_MAX);
}

/* Once the data plane is known. */
static void check_algorithm(struct parser *p, const struct segment *s)
{
	if (s->has_algorithm && !segment_takes_algorithm(s))
		fail_line(p, "%s: an MPLS adjacency takes no algorithm", p->keyword->name);
}

/* Segments are read as their MPLS type first, since the data plane is named last. */
static void make_srv6(struct parser *p, struct segment *s)
{
	static const char mpls[] = "ADGH", srv6[] = "BIJK";
	const char *at = strchr(mpls, s->type);

	if (at)
		s->type = srv6[at - mpls];
	else
		fail_line(p, "%s: an SRv6 segment is named by IPv6 addresses, found %s",
			  p->keyword->name, addr_text(&s->descriptor.local).s);
}

static bool take_sid(struct parser *p, struct segment *s)
{
	if (take_if(p, "srv6-sid")) {
		make_srv6(p, s);
		s->sid.value = take_address(p, AF_INET6);
		while (take_structure(p, &s->sid.structure))
			continue;
	} else if (take_if_mpls_label(p)) {
		s->sid.value = take_label(p, 0);
	}
	return s->sid.value.family;
}

static void put_segment(struct printer *p, const struct segment *s, bool named)
{
	/* In the database, the line's keyword is the descriptor's first word. */
	if (segment_has_descriptor(s)) {
		struct message text = descriptor_text(s);

		put(p, "%s", named ? text.s : strchr(text.s, ' ') + 1);
	}
	if (s->sid.value.family)
		put(p, "%s %s", segment_is_srv6(s) ? "srv6-sid" : "mpls-label",
		    addr_text(&s->sid.value).s);
	else
		put(p, segment_is_srv6(s) ? "srv6" : "mpls");
	put_structure(p, &s->sid.structure);
}

static void take_segment(struct parser *p, struct segment *s)
{
	s->type = 'A';
	if (take_if(p, "node"))
		take_descriptor(p, s, false);
	else if (take_if(p, "adjacency"))
		take_descriptor(p, s, true);
	if (take_sid(p, s))
		return;
	if (s->type == 'A')
		fail_expected(p, "srv6-sid, mpls-label, node or adjacency");
	else if (take_if(p, "srv6"))
		make_srv6(p, s);
	else if (!take_if(p, "mpls") && s->descriptor.local.family == AF_INET6)
		fail_expected(p, "the data plane: srv6, mpls, srv6-sid or mpls-label");
}

static void parse_index(struct parser *p, void *object)
{
	struct indexed_segment new = { .index = take_number(p, "an index", 0, UINT32_MAX) };
	struct segment *s = &new.segment;
	struct list_config *list = object;

	take_segment(p, s);
	check_algorithm(p, s);
	while (words_left(p)) {
		if (take_if(p, "verify"))
			s->verify = true;
		else if (s->sid.value.family == AF_MPLS && take_if(p, "tc"))
			s->tc = take_number(p, "a traffic class", 0, 7);
		else if (s->sid.value.family == AF_MPLS && take_if(p, "ttl"))
			s->ttl = take_number(p, "a TTL", 1, UINT8_MAX) % UINT8_MAX;
		else
			fail_expected(p, "verify, or tc or ttl after a label");
	}
	vec_foreach(other, &list->segments)
		if (other->index == new.index)
			fail_line(p, "duplicate index %u in segment-list %s", new.index,
				  list->name);
	if (list->segments.count == MAX_WRITTEN_SEGMENTS)
		fail_line(
			p,
			"segment-list %s is over the limit of %u segments, or %u if only advertised",
			list->name, SRPM_MAX_SEGMENTS, MAX_WRITTEN_SEGMENTS);
	if (!p->failed)
		*vec_add(&list->segments) = new;
}

static void print_index(struct printer *p, const void *object)
{
	vec_foreach(entry, &((const struct list_config *)object)->segments) {
		put_keyword(p);
		put(p, "%u", entry->index);
		put_segment(p, &entry->segment, true);
		if (entry->segment.tc)
			put(p, "tc %u", entry->segment.tc);
		if (entry->segment.ttl)
			put(p, "ttl %u", entry->segment.ttl);
		if (entry->segment.verify)
			put(p, "verify");
	}
}

const struct keyword segment_list_keywords[] = {
	KEYWORD("index", index, .repeats = true),
	{},
};

void parse_segment_list(struct parser *p, void *object)
{
	char *name = take_name(p, "a name", UINT8_MAX);

	if (take_if(p, "weight"))
		fail_line(
			p,
			"\"segment-list %s weight\" cannot stand here; expected it indented under \"candidate-path\"",
			name);
	if (p->failed) {
		free(name);
		return;
	}
	p->opened = vec_add(&p->config->lists);
	*(struct list_config *)p->opened =
		(struct list_config){ .name = name, .line = p->line.number };
}

void print_segment_list(struct printer *p, const void *object)
{
	vec_foreach(list, &p->config->lists) {
		put_keyword(p);
		put_name(p, list->name);
		put_children(p, list);
	}
}

/* via ADDRESS [dev NAME] [pop | swap LABEL]. An adjacency's label is popped unless swapped. */
static void take_via(struct parser *p, struct sid_entry *entry, bool adjacency)
{
	entry->via = take_address(p, 0);
	entry->out_label = adjacency ? MPLS_IMPLICIT_NULL : addr_to_u32(&entry->segment.sid.value);
	if (take_if(p, "dev")) {
		char *dev = take_name(p, "an interface", IFNAMSIZ - 1);

		snprintf(entry->dev, sizeof(entry->dev), "%s", dev);
		free(dev);
	} else if (addr_is_link_local(&entry->via)) {
		fail_expected(p, "\"dev\" after a link-local next hop");
	}
	if (take_if(p, "pop"))
		entry->out_label = MPLS_IMPLICIT_NULL;
	else if (take_if(p, "swap"))
		entry->out_label = take_number(p, "a label", 0, MPLS_LAST_LABEL);
}

static const char *entry_keyword(const struct sid_entry *entry)
{
	if (!segment_has_descriptor(&entry->segment))
		return entry->segment.type == 'A' ? "mpls-label" : "srv6-sid";
	return segment_is_node(&entry->segment) ? "node" : "adjacency";
}

static void parse_entry(struct parser *p, void *object)
{
	struct sid_config new = { .entry.segment.type = 'A', .line = p->line.number };
	struct segment *s = &new.entry.segment;
	bool adjacency = !strcmp(p->keyword->name, "adjacency");

	if (adjacency || !strcmp(p->keyword->name, "node"))
		take_descriptor(p, s, adjacency);
	else
		p->next--;
	if (!take_sid(p, s))
		fail_expected(p, "srv6-sid or mpls-label");
	check_algorithm(p, s);
	if (s->sid.value.family == AF_MPLS && take_if(p, "via"))
		take_via(p, &new.entry, adjacency);
	if (!p->failed)
		*vec_add(&p->config->sids) = new;
}

static void print_entry(struct printer *p, const void *object)
{
	vec_foreach(sid, &p->config->sids) {
		const struct sid_entry *entry = &sid->entry;

		if (strcmp(entry_keyword(entry), p->keyword->name) != 0)
			continue;
		put_keyword(p);
		if (segment_has_descriptor(&entry->segment)) {
			put_segment(p, &entry->segment, false);
		} else {
			put(p, "%s", addr_text(&entry->segment.sid.value).s);
			put_structure(p, &entry->segment.sid.structure);
		}
		if (!entry->via.family)
			continue;
		put(p, "via %s", addr_text(&entry->via).s);
		if (*entry->dev) {
			put(p, "dev");
			put_name(p, entry->dev);
		}
		put(p, entry->out_label == MPLS_IMPLICIT_NULL ? "pop" : "swap %u",
		    entry->out_label);
	}
}

const struct keyword sid_database_keywords[] = {
	KEYWORD("node", entry, .repeats = true),
	KEYWORD("adjacency", entry, .repeats = true),
	KEYWORD("mpls-label", entry, .repeats = true),
	{ "mpls", parse_entry, print_nothing, .repeats = true },
	KEYWORD("srv6-sid", entry, .repeats = true),
	{},
};

static int by_name(const void *left, const void *right)
{
	const struct list_config *a = left, *b = right;

	return strcmp(a->name, b->name) ?: ORDER(a->line, b->line);
}

static int by_identity(const void *left, const void *right)
{
	const struct sid_config *a = left, *b = right;

	return sid_entry_cmp(&a->entry, &b->entry) ?: ORDER(a->line, b->line);
}

void finish_segments(struct parser *p)
{
	struct config *config = p->config;

	vec_sort(&config->lists, by_name);
	vec_foreach(list, &config->lists) {
		vec_sort(&list->segments, tree_cmp_u32);
		if (list > config->lists.items && !strcmp(list->name, list[-1].name))
			fail_at(p, list->line, "duplicate segment-list %s; the first is on %s%s",
				list->name, config_line_text(config, list[-1].line, list->line).s,
				list->segments.count ?
					"" :
					" (to use it, indent this line under a candidate-path)");
	}
	vec_sort(&config->sids, by_identity);
	vec_foreach(sid, &config->sids)
		if (sid > config->sids.items && !sid_entry_cmp(&sid->entry, &sid[-1].entry))
			fail_at(p, sid->line, "duplicate sid-database entry; the first is on %s",
				config_line_text(config, sid[-1].line, sid->line).s);
}
