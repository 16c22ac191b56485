/* TCP sockets: listening, connecting, their keys (RFC 2385, RFC 5925) and TTL security (RFC 5082).
 */
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "bgp/session/private.h"

#define BACKLOG 128
#define MAX_TTL 255
#define ACCEPTS_PER_TURN 16
#define ACCEPT_PAUSE_MS 500
#define IPV4_TTL_AT 8
#define IPV6_HOP_LIMIT_AT 7

static int set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) ? -errno : 0;
}

/* An IPv6 socket takes both kinds of option, and uses the IPv4 one for a mapped address. */
static int set_ip_option(int fd, int family, int ipv4_name, int ipv6_name, int value)
{
	return set_option(fd, IPPROTO_IP, ipv4_name, value) ?:
		       family == AF_INET6 ? set_option(fd, IPPROTO_IPV6, ipv6_name, value) :
					    0;
}

static int open_socket(int family)
{
	int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0), err;

	if (fd < 0)
		return -errno;
	err = set_ip_option(fd, family, IP_TTL, IPV6_UNICAST_HOPS, MAX_TTL)			 ?:
		      set_ip_option(fd, family, IP_TOS, IPV6_TCLASS, IPTOS_PREC_INTERNETCONTROL) ?:
		      set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
	if (err)
		close(fd);
	return err ?: fd;
}

static int set_password(int fd, int socket_family, struct addr address, const char *password)
{
	struct tcp_md5sig key = { .tcpm_keylen = strlen(password ?: "") };
	int err;

	if (socket_family == AF_INET6)
		address = addr_map(address);
	if (address.family != socket_family)
		return 0;
	addr_to_socket(&address, 0, &key.tcpm_addr);
	memcpy(key.tcpm_key, password ?: "", key.tcpm_keylen);
	err = setsockopt(fd, IPPROTO_TCP, TCP_MD5SIG, &key, sizeof(key)) ? -errno : 0;
	explicit_bzero(&key, sizeof(key));
	return err == -ENOENT && !password ? 0 : err;
}

static int min_ttl(const struct neighbor_config *neighbor)
{
	return MAX_TTL + 1 - (int)neighbor->ttl_hops;
}

static int require_ttl(int fd, const struct neighbor_config *neighbor)
{
	if (!neighbor->ttl_hops)
		return 0;
	return set_ip_option(fd, neighbor->address.addr.family, IP_MINTTL, IPV6_MINHOPCOUNT,
			     min_ttl(neighbor));
}

struct ao_socket ao_socket_of(int fd, const struct addr *neighbor, bool listens)
{
	struct ao_socket s = { fd, neighbor->family, *neighbor, listens };
	socklen_t len = sizeof(s.family);

	if (getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &s.family, &len))
		s.fd = -1;
	return s;
}

/* The kernel lets no address have keys of both kinds at once. */
static int set_keys(int fd, const struct neighbor_config *old, const struct neighbor_config *new)
{
	static const struct neighbor_config none;
	const struct addr *address = &(new ?: old)->address.addr;
	struct ao_socket s = ao_socket_of(fd, address, true);
	int err = 0;

	old = old ?: &none;
	new = new ?: &none;
	if (old->password && !new->password)
		err = set_password(fd, s.family, *address, NULL);
	err = ao_roll(&s, &old->ao_keys, &new->ao_keys) ?: err;
	return err ?: new->password ? set_password(fd, s.family, *address, new->password) : 0;
}

int socket_connect(const struct neighbor_config *neighbor, size_t first_key)
{
	int family = neighbor->address.addr.family, fd = open_socket(family);
	int err = fd < 0 ? fd : require_ttl(fd, neighbor);
	struct sockaddr_storage to;

	if (!err && *neighbor->address.dev &&
	    setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, neighbor->address.dev, IFNAMSIZ))
		err = -errno;
	if (!err && neighbor->password)
		err = set_password(fd, family, neighbor->address.addr, neighbor->password);
	if (!err)
		err = ao_prepare(&(struct ao_socket){ fd, family, neighbor->address.addr },
				 &neighbor->ao_keys, first_key);
	if (!err && neighbor->local_address.family &&
	    bind(fd, (struct sockaddr *)&to, addr_to_socket(&neighbor->local_address, 0, &to)))
		err = -errno;
	if (!err &&
	    connect(fd, (struct sockaddr *)&to,
		    addr_to_socket(&neighbor->address.addr, neighbor->port, &to)) &&
	    errno != EINPROGRESS)
		err = -errno;
	if (err && fd >= 0)
		close(fd);
	return err ?: fd;
}

