/* Sizes shared by the agent and the tc programs. docs/limits.md states each of them. */
#ifndef SRPM_BOUNDS_H
#define SRPM_BOUNDS_H

#define SRPM_MAX_SEGMENTS 16	 /* in a list */
#define SRPM_MAX_MEMBERS 64	 /* lists or constituents in a path */
#define SRPM_MAX_BSIDS 16	 /* on a path */
#define SRPM_MAX_HOPS 64	 /* next hops of an underlay route */
#define SRPM_MAX_HOP_LABELS 8	 /* pushed by an underlay route */
#define SRPM_MAX_DEPTH 4	 /* levels of composite paths */
#define SRPM_MAX_COLORS 16	 /* on a service route */
#define SRPM_MAX_MULTIPATH 64	 /* BGP routes that share a prefix */
#define SRPM_MAX_MARKS 16	 /* firewall marks in the classifier */
#define SRPM_MAX_BINDINGS 131072 /* Binding SIDs in use at once */
#define SRPM_MAX_XDP_LINKS 64
#define SRPM_MAX_SERVICES 16777216 /* service SIDs and labels that single prefixes have */
#define SRPM_CLASSES 8
#define SRPM_DSCPS 64

#define MPLS_IPV4_NULL 0
#define MPLS_IPV6_NULL 2
#define MPLS_IMPLICIT_NULL 3
#define MPLS_FIRST_LABEL 16
#define MPLS_LAST_LABEL 0xfffff

#endif
