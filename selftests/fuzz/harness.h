/* A whole agent, with no datapath, that a fuzz target talks to over socket pairs. */
#ifndef SRPM_FUZZ_HARNESS_H
#define SRPM_FUZZ_HARNESS_H

#include "agent.h"
#include "control/private.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

struct agent *harness_agent(void);
/* Gives our end of a new connection, and in *theirs the agent's. */
int harness_pair(int *theirs);
/* Sends the data and runs the agent, discarding what it answers, until it has nothing to do. */
void harness_exchange(int fd, const void *data, size_t size);
/* A whole conversation on the control socket, or with the HTTP listener. */
void harness_control(const void *data, size_t size, bool http);

#endif
