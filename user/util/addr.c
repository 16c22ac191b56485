/* Parsing, printing and masking of addresses. */
#include "addr.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdio.h>

#include "util/text.h"

struct addr addr_make(int family, const void *bytes)
{
	struct addr addr = { .family = family };

	memcpy(addr.bytes, bytes, addr_size(family));
	return addr;
}

struct addr addr_from_u32(int family, uint32_t value)
{
	struct addr addr = { .family = family };
	uint32_t wire = htonl(value);

	memcpy(addr.bytes, &wire, sizeof(wire));
	return addr;
}

uint32_t addr_to_u32(const struct addr *addr)
{
	uint32_t wire;

	memcpy(&wire, addr->bytes, sizeof(wire));
	return ntohl(wire);
}

static const uint8_t mapped[12] = { [10] = 0xff, [11] = 0xff };

struct addr addr_map(struct addr addr)
{
	struct addr ipv6 = { .family = AF_INET6 };

	memcpy(mempcpy(ipv6.bytes, mapped, sizeof(mapped)), addr.bytes, 4);
	return addr.family == AF_INET ? ipv6 : addr;
}

struct addr addr_unmap(struct addr addr)
{
	if (addr.family == AF_INET6 && !memcmp(addr.bytes, mapped, sizeof(mapped)))
		return addr_make(AF_INET, addr.bytes + sizeof(mapped));
	return addr;
}

bool addr_is_null(const struct addr *addr)
{
	static const uint8_t zero[16];

	return !memcmp(addr->bytes, zero, sizeof(zero));
}

bool addr_is_multicast(const struct addr *addr)
{
	return addr->family == AF_INET ? addr->bytes[0] >> 4 == 0xe : addr->bytes[0] == 0xff;
}

bool addr_is_link_local(const struct addr *addr)
{
	return addr->family == AF_INET6 && addr->bytes[0] == 0xfe && addr->bytes[1] >> 6 == 2;
}

int addr_parse(const char *text, struct addr *addr)
{
	*addr = (struct addr){ .family = strchr(text, ':') ? AF_INET6 : AF_INET };
	return inet_pton(addr->family, text, addr->bytes) == 1 ? 0 : -EINVAL;
}

struct addr_text addr_text(const struct addr *addr)
{
	struct addr_text text;

	if (addr->family == AF_MPLS)
		snprintf(text.s, sizeof(text.s), "%u", addr_to_u32(addr));
	else if (!inet_ntop(addr->family, addr->bytes, text.s, sizeof(text.s)))
		snprintf(text.s, sizeof(text.s), "none");
	return text;
}

struct addr_text sid_text(const uint8_t sid[16])
{
	struct addr addr = addr_make(AF_INET6, sid);

	return addr_text(&addr);
}

socklen_t addr_to_socket(const struct addr *addr, uint16_t port, struct sockaddr_storage *out)
{
	struct sockaddr_in6 *v6 = (struct sockaddr_in6 *)out;
	struct sockaddr_in *v4 = (struct sockaddr_in *)out;

	*out = (struct sockaddr_storage){ .ss_family = addr->family };
	if (addr->family == AF_INET) {
		v4->sin_port = htons(port);
		memcpy(&v4->sin_addr, addr->bytes, sizeof(v4->sin_addr));
		return sizeof(*v4);
	}
	v6->sin6_port = htons(port);
	memcpy(&v6->sin6_addr, addr->bytes, sizeof(v6->sin6_addr));
	return sizeof(*v6);
}

struct addr addr_from_socket(const struct sockaddr_storage *in)
{
	if (in->ss_family == AF_INET)
		return addr_make(AF_INET, &((const struct sockaddr_in *)in)->sin_addr);
	return addr_unmap(addr_make(AF_INET6, &((const struct sockaddr_in6 *)in)->sin6_addr));
}

struct prefix prefix_make(const struct addr *addr, unsigned int len)
{
	struct prefix prefix = { .addr.family = addr->family, .len = len };

