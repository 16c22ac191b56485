/* `decode`: hex to what the agent would make of it, by the agent's own decoders. */
#include <ctype.h>
#include <errno.h>

#include "bgp/rib/origin.h"
#include "bgp/wire/link_state.h"
#include "srpmctl.h"

#define INPUT_LIMIT (16 << 20) /* octets, once decoded */

typedef VEC(uint8_t) octets;

struct decoder {
	struct identity self;
	struct update_context context;
	json_t *messages;
	struct message error;
};

/*
 * Digits may be set apart by spaces, colons or commas, have 0x before them, and #
 * comments after.
 */
static int read_hex(FILE *in, octets *out, struct message *error)
{
	unsigned int line = 1;
	int high = -1;

	for (int c; (c = getc(in)) != EOF;) {
		int digit = text_hex_digit(c);

		if (c == '#')
			while ((c = getc(in)) != EOF && c != '\n')
				continue;
		line += c == '\n';
		if (digit >= 0 && high >= 0)
			*vec_add(out) = high << 4 | digit;
		if (digit >= 0 || (tolower(c) == 'x' && !high)) {
			high = high < 0 ? digit : -1;
		} else if (c != EOF && !isspace(c) && c != ':' && c != ',') {
			*error = message("line %u: expected hex digits, found '%c'", line, c);
			return -EINVAL;
		}
		if (out->count > INPUT_LIMIT) {
			*error = message("the input is over the limit of 16 MiB");
			return -EFBIG;
		}
	}
	*error = message("%s", ferror(in)  ? strerror(errno) :
			       high >= 0   ? "the number of hex digits is odd" :
			       !out->count ? "there are no hex digits" :
					     "");
	return *error->s ? -EINVAL : 0;
}

static json_t *add_message(struct decoder *d, const char *type)
{
	return jappend(d->messages, json_pack("{ss}", "type", type));
}

static void describe_open(struct decoder *d, struct reader body)
{
	json_t *object = add_message(d, "open");
	struct notification n = { 0 };
	struct bgp_open open;
	struct addr id;

	if (!open_decode(body, &open, &n))
		d->context.as4 = open.as4;
	d->context.add_path = open.sends_paths & SERVICE_FAMILIES;
	id = addr_from_u32(AF_INET, open.id);
	jset_number(object, "as", open.as);
	jset_addr(object, "router_id", &id);
	jset_number(object, "hold_time", open.hold_time);
	jset(object, "families", families_json(open.families));
	jset(object, "ipv6_next_hop", families_json(open.ipv6_next_hop));
	jset(object, "add_path", families_json(open.sends_paths));
	jset_bool(object, "four_octet_as", open.as4);
	jset_bool(object, "route_refresh", open.route_refresh);
	jset_bool(object, "enhanced_refresh", open.enhanced_refresh);
	jset_bool(object, "graceful_notification", open.graceful_notification);
	jset_bool(object, "extended_messages", open.extended_message);
	jset_bool(object, "graceful_restart", open.graceful_restart);
	jset_text(object, "session_reset", n.detail.s);
}

static void describe_block(struct decoder *d, const struct update *update,
			   const struct nlri_block *block, json_t *list)
{
	struct attrs *attrs =
		block->withdrawn ? NULL : attrs_new(update, block, d->context.as4, &d->self);
	struct nlri_block rest = *block;

	for (struct nlri_item item; nlri_block_read(&rest, &item);) {
		json_t *route = jappend(list, json_object());
		struct verdict verdict = { 0 };

		jset_nlri(route, &item, attrs);
		jset_path_id(route, block->has_path_ids, item.path_id);
		if (!attrs)
			continue;
		verdict_add(&verdict, attrs->cause, "%s", attrs->reason ?: "");
		attrs_check_route(attrs, &item, &verdict);
		jset_verdict(route, verdict.cause, verdict.reason.s);
		jset_attrs(route, attrs, item.label);
	}
	if (attrs)
		attrs_free(attrs);
}

