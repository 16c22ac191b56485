/* Telling those who care when one of our routes comes to cover an address. */
#include "steer/private.h"

void covers_note(struct steer *steer, const struct route *route, int change)
{
	bool in_main = route_id_table(&route->id) == RT_TABLE_MAIN;
	const struct prefix *prefix = &route->id.prefix;

	if (prefix->addr.family == AF_MPLS)
		return;
	steer->routes_of_length[in_main][prefix->addr.family == AF_INET6][prefix->len] += change;
	if (in_main)
		watches_changed_within(&steer->covers, prefix);
}

/* A route that is yielded to another program stays so until it has another FEC. */
bool steer_covers(struct steer *steer, struct observer *observer, const struct addr *addr,
		  unsigned int shortest, unsigned int longest)
{
	const struct route *route = steer_lookup(steer, RT_TABLE_MAIN, addr, (int)longest);

	watches_observe(&steer->covers, observer, addr);
	while (route && route->fec->key.competition == COMPETITION_STRONGER)
		route = steer_lookup(steer, RT_TABLE_MAIN, addr, route->id.prefix.len - 1);
	return route && route->id.prefix.len >= shortest;
}
