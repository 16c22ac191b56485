/* IPv4 and IPv6 addresses and prefixes. Unused octets are zero, so memcmp() orders them. */
#ifndef SRPM_ADDR_H
#define SRPM_ADDR_H

#include <net/if.h>
#include <netinet/in.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <sys/socket.h>

struct addr {
	uint8_t family; /* AF_INET, AF_INET6, AF_MPLS for a label, or 0 for none */
	uint8_t bytes[16];
};

struct prefix {
	struct addr addr;
	uint8_t len;
};

/* An address, and the interface that it is on if that is needed to find it. */
struct scoped_addr {
	struct addr addr;
	char dev[IFNAMSIZ];
};

_Static_assert(sizeof(struct prefix) == 18, "prefixes are compared as bytes");

/* Returned by value, so that addr_text(&a).s can stand in an argument list. */
struct addr_text {
	char s[INET6_ADDRSTRLEN + IFNAMSIZ];
};

static inline unsigned int addr_size(int family)
{
	return family == AF_INET6 ? 16 : 4;
}

static inline int addr_cmp(const struct addr *a, const struct addr *b)
{
	return memcmp(a, b, sizeof(*a));
}

static inline bool addr_equal(const struct addr *a, const struct addr *b)
{
	return addr_cmp(a, b) == 0;
}

struct addr addr_make(int family, const void *bytes);
/* An IPv4 address or a label from a number in host order, and back. */
struct addr addr_from_u32(int family, uint32_t value);
uint32_t addr_to_u32(const struct addr *addr);
/* ::ffff:a.b.c.d becomes a.b.c.d; anything else is returned as it is. And the reverse. */
struct addr addr_unmap(struct addr addr);
struct addr addr_map(struct addr addr);
bool addr_is_null(const struct addr *addr);
bool addr_is_multicast(const struct addr *addr);
bool addr_is_link_local(const struct addr *addr);
/* Loopback, multicast, broadcast, link-local or unspecified: no router forwards to it. */
bool addr_is_martian(const struct addr *addr);
int addr_parse(const char *text, struct addr *addr);
struct addr_text addr_text(const struct addr *addr);
struct addr_text sid_text(const uint8_t sid[16]);
socklen_t addr_to_socket(const struct addr *addr, uint16_t port, struct sockaddr_storage *out);
struct addr addr_from_socket(const struct sockaddr_storage *in);

/* ADDRESS or ADDRESS%INTERFACE. */
int scoped_parse(const char *text, struct scoped_addr *addr);
struct addr_text scoped_text(const struct scoped_addr *addr);

/* Clears the host bits. */
struct prefix prefix_make(const struct addr *addr, unsigned int len);
struct prefix prefix_host(const struct addr *addr);
bool prefix_contains(const struct prefix *prefix, const struct addr *addr);
/* True if all its addresses are martian. */
bool prefix_is_martian(const struct prefix *prefix);
/* A bare address is a host prefix. If host bits are set, it clears them and gives -ERANGE. */
int prefix_parse(const char *text, struct prefix *prefix);
struct addr_text prefix_text(const struct prefix *prefix);

/* Copies a bit field; offsets count from the most significant bit of the first octet. */
void bits_copy(uint8_t *to, unsigned int to_offset, const uint8_t *from, unsigned int from_offset,
	       unsigned int count);

static inline unsigned int addr_common_bits(const struct addr *a, const struct addr *b)
{
	unsigned int bits = 0;

	while (bits < 8 * sizeof(a->bytes) &&
	       !((a->bytes[bits / 8] ^ b->bytes[bits / 8]) & 0x80 >> bits % 8))
		bits++;
	return bits;
}

#endif
