/* The thread that waits for the kernel's dumps. */
#include "dataplane/recovery/fetcher.h"

#include <sys/eventfd.h>

static void *fetch(void *arg)
{
	struct fetcher *fetcher = arg;

	while (!sem_wait(&fetcher->go) && !__atomic_load_n(&fetcher->closing, __ATOMIC_ACQUIRE)) {
		nl_fetch(fetcher->nl);
		__atomic_store_n(&fetcher->fetched, true, __ATOMIC_RELEASE);
		eventfd_write(fetcher->wake_fd, 1);
	}
	return NULL;
}

int fetcher_open(struct fetcher *fetcher, struct nl_route_filter filter, int wake_fd)
{
	int err;

	*fetcher = (struct fetcher){ .wake_fd = wake_fd };
	if ((err = nl_open(&fetcher->nl)))
		return err;
	nl_prepare_route_dump(fetcher->nl, filter);
	sem_init(&fetcher->go, false, 0);
	fetcher->thread = thread_start(fetch, fetcher);
	return 0;
}

void fetcher_close(struct fetcher *fetcher)
{
	if (!fetcher->nl)
		return;
	__atomic_store_n(&fetcher->closing, true, __ATOMIC_RELEASE);
	sem_post(&fetcher->go);
	pthread_join(fetcher->thread, NULL);
	sem_destroy(&fetcher->go);
	nl_close(fetcher->nl);
	*fetcher = (struct fetcher){ 0 };
}

void fetcher_request(struct fetcher *fetcher)
{
	fetcher->fetching = true;
	sem_post(&fetcher->go);
}

bool fetcher_collect(struct fetcher *fetcher)
{
	bool fetched = __atomic_exchange_n(&fetcher->fetched, false, __ATOMIC_ACQUIRE);

	fetcher->fetching &= !fetched;
	return fetched;
}
