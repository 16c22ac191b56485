/*
 * srpmctl. Every answer is JSON first; the text is rendered from that, so the two
 * cannot disagree.
 */
#ifndef SRPM_SRPMCTL_H
#define SRPM_SRPMCTL_H

#include "control/json.h"
#include "control/request.h"
#include "defaults.h"

struct options {
	const char *socket;
	const char *config; /* NULL unless given */
	bool json, dry_run;
};

/* Reports an error as text or as JSON, and returns EXIT_FAILURE. */
int fail(const struct options *options, const char *format, ...) PRINTF_LIKE(2);
void print_json(const json_t *value);

/* client.c */
/*
 * Sends a command and calls `handle` for each line of the answer. -1 with *error
 * set if it cannot.
 */
int ask_agent(const char *socket, size_t count, const char *const *words,
	      void (*handle)(const char *kind, json_t *value, void *arg), void *arg,
	      struct message *error);
int run_remote(const struct options *options, const struct request *request, size_t count,
	       const char *const *words);

int run_decode(const struct options *options, const char *file);
int run_doctor(const struct options *options);

/* text.c: reading JSON without fear of null, and laying text out in 80 columns. */
const char *text_at(const json_t *object, const char *key);
long long number_at(const json_t *object, const char *key);
bool true_at(const json_t *object, const char *key);
bool has(const json_t *object, const char *key);
struct message duration_text(long long seconds);
/* To three digits, as 1.25M. */
struct message amount_text(long long amount);
/* Appends to a line; wrap_line() prints and empties it. */
void say(const char *format, ...) PRINTF_LIKE(1);
/* Strings and numbers, separated by spaces. */
void say_all(const json_t *array);
/* The first row begins with `first` and any others with `rest`. */
void wrap_line(const char *first, const char *rest);
void wrap_line_to(FILE *out, const char *first, const char *rest);
/* A line "label  value", if the value is not empty. */
void print_field(const char *label, const char *format, ...) PRINTF_LIKE(2);

/* Each prints one item or result; `index` counts the items so far. */
typedef void render_fn(const json_t *value, const struct request *request, size_t index);
render_fn render_summary, render_policy, render_neighbor, render_bgp, render_route, render_line;
render_fn render_trace, render_reload, render_event, render_sbfd, render_drain, render_path_test;
render_fn render_neighbor_action, render_drain_action, render_cleared, render_log_level;
/* An address, with its interface if the object has one. */
struct message scoped_at(const json_t *object, const char *key);
/* The resolved SIDs or labels of a list. */
void say_resolved(const json_t *list);

/* render_topology.c */
render_fn render_topology, render_headends;
/* Ends the picture, or says what is wrong. */
void finish_topology(const struct request *request);
/* One line or more for a link-state route or attribute. */
void print_link_state(const json_t *item, const char *mark, bool detail);
void print_headends(const json_t *route, const char *indent);

/* render_path.c */
void say_segment(const json_t *segment);
void say_path_head(const json_t *path);
void say_sid(const json_t *object);
/* The lists or constituents of a path, as branches beneath `indent`. */
void print_members(const json_t *path, const json_t *classes, const char *indent);
void print_bgp_route(const json_t *route, bool detail);

#endif
