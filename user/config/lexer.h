/* From a file as people save it to lines of words. */
#ifndef SRPM_CONFIG_LEXER_H
#define SRPM_CONFIG_LEXER_H

#include "util/text.h"

#define LINE_MAX_BYTES 4096
#define LINE_MAX_WORDS 256

struct lexer {
	char *text; /* UTF-8 or a single-byte encoding, terminated */
	const char *at, *end;
	unsigned int number;
};

struct line {
	unsigned int number, indent;
	char *words[LINE_MAX_WORDS];
	size_t count;
	const char *problem; /* why the line cannot be read, or NULL */
	char storage[LINE_MAX_BYTES];
};

/* Recognises UTF-16 and UTF-32. Returns why the data is not text, or NULL. */
const char *lexer_init(struct lexer *lexer, const void *data, size_t len);
void lexer_free(struct lexer *lexer);
/* Gives the next line that has words or a problem; false at the end. */
bool lexer_next(struct lexer *lexer, struct line *line);

#endif
