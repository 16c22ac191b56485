/* The socket options of Linux 6.7, which older headers lack. */
#include "bgp/session/tcp_ao.h"

#include <errno.h>
#include <unistd.h>

enum {
	AO_ADD_KEY = 38,
	AO_DELETE_KEY,
	AO_INFO,
	AO_GET_KEYS
};

#define AO_EXCLUDE_OPTIONS 2

struct add_request {
	struct sockaddr_storage address;
	char algorithm[64];
	int32_t ifindex;
	uint32_t set_current : 1, set_rnext : 1, unused : 30;
	uint16_t padding;
	uint8_t prefix, send_id, receive_id, mac_length, flags, length, secret[MAX_SECRET];
} __attribute__((aligned(8)));

struct delete_request {
	struct sockaddr_storage address;
	int32_t ifindex;
	uint32_t set_current : 1, set_rnext : 1, without_waiting : 1, unused : 29;
	uint16_t padding;
	uint8_t prefix, send_id, receive_id, current, rnext, flags;
} __attribute__((aligned(8)));

struct info_request {
	uint32_t set_current : 1, set_rnext : 1, unused : 30;
	uint16_t padding;
	uint8_t current, rnext;
	uint64_t counters[5];
} __attribute__((aligned(8)));

struct key_report {
	struct sockaddr_storage address;
	char algorithm[64];
	uint8_t secret[MAX_SECRET];
	uint32_t count;
	uint16_t is_current : 1, is_rnext : 1, all : 1, unused : 13;
	uint8_t send_id, receive_id, prefix, mac_length, flags, length;
	int32_t ifindex;
	uint64_t good, bad;
} __attribute__((aligned(8)));

_Static_assert(sizeof(struct add_request) == 288 && sizeof(struct delete_request) == 144 &&
		       sizeof(struct info_request) == 48 && sizeof(struct key_report) == 304,
	       "the kernel's sizes");

static const struct {
	const char *name;
	uint8_t mac_length;
} algorithms[AO_ALGORITHMS] = {
	[AO_HMAC_SHA_1_96] = { "hmac(sha1)", 12 },
	[AO_AES_128_CMAC_96] = { "cmac(aes128)", 12 },
	[AO_HMAC_SHA_256_128] = { "hmac(sha256)", 16 },
	[AO_HMAC_SHA_256_96] = { "hmac(sha256)", 12 },
};

#define keys_foreach(key, keys)                                                                    \
	for (const struct ao_key *(key) = (keys)->items; (key) < (keys)->items + (keys)->count;    \
	     (key)++)

/* Gives the prefix length, which for a mapped address is that of IPv4. */
static uint8_t put_neighbor(const struct ao_socket *s, struct sockaddr_storage *out)
{
	struct addr address = s->family == AF_INET6 ? addr_map(s->neighbor) : s->neighbor;

	addr_to_socket(&address, 0, out);
	return 8 * addr_size(s->neighbor.family);
}

static int set(const struct ao_socket *s, int option, const void *request, size_t size)
{
	return setsockopt(s->fd, IPPROTO_TCP, option, request, size) ? -errno : 0;
}

static int add_key(const struct ao_socket *s, const struct ao_key *key, bool is_first)
{
	struct add_request request = {
		.set_current = is_first,
		.set_rnext = is_first,
		.send_id = key->send_id,
		.receive_id = key->receive_id,
		.mac_length = algorithms[key->algorithm].mac_length,
		.flags = key->excludes_options ? AO_EXCLUDE_OPTIONS : 0,
		.length = key->length,
	};
	int err;

	request.prefix = put_neighbor(s, &request.address);
	snprintf(request.algorithm, sizeof(request.algorithm), "%s",
		 algorithms[key->algorithm].name);
	memcpy(request.secret, key->secret, key->length);
	err = set(s, AO_ADD_KEY, &request, sizeof(request));
	explicit_bzero(&request, sizeof(request));
	/* A listener that has just been opened has the new keys already. */
	return err == -EEXIST && s->listens ? 0 : err;
}

static bool is_sending(const struct ao_socket *s, const struct ao_key *key)
{
	struct info_request info = { 0 };
	socklen_t len = sizeof(info);

	return getsockopt(s->fd, IPPROTO_TCP, AO_INFO, &info, &len) || info.current == key->send_id;
}

static int delete_key(const struct ao_socket *s, const struct ao_key *key,
		      const struct ao_key *successor)
{
	struct delete_request request = { .without_waiting = s->listens,
					  .send_id = key->send_id,
					  .receive_id = key->receive_id };
	int err;

	request.prefix = put_neighbor(s, &request.address);
	if (successor) {
		request.set_current = is_sending(s, key);
		request.current = successor->send_id;
		request.set_rnext = true;
		request.rnext = successor->receive_id;
	}
	err = set(s, AO_DELETE_KEY, &request, sizeof(request));
	/* The neighbor has asked for it in the meantime. */
	if (err == -EBUSY && successor) {
		request.set_current = true;
		err = set(s, AO_DELETE_KEY, &request, sizeof(request));
	}
	return err == -ENOENT && s->listens ? 0 : err;
}

