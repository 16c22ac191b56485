/* Giving up what set-up needed. The functions log their failures. */
#ifndef SRPM_PRIVILEGES_H
#define SRPM_PRIVILEGES_H

#include <stdbool.h>
#include <sys/types.h>

struct account {
	bool switches; /* false to stay who we are */
	uid_t uid;
	gid_t gid;
	bool has_group;
	gid_t group; /* a further one */
};

/* The name may be NULL. */
int account_find(const char *name, struct account *account);
/* Does nothing if there is no such group. */
void account_join(struct account *account, const char *group);
int privileges_drop(const struct account *account, bool has_datapath);

#endif
