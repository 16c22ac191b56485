/*
 * Every route received or originated, and the best for each SR Policy and link-state NLRI. The
 * best service route depends on the underlay, so later stages choose that.
 */
#ifndef SRPM_BGP_RIB_H
#define SRPM_BGP_RIB_H

#include "bgp/wire/attrs.h"
#include "config/config.h"

#define RIB_LOCAL_SLOT 0
#define RIB_MAX_PATH_IDS 64    /* for one NLRI from one neighbor */
#define RIB_MAX_REJECTED 10000 /* kept from one session, to be shown */

/* What the limits count. */
enum tally {
	TALLY_PATHS,
	TALLY_COMPOSITE,
	TALLY_SERVICES,
	TALLY_LINK_STATE,
	TALLY_REJECTED,
	TALLY_COUNT
};

/* What a source's routes take in all stages. A FEC that they brought about may outlast them. */
struct memory_account {
	uint32_t refs;
	size_t bytes;
};

void memory_account_put(struct memory_account *account);

/* One session, or a part of the configuration. It outlives a session as long as its routes do. */
struct rib_source {
	uint32_t refs;
	uint16_t slot; /* sessions of one neighbor share it, and replace each other's routes */
	/* Of the neighbor; for our own routes, the only one to send them to. */
	struct scoped_addr address;
	uint32_t id;
	bool external;
	const struct neighbor_config *config; /* NULL for our own routes, and once it is gone */
	/* Sets of families. */
	unsigned int stale, long_lived, dead, add_path;
	unsigned int turned_away; /* a route was over a limit, and could not wait */
	/*
	 * RFC 7313: the refreshes begun, and the last that has ended. Routes from before
	 * it are gone.
	 */
	uint8_t refresh_begun[FAMILY_COUNT], refresh_ended[FAMILY_COUNT];
	struct tree waiting; /* routes over a limit */
	size_t tally[TALLY_COUNT];
	struct memory_account *memory;
	unsigned int families; /* of all the routes that it has had */
	struct tree shared;    /* attribute sets of service routes */
};

struct rib_key {
	struct nlri nlri;
	uint8_t slot[2];
	uint8_t path_id[4];
};

struct rib_route {
	struct tree_node node;
	struct attrs *attrs;
	struct rib_key key;
	uint32_t label : 20;
	uint32_t refresh : 8; /* its source's count when it arrived */
	bool best : 1;	      /* of service routes, only our own are marked */
	bool demoted : 1;     /* its becoming long-lived stale has been reported */
	void *use[]; /* one for the user, unless it is a service route; then any NLRI octets */
};

/*
 * Any service route, or the best other route of an NLRI, has changed or needs
 * another look. Either route may be NULL.
 */
struct rib_change {
	const struct nlri *nlri;
	struct rib_route *old, *new;
	const struct attrs *old_attrs; /* the same route may have had others */
	bool same;		       /* a neighbor could not tell the new from the old */
	bool only_imports;	       /* see rib_reimport() */
};

struct rib {
	struct tree routes;
	void (*changed)(const struct rib_change *change, void *arg);
	void *arg;
	/* A walk over the routes of some families, after a change to a source or to how routes are
	 * used. */
	bool walking, walk_again;
	struct rib_scope {
		unsigned int families;
		unsigned int revisit; /* those whose best routes are all reported */
		bool reimport;
	} scope, next_scope;
};

void rib_init(struct rib *rib, void (*changed)(const struct rib_change *, void *), void *arg);
/* Withdraws everything. */
void rib_free(struct rib *rib);

struct rib_source *rib_source_new(uint16_t slot, const struct scoped_addr *address);
void rib_source_put(struct rib_source *source);
/* Gives the attributes to a source. Returns them, or an equal set that it had already. */
struct attrs *rib_attrs_adopt(struct rib_source *source, struct attrs *attrs);
void rib_attrs_put(struct attrs *attrs);

struct rib_route *rib_find(const struct rib *rib, const struct nlri_item *item, uint16_t slot);
/* The first route of an NLRI from this neighbor or a later one. */
struct rib_route *rib_first(const struct rib *rib, const struct nlri *nlri, uint16_t slot);
struct rib_route *rib_best(const struct rib *rib, const struct nlri *nlri);
void rib_update(struct rib *rib, const struct nlri_item *item, struct attrs *attrs);
void rib_withdraw(struct rib *rib, const struct nlri_item *item, uint16_t slot);

/* Each starts a walk: one removes dead routes, and one reports best routes again. */
void rib_sweep(struct rib *rib, unsigned int set);
void rib_revisit(struct rib *rib, unsigned int set);
/* Reports VPN routes again, for the sake of those whose route targets lead elsewhere now. */
void rib_reimport(struct rib *rib);
/* One route, since it may enter many tables. */
void rib_walk_step(struct rib *rib);

static inline bool rib_is_walking(const struct rib *rib)
{
	return rib->walking || rib->walk_again;
}

/* A route that only this limit keeps out, or NULL. Its attributes have the sound ones. */
struct rib_route *rib_first_waiting(const struct rib_source *source, enum tally tally);
/* True if only a walk is needed to remove it. */
bool rib_is_gone(const struct rib_route *route);
bool rib_is_stale(const struct rib_route *route);
bool attrs_tallied(const struct attrs *attrs, enum tally tally);

static inline bool rib_is_local(const struct attrs *attrs)
{
	return attrs->source->slot == RIB_LOCAL_SLOT;
}

/* RFC 9494: we hold it beyond the restart time, or a speaker before us does. */
static inline bool rib_is_long_lived(const struct attrs *attrs)
{
	return attrs->llgr_stale || attrs->source->long_lived & BIT(attrs->family);
}

/* The attributes may be NULL. */
bool route_has_color(const struct nlri *nlri, const struct attrs *attrs, uint32_t color);
/* Logs what passes between us and a neighbor, if that or the route's color is followed. */
void rib_debug(const struct rib_source *neighbor, const char *verb, const struct nlri_item *item,
	       const struct attrs *attrs);

/* The next route with the same NLRI. */
struct rib_route *rib_sibling(const struct rib_route *route);
struct rib_route *rib_first_sibling(const struct rib_route *route);
uint32_t rib_path_id(const struct rib_route *route);
/* As it was announced. Its octets last as long as the route. */
struct nlri_item rib_item(const struct rib_route *route);

#endif