/*
 * What arrived before accept() escaped the socket option, so the saved SYN is judged too. The
 * handshake may also have been made before a reload changed the keys.
 */
int socket_admit(int fd, const struct neighbor_config *neighbor)
{
	size_t at = neighbor->address.addr.family == AF_INET ? IPV4_TTL_AT : IPV6_HOP_LIMIT_AT;
	struct ao_socket s = ao_socket_of(fd, &neighbor->address.addr, false);
	uint8_t syn[512];
	socklen_t len = sizeof(syn);

	if (!ao_has_exactly(&s, &neighbor->ao_keys))
		return -ENOKEY;
	if (!neighbor->ttl_hops)
		return 0;
	if (getsockopt(fd, IPPROTO_TCP, TCP_SAVED_SYN, syn, &len) || len <= at ||
	    syn[at] < min_ttl(neighbor))
		return -EPERM;
	return require_ttl(fd, neighbor);
}

static struct scoped_addr sender_of(const struct sockaddr_storage *from)
{
	struct scoped_addr sender = { addr_from_socket(from) };
	char name[IFNAMSIZ];

	if (from->ss_family == AF_INET6 &&
	    if_indextoname(((const struct sockaddr_in6 *)from)->sin6_scope_id, name))
		memcpy(sender.dev, name, strlen(name));
	return sender;
}

static void accept_one(struct listener *listener, int fd, const struct sockaddr_storage *from)
{
	struct speaker *speaker = listener->speaker;
	struct scoped_addr address = sender_of(from);
	struct peer *peer = tree_find(&speaker->peers, &address);

	if (peer) {
		peer_accept(peer, fd);
		return;
	}
	if (log_allowed(&speaker->strangers))
		log_warning("refused a connection from %s, which is not a configured neighbor",
			    scoped_text(&address).s);
	close(fd);
}

static void listener_ready(void *arg)
{
	struct listener *listener = arg;

	for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
		struct sockaddr_storage from = { 0 };
		socklen_t len = sizeof(from);
		int fd = accept4(listener->fd, (struct sockaddr *)&from, &len,
				 SOCK_NONBLOCK | SOCK_CLOEXEC);

		if (fd >= 0) {
			accept_one(listener, fd, &from);
			continue;
		}
		/* Out of descriptors, the socket would stay readable and the loop would spin. */
		if (errno != EAGAIN && errno != ECONNABORTED) {
			timer_stop(&listener->reader);
			timer_start(&listener->pause, ACCEPT_PAUSE_MS);
		}
		break;
	}
}

static void listener_resume(void *arg)
{
	timer_resume_reader(&((struct listener *)arg)->reader);
}

static bool has_ipv4_listener(const struct config *config, uint32_t port)
{
	vec_foreach(listener, &config->listens)
		if (listener->address.family == AF_INET && listener->port == port)
			return true;
	return false;
}

/* The keys are in place before the first SYN can arrive. */
static int bind_listener(int fd, const struct config *config, const struct listen_config *at)
{
	int family = at->address.family, err;
	struct sockaddr_storage address;

	err = set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1)	 ?:
		      set_option(fd, IPPROTO_IP, IP_FREEBIND, 1) ?:
		      set_option(fd, IPPROTO_TCP, TCP_SAVE_SYN, 1);
	if (!err && family == AF_INET6)
		err = set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY,
				 has_ipv4_listener(config, at->port));
	vec_foreach(neighbor, &config->neighbors)
		err = err ?: set_keys(fd, NULL, neighbor);
	if (!err && (bind(fd, (struct sockaddr *)&address,
			  addr_to_socket(&at->address, at->port, &address)) ||
		     listen(fd, BACKLOG)))
		err = -errno;
	return err;
}

