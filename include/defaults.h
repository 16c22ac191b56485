/* What both programs take for granted. */
#ifndef SRPM_DEFAULTS_H
#define SRPM_DEFAULTS_H

#define SRPM_VERSION "1.1.0"
#define SRPM_CONFIG "/etc/srpm/srpmd.conf"
#define SRPM_SOCKET "/run/srpm/srpmd.sock"
#define SRPM_METRIC 16 /* of our routes: below FRR's 20 and BIRD's 32 */
#define BGP_PORT 179
#define EXIT_USAGE 2

#endif
