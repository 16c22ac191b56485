/* TCP-AO (RFC 5925) on the kernel's sockets. Functions that can fail give a negative errno. */
#ifndef SRPM_BGP_TCP_AO_H
#define SRPM_BGP_TCP_AO_H

#include "config/config.h"

/* What the kernel says of one key. */
struct ao_key_state {
	bool sending;	/* we sign with it */
	bool requested; /* we ask the neighbor to */
	bool set_aside; /* the session does without it, since it has only failed */
	uint64_t good, bad;
};

/* A socket, and the neighbor that its keys are for. */
struct ao_socket {
	int fd, family;
	struct addr neighbor;
	bool listens;
};

/* Why this kernel cannot have the configuration's keys; empty if it can. */
struct message ao_obstacle(const struct config *config);
/* Before connecting: the SYN is signed with the key at `first`. */
int ao_prepare(const struct ao_socket *s, const struct ao_keys *keys, size_t first);
bool ao_key_is_among(const struct ao_key *key, const struct ao_keys *keys);
/* Whether a connection can go from one set to the other, and always have a key. */
bool ao_can_roll(const struct ao_keys *from, const struct ao_keys *to);
/* On a connection this may wait some milliseconds for each key that goes. */
int ao_roll(const struct ao_socket *s, const struct ao_keys *from, const struct ao_keys *to);
/* Adds to *state. False if the socket has no key with those IDs. */
bool ao_read(const struct ao_socket *s, const struct ao_key *key, struct ao_key_state *state);
/* True if it has keys with these IDs and no others. */
bool ao_has_exactly(const struct ao_socket *s, const struct ao_keys *keys);

#endif
