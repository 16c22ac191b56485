/* The routes that the configuration has us originate (RFC 9830 section 4.1). */
#ifndef SRPM_BGP_ORIGIN_H
#define SRPM_BGP_ORIGIN_H

#include "bgp/rib/rib.h"

struct own_route {
	struct nlri nlri;
	struct attrs *attrs;
	unsigned int line;
};

/* Sorted by NLRI. */
typedef VEC(struct own_route) own_routes;

struct origin_change {
	own_routes old;
	size_t next_old, next_new;
};

struct identity identity_from_config(const struct config *config);

/* Encodes each route and reads it back as a receiver would; what that refuses is an error. */
void origin_build(const struct config *config, own_routes *routes, config_errors *errors);
/* Frees the attributes of routes that `old` has too, so that applying them costs nothing. */
void origin_spare_unchanged(own_routes *routes, const own_routes *old);
/* Makes the RIB hold `routes` in place of the old ones, an NLRI at a time. False once it does. */
bool origin_apply_step(struct rib *rib, own_routes *routes, struct origin_change *change);
/* The first whose NLRI is above this one, or NULL. */
const struct own_route *origin_after(const own_routes *routes, const struct nlri *nlri);
void origin_free(own_routes *routes);

#endif
