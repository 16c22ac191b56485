/* What both programs take for granted. */
#ifndef SRPM_DEFAULTS_H
#define SRPM_DEFAULTS_H

#define SRPM_VERSION "1.1.0"
#define SRPM_CONFIG "/etc/srpm/srpmd.conf"
#define SRPM_SOCKET "/run/srpm/srpmd.sock"
/* Beside zebra, IPv4 routes lead to the tc program through gateways in 240.0.0.0/10. */
#define SRPM_GATEWAYS 0xf0000000
#define SRPM_MAX_ID (1 << 22)
#define SRPM_METRIC 16 /* of our routes: below FRR's 20 and BIRD's 32 */
#define BGP_PORT 179
#define EXIT_USAGE 2

#endif