static void describe_update(struct decoder *d, struct reader body)
{
	json_t *object = add_message(d, "update");
	json_t *withdrawn = jset_array(object, "withdrawn"), *routes = jset_array(object, "routes");
	struct update update;
	bool reset = update_decode(body, &d->context, &update);

	jset_text(object, "end_of_rib",
		  !reset && update.end_of_rib >= 0 ? families[update.end_of_rib].name : NULL);
	jset_text(object, "session_reset", reset ? update.error.detail.s : NULL);
	jset_text(object, "family_disabled",
		  !reset && update.broken_families ? update.error.detail.s : NULL);
	jset_text(object, "attribute_discarded", update.discarded.reason.s);
	jset_bool(object, "unknown_family", update.foreign_family);
	for (size_t i = 0; !reset && i < update.n_blocks; i++)
		describe_block(d, &update, &update.blocks[i],
			       update.blocks[i].withdrawn ? withdrawn : routes);
}

static void describe_refresh(struct decoder *d, struct reader whole)
{
	static const char *const subtypes[] = { "request", "begin", "end", NULL };
	json_t *object = add_message(d, "route-refresh");
	struct notification n = { 0 };
	struct refresh refresh;
	bool known = !refresh_decode(whole, true, &refresh, &n) && refresh.family >= 0;

	jset_text(object, "family", known ? families[refresh.family].name : NULL);
	jset_text(object, "subtype", subtypes[MIN(refresh.subtype, REFRESH_END + 1)]);
	jset_text(object, "session_reset", n.detail.s);
}

static void describe_message(struct decoder *d, uint8_t type, struct reader whole)
{
	struct reader body = message_body(whole);

	if (type == BGP_OPEN)
		describe_open(d, body);
	else if (type == BGP_UPDATE)
		describe_update(d, body);
	else if (type == BGP_NOTIFICATION)
		jset_text(add_message(d, "notification"), "reason", notification_describe(body).s);
	else if (type == BGP_ROUTE_REFRESH)
		describe_refresh(d, whole);
	else
		add_message(d, "keepalive");
}

static void describe_messages(struct decoder *d, struct reader r)
{
	while (r.left && !*d->error.s) {
		size_t number = json_array_size(d->messages) + 1, left = r.left;
		struct notification n;
		uint8_t type = 0;
		int len = left < BGP_HEADER_SIZE ? BGP_HEADER_SIZE :
						   message_check_header(r, &type, &n);
		struct reader whole = read_view(&r, MAX(len, 0));

		if (len < 0)
			d->error = message("message %zu: %s", number, n.detail.s);
		else if (r.failed)
			d->error = message("message %zu is cut short: it has %zu of %d octets",
					   number, left, len);
		else
			describe_message(d, type, whole);
	}
}

static void describe_tunnel(struct decoder *d, struct reader r, bool bare)
{
	struct verdict verdict = { 0 };
	struct tunnel tunnel =
		(bare ? tunnel_decode_sub_tlvs : tunnel_decode)(r, &d->self.tunnel, &verdict);

	if (bare && verdict.cause == CAUSE_TUNNEL) {
		d->error = message(
			"expected BGP messages, the value of attribute 23 or 29, sub-TLVs, or whole SR Policy or BGP-LS NLRI; as sub-TLVs, %s",
			verdict.reason.s);
	} else {
		json_t *object = add_message(d, bare ? "sub-tlvs" : "tunnel-encapsulation");

		jset_verdict(object, verdict.cause, verdict.reason.s);
		jset_tunnel(object, tunnel.path, tunnel.ignored);
	}
	path_put(tunnel.path);
}

static void describe_link_state_nlri(struct decoder *d, struct reader r)
{
	for (struct nlri_item item; r.left && !nlri_read(&r, LINK_STATE, &item);) {
		json_t *object = add_message(d, "nlri");
		const char *defect = nlri_defect(&item);

		jset_nlri(object, &item, NULL);
		jset_verdict(object, defect ? CAUSE_NLRI : CAUSE_NONE, defect);
	}
}

static void describe_link_state_attribute(struct decoder *d, struct reader r)
{
	json_t *object = add_message(d, "link-state-attribute");
	bool sound = ls_attribute_is_sound(r);

	jset(object, "link_state", link_state_attribute_json(sound ? r : (struct reader){ 0 }));
	jset_text(object, "attribute_discarded", sound ? NULL : "BGP-LS attribute is malformed");
}

