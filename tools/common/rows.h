/*
 * Dividing a text into rows and fields, by one dialect throughout. It drops no line and gives no
 * field a meaning. libcsv does not fit, as it reads none of the dialects with blanks.
 */
#ifndef TOOLS_ROWS_H
#define TOOLS_ROWS_H

#include "input.h"

#include <stdbool.h>
#include <string.h>

#define BLANKS ' ' /* as a separator: any run of spaces and tabs */

/*
 * With any separator but BLANKS it is RFC 4180: cells may be empty, and quoted ones may hold line
 * breaks. Blanks around a field do not count, but those inside its quotes do. " # " ends a line,
 * except inside a table's cell.
 */
struct dialect {
    char separator;
    bool is_bare;  /* quotes and # mean nothing */
    bool is_exact; /* only " quotes, and no " # " ends a line */
    bool is_loose; /* with BLANKS: a comma, a semicolon or " -> " divides too; {...} is one field */
    bool has_arrows; /* with is_loose: "->" needs no blanks around it */
    bool is_aligned; /* a run of separators is one */
};

/* Valid until rows_end(). */
struct row {
    uint64_t line;
    const char *text;   /* as the file has it */
    const char *fields; /* unquoted, each ended by a zero */
    const char *fault;  /* what is wrong with its quotes, or NULL */
    uint32_t count;     /* of fields, less the empty ones at the end; 0 in a blank line */
    uint32_t cells;     /* with those */
    uint32_t breaks;    /* of lines, inside its quotes */
    char gaps[3];       /* what divides the first four fields: '>' for an arrow; or 0 */
    bool is_quoted[2];  /* the first two fields */
    bool ends_quoted;   /* the last field that is not empty */
    char mark;          /* the # or % that it begins with, or 0 */
    char remark;        /* the first byte of what a " # " has cut off, or 0 */
};

/* A copy reads on from the same place. */
struct rows {
    const struct input *input;
    struct dialect dialect;
    size_t at;
    uint64_t line;
    char *fields; /* each row's lie where its text does in the input */
};

struct rows rows_begin(const struct input *input, struct dialect dialect);
void rows_end(struct rows *rows);

/* Reads any line, or returns false at the end. */
bool rows_next(struct rows *rows, struct row *row);

/* Passes over lines that are blank or have a mark. */
bool rows_next_unmarked(struct rows *rows, struct row *row);

/* Counts from 0. Empty beyond the last. */
const char *field_at(const struct row *row, size_t index);

static inline const char *field_after(const char *field)
{
    return field + strlen(field) + 1;
}

/* For names of columns and numbers: moves past leading blanks, and returns the length without
 * trailing ones. */
size_t trim_blanks(const char **text);

/* A bit for each of the first 64 fields that has more than blanks. */
uint64_t filled_cells(const struct row *row);

/* The same fields. */
bool rows_equal(const struct row *a, const struct row *b);

/* For "%.*s": the start of the row's first line. */
int shown_length(const struct row *row);
#define SHOWN(row) shown_length(row), (row)->text

/* Such as #N/A, which is no comment. */
bool is_spreadsheet_error(const char *text);

#endif
