/* The life of a test, matching answers to its probes, and `ping`. */
#include "oam/private.h"

#define STEP_MS 10
#define NEIGHBOR_WAIT_MS 1000

struct shot *shot_add(struct list_test *list, uint64_t now)
{
	struct shot *shot = vec_add(&list->shots);

	shot->due = now + list->test->order.timeout_ms;
	return shot;
}

/*
 * A last SID that decapsulates drops a probe that has a further segment, and one that does not
 * drops a probe that has none. We cannot know which it is, so both are tried, until the
 * form that traffic has is answered.
 */
void ping_once(struct list_test *list, uint64_t now)
{
	shot_add(list, now);
	for (enum probe_form form = 0; form < FORM_COUNT; form++)
		if (list->targets[form].family &&
		    (!list->has_form || form == list->form || form == FORM_ENCAPSULATED))
			shot_send(list, list->path, form, FULL_TTL);
}

static bool ping_step(struct list_test *list, uint64_t now)
{
	const struct test_order *order = &list->test->order;

	if (list->shots.count < order->count && now >= list->next_at) {
		ping_once(list, now);
		list->next_at = now + order->interval_ms;
	}
	vec_foreach(shot, &list->shots)
		if (!shot_is_over(shot, now))
			return false;
	return list->shots.count == order->count;
}

static void step(void *arg)
{
	struct path_test *test = arg;
	uint64_t now = now_ms();

	test->done = true;
	vec_foreach(list, &test->lists) {
		bool waits = !list->done && !list->shots.count &&
			     now - test->began < NEIGHBOR_WAIT_MS &&
			     probe_path_is_resolving(list->path);

		if (!list->done && !waits)
			list->done = (test->order.traces ? traceroute_step : ping_step)(list, now);
		test->done &= list->done;
	}
	if (!test->done)
		timer_start(&test->timer, STEP_MS);
}

/* Of two answers to one probe, a reply counts before an error. */
static void take_answer(struct list_test *list, const struct answer *answer,
			const struct addr *from, uint64_t at_us)
{
	size_t number = SEQUENCE_SHOT(answer->sequence);
	struct shot *shot = number < list->shots.count ? &list->shots.items[number] : NULL;
	enum probe_form form = SEQUENCE_FORM(answer->sequence);

	if (shot && answer->kind == ANSWER_REPLY &&
	    (!list->has_form || form == FORM_ENCAPSULATED)) {
		list->has_form = true;
		list->form = form;
	}
	if (!shot || shot->depth != SEQUENCE_DEPTH(answer->sequence) ||
	    answer->kind <= shot->answer.kind ||
	    at_us > shot->sent_at + 1000ULL * list->test->order.timeout_ms)
		return;
	shot->answer = *answer;
	shot->from = *from;
	shot->rtt_us = at_us - MIN(at_us, shot->sent_at);
	if (answer->kind == ANSWER_REPLY)
		list->reached |=
			!list->test->order.traces || !number || traceroute_is_whole(list, shot);
}

void oam_answered(struct oam *oam, const struct answer *answer, const struct addr *from,
		  uint64_t at_us)
{
	struct path_test *test;

	LIST_FOREACH(test, &oam->tests, link) {
		size_t at = test->lists.count ? (uint16_t)(answer->id - test->lists.items->id) : 0;

		if (at < test->lists.count && !test->lists.items[at].done)
			take_answer(&test->lists.items[at], answer, from, at_us);
	}
}

static struct message obstacle(struct oam *oam)
{
	if (!oam->ebpf)
		return message("no probe can be sent under \"datapath none\"");
	if (oam->n_tests == OAM_MAX_TESTS)
		return message("the agent is at its limit of %u tests at once", OAM_MAX_TESTS);
	return message("%s", oam_listen(oam, true) ? "the agent started without CAP_NET_RAW" : "");
}

struct path_test *path_test_start(struct oam *oam, const struct test_order *order,
				  struct message *error)
{
	struct path_test *test;

	if (order->source.family && !host_has_address(&order->source))
		*error =
			message("%s is not an address of this router", addr_text(&order->source).s);
	else
		*error = obstacle(oam);
	if (*error->s)
		return NULL;
	test = xzalloc(sizeof(*test));
	*test = (struct path_test){ .oam = oam, *order, .began = now_ms() };
	LIST_INSERT_HEAD(&oam->tests, test, link);
	oam->n_tests++;
	timer_init(&test->timer, oam->base, step, test);
	timer_start(&test->timer, STEP_MS);
	*error = lists_prepare(test);
	if (!*error->s)
		return test;
	path_test_free(test);
	return NULL;
}

void path_test_free(struct path_test *test)
{
	struct oam *oam = test->oam;

	vec_foreach(list, &test->lists) {
		if (list->path)
			probe_path_close(oam->ebpf, list->path);
		if (list->cut_path)
			probe_path_close(oam->ebpf, list->cut_path);
		vec_free(&list->shots);
	}
	vec_free(&test->lists);
	timer_free(&test->timer);
	LIST_REMOVE(test, link);
	if (!--oam->n_tests)
		oam_listen(oam, false);
	free(test);
}