/* Parts of a message are told apart by how they begin. */
static void describe(struct decoder *d, struct reader r)
{
	struct reader peek = r;
	uint16_t first = read_u16(&peek);
	bool ipv4_nlri = first >> 8 == 96 && r.left == 13,
	     ipv6_nlri = first >> 8 == 192 && r.left == 25;
	struct nlri_item item;

	if (first >> 8 == UINT8_MAX)
		describe_messages(d, r);
	else if ((ipv4_nlri || ipv6_nlri) &&
		 !nlri_read(&r, ipv4_nlri ? IPV4_SRPOLICY : IPV6_SRPOLICY, &item))
		jset_nlri(add_message(d, "nlri"), &item, NULL);
	else if (first >= LS_NLRI_NODE && first <= LS_NLRI_SRV6_SID && tlvs_fill(r))
		describe_link_state_nlri(d, r);
	else if (first >= TLV_LOCAL_NODE && first <= TLV_SID_STRUCTURE && tlvs_fill(r))
		describe_link_state_attribute(d, r);
	else
		describe_tunnel(d, r, first != TUNNEL_SR_POLICY);
}

static void print_message(const json_t *m)
{
	const json_t *route;
	size_t i;

	printf("%s\n", text_at(m, "type"));
	if (has(m, "router_id")) {
		print_field("speaker", "AS %lld, router ID %s, hold time %llds", number_at(m, "as"),
			    text_at(m, "router_id"), number_at(m, "hold_time"));
		say_all(json_object_get(m, "families"));
		print_field("families", "%s", "");
	}
	print_field("End-of-RIB", "%s", text_at(m, "end_of_rib"));
	print_field("subtype", "%s", text_at(m, "subtype"));
	print_field("session reset", "%s", text_at(m, "session_reset"));
	print_field("family disabled", "%s", text_at(m, "family_disabled"));
	print_field("discarded", "%s", text_at(m, "attribute_discarded"));
	print_field("ignored", "%s",
		    true_at(m, "unknown_family") ? "routes of an unknown family" : "");
	json_array_foreach(json_object_get(m, "withdrawn"), i, route) {
		say("withdrawn: ");
		print_bgp_route(route, false);
	}
	json_array_foreach(json_object_get(m, "routes"), i, route)
		print_bgp_route(route, true);
	if (has(m, "status") || has(m, "color") || has(m, "link_state"))
		print_bgp_route(m, true);
	else
		print_field("about", "%s%s", text_at(m, "reason"), text_at(m, "family"));
}

static void load_identity(struct decoder *d, const char *file)
{
	config_errors errors = { 0 };
	struct config *config = config_load(file, &errors);

	if (config)
		d->self = identity_from_config(config);
	else
		d->error = message("%s", errors.items->text);
	config_errors_free(&errors);
	config_free(config);
}

static void read_input(const char *file, octets *input, struct message *error)
{
	FILE *in = file && strcmp(file, "-") != 0 ? fopen(file, "re") : stdin;

	if (!in) {
		*error = message("%s: %s", file, strerror(errno));
		return;
	}
	read_hex(in, input, error);
	if (in != stdin)
		fclose(in);
}

int run_decode(const struct options *options, const char *file)
{
	json_t *result = json_object(), *each;
	struct decoder d = { { .tunnel = TUNNEL_DEFAULTS },
			     { ALL_FAMILIES, true },
			     jset_array(result, "messages") };
	octets input = { 0 };
	size_t i;

	if (options->config)
		load_identity(&d, options->config);
	if (!*d.error.s)
		read_input(file, &input, &d.error);
	if (!*d.error.s)
		describe(&d, reader_of(input.items, input.count));
	if (options->json) {
		if (*d.error.s)
			jset_text(result, "error", d.error.s);
		print_json(result);
		putchar('\n');
	} else {
		json_array_foreach(d.messages, i, each)
			print_message(each);
		if (*d.error.s)
			fail(options, "%s", d.error.s);
	}
	json_decref(result);
	vec_free(&input);
	return *d.error.s ? EXIT_FAILURE : EXIT_SUCCESS;
}
