/*
 * The grammar is tables of keywords. A row says how to read a line and how to
 * print it; a block's row points at the table for the lines beneath it.
 *
 * The take_*() functions consume words. After the first error on a line they
 * report nothing more and return zeros, so a handler reads straight through.
 */
#ifndef SRPM_CONFIG_GRAMMAR_H
#define SRPM_CONFIG_GRAMMAR_H

#include <sys/types.h>

#include "config/config.h"
#include "config/lexer.h"

#define MAX_INCLUDE_DEPTH 8
#define DEFAULT_HOLD_TIME 5 /* of a dynamic path */

/* The files being read, outermost first, and what all files so far add up to. */
struct inclusions {
	struct inclusion {
		const char *file;
		dev_t device;
		ino_t inode;
	} open[MAX_INCLUDE_DEPTH + 1];
	size_t depth, n_files, size;
};

/* A line that others stand beneath, or the top of the file. */
struct block {
	const char *name;	     /* of its keyword; NULL at the top */
	const struct keyword *table; /* NULL if nothing may stand beneath this line */
	void *object;
	uint64_t seen, *shared_seen; /* the keywords that it has had; the second counts if set */
	int indent;
	bool broken; /* its first line was wrong, so the others are passed over */
};

#define SECRET_HIDDEN "hidden; srpmd --print --show-secrets prints it"

struct parser {
	struct config *config;
	config_errors *errors;
	struct line line;
	size_t next;	     /* word */
	bool failed;	     /* on this line */
	bool secret;	     /* no word of this line may be quoted back */
	bool follows_secret; /* it is one word, which may have wrapped from such a line */
	const struct keyword *keyword;
	void *opened; /* set by a block's handler: the object that the lines beneath it fill in */
	uint64_t *opened_seen;	      /* likewise, if several lines may open that object */
	struct policy_config *policy; /* the `policy` or `on-demand` block last opened */
	unsigned int last_line;
	struct inclusions inclusions;
};

struct printer {
	FILE *out;
	const struct config *config;
	const struct keyword *keyword;
	unsigned int depth;
	bool secrets;
};

struct keyword {
	const char *name;
	void (*parse)(struct parser *p, void *object);
	void (*print)(struct printer *p, const void *object);
	const struct keyword *children;
	bool repeats;
	/* For the plain settings below. */
	size_t offset;
	uint32_t min, max, initial;
	const char *const *choices;
};

#define DECLARE_SETTING(kind)                                                                      \
	void parse_##kind(struct parser *p, void *object);                                         \
	void print_##kind(struct printer *p, const void *object)

DECLARE_SETTING(flag);
DECLARE_SETTING(number);
DECLARE_SETTING(choice);
DECLARE_SETTING(address);
DECLARE_SETTING(string);
/* A block that only groups settings of the enclosing object. */
DECLARE_SETTING(section);

/* clang-format off */
#define KEYWORD(word, kind, ...) { word, parse_##kind, print_##kind, __VA_ARGS__ }
#define SETTING(word, kind, type, field, ...) \
	KEYWORD(word, kind, .offset = offsetof(type, field), __VA_ARGS__)
/* clang-format on */

extern const struct keyword top_keywords[];

#define DECLARE_BLOCK(kind)                                                                        \
	DECLARE_SETTING(kind);                                                                     \
	extern const struct keyword kind##_keywords[]

DECLARE_BLOCK(neighbor);
DECLARE_BLOCK(classifier);
DECLARE_BLOCK(segment_list);
DECLARE_BLOCK(policy);
DECLARE_BLOCK(import);
DECLARE_SETTING(as_number);
DECLARE_SETTING(ao_key);
DECLARE_SETTING(drain);
DECLARE_SETTING(on_demand);
/* A number or choice of a `struct dynamic_path`. */
DECLARE_SETTING(dynamic_setting);
DECLARE_SETTING(metric);
DECLARE_SETTING(margin);
DECLARE_SETTING(affinity);
DECLARE_SETTING(exclude);
DECLARE_SETTING(steer);
DECLARE_SETTING(announce);
extern const struct keyword sid_database_keywords[], binding_sid_keywords[], sbfd_keywords[],
	resolution_keywords[], topology_keywords[];
