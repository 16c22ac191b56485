/* The control socket, and the HTTP listener for metrics. docs/cli.md describes the protocol. */
#ifndef SRPM_CONTROL_CONTROL_H
#define SRPM_CONTROL_CONTROL_H

#include "config/changes.h"
#include "control/view.h"
#include "util/privileges.h"

/* Logs the cause and gives NULL if it cannot listen. */
struct control *control_open(struct view *view, const char *path, const struct account *owner);
void control_close(struct control *control);
/* Port 0 turns it off. If it fails, the old listener remains. */
int control_serve_metrics(struct control *control, const struct listen_config *at,
			  struct message *error);

/* For those who are monitoring. */
void control_policy_changed(struct control *control, const struct policy *policy);
void control_peer_changed(struct control *control, const struct peer *peer);
/* Answers those who have asked for a reload, up to this request. */
void control_reloaded(struct control *control, unsigned int request, const config_errors *errors);
/* The same for a dry run. Without errors, `new` is what a reload would put in force. */
void control_previewed(struct control *control, unsigned int request, const config_errors *errors,
		       const struct config *new, const struct config_changes *changes);

#endif
