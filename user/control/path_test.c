/* `ping` and `traceroute`: starting a test, and its results. */
#include "control/private.h"

#define POLL_MS 20

static void jset_ms(json_t *object, const char *key, double us, bool known)
{
	jset(object, key, known ? json_real((double)(uint64_t)us / 1000) : json_null());
}

static struct message error_of(const struct shot *shot)
{
	if (!shot->answer.kind || shot->answer.kind == ANSWER_REPLY)
		return (struct message){ "" };
	return message("%s, from %s", answer_text(&shot->answer).s, addr_text(&shot->from).s);
}

static void jset_ping(json_t *object, const struct list_test *list)
{
	uint64_t received = 0, sum = 0, least = UINT64_MAX, most = 0, sent = list->shots.count;
	struct message error = { "" };

	vec_foreach(shot, &list->shots) {
		if (shot->answer.kind != ANSWER_REPLY) {
			error = *error_of(shot).s ? error_of(shot) : error;
			continue;
		}
		received++;
		sum += shot->rtt_us;
		least = MIN(least, shot->rtt_us);
		most = MAX(most, shot->rtt_us);
	}
	jset_number(object, "sent", sent);
	jset_number(object, "received", received);
	jset(object, "loss_percent",
	     sent ? json_real(100.0 * (double)(sent - received) / (double)sent) : json_null());
	jset_ms(object, "rtt_min_ms", (double)least, received);
	jset_ms(object, "rtt_avg_ms", (double)sum / (double)MAX(received, 1), received);
	jset_ms(object, "rtt_max_ms", (double)most, received);
	jset_text(object, "error", error.s);
}

static json_t *hop_json(const struct list_test *list, size_t number)
{
	const struct shot *shot = &list->shots.items[number];
	const struct answer *answer = &shot->answer;
	json_t *object = json_object();

	jset_number(object, "hop", number);
	jset_addr(object, "address", &shot->from);
	jset_ms(object, "rtt_ms", shot->rtt_us, answer->kind);
	jset_text(object, "sid",
		  list->stack.srv6 && answer->segment.family == AF_INET6 ?
			  addr_text(&answer->segment).s :
			  NULL);
	jset(object, "segments_left",
	     answer->kind && answer->segments_left >= 0 ? json_integer(answer->segments_left) :
							  json_null());
	jset(object, "label",
	     answer->segment.family == AF_MPLS ? json_integer(addr_to_u32(&answer->segment)) :
						 json_null());
	jset_text(object, "error", answer->kind == ANSWER_ERROR ? answer_text(answer).s : NULL);
	return object;
}

/* Of the silent hops at the end, one is shown. */
static void jset_hops(json_t *object, const struct list_test *list)
{
	const struct shot *shots = list->shots.items;
	json_t *hops = jset_array(object, "hops");
	size_t end = list->shots.count;

	while (end > 2 && !shots[end - 1].answer.kind && !shots[end - 2].answer.kind)
		end--;
	for (size_t i = 1; i < end; i++)
		jappend(hops, hop_json(list, i));
}

/* What the result leaves open. */
static const char *note_on(const struct list_test *list)
{
	bool tried_encapsulated = list->targets[FORM_ENCAPSULATED].family;

	if (*list->problem.s || !list->stack.srv6)
		return NULL;
	if (list->reached && list->form == FORM_IN_SRH && tried_encapsulated)
		return "no encapsulated probe was answered, only one with the target in its SRH; so traffic may arrive only if it has a service SID";
	if (!list->reached && !tried_encapsulated)
		return "only the last SID could be asked, and Linux's seg6local SIDs do not answer; name an address behind it with \"to\"";
	return NULL;
}

static json_t *list_json(const struct list_test *list)
{
	enum probe_form form = list->has_form ? list->form :
			       list->stack.srv6 && !list->targets[FORM_ENCAPSULATED].family ?
						FORM_IN_SRH :
						FORM_ENCAPSULATED;
	json_t *object = json_object();

	jset_number(object, "color", list->color);
	jset_number(object, "preference", list->preference);
	jset_number(object, "discriminator", list->discriminator);
	jset(object, "segment_list",
	     list->is_constituent ? json_null() : json_integer(list->index));
	jset_bool(object, "active", list->active);
	jset_bool(object, "drained", list->drained);
	jset_text(object, "note", note_on(list));
	jset_stack(object, &list->stack);
	jset_text(object, "reason", list->problem.s);
	jset_addr(object, "target", &list->targets[form]);
	jset_addr(object, "source", &list->sources[form]);
	jset_text(object, "form",
		  !list->has_form     ? NULL :
		  form == FORM_IN_SRH ? "in-srh" :
					"encapsulated");
	jset_bool(object, "reached", list->reached);
	(list->test->order.traces ? jset_hops : jset_ping)(object, list);
	return object;
}

static json_t *result_json(const struct path_test *test)
{
	json_t *result = json_object(), *lists;
	bool reached = true;

	jset_number(result, "color", test->order.paths.color);
	jset_addr(result, "endpoint", &test->order.paths.endpoint);
	lists = jset_array(result, "lists");
	vec_foreach(list, &test->lists) {
		jappend(lists, list_json(list));
		reached &= list->reached || list->is_unused;
	}
	jset_bool(result, "reached", reached);
	return result;
}

static bool start(struct client *client)
{
	const struct request *r = &client->request;
	const struct test_order order = {
		r->command == TRACEROUTE,
		request_paths(r),
		r->address,
		r->source,
		r->count,
		r->interval,
		r->timeout,
		r->size,
		r->dscp,
		r->max_hops,
	};
	struct message error;

	client->view->policies->now = now_ms();
	if (!(client->test = path_test_start(client->view->oam, &order, &error)))
		client_fail(client, error.s);
	client->view->wake(client->view->arg);
	client->pause_ms = POLL_MS;
	return client->test;
}

bool answer_path_test(struct client *client)
{
	struct policy_key key = { client->request.color, client->request.endpoint };

	if (!client->test && client_awaits(client, policy_find(client->view->policies, &key)))
		return false;
	if (!client->test && !start(client))
		return true;
	if (!client->test->done && !client_has_left(client))
		return false;
	client_send(client, "result", result_json(client->test));
	path_test_free(client->test);
	client->test = NULL;
	return true;
}
