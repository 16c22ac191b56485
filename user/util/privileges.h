/* Giving up what set-up needed. Both functions log their failures. */
#ifndef SRPM_PRIVILEGES_H
#define SRPM_PRIVILEGES_H

#include <stdbool.h>
#include <sys/types.h>

struct account {
	bool switches; /* false to stay who we are */
	uid_t uid;
	gid_t gid;
};

/* The name may be NULL. */
int account_find(const char *name, struct account *account);
int privileges_drop(const struct account *account, bool has_datapath);

#endif
