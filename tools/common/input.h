/* A user's text file, whole in memory, so that its format can be settled before it is read. */
#ifndef TOOLS_INPUT_H
#define TOOLS_INPUT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define LINE_LIMIT 1048576U /* bytes, as UTF-8 */

/* How many rows at the top of a file may be titles or its header. */
#define TOP_ROWS 5U

struct input {
    char name[512]; /* as messages name it */
    char *text;     /* in UTF-8 or the file's own 8 bits; each line ends with a line feed */
    size_t size;
    size_t lines;        /* in `text`, with those that are skipped */
    size_t start;        /* where reading begins */
    uint64_t skipped;    /* lines before that */
    char separator;      /* that a first line such as "sep=;" declares, or 0 */
    bool lacks_last_end; /* the file's last line had no line end */
    size_t line_limit;
    const char *outcome;  /* what input_die() adds to its message, or NULL */
    uint64_t marked_line; /* see input_read_marked(); or 0 */
};

/* NULL and "-" are standard input. Reading begins after `skip` lines and any "sep=" line. */
void input_read(struct input *input, const char *path, uint64_t skip);

/* The same, but once a top row has `mark` in any case, later lines may have `limit` bytes. */
void input_read_marked(struct input *input, const char *path, uint64_t skip, const char *mark,
                       size_t limit);

void input_free(struct input *input);

/* Like say() and die(), after the file's name and the line. */
void input_say(const struct input *input, uint64_t line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
_Noreturn void input_die(const struct input *input, uint64_t line, const char *format, ...)
    __attribute__((format(printf, 3, 4)));

#endif
