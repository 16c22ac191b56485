/* Logging a malformed UPDATE, with its NLRI and all its octets (RFC 7606 section 6). */
#include "bgp/session/private.h"

#define NLRI_PER_LINE 6
#define NLRI_NAMED 60 /* the others are in the octets */

static void log_nlri(struct log_limit *limit, const char *neighbor, const struct update *update)
{
	char line[NLRI_PER_LINE * sizeof(struct message)];
	size_t count = 0, len = 0;

	for (size_t i = 0; i < update->n_blocks; i++) {
		struct nlri_block rest = update->blocks[i];

		for (struct nlri_item item;
		     nlri_block_read(&rest, &item) && ++count <= NLRI_NAMED;) {
			len += snprintf(line + len, sizeof(line) - len, "%s%s", len ? ", " : "",
					nlri_text(&item).s);
			if (count % NLRI_PER_LINE && rest.nlri.left)
				continue;
			log_error("neighbor %s: it %s %s", neighbor,
				  rest.withdrawn ? "withdraws" : "announces", line);
			log_charge(limit);
			len = 0;
		}
	}
	if (count > NLRI_NAMED)
		log_error("neighbor %s: it has more than these %u NLRI", neighbor, NLRI_NAMED);
}

void malformed_log(struct peer *peer, struct reader whole, const struct update *update,
		   const char *reason)
{
	struct addr_text neighbor = scoped_text(&peer->address);

	if (!log_allowed(&peer->dumps))
		return;
	log_error("neighbor %s: malformed UPDATE: %s", neighbor.s, reason);
	log_nlri(&peer->dumps, neighbor.s, update);
	log_octets(&peer->dumps, message("neighbor %s: its octets", neighbor.s).s, whole.at,
		   whole.left);
}
