/* srpmd: arguments, signals, and word to the service manager. */
#include <getopt.h>
#include <malloc.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/un.h>
#include <unistd.h>

#include "agent.h"
#include "dataplane/recovery/cleanup.h"
#include "defaults.h"

static const char usage[] =
	"usage: srpmd [-c FILE] [-s SOCKET]   run in the foreground\n"
	"       srpmd --check [-c FILE]       check the configuration\n"
	"       srpmd --print [-c FILE]       print it in normal form\n"
	"             [--show-secrets]        with its passwords\n"
	"       srpmd --cleanup               remove what srpmd put in this namespace\n"
	"       srpmd --help | --version\n"
	"\n"
	"The defaults are " SRPM_CONFIG " and " SRPM_SOCKET ".\n";

enum mode {
	RUN,
	CHECK,
	PRINT,
	CLEANUP,
	HELP = 'h',
	VERSION = 'V',
	WRONG = '?'
};

struct arguments {
	enum mode mode;
	const char *file, *socket;
	int secrets;
};

static void parse_arguments(int argc, char **argv, struct arguments *args)
{
	const struct option options[] = {
		{ "check", no_argument, NULL, CHECK },
		{ "print", no_argument, NULL, PRINT },
		{ "cleanup", no_argument, NULL, CLEANUP },
		{ "show-secrets", no_argument, &args->secrets, true },
		{ "help", no_argument, NULL, HELP },
		{ "version", no_argument, NULL, VERSION },
		{},
	};

	for (int option; (option = getopt_long(argc, argv, "c:s:hV", options, NULL)) != -1;) {
		if (option == 'c')
			args->file = optarg;
		else if (option == 's')
			args->socket = optarg;
		else if (option)
			args->mode = args->mode == RUN ? option : WRONG;
	}
	if (optind < argc || (args->secrets && args->mode != PRINT))
		args->mode = WRONG;
}

/* The protocol of sd_notify(3), which is one datagram. */
static void notify_manager(const char *state)
{
	struct sockaddr_un to = { .sun_family = AF_UNIX };
	const char *path = getenv("NOTIFY_SOCKET");
	size_t len = path ? strlen(path) : 0;
	int fd;

	if (!len || len >= sizeof(to.sun_path))
		return;
	memcpy(to.sun_path, path, len);
	if (*path == '@')
		to.sun_path[0] = '\0';
	fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0 || sendto(fd, state, strlen(state), 0, (struct sockaddr *)&to,
			     offsetof(struct sockaddr_un, sun_path) + len) < 0)
		log_warning("cannot notify the service manager at %s", path);
	if (fd >= 0)
		close(fd);
}

static void notify_ready(void)
{
	notify_manager("READY=1");
}

static void on_signal(evutil_socket_t number, short what, void *arg)
{
	struct agent *agent = arg;

	if (number != SIGHUP) {
		event_base_loopbreak(agent->base);
		return;
	}
	notify_manager("RELOADING=1");
	agent->reload.on_end = notify_ready;
	agent_reload(agent, false);
}

/* Each S-BFD session has a socket. If the limit cannot be raised, opening those will say so. */
static void allow_more_files(void)
{
	struct rlimit limit;

	if (!getrlimit(RLIMIT_NOFILE, &limit)) {
		limit.rlim_cur = limit.rlim_max;
		setrlimit(RLIMIT_NOFILE, &limit);
	}
}

static const int signals[] = { SIGHUP, SIGINT, SIGTERM };

/*
 * Those wait outside the loop, so that none can stop the agent with its state half made or
 * removed. Any other that would end it without a fault of its own is ignored.
 */
static void mask_signals(int how)
{
	static const int stray[] = { SIGQUIT, SIGUSR1, SIGUSR2,	  SIGPIPE, SIGALRM, SIGSTKFLT,
				     SIGXCPU, SIGXFSZ, SIGVTALRM, SIGPROF, SIGIO,   SIGPWR };
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		sigaddset(&set, signals[i]);
	sigprocmask(how, &set, NULL);
	for (size_t i = 0; i < ARRAY_SIZE(stray); i++)
		signal(stray[i], SIG_IGN);
	for (int number = SIGRTMIN; number <= SIGRTMAX; number++)
		signal(number, SIG_IGN);
}

static int run(struct config *config, own_routes *own, const char *socket)
{
	struct event *handlers[ARRAY_SIZE(signals)];
	struct agent *agent;
	int err;

	allow_more_files();
	if (!(agent = agent_open(config, own, socket)))
		return EXIT_FAILURE;
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++) {
		handlers[i] = must_have(evsignal_new(agent->base, signals[i], on_signal, agent));
		if (event_add(handlers[i], NULL))
			must_have(NULL);
	}
	mask_signals(SIG_UNBLOCK);
	log_info("srpmd " SRPM_VERSION " is ready");
	notify_manager("READY=1");
	err = agent_run(agent);
	mask_signals(SIG_BLOCK);
	notify_manager("STOPPING=1");
	log_info("stopping%s",
		 agent->config->graceful_restart ? "; the kernel goes on forwarding" : "");
	for (size_t i = 0; i < ARRAY_SIZE(signals); i++)
		event_free(handlers[i]);
	return agent_close(agent) || err ? EXIT_FAILURE : EXIT_SUCCESS;
}

static int with_config(const struct arguments *args)
{
	config_errors errors = { 0 };
	own_routes own = { 0 };
	struct config *config = agent_load(args->file, &own, &errors);

	vec_foreach(error, &errors)
		fprintf(stderr, "%s\n", error->text);
	config_errors_free(&errors);
	if (!config)
		return EXIT_FAILURE;
	if (args->mode == RUN)
		return run(config, &own, args->socket);
	if (args->mode == PRINT) {
		char *text = config_text(config, args->secrets);

		fputs(text, stdout);
		free(text);
	}
	origin_free(&own);
	config_free(config);
	if (!fflush(stdout) && !ferror(stdout))
		return EXIT_SUCCESS;
	perror("srpmd: standard output");
	return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
	struct arguments args = { RUN, SRPM_CONFIG, SRPM_SOCKET };

	/* glibc would put off merging small blocks, and stall over a million of them at once. */
#ifdef M_MXFAST
	mallopt(M_MXFAST, 0);
#endif
	parse_arguments(argc, argv, &args);
	switch (args.mode) {
	case HELP:
		fputs(usage, stdout);
		return EXIT_SUCCESS;
	case VERSION:
		puts("srpmd " SRPM_VERSION);
		return EXIT_SUCCESS;
	case WRONG:
		fputs(usage, stderr);
		return EXIT_USAGE;
	case CLEANUP:
		return cleanup_namespace() ? EXIT_FAILURE : EXIT_SUCCESS;
	default:
		if (args.mode == RUN)
			mask_signals(SIG_BLOCK);
		return with_config(&args);
	}
}
