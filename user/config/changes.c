/* Comparing normal forms: first the lines at the top, and then what stands beneath each pair. */
#include "config/changes.h"

#define MAX_LINES_KEPT 100 /* of one change */

struct printed_line {
	const char *text, *shown; /* with secrets and without; both without the indentation */
	size_t depth, n_beneath;
	const struct printed_line *parent;
};

struct form {
	char *texts[2];
	VEC(struct printed_line) lines;
};

typedef VEC(const struct printed_line *) line_list;

/* A secret's line is in the same place either way. */
static void form_init(struct form *form, const struct config *config)
{
	char *rest = form->texts[0] = config_text(config, true);
	char *rest_shown = form->texts[1] = config_text(config, false);
	struct printed_line *open[8] = { NULL };

	for (char *text, *shown;
	     (text = strsep(&rest, "\n")) && (shown = strsep(&rest_shown, "\n"));)
		if (*text)
			*vec_add(&form->lines) = (struct printed_line){ text + strspn(text, " "),
									shown + strspn(shown, " !"),
									strspn(text, " ") / 2 };
	vec_foreach(line, &form->lines) {
		open[line->depth] = line;
		line->parent = line->depth ? open[line->depth - 1] : NULL;
		open[0]->n_beneath += line->depth > 0;
	}
}

static void form_free(struct form *form)
{
	free(form->texts[0]);
	free(form->texts[1]);
	vec_free(&form->lines);
}

static int line_cmp(const struct printed_line *a, const struct printed_line *b)
{
	int order = ORDER(a->depth, b->depth);

	if (!order && a->depth > 1)
		order = line_cmp(a->parent, b->parent);
	return order ?: strverscmp(a->text, b->text);
}

/* Equal lines keep their order, and so are paired by it. */
static int by_text_and_place(const void *left, const void *right)
{
	const struct printed_line *a = *(const struct printed_line *const *)left,
				  *b = *(const struct printed_line *const *)right;

	return line_cmp(a, b) ?: ORDER(a, b);
}

/* Those beneath `top`, or with NULL the form's own top lines. */
static line_list sorted(const struct form *form, const struct printed_line *top)
{
	line_list list = { 0 };

	for (size_t i = 0; i < (top ? top->n_beneath : form->lines.count); i++)
		if (top || !form->lines.items[i].depth)
			*vec_add(&list) = top ? top + 1 + i : &form->lines.items[i];
	vec_sort(&list, by_text_and_place);
	return list;
}

/* Calls `visit` for each pair of equal lines, and with NULL for the side that lacks one. */
static void merge(line_list old, line_list new,
		  void (*visit)(const struct printed_line *old, const struct printed_line *new,
				void *arg),
		  void *arg)
{
	for (size_t i = 0, j = 0; i < old.count || j < new.count;) {
		int order = i == old.count ? 1 :
			    j == new.count ? -1 :
					     line_cmp(old.items[i], new.items[j]);

		visit(order <= 0 ? old.items[i] : NULL, order >= 0 ? new.items[j] : NULL, arg);
		i += order <= 0;
		j += order >= 0;
	}
	vec_free(&old);
	vec_free(&new);
}

static char *with_parent(const struct printed_line *line)
{
	char *text;

	if (line->depth < 2)
		return xstrdup(line->shown);
	if (asprintf(&text, "%s > %s", line->parent->shown, line->shown) < 0)
		must_have(NULL);
	return text;
}

static void note_line(const struct printed_line *old, const struct printed_line *new, void *arg)
{
	struct config_change *change = arg;

	if (!new &&old && change->removed.count < MAX_LINES_KEPT)
		*vec_add(&change->removed) = with_parent(old);
	if (!old && new && change->added.count < MAX_LINES_KEPT)
		*vec_add(&change->added) = with_parent(new);
}

static bool is_same_beneath(const struct printed_line *old, const struct printed_line *new)
{
	bool same = old->n_beneath == new->n_beneath;

	for (size_t i = 1; same && i <= old->n_beneath; i++)
		same = old[i].depth == new[i].depth && !strcmp(old[i].text, new[i].text);
	return same;
}

static void note_top(const struct printed_line *old, const struct printed_line *new, void *arg)
{
	const struct printed_line *either = old ?: new;
	struct config_changes *changes = arg;
	struct config_change *change;

	if (!either || (old && new &&is_same_beneath(old, new)) ||
	    ++changes->total > MAX_CHANGES_KEPT)
		return;
	change = vec_add(&changes->kept);
	change->action = !old ? CHANGE_ADDED : !new ? CHANGE_REMOVED : CHANGE_ALTERED;
	change->line = xstrdup(either->shown);
	merge(old ? sorted(NULL, old) : (line_list){ 0 },
	      new ? sorted(NULL, new) : (line_list){ 0 }, note_line, change);
}

void config_compare(const struct config *old, const struct config *new,
		    struct config_changes *changes)
{
	struct form before = { 0 }, after = { 0 };

	form_init(&before, old);
	form_init(&after, new);
	merge(sorted(&before, NULL), sorted(&after, NULL), note_top, changes);
	form_free(&before);
	form_free(&after);
}

void config_changes_free(struct config_changes *changes)
{
	vec_foreach(change, &changes->kept) {
		vec_foreach(line, &change->removed)
			free(*line);
		vec_foreach(line, &change->added)
			free(*line);
		vec_free(&change->removed);
		vec_free(&change->added);
		free(change->line);
	}
	vec_free(&changes->kept);
	changes->total = 0;
}
