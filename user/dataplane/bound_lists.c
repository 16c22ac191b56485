/*
 * The SRv6 lists behind Binding SIDs, by what a Packet Too Big quotes of them. A packet that came
 * by a Binding SID has moved on from that, so no route tells whose it was.
 */
#include "dataplane/private.h"
#include "util/digest.h"

#define SID_SIZE 16
#define CSID_SIZE 2 /* the smallest */
#define MAX_GUESSES 4096

struct bound_list {
	struct tree_node node;
	struct bound_list_key {
		/* Backwards, without the zeros at its end: routers shift a container to the front.
		 */
		uint8_t last_sid[SID_SIZE];
		uint64_t rest; /* a digest of all but the first SID, which a reduced SRH lacks */
		struct forwarding *forwarding;
	} key;
	struct bound_list *next; /* of that forwarding */
};

void bound_lists_init(struct dataplane *dp)
{
	dp->bound_lists = TREE_BY_BYTES(struct bound_list, key);
}

/* Gives the octets that it has used. */
static size_t reverse(uint8_t to[SID_SIZE], const uint8_t sid[SID_SIZE])
{
	size_t size = SID_SIZE;

	while (size && !sid[size - 1] && !sid[size - 2])
		size -= CSID_SIZE;
	for (size_t i = 0; i < size; i++)
		to[i] = sid[size - 1 - i];
	return size;
}

static void add_stack(struct forwarding *f, const struct stack *stack)
{
	struct bound_list *list = xzalloc(sizeof(*list));
	unsigned __int128 rest = DIGEST_START;

	for (size_t i = stack->count - 1; i; i--)
		rest = digest_add(rest, stack->sids[i], SID_SIZE);
	*list = (struct bound_list){ .key = { .rest = rest, f }, .next = f->bound_lists };
	reverse(list->key.last_sid, stack->sids[stack->count - 1]);
	if (tree_insert(&f->dp->bound_lists, list))
		free(list);
	else
		f->bound_lists = list;
}

static void add_list(const struct stack *stack, const struct nht *nht, struct policy *policy,
		     void *f)
{
	if (stack->srv6 && stack->count)
		add_stack(f, stack);
}

void bound_lists_forget(struct forwarding *f)
{
	for (struct bound_list *list; (list = f->bound_lists); free(list)) {
		f->bound_lists = list->next;
		tree_remove(&f->dp->bound_lists, list);
	}
}

void bound_lists_note(struct forwarding *f)
{
	bound_lists_forget(f);
	vec_foreach(path, &f->fec->paths)
		if ((*path)->key.kind == ROUTE_BSID && (*path)->steering == STEER_POLICY)
			policy_visit_lists((*path)->policy, add_list, f);
}

/* Those whose keys begin alike for that many octets. */
static void find_like(const struct dataplane *dp, struct bound_list_key key, size_t size,
		      size_t most, forwardings *found)
{
	const struct bound_list *list;

	memset((char *)&key + size, 0, sizeof(key) - size);
	for (list = tree_from(&dp->bound_lists, &key);
	     list && found->count < most && !memcmp(&list->key, &key, size); list = tree_next(list))
		*vec_add(found) = list->key.forwarding;
}

static void find_by_srh(const struct dataplane *dp, struct reader srh, forwardings *found)
{
	const size_t size = offsetof(struct bound_list_key, forwarding);
	struct bound_list_key key = { 0 };
	unsigned __int128 rest = digest_add(DIGEST_START, srh.at, srh.left - SID_SIZE);

	reverse(key.last_sid, srh.at);
	key.rest = rest;
	find_like(dp, key, size, SIZE_MAX, found);
	key.rest = digest_add(rest, srh.at + srh.left - SID_SIZE, SID_SIZE);
	find_like(dp, key, size, SIZE_MAX, found);
}

/* The more of its end a list shares with the destination, the likelier it is. */
static void find_by_destination(const struct dataplane *dp, const struct addr *destination,
				forwardings *found)
{
	struct bound_list_key key = { 0 };

	for (size_t size = reverse(key.last_sid, destination->bytes); size; size -= CSID_SIZE)
		find_like(dp, key, size, MAX_GUESSES, found);
}

forwardings bound_lists_find(const struct dataplane *dp, const struct quote *quote)
{
	forwardings found = { 0 };

	if (quote->srh.left)
		find_by_srh(dp, quote->srh, &found);
	else
		find_by_destination(dp, &quote->destination, &found);
	return found;
}