	memcpy(prefix.addr.bytes, addr->bytes, len / 8);
	if (len % 8)
		prefix.addr.bytes[len / 8] = addr->bytes[len / 8] & (0xff00 >> len % 8);
	return prefix;
}

struct prefix prefix_host(const struct addr *addr)
{
	return (struct prefix){ *addr, 8 * addr_size(addr->family) };
}

bool prefix_contains(const struct prefix *prefix, const struct addr *addr)
{
	struct prefix masked = prefix_make(addr, prefix->len);

	return addr_equal(&masked.addr, &prefix->addr);
}

int prefix_parse(const char *text, struct prefix *prefix)
{
	size_t span = strcspn(text, "/");
	char host[INET6_ADDRSTRLEN] = "";
	struct addr addr;
	uint32_t len;

	if (span >= sizeof(host))
		return -EINVAL;
	memcpy(host, text, span);
	if (addr_parse(host, &addr))
		return -EINVAL;
	len = 8 * addr_size(addr.family);
	if (text[span] && text_to_u32(text + span + 1, 0, len, &len))
		return -EINVAL;
	*prefix = prefix_make(&addr, len);
	return addr_equal(&prefix->addr, &addr) ? 0 : -ERANGE;
}

struct addr_text prefix_text(const struct prefix *prefix)
{
	struct addr_text text = addr_text(&prefix->addr);
	size_t used = strlen(text.s);

	if (prefix->addr.family != AF_MPLS)
		snprintf(text.s + used, sizeof(text.s) - used, "/%u", prefix->len);
	return text;
}

void bits_copy(uint8_t *to, unsigned int to_offset, const uint8_t *from, unsigned int from_offset,
	       unsigned int count)
{
	for (; count; count--, to_offset++, from_offset++) {
		uint8_t mask = 0x80 >> to_offset % 8;

		if (from[from_offset / 8] & (0x80 >> from_offset % 8))
			to[to_offset / 8] |= mask;
		else
			to[to_offset / 8] &= ~mask;
	}
}

bool prefix_is_martian(const struct prefix *prefix)
{
	static const struct prefix martians[] = {
		{ { AF_INET, { 0 } }, 8 },
		{ { AF_INET, { 127 } }, 8 },
		{ { AF_INET, { 169, 254 } }, 16 },
		{ { AF_INET, { 224 } }, 4 },
		{ { AF_INET, { 255, 255, 255, 255 } }, 32 },
		{ { AF_INET6, { 0 } }, 127 },
		{ { AF_INET6, { [10] = 0xff, 0xff } }, 96 },
		{ { AF_INET6, { 0xfe, 0x80 } }, 10 },
		{ { AF_INET6, { 0xff } }, 8 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(martians); i++)
		if (martians[i].addr.bytes[0] >> 4 == prefix->addr.bytes[0] >> 4 &&
		    prefix->len >= martians[i].len && prefix_contains(&martians[i], &prefix->addr))
			return true;
	return false;
}

bool addr_is_martian(const struct addr *addr)
{
	struct prefix host = prefix_host(addr);

	return prefix_is_martian(&host);
}

int scoped_parse(const char *text, struct scoped_addr *addr)
{
	size_t len = strcspn(text, "%");
	const char *dev = text + len + (text[len] != '\0');
	struct addr_text plain = { "" };

	*addr = (struct scoped_addr){ 0 };
	if (len >= sizeof(plain.s) || strlen(dev) >= sizeof(addr->dev) || (text[len] && !*dev))
		return -EINVAL;
	memcpy(plain.s, text, len);
	memcpy(addr->dev, dev, strlen(dev));
	return addr_parse(plain.s, &addr->addr);
}

struct addr_text scoped_text(const struct scoped_addr *addr)
{
	struct addr_text text = addr_text(&addr->addr);
	size_t len = strlen(text.s);

	if (*addr->dev)
		snprintf(text.s + len, sizeof(text.s) - len, "%%%s", addr->dev);
	return text;
}
