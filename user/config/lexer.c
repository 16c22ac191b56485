/* Encodings, line ends, spaces, comments and quoting are dealt with here and nowhere else. */
#include "config/lexer.h"

#include <errno.h>
#include <iconv.h>

#define TAB_WIDTH 8
#define DOS_END_OF_FILE 0x1a

static const char *wide_encoding(const uint8_t *b, size_t len)
{
	if (len >= 4 && !b[2] && !b[3] && (b[0] || b[1]))
		return "UTF-32LE";
	if (len >= 4 && !b[0] && !b[1] && b[3])
		return "UTF-32BE";
	if (len >= 2 && ((b[0] == 0xff && b[1] == 0xfe) || (b[0] && !b[1])))
		return "UTF-16LE";
	if (len >= 2 && ((b[0] == 0xfe && b[1] == 0xff) || (!b[0] && b[1])))
		return "UTF-16BE";
	return NULL;
}

static int convert(const char *encoding, const void *data, size_t len, char *out, size_t *out_len)
{
	iconv_t converter = iconv_open("UTF-8", encoding);
	size_t room = 2 * len, result;
	char *in = (char *)data;

	if ((intptr_t)converter == -1)
		return -errno;
	result = iconv(converter, &in, &len, &out, &room);
	iconv_close(converter);
	*out_len = 2 * *out_len - room;
	return result == (size_t)-1 ? -EILSEQ : 0;
}

const char *lexer_init(struct lexer *lexer, const void *data, size_t len)
{
	const char *encoding = wide_encoding(data, len);

	*lexer = (struct lexer){ .text = xzalloc((encoding ? 2 * len : len) + 1) };
	if (encoding && convert(encoding, data, len, lexer->text, &len))
		return "the file begins like UTF-16 or UTF-32 but is not; save it as UTF-8";
	if (!encoding && len)
		memcpy(lexer->text, data, len);
	if (len && lexer->text[len - 1] == DOS_END_OF_FILE)
		lexer->text[--len] = '\0';
	lexer->at = lexer->text;
	lexer->end = lexer->text + len;
	return strlen(lexer->text) < len ? "the file holds a NUL character; expected text" : NULL;
}

void lexer_free(struct lexer *lexer)
{
	if (lexer->end)
		explicit_bzero(lexer->text, lexer->end - lexer->text);
	free(lexer->text);
}

/* The size of an invisible character: a byte-order mark or a zero-width space. */
static size_t invisible_size(const char *s)
{
	return !strncmp(s, "\xef\xbb\xbf", 3) || !strncmp(s, "\xe2\x80\x8b", 3) ? 3 : 0;
}

/* The size of a space, including the no-break and typographic ones that pasting brings. */
static size_t space_size(const char *s)
{
	const uint8_t *b = (const uint8_t *)s;

	if (b[0] == ' ' || b[0] == '\t' || b[0] == '\f' || b[0] == 0xa0)
		return 1;
	if (b[0] == 0xc2 && b[1] == 0xa0)
		return 2;
	if (b[0] == 0xe2 && b[1] == 0x80 && ((b[2] >= 0x80 && b[2] <= 0x8a) || b[2] == 0xaf))
		return 3;
	return strncmp(s, "\xe3\x80\x80", 3) ? 0 : 3;
}

/* Returns the width of what it skipped. */
static unsigned int skip_spaces(const char **at)
{
	unsigned int width = 0;

	for (size_t size; (size = space_size(*at) ?: invisible_size(*at)); *at += size) {
		if (**at == '\t')
			width += TAB_WIDTH - width % TAB_WIDTH;
		else if (!invisible_size(*at))
			width++;
	}
	return width;
}

static bool at_line_end(const char *s)
{
	return !*s || *s == '\n' || *s == '\r';
}

/* Inside quotes: \" and \\, and \xNN for any other octet but NUL. Gives 0 for anything else. */
static char read_escape(const char **at)
{
	const char *s = *at + 1;
	int high, low;

	if (*s == '"' || *s == '\\') {
		*at += 2;
		return *s;
	}
	if (*s != 'x' || (high = text_hex_digit(s[1])) < 0 || (low = text_hex_digit(s[2])) < 0)
		return 0;
	*at += 4;
	return (char)(high << 4 | low);
}

static const char *read_word(const char **at, char **out, const char *limit)
{
	bool quoted = **at == '"';

	for (*at += quoted; !at_line_end(*at) && (quoted ? **at != '"' : !space_size(*at));) {
		if (*out >= limit)
			return "the line is over the limit of 4096 characters";
		if (invisible_size(*at))
			*at += invisible_size(*at);
		else if ((uint8_t) * *at < ' ' || (uint8_t) * *at > '~')
			return "only printable ASCII may stand outside a comment; in quotes, write other octets as \\xNN";
		else if (!quoted || **at != '\\')
			*(*out)++ = *(*at)++;
		else if (!(*(*out)++ = read_escape(at)))
			return "unknown escape; expected \\\", \\\\ or \\xNN";
	}
	if (quoted && **at != '"')
		return "the closing quotation mark is missing";
	*at += quoted;
	*(*out)++ = '\0';
	return NULL;
}

static void split(const char *at, struct line *line)
{
	char *out = line->storage, *limit = out + sizeof(line->storage) - 1;

	line->count = 0;
	line->problem = NULL;
	line->indent = skip_spaces(&at);
	while (!line->problem && !at_line_end(at) && *at != '!' && *at != '#') {
		if (line->count == LINE_MAX_WORDS || out >= limit) {
			line->problem =
				"the line is over the limit of 256 words or 4096 characters";
			break;
		}
		line->words[line->count++] = out;
		line->problem = read_word(&at, &out, limit);
		skip_spaces(&at);
	}
}

bool lexer_next(struct lexer *lexer, struct line *line)
{
	while (lexer->at < lexer->end) {
		const char *start = lexer->at;

		lexer->at += strcspn(start, "\r\n");
		/* CR CR LF, from a second conversion, is still one line end. */
		if (!strncmp(lexer->at, "\r\r\n", 3))
			lexer->at++;
		if (*lexer->at)
			lexer->at += strncmp(lexer->at, "\r\n", 2) ? 1 : 2;
		line->number = ++lexer->number;
		split(start, line);
		if (line->count || line->problem)
			return true;
	}
	return false;
}
