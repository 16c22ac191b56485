/* Nesting by indentation, keyword lookup, and errors that say what was probably meant. */
#include <ctype.h>
#include <stdarg.h>

#include "config/grammar.h"

#define MAX_NESTING 4
#define MAX_KEYWORD 32

struct block {
	const char *name;	     /* of its keyword; NULL at the top */
	const struct keyword *table; /* NULL if nothing may stand beneath this line */
	void *object;
	uint64_t seen;
	int indent;
	bool broken; /* its first line was wrong, so the others are passed over */
};

void fail_at(struct parser *p, unsigned int line, const char *format, ...)
{
	struct message cause;
	va_list args;

	va_start(args, format);
	vsnprintf(cause.s, sizeof(cause.s), format, args);
	va_end(args);
	config_error_add(p->errors, p->config->file, line, cause.s);
}

void fail_line(struct parser *p, const char *format, ...)
{
	struct message cause;
	va_list args;

	if (p->failed)
		return;
	p->failed = true;
	va_start(args, format);
	vsnprintf(cause.s, sizeof(cause.s), format, args);
	va_end(args);
	config_error_add(p->errors, p->config->file, p->line.number, cause.s);
}

static const struct keyword *find_keyword(const struct keyword *table, const char *word)
{
	for (; table && table->name; table++)
		if (!strcasecmp(table->name, word))
			return table;
	return NULL;
}

/* Levenshtein distance. */
static size_t distance(const char *keyword, const char *word)
{
	size_t row[MAX_KEYWORD + 1], len = strlen(keyword);

	for (size_t j = 0; j <= MAX_KEYWORD; j++)
		row[j] = j;
	for (; *word; word++) {
		size_t diagonal = row[0]++;

		for (size_t j = 1; j <= len; j++) {
			size_t replace = diagonal + (keyword[j - 1] != tolower(*word));

			diagonal = row[j];
			row[j] = MIN(replace, MIN(row[j], row[j - 1]) + 1);
		}
	}
	return row[len];
}

static const char *nearest_keyword(const struct keyword *table, const char *word)
{
	const char *nearest = table->name;

	for (; table->name; table++)
		if (distance(table->name, word) < distance(nearest, word))
			nearest = table->name;
	return nearest;
}

/* The block in which a keyword may stand. */
static const struct keyword *find_home(const struct keyword *table, const char *word)
{
	for (; table && table->name; table++) {
		const struct keyword *home = find_keyword(table->children, word) ?
						     table :
						     find_home(table->children, word);

		if (home)
			return home;
	}
	return NULL;
}

static void fail_unknown(struct parser *p, const struct block *block)
{
	const char *word = p->line.words[0];
	const struct keyword *below = find_home(block->table, word);
	const struct keyword *home = below ?: find_home(top_keywords, word);

	if (!block->table)
		fail_line(p, "\"%.60s\" is indented under \"%s\", which takes no lines beneath it",
			  word, block->name);
	else if (!below && block->name && find_keyword(top_keywords, word))
		fail_line(p,
			  "\"%s\" is indented under \"%s\"; expected it at the start of the line",
			  word, block->name);
	else if (home)
		fail_line(p, "\"%s\" cannot stand here; expected it indented under \"%s\"", word,
			  home->name);
	else
		fail_line(p, "unknown keyword \"%.60s\"; did you mean \"%s\"?", word,
			  nearest_keyword(block->table, word));
}

/* Returns the block that the line opens. */
static struct block parse_line(struct parser *p, struct block *block)
{
	p->failed = block->broken;
	p->next = 1;
	p->opened = NULL;
	p->keyword = NULL;
	if (p->line.problem)
		fail_line(p, "%s", p->line.problem);
	else if (!p->failed && !(p->keyword = find_keyword(block->table, p->line.words[0])))
		fail_unknown(p, block);
	if (!p->failed && p->keyword) {
		uint64_t bit = 1ULL << (p->keyword - block->table);

		if (block->seen & bit && !p->keyword->repeats)
			fail_line(p, "duplicate \"%s\"; expected it once", p->keyword->name);
		else
			p->keyword->parse(p, block->object);
		block->seen |= bit;
		if (words_left(p))
			fail_expected(p, "the end of the line");
	}
	return (struct block){
		.name = p->keyword ? p->keyword->name : NULL,
		.table = p->keyword && p->opened ? p->keyword->children : NULL,
		.object = p->opened,
		.indent = (int)p->line.indent,
		.broken = p->failed && !p->opened,
	};
}

void parse_lines(struct parser *p, struct lexer *lexer)
{
	struct block stack[MAX_NESTING + 1] = {
		{ .table = top_keywords, .object = p->config, .indent = -1 },
	};
	size_t depth = 0;

	while (lexer_next(lexer, &p->line)) {
		struct block opened;

		while (depth && (int)p->line.indent <= stack[depth].indent)
			depth--;
		opened = parse_line(p, &stack[depth]);
		if (depth < MAX_NESTING)
			stack[++depth] = opened;
	}
}
