/* How two configurations differ, by their normal forms. */
#ifndef SRPM_CONFIG_CHANGES_H
#define SRPM_CONFIG_CHANGES_H

#include "config/config.h"

#define MAX_CHANGES_KEPT 1000

/* A line at the top, and what is beneath it. */
struct config_change {
	enum {
		CHANGE_ADDED,
		CHANGE_REMOVED,
		CHANGE_ALTERED
	} action;
	char *line;
	/* Each after the lines between it and the top. With neither, only their order differs. */
	VEC(char *) removed, added;
};

struct config_changes {
	size_t total;
	VEC(struct config_change) kept; /* the first of them */
};

/* A secret that differs is seen as a change, but is not shown. */
void config_compare(const struct config *old, const struct config *new,
		    struct config_changes *changes);
void config_changes_free(struct config_changes *changes);

#endif