static int try_algorithm(const struct ao_key *key)
{
	struct ao_socket s = { socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0), AF_INET,
			       addr_from_u32(AF_INET, INADDR_LOOPBACK) };
	int err = s.fd < 0 ? -errno : add_key(&s, key, false);

	if (s.fd >= 0)
		close(s.fd);
	return err;
}

struct message ao_obstacle(const struct config *config)
{
	unsigned int tried = 0;

	vec_foreach(neighbor, &config->neighbors) {
		keys_foreach(key, &neighbor->ao_keys) {
			int err = tried & BIT(key->algorithm) ? 0 : try_algorithm(key);

			tried |= BIT(key->algorithm);
			if (err == -ENOPROTOOPT)
				return message(
					"neighbor %s: tcp-ao needs a kernel with TCP-AO (CONFIG_TCP_AO, Linux 6.7 or later), and this one has none",
					scoped_text(&neighbor->address).s);
			if (err)
				return message(
					"neighbor %s: the kernel refuses a TCP-AO key with %s: %s",
					scoped_text(&neighbor->address).s,
					ao_algorithm_names[key->algorithm],
					err == -ENOENT ? "it lacks that algorithm" :
							 strerror(-err));
		}
	}
	return (struct message){ "" };
}

int ao_prepare(const struct ao_socket *s, const struct ao_keys *keys, size_t first)
{
	int err = 0;

	keys_foreach(key, keys)
		err = err ?: add_key(s, key, key == &keys->items[first]);
	return err;
}

bool ao_key_is_among(const struct ao_key *key, const struct ao_keys *keys)
{
	keys_foreach(other, keys)
		if (!memcmp(other, key, sizeof(*key)))
			return true;
	return false;
}

/* It cannot be added until another key with one of its IDs has gone. */
static bool must_wait(const struct ao_key *key, const struct ao_keys *present)
{
	keys_foreach(other, present)
		if (other->send_id == key->send_id || other->receive_id == key->receive_id)
			return !ao_key_is_among(key, present);
	return false;
}

/* The last of the new keys that can stand beside all the old. */
static const struct ao_key *bridge(const struct ao_keys *from, const struct ao_keys *to)
{
	const struct ao_key *found = NULL;

	keys_foreach(key, to)
		found = must_wait(key, from) ? found : key;
	return found;
}

bool ao_can_roll(const struct ao_keys *from, const struct ao_keys *to)
{
	return from->count ? bridge(from, to) != NULL : !to->count;
}

int ao_roll(const struct ao_socket *s, const struct ao_keys *from, const struct ao_keys *to)
{
	struct info_request info = { .set_rnext = true };
	int err = 0;

	if (s->family == AF_INET && s->neighbor.family == AF_INET6)
		return 0;
	keys_foreach(key, to)
		if (!err && !ao_key_is_among(key, from) && !must_wait(key, from))
			err = add_key(s, key, false);
	/* A key that is to go must go, whatever else has failed. */
	keys_foreach(key, from)
		if (!ao_key_is_among(key, to))
			err = delete_key(s, key, s->listens ? NULL : bridge(from, to)) ?: err;
	keys_foreach(key, to)
		if (!err && must_wait(key, from))
			err = add_key(s, key, false);
	if (err || s->listens || !to->count)
		return err;
	info.rnext = to->items[to->count - 1].receive_id;
	return set(s, AO_INFO, &info, sizeof(info));
}

/* A listener has the keys of all neighbors, and can be asked only for one key at a time. */
bool ao_read(const struct ao_socket *s, const struct ao_key *key, struct ao_key_state *state)
{
	struct key_report report = { .count = 1,
				     .send_id = key->send_id,
				     .receive_id = key->receive_id };
	socklen_t len = sizeof(report);
	bool found;

	report.prefix = put_neighbor(s, &report.address);
	found = !getsockopt(s->fd, IPPROTO_TCP, AO_GET_KEYS, &report, &len) && report.count;
	state->sending |= found && report.is_current;
	state->requested |= found && report.is_rnext;
	state->good += found ? report.good : 0;
	state->bad += found ? report.bad : 0;
	explicit_bzero(&report, sizeof(report));
	return found;
}

bool ao_has_exactly(const struct ao_socket *s, const struct ao_keys *keys)
{
	struct key_report report = { .all = true };
	struct ao_key_state ignored = { 0 };
	socklen_t len = sizeof(report);

	if (getsockopt(s->fd, IPPROTO_TCP, AO_GET_KEYS, &report, &len))
		return !keys->count;
	keys_foreach(key, keys)
		if (!ao_read(s, key, &ignored))
			return false;
	return report.count == keys->count;
}
