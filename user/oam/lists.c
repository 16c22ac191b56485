/* Which lists a test has, and the addresses and the way of each. */
#include "oam/private.h"
#include "policy/drains.h"

#define MAX_POLICIES 1024

/* Without an IPv6 target, the last SID itself is asked (RFC 9259 appendix A.1.2). */
static void choose_addresses(struct list_test *list)
{
	const struct test_order *order = &list->test->order;
	const struct addr *target = order->target.family ? &order->target : &order->paths.endpoint;
	struct host *host = list->test->oam->host;
	const struct stack *stack = &list->stack;

	if (!addr_is_null(target))
		list->targets[FORM_ENCAPSULATED] = *target;
	if (stack->srv6)
		list->targets[FORM_IN_SRH] =
			list->targets[FORM_ENCAPSULATED].family == AF_INET6 ?
				*target :
				addr_make(AF_INET6, stack->sids[stack->count - 1]);
	for (enum probe_form form = 0; form < FORM_COUNT; form++) {
		if (list->targets[form].family &&
		    list->targets[form].family == order->source.family)
			list->sources[form] = order->source;
		else if (list->targets[form].family)
			list->sources[form] = host_probe_source(host, &list->targets[form]);
		if (!list->sources[form].family)
			list->targets[form].family = 0;
	}
	list->outer_source = list->sources[FORM_IN_SRH];
}

static size_t overhead_of(const struct list_test *list, const struct config *config)
{
	size_t in_srh = list->stack.count - config->reduced;

	if (!list->stack.srv6)
		return 4UL * list->stack.count;
	return 40 + (in_srh ? 8 + 16 * in_srh : 0);
}

static struct message open_way(struct list_test *list, const struct hopset *hops)
{
	const struct test_order *order = &list->test->order;
	const struct oam *oam = list->test->oam;
	size_t overhead = overhead_of(list, oam->host->config);

	choose_addresses(list);
	if (!list->stack.srv6 && !order->target.family && addr_is_null(&order->paths.endpoint))
		return message("a null endpoint cannot answer; name an address with \"to\"");
	if (!list->targets[list->stack.srv6 ? FORM_IN_SRH : FORM_ENCAPSULATED].family)
		return message("this router has no address of that family to be answered at");
	if (!list->stack.srv6 && order->source.family &&
	    order->source.family != list->targets[FORM_ENCAPSULATED].family)
		return message("the source is not of the target's family");
	if (order->size + overhead > hops->mtu)
		return message("its first link has room for only %zu octets",
			       hops->mtu - MIN(overhead, hops->mtu));
	list->path = list->stack.srv6 ?
			     probe_path_open_plain(oam->ebpf, &list->stack.first) :
			     probe_path_open(oam->ebpf, &list->stack, &(struct addr){ 0 });
	return message("%s", list->path ? "" : "the BPF maps are full");
}

static struct list_test *add_member(struct path_test *test, const struct candidate *c, size_t index)
{
	struct list_test *list = vec_add(&test->lists);

	*list = (struct list_test){ test,
				    c->policy->key.color,
				    c->path->info.preference,
				    c->id.discriminator,
				    index,
				    c == c->policy->active && !c->fault,
				    candidate_is_drained(c) };
	list->id = test->oam->next_id++;
	return list;
}

static void add_missing(struct path_test *test, const struct candidate *c, size_t index)
{
	struct list_test *list = add_member(test, c, index);

	list->problem = member_reason(c, index);
	list->is_constituent = list->done = true;
}

static void add_list(struct path_test *test, const struct candidate *c, size_t index)
{
	struct list_test *list = add_member(test, c, index);

	list->is_unused = c->members[index].fault == FAULT_ZERO_WEIGHT;
	if (member_has_stack(c, index))
		candidate_stack(c, index, &list->stack);
	if (!member_has_stack(c, index))
		list->problem = member_reason(c, index);
	else if (list->stack.pop_only)
		list->problem = message("the list holds only implicit null");
	else
		list->problem = open_way(list, c->members[index].nht->hops);
	list->done = !list->path;
}

static void add_policy(policy_list *queue, struct policy *policy)
{
	vec_foreach(known, queue)
		if (*known == policy)
			return;
	if (queue->count < MAX_POLICIES)
		*vec_add(queue) = policy;
}

static void add_paths(struct path_test *test, policy_list *queue, size_t at)
{
	VEC(const struct candidate *) paths = { 0 };
	const struct candidate *c;

	LIST_FOREACH(c, &queue->items[at]->candidates, link)
		if (at || drain_names(&test->order.paths, c))
			*vec_add(&paths) = c;
	vec_sort(&paths, candidates_best_first);
	vec_foreach(path, &paths) {
		for (size_t i = 0; i < (*path)->n_members && test->lists.count <= OAM_MAX_LISTS;
		     i++) {
			if ((*path)->path->n_lists)
				add_list(test, *path, i);
			else if (!policy_exists((*path)->members[i].child))
				add_missing(test, *path, i);
			else
				add_policy(queue, (*path)->members[i].child);
		}
	}
	vec_free(&paths);
}

/* An IPv6 source may serve the outer header alone. */
static bool source_fits(const struct test_order *order)
{
	return order->source.family != AF_INET ||
	       (order->target.family ?: order->paths.endpoint.family) == AF_INET;
}

struct message lists_prepare(struct path_test *test)
{
	const struct drain_key *wanted = &test->order.paths;
	struct policy_key key = { wanted->color, wanted->endpoint };
	struct policy *policy = policy_find(test->oam->policies, &key);
	policy_list queue = { 0 };

	if (!policy || !policy_exists(policy))
		return message("there is no %s", policy_name(&key).s);
	if (!source_fits(&test->order))
		return message("source %s is not of the target's family",
			       addr_text(&test->order.source).s);
	add_policy(&queue, policy);
	for (size_t i = 0; i < queue.count; i++) {
		if (!policy_bring_up_to_date(queue.items[i])) {
			key = queue.items[i]->key;
			vec_free(&queue);
			return message("%s is being computed; try again", policy_name(&key).s);
		}
		add_paths(test, &queue, i);
	}
	vec_free(&queue);
	if (test->lists.count > OAM_MAX_LISTS)
		return message(
			"it has more than the limit of %u lists; test one preference at a time",
			OAM_MAX_LISTS);
	if (!test->lists.count)
		return message(wanted->parts ? "there is no path %s with a segment list" :
					       "policy %s has no segment list",
			       drain_text(wanted).s);
	return (struct message){ "" };
}
