/*
 * The agent: its stages, and the loop that moves work through them in one direction.
 *
 *   speaker -> feed -> policies -> steer -> dataplane
 * underlay, topology, S-BFD -^
 */
#ifndef SRPM_AGENT_H
#define SRPM_AGENT_H

#include "config/changes.h"
#include "control/view.h"
#include "report/reporter.h"
#include "util/thread.h"

struct reload {
	unsigned int asked, begun, ended; /* the numbers of the last requests */
	pthread_t thread;
	int loaded_fd;
	struct timer reader;
	void (*on_end)(void);
	/* What the requests not yet begun want, and what those being served do. */
	struct reload_wishes {
		bool commit, preview;
	} next, serving;
	/* The thread's results. */
	struct config *config;
	own_routes own;
	config_errors errors;
	struct config_changes changes;
	bool applying; /* the stages are taking it in, and `config` is now the one before */
	VEC(struct config *) retired; /* being freed, a part each turn */
	struct timer freeing;
};

struct agent {
	struct event_base *base;
	struct config *config;
	struct underlay underlay;
	struct policies policies;
	struct steer steer;
	struct feed feed;
	struct speaker speaker;
	struct reporter reporter;
	struct frr *frr[FRR_DAEMONS];
	struct dataplane *dp;
	struct sbfd *sbfd;
	struct oam *oam;
	struct control *control;
	struct timer turn, pause, link_poll, tick, adoption_timer, sbfd_reader, too_big_pause;
	struct timer kernel_readers[DATAPLANE_FDS], too_big_readers[TOO_BIG_FDS];
	struct view view;
	struct reload reload;
	struct log_limit policy_log;
	bool adoption_overdue;
	bool has_had_turn;   /* the stages have used up their time since the loop last polled */
	uint64_t busy_since; /* microseconds; 0 while nothing is pending */
};

/* Reads and checks everything about a file that can be checked without the kernel. */
struct config *agent_load(const char *file, own_routes *own, config_errors *errors);

/* Takes over the configuration and the routes. Logs the cause and gives NULL if it cannot start. */
struct agent *agent_open(struct config *config, own_routes *own, const char *socket_path);
/* Takes one turn of the loop, with the result of event_base_loop(). */
int agent_poll(struct agent *agent, bool wait);
/* Takes turns until the loop is broken. */
int agent_run(struct agent *agent);
/* Fails if kernel state that should have been removed could not be. */
int agent_close(struct agent *agent);
/* Has the file read again, and gives the number of this request. */
unsigned int agent_reload(void *agent, bool dry_run);
/* The changes that have not yet reached the kernel. */
size_t agent_pending(const struct agent *agent);
void agent_wake(void *agent);

/* Between agent.c and reload.c. */
void reload_init(struct agent *agent);
void reload_free(struct agent *agent);
void reload_continue(struct agent *agent, uint64_t until_us);
int agent_listen(struct agent *agent, const struct config *config, struct message *error);
/* Takes over the configuration and the routes, and leaves what grows with their size. */
void agent_apply(struct agent *agent, struct config *config, own_routes *own,
		 const struct config *old);
/* Does that. False if the time ran out first. */
bool agent_apply_until(struct agent *agent, uint64_t until_us);

#endif
