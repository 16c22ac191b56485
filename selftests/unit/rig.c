/* The test rig. */
#include "rig.h"

#include <linux/rtnetlink.h>

#include "bgp/wire/announce.h"
#include "bgp/rib/origin.h"

#define MAX_ROUNDS 10000

static const struct identity self = { 65000, 0xc0000202, 0xc0000202, { 126, 1 } };

struct config *rig_parse(const char *text)
{
	config_errors errors = { 0 };
	struct config *config = config_parse("rig", text, strlen(text), &errors);

	if (!config) {
		fprintf(stderr, "%s\n%s", errors.items->text, text);
		abort();
	}
	return config;
}

static void route_changed(const struct rib_change *change, void *arg)
{
	feed_route_changed(&((struct rig *)arg)->feed, change);
}

void rig_link(struct rig *rig, uint32_t ifindex, bool up)
{
	struct nl_event event = { NL_LINK, .link = { ifindex, 1500, .up = true, .carrier = up } };

	underlay_event(&rig->underlay, &event);
}

void rig_route(struct rig *rig, const char *prefix, uint32_t ifindex, bool present)
{
	struct nl_event event = {
		NL_ROUTE, !present,
		.route = { .table = RT_TABLE_MAIN, .type = RTN_UNICAST, .n_hops = 1 }
	};

	prefix_parse(prefix, &event.route.dst);
	event.route.hops[0] =
		(struct nl_hop){ ifindex, 1, { AF_INET6, { 0xfe, 0x80, [15] = ifindex } } };
	underlay_event(&rig->underlay, &event);
}

static void configure(struct rig *rig)
{
	config_find_delta(rig->config, rig->old_config);
	policies_configure(&rig->policies, rig->config, rig->old_config);
	steer_configure(&rig->steer, rig->config);
	feed_configure(&rig->feed, rig->config);
}

/* False if so many steps were not enough. */
static bool take_in_config(struct rig *rig, size_t steps)
{
	while (policies_configure_step(&rig->policies) || steer_configure_step(&rig->steer) ||
	       feed_configure_step(&rig->feed))
		if (!steps--)
			return false;
	policies_end_configuring(&rig->policies);
	config_free(rig->old_config);
	rig->old_config = NULL;
	return true;
}

struct rig *rig_new(const char *config)
{
	struct rig *rig = xzalloc(sizeof(*rig));

	rig->config = rig_parse(config);
	rig->neighbor = (struct neighbor_config){ .max_paths = 1000,
						  .max_composite_paths = 1000,
						  .max_constituents = SRPM_MAX_MEMBERS,
						  .max_service_routes = 1000,
						  .max_memory = 100 };
	underlay_init(&rig->underlay);
	policies_init(&rig->policies, &rig->underlay, rig->config);
	policies_set_label_limit(&rig->policies, 100000);
	steer_init(&rig->steer, &rig->policies);
	rib_init(&rig->rib, route_changed, rig);
	feed_init(&rig->feed, &rig->steer, &rig->rib);
	for (int i = 0; i < RIG_PEERS; i++) {
		struct scoped_addr address = { { AF_INET, { 192, 0, 2, 10 + i } } };

		rig->peers[i] = rib_source_new(1 + i, &address);
		rig->peers[i]->id = addr_to_u32(&address.addr);
		rig->peers[i]->config = &rig->neighbor;
	}
	for (uint32_t n = 1; n <= RIG_LINKS; n++) {
		rig_link(rig, n, true);
		rig_route(rig, message("2001:db8:%u00::/48", n).s, n, true);
		rig_route(rig, message("2001:db8::%u", n).s, n, true);
	}
	configure(rig);
	take_in_config(rig, SIZE_MAX);
	return rig;
}

void rig_free(struct rig *rig)
{
	take_in_config(rig, SIZE_MAX);
	rib_free(&rig->rib);
	for (int i = 0; i < RIG_PEERS; i++)
		rib_source_put(rig->peers[i]);
	feed_free(&rig->feed);
	steer_free(&rig->steer);
	policies_free(&rig->policies);
	underlay_free(&rig->underlay);
	config_free(rig->config);
	free(rig);
}

void rig_begin_reload(struct rig *rig, const char *config)
{
	take_in_config(rig, SIZE_MAX);
	rig->old_config = rig->config;
	rig->config = rig_parse(config);
	configure(rig);
}

void rig_reload(struct rig *rig, const char *config)
{
	rig_begin_reload(rig, config);
	take_in_config(rig, SIZE_MAX);
}

/* The extra attributes go first, and so win over those that they repeat. */
static void receive(struct rig *rig, int peer, const struct writer *sent,
		    const struct writer *extra)
{
	const struct update_context context = { ALL_FAMILIES, true, rig->peers[peer]->external };
	struct reader r = reader_of(sent->data + BGP_HEADER_SIZE, sent->len - BGP_HEADER_SIZE);
	struct reader withdrawn = read_counted(&r, 2), attrs = read_counted(&r, 2);
	uint8_t body[BGP_MAX_SIZE];
	struct writer w = writer_of(body, sizeof(body));
	struct update update;

	write_u16(&w, withdrawn.left);
	write_bytes(&w, withdrawn.at, withdrawn.left);
	write_u16(&w, attrs.left + (extra ? extra->len : 0));
	if (extra)
		write_bytes(&w, extra->data, extra->len);
	write_bytes(&w, attrs.at, attrs.left);
	write_bytes(&w, r.at, r.left);
	if (w.failed || update_decode(reader_of(body, w.len), &context, &update))
		abort();
	import_update(&rig->rib, rig->peers[peer], &update, true, &self, &rig->stats,
		      &(struct import_progress){ 0 });
}

