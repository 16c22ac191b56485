/* Protocol objects as JSON, for `show` and for `srpmctl decode` alike. */
#ifndef SRPM_CONTROL_JSON_H
#define SRPM_CONTROL_JSON_H

#include <jansson.h>

#include "bgp/wire/attrs.h"
#include "types/link_state.h"

/* Makes Jansson's allocations checked ones, so that nothing below can fail. */
void json_init(void);

/* These take over the value. */
void jset(json_t *object, const char *key, json_t *value);
json_t *jappend(json_t *array, json_t *value);
/* Adds an empty array, and returns it. */
json_t *jset_array(json_t *object, const char *key);

static inline void jset_number(json_t *object, const char *key, uint64_t value)
{
	jset(object, key, json_integer((json_int_t)value));
}

static inline void jset_bool(json_t *object, const char *key, bool value)
{
	jset(object, key, json_boolean(value));
}

/* Null for 0. */
void jset_nonzero(json_t *object, const char *key, uint64_t value);
/* Null for NULL or empty text. Anything but printable ASCII is escaped. */
json_t *jtext(const char *text);
void jset_text(json_t *object, const char *key, const char *text);
/* Any bytes, escaped so that they can be told apart. */
json_t *jbytes(const char *bytes, size_t len);
/* Null for family 0. */
void jset_addr(json_t *object, const char *key, const struct addr *addr);
/* As "sid" or "label", with the structure if there is one. */
void jset_sid(json_t *object, const struct sid *sid);

void jset_service(json_t *object, const struct addr *service);
json_t *families_json(unsigned int set);
json_t *color_json(struct color color);
/* Adds the path's own keys; its lists and constituents are in their order in the path. */
void jset_path(json_t *object, const struct path *path);
json_t *segment_json(const struct segment *segment);
/* The attributes, which may be NULL, say more of a link-state route. */
void jset_nlri(json_t *object, const struct nlri_item *item, const struct attrs *attrs);
void jset_path_id(json_t *object, bool present, uint32_t path_id);
void jset_verdict(json_t *object, enum cause cause, const char *reason);
void jset_tunnel(json_t *object, const struct path *path, unsigned int ignored);
void jset_attrs(json_t *object, const struct attrs *attrs, uint32_t label);

/* json_link_state.c */
json_t *ls_item_json(const struct ls_item *item);
json_t *link_state_json(struct reader nlri, struct reader attribute);
/* With no NLRI to say what it is about. */
json_t *link_state_attribute_json(struct reader attribute);

#endif
