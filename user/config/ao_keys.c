/* A neighbor's `tcp-ao` lines. No error quotes a word of one, which could be the secret. */
#include "config/grammar.h"

const char *const ao_algorithm_names[AO_ALGORITHMS + 1] = {
	"hmac-sha-1-96",
	"aes-128-cmac-96",
	"hmac-sha-256-128",
	"hmac-sha-256-96",
};

static void take_secret(struct parser *p, struct ao_key *key, bool in_hex)
{
	const char *word = take_word(p, "the secret");
	size_t len = strlen(word) >> in_hex;

	if (len > MAX_SECRET)
		fail_line(p, "tcp-ao: the secret is over the limit of %u octets", MAX_SECRET);
	else if (in_hex && strspn(word, "0123456789abcdefABCDEF") != strlen(word))
		fail_line(p, "tcp-ao: expected only hex digits after secret-hex");
	else if (in_hex && strlen(word) % 2)
		fail_line(p, "tcp-ao: expected an even number of digits after secret-hex");
	for (; !p->failed && key->length < len; key->length++, word += 1 + in_hex)
		key->secret[key->length] =
			in_hex ? 16 * text_hex_digit(word[0]) + text_hex_digit(word[1]) : *word;
}

static void take_key(struct parser *p, struct ao_key *key)
{
	bool has_send = false, has_receive = false, has_algorithm = false;

	while (words_left(p)) {
		if (!has_send && (has_send = take_if(p, "send-id")))
			key->send_id = take_number(p, "an ID", 0, UINT8_MAX);
		else if (!has_receive && (has_receive = take_if(p, "receive-id")))
			key->receive_id = take_number(p, "an ID", 0, UINT8_MAX);
		else if (!has_algorithm && (has_algorithm = take_if(p, "algorithm")))
			key->algorithm = take_if(p, "hmac-sha-256") ?
						 AO_HMAC_SHA_256_128 :
						 take_choice(p, ao_algorithm_names);
		else if (take_if(p, "exclude-options"))
			key->excludes_options = true;
		else if (!key->length && take_if(p, "secret"))
			take_secret(p, key, false);
		else if (!key->length && take_if(p, "secret-hex"))
			take_secret(p, key, true);
		else
			fail_line(
				p,
				"tcp-ao: word %zu is no option, or a repeated one; put a secret with spaces in quotation marks",
				p->next + 1);
	}
	if (!has_send || !has_receive || !has_algorithm || !key->length)
		fail_line(p, "tcp-ao: expected send-id, receive-id, algorithm and secret");
}

void parse_ao_key(struct parser *p, void *object)
{
	struct ao_keys *keys = &((struct neighbor_config *)object)->ao_keys;
	struct ao_key key = { 0 };

	p->secret = true;
	take_key(p, &key);
	for (const struct ao_key *other = keys->items; other < keys->items + keys->count; other++)
		if (other->send_id == key.send_id || other->receive_id == key.receive_id)
			fail_line(p, "tcp-ao: another key has this %s",
				  other->send_id == key.send_id ? "send-id" : "receive-id");
	if (keys->count == MAX_AO_KEYS)
		fail_line(p, "tcp-ao: over the limit of %u keys for a neighbor", MAX_AO_KEYS);
	if (!p->failed)
		keys->items[keys->count++] = key;
	explicit_bzero(&key, sizeof(key));
}

static void put_secret(struct printer *p, const struct ao_key *key)
{
	char text[MAX_SECRET + 1] = "";

	memcpy(text, key->secret, key->length);
	if (strlen(text) == key->length) {
		put(p, "secret");
		put_name(p, text);
		return;
	}
	put(p, "secret-hex ");
	for (size_t i = 0; i < key->length; i++)
		fprintf(p->out, "%02x", key->secret[i]);
}

void print_ao_key(struct printer *p, const void *object)
{
	const struct ao_keys *keys = &((const struct neighbor_config *)object)->ao_keys;

	for (const struct ao_key *key = keys->items; key < keys->items + keys->count; key++) {
		(p->secrets ? put_keyword : put_hidden_keyword)(p);
		put(p, "send-id %u receive-id %u algorithm %s%s", key->send_id, key->receive_id,
		    ao_algorithm_names[key->algorithm],
		    key->excludes_options ? " exclude-options" : "");
		if (p->secrets)
			put_secret(p, key);
		else
			put(p, "secret " SECRET_HIDDEN);
	}
}