static void send_text(struct rig *rig, int peer, const char *text, const struct writer *extra,
		      bool present)
{
	const struct recipient to = { self, rig->peers[peer]->address.addr, .as4 = true };
	struct config *config = rig_parse(text);
	config_errors errors = { 0 };
	own_routes routes = { 0 };

	origin_build(config, &routes, &errors);
	if (errors.count || !routes.count)
		abort();
	vec_foreach(route, &routes) {
		uint8_t buffer[BGP_MAX_SIZE];
		struct writer w = writer_of(buffer, sizeof(buffer));

		if (present)
			announce_encode(&w, &(struct nlri_item){ route->nlri }, route->attrs,
					&(struct provenance){ .own = true }, &to);
		else
			withdraw_encode(&w, route->nlri.family, &(struct nlri_item){ route->nlri });
		receive(rig, peer, &w, extra);
	}
	origin_free(&routes);
	config_free(config);
}

void rig_announce(struct rig *rig, int peer, const char *text, const struct writer *extra)
{
	send_text(rig, peer, text, extra, true);
}

void rig_withdraw(struct rig *rig, int peer, const char *text)
{
	send_text(rig, peer, text, NULL, false);
}

bool rig_step(struct rig *rig, size_t limit)
{
	struct fec *fec;
	struct route *route;

	underlay_run(&rig->underlay);
	if (rig->old_config && !take_in_config(rig, limit))
		return true;
	feed_run(&rig->feed);
	policies_run(&rig->policies, limit);
	steer_run(&rig->steer, limit);
	while ((fec = queue_pop(&rig->steer.resolved, struct fec, work)))
		if (!fec->refs)
			fec_free(fec);
	while ((route = fec_next_route(rig->steer.orphans)))
		route_free(&rig->steer, route);
	return rig->policies.n_dirty || steer_undecided(&rig->steer) || rig->feed.restated.count;
}

void rig_run(struct rig *rig)
{
	for (int rounds = 0; rig_step(rig, SIZE_MAX); rounds++)
		if (rounds == MAX_ROUNDS)
			abort();
}

struct policy *rig_policy(struct rig *rig, uint32_t color, const char *endpoint)
{
	struct policy_key key = { .color = color };

	addr_parse(endpoint, &key.endpoint);
	rig_run(rig);
	return policy_find(&rig->policies, &key);
}

static int by_rank(const void *a, const void *b)
{
	return candidate_cmp(*(struct candidate *const *)a, *(struct candidate *const *)b, NULL);
}

static void describe_policy(const struct policy *policy, FILE *out)
{
	VEC(struct candidate *) ranked = { 0 };
	struct candidate *c;

	fprintf(out, "%s %s depth %u priority %u bsids %zu fail_closed %d\n",
		policy_name(&policy->key).s, policy_state_name(policy->state), policy->depth,
		policy->priority, policy->bindings.count, policy->fail_closed != NULL);
	LIST_FOREACH(c, &policy->candidates, link)
		*vec_add(&ranked) = c;
	vec_sort(&ranked, by_rank);
	vec_foreach(each, &ranked) {
		c = *each;
		fprintf(out, "  %c %u %x %u %s\n", c == policy->active ? '*' : ' ',
			c->path->info.preference, c->id.address, c->id.discriminator,
			candidate_reason(c).s);
		for (size_t i = 0; i < c->n_members; i++)
			fprintf(out, "    %zu %s\n", i, member_reason(c, i).s);
	}
	vec_free(&ranked);
}

static void describe_route(const struct route *route, FILE *out)
{
	const struct fec *fec = route->fec;

	fprintf(out, "%s step %d installs %d waiting %d\n", prefix_text(&route->id.prefix).s,
		fec->decision, fec->installs, fec->waiting);
	vec_foreach(each, &fec->paths) {
		const struct service_path *path = *each;

		fprintf(out, "  %s steering %d %s drops %x igp %d\n",
			addr_text(&path->key.next_hop).s, path->steering,
			path->policy ? policy_name(&path->policy->key).s : "-",
			path->dropped_classes, path->igp != NULL);
	}
}

char *rig_describe(struct rig *rig)
{
	const struct policy *policy;
	const struct route *route;
	char *text = NULL;
	size_t len;
	FILE *out = must_have(open_memstream(&text, &len));

	rig_run(rig);
	tree_foreach(policy, &rig->policies.tree)
		describe_policy(policy, out);
	tree_foreach(route, &rig->steer.routes)
		describe_route(route, out);
	/* Objects that should have been freed would show here. */
	fprintf(out,
		"%zu policies %zu up %zu fecs %zu paths %zu nhts %zu hopsets %zu bindings %zu records\n",
		rig->policies.n_policies, rig->policies.n_up, rig->steer.fecs.count,
		rig->steer.services.count, rig->underlay.nhts.count, rig->underlay.hopsets.count,
		rig->policies.bindings.count, rig->policies.siddb.records.count);
	fclose(out);
	return text;
}
