/* The meaning of an UPDATE's attributes, shared by the routes that it announces. */
#ifndef SRPM_BGP_ATTRS_H
#define SRPM_BGP_ATTRS_H

#include "bgp/wire/prefix_sid.h"
#include "bgp/wire/tunnel.h"
#include "bgp/wire/update.h"
#include "types/community.h"
#include "util/tree.h"

#define COMMUNITY_LLGR_STALE 0xffff0006
#define COMMUNITY_NO_LLGR 0xffff0007
#define COMMUNITY_NO_EXPORT 0xffffff01
#define COMMUNITY_NO_ADVERTISE 0xffffff02
#define COMMUNITY_NO_EXPORT_SUBCONFED 0xffffff03

/* Who we are. With a router_id of 0, as when decoding offline, every route target matches. */
struct identity {
	uint32_t as, router_id, cluster_id;
	struct tunnel_options tunnel;
};

struct attrs {
	struct tree_node node; /* among its source's attribute sets, if `shared` */
	struct rib_source *source;
	struct path *path; /* SR Policy only */
	char *reason;
	struct attrs *waiting; /* of a route over a limit: its own, for when there is room */
	uint32_t refs;
	uint32_t local_pref, med;
	uint32_t originator_id; /* 0 if absent */
	uint32_t route_origin;	/* the address in a Route Origin community, or 0 */
	uint32_t first_as, origin_as;
	uint16_t as_path_len, cluster_len;
	uint16_t ignored_sub_tlvs;
	uint8_t origin;
	uint8_t cause;
	uint8_t limit; /* which, with `waiting` */
	uint8_t depth; /* levels of composite paths, as far as known; children are sent first */
	bool shared : 1, no_advertise : 1, no_export : 1, llgr_stale : 1, no_llgr : 1;
	struct service_sid service;
	struct addr next_hop;
	uint8_t family;
	uint32_t ext_at, ext_len; /* the extended communities within `raw` */
	uint32_t raw_len;
	/* As received, less next hop, NLRI and what was discarded; the AS path is widened. */
	uint8_t raw[];
};

/* Always succeeds; the verdict is in `cause` and `reason`. The caller holds one reference. */
struct attrs *attrs_new(const struct update *update, const struct nlri_block *block, bool as4,
			const struct identity *self);
/* Attributes for a route that is rejected while others of its UPDATE are not. */
struct attrs *attrs_new_rejected(const struct attrs *others, const struct verdict *verdict);
void attrs_free(struct attrs *attrs);
/* Orders by everything that was received. */
int attrs_cmp(const void *a, const void *b);

/* The checks that depend on the NLRI. */
void attrs_check_route(const struct attrs *attrs, const struct nlri_item *item,
		       struct verdict *verdict);

/* The value of an attribute; `at` is NULL if it is absent. */
struct reader attrs_find(const struct attrs *attrs, enum attr_type type);

static inline const struct ext_community *attrs_ext(const struct attrs *attrs, size_t *count)
{
	*count = attrs->ext_len / sizeof(struct ext_community);
	return (const struct ext_community *)(attrs->raw + attrs->ext_at);
}

/* The route's service SID, else its label, else nothing. */
struct addr attrs_service(const struct attrs *attrs, uint32_t label);

/* RFC 9830 section 2.1. */
static inline uint32_t attrs_originator(const struct attrs *attrs, uint32_t peer_id)
{
	return attrs->route_origin ?: attrs->originator_id ?: peer_id;
}

#endif
