/* Text layout. The agent has escaped whatever a peer supplied, so all of it is safe to print. */
#include <stdarg.h>

#include "srpmctl.h"

#define COLUMNS 80
#define LABEL_WIDTH 18

static char *line;
static size_t line_len;
static FILE *line_file;

const char *text_at(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

long long number_at(const json_t *object, const char *key)
{
	return json_integer_value(json_object_get(object, key));
}

bool true_at(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

/* True if it is there, is not null, and is not an empty array. */
bool has(const json_t *object, const char *key)
{
	const json_t *value = json_object_get(object, key);

	return value && !json_is_null(value) && !(json_is_array(value) && !json_array_size(value));
}

struct message duration_text(long long s)
{
	if (s < 60)
		return message("%llds", s);
	if (s < 3600)
		return message("%lldm%02llds", s / 60, s % 60);
	if (s < 86400)
		return message("%lldh%02lldm", s / 3600, s / 60 % 60);
	return message("%lldd%02lldh", s / 86400, s / 3600 % 24);
}

static FILE *current_line(void)
{
	if (!line_file)
		line_file = must_have(open_memstream(&line, &line_len));
	return line_file;
}

void say(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vfprintf(current_line(), format, args);
	va_end(args);
}

void say_all(const json_t *array)
{
	const json_t *value;
	size_t i;

	json_array_foreach(array, i, value) {
		if (json_is_string(value))
			say("%s%s", i ? " " : "", json_string_value(value));
		else
			say("%s%lld", i ? " " : "", json_integer_value(value));
	}
}

static size_t row_length(const char *text, size_t room)
{
	size_t len = strnlen(text, room + 1);
	const char *space = len > room ? memrchr(text, ' ', len) : NULL;

	if (len <= room)
		return len;
	return space && space > text ? (size_t)(space - text) : strcspn(text + 1, " ") + 1;
}

void wrap_line_to(FILE *out, const char *first, const char *rest)
{
	const char *indent = first, *text;

	if (fclose(current_line()))
		must_have(NULL);
	line_file = NULL;
	for (text = line; *text; indent = rest) {
		size_t len = row_length(text, COLUMNS - MIN(strlen(indent), COLUMNS / 2));

		fprintf(out, "%s%.*s\n", indent, (int)len, text);
		text += len;
		text += strspn(text, " ");
	}
	free(line);
}

void wrap_line(const char *first, const char *rest)
{
	wrap_line_to(stdout, first, rest);
}

struct message scoped_at(const json_t *object, const char *key)
{
	return message("%s%s%s", text_at(object, key), has(object, "interface") ? "%" : "",
		       text_at(object, "interface"));
}

void say_resolved(const json_t *list)
{
	say_all(json_object_get(list,
				has(list, "resolved_sids") ? "resolved_sids" : "resolved_labels"));
}

struct message amount_text(long long amount)
{
	const char *unit = " kMGTPE";
	double value = (double)amount;

	for (; value >= 999.5; unit++)
		value /= 1000;
	return *unit == ' ' ? message("%lld", amount) : message("%.3g%c", value, *unit);
}

void print_field(const char *label, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vfprintf(current_line(), format, args);
	va_end(args);
	wrap_line(message("  %-*s", LABEL_WIDTH, label).s, message("  %-*s", LABEL_WIDTH, "").s);
}
