/* Arguments and help. */
#include <getopt.h>
#include <stdarg.h>

#include "srpmctl.h"

static void print_usage(FILE *out)
{
	fputs("usage: srpmctl [-s SOCKET] [-j] [-c FILE] COMMAND\n\n", out);
	for (const struct command_info *c = commands; c < commands + COMMAND_COUNT; c++) {
		say("%s%s%s%s%s", c->words[0], c->words[1] ? " " : "", c->words[1] ?: "",
		    *c->arguments ? " " : "", c->arguments);
		wrap_line_to(out, "  ", "        ");
		fprintf(out, "      %s\n", c->purpose);
	}
	fputs("  doctor\n      check the kernel and its settings; needs no agent\n"
	      "  decode [FILE]\n      BGP messages from hex; needs no agent\n\n"
	      "  -j, --json print JSON\n"
	      "  -V         print the version\n"
	      "  -s SOCKET  the agent's socket; default " SRPM_SOCKET "\n"
	      "  -c FILE    the configuration, for doctor and for decode's code points\n",
	      out);
}

void print_json(const json_t *value)
{
	json_dumpf(value, stdout, JSON_ENCODE_ANY | JSON_REAL_PRECISION(9));
}

int fail(const struct options *options, const char *format, ...)
{
	struct message cause;
	va_list args;
	json_t *error;

	va_start(args, format);
	vsnprintf(cause.s, sizeof(cause.s), format, args);
	va_end(args);
	error = json_pack("{so}", "error", jtext(cause.s));
	if (options->json) {
		print_json(error);
		putchar('\n');
	} else {
		fprintf(stderr, "srpmctl: %s\n", text_at(error, "error"));
	}
	json_decref(error);
	return EXIT_FAILURE;
}

static int wrong_usage(const struct options *options, const char *cause)
{
	fail(options, "%s", cause);
	if (!options->json)
		fputs("usage: srpmctl [-s SOCKET] [-j] [-c FILE] COMMAND; --help lists the commands\n",
		      stderr);
	return EXIT_USAGE;
}

static int run(const struct options *options, size_t count, const char *const *words)
{
	struct request request;
	struct message error;

	if (count && !strcmp(words[0], "decode"))
		return count <= 2 ? run_decode(options, words[1]) :
				    wrong_usage(options, "decode takes one file");
	if (count && !strcmp(words[0], "doctor"))
		return count == 1 ? run_doctor(options) :
				    wrong_usage(options, "doctor takes no argument");
	if (options->dry_run && count == 1 && !strcmp(words[0], "reload"))
		return run(&(struct options){ options->socket, options->config, options->json }, 2,
			   (const char *const[]){ "reload", "dry-run" });
	if (options->dry_run)
		return wrong_usage(options, "--dry-run goes only with reload");
	if (request_parse(count, words, &request, &error))
		return wrong_usage(options, error.s);
	return run_remote(options, &request, count, words);
}

/* What follows the keyword `message` is text, whatever it looks like. */
static int end_of_options(int argc, char **argv)
{
	for (int i = 3; i < argc; i++)
		if (!strcmp(argv[i], "message") && !strcmp(argv[i - 2], "neighbor"))
			return i + 1;
	return argc;
}

int main(int argc, char **argv)
{
	static const struct option long_options[] = {
		{ "help", no_argument, NULL, 'h' },
		{ "version", no_argument, NULL, 'V' },
		{ "json", no_argument, NULL, 'j' },
		{ "dry-run", no_argument, NULL, 'n' },
		{},
	};
	struct options options = { .socket = SRPM_SOCKET };
	bool wrong = false;
	int status, end = end_of_options(argc, argv);

	json_init();
	opterr = 0;
	for (int option; (option = getopt_long(end, argv, "s:c:jhV", long_options, NULL)) != -1;) {
		if (option == 'h' || option == 'V') {
			option == 'h' ? print_usage(stdout) : (void)puts("srpmctl " SRPM_VERSION);
			return EXIT_SUCCESS;
		}
		options.socket = option == 's' ? optarg : options.socket;
		options.config = option == 'c' ? optarg : options.config;
		options.json |= option == 'j';
		options.dry_run |= option == 'n';
		wrong |= option == '?';
	}
	if (wrong)
		return wrong_usage(&options, "unknown option, or one without its value");
	if (optind + 1 == argc && !strcmp(argv[optind], "help")) {
		print_usage(stdout);
		return EXIT_SUCCESS;
	}
	if (optind == argc && !options.json) {
		print_usage(stderr);
		return EXIT_USAGE;
	}
	status = run(&options, argc - optind, (const char *const *)argv + optind);
	if (!fflush(stdout) && !ferror(stdout))
		return status;
	perror("srpmctl: standard output");
	return EXIT_FAILURE;
}
