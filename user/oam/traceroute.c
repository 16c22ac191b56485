/*
 * `traceroute`. An SRv6 list is traced by the hop limit alone (RFC 9259 appendix A.2).
 *
 * Linux says nothing when a label's TTL runs out. So a label stack is traced a segment at a time:
 * cut off after that segment, the probe is an IP packet where it ends, and that router answers.
 * Each label has the TTL that it would have been handed from the one above, so it does not
 * matter whether the routers hand it on.
 */
#include "oam/private.h"

#define STAGGER_MS 100	  /* a silent hop holds up the next for so long */
#define OVERTAKING_MS 300 /* the hop before the end of a segment may answer this much later */

/* The list, with its explicit null as a label like the others. */
static struct stack whole_stack(const struct list_test *list)
{
	bool ipv6 = list->targets[FORM_ENCAPSULATED].family == AF_INET6;
	struct stack stack = list->stack;

	if ((ipv6 ? stack.null_ipv6 : stack.null_ipv4) && stack.count < SRPM_MAX_SEGMENTS)
		stack.entries[stack.count++] = (ipv6 ? MPLS_IPV6_NULL : MPLS_IPV4_NULL) << 12;
	stack.null_ipv4 = stack.null_ipv6 = false;
	return stack;
}

static bool is_in_last_segment(const struct list_test *list)
{
	return list->stack.srv6 || list->depth == whole_stack(list).count;
}

bool traceroute_is_whole(const struct list_test *list, const struct shot *shot)
{
	return list->stack.srv6 || shot->depth == whole_stack(list).count;
}

static uint32_t with_ttl(uint32_t entry, size_t ttl)
{
	return (entry & ~UINT8_MAX) | ttl;
}

static void send_labelled(struct list_test *list, size_t hop)
{
	struct ebpf *ebpf = list->test->oam->ebpf;
	struct stack stack = whole_stack(list);

	stack.count = list->depth;
	stack.hop_entry = with_ttl(stack.hop_entry, hop);
	for (size_t i = 0; i < stack.count; i++)
		stack.entries[i] = with_ttl(stack.entries[i], hop - list->hops_before[i + 1]);
	if (list->cut_path)
		probe_path_close(ebpf, list->cut_path);
	if ((list->cut_path = probe_path_open(ebpf, &stack, &(struct addr){ 0 })))
		shot_send(list, list->cut_path, FORM_ENCAPSULATED,
			  is_in_last_segment(list) ? hop - list->hops_before[list->depth] : 1);
}

static void send_next(struct list_test *list, uint64_t now)
{
	size_t hop = list->shots.count;

	shot_add(list, now)->depth = list->depth;
	list->next_at = now + STAGGER_MS;
	if (list->stack.srv6)
		shot_send(list, list->path, list->has_form ? list->form : FORM_IN_SRH, hop);
	else
		send_labelled(list, hop);
}

static bool ends_segment(const struct list_test *list, const struct shot *shot)
{
	if (!shot->answer.kind || shot->depth != list->depth)
		return false;
	return is_in_last_segment(list) ? shot->answer.kind != ANSWER_EXPIRED :
					  shot->answer.segment.family != AF_MPLS;
}

/* 0 while there is none. */
static size_t find_end(const struct list_test *list)
{
	for (size_t hop = 1; hop < list->shots.count; hop++)
		if (ends_segment(list, &list->shots.items[hop]))
			return hop;
	return 0;
}

/* True if a hop before this one has neither answered nor been given so long. */
static bool awaits_earlier(const struct list_test *list, size_t end, uint64_t patience,
			   uint64_t now)
{
	uint64_t timeout = list->test->order.timeout_ms;

	for (const struct shot *shot = list->shots.items + 1; shot < list->shots.items + end;
	     shot++)
		if (!shot->answer.kind && now < shot->due - timeout + MIN(patience, timeout))
			return true;
	return false;
}

bool traceroute_step(struct list_test *list, uint64_t now)
{
	size_t end = find_end(list), count = list->shots.count;

	/* A ping first, whose reply tells us the form. */
	if (!count) {
		ping_once(list, now);
		list->next_at = list->shots.items->due;
		return false;
	}
	if (end)
		list->shots.count = count = end + 1;
	if (end && !is_in_last_segment(list)) {
		if (awaits_earlier(list, end, OVERTAKING_MS, now))
			return false;
		list->hops_before[++list->depth] = end - 1;
	} else if (end) {
		return !awaits_earlier(list, end, UINT32_MAX, now);
	}
	if (count > list->test->order.max_hops)
		return !awaits_earlier(list, count, UINT32_MAX, now);
	if (now >= list->next_at ||
	    (count > 1 ? list->shots.items[count - 1].answer.kind : list->has_form))
		send_next(list, now);
	return false;
}
