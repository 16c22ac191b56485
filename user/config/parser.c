/* Nesting by indentation, keyword lookup, and errors that say what was probably meant. */
#include <stdarg.h>

#include "config/grammar.h"

#define MAX_NESTING 4

void fail_at(struct parser *p, unsigned int line, const char *format, ...)
{
	struct message cause;
	va_list args;

	va_start(args, format);
	vsnprintf(cause.s, sizeof(cause.s), format, args);
	va_end(args);
	config_error_add(p->errors, p->config, line, cause.s);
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
	config_error_add(p->errors, p->config, p->line.number, cause.s);
}

static const struct keyword *find_keyword(const struct keyword *table, const char *word)
{
	for (; table && table->name; table++)
		if (!strcasecmp(table->name, word))
			return table;
	return NULL;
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

static void fail_unknown(struct parser *p, const struct block *block, const char *word)
{
	const struct keyword *below = find_home(block->table, word);
	const struct keyword *home = below ?: find_home(top_keywords, word);
	const struct keyword *meant = block->table ? keyword_suggest(block->table, word) : NULL;

	if (!home && (p->follows_secret || !strncmp(word, "password=", strlen("password="))))
		fail_line(p, "unknown keyword, which is not quoted since it may hold a secret");
	else if (!block->table)
		fail_line(p, "\"%.60s\" is indented under \"%s\", which takes no lines beneath it",
			  word, block->name);
	else if (!below && block->name && find_keyword(top_keywords, word))
		fail_line(p,
			  "\"%s\" is indented under \"%s\"; expected it at the start of the line",
			  word, block->name);
	else if (home)
		fail_line(p, "\"%s\" cannot stand here; expected it indented under \"%s\"", word,
			  home->name);
	else if (meant)
		fail_line(p, "unknown keyword \"%.60s\"; did you mean \"%s\"?", word, meant->name);
	else if (block->name)
		fail_line(p, "unknown keyword \"%.60s\" under \"%s\"", word, block->name);
	else
		fail_line(p, "unknown keyword \"%.60s\"", word);
}

/* Leaves p->keyword NULL if the block has no such keyword. */
static void parse_statement(struct parser *p, struct block *block)
{
	uint64_t *seen = block->shared_seen ?: &block->seen, bit;
	const char *word = p->line.words[p->next++];

	if (!(p->keyword = find_keyword(block->table, word))) {
		fail_unknown(p, block, word);
		return;
	}
	bit = 1ULL << (p->keyword - block->table);
	if (*seen & bit && !p->keyword->repeats)
		fail_line(p, "duplicate \"%s\"; expected it once", p->keyword->name);
	else
		p->keyword->parse(p, block->object);
	*seen |= bit;
	if (words_left(p))
		fail_expected(p, "the end of the line");
}

static struct block opened_block(const struct parser *p)
{
	return (struct block){
		.name = p->keyword ? p->keyword->name : NULL,
		.table = p->keyword && p->opened ? p->keyword->children : NULL,
		.object = p->opened,
		.shared_seen = p->opened_seen,
		.broken = p->failed && !p->opened,
	};
}

void parse_rest_as_child(struct parser *p)
{
	const struct keyword *parent = p->keyword;
	struct block block = opened_block(p);

	if (words_left(p))
		parse_statement(p, &block);
	p->keyword = parent;
}

/* FRR's. Indentation says where a block ends, so they need only be passed over. */
static const char *block_end(const struct line *line)
{
	static const char *const words[] = { "exit", "exit-vrf", "end" };

	for (size_t i = 0; line->count == 1 && i < ARRAY_SIZE(words); i++)
		if (!strcasecmp(line->words[0], words[i]))
			return words[i];
	return NULL;
}

/* Returns the block that the line opens. */
static struct block parse_line(struct parser *p, struct block *block)
{
	static const struct keyword include = { "include" };

	p->failed = block->broken;
	p->follows_secret = p->secret && p->line.count == 1;
	p->secret = false;
	p->next = 0;
	p->opened = NULL;
	p->opened_seen = NULL;
	p->keyword = NULL;
	if (p->line.problem)
		fail_line(p, "%s", p->line.problem);
	if (p->failed)
		return opened_block(p);
	if (block_end(&p->line))
		return (struct block){ block_end(&p->line) };
	if (block->table && take_if(p, include.name)) {
		p->keyword = &include;
		parse_include(p, block);
		return (struct block){ include.name };
	}
	parse_statement(p, block);
	return opened_block(p);
}

static void begin_span(struct parser *p, const char *file, const struct lexer *lexer)
{
	*vec_add(&p->config->spans) =
		(struct span){ p->last_line + 1, lexer->number + 1, xstrdup(file) };
}

static void parse_lines(struct parser *p, struct block *top, const char *file, struct lexer *lexer)
{
	struct block stack[MAX_NESTING];
	size_t depth = 0;

	for (unsigned int before = 0; lexer_next(lexer, &p->line); before = lexer->number) {
		size_t n_spans = p->config->spans.count;
		int indent = (int)p->line.indent;
		struct block opened;

		p->line.number = p->last_line += lexer->number - before;
		while (depth && indent <= stack[depth - 1].indent)
			depth--;
		opened = parse_line(p, depth ? &stack[depth - 1] : top);
		opened.indent = indent;
		if (depth < MAX_NESTING)
			stack[depth++] = opened;
		if (n_spans != p->config->spans.count)
			begin_span(p, file, lexer);
	}
}

void parse_text(struct parser *p, struct block *block, const char *file, const void *data,
		size_t len)
{
	struct lexer lexer;
	const char *problem = lexer_init(&lexer, data, len);

	begin_span(p, file, &lexer);
	if (problem)
		fail_at(p, ++p->last_line, "%s", problem);
	else
		parse_lines(p, block, file, &lexer);
	lexer_free(&lexer);
}