static int open_listener(struct speaker *speaker, const struct config *config,
			 const struct listen_config *at, struct message *error)
{
	int fd = open_socket(at->address.family), err = fd < 0 ? fd : bind_listener(fd, config, at);
	struct listener *listener;

	if (err) {
		*error = message(
			"cannot listen on %s port %u: %s%s", addr_text(&at->address).s, at->port,
			strerror(-err),
			err == -EADDRINUSE || err == -EACCES ?
				"; choose another port with \"listen\", or set \"listen none\"" :
				"");
		if (fd >= 0)
			close(fd);
		return err;
	}
	*vec_add(&speaker->listeners) = listener = xzalloc(sizeof(*listener));
	*listener = (struct listener){ speaker, fd };
	timer_init_reader(&listener->reader, speaker->base, fd, listener_ready, listener);
	timer_init(&listener->pause, speaker->base, listener_resume, listener);
	return 0;
}

void listeners_close(struct speaker *speaker)
{
	vec_foreach(listener, &speaker->listeners) {
		timer_free(&(*listener)->reader);
		timer_free(&(*listener)->pause);
		close((*listener)->fd);
		free(*listener);
	}
	vec_free(&speaker->listeners);
}

static bool has_passive_neighbor(const struct config *config)
{
	vec_foreach(neighbor, &config->neighbors)
		if (neighbor->passive)
			return true;
	return false;
}

/*
 * The default port may be a routing daemon's. That is no failure if we can make
 * every connection.
 */
static int open_listeners(struct speaker *speaker, const struct config *config,
			  struct message *error)
{
	const struct listen_config anywhere = { { .family = AF_INET6 }, BGP_PORT };
	int err = 0;

	if (!config->neighbors.count || config->listen_none)
		return 0;
	vec_foreach(at, &config->listens)
		err = err ?: open_listener(speaker, config, at, error);
	if (config->listens.count)
		return err;
	err = open_listener(speaker, config, &anywhere, error);
	if (!err || has_passive_neighbor(config))
		return err;
	log_warning("%s; only outgoing connections are made", error->s);
	return 0;
}

static bool listeners_match(const struct speaker *speaker, const struct config *config)
{
	const struct config *old = speaker->config;

	if (!old || !speaker->listeners.count || !config->neighbors.count || config->listen_none ||
	    old->listens.count != config->listens.count)
		return false;
	for (size_t i = 0; i < config->listens.count; i++)
		if (!addr_equal(&old->listens.items[i].address,
				&config->listens.items[i].address) ||
		    old->listens.items[i].port != config->listens.items[i].port)
			return false;
	return true;
}

int speaker_listen(struct speaker *speaker, const struct config *config, struct message *error)
{
	struct message lost;
	int err;

	if (listeners_match(speaker, config))
		return 0;
	/* The new addresses may overlap the old, so those go first. */
	listeners_close(speaker);
	err = open_listeners(speaker, config, error);
	if (err)
		listeners_close(speaker);
	if (err && speaker->config && open_listeners(speaker, speaker->config, &lost))
		log_error("%s", lost.s);
	return err;
}

void listeners_set_keys(struct speaker *speaker, const struct neighbor_config *old,
			const struct neighbor_config *new)
{
	const struct scoped_addr *address = &(new ?: old)->address;
	struct peer *peer = tree_find(&speaker->peers, address);
	int err = 0;

	vec_foreach(listener, &speaker->listeners)
		err = set_keys((*listener)->fd, old, new) ?: err;
	if (err)
		log_error("neighbor %s: cannot set its keys, so its connections are refused: %s%s",
			  scoped_text(address).s, strerror(-err),
			  err == -ENOMEM ? "; raise net.core.optmem_max" : "");
	if (peer)
		peer->unprotected = err && new && (new->password || new->ao_keys.count);
}
