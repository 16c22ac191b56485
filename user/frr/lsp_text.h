/* Reading the lines of `show isis database detail`. */
#ifndef SRPM_FRR_LSP_TEXT_H
#define SRPM_FRR_LSP_TEXT_H

#include "frr/private.h"

#define SYSTEM_ID_SIZE 6
#define LINK_LINE "Extended Reachability: "

/* The rest of a line that begins with the label, or NULL. */
const char *after(const char *line, const char *label);
uint32_t number_after(const char *line, const char *label);
struct addr address_in(const char *text);
/* As 0000.0000.0001, with a pseudonode's number after it if that is not 00. */
struct igp_node id_in(const struct reading *r, const char *text, size_t octets);

/* isis_routers.c */
/* Adds the routers that the LSPs lead to and the JSON lacks. Gives the place of the first. */
size_t restore_routers(struct reading *r, const char *lsps);
/* For a line of such a router's LSPs. */
void restore_prefix(struct reading *r, const struct igp_node *router, const char *line);

#endif
