/* Finding the keyword that a mistyped word was meant to be. */
#include <ctype.h>

#include "config/grammar.h"

#define MAX_WORD 32
#define MIN_ABBREVIATION 4

/* The letters to insert, delete, replace or swap. Neither may be longer than MAX_WORD. */
static size_t distance(const char *a, const char *b)
{
	uint8_t d[MAX_WORD + 1][MAX_WORD + 1] = { 0 };
	size_t rows = strlen(a), columns = strlen(b);

	for (size_t i = 0; i <= MAX_WORD; i++)
		d[i][0] = d[0][i] = i;
	for (size_t i = 1; i <= rows; i++) {
		for (size_t j = 1; j <= columns; j++) {
			d[i][j] = MIN(d[i - 1][j - 1] + (a[i - 1] != tolower(b[j - 1])),
				      MIN(d[i - 1][j], d[i][j - 1]) + 1);
			if (i > 1 && j > 1 && a[i - 1] == tolower(b[j - 2]) &&
			    a[i - 2] == tolower(b[j - 1]))
				d[i][j] = MIN(d[i][j], d[i - 2][j - 2] + 1);
		}
	}
	return d[rows][columns];
}

/* One slip in five letters, or the beginning of a keyword. */
const struct keyword *keyword_suggest(const struct keyword *table, const char *word)
{
	size_t len = strlen(word), least = SIZE_MAX;
	const struct keyword *nearest = NULL;

	for (; len <= MAX_WORD && table->name; table++) {
		size_t slips = distance(table->name, word);
		bool begins = len >= MIN_ABBREVIATION && !strncasecmp(table->name, word, len);

		if (slips < least && (begins || slips <= howmany(len, 5))) {
			least = slips;
			nearest = table;
		}
	}
	return nearest;
}
