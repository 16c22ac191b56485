/* Capabilities and the user. */
#include "util/privileges.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <sys/capability.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "util/log.h"

#define MAX_GROUPS 256

int account_find(const char *name, struct account *account)
{
	const struct passwd *entry = name ? getpwnam(name) : NULL;

	*account = (struct account){ 0 };
	if (entry)
		*account = (struct account){ entry->pw_uid != geteuid(), entry->pw_uid,
					     entry->pw_gid };
	else if (name)
		log_error("user \"%s\" does not exist", name);
	return entry || !name ? 0 : -ENOENT;
}

void account_join(struct account *account, const char *group)
{
	const struct group *entry = getgrnam(group);

	account->has_group = entry;
	account->group = entry ? entry->gr_gid : 0;
}

/* Without the right to, we stay as we are, and whatever needs the group says so. */
static void add_group(gid_t group)
{
	gid_t groups[MAX_GROUPS + 1];
	int count = getgroups(MAX_GROUPS, groups);

	if (count < 0)
		return;
	groups[count] = group;
	setgroups(count + 1, groups);
}

/* A reload may open port 179. The BPF pair is for loading the programs again when maps grow. */
static bool is_needed(cap_value_t cap, bool has_datapath)
{
	return cap == CAP_NET_BIND_SERVICE ||
	       (has_datapath && (cap == CAP_NET_ADMIN || cap == CAP_BPF || cap == CAP_PERFMON));
}

static bool holds(cap_t caps, cap_value_t cap)
{
	cap_flag_value_t value = CAP_CLEAR;

	return !cap_get_flag(caps, cap, CAP_PERMITTED, &value) && value == CAP_SET;
}

static int select_needed(cap_t held, cap_t kept, bool has_datapath)
{
	for (cap_value_t cap = 0; cap < (cap_value_t)cap_max_bits(); cap++) {
		if (!is_needed(cap, has_datapath)) {
			if (holds(held, CAP_SETPCAP) && cap_drop_bound(cap))
				return -1;
		} else if (holds(held, cap) &&
			   (cap_set_flag(kept, CAP_PERMITTED, 1, &cap, CAP_SET) ||
			    cap_set_flag(kept, CAP_EFFECTIVE, 1, &cap, CAP_SET))) {
			return -1;
		}
	}
	return 0;
}

static int switch_user(const struct account *a)
{
	if (!a->switches && a->has_group)
		add_group(a->group);
	if (!a->switches)
		return 0;
	return prctl(PR_SET_KEEPCAPS, 1) || setgroups(a->has_group, &a->group) ||
	       setresgid(a->gid, a->gid, a->gid) || setresuid(a->uid, a->uid, a->uid) ||
	       prctl(PR_SET_KEEPCAPS, 0);
}

int privileges_drop(const struct account *account, bool has_datapath)
{
	cap_t held = must_have(cap_get_proc()), kept = must_have(cap_init());
	bool failed = select_needed(held, kept, has_datapath) || switch_user(account) ||
		      cap_set_proc(kept) || prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);

	if (failed)
		log_error("cannot drop privileges: %s", strerror(errno));
	cap_free(held);
	cap_free(kept);
	return failed ? -EPERM : 0;
}
