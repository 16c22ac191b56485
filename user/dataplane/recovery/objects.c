/*
 * Auditing links, neighbors, nexthops and rules. We may have a neighbor and a nexthop for each
 * of very many FECs, so those are read a datagram at a time, and none is made meanwhile.
 */
#include "dataplane/recovery/private.h"

#define EVENTS_BEFORE_DUMP 4096

struct touched {
	struct tree_node node;
	struct neighbor_key key; /* of a nexthop, its id and no address */
};

static struct touched key_of(const struct nl_event *event)
{
	if (event->object == NL_NEXTHOP)
		return (struct touched){ .key = { event->nexthop_id } };
	return (struct touched){ .key = { event->neighbor.ifindex, event->neighbor.addr } };
}

void objects_note_event(struct audit *audit, const struct nl_event *event)
{
	struct touched entry, *new;

	if (!audit->objects.running ||
	    (event->object != NL_NEXTHOP && event->object != NL_NEIGHBOR))
		return;
	entry = key_of(event);
	if (tree_insert(&audit->objects.touched, new = xmemdup(&entry, sizeof(entry))))
		free(new);
}

/* What an event said during the dump is newer. */
static void dumped(const struct nl_event *event, void *arg)
{
	struct audit *audit = arg;
	struct touched entry = key_of(event);

	if (!tree_find(&audit->objects.touched, &entry.key))
		events_handle(event, audit);
}

int objects_end(struct audit *audit, int err)
{
	audit->objects.running = false;
	tree_free_all(&audit->objects.touched);
	audit->host->wants_audit |= err != 0;
	audit->underlay->wants_dump |= err ? 0 : ALL_ROUTES;
	if (err && err != -EINTR)
		complain(audit->host, "cannot read the kernel's tables: %s", strerror(-err));
	return err;
}

static void dump_next(struct audit *audit, enum objects_phase phase, enum nl_object object)
{
	audit->objects.phase = phase;
	nl_prepare_dump(audit->objects.nl, object);
}

/* Waiting events are older than the dump, and may be followed by some that were lost. */
int objects_begin(struct audit *audit)
{
	int err;

	if (events_read(audit, EVENTS_BEFORE_DUMP))
		return -EINTR;
	audit->host->wants_audit = false;
	audit->objects.touched = TREE_BY_BYTES(struct touched, key);
	if (audit->ebpf)
		ebpf_audit_begin(audit->ebpf);
	underlay_dump_begin(audit->underlay);
	fib_begin_nexthops(audit->fib);
	if ((err = nl_dump(audit->objects.nl, NL_LINK, events_handle, audit) ?: rules_read(audit)))
		return objects_end(audit, err);
	underlay_sweep(audit->underlay, NL_LINK);
	audit->objects.running = true;
	dump_next(audit, READING_NEIGHBORS, NL_NEIGHBOR);
	return 0;
}

static int read_dump(struct audit *audit)
{
	int result;

	nl_fetch(audit->objects.nl);
	if ((result = nl_deliver(audit->objects.nl, dumped, audit)))
		return result > 0 ? 0 : objects_end(audit, result);
	underlay_sweep(audit->underlay,
		       audit->objects.phase == READING_NEIGHBORS ? NL_NEIGHBOR : NL_NEXTHOP);
	audit->objects.phase++;
	return 0;
}

int objects_step(struct audit *audit)
{
	uint32_t *next = &audit->objects.next;

	switch (audit->objects.phase) {
	case SWEEPING_NEIGHBORS:
		if (!audit->ebpf || !(*next = ebpf_audit_sweep(audit->ebpf, *next)))
			dump_next(audit, READING_NEXTHOPS, NL_NEXTHOP);
		return 0;
	case SWEEPING_NEXTHOPS:
		if (!(*next = fib_sweep_nexthops(audit->fib, *next)))
			audit->objects.phase++;
		return 0;
	case TRIMMING_GROUPS:
		return (*next = fib_trim_groups(audit->fib, *next)) ? 0 : objects_end(audit, 0);
	default:
		return read_dump(audit);
	}
}
