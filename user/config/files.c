/* Reading the main file, and those that it includes. */
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/grammar.h"

#define READ_SIZE 65536
#define MAX_FILES 4096

static int read_all(int fd, size_t limit, char **data, size_t *len)
{
	for (;;) {
		ssize_t got;

		*data = must_have(realloc(*data, *len + READ_SIZE));
		got = read(fd, *data + *len, READ_SIZE);
		if (got <= 0)
			return got ? -errno : 0;
		*len += got;
		if (*len > limit)
			return -EFBIG;
	}
}

/* Why a file may not be read next, or NULL. */
static const char *obstacle(const struct inclusions *all, const struct stat *status)
{
	for (size_t i = 0; i < all->depth; i++)
		if (all->open[i].device == status->st_dev && all->open[i].inode == status->st_ino)
			return "it is already being read, so this is a loop";
	if (all->depth && !S_ISREG(status->st_mode))
		return "it is not a regular file";
	if (all->depth > MAX_INCLUDE_DEPTH)
		return "includes are nested deeper than the limit of 8";
	return all->n_files > MAX_FILES ? "the includes are over the limit of 4096 files" : NULL;
}

static const char *parse_open_file(struct parser *p, struct block *block, const char *file, int fd)
{
	struct inclusions *all = &p->inclusions;
	const char *problem;
	struct stat status;
	char *data = NULL;
	size_t len = 0;
	int err;

	if ((problem = fstat(fd, &status) ? strerror(errno) : obstacle(all, &status)))
		return problem;
	if (!(err = read_all(fd, CONFIG_MAX_SIZE - MIN(all->size, CONFIG_MAX_SIZE), &data, &len))) {
		all->size += len;
		all->open[all->depth++] = (struct inclusion){ file, status.st_dev, status.st_ino };
		parse_text(p, block, file, data, len);
		all->depth--;
	}
	explicit_bzero(data, len);
	free(data);
	if (err == -EFBIG)
		return all->depth ? "the files together are over the limit of 64 MiB" :
				    "the file is over the limit of 64 MiB";
	return err ? strerror(-err) : NULL;
}

/* Gives why it could not be read, or NULL. Opening an included FIFO must not block. */
static const char *parse_file(struct parser *p, struct block *block, const char *file)
{
	int fd = open(file, O_RDONLY | O_CLOEXEC | (p->inclusions.depth ? O_NONBLOCK : 0));
	const char *problem = fd < 0 ? strerror(errno) : parse_open_file(p, block, file, fd);

	if (fd >= 0)
		close(fd);
	return problem;
}

void parse_main_file(struct parser *p, struct block *block)
{
	const char *problem = parse_file(p, block, p->config->file);

	if (problem)
		fail_at(p, 0, "%s", problem);
}

/* The folder's own name is no pattern. */
static char *beside(const char *file, const char *pattern)
{
	const char *slash = *pattern == '/' ? NULL : strrchr(file, '/');
	char *whole = xzalloc(2 * strlen(file) + strlen(pattern) + 1), *out = whole;

	for (const char *c = file; slash && c <= slash; c++) {
		if (strchr("*?[\\", *c))
			*out++ = '\\';
		*out++ = *c;
	}
	memcpy(out, pattern, strlen(pattern) + 1);
	return whole;
}

static int is_fatal(const char *folder, int error)
{
	return error != ENOENT && error != ENOTDIR;
}

/* After one file has failed the rest are passed over, or a loop would be taken many times. */
static void parse_matches(struct parser *p, struct block *block, const glob_t *found)
{
	unsigned int line = p->line.number;
	const char *problem = NULL;

	for (size_t i = 0; !problem && i < found->gl_pathc; i++) {
		p->inclusions.n_files++;
		if ((problem = parse_file(p, block, found->gl_pathv[i])))
			fail_at(p, line, "cannot include %.140s: %s", found->gl_pathv[i], problem);
	}
}

/* A pattern may match nothing, but a plain name must exist. */
void parse_include(struct parser *p, struct block *block)
{
	const char *pattern = take_word(p, "a file or a pattern");
	glob_t found = { 0 };
	char *whole;
	int err;

	if (words_left(p))
		fail_expected(p, "the end of the line");
	if (!p->inclusions.depth)
		fail_line(p, "include: this text is not from a file");
	if (p->failed)
		return;
	whole = beside(p->inclusions.open[p->inclusions.depth - 1].file, pattern);
	err = glob(whole, 0, is_fatal, &found);
	if (!err)
		parse_matches(p, block, &found);
	else if (err != GLOB_NOMATCH)
		fail_line(p, "cannot include %.140s: a folder on the way cannot be read", whole);
	else if (!strpbrk(pattern, "*?["))
		fail_line(p, "cannot include %.140s: there is no such file, or no right to see it",
			  whole);
	globfree(&found);
	free(whole);
}
