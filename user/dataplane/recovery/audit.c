/* When to audit what. */
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "dataplane/recovery/private.h"

/* An audit lets a failover finish first, but not for ever. */
#define AUDIT_DELAY_MS 20
#define AUDIT_MAX_DELAY_MS 5000
#define MAX_START_AUDITS 100

#define for_each_check(check, audit)                                                               \
	for (__typeof__(*(audit)->checks) *(check) = (audit)->checks;                              \
	     (check) < (audit)->checks + ROUTE_FAMILIES; (check)++)

struct audit *audit_open(struct host *host, struct underlay *underlay, struct fib *fib,
			 struct ebpf *ebpf)
{
	struct audit *audit = xzalloc(sizeof(*audit));
	int err;

	*audit = (struct audit){ host, underlay, fib, ebpf };
	for (enum route_family family = 0; family < ROUTE_FAMILIES; family++)
		audit->checks[family].family = family;
	audit->fetched_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
	err = audit->fetched_fd < 0  ? -errno :
	      nl_open(&audit->dumps) ?:
				       nl_open(&audit->objects.nl);
	if (!(err = err ?: nl_open_events(&audit->events, host->nl)))
		return audit;
	log_error("cannot open a netlink socket: %s", strerror(-err));
	audit_close(audit);
	return NULL;
}

void audit_close(struct audit *audit)
{
	if (!audit)
		return;
	for_each_check(check, audit) check_end(audit, check, 0);
	objects_end(audit, 0);
	underlay_set_consult(audit->underlay, NULL, NULL);
	if (audit->fetched_fd >= 0)
		close(audit->fetched_fd);
	nl_close(audit->events);
	nl_close(audit->dumps);
	nl_close(audit->objects.nl);
	free(audit);
}

void audit_event_fds(const struct audit *audit, int fds[AUDIT_FDS])
{
	fds[0] = nl_fd(audit->events);
	fds[1] = audit->fetched_fd;
}

void audit_tick(struct audit *audit)
{
	links_poll_mtus(audit);
	if (!audit->retry_in || --audit->retry_in)
		return;
	audit->underlay->wants_dump |= audit->retry;
	audit->retry = 0;
}

static bool announces_ipv6_removals(void)
{
	return sysctl_get("ipv6/route/skip_notify_on_dev_down") <= 0 &&
	       sysctl_get("ipv4/nexthop_compat_mode") != 0;
}

/* The families that could begin. A new suspicion waits for the end of a dump in progress. */
static unsigned int due_families(const struct audit *audit)
{
	unsigned int due = audit->underlay->wants_dump;

	for_each_check(check, audit) due &= check->phase ? ~BIT(check->family) : ~0U;
	return due;
}

static void begin_checks(struct audit *audit)
{
	unsigned int *wanted = &audit->underlay->wants_dump;

	underlay_review_sources(audit->underlay);
	if (*wanted & UNANNOUNCED_IPV6 && !announces_ipv6_removals())
		*wanted |= BIT(ROUTES_IPV6);
	*wanted &= ALL_ROUTES;
	for_each_check(check, audit) if (due_families(audit) & BIT(check->family))
		check_begin(audit, check);
}

static bool step_checks(struct audit *audit, bool yielding)
{
	bool worked = false;

	for_each_check(check, audit) worked |= check_step(audit, check, yielding);
	return worked;
}

static bool is_checking(const struct audit *audit, bool even_if_lagging)
{
	for_each_check(check,
		       audit) if (check->phase && (even_if_lagging || !check->lagging)) return true;
	return false;
}

static void await_checks(struct audit *audit, bool even_if_lagging)
{
	struct pollfd fetched = { audit->fetched_fd, POLLIN };

	while (is_checking(audit, even_if_lagging)) {
		audit->checks[ROUTES_IPV6].rests_until = 0;
		if (!step_checks(audit, false))
			poll(&fetched, 1, AUDIT_DELAY_MS);
		audit_read_events(audit);
	}
}

int audit_now(struct audit *audit)
{
	int err = -EINTR;

	for (int tries = 0; err == -EINTR && tries < MAX_START_AUDITS; tries++)
		for (err = objects_begin(audit); audit->objects.running;)
			err = objects_step(audit);
	for (int tries = 0; !err && tries < MAX_START_AUDITS && (!tries || audit->interrupted);
	     tries++) {
		audit->interrupted = false;
		begin_checks(audit);
		await_checks(audit, false);
	}
	if (!err && audit->checks[ROUTES_IPV6].phase) {
		log_info(
			"the kernel's IPv6 routes are many and keep changing; reading them in the background");
		err = check_essentials(audit);
	}
	if (err)
		log_error("cannot read the kernel's tables: %s", strerror(-err));
	return err;
}

void audit_finish(struct audit *audit)
{
	await_checks(audit, true);
}

bool audit_step(struct audit *audit, bool idle, bool yielding)
{
	bool worked;

	rules_follow(audit);
	if (audit->objects.running) {
		if (!objects_step(audit) && !audit->objects.running)
			begin_checks(audit);
		return true;
	}
	worked = step_checks(audit, yielding);
	if (!audit->host->wants_audit && !due_families(audit))
		return worked;
	audit->wanted_since = audit->wanted_since ?: now_ms();
	if (now_ms() - audit->wanted_since < (idle ? AUDIT_DELAY_MS : AUDIT_MAX_DELAY_MS))
		return worked;
	audit->wanted_since = 0;
	if (audit->host->wants_audit)
		objects_begin(audit);
	else
		begin_checks(audit);
	return true;
}

bool audit_holds_writes(const struct audit *audit)
{
	return audit->checks[ROUTES_IPV6].fetcher.fetching;
}

bool audit_holds_nexthops(const struct audit *audit)
{
	return audit->objects.running;
}

bool audit_is_pending(const struct audit *audit)
{
	return audit->objects.running || audit->host->wants_audit || due_families(audit) ||
	       audit->rules_changed || is_checking(audit, false);
}

bool audit_is_waiting(const struct audit *audit)
{
	return audit_is_pending(audit) || is_checking(audit, true);
}
