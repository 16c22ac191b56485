/* What the files of the FRR reader share. All but source.c run in its thread. */
#ifndef SRPM_FRR_PRIVATE_H
#define SRPM_FRR_PRIVATE_H

#include <jansson.h>

#include "frr/frr.h"

typedef VEC(struct ls_item) ls_items;

/* One reading of a daemon's database. */
struct reading {
	int fd;
	uint8_t protocol;
	ls_items items;
	struct message error; /* the first; after it, nothing more is asked */
};

/* vty.c */
/* Gives a descriptor or a negative errno, at once. */
int vty_open(const char *path);
/* The caller frees the answer. NULL after an error. */
char *vty_ask(struct reading *r, const char *command);
json_t *vty_ask_json(struct reading *r, const char *command);

/* ted.c */
void ted_read(struct reading *r, const char *command);
struct ls_item *reading_add(struct reading *r, enum ls_kind kind, const struct igp_node *node);
struct igp_node node_of(const struct reading *r, uint64_t id, size_t len);
/* The way from a LAN to one of its routers. */
void reading_add_lan_member(struct reading *r, const struct igp_node *lan,
			    const struct igp_node *router);
struct addr addr_at(const json_t *object, const char *key);
uint32_t number_in(const json_t *object, const char *key);

void isis_read(struct reading *r);
void ospf_read(struct reading *r);

#endif
