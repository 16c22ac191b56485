/* The normal form: keywords in the order of their tables, and nothing that has its default. */
#include <stdarg.h>

#include "config/grammar.h"

static void begin_line(struct printer *p, const char *mark)
{
	bool gap = !p->depth && p->keyword->children;

	if (ftell(p->out))
		fputs(gap ? "\n\n" : "\n", p->out);
	fprintf(p->out, "%*s%s%s", 2 * p->depth, "", mark, p->keyword->name);
}

void put_keyword(struct printer *p)
{
	begin_line(p, "");
}

void put_hidden_keyword(struct printer *p)
{
	begin_line(p, "! ");
}

void put(struct printer *p, const char *format, ...)
{
	va_list args;

	fputc(' ', p->out);
	va_start(args, format);
	vfprintf(p->out, format, args);
	va_end(args);
}

void put_name(struct printer *p, const char *name)
{
	char *safe = text_escape(name, strlen(name));

	if (!strpbrk(safe, " \\\"!#")) {
		put(p, "%s", safe);
	} else {
		put(p, "\"");
		for (const char *c = safe; *c; c++)
			fprintf(p->out, "%s%c", *c == '"' ? "\\" : "", *c);
		fputc('"', p->out);
	}
	free(safe);
}

static void put_table(struct printer p, const struct keyword *table, const void *object)
{
	for (p.keyword = table; p.keyword->name; p.keyword++)
		p.keyword->print(&p, object);
}

void put_children(struct printer *p, const void *object)
{
	struct printer inner = *p;

	inner.depth++;
	put_table(inner, p->keyword->children, object);
}

/* The heading is taken back if nothing follows it. */
void print_section(struct printer *p, const void *object)
{
	long start = ftell(p->out), body;

	put_keyword(p);
	body = ftell(p->out);
	put_children(p, object);
	if (ftell(p->out) == body)
		fseek(p->out, start, SEEK_SET);
}

char *config_text(const struct config *config, bool secrets)
{
	struct printer p = { .config = config, .secrets = secrets };
	char *text = NULL;
	size_t len = 0;

	p.out = must_have(open_memstream(&text, &len));
	put_table(p, top_keywords, config);
	if (ftell(p.out))
		fputc('\n', p.out);
	if (fclose(p.out))
		must_have(NULL);
	text[len] = '\0';
	return text;
}