extern const char *const enlp_names[];

/* Checks that need the whole file. */
void finish_neighbors(struct parser *p);
void finish_segments(struct parser *p);
void finish_policies(struct parser *p);
void finish_templates(struct parser *p);
void finish_routes(struct parser *p);
void finish_monitors(struct parser *p);
/* The order of `steer` lines: by VRF or table, and prefix. */
int route_identity(const void *a, const void *b);
void finish_drains(struct parser *p);

/* Gives numbers and choices their initial values, in groups too. */
void keywords_init(const struct keyword *table, void *object);
/* Each parses the lines of a file as standing beneath `block`. */
void parse_text(struct parser *p, struct block *block, const char *file, const void *data,
		size_t len);
void parse_main_file(struct parser *p, struct block *block);
void parse_include(struct parser *p, struct block *block);
/* For a block's handler: reads the rest of the line as if it stood beneath it. */
void parse_rest_as_child(struct parser *p);
/* `drain` beneath a policy, and beneath a candidate path. */
void parse_policy_drain(struct parser *p, void *object);
void parse_path_drain(struct parser *p, void *object);
struct dynamic_path *dynamic_path_new(void);
/* Fails the line if it stands in an `on-demand` block. */
void refuse_on_demand(struct parser *p, const char *why);
/* For a keyword that has another form as its normal one. */
void print_nothing(struct printer *p, const void *object);
/* The row with the name that was probably meant, or NULL. */
const struct keyword *keyword_suggest(const struct keyword *table, const char *word);

void fail_line(struct parser *p, const char *format, ...) PRINTF_LIKE(2);
void fail_at(struct parser *p, unsigned int line, const char *format, ...) PRINTF_LIKE(3);
/* Reports that the next word, or the end of the line, is not what should stand here. */
void fail_expected(struct parser *p, const char *what);

bool words_left(const struct parser *p);
/* The next word, or "". */
const char *peek(const struct parser *p);
/* Consumes the next word if it is this one. */
bool take_if(struct parser *p, const char *word);
void take_keyword(struct parser *p, const char *word);
const char *take_word(struct parser *p, const char *what);
char *take_name(struct parser *p, const char *what, size_t max_len);
uint32_t take_number(struct parser *p, const char *what, uint32_t min, uint32_t max);
/* N or N-M. */
struct range take_range(struct parser *p, const char *what, uint32_t min, uint32_t max);
uint32_t take_choice(struct parser *p, const char *const *choices);
/* A family of 0 allows either. */
struct addr take_address(struct parser *p, int family);
struct prefix take_prefix(struct parser *p);
/* As `mpls-label` or FRR's `mpls label`. */
bool take_if_mpls_label(struct parser *p);
uint32_t take_color(struct parser *p);
uint32_t take_class(struct parser *p);
struct addr take_label(struct parser *p, uint32_t min);
/* [behavior B] [structure BLOCK/NODE/FUNCTION/ARGUMENT]; false if neither is next. */
bool take_structure(struct parser *p, struct sid_structure *structure);

/* Begins a line with the current keyword. */
void put_keyword(struct printer *p);
/* The same, as a comment, for a line whose secret is to be hidden. */
void put_hidden_keyword(struct printer *p);
/* Adds to the line, after a space. */
void put(struct printer *p, const char *format, ...) PRINTF_LIKE(2);
void put_name(struct printer *p, const char *name);
void put_structure(struct printer *p, const struct sid_structure *structure);
/* Prints the lines beneath the current block. */
void put_children(struct printer *p, const void *object);

#endif
