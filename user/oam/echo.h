/* ICMP echo requests, with or without an SRH, and what comes back. No sockets, no clock. */
#ifndef SRPM_OAM_ECHO_H
#define SRPM_OAM_ECHO_H

#include "policy/policy.h"
#include "util/wire.h"

#define ECHO_MAX_SIZE 9000
#define ECHO_MAX_OVERHEAD (40 + 8 + 16 * (SRPM_MAX_SEGMENTS + 1))

enum probe_form {
	FORM_ENCAPSULATED, /* as the policy's traffic is */
	FORM_IN_SRH,	   /* the target is one more segment (RFC 9259 appendix A.1) */
	FORM_COUNT
};

struct echo {
	struct addr source, target;
	uint16_t id, sequence;
	uint16_t size; /* of the IP packet without any encapsulation */
	uint8_t ttl, dscp;
};

/* What an echo travels in. Its source and target must be IPv6 for FORM_IN_SRH. */
struct srv6_wrapping {
	const struct stack *stack;
	enum probe_form form;
	struct addr source;
	bool reduced;
	uint8_t hop_limit;
};

struct answer {
	enum {
		ANSWER_NONE,
		ANSWER_EXPIRED,
		ANSWER_ERROR,
		ANSWER_REPLY
	} kind;
	uint8_t family, type, code;
	uint16_t id, sequence;
	uint32_t mtu;
	/* Where an error says that the probe was going: its top label (RFC 4950), or a SID. */
	struct addr segment;
	int segments_left; /* -1 without an SRH */
};

/* `wrapping` may be NULL. */
void echo_encode(struct writer *w, const struct echo *echo, const struct srv6_wrapping *wrapping);
/* From the ICMP header on. False unless it answers an echo request, whoever's that was. */
bool answer_decode(struct reader r, int family, struct answer *answer);
/* For ANSWER_EXPIRED and ANSWER_ERROR. */
struct message answer_text(const struct answer *answer);

#endif
