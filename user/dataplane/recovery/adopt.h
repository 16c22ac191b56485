/*
 * Taking over from an earlier agent.
 *
 * Everything that its routes lead to is set aside, and new state is
 * built beside it. An id passes only to the FEC that it stood for. When the
 * peers have spoken, routes move to the new state and the rest is swept away.
 * A program of a later layout stays attached behind ours until then, and goes
 * on serving its own ids.
 */
#ifndef SRPM_DATAPLANE_RECOVERY_ADOPT_H
#define SRPM_DATAPLANE_RECOVERY_ADOPT_H

#include "dataplane/fib/fib.h"

struct adoption;

struct adoption *adoption_new(struct host *host, struct ebpf *ebpf, struct fib *fib);
void adoption_free(struct adoption *adoption);
/* Loads and attaches the program, over the earlier maps if it can. Logs the cause if it fails. */
int adoption_open_program(struct adoption *adoption);
/* True if an inherited route may hide the way to an inherited next hop. */
bool adoption_covers_next_hops(const struct adoption *adoption, const struct steer *steer);
/* After the first audit. With no route to keep, it is not keeping anything afterwards. */
void adoption_begin(struct adoption *adoption);
/* True while inherited state is left as it is. */
bool adoption_is_keeping(const struct adoption *adoption);
/* Lets routes move to the new state. */
void adoption_end(struct adoption *adoption);
/* Once they have: removes the rest. False if that is not due. */
bool adoption_sweep(struct adoption *adoption);
bool adoption_is_over(const struct adoption *adoption);

#endif
