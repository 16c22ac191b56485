/*
 * Sends COUNT frames on a link, cycling through those on standard input, and
 * prints the nanoseconds that each took. Over a veth the receiving router does
 * its work inside the system call, so that time includes it.
 */
#include <err.h>
#include <errno.h>
#include <linux/if_packet.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define BURST 50
#define MAX_STALLS 1000
#define MAX_FRAME 128
#define MAX_FRAMES 200000

static unsigned char frames[MAX_FRAMES][MAX_FRAME];

static int open_link(const char *name)
{
	struct sockaddr_ll link = { .sll_family = AF_PACKET,
				    .sll_ifindex = (int)if_nametoindex(name) };
	int fd = socket(AF_PACKET, SOCK_RAW, 0), on = 1;

	if (fd < 0 || !link.sll_ifindex || bind(fd, (struct sockaddr *)&link, sizeof(link)) ||
	    setsockopt(fd, SOL_PACKET, PACKET_QDISC_BYPASS, &on, sizeof(on)))
		err(EXIT_FAILURE, "%s", name);
	return fd;
}

/* The link's ring fills when the kernel has put its work off for another thread. */
static void send_burst(int fd, struct mmsghdr *messages)
{
	for (int done = 0, stalls = 0; done < BURST;) {
		int sent = sendmmsg(fd, messages + done, BURST - done, 0);

		if (sent < 0 && (errno != ENOBUFS || ++stalls == MAX_STALLS))
			err(EXIT_FAILURE, "sendmmsg");
		if (sent < 0)
			usleep(1000);
		else
			done += sent;
	}
}

static void send_all(int fd, size_t size, size_t n_frames, size_t count)
{
	struct mmsghdr messages[BURST];
	struct iovec parts[BURST];

	for (size_t sent = 0; sent < count; sent += BURST) {
		for (size_t i = 0; i < BURST; i++) {
			parts[i] = (struct iovec){ frames[(sent + i) % n_frames], size };
			messages[i].msg_hdr =
				(struct msghdr){ .msg_iov = &parts[i], .msg_iovlen = 1 };
		}
		send_burst(fd, messages);
	}
}

int main(int argc, char **argv)
{
	size_t size = argc == 4 ? strtoul(argv[2], NULL, 10) : 0, n_frames = 0;
	size_t count = argc == 4 ? strtoul(argv[3], NULL, 10) : 0;
	struct timespec start, end;
	int fd;

	if (!size || size > MAX_FRAME || !count || count % BURST)
		errx(2, "usage: generator LINK SIZE COUNT, with a multiple of %d frames", BURST);
	while (n_frames < MAX_FRAMES && fread(frames[n_frames], size, 1, stdin))
		n_frames++;
	if (!n_frames || getchar() != EOF)
		errx(EXIT_FAILURE, "expected 1 to %d frames", MAX_FRAMES);
	fd = open_link(argv[1]);
	clock_gettime(CLOCK_MONOTONIC, &start);
	send_all(fd, size, n_frames, count);
	clock_gettime(CLOCK_MONOTONIC, &end);
	printf("%f\n",
	       (1e9 * (double)(end.tv_sec - start.tv_sec) + (double)(end.tv_nsec - start.tv_nsec)) /
		       (double)count);
	return EXIT_SUCCESS;
}
